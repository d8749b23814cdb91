import { expect, it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"
import { Bulkhead, Resilience } from "effect-switchyard"
import { ending, outage, scripted, seeded, start } from "./calls.ts"

const withState = Effect.provide(Resilience.layer)

it.effect("runs some calls, queues some in order, and refuses the rest", () =>
  Effect.gen(function* () {
    const bulkhead = Bulkhead.make("db", { concurrency: 2, queue: 3 })
    const began: Array<number> = []
    const fibers = yield* Effect.forEach([0, 1, 2, 3, 4, 5], (n) => {
      const call = Effect.suspend(() => (began.push(n), Effect.sleep(100)))
      return start(ending(Resilience.apply(call, { bulkhead })))
    })
    expect(began).toEqual([0, 1])
    yield* TestClock.adjust(300)
    expect(began).toEqual([0, 1, 2, 3, 4])
    expect(yield* Fiber.joinAll(fibers)).toEqual(["ok", "ok", "ok", "ok", "ok", "BulkheadFull"])
  }).pipe(withState)
)

it.effect("a cancelled waiter gives up its place and starves nobody", () =>
  Effect.gen(function* () {
    const { began, call } = scripted(Effect.sleep(100))
    const enter = start(Resilience.apply(call, { bulkhead: Bulkhead.make("db", { concurrency: 1, queue: 2 }) }))
    const [, cancelled, next] = [yield* enter, yield* enter, yield* enter]
    yield* Fiber.interrupt(cancelled)
    const last = yield* enter
    yield* TestClock.adjust(300)
    yield* Fiber.joinAll([next, last])
    expect(began).toEqual([0, 100, 200])
  }).pipe(withState)
)

it.effect("gives each key slots of its own", () =>
  Effect.gen(function* () {
    const db = Bulkhead.make("db", { concurrency: 1 })
    yield* start(Resilience.apply(Effect.never, { bulkhead: db.for("acme") }))
    yield* Resilience.apply(Effect.void, { bulkhead: db.for("zenith") })
    const error = yield* Effect.flip(Resilience.apply(Effect.void, { bulkhead: db.for("acme") }))
    expect(error).toBeInstanceOf(Bulkhead.BulkheadFull)
    expect(error.key).toBe("db/acme")
  }).pipe(withState)
)

it.effect.each([1, 2, 3, 4, 5])("neither exceeds nor loses a slot, however calls end (seed %i)", (seed) =>
  Effect.gen(function* () {
    const random = seeded(seed)
    const guarded = Resilience.apply({ bulkhead: Bulkhead.make("db", { concurrency: 3, queue: 4 }), timeout: 25 })
    const fibers: Array<Fiber.Fiber<unknown, unknown>> = []
    let [running, most] = [0, 0]
    const counted = (call: Effect.Effect<unknown, unknown>) =>
      Effect.acquireUseRelease(
        Effect.sync(() => (most = Math.max(most, ++running))),
        () => call,
        () => Effect.sync(() => running--)
      )
    for (let n = 0; n < 200; n++) {
      const end = [Effect.void, outage, Effect.die("bug"), Effect.never][random(4)]!
      fibers.push(yield* start(guarded(counted(Effect.delay(end, random(20))))))
      if (random(3) === 0) yield* Fiber.interrupt(fibers.at(-1 - random(Math.min(8, fibers.length)))!)
      if (random(3) === 0) yield* TestClock.adjust(random(15))
    }
    yield* TestClock.adjust(1000)
    expect([running, most]).toEqual([0, 3])

    const again = yield* Effect.replicateEffect(start(ending(guarded(Effect.sleep(1)))), 8)
    yield* TestClock.adjust(10)
    expect(yield* Fiber.joinAll(again)).toEqual([...Array(7).fill("ok"), "BulkheadFull"])
  }).pipe(withState)
)

it.each([undefined, {}, { concurrency: 0 }, { concurrency: 1, queue: -1 }, { concurrency: 1, queue: Infinity }])(
  "refuses %j when it is defined",
  (settings) => expect(() => Bulkhead.make("db", settings as never)).toThrow(RangeError)
)
