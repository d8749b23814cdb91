import { expect, it } from "@effect/vitest"
import { Deferred, Effect, Exit, Fiber, Schema } from "effect"
import { Signal, Step, Workflow } from "effect-switchyard"
import { TestClock } from "effect/testing"

const vote = Signal.make("vote", Schema.Int)
const hour = { deadline: "1 hour" } as const
const poll = Workflow.make<{ id: string }>("Poll", { key: ({ id }) => id })
  .sleep("open", "1 minute")
  .waitFor("wait", vote, hour)
  .returning((p) => p.vote)
const to = (key: string) => ({ workflow: "Poll", key })
const begin = (id: string) => Effect.forkChild(poll.run({ id }), { startImmediately: true })
const withSignals = Effect.provide(Signal.layer())

it.effect.each([-1, 0, 60_000, 60_001, 3_659_999])("a signal sent %i ms into the run completes its wait", (millis) =>
  Effect.gen(function* () {
    if (millis < 0) yield* Signal.send(vote, to("a"), 7)
    const fiber = yield* begin("a")
    yield* TestClock.adjust(Math.max(millis, 0))
    if (millis >= 0) yield* Signal.send(vote, to("a"), 7)
    yield* TestClock.adjust("1 minute")
    expect(yield* Fiber.join(fiber)).toBe(7)

    const again = yield* begin("a")
    yield* TestClock.adjust("61 minutes")
    expect(yield* Effect.flip(Fiber.join(again))).toEqual(
      new Workflow.SignalTimeout({ workflow: "Poll", path: "wait", signal: "vote" })
    )
  }).pipe(withSignals)
)

it.effect.each([true, false])("a signal that ties with the deadline is taken once (sender first: %s)", (first) =>
  Effect.gen(function* () {
    const send = Effect.forkChild(Effect.delay(Signal.send(vote, to("a"), 7), first ? "61 minutes" : "60 minutes"))
    if (first) yield* send
    const runs = [yield* begin("a")]
    yield* TestClock.adjust("1 minute")
    if (!first) yield* send
    yield* TestClock.adjust("1 hour")
    runs.push(yield* begin("a"))
    yield* TestClock.adjust("2 hours")
    expect((yield* Fiber.awaitAll(runs)).filter(Exit.isSuccess)).toEqual([Exit.succeed(7)])
  }).pipe(withSignals)
)

it.effect("signals by id and by key queue in the order sent, and reach no other run", () =>
  Effect.gen(function* () {
    const id = yield* Deferred.make<string>()
    const three = Workflow.make<{ id: string }>("Poll", { key: ({ id }) => id })
      .step("tell", () => Effect.flatMap(Step.current, ({ runId }) => Effect.asVoid(Deferred.succeed(id, runId))))
      .sleep("open", "1 minute")
      .forEach(
        "votes",
        () => [1, 2, 3],
        (b) => b.waitFor("wait", vote, hour),
        { into: "votes" }
      )
      .returning((p) => p.votes.map((each) => each.vote))
    const fiber = yield* Effect.forkChild(three.run({ id: "a" }))
    yield* Signal.send(vote, to("b"), 0)
    yield* Signal.send(vote, to("a"), 1)
    yield* Signal.send(vote, yield* Deferred.await(id), 2)
    yield* Signal.send(vote, to("a"), 3)
    yield* TestClock.adjust("1 minute")
    expect(yield* Fiber.join(fiber)).toEqual([1, 2, 3])
  }).pipe(withSignals)
)

it.effect("an interrupted wait takes no signal", () =>
  Effect.gen(function* () {
    const gone = yield* begin("a")
    yield* TestClock.adjust("2 minutes")
    yield* Fiber.interrupt(gone)
    yield* Signal.send(vote, to("a"), 7)
    const next = yield* begin("a")
    yield* TestClock.adjust("2 minutes")
    expect(yield* Fiber.join(next)).toBe(7)
  }).pipe(withSignals)
)

it.effect("only so many signals are held, and only for so long", () =>
  Effect.gen(function* () {
    yield* Effect.forEach(["a", "b"], (key) => Signal.send(vote, to(key), 1))
    const full = yield* Effect.flip(Signal.send(vote, to("c"), 1))
    expect(full.message).toBe(
      'Could not send "vote" to the run of "Poll" with the key "c": too many signals are waiting to be taken'
    )
    yield* TestClock.adjust("5 minutes")
    yield* Signal.send(vote, to("a"), 2)
    const fiber = yield* begin("a")
    yield* TestClock.adjust("1 minute")
    expect(yield* Fiber.join(fiber)).toBe(2)
  }).pipe(Effect.provide(Signal.layer({ capacity: 2, keep: "5 minutes" })))
)

it.effect("a value that does not fit the Schema is refused", () =>
  Effect.map(Effect.flip(Signal.send(vote, to("a"), 1.5)), ({ _tag }) => expect(_tag).toBe("SchemaError")).pipe(
    withSignals
  )
)

it("nonsense settings throw where they are written", () => {
  expect(() => Signal.make("", Schema.Int)).toThrow(RangeError)
  expect(() => Signal.make("vote", undefined as never)).toThrow(RangeError)
  expect(() => Signal.layer({ capacity: 0 })).toThrow(RangeError)
})
