/** A database that will not take a run's progress, for a while or for good. These tests mostly wait, so they overlap. */
import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Effect, Fiber, Latch, Layer, Option, Redacted, Schedule } from "effect"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { DatabaseSync } from "node:sqlite"
import { describe, expect, test, vi } from "vitest"
import { MostPatience } from "../../src/durable/runner/ownedRun.ts"
import { hasPostgres } from "../support/postgres.ts"
import { startProxy } from "../support/proxy.ts"
import { databases, loggingTo, runnerOn, runWith } from "./databases.ts"
import { until } from "./support.ts"

vi.setConfig({ maxConcurrency: 30 })
const { kinds, server, sqlite } = databases()

const payment = () => {
  const calls: Array<string> = []
  const charging = Latch.makeUnsafe()
  const mayEnd = Latch.makeUnsafe()
  const note = (call: string) => Effect.sync(() => void calls.push(call))
  const workflow = Workflow.make("Pay")
    .step("charge", () => Effect.all([note("charge"), charging.open, mayEnd.await], { discard: true }), {
      uninterruptible: true,
      undo: () => note("refund")
    })
    .step("ship", () => note("ship"))
  return { calls, charging, mayEnd, workflow }
}

/** Begins the trouble, and gives what ends it. */
type Trouble = Effect.Effect<Effect.Effect<unknown, unknown>, unknown>

const outlasts = (db: string, trouble: Trouble, why: RegExp, { cancels = false } = {}) => {
  const { calls, charging, mayEnd, workflow } = payment()
  const logs: Array<string> = []
  return runWith(
    runnerOn(db, { workflows: [workflow] }, logs),
    Effect.gen(function* () {
      const id = yield* Durable.start(workflow, undefined)
      yield* charging.await
      const endTrouble = yield* trouble
      yield* mayEnd.open
      yield* until(() => logs.some((line) => line.includes(id)))
      expect(logs.find((line) => line.includes(id))).toMatch(new RegExp(`^Warn: .*waits to store.*${why.source}`))
      if (cancels) expect(yield* Durable.cancel(id)).toBe(true)
      yield* Effect.sleep("3 seconds")
      expect(calls).toEqual(["charge"])
      yield* endTrouble
      yield* Effect.retry(Effect.catchTag(Durable.result(workflow, id), "RunCancelled", Effect.succeed), {
        schedule: Schedule.spaced(100)
      })
      expect(yield* Durable.status(id)).toBe(cancels ? "cancelled" : "succeeded")
      expect(calls).toEqual(["charge", cancels ? "refund" : "ship"])
    })
  )
}

const inOpenTransaction = (url: string, statement: string): Trouble =>
  Effect.gen(function* () {
    const isLocked = Latch.makeUnsafe()
    const holder = yield* PgClient.PgClient.use((sql) =>
      sql.withTransaction(Effect.all([sql.unsafe(statement), isLocked.open, Effect.never]))
    ).pipe(Effect.provide(PgClient.layer({ url: Redacted.make(url) })), Effect.forkDetach)
    yield* isLocked.await
    return Fiber.interrupt(holder)
  })

/** Has a runner give up a refused write after this many milliseconds. */
const givingUpAfter = (millis: number) => Layer.provide(Layer.succeed(MostPatience, millis))

describe.concurrent("a run whose journal cannot be written for some seconds is logged, and goes on", () => {
  test("on a SQLite file that another connection has locked", async () => {
    const db = await sqlite.create()
    const lock = Effect.sync(() => {
      const other = new DatabaseSync(db, { timeout: 5000 })
      other.exec("BEGIN IMMEDIATE")
      return Effect.sync(() => other.close())
    })
    await outlasts(db, lock, /locked/)
  })

  test("on a SQLite file that is full", async () => {
    let calls = 0
    const logs: Array<string> = []
    const workflow = Workflow.make("Print").step("print", () => ({ label: String(++calls).repeat(50_000) }))
    const runner = DurableSqlite.layerSql({ workflows: [workflow] }).pipe(
      Layer.provideMerge(SqliteClient.layer({ filename: await sqlite.create() })),
      Layer.provide(loggingTo(logs)),
      givingUpAfter(100)
    )
    await Effect.gen(function* () {
      const sql = yield* SqliteClient.SqliteClient
      // SQLite raises this to the pages that the file has.
      yield* sql`PRAGMA max_page_count = 1`
      const id = yield* Durable.start(workflow, undefined)
      yield* until(() => logs.some((line) => line.includes(id) && line.includes("disk is full")))
      // Longer than the database may refuse what a row holds, as a full disk is no fault of the row's.
      yield* Effect.sleep("1 second")
      yield* sql`PRAGMA max_page_count = 1000000`
      expect(yield* Durable.result(workflow, id)).toEqual({ label: "1".repeat(50_000) })
    }).pipe(Effect.provide(runner), Effect.runPromise)
  })

  test("on a SQLite file whose journal table is away", async () => {
    const db = await sqlite.create()
    const rename = (from: string, to: string) => sqlite.query(db, `ALTER TABLE ${from} RENAME TO ${to}`)
    const away = Effect.as(rename("switchyard_journal", "away"), rename("away", "switchyard_journal"))
    await outlasts(db, away, /no such table/, { cancels: true })
  })

  describe.skipIf(!hasPostgres)("on PostgreSQL", () => {
    const nameOf = (url: string) => url.split("/").at(-1)

    test.each([false, true])("under a table lock and a lock_timeout, with a cancel: %s", async (cancels) => {
      const db = await server.create()
      await Effect.runPromise(server.query(db, `ALTER DATABASE ${nameOf(db)} SET lock_timeout = '100ms'`))
      await outlasts(db, inOpenTransaction(db, "LOCK TABLE switchyard_journal"), /lock timeout/, { cancels })
    })

    test("under a table lock with no timeout", async () => {
      const db = await server.create()
      await outlasts(db, inOpenTransaction(db, "LOCK TABLE switchyard_journal"), /did not answer/)
    })

    test("under a lock on the run's own row", async () => {
      const db = await server.create()
      await outlasts(db, inOpenTransaction(db, "SELECT 1 FROM switchyard_runs FOR UPDATE"), /has locked its row/)
    })

    test("at the connection limit", async () => {
      const admin = await server.empty()
      const query = (sql: string) => server.query(admin, sql)
      await Effect.runPromise(query(`CREATE ROLE app LOGIN; ALTER DATABASE ${nameOf(admin)} OWNER TO app`))
      const limit = query("ALTER ROLE app CONNECTION LIMIT 0").pipe(
        Effect.andThen(query("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'")),
        Effect.as(query("ALTER ROLE app CONNECTION LIMIT -1"))
      )
      await outlasts(admin.replace("switchyard:", "app:"), limit, /Could not use/)
    })

    test("on a full disk", async () => {
      const db = await server.create()
      const full = server.query(
        db,
        `CREATE FUNCTION no_space() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
        CREATE TRIGGER no_space BEFORE INSERT ON switchyard_journal EXECUTE FUNCTION no_space()`
      )
      await outlasts(db, Effect.as(full, server.query(db, "DROP FUNCTION no_space CASCADE")), /disk_full/)
    })
  })
})

describe.skipIf(!hasPostgres).concurrent("a commit whose answer is lost", () => {
  test.for([
    ["a step's entry", /"name":"\\"charge/],
    ["the run's ending", /"state":"succeeded"/],
    ["the start", /"run_key":"k"/],
    ["the taking of a due run", /SET owner = \$1, epoch/]
  ] as const)("repeats no step and strands no run, when it is that of %s", async ([, statement], context) => {
    const proxy = await startProxy(await server.create())
    context.onTestFinished(proxy.close)
    const { calls, mayEnd, workflow } = payment()
    const napping = workflow.sleep("nap", 1200).step("wake", () => void calls.push("wake"))
    mayEnd.openUnsafe()
    const isLost = proxy.loseAnswerTo(statement)
    const run = Effect.retry(Durable.run(napping, undefined, { key: "k" }), { times: 1 })
    const logs: Array<string> = []
    await Promise.all([isLost, runWith(runnerOn(proxy.url, { workflows: [napping] }, logs), run)])
    expect(logs.filter((line) => line.includes("taken over"))).toEqual([])
    expect(calls).toEqual(["charge", "ship", "wake"])
  })
})

describe.concurrent.each(kinds)("what $name refuses for good", (kind) => {
  const order = (calls: Array<string>) =>
    Workflow.make<{ id: string; note: string }>("Order")
      .step("reserve", () => {}, { undo: (p) => void calls.push(`release ${p.id}`) })
      .step(
        "label",
        (p) => {
          calls.push(`label ${p.id}`)
          return { ticket: 7, label: p.note.repeat(20_000) }
        },
        { undo: (p) => void calls.push(`void ${p.id} ${p.ticket}`) }
      )
      .returning((p) => p.id)

  const holdOf = (id: string) =>
    Effect.repeat(
      Effect.map(Durable.find(id), (run) => Option.getOrThrow(run).hold),
      { until: (hold) => hold !== undefined, schedule: Schedule.spaced(200) }
    )

  test("a patch fails its own step with undo, and no run that shares its batch", async () => {
    const db = await kind.create()
    const calls: Array<string> = []
    const logs: Array<string> = []
    const workflow = order(calls)
    const requests = Array.from({ length: 30 }, (_, i) => ({ id: `${i}`, note: i === 11 ? "bad!" : "" }))
    await runWith(
      runnerOn(db, { workflows: [workflow] }, logs).pipe(givingUpAfter(6000)),
      Effect.gen(function* () {
        yield* kind.refuseRows(db, "length(NEW.entry) > 70000")
        const ids = yield* Effect.forEach(requests, (it) => Durable.start(workflow, it), { concurrency: "unbounded" })
        const [bad] = ids.splice(11, 1) as [string]
        for (const id of ids) yield* Durable.result(workflow, id)
        expect(yield* Durable.status(bad)).toBe("running")
        expect(String(yield* Effect.exit(Durable.result(workflow, bad)))).toMatch(
          /label.*cannot be stored.*not this row/
        )
        expect(calls.filter((call) => call.includes(" 11"))).toEqual(["label 11", "void 11 7", "release 11"])
        expect(logs.filter((line) => ids.some((id) => line.includes(id)))).toEqual([])
        expect(logs.join("\n")).toMatch(new RegExp(`Warn: The run ${bad}.*not this row`))
      })
    )
  })

  test.each([
    ["a step's entry, however small,", "NEW.name LIKE '%label%'"],
    ["an outcome", "NEW.n = -1"]
  ])("%s holds the run, which says why and frees its place", async (_, condition) => {
    const db = await kind.create()
    const calls: Array<string> = []
    const logs: Array<string> = []
    const [workflow, other] = [order(calls), Workflow.make("Other").returning(() => "done")]
    await runWith(
      runnerOn(db, { workflows: [workflow, other], maxActiveRuns: 1 }, logs).pipe(givingUpAfter(100)),
      Effect.gen(function* () {
        yield* kind.refuseRows(db, `NEW.run = 1 AND ${condition}`)
        const id = yield* Durable.start(workflow, { id: "a", note: "" })
        const next = yield* Durable.start(other, undefined)
        expect(yield* holdOf(id)).toMatchObject({
          reason: "Unwritable",
          message: expect.stringContaining("not this row")
        })
        expect(yield* Durable.result(other, next)).toBe("done")
        expect(logs.filter((line) => line.startsWith("Error"))).toEqual([expect.stringContaining(id)])
        expect(calls).toEqual(["label a"])
      })
    )
  })

  test("a request fails its own start, and no other", async () => {
    const db = await kind.create()
    const workflow = order([])
    const start = (id: string) => Effect.result(Durable.run(workflow, { id, note: "" }))
    await runWith(
      runnerOn(db, { workflows: [workflow] }),
      Effect.gen(function* () {
        yield* kind.refuseRows(db, "NEW.entry LIKE '%bad%'")
        expect(yield* Effect.forEach(["a", "bad", "c"], start, { concurrency: 3 })).toMatchObject([
          { success: "a" },
          { failure: { _tag: "StoreError", message: expect.stringContaining("not this row") } },
          { success: "c" }
        ])
        expect(yield* Durable.list()).toHaveLength(2)
      })
    )
  })
})

test.concurrent("starts on a locked SQLite file fail together, not one wait after another", async () => {
  const db = await sqlite.create()
  const workflow = Workflow.make("Nothing").step("rest", () => {})
  using other = new DatabaseSync(db)
  await runWith(
    runnerOn(db, { workflows: [workflow] }),
    Effect.gen(function* () {
      other.exec("BEGIN IMMEDIATE")
      const start = Effect.flip(Durable.start(workflow, undefined))
      for (const error of yield* Effect.replicateEffect(start, 50, { concurrency: 50 })) {
        expect(error).toMatchObject({ _tag: "StoreError", message: expect.stringContaining("locked") })
      }
    })
  )
})

test.skipIf(!hasPostgres).concurrent("a locked run at the head of a queue keeps only that queue waiting", async () => {
  const db = await server.create()
  const mayEnd = Latch.makeUnsafe()
  const begun: Array<number> = []
  const concurrency = { limit: 1 }
  const inTurn = Workflow.make<{ n: number }>("InTurn", { concurrency }).step("work", ({ n }) => {
    begun.push(n)
    return mayEnd.await
  })
  const other = Workflow.make("Other", { concurrency }).step("work", () => Effect.void)
  const logs: Array<string> = []
  await runWith(
    runnerOn(db, { workflows: [inTurn, other] }, logs),
    Effect.gen(function* () {
      const [first, second, third] = yield* Effect.forEach([1, 2, 3], (n) => Durable.start(inTurn, { n }))
      yield* until(() => begun.length === 1)
      const unlock = yield* inOpenTransaction(db, `SELECT 1 FROM switchyard_runs WHERE id = '${second}' FOR UPDATE`)
      yield* mayEnd.open
      yield* Durable.result(inTurn, first!)
      yield* until(() => logs.some((line) => /^Warn: .*cannot hand out places.*lock timeout/.test(line)))
      yield* Effect.timeout(Durable.run(other, undefined), "5 seconds")
      expect(begun).toEqual([1])
      yield* unlock
      yield* Durable.result(inTurn, third!)
      expect(begun).toEqual([1, 2, 3])
    })
  )
})
