import { expect, it } from "@effect/vitest"
import { Context, Effect, Exit, Fiber, Latch, Layer, Scope } from "effect"
import { Background, Workflow } from "effect-switchyard"
import { TestClock } from "effect/testing"
import { captureLogs, makeLedger } from "./support.ts"

const start = Workflow.make("W")
const idle = Background.Background.use((background) => background.idle)

it.effect("keeps a detached failure from the caller, logs it once, undoes it, and runs later work", () =>
  Effect.gen(function* () {
    const { events, fail, note, undoable } = makeLedger()
    const { layer, logs } = captureLogs()
    const workflow = start
      .step(...undoable("main"))
      .detach("notify", (b) => b.step(...undoable("draft")).group("send", (b) => b.step("email", fail("email"))))
      .detach("index", (b) => b.step("s", note("index")))
    yield* Effect.andThen(workflow.run(), idle).pipe(Effect.provide([Background.layer({ concurrency: 1 }), layer]))
    expect(events).toEqual(["main", "draft", "email", "undo draft", "index"])
    expect(logs).toEqual([expect.stringMatching(/Error .*"notify\/send\/email" in "W" failed.*Boom/s)])
  })
)

it.effect("runs several side by side, after the run has ended and even failed", () =>
  Effect.gen(function* () {
    const { events, fail, note } = makeLedger()
    const slow = (name: string) => () => Effect.andThen(Effect.sleep("1 second"), note(name))
    yield* Effect.flip(
      start
        .detach("a", (b) => b.step("s", slow("a")))
        .detach("b", (b) => b.step("s", slow("b")))
        .step("bad", fail("bad"))
        .run()
    )
    yield* Effect.yieldNow
    yield* TestClock.adjust("1 second")
    expect(events).toEqual(["bad", "a", "b"])
  }).pipe(Effect.provide(Background.layer()))
)

it.effect("makes a run wait while the queue is full, and drops nothing", () =>
  Effect.gen(function* () {
    const latch = Latch.makeUnsafe()
    let [handed, done] = [0, 0]
    const workflow = start
      .detach("d", (b) => b.step("s", () => Effect.map(latch.await, () => void done++)))
      .step("s", () => void handed++)
    const fiber = yield* Effect.forkChild(Effect.replicateEffect(workflow.run(), 10))
    yield* TestClock.adjust("1 second")
    expect(handed).toBe(3)
    yield* latch.open
    yield* Effect.andThen(Fiber.join(fiber), idle)
    expect(done).toBe(10)
  }).pipe(Effect.provide(Background.layer({ concurrency: 1, queue: 2 })))
)

it.effect("does not deadlock when detached work detaches more", () =>
  Effect.gen(function* () {
    const { events, note } = makeLedger()
    yield* Effect.andThen(start.detach("a", (b) => b.detach("b", (b) => b.step("s", note("inner")))).run(), idle)
    expect(events).toEqual(["inner"])
  }).pipe(Effect.provide(Background.layer({ concurrency: 1, queue: 0 })))
)

it.effect("drains on shutdown up to the deadline, then undoes and logs the rest, before its services close", () =>
  Effect.gen(function* () {
    const { events, note, undoable } = makeLedger()
    const { layer, logs } = captureLogs()
    const services = Layer.effectDiscard(Effect.addFinalizer(note("services closed")))
    const scope = yield* Scope.make()
    const context = yield* Layer.buildWithScope(
      Background.layer({ drain: "5 seconds", concurrency: 1 }).pipe(Layer.provideMerge(services)),
      scope
    )
    const workflow = start
      .detach("quick", (b) => b.sleep("s", "4 seconds").step("done", note("quick")))
      .detach("stuck", (b) => b.step(...undoable("held")).step("hang", () => Effect.never))
      .detach("queued", (b) => b.step("s", note("never")))
    yield* workflow.run().pipe(Effect.provideContext(context), Effect.provide(layer))
    const closing = yield* Effect.forkChild(Scope.close(scope, Exit.void))
    yield* Effect.yieldNow
    yield* TestClock.adjust("5 seconds")
    yield* Fiber.join(closing)
    expect(events).toEqual(["quick", "held", "undo held", "services closed"])
    expect(logs.map((log) => /"(\w+)".* was cut off/.exec(log)?.[1]).sort()).toEqual(["queued", "stuck"])

    const late = start.detach("late", (b) => b.step("s", note("late")))
    yield* Effect.provideService(late.run(), Background.Background, Context.get(context, Background.Background))
    expect(events.at(-1)).toBe("late")
  })
)

it("refuses nonsense bounds", () => {
  for (const options of [{ concurrency: 0 }, { queue: -1 }, { drain: 0 }]) {
    expect(() => Background.layer(options)).toThrow(RangeError)
  }
})
