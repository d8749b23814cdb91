/** Pruning families that are large or tangled, and beside repairs and joins. */
import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, Layer, Option, Random } from "effect"
import { SqlClient } from "effect/sql"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurablePostgres } from "effect-switchyard/durable/postgres"
import { openPostgres } from "../../src/durable/store/openPostgres.ts"
import { openShared } from "../../src/durable/store/openSqlite.ts"
import { pruneQueries } from "../../src/durable/store/pruneQueries.ts"
import { hasPostgres } from "../support/postgres.ts"
import { clientOf, createNotes, note, notes, runnerOf } from "./bank.ts"
import { databases, isPostgres, type Kind } from "./databases.ts"
import { silent, until } from "./support.ts"

const { kinds, server } = databases()
const quiet = until(Effect.map(Durable.list({ settled: false }), (runs) => runs.length === 0))
const childOf = (parent: string) => Effect.map(Durable.list({ parent }), ([newest]) => newest!.id)

const world = { isUp: false }
const pay = Workflow.make<string>("Pay", { key: (name) => name })
  .step("debit", (name) => note(name), { transaction: true })
  .step("confirm", () => (world.isUp ? Effect.void : Effect.fail("down")))
const checkout = Workflow.make<string>("Checkout").child("pay", pay, (name) => name)
const order = Workflow.make<string>("Order").child("checkout", checkout, (name) => name)
const plain = Workflow.make("Plain")

const scene = async (kind: Kind, test: (db: string) => Generator<any, void, any>) => {
  const db = await kind.create()
  world.isUp = false
  const layer = Layer.provideMerge(runnerOf(db, [order, plain]), Layer.merge(clientOf(db), silent))
  const program = Effect.andThen(
    createNotes,
    Effect.gen(() => test(db))
  )
  await Effect.runPromise(Effect.provide(program, layer) as Effect.Effect<void>)
}

/** A failed order, and the ids of its family from the root down. */
const failedFamily = Effect.fnUntraced(function* (name: string) {
  const root = yield* Effect.tap(Durable.start(order, name), quiet)
  const middle = yield* childOf(root)
  return [root, middle, yield* childOf(middle)] as const
})

interface Planted {
  readonly id: string
  readonly parent?: string | undefined
  /** By default, long ago. */
  readonly endedAt?: number | undefined
}

/** Stores succeeded runs, all begun at one moment, and joins as `[joiner, joined]`. Executing so many would take long. */
const plant = Effect.fnUntraced(function* (runs: ReadonlyArray<Planted>, joins: ReadonlyArray<Array<string>> = []) {
  const sql = yield* SqlClient.SqlClient
  const [{ digest }] = (yield* sql`SELECT digest FROM switchyard_definitions WHERE workflow = 'Plain'`) as [any]
  const rows = runs.map(({ endedAt = 2, id, parent }) => {
    const texts = [id, id, parent, "Plain", digest, "succeeded"].map((it) => (it === undefined ? "NULL" : `'${it}'`))
    return `(${texts}, ${endedAt}, 1, 1, 1, 0, 1)`
  })
  const columns = "id, run_key, parent, workflow, definition, state, ended_at, started_at, done, version, bytes, shard"
  yield* sql.unsafe(`INSERT INTO switchyard_runs (${columns}) VALUES ${rows}`).unprepared
  const pairs = joins.map(([joiner, joined]) => `('${joiner}', '${joined}')`)
  if (pairs.length === 0) return
  yield* sql.unsafe(`INSERT INTO switchyard_joins (joiner, joined) VALUES ${pairs} ON CONFLICT DO NOTHING`).unprepared
})

const many = (count: number, name: string, parent?: string): Array<Planted> =>
  Array.from({ length: count }, (_, i) => ({ id: `${name}${i}`, parent }))

const storedIds = SqlClient.SqlClient.use((sql) =>
  Effect.map(sql<{ id: string }>`SELECT id FROM switchyard_runs`, (rows) => rows.map(({ id }) => id).sort())
)

const future = Date.now() + 1e9

describe.each(kinds)("on $name", (kind) => {
  it("a family of many batches stays whole for its last member, and then goes whole", () =>
    scene(kind, function* (db) {
      const last = { id: "last", parent: "wide2499", endedAt: future }
      yield* plant([{ id: "root" }, ...many(2500, "wide", "root"), ...many(1200, "deep", "wide7"), last])
      expect(yield* Durable.prune({ olderThan: 0 })).toBe(0)
      yield* kind.query(db, "UPDATE switchyard_runs SET ended_at = 2")
      expect([yield* Durable.prune({ olderThan: 0 }), yield* storedIds]).toEqual([3702, []])
    }))

  it("a run of a later release stays, with its family", () =>
    scene(kind, function* (db) {
      yield* plant([{ id: "lone" }, { id: "root" }, { id: "child", parent: "root" }])
      yield* kind.query(db, "UPDATE switchyard_runs SET revision = 99 WHERE id <> 'root'")
      expect(yield* Durable.prune({ olderThan: 0 })).toBe(0)
      expect((yield* Effect.flip(Durable.prune({ run: "root" }))).message).toMatch(
        "child of its family was stored by a later"
      )
    }))

  it("more than a batch of families that stay does not hide those that can go", () =>
    scene(kind, function* () {
      const kept = many(1100, "kept")
      const recent = kept.map(({ id }) => ({ id: `child of ${id}`, parent: id, endedAt: future }))
      yield* plant([...many(250, "before"), ...kept, ...recent, ...many(250, "after")])
      expect(yield* Durable.prune({ olderThan: 0 })).toBe(500)
    }))

  it("a child that thousands have joined holds back only its own family", () =>
    scene(kind, function* () {
      const joiners = many(2300, "joiner")
      const family = [{ id: "owner" }, { id: "shared", parent: "owner" }]
      const joins = [...joiners, { id: "recent" }].map(({ id }) => [id, "shared"])
      yield* plant([...joiners, ...family, { id: "recent", endedAt: future }], joins)
      expect([yield* Durable.prune({ olderThan: 0 }), yield* storedIds]).toEqual([2300, ["owner", "recent", "shared"]])
      yield* Durable.prune({ run: "recent" })
      yield* plant(
        [...joiners, { id: "newest" }, { id: "its", parent: "newest" }],
        joiners.map(({ id }) => [id, "its"])
      )
      expect([yield* Durable.prune({ olderThan: 0 }), yield* storedIds]).toEqual([2304, []])
    }))

  it("of any families and joins, just those stay that a recent run keeps", () =>
    scene(kind, function* (db) {
      for (let seed = 0; seed < 25; seed++) {
        const below = (count: number) => Random.nextIntBetween(0, count, { halfOpen: true })
        const runs: Array<Planted> = []
        const joins: Array<Array<string>> = []
        yield* Effect.gen(function* () {
          for (let i = 0; i < 40; i++) {
            const parent = i > 0 && (yield* below(5)) < 3 ? `r${yield* below(i)}` : undefined
            runs.push({ id: `r${i}`, parent, endedAt: (yield* below(20)) === 0 ? future : 2 })
          }
          for (let i = 0; i < seed; i++) joins.push([`r${yield* below(40)}`, `r${yield* below(40)}`])
        }).pipe(Random.withSeed(seed))

        const runOf = (id: string) => runs[Number(id.slice(1))]!
        const rootOf = (id: string): string => (runOf(id).parent ? rootOf(runOf(id).parent!) : id)
        const isRecent = (id: string) => runOf(id).endedAt === future
        const keeps = [...runs.filter(({ id }) => isRecent(id)).map(({ id }) => id)]
        keeps.push(...joins.flatMap(([joiner, joined]) => (isRecent(joined!) ? joiner! : [])))
        const kept = new Set(keeps.map(rootOf))
        for (const root of kept)
          for (const [joiner, joined] of joins) if (rootOf(joiner!) === root) kept.add(rootOf(joined!))

        yield* plant(runs, joins)
        yield* Durable.prune({ olderThan: 0 })
        const expected = runs.map(({ id }) => id).filter((id) => kept.has(rootOf(id)))
        expect(yield* storedIds, `seed ${seed}`).toEqual(expected.sort())
        for (const table of ["runs", "joins"]) yield* kind.query(db, `DELETE FROM switchyard_${table}`)
      }
    }))

  const queriesOn = (db: string) =>
    SqlClient.SqlClient.use((client) => {
      const sql = client.withoutTransforms()
      const opening = { label: db, schema: undefined, deadline: 10_000, role: "client" } as const
      return Effect.map(isPostgres(db) ? openPostgres(sql, opening) : openShared(sql, db, "client"), pruneQueries)
    }).pipe(Effect.scoped)

  it("a retry of any member, or a join, while a prune reads the family keeps all of it", () =>
    scene(kind, function* (db) {
      const { claim, remove } = yield* queriesOn(db)
      const family = yield* failedFamily("a")
      const removedAfter = Effect.fnUntraced(function* (meanwhile: Effect.Effect<unknown, unknown, any>) {
        const claims = yield* claim([family[0]])
        yield* Effect.andThen(meanwhile, quiet)
        return (yield* remove([{ tops: [family[0]], claims }])).length
      })
      for (const member of family) expect(yield* removedAfter(Durable.retry(member))).toBe(0)
      expect(yield* removedAfter(Durable.start(checkout, "a"))).toBe(0)
      expect(yield* removedAfter(claim([family[0]]))).toBe(3)
    }))

  it("what an interrupted prune leaves cannot be retried or joined, and the next prune deletes it", () =>
    scene(kind, function* (db) {
      const { claim, remove } = yield* queriesOn(db)
      const [root, , payment] = yield* failedFamily("a")
      yield* plant(many(1500, "filler", root))
      expect(yield* remove([{ tops: [root], claims: yield* claim([root]) }])).toHaveLength(1001)
      world.isUp = true
      expect((yield* Effect.flip(Durable.retry(payment))).message).toMatch("it is being pruned with its family")
      const again = yield* Effect.tap(Durable.start(checkout, "a"), quiet)
      expect(yield* Durable.status(again)).toBe("succeeded")
      expect([yield* Durable.prune({ olderThan: "1 hour", workflow: "None" }), yield* storedIds]).toEqual([
        502,
        [again, yield* childOf(again)].sort()
      ])
      expect(yield* kind.query(db, "SELECT count(*) FROM switchyard_tombstones")).toBe("0")
    }))

  it("a prune that races a retry of any member leaves all of the family or none, and one debit", () =>
    scene(kind, function* () {
      for (let race = 0; race < 12; race++) {
        world.isUp = false
        const family = yield* failedFamily(`race ${race}`)
        world.isUp = true
        const retry = Effect.delay(Effect.isSuccess(Durable.retry(family[race % 3]!)), race)
        const prune = Effect.delay(Durable.prune({ olderThan: 0, status: "failed" }), 4)
        const [isRetried] = yield* Effect.all([retry, prune], { concurrency: 2 })
        yield* quiet
        const left = (yield* Effect.forEach(family, (id) => Durable.find(id))).filter(Option.isSome)
        // A member that was retried alone may have ended before the prune began, and is then pruned with its root.
        expect(isRetried && race % 3 === 0 ? [3] : isRetried ? [0, 3] : [0]).toContain(left.length)
        expect((yield* notes).filter((name: string) => name === `race ${race}`)).toHaveLength(1)
      }
    }))
})

describe.skipIf(!hasPostgres)("on PostgreSQL, in the application's transaction", () => {
  const isBlocked = (db: string) =>
    until(Effect.map(server.query(db, "SELECT count(*) FROM pg_locks WHERE NOT granted"), (count) => count !== "0"))

  it.each([0, 1, 2])("a retry of the member at depth %i keeps the family from a prune that begins meanwhile", (depth) =>
    scene(server, function* (db) {
      const family = yield* failedFamily("a")
      const sql = yield* SqlClient.SqlClient
      const retried = yield* Deferred.make<void>()
      const pruning = yield* Effect.forkChild(Effect.andThen(Deferred.await(retried), Durable.prune({ olderThan: 0 })))
      yield* sql.withTransaction(
        Effect.all([Durable.retry(family[depth]!), Deferred.succeed(retried, undefined), isBlocked(db)])
      )
      expect(yield* Fiber.join(pruning)).toBe(0)
    })
  )

  it("a retry from a snapshot that is older than a prune's claim fails, and changes nothing", () =>
    scene(server, function* (db) {
      const [root, , payment] = yield* failedFamily("a")
      const sql = yield* SqlClient.SqlClient
      const spared = Durable.prune({ olderThan: 0, keepFailedRollbacks: true })
      yield* server.query(db, `UPDATE switchyard_runs SET undo_failed = 1 WHERE parent = '${root}'`)
      const elsewhere = Effect.promise(() =>
        Effect.runPromise(Effect.provide(spared, DurablePostgres.layerClient({ url: db })))
      )
      const steps = [
        sql`SET TRANSACTION ISOLATION LEVEL REPEATABLE READ`,
        sql`SELECT 1`,
        elsewhere,
        Durable.retry(payment)
      ] as const
      const error = yield* Effect.flip(sql.withTransaction(Effect.all(steps)))
      expect([error.message, yield* Durable.status(payment)]).toEqual([expect.stringMatching("serialize"), "failed"])
    }))
})
