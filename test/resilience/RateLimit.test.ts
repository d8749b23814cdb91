import { expect, it } from "@effect/vitest"
import { Duration, Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"
import { RateLimit, Resilience } from "effect-switchyard"
import { ending, scripted, seeded, start } from "./calls.ts"

const withState = Effect.provide(Resilience.layer)

it.effect("admits a burst, refuses the rest, and refills evenly", () =>
  Effect.gen(function* () {
    const call = Resilience.apply(Effect.void, { rateLimit: RateLimit.make("sms", { limit: 3, per: "2 seconds" }) })
    const four = Effect.replicateEffect(ending(call), 4)
    expect(yield* four).toEqual(["ok", "ok", "ok", "RateLimited"])
    yield* TestClock.adjust(600)
    const error = yield* Effect.flip(call)
    expect(error).toBeInstanceOf(RateLimit.RateLimited)
    expect([error.key, Duration.toMillis(error.retryAfter)]).toEqual(["sms", 67])
    yield* TestClock.adjust(error.retryAfter)
    expect(yield* four).toEqual(["ok", "RateLimited", "RateLimited", "RateLimited"])
    yield* TestClock.adjust("1 hour")
    expect(yield* four).toEqual(["ok", "ok", "ok", "RateLimited"])
  }).pipe(withState)
)

it.effect("lets a bounded number wait their turn, and refusals cost later callers nothing", () =>
  Effect.gen(function* () {
    const { began, call } = scripted(Effect.void)
    const rateLimit = RateLimit.make("sms", { limit: 2, per: "1 second", queue: 2 })
    const enter = start(ending(Resilience.apply(call, { rateLimit })))
    const fibers = yield* Effect.replicateEffect(enter, 50)
    yield* TestClock.adjust(700)
    yield* enter
    yield* TestClock.adjust("1 minute")
    expect(began).toEqual([0, 0, 500, 1000, 1500])
    expect(yield* Fiber.joinAll(fibers)).toEqual([...Array(4).fill("ok"), ...Array(46).fill("RateLimited")])
  }).pipe(withState)
)

it.effect("gives each key a bucket of its own", () =>
  Effect.gen(function* () {
    const sms = RateLimit.make("sms", { limit: 1, per: "1 hour" })
    const send = (key: string) => ending(Resilience.apply(Effect.void, { rateLimit: sms.for(key) }))
    expect(yield* Effect.forEach(["a", "b", "a"], send)).toEqual(["ok", "ok", "RateLimited"])
  }).pipe(withState)
)

it.effect.each([1, 2, 3, 4, 5])("no span holds more calls than the burst and the rate allow (seed %i)", (seed) =>
  Effect.gen(function* () {
    const random = seeded(seed * 977)
    const [burst, queue] = [1 + random(4), random(5)]
    const rateLimit = RateLimit.make("sms", { limit: 10, per: "1 second", burst, queue })
    const { began, call } = scripted(Effect.void)
    const waits: Array<number> = []
    for (let n = 0; n < 150; n++) {
      const timed = Effect.timed(Resilience.apply(call, { rateLimit }))
      yield* start(Effect.map(timed, ([took]) => waits.push(Duration.toMillis(took))))
      yield* TestClock.adjust(random(20) === 0 ? 900 : random(60))
    }
    expect(began.length).toBeGreaterThan(30)
    expect(Math.max(...waits)).toBeLessThanOrEqual(queue * 100)
    const excess = began.flatMap((from, i) => began.slice(i).map((to, n) => n + 1 - Math.ceil((to - from) / 100)))
    expect(Math.max(...excess)).toBeLessThanOrEqual(burst)
  }).pipe(withState)
)

it.each([
  { limit: -1, per: 1000 },
  { limit: 1 },
  { limit: 1, per: 0 },
  { limit: 1, per: Infinity },
  { limit: 1e12, per: 1 },
  { limit: 1, per: 1000, burst: 0 },
  { limit: 1, per: 1000, queue: -1 },
  { limit: 1, window: 1000 }
])("refuses %j when it is defined", (settings) => {
  expect(() => RateLimit.make("sms", settings as never)).toThrow(RangeError)
})
