import { type Cause, Data, Effect, type Layer, type Stream } from "effect"
import { expectTypeOf } from "vitest"
import { Breaker, Bulkhead, RateLimit, Resilience } from "effect-switchyard"

class Outage extends Data.TaggedError("Outage") {}
declare const call: Effect.Effect<number, Outage>

const breaker = Breaker.make("api")
const bulkhead = Bulkhead.make("api", { concurrency: 1 })
const rateLimit = RateLimit.make("api", { limit: 1, per: "1 second" })
type Guarded<E> = Effect.Effect<number, Outage | E, Resilience.State>

expectTypeOf(Resilience.apply(call, { breaker })).toEqualTypeOf<Guarded<Breaker.BreakerOpen>>()
expectTypeOf(Resilience.apply(call, { bulkhead: bulkhead.for("a") })).toEqualTypeOf<Guarded<Bulkhead.BulkheadFull>>()
expectTypeOf(call.pipe(Resilience.apply({ rateLimit: () => rateLimit }))).toEqualTypeOf<
  Guarded<RateLimit.RateLimited>
>()

type Every = Outage | Breaker.BreakerOpen | Bulkhead.BulkheadFull | RateLimit.RateLimited | Cause.TimeoutError
const all = Resilience.apply(call, {
  fallback: (error) => (expectTypeOf(error).toEqualTypeOf<Every>(), 0),
  retry: { attempts: 2, retryAfter: (error) => ("retryAfter" in error ? error.retryAfter : undefined) },
  breaker,
  bulkhead,
  rateLimit,
  timeout: "1 second"
})
expectTypeOf(all).toEqualTypeOf<Effect.Effect<number, never, Resilience.State>>()
expectTypeOf(Effect.provide(all, Resilience.layer)).toEqualTypeOf<Effect.Effect<number>>()
expectTypeOf(Resilience.layer).toEqualTypeOf<Layer.Layer<Resilience.State>>()
expectTypeOf(breaker.status).toEqualTypeOf<Effect.Effect<Breaker.Status, never, Resilience.State>>()
expectTypeOf(breaker.transitions).toEqualTypeOf<Stream.Stream<Breaker.Transition, never, Resilience.State>>()

// @ts-expect-error the layer is missing
Effect.runPromise(all)
// @ts-expect-error a bulkhead is no breaker
Resilience.apply(call, { breaker: bulkhead })
// @ts-expect-error one way to trip at a time
Breaker.make("api", { failures: 3, rate: 0.5 })
// @ts-expect-error a window needs a rate
Breaker.make("api", { window: 10 })
