/** A real streaming standby is promoted, or a backup is restored, with runs in flight. */
import { Effect, Exit, Fiber, Latch, Layer, Schedule, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { backup, DatabaseSync } from "node:sqlite"
import { describe, expect, test, type TestContext, vi } from "vitest"
import { hasPostgres } from "../support/postgres.ts"
import { startPair } from "../support/replication.ts"
import { beside, createNotes, note, notes } from "./bank.ts"
import { clientOn, databases, isPostgres } from "./databases.ts"
import { reaches, until } from "./support.ts"

vi.setConfig({ maxConcurrency: 3 })
const { file, kinds, server } = databases()

const pairFor = async ({ onTestFinished }: TestContext) => {
  const pair = await startPair()
  onTestFinished(pair.stop)
  return pair
}

const named = (prefix: string, count: number) => Array.from({ length: count }, (_, i) => `${prefix} ${i}`)
const patiently = Effect.retry({ schedule: Schedule.spaced(50) })
const all = <A, B, E, R>(items: ReadonlyArray<A>, each: (item: A) => Effect.Effect<B, E, R>) =>
  Effect.forEach(items, each, { concurrency: "unbounded" })

/** A workflow that waits before its debit and after it, at gates that each name has for itself. */
const payments = () => {
  const calls: Array<string> = []
  const closed = new Map<string, Latch.Latch>()
  const pass = (gate: string, name: string) =>
    Effect.suspend(() => {
      calls.push(`${gate} ${name}`)
      return closed.get(`${gate} ${name.split(" ")[0]}`)?.await ?? Effect.void
    })
  const workflow = Workflow.make<{ name: string }>("Pay", { key: ({ name }) => name })
    .step("quote", (p) => Effect.as(pass("quote", p.name), { quoted: p.name }))
    .step("debit", (p) => note(p.name), { transaction: true })
    .step("ship", (p) => Effect.as(pass("ship", p.name), { shipped: p.name }))
    .returning((p) => `${p.quoted}, ${p.shipped}`)
  return {
    workflow,
    calls,
    /** Closes a gate for the names with a prefix. */
    close: (gate: string) => closed.set(gate, Latch.makeUnsafe()).get(gate)!,
    reached: (gate: string, count: number) => until(() => calls.filter((it) => it.startsWith(gate)).length >= count),
    start: (names: Array<string>) => all(names, (name) => patiently(Durable.start(workflow, { name }))),
    results: (ids: Array<string>) => all(ids, (id) => Durable.result(workflow, id))
  }
}

const resultsOf = (names: Array<string>) => names.map((name) => `${name}, ${name}`)
const logged = (logs: Array<string>, ids: ReadonlyArray<string>, text: string) =>
  until(() => ids.every((id) => logs.some((line) => line.includes(id) && line.includes(text))))

describe.skipIf(!hasPostgres).concurrent("an asynchronous standby", () => {
  test("that lacks 100 starts gives no new run a lost run's result, and the lost runs are named", async (context) => {
    const pair = await pairFor(context)
    const { calls, close, reached, results, start, workflow } = payments()
    const [lostGate, newGate] = [close("quote lost"), close("quote new")]
    await beside(pair.address.url, [workflow], (logs) =>
      Effect.gen(function* () {
        yield* createNotes
        const kept = yield* Effect.tap(start(["kept"]), results)
        yield* Effect.promise(pair.caughtUp)
        pair.stream.stall()
        const ended = yield* Effect.tap(start(["ended"]), results)
        const lost = yield* start(named("lost", 100))
        const waiter = yield* Effect.forkChild(Effect.flip(Durable.result(workflow, lost[0]!)))
        yield* reached("quote lost", 100)
        yield* Effect.promise(() => pair.losePrimary().then(pair.promote))

        const fresh = yield* start(named("new", 100))
        yield* reached("quote new", 100)
        yield* lostGate.open
        yield* logged(logs, lost, "has vanished")
        yield* newGate.open
        expect(yield* results(fresh)).toEqual(resultsOf(named("new", 100)))
        expect(yield* notes).toEqual(["kept", ...named("new", 100)].toSorted())
        expect(calls.filter((call) => call.startsWith("ship lost"))).toEqual([])
        expect(yield* Fiber.join(waiter)).toMatchObject({ _tag: "RunNotFound" })

        yield* logged(logs, [`${ended[0]} ("Pay", key "ended")`, ...lost], "no longer has these runs")
        expect(logs.filter((line) => [...kept, ...fresh].some((id) => line.includes(id)))).toEqual([])
      })
    )
  })

  test("that lacks the debits of runs in flight has each made again, and once", async (context) => {
    const pair = await pairFor(context)
    const { close, reached, results, start, workflow } = payments()
    const gates = [close("quote slow"), close("quote quick")]
    const shipping = close("ship slow")
    const names = [...named("quick", 5), ...named("slow", 20)]
    await beside(pair.address.url, [workflow], (logs) =>
      Effect.gen(function* () {
        yield* createNotes
        const ids = yield* start(names)
        yield* reached("quote", 25)
        yield* Effect.promise(pair.caughtUp)
        pair.stream.stall()
        for (const gate of gates) yield* gate.open
        yield* Effect.andThen(results(ids.slice(0, 5)), reached("ship slow", 20))
        yield* Effect.promise(() => pair.losePrimary().then(pair.promote))
        yield* shipping.open

        yield* logged(logs, ids.slice(5), "has lost its latest progress")
        yield* logged(logs, ids, "has lost the latest progress of these runs")
        expect(yield* patiently(results(ids))).toEqual(resultsOf(names))
        expect(yield* notes).toEqual(names.toSorted())
      })
    )
  })
})

describe.skipIf(!hasPostgres).concurrent("a synchronous standby", () => {
  test("that is promoted late pauses a step that starts a run, and a transaction step with a timeout", async (context) => {
    const pair = await pairFor(context)
    await pair.makeSynchronous()
    const [isInside, mayGoOn] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
    const inner = Workflow.make("Inner").returning(() => "inner")
    const outer = Workflow.make("Outer")
      .step("call", () => Effect.bindTo(Effect.andThen(mayGoOn.await, Durable.run(inner, undefined)), "said"))
      .returning((p) => p.said)
    const debit = () => Effect.all([note("debit"), isInside.open, mayGoOn.await], { discard: true })
    const timed = Workflow.make("Timed").step("debit", debit, { transaction: true, timeout: "1500 millis" })
    await beside(pair.address.url, [inner, outer, timed], () =>
      Effect.gen(function* () {
        yield* createNotes
        const [calling, debiting] = [yield* Durable.start(outer, undefined), yield* Durable.start(timed, undefined)]
        yield* Effect.all([isInside.await, Effect.promise(pair.losePrimary), mayGoOn.open])
        yield* Effect.andThen(Effect.sleep("2 seconds"), Effect.promise(pair.promote))
        expect(yield* Durable.result(outer, calling)).toBe("inner")
        yield* Durable.result(timed, debiting)
        expect([yield* notes, (yield* Durable.list({ workflow: "Inner" })).length]).toEqual([["debit"], 1])
      })
    )
  })

  test("that is promoted two seconds after the address has moved loses no run and repeats no step", async (context) => {
    const pair = await pairFor(context)
    await pair.makeSynchronous()
    const { calls, close, reached, results, start, workflow } = payments()
    const late = close("quote late")
    const names = [...named("late", 100), ...named("early", 200)]
    await beside(pair.address.url, [workflow], (logs) =>
      Effect.gen(function* () {
        yield* createNotes
        const ids = yield* start(names)
        yield* reached("ship early", 20)
        yield* late.open
        yield* Effect.promise(pair.losePrimary)
        yield* Effect.sleep("2 seconds")
        yield* Effect.promise(pair.promote)

        expect(yield* patiently(results(ids))).toEqual(resultsOf(names))
        expect(yield* notes).toEqual(names.toSorted())
        expect(calls).toHaveLength(2 * names.length)
        expect(logs.join("\n")).toMatch(/could not begin the transaction of "debit".*read-only/)
        expect(logs.join("\n")).not.toMatch(/vanished|has lost|no longer has/)
      })
    )
  })

  test("that is cut off lets no repeat of a start, a repair, a cancel, a step or an ending be acknowledged", async (context) => {
    const pair = await pairFor(context)
    const mayEnd = Latch.makeUnsafe()
    let mayPass = false
    const shipped: Array<string> = []
    const workflow = Workflow.make<{ name: string }>("Order", { key: ({ name }) => name })
      .step("work", ({ name }) => {
        if (name === "stepping") return mayEnd.await
        return name === "failed" && !mayPass ? Effect.fail("not yet") : Effect.void
      })
      .step("ship", ({ name }) => void shipped.push(name))
    const run = (key: string) => ({ workflow: "Order", key })
    const isVisible = (condition: string) =>
      until(
        Effect.promise(async () => (await pair.onPrimary(`SELECT 1 FROM switchyard_runs WHERE ${condition}`)) === "1")
      )
    const noEndingUntilSynchronous = `
      CREATE FUNCTION not_yet() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
      CREATE TRIGGER not_yet BEFORE INSERT ON switchyard_journal FOR EACH ROW
      WHEN (NEW.n = -1 AND current_setting('synchronous_standby_names') = '') EXECUTE FUNCTION not_yet()`
    const program = Effect.fnUntraced(function* (logs: Array<string>) {
      yield* Effect.flip(Durable.run(workflow, { name: "failed" }))
      yield* Effect.promise(() => pair.onPrimary(noEndingUntilSynchronous))
      const ending = yield* Effect.forkChild(Durable.run(workflow, { name: "ending" }))
      yield* Durable.start(workflow, { name: "stepping" })
      yield* until(() => logs.some((line) => line.includes("disk_full")))
      yield* isVisible("run_key = 'stepping' AND seq IN (SELECT run FROM switchyard_journal WHERE n = 1)")
      yield* Effect.promise(pair.caughtUp)
      pair.stream.stall()
      yield* Effect.promise(pair.makeSynchronous)
      mayPass = true
      yield* mayEnd.open

      const [start, retry] = [Durable.start(workflow, { name: "started" }), Durable.retry(run("failed"))]
      const outcomesOf = (calls: Array<Effect.Effect<unknown, unknown, Durable.Durable>>) => all(calls, Effect.exit)
      const timedOut = Exit.fail(expect.objectContaining({ _tag: "StoreError", reason: "Unavailable" }))
      expect(yield* outcomesOf([start, retry])).toEqual([timedOut, timedOut])
      // A commit whose connection was dropped goes on waiting, until an operator ends the wait.
      const endWaits =
        "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND query = 'COMMIT'"
      yield* Effect.promise(() => pair.onPrimary(endWaits))
      yield* isVisible("run_key = 'started'")
      yield* isVisible("run_key = 'failed' AND ended_at IS NULL")
      yield* isVisible("run_key = 'ending' AND ended_at IS NOT NULL")
      expect(yield* outcomesOf([start, retry, Durable.cancel(run("ending"))])).toEqual([timedOut, timedOut, timedOut])
      expect(ending.pollUnsafe()).toBeUndefined()
      expect(shipped).toEqual(["ending"])

      yield* Effect.promise(() => pair.losePrimary().then(pair.promote))
      yield* Effect.promise(() => pair.onStandby("DROP FUNCTION not_yet CASCADE"))
      const id = yield* patiently(start)
      yield* patiently(retry)
      yield* all([id, run("failed"), run("ending"), run("stepping")], (each) => patiently(reaches(each, "succeeded")))
    })
    await beside(pair.address.url, [workflow], program, { takeoverAfter: 2000 })
  })
})

test
  .skipIf(!hasPostgres)
  .concurrent("connections to a standby are dropped once the address has left it", async (context) => {
    const pair = await pairFor(context)
    const { results, start, workflow } = payments()
    const other = Workflow.make("Other").step("rest", () => {})
    await beside(pair.address.url, [workflow, other], () =>
      Effect.gen(function* () {
        yield* createNotes
        const startMany = Effect.replicateEffect(Effect.exit(Durable.start(other, undefined)), 30, { concurrency: 30 })
        const ownPool = yield* Layer.build(clientOn(pair.address.url))
        const fromBoth = Effect.map(Effect.all([startMany, Effect.provide(startMany, ownPool)]), (it) => it.flat())
        yield* Effect.promise(pair.caughtUp)
        pair.stream.stall()
        pair.address.pointTo(pair.standbyUrl)
        pair.address.cut()
        const refused = yield* Effect.repeat(fromBoth, { times: 2 })
        expect(refused.map(String)).toEqual(refused.map(() => expect.stringContaining("it is a standby")))
        // The application's own reads fill the pool, and nothing tells it where they go.
        yield* Effect.replicateEffect(notes, 10, { concurrency: 10 })

        pair.address.pointTo(pair.primaryUrl)
        yield* fromBoth
        const started = yield* fromBoth
        expect(started.filter(Exit.isFailure)).toEqual([])
        yield* all(started, (id) => Effect.flatMap(id, (id) => Durable.result(other, id)))
        expect(yield* Effect.flatMap(start(["after"]), results)).toEqual(resultsOf(["after"]))
      }).pipe(Effect.scoped)
    )
  })

/** Copies a database, and gives what puts the copy back in its place while it is in use. */
const backUp = async (db: string) => {
  if (isPostgres(db)) {
    const query = (sql: string) => Effect.runPromise(server.query(db, sql))
    const tables = (await query("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")).split("\n")
    const each = (statement: (table: string) => string) => tables.map(statement).join(";")
    await query(`CREATE SCHEMA copy; ${each((it) => `CREATE TABLE copy.${it} AS TABLE ${it}`)}`)
    const restore = `TRUNCATE ${tables} RESTART IDENTITY; ${each((it) => `INSERT INTO ${it} TABLE copy.${it}`)}`
    return () => Effect.runPromise(patiently(server.query(db, restore)))
  }
  const copy = async (from: string, to: string) => {
    using source = new DatabaseSync(from)
    await backup(source, to, { rate: 100_000 })
  }
  const saved = file()
  await copy(db, saved)
  return () => Effect.runPromise(patiently(Effect.tryPromise(() => copy(saved, db))))
}

describe.concurrent.each(kinds)("a backup that is restored under a runner on $name", (kind) => {
  test("sets runs back, and gives no new run the result of one that it lacks", async () => {
    const db = await kind.create()
    const { close, reached, results, start, workflow } = payments()
    const [quoting, shipping, lostGate, newGate] = ["quote old", "ship old", "quote lost", "quote new"].map(close)
    await beside(db, [workflow], (logs) =>
      Effect.gen(function* () {
        yield* createNotes
        const old = yield* start(["old"])
        yield* reached("quote old", 1)
        const restore = yield* Effect.promise(() => backUp(db))
        yield* quoting!.open
        const lost = yield* start(named("lost", 10))
        yield* Effect.andThen(reached("quote lost", 10), reached("ship old", 1))
        yield* Effect.promise(restore)

        const fresh = yield* start(named("new", 10))
        yield* Effect.all([lostGate!.open, shipping!.open, logged(logs, lost, "has vanished"), newGate!.open])
        const names = [...named("new", 10), "old"]
        expect(yield* results([...fresh, ...old])).toEqual(resultsOf(names))
        expect(yield* notes).toEqual(names)
        yield* logged(logs, old, "has lost its latest progress")
      })
    )
  })

  test("is noticed by a run that waits in memory, which takes a signal that is sent again", async () => {
    const db = await kind.create()
    const answer = Signal.make("answer", Schema.String)
    const answers: Array<string> = []
    const workflow = Workflow.make("Long")
      .forEach(
        "lines",
        () => named("line", 20),
        (b) => b.step("rest", () => {})
      )
      .waitFor("first", answer, { deadline: "1 day" })
      .step("note", (p) => void answers.push(p.answer))
      .sleep("rest", "1 day")
    await beside(db, [workflow], (logs) =>
      Effect.gen(function* () {
        const id = yield* Effect.tap(Durable.start(workflow, undefined), (id) => reaches(id, "waiting"))
        const restore = yield* Effect.promise(() => backUp(db))
        yield* Signal.send(answer, id, "lost")
        yield* Effect.andThen(
          until(() => answers.length === 1),
          reaches(id, "waiting")
        )
        yield* Effect.promise(restore)
        yield* Signal.send(answer, id, "again")
        // It would leave memory after a minute in any case.
        yield* Effect.timeout(
          until(() => answers.length === 2),
          "30 seconds"
        )
        expect(answers).toEqual(["lost", "again"])
        yield* logged(logs, [id], "has lost its latest progress")
      })
    )
  })

  test("takes back a signal that the run had read and not yet taken", async () => {
    const db = await kind.create()
    const answer = Signal.make("answer", Schema.String)
    const mayGoOn = Latch.makeUnsafe()
    const workflow = Workflow.make("Ask")
      .step("prepare", () => mayGoOn.await)
      .waitFor("answer", answer, { deadline: "1 day" })
      .returning((p) => p.answer)
    await beside(db, [workflow], () =>
      Effect.gen(function* () {
        const id = yield* Durable.start(workflow, undefined)
        yield* until(
          Effect.map(kind.query(db, "SELECT count(*) FROM switchyard_journal WHERE n = 1"), (n) => n === "1")
        )
        const restore = yield* Effect.promise(() => backUp(db))
        yield* Signal.send(answer, id, "lost")
        yield* Effect.sleep(500)
        yield* Effect.promise(restore)
        yield* Signal.send(answer, id, "kept")
        yield* mayGoOn.open
        expect(yield* Durable.result(workflow, id)).toBe("kept")
      })
    )
  })
})

test
  .skipIf(!hasPostgres)
  .concurrent("a runner stores itself and its definitions again if a backup lacks them", async () => {
    const db = await server.create()
    const restore = await backUp(db)
    const workflow = Workflow.make("Limited", { concurrency: { limit: 1 } }).step("rest", () => {})
    await beside(db, [workflow], () =>
      Effect.gen(function* () {
        yield* Durable.run(workflow, undefined)
        yield* Effect.promise(restore)
        const id = yield* Durable.start(workflow, undefined)
        yield* Durable.result(workflow, id)
        yield* until(
          Effect.map(server.query(db, "SELECT workflow FROM switchyard_definitions"), (it) => it === "Limited")
        )
        expect((yield* Durable.history(id)).entries).toMatchObject([{ path: "rest" }])
      })
    )
  })
