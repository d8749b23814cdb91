/** What only a durable run has of asking and progress: other processes, restarts, repairs, and the test Layer. */
import { it } from "@effect/vitest"
import { Effect, Exit, Fiber, Latch, Option, Redacted, Schema, Stream } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { SqlClient } from "effect/sql"
import { TestClock } from "effect/testing"
import { describe, expect, test } from "vitest"
import { clientOf } from "./bank.ts"
import { clientOn, databases, runnerOn, runWith } from "./databases.ts"
import { reaches, silent, until } from "./support.ts"

const { kinds } = databases()
const double = Signal.make("double", Schema.Int, { reply: Schema.Int })
const go = Signal.make("go", Schema.Int)
const hour = { deadline: "1 hour" } as const
const find = (id: string) => Effect.map(Durable.find(id), Option.getOrThrow)

const desk = Workflow.make("Desk")
  .waitFor("asked", double, hour)
  .waitFor("go", go, hour)
  .reply("answer", double, (p) => p.double * 2)
  .returning((p) => p.double)

const counting = Workflow.make("Counting", { progress: Schema.Struct({ n: Schema.Int, at: Schema.Date }) })
  .progress("begun", () => ({ n: -1, at: new Date(0) }))
  .waitFor("go", go, hour)
  .forEach(
    "count",
    (p) => Array.from({ length: p.go }, (_, n) => n),
    (b) =>
      b
        .progress("one", (p) => ({ n: p.item, at: new Date(0) }))
        .progress("same", (p) => ({ n: p.item, at: new Date(0) }))
  )
  .returning(() => "done")

describe.each(kinds)("on $name", (kind) => {
  test("a client's question outlasts a restart between its wait and its reply, and is pruned with its run", async () => {
    const db = await kind.create()
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(desk, undefined)
      const asked = yield* Effect.forkChild(Signal.ask(double, id, 21, { id: "a", timeout: "1 minute" }))
      const isTaken = until(Effect.map(find(id), ({ waits }) => waits[0]?.signal === "go"))
      yield* Effect.promise(() => runWith(runnerOn(db, { workflows: [desk] }), isTaken))
      yield* Signal.send(go, id, 0, { id: "a" })
      yield* Effect.promise(() => runWith(runnerOn(db, { workflows: [desk] }), Durable.result(desk, id)))
      expect([yield* Fiber.join(asked), yield* Signal.ask(double, id, 1, { id: "a" })]).toEqual([42, 42])
      expect(yield* Effect.flip(Signal.ask(double, id, 1))).toMatchObject({ _tag: "Undeliverable", reason: "Ended" })
      const history = yield* Durable.history(id, { values: true })
      expect(history.entries[2]).toMatchObject({ path: "answer", kind: "step", variant: "reply", status: "done" })
      yield* Durable.prune({ olderThan: 0 })
      expect(yield* kind.query(db, "SELECT count(*) FROM switchyard_messages")).toBe("0")
    })
    await runWith(clientOn(db), program)
  })

  test("with no runner up, a question is withdrawn at its timeout or by a cancel, and never acts", async () => {
    const db = await kind.create()
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(desk, undefined)
      const late = yield* Effect.flip(Signal.ask(double, id, 1, { timeout: 20 }))
      const asked = yield* Effect.forkChild(Effect.flip(Signal.ask(double, id, 2, { timeout: "1 minute" })))
      yield* until(Effect.map(kind.query(db, "SELECT count(*) FROM switchyard_messages"), (count) => count === "2"))
      yield* Durable.cancel(id)
      expect([late, yield* Fiber.join(asked)]).toMatchObject([
        { taken: false, reason: "Timeout" },
        { taken: false, reason: "Ended" }
      ])
      return id
    })
    const id = await runWith(clientOn(db), program)
    const retried = Effect.gen(function* () {
      yield* reaches(id, "cancelled")
      yield* Durable.retry(id)
      yield* Signal.send(go, id, 0)
      return yield* Signal.ask(double, id, 3)
    })
    expect(await runWith(runnerOn(db, { workflows: [desk] }), retried)).toBe(6)
  })

  test("of askers whose time runs out as the run takes them, exactly those who are told so were taken", async () => {
    const acted: Array<number> = []
    const busy = Workflow.make("Busy").loop(
      "serve",
      (b) =>
        b
          .waitFor("asked", double, hour)
          .step("act", (p) => void acted.push(p.double))
          .reply("answer", double, (p) => p.double * 2),
      { until: (p) => p.double < 0, max: 100 }
    )
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(busy, undefined)
      const ask = (n: number) =>
        Effect.match(Signal.ask(double, id, n, { timeout: 1 + ((n * 7) % 40) }), {
          onSuccess: (answer) => (expect(answer).toBe(n * 2), [n]),
          onFailure: (error) => (expect(error._tag).toBe("Unanswered"), (error as Signal.Unanswered).taken ? [n] : [])
        })
      const taken = (yield* Effect.forEach(Array(60).keys(), ask, { concurrency: 4 })).flat()
      yield* Signal.ask(double, id, -1)
      expect(acted.toSorted((a, b) => a - b)).toEqual([-1, ...taken])
    })
    await runWith(runnerOn(await kind.create(), { workflows: [busy] }), program)
  })

  test("an id holds across a retry, after which the reply reaches a second ask", async () => {
    let isDown = true
    const flaky = Workflow.make("Flaky")
      .waitFor("asked", double, hour)
      .step("work", () => (isDown ? Effect.fail("down") : Effect.void))
      .reply("answer", double, (p) => p.double * 2)
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(flaky, undefined)
      expect(yield* Effect.flip(Signal.ask(double, id, 4, { id: "a" }))).toMatchObject({ taken: true, reason: "Ended" })
      yield* reaches(id, "failed")
      expect(yield* Durable.preview(id, "retry")).toMatchObject({ rerun: ["work"], ahead: [] })
      isDown = false
      yield* Durable.retry(id)
      yield* reaches(id, "succeeded")
      expect(yield* Signal.ask(double, id, 5, { id: "a" })).toBe(8)
    })
    await runWith(runnerOn(await kind.create(), { workflows: [flaky] }), program)
  })

  test("a question, an id and progress outlast checkpoints, trims and restarts, and each wake begins at the last", async () => {
    const State = Schema.Struct({ double: Schema.Int })
    let replays = 0
    const account = Workflow.make("Account", { progress: Schema.Int })
      .waitFor("first", double, hour)
      .loop(
        "life",
        (b) =>
          b
            .step("count", () => void replays++, { pure: true })
            .waitFor("go", go, hour)
            .progress("last", (p) => p.double)
            .reply("answer", double, (p) => p.double * 2)
            .waitFor("next", double, hour),
        { until: (p) => p.double === 0, checkpoint: State }
      )
      .checkpoint("closed", State)
      .waitFor("end", go, hour)
    const db = await kind.create()
    const life = (work: Effect.Effect<unknown, unknown, Durable.Durable>) =>
      Effect.promise(() => runWith(runnerOn(db, { workflows: [account] }), work))
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(account, undefined)
      const waitsAt = (path: string) => life(until(Effect.map(find(id), ({ waits }) => waits[0]?.path === path)))
      for (const round of [0, 1, 2]) {
        const asked = yield* Effect.forkChild(
          Signal.ask(double, id, round + 1, { id: `${round}`, timeout: "1 minute" })
        )
        yield* waitsAt(`life[${round}]/go`)
        yield* Durable.prune({ olderThan: 0 })
        yield* Signal.send(go, id, 0, { id: `${round}` })
        replays = 0
        yield* waitsAt(`life[${round}]/next`)
        expect([yield* Fiber.join(asked), replays]).toEqual([2 * round + 2, 1])
      }
      yield* Signal.send(double, id, 0)
      yield* waitsAt("end")
      yield* Signal.send(go, id, 0, { id: "0" })
      expect([yield* Signal.ask(double, id, 9, { id: "0" }), (yield* find(id)).progress]).toEqual([2, 3])
      const late = yield* Effect.forkChild(Effect.flip(Signal.ask(double, id, 9, { timeout: "1 minute" })))
      yield* life(Fiber.await(late))
      expect([yield* Fiber.join(late), (yield* find(id)).endedAt]).toMatchObject([
        { taken: false, reason: "NoReply" },
        undefined
      ])
    })
    await runWith(clientOn(db), program)
  })

  test("an asker whose question a restore has lost does not get the answer of the one that has its number now", async () => {
    const db = await kind.create()
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(desk, undefined)
      const asked = yield* Effect.forkChild(Effect.flip(Signal.ask(double, id, 1, { timeout: "1 minute" })))
      const another =
        "UPDATE switchyard_messages SET sent_at = sent_at + 1, taken = 1, ending = 'NoReply', answer = '{}'"
      yield* until(Effect.map(kind.query(db, `${another} RETURNING number`), (changed) => changed.startsWith("1")))
      return yield* Fiber.join(asked)
    })
    expect((await runWith(clientOn(db), program)).message).toContain("no longer stored, and may or may not have acted")
  })

  test("a question that the run's Schema cannot read is withdrawn at once", async () => {
    const other = Signal.make("double", Schema.String, { reply: Schema.Int })
    const asked = Effect.flatMap(Durable.start(desk, undefined), (id) => Effect.flip(Signal.ask(other, id, "x")))
    const error = await runWith(runnerOn(await kind.create(), { workflows: [desk] }), asked)
    expect(error).toMatchObject({ taken: false, reason: "Unreadable" })
  })

  test("a client follows progress from the latest value through each change to the end", async () => {
    const db = await kind.create()
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(counting, undefined)
      yield* reaches(id, "waiting")
      expect((yield* find(id)).progress).toEqual({ n: -1, at: "1970-01-01T00:00:00.000Z" })
      const seen = yield* Durable.progress(counting, id).pipe(
        Stream.tap(({ n }) => (n < 0 ? Signal.send(go, id, 20) : Effect.void)),
        Stream.runCollect
      )
      expect(seen).toEqual(Array.from({ length: 21 }, (_, i) => ({ n: i - 1, at: new Date(0) })))
      expect(yield* Stream.runCollect(Durable.progress(counting, id))).toEqual(seen.slice(-1))
      yield* Durable.prune({ olderThan: 0 })
      expect(yield* kind.query(db, "SELECT count(*) FROM switchyard_progress")).toBe("0")
      expect(yield* Effect.flip(Stream.runDrain(Durable.progress(counting, id)))).toMatchObject({ _tag: "RunNotFound" })
    })
    await runWith(
      runnerOn(db, { workflows: [counting] }),
      Effect.promise(() => runWith(clientOn(db), program))
    )
  })

  test("a run keeps its latest 100 values of progress", async () => {
    const db = await kind.create()
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(counting, undefined)
      yield* Signal.send(go, id, 55)
      yield* Durable.result(counting, id)
      return yield* kind.query(db, "SELECT count(*), max(number) FROM switchyard_progress")
    })
    expect(await runWith(runnerOn(db, { workflows: [counting] }), program)).toBe("100|111")
  })

  test("a run that has succeeded refuses a signal while its outbox runs, unless detached work can still take it", async () => {
    const sent = Latch.makeUnsafe()
    const note = Signal.make("note", Schema.Int)
    const notes: Array<number> = []
    const order = Workflow.make("Order")
      .waitFor("go", go, hour)
      .detach("listen", (b) => b.waitFor("note", note, hour).step("keep", (p) => void notes.push(p.note)))
      .afterSuccess("mail", () => sent.await)
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(order, undefined)
      yield* Signal.send(go, id, 1, { id: "a" })
      yield* Durable.result(order, id)
      expect(yield* Effect.flip(Signal.send(go, id, 2))).toMatchObject({ reason: "Ended" })
      expect(yield* Effect.flip(Signal.send(go, id, 2, { id: "b" }))).toMatchObject({ reason: "Ended" })
      yield* Signal.send(go, id, 1, { id: "a" })
      yield* Signal.send(note, id, 3)
      yield* until(() => notes.length > 0)
      expect(yield* Effect.flip(Signal.send(note, id, 4))).toMatchObject({ reason: "Ended" })
      expect([notes, (yield* find(id)).settled]).toEqual([[3], false])
      yield* sent.open
    })
    await runWith(runnerOn(await kind.create(), { workflows: [order] }), program)
  })
})

const underTest = <A, E, R>(workflows: Array<any>, effect: Effect.Effect<A, E, R>) =>
  effect.pipe(Effect.provide(DurableSqlite.layerTest({ workflows })), Effect.provide(silent)) as Effect.Effect<A, E>

describe("under the test Layer", () => {
  it.effect("the timeout of an ask and a deadline that is a moment follow the TestClock", () => {
    const slow = Workflow.make("Slow")
      .waitFor("asked", double, { deadline: new Date(86_400_000) })
      .sleep("think", "1 hour")
      .reply("answer", double, (p) => p.double * 2)
    const program = Effect.gen(function* () {
      const [id, idle] = [yield* Durable.start(slow, undefined), yield* Durable.start(slow, undefined)]
      const hasty = yield* Effect.forkChild(Effect.flip(Signal.ask(double, id, 2, { id: "a", timeout: "59 minutes" })))
      const patient = yield* Effect.forkChild(Signal.ask(double, id, 2, { id: "a", timeout: "61 minutes" }))
      yield* TestClock.adjust("23 hours")
      expect([yield* Fiber.join(hasty), yield* Fiber.join(patient)]).toMatchObject([
        { taken: true, reason: "Timeout" },
        4
      ])
      expect((yield* find(idle)).waits).toEqual([{ path: "asked", signal: "double", until: 86_400_000 }])
      yield* TestClock.adjust("1 hour")
      expect(yield* Effect.flip(Durable.result(slow, idle))).toMatchObject({ _tag: "SignalTimeout" })
    })
    return underTest([slow], program)
  })

  it.effect("find hides the secrets in progress, and a nested workflow's counts where it fits", () => {
    const Stage = Schema.Struct({ stage: Schema.String, pin: Schema.Redacted(Schema.String) })
    const fits = Workflow.make("Fits", { input: Schema.Struct({}), progress: Stage })
    const other = Workflow.make("Other", { input: Schema.Struct({}), progress: Schema.Int }).progress("n", () => 1)
    const outer = Workflow.make("Outer", { input: Schema.Struct({}), progress: Stage })
      .step(
        "fits",
        fits.progress("stage", () => ({ stage: "inner", pin: Redacted.make("1234") }))
      )
      .step("other", other)
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(outer, {})
      yield* Durable.result(outer, id)
      expect((yield* find(id)).progress).toEqual({ stage: "inner", pin: "<redacted>" })
      const [last] = yield* Stream.runCollect(Durable.progress(outer, id))
      expect(Redacted.value(last!.pin)).toBe("1234")
    })
    return underTest([outer], program)
  })

  it.effect("progress that is too large is a defect that names the limit", () => {
    const loud = Workflow.make("Loud", { progress: Schema.String }).progress("say", () => "x".repeat(70_000))
    const ended = Effect.map(Effect.exit(Durable.run(loud, undefined)), (exit) => {
      expect([Exit.hasDies(exit), String(exit)]).toEqual([true, expect.stringContaining("65,536 bytes")])
    })
    return underTest([loud], ended)
  })

  it.effect("an ask inside a transaction is refused, and a send with an id rolls back with it", () => {
    const keeps = Workflow.make("Keeps").step("nothing", () => {}, { transaction: true })
    const program = Effect.gen(function* () {
      const sql = yield* SqlClient.SqlClient
      const id = yield* Durable.start(desk, undefined)
      const both = Effect.andThen(Signal.send(double, id, 1, { id: "a" }), Signal.ask(double, id, 2))
      expect((yield* Effect.flip(sql.withTransaction(both))).message).toContain("inside a transaction")
      yield* Signal.send(go, id, 0)
      expect(yield* Signal.ask(double, id, 3, { id: "a" })).toBe(6)
    })
    return Effect.provide(underTest([desk, keeps], program), clientOf(":memory:"))
  })
})
