/** Runners that differ in their definitions, on one database. */
import { describe, it } from "@effect/vitest"
import { Effect, Latch, Option, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { hasPostgres } from "../support/postgres.ts"
import { databases } from "./databases.ts"
import { startRunner, withClient } from "./runners.ts"
import { reaches, until } from "./support.ts"

const { kinds, server } = databases()
const go = Signal.make("go", Schema.Null)
const range = (length: number) => Array.from({ length }, (_, i) => i)
const found = (run: Durable.Target) => Effect.map(Durable.find(run), Option.getOrThrow)
const isHeld = (id: string, onHold = true) => until(Effect.map(found(id), (run) => run.onHold === onHold))
const holdsIn = (logs: Array<string>) => logs.filter((line) => line.includes("on hold"))

type Job = { readonly name: string }
type Concurrency = Workflow.Options<Job>["concurrency"]
const oneKey = { perKey: { by: () => "account", limit: 1 } }

/** Versions of a workflow whose runs note their beginning, and then wait to be told to end. */
const gated = () => {
  const begun: Array<string> = []
  const version = (version: number, concurrency?: Concurrency) =>
    Workflow.make<Job>("Gated", { version, ...(concurrency && { concurrency }) })
      .step("begin", ({ name }) => void begun.push(name))
      .waitFor("wait", go, { deadline: "1 day" })
  return { begun, version, hasBegun: (name: string) => until(() => begun.includes(name)) }
}
const finish = (id: string) => Effect.andThen(Signal.send(go, id, null), reaches(id, "succeeded"))

describe.concurrent.each(kinds)("on $name", (kind) => {
  it.for([{ limit: 1 }, oneKey])(
    "a run that nobody can begin says so, takes no permit, and later has its turn: %j",
    async (concurrency, { expect }) => {
      const db = await kind.create()
      const { begun, hasBegun, version } = gated()
      const [v1, v2] = [version(1, concurrency), version(2, concurrency)]
      const logs: Array<string> = []
      await withClient(db, function* () {
        const orphans = yield* Effect.forEach(["a", "b", "c"], (name) => Durable.start(v2, { name }))
        const old = yield* Durable.start(v1, { name: "old" })
        const runner = yield* startRunner(db, { workflows: [v1] }, logs)
        yield* Effect.andThen(hasBegun("old"), isHeld(orphans[2]!))
        expect(yield* found(orphans[0]!)).toMatchObject({ status: "waiting", hold: { reason: "Definition" } })
        yield* until(() => holdsIn(logs).length > 0)
        expect(holdsIn(logs)).toEqual([
          expect.stringMatching(/^Warn: .*version 2, is on hold, with 2 more.*no live runner/)
        ])
        yield* Signal.send(go, orphans[0]!, null)
        yield* Durable.cancel(orphans[1]!)
        yield* runner.stop

        yield* startRunner(db, { workflows: [v1, v2] })
        yield* Effect.andThen(reaches(orphans[1]!, "cancelled"), isHeld(orphans[2]!, false))
        // A signal made it due, and did not let it in.
        yield* until(
          Effect.map(
            kind.query(db, "SELECT count(*) FROM switchyard_runs WHERE due_at IS NOT NULL AND stage < 3"),
            (n) => n === "0"
          )
        )
        expect(yield* found(orphans[0]!)).toMatchObject({ status: "waiting", queued: "limit", onHold: false })
        expect(begun).toEqual(["old"])
        yield* Effect.andThen(finish(old), finish(orphans[2]!))
        expect(begun).toEqual(["old", "a", "c"])
      })
    }
  )

  it.for([{ limit: 1 }, oneKey])(
    "runs that were queued when their last runner left make way, and one that has begun keeps its permit: %j",
    async (concurrency, { expect }) => {
      const db = await kind.create()
      const { begun, hasBegun, version } = gated()
      const [v1, v2] = [version(1, concurrency), version(2, concurrency)]
      const working = Latch.makeUnsafe()
      const hog = Workflow.make("Hog").step("work", () => Effect.andThen(working.open, Effect.sleep(1500)))
      await withClient(db, function* () {
        // Its one slot is taken, so the first run gets its permit and does not begin.
        const first = yield* startRunner(db, { workflows: [v1, v2, hog], maxActiveRuns: 1 })
        yield* Effect.andThen(Durable.start(hog, undefined), working.await)
        const [a, b] = yield* Effect.forEach(["a", "b"], (name) => Durable.start(v2, { name }))
        const old = yield* Durable.start(v1, { name: "old" })
        yield* until(Effect.map(found(a!), ({ queued }) => queued === "runner"))
        yield* first.stop

        const second = yield* startRunner(db, { workflows: [v1] })
        yield* Effect.all([hasBegun("old"), isHeld(a!), isHeld(b!)])
        yield* Effect.andThen(Durable.start(v1, { name: "later" }), second.stop)

        const logs: Array<string> = []
        const third = yield* startRunner(db, { workflows: [v2] }, logs)
        const blockers = () => logs.filter((line) => line.includes("are queued behind version 1"))
        yield* until(() => blockers().length > 0)
        yield* Effect.andThen(Signal.send(go, old, null), isHeld(old))
        expect(blockers()).toEqual([
          expect.stringMatching(new RegExp(`^Warn: .*The run ${old} of that version had begun`))
        ])
        expect(yield* found(a!)).toMatchObject({ queued: "limit" })
        yield* Effect.andThen(third.stop, startRunner(db, { workflows: [v1, v2] }))
        yield* Effect.all([finish(a!), finish(b!), hasBegun("later")])
        expect(begun).toEqual(["old", "a", "b", "later"])
      })
    }
  )

  it.for([true, false])(
    "a run that is cancelled at the head of its queue runs none of its code (held: %s)",
    async (isOrphan, { expect }) => {
      const db = await kind.create()
      const calls: Array<string> = []
      const workflow = Workflow.make<Job>("Tidy", { concurrency: { limit: 1 } })
        .step("work", ({ name }) => void calls.push(`work ${name}`))
        .waitFor("wait", go, { deadline: "1 day" })
        .finally("tidy", ({ name }) => void calls.push(`tidy ${name}`))
      await withClient(db, function* () {
        const ids = yield* Effect.forEach(["a", "b", "c"], (name) => Durable.start(workflow, { name }))
        if (isOrphan) yield* Effect.scoped(Effect.andThen(startRunner(db, { workflows: [] }), isHeld(ids[2]!)))
        yield* Effect.all([Durable.cancel(ids[0]!), Signal.send(go, ids[1]!, null), Signal.send(go, ids[2]!, null)])
        yield* Effect.andThen(startRunner(db, { workflows: [workflow] }), reaches(ids[2]!, "succeeded"))
        expect([yield* Durable.status(ids[0]!), calls]).toEqual(["cancelled", ["work b", "tidy b", "work c", "tidy c"]])
      })
    }
  )

  it("a run that a later release has marked is left alone", async ({ expect }) => {
    const db = await kind.create()
    const { begun, hasBegun, version } = gated()
    const [free, limited] = [version(1), version(2, { limit: 1 })]
    await withClient(db, function* () {
      yield* Effect.forEach([free, limited], (workflow) => Durable.start(workflow, { name: "marked" }))
      yield* kind.query(db, "UPDATE switchyard_runs SET revision = 99")
      yield* Durable.start(limited, { name: "plain" })
      yield* Effect.andThen(startRunner(db, { workflows: [free, limited] }), hasBegun("plain"))
      expect([begun, yield* kind.query(db, "SELECT sum(epoch) FROM switchyard_runs WHERE revision = 99")]).toEqual([
        ["plain"],
        "0"
      ])
    })
  })
})

describe.skipIf(!hasPostgres).concurrent("on PostgreSQL, side by side", () => {
  const hasShards = (db: string, runners: number) =>
    until(
      Effect.map(
        server.query(db, "SELECT count(DISTINCT address), count(*) FROM switchyard_locks"),
        (it) => it === `${runners}|64`
      )
    )

  it("under one limit, the runs of two versions each go to a runner that has theirs", async ({ expect }) => {
    const db = await server.create()
    const by: Record<string, number> = {}
    let [underWay, most] = [0, 0]
    const on = (runner: string, version: number) =>
      Workflow.make("Limited", { version, concurrency: { limit: 2 } })
        .step("begin", () => void (most = Math.max(most, ++underWay)))
        .sleep("work", 10)
        .step("end", () => {
          underWay--
          by[`${runner} ${version}`] = (by[`${runner} ${version}`] ?? 0) + 1
        })
    const logs: Array<string> = []
    await withClient(db, function* () {
      yield* startRunner(db, { workflows: [on("old", 1)] }, logs)
      yield* startRunner(db, { workflows: [on("new", 1), on("new", 2)] }, logs)
      yield* hasShards(db, 2)
      const ids = yield* Effect.forEach(range(60), (n) => Durable.start(on("client", 1 + (n % 2)), undefined))
      yield* Effect.forEach(ids, (id) => reaches(id, "succeeded"))
    })
    expect([Object.keys(by).sort(), by["new 2"], most]).toEqual([["new 1", "new 2", "old 1"], 30, 2])
    expect(holdsIn(logs)).toEqual([])
  })

  it("two applications share a database, and the runners of one share its runs", async ({ expect }) => {
    const db = await server.create()
    const on = (runner: string, name: string) =>
      Workflow.make(name)
        .step("first", () => ({ first: runner }))
        .waitFor("wait", go, { deadline: "1 day" })
        .returning((p) => `${p.first} ${runner}`)
    const logs: Array<string> = []
    await withClient(db, function* () {
      const shop = yield* startRunner(db, { workflows: [on("shop", "Order")] }, logs)
      const mail = yield* startRunner(db, { workflows: [on("mail1", "Mail")] }, logs)
      yield* startRunner(db, { workflows: [on("mail2", "Mail")] }, logs)
      yield* hasShards(db, 3)
      const runnersOf = Effect.fnUntraced(function* (name: string, from: typeof shop) {
        const workflow = on("client", name)
        const start = Durable.start(workflow, undefined)
        const ids = yield* Effect.forEach(range(40), (n) => (n % 2 === 0 ? start : from.own(start)))
        yield* Effect.forEach(ids, (id) => shop.own(Signal.send(go, id, null)))
        const results = yield* Effect.forEach(ids, (id) => Durable.result(workflow, id))
        return [...new Set(results.flatMap((result) => result.split(" ")))].sort()
      })
      expect([yield* runnersOf("Order", shop), yield* runnersOf("Mail", mail)]).toEqual([["shop"], ["mail1", "mail2"]])
    })
    expect(holdsIn(logs)).toEqual([])
  })

  it("a runner is judged by its own takeoverAfter, and not by a shorter one of another's", async ({ expect }) => {
    const db = await server.create()
    const [logs, mayEnd] = [[] as Array<string>, Latch.makeUnsafe()]
    let calls = 0
    const pay = Workflow.make("Pay").step("charge", () =>
      Effect.andThen(
        Effect.sync(() => calls++),
        mayEnd.await
      )
    )
    const marker = Workflow.make("Marker")
    await withClient(db, function* () {
      yield* startRunner(db, { workflows: [pay] }, logs, 600_000)
      const id = yield* Durable.start(pay, undefined)
      yield* until(() => calls > 0)
      yield* hasShards(db, 1)
      yield* server.query(
        db,
        ["runners", "locks"]
          .map((name) => `UPDATE switchyard_${name} SET renewed_at = now() - interval '1 minute'`)
          .join(";")
      )
      const hasty = yield* startRunner(db, { workflows: [marker] }, logs)
      // A runner looks for the runs of dead runners before it takes any.
      yield* Effect.all([hasty.own(Durable.run(marker, undefined)), hasShards(db, 2), mayEnd.open])
      yield* Durable.result(pay, id)
      expect([
        calls,
        holdsIn(logs),
        yield* server.query(db, `SELECT epoch FROM switchyard_runs WHERE id = '${id}'`)
      ]).toEqual([1, [], "2"])
    })
  })

  it("a run is held when the last runner that has it leaves, and goes on when one joins", async ({ expect }) => {
    const db = await server.create()
    const { hasBegun, version } = gated()
    await withClient(db, function* () {
      yield* startRunner(db, { workflows: [version(1)] })
      const newer = yield* startRunner(db, { workflows: [version(2)] })
      const id = yield* Durable.start(version(2), { name: "a" })
      yield* Effect.all([hasBegun("a"), newer.stop, Signal.send(go, id, null), isHeld(id)])
      expect(yield* found(id)).toMatchObject({ hold: { reason: "Definition" } })
      yield* Effect.andThen(startRunner(db, { workflows: [version(2)] }), reaches(id, "succeeded"))
    })
  })

  it.for([
    ["an older version with no limit", 1, undefined],
    ["the same version with a higher limit", 2, { limit: 5 }]
  ] as const)("a runner of %s keeps to the limit of the other", async ([, theirs, concurrency], { expect }) => {
    const db = await server.create()
    const { begun, version } = gated()
    const strict = version(2, { limit: 2 })
    await withClient(db, function* () {
      yield* startRunner(db, { workflows: [strict] })
      const ids = yield* Effect.forEach(range(6), (n) => Durable.start(strict, { name: `${n}` }))
      yield* until(() => begun.length === 2)
      // A runner hands out permits before it takes any run.
      const marker = Workflow.make("Marker")
      const lax = yield* startRunner(db, { workflows: [version(theirs, concurrency), marker] })
      yield* lax.own(Durable.run(marker, undefined))
      const queued = yield* Effect.forEach(ids, (id) => Effect.map(found(id), (run) => run.queued === "limit"))
      expect(queued).toEqual([false, false, true, true, true, true])
    })
  })
})
