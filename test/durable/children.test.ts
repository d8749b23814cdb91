import { describe, expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Fiber, Latch, Option, Schema } from "effect"
import { Signal, Step, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { TestClock } from "effect/testing"
import { clientOn, databases, runnerOn, runWith } from "./databases.ts"
import { reaches, until } from "./support.ts"

const { kinds } = databases()
const go = Signal.make("go", Schema.Int)
const day = { deadline: "1 day" } as const
class Declined extends Schema.TaggedError<Declined>()("Declined", { at: Schema.Date }) {}
const found = (run: Durable.Target) => Effect.map(Durable.find(run), Option.getOrThrow)
const logging = () => {
  const log: Array<string> = []
  return { log, say: (text: string) => () => Effect.sync(() => void log.push(text)) }
}

const family = () => {
  const { log, say } = logging()
  const grandchild = Workflow.make("Grandchild")
    .step("hold", say("hold"), { undo: say("-hold") })
    .waitFor("wait", go, day)
    .step("charge", say("charge"))
  const child = Workflow.make("Child")
    .step("reserve", say("reserve"), { undo: say("-reserve") })
    .child("grandchild", grandchild, () => undefined)
  const parent = Workflow.make("Parent")
    .step("open", say("open"), { undo: say("-open") })
    .child("child", child, () => undefined)
  const started = Effect.gen(function* () {
    const id = yield* Durable.start(parent, undefined)
    yield* until(Effect.map(Durable.list({ status: "waiting" }), (runs) => runs.length === 3))
    const [middle] = (yield* found(id)).children!
    const [last] = (yield* found(middle!)).children!
    return { id, middle: middle!, last: last! }
  })
  return { log, parent, child, started }
}

describe.each(kinds)("on $name", (kind) => {
  it("a child is a run of its own, linked both ways, and its result and error keep their classes", async () => {
    const at = new Date(5)
    const collect = Workflow.make<{ n: number }>("Collect", { success: Schema.Date, error: Declined })
      .step("charge", (p) => (p.n < 0 ? new Declined({ at }) : Effect.void))
      .returning((p) => new Date(p.n))
    const renew = Workflow.make<{ n: number }>("Renew").child("collect", collect, ({ n }) => ({ n }), { into: "paid" })
    await runWith(
      runnerOn(await kind.create(), { workflows: [renew] }),
      Effect.gen(function* () {
        const id = yield* Durable.start(renew, { n: 7 })
        expect(yield* Durable.result(renew, id)).toEqual(yield* renew.run({ n: 7 }))
        const children = yield* Durable.list({ parent: id })
        expect(children).toMatchObject([{ workflow: "Collect", parent: id, status: "succeeded" }])
        expect((yield* found(id)).children).toEqual([children[0]!.id])
        expect(yield* Effect.flip(Durable.run(renew, { n: -1 }))).toStrictEqual(new Declined({ at }))
      })
    )
  })

  it("a waiting parent holds no place, outlasts a restart, and starts no second child", async () => {
    const { log, parent, started } = family()
    const runner = (
      (db) => () =>
        runnerOn(db, { workflows: [parent], maxActiveRuns: 1 })
    )(await kind.create())
    const { id, last, middle } = await runWith(runner(), started)
    await runWith(
      runner(),
      Effect.gen(function* () {
        expect((yield* found(id)).waits).toMatchObject([{ path: "child", child: middle }])
        yield* Signal.send(go, last, 1)
        yield* Durable.result(parent, id)
        expect((yield* Durable.list()).length).toBe(3)
      })
    )
    expect(log).toEqual(["open", "reserve", "hold", "charge"])
  })

  it("a cancel reaches every descendant, and each is undone before its parent", async () => {
    const { log, parent, started } = family()
    await runWith(
      runnerOn(await kind.create(), { workflows: [parent] }),
      Effect.gen(function* () {
        const { id } = yield* started
        yield* Durable.cancel(id)
        expect((yield* Effect.flip(Durable.result(parent, id)))._tag).toBe("RunCancelled")
        expect((yield* Durable.list()).map(({ status }) => status)).toEqual(["cancelled", "cancelled", "cancelled"])
      })
    )
    expect(log).toEqual(["open", "reserve", "hold", "-hold", "-reserve", "-open"])
  })

  it("a child that someone else cancels fails its step", async () => {
    const { log, parent, started } = family()
    await runWith(
      runnerOn(await kind.create(), { workflows: [parent] }),
      Effect.gen(function* () {
        const { id, middle } = yield* started
        yield* Durable.cancel(middle)
        expect(yield* Effect.flip(Durable.result(parent, id))).toMatchObject({ _tag: "RunCancelled", id: middle })
        expect(yield* Durable.status(id)).toBe("failed")
      })
    )
    expect(log.slice(3)).toEqual(["-hold", "-reserve", "-open"])
  })

  it("a child that has succeeded stands, unless its step has an undo", async () => {
    const { log, say } = logging()
    const child = Workflow.make("Stands")
      .step("charge", () => {}, { undo: say("its own undo") })
      .returning(() => "r1")
    const parent = Workflow.make("Later")
      .child("first", child, () => undefined)
      .child("second", child, () => undefined, { into: "receipt", undo: (p) => say(`refund ${p.receipt}`)() })
      .step("fail", () => Effect.fail("no"))
    await runWith(runnerOn(await kind.create(), { workflows: [parent] }), Effect.flip(Durable.run(parent, undefined)))
    await Effect.runPromise(Effect.flip(parent.run()))
    expect(log).toEqual(["refund r1", "refund r1"])
  })

  it("fans out inside forEach, and a retry starts a new child", async () => {
    const tries = new Map<number, Set<string>>()
    const double = Workflow.make<{ n: number }>("Double")
      .step("flaky", ({ n }) =>
        Effect.flatMap(Step.current, ({ runId }) => {
          tries.set(n, (tries.get(n) ?? new Set<string>()).add(runId))
          return n % 10 === 0 && tries.get(n)!.size === 1 ? Effect.fail("busy") : Effect.void
        })
      )
      .returning((p) => p.n * 2)
    const numbers = Array.from({ length: 200 }, (_, n) => n)
    const all = Workflow.make("All")
      .forEach(
        "each",
        () => numbers,
        (b) => b.child("double", double, (p) => ({ n: p.item }), { into: "twice", retry: { attempts: 2 } }),
        { concurrency: "unbounded", into: "results", select: (p) => p.twice }
      )
      .returning((p) => p.results)
    const runner = runnerOn(await kind.create(), { workflows: [all], maxActiveRuns: 20 })
    expect(await runWith(runner, Durable.run(all, undefined))).toEqual(numbers.map((n) => n * 2))
    expect(numbers.map((n) => tries.get(n)!.size)).toEqual(numbers.map((n) => (n % 10 === 0 ? 2 : 1)))
  })

  it("pruning leaves a child until its parent is settled", async () => {
    const child = Workflow.make("Quick").returning(() => 1)
    const parent = Workflow.make("Slow")
      .child("child", child, () => undefined)
      .waitFor("wait", go, day)
    await runWith(
      runnerOn(await kind.create(), { workflows: [parent] }),
      Effect.gen(function* () {
        const id = yield* Durable.start(parent, undefined)
        yield* until(Effect.map(found(id), ({ waits }) => waits[0]?.signal === "go"))
        yield* until(Effect.map(Durable.list({ parent: id }), ([run]) => run!.settled))
        expect(yield* Durable.prune({ olderThan: 0 })).toBe(0)
        yield* Effect.andThen(Signal.send(go, id, 1), Durable.result(parent, id))
        expect(yield* Durable.prune({ olderThan: 0 })).toBe(2)
      })
    )
  })

  it("a child whose key has a run already waits for that run, and does not cancel it", async () => {
    const child = Workflow.make<{ id: string; n: number }>("Keyed", { key: ({ id }) => id })
      .waitFor("wait", go, day)
      .returning((p) => p.go)
    const parent = Workflow.make<{ n: number }>("Joins").child("child", child, ({ n }) => ({ id: "a", n }), {
      into: "got"
    })
    const db = await kind.create()
    await runWith(
      runnerOn(db, { workflows: [parent] }),
      Effect.gen(function* () {
        const other = yield* Durable.start(child, { id: "a", n: 1 })
        const start = Effect.tap(Durable.start(parent, { n: 1 }), (id) =>
          until(Effect.map(Durable.history(id), ({ entries }) => entries.length > 0))
        )
        const [cancelled, patient] = yield* Effect.all([start, start])
        yield* Effect.andThen(Durable.cancel(cancelled), reaches(cancelled, "cancelled"))
        yield* Effect.promise(() => runWith(clientOn(db), Signal.send(go, other, 9)))
        expect(yield* Durable.result(parent, patient)).toEqual({ n: 1, got: 9 })
        const conflict = yield* Effect.exit(Durable.run(parent, { n: 2 }))
        expect(Exit.isFailure(conflict) && Cause.squash(conflict.cause)).toBeInstanceOf(Durable.KeyConflict)
      })
    )
  })
})

it.live("in-process a child is an ordinary call, which an interruption undoes", () =>
  Effect.gen(function* () {
    const { log, say } = logging()
    const asleep = Latch.makeUnsafe()
    const child = Workflow.make("Child")
      .step("hold", () => Effect.asVoid(asleep.open), { undo: say("-hold"), uninterruptible: true })
      .sleep("nap", "1 day")
    const parent = Workflow.make("Parent")
      .step("open", () => {}, { undo: say("-open") })
      .child("child", child, () => undefined)
    const fiber = yield* Effect.forkChild(parent.run())
    yield* Effect.andThen(asleep.await, Fiber.interrupt(fiber))
    expect(log).toEqual(["-hold", "-open"])
  })
)

it("a timeout around a child is refused at start-up, and nonsense where it is written", async () => {
  const child = Workflow.make("Child")
  const parent = Workflow.make("Parent").child("child", child, () => undefined, { timeout: "1 second" })
  await expect(runWith(runnerOn(await kinds[0]!.empty(), { workflows: [parent] }), Effect.void)).rejects.toMatchObject({
    reason: "NotReplayable",
    path: "child"
  })
  expect(() => Workflow.make("P").child("c", (() => {}) as never, () => undefined as never)).toThrow(/needs a workflow/)
  expect(() => Workflow.make("P").child("c", child, () => undefined, { pure: true } as never)).toThrow(
    /no option "pure"/
  )
})

it.effect("a cancel stops a sleeping child, while a run that a step began with Durable.run goes on to charge", () => {
  const { log, say } = logging()
  const collect = Workflow.make<string>("Collect")
    .init((how) => ({ how }))
    .step("hold", () => {}, { undo: (p) => say(`released ${p.how}`)() })
    .sleep("grace", "30 days")
    .step("charge", (p) => say(`charged ${p.how}`)())
  const parent = Workflow.make("Both").parallel("both", {
    linked: (b) => b.child("child", collect, () => "child"),
    loose: (b) => b.step("run", () => Effect.asVoid(Durable.run(collect, "run")))
  })
  return Effect.gen(function* () {
    const id = yield* Durable.start(parent, undefined)
    yield* Effect.all([TestClock.adjust("1 day"), Durable.cancel(id), TestClock.adjust("31 days")])
    expect([yield* Durable.status(id), log]).toEqual(["cancelled", ["released child", "charged run"]])
  }).pipe(Effect.provide(DurableSqlite.layerTest({ workflows: [parent] })))
})
