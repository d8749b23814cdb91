import { type Cause, Context, Data, Effect, Result, Schedule } from "effect"
import { expectTypeOf } from "vitest"
import { Resilience } from "effect-switchyard"

class Outage extends Data.TaggedError("Outage")<{ seconds: number }> {}
class NotFound extends Data.TaggedError("NotFound") {}
class Stale extends Data.TaggedError("Stale") {}
class Api extends Context.Service<Api, {}>()("Api") {}
class Cache extends Context.Service<Cache, {}>()("Cache") {}

declare const call: Effect.Effect<number, Outage | NotFound, Api>
declare const cached: Effect.Effect<string, Stale, Cache>
declare const maybe: boolean
type Own = Outage | NotFound
type Timeout = Cause.TimeoutError

// Each option adds its own errors, and no others.
expectTypeOf(Resilience.apply(call, {})).toEqualTypeOf<Effect.Effect<number, Own, Api>>()
expectTypeOf(Resilience.apply(call, { retry: Schedule.recurs(2), hedge: { after: 5 } })).toEqualTypeOf<typeof call>()
expectTypeOf(Resilience.apply(call, { timeout: false })).toEqualTypeOf<typeof call>()
expectTypeOf(Resilience.apply(call, { timeout: "1 second" })).toEqualTypeOf<Effect.Effect<number, Own | Timeout, Api>>()
expectTypeOf(Resilience.apply(call, { timeout: maybe && 5 })).toEqualTypeOf<Effect.Effect<number, Own | Timeout, Api>>()

// Filters see the call's errors and those of the options beside them, in either form.
Resilience.apply(call, {
  retry: { attempts: 2, while: (error) => expectTypeOf(error).toEqualTypeOf<Own | Timeout>() },
  timeout: "1 second"
})
const piped = call.pipe(
  Resilience.apply({
    retry: {
      attempts: 2,
      while: (error) => expectTypeOf(error).toEqualTypeOf<Own | Timeout>(),
      retryAfter: (error) => (error._tag === "Outage" ? error.seconds * 1000 : undefined)
    },
    timeout: "1 second"
  })
)
expectTypeOf(piped).toEqualTypeOf<Effect.Effect<number, Own | Timeout, Api>>()

// Options kept for many Effects leave each its own types.
const careful = Resilience.apply({ retry: { attempts: 3 }, timeout: "1 second" })
expectTypeOf(careful(call)).toEqualTypeOf<Effect.Effect<number, Own | Timeout, Api>>()
expectTypeOf(cached.pipe(careful)).toEqualTypeOf<Effect.Effect<string, Stale | Timeout, Cache>>()
const forApi = Resilience.apply({
  retry: { attempts: 3, while: (error: Own | Timeout) => error._tag !== "NotFound" },
  timeout: "1 second"
})
expectTypeOf(forApi(call)).toEqualTypeOf<Effect.Effect<number, Own | Timeout, Api>>()
// @ts-expect-error the filter does not take Stale
forApi(cached)

// A fallback removes the errors that it is sure to take, and brings its own.
expectTypeOf(Resilience.apply(call, { timeout: 5, fallback: () => cached })).toEqualTypeOf<
  Effect.Effect<number | string, Stale, Api | Cache>
>()
expectTypeOf(Resilience.apply(call, { fallback: () => Result.fail(new Stale()) })).toEqualTypeOf<
  Effect.Effect<number, Stale, Api>
>()
expectTypeOf(
  Resilience.apply(call, { timeout: 5, fallback: { when: (error) => error._tag !== "NotFound", orElse: () => 0 } })
).toEqualTypeOf<Effect.Effect<number, NotFound, Api>>()
expectTypeOf(Resilience.apply(call, { fallback: { when: () => maybe, orElse: () => cached } })).toEqualTypeOf<
  Effect.Effect<number | string, Own | Stale, Api | Cache>
>()

// A schedule brings its errors and services.
const noisy = Schedule.recurs(2).pipe(Schedule.tap(() => cached))
expectTypeOf(Resilience.apply(call, { retry: noisy })).toEqualTypeOf<Effect.Effect<number, Own | Stale, Api | Cache>>()
expectTypeOf(Resilience.apply(call, { retry: { schedule: noisy } })).toEqualTypeOf<
  Effect.Effect<number, Own | Stale, Api | Cache>
>()

// @ts-expect-error a misspelt option
Resilience.apply(call, { timeout: 5, retries: 3 })
// @ts-expect-error no duration
Resilience.apply(call, { timeout: "soon" })
// @ts-expect-error the filter forgets the timeout
Resilience.apply(call, { timeout: 5, retry: { attempts: 2, while: (error: Own) => error._tag === "Outage" } })
// @ts-expect-error the filter forgets NotFound
call.pipe(Resilience.apply({ retry: { attempts: 2, while: (error: Outage) => error.seconds < 5 } }))
