import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { makeBuckets } from "./buckets.ts"
import { makeCircuits } from "./circuits.ts"
import { makeSlots } from "./slots.ts"
import { State } from "./state.ts"

/**
 * Holds the state of every breaker, bulkhead and rate limit, in memory, for as long as it is alive.
 * Provide Effect's `CircuitBreakerStore` or `RateLimiterStore` to this layer to keep that state there instead.
 */
export const layer: Layer.Layer<State> = Layer.effect(
  State,
  Effect.gen(function* () {
    return { definitions: new Map(), circuits: yield* makeCircuits, slots: makeSlots(), buckets: yield* makeBuckets }
  })
)
