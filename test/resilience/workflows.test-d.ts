import { type Cause, Context, Data, Effect, Schedule } from "effect"
import { expectTypeOf } from "vitest"
import { Breaker, type Resilience, Workflow } from "effect-switchyard"

class Outage extends Data.TaggedError("Outage") {}
class NotFound extends Data.TaggedError("NotFound") {}
class Stale extends Data.TaggedError("Stale") {}
class Cache extends Context.Service<Cache, {}>()("Cache") {}

declare const quote: () => Effect.Effect<{ price: number }, Outage | NotFound>
declare const cached: Effect.Effect<{ price: number }, Stale, Cache>
declare const maybe: boolean
type Own = Outage | NotFound
type Timeout = Cause.TimeoutError
type Priced<E, R = never> = Effect.Effect<{ tenant: string; price: number }, E, R>
type Unsure<E, R = never> = Effect.Effect<{ tenant: string; price?: number }, E, R>

const flow = Workflow.make<{ tenant: string }>("Flow")
const acme = { tenant: "acme" }
const api = Breaker.make("api")

// On a step.
const guarded = flow.step("quote", quote, {
  retry: { attempts: 2, while: (error) => expectTypeOf(error).toEqualTypeOf<Own | Timeout | Breaker.BreakerOpen>() },
  breaker: (p) => api.for(p.tenant),
  timeout: "1 second"
})
expectTypeOf(guarded.run(acme)).toEqualTypeOf<Priced<Own | Timeout | Breaker.BreakerOpen, Resilience.State>>()
expectTypeOf(flow.step("quote", quote, { fallback: () => cached }).run(acme)).toEqualTypeOf<Priced<Stale, Cache>>()
expectTypeOf(flow.step("quote", quote, { fallback: () => {} }).run(acme)).toEqualTypeOf<Unsure<never>>()
const partly = flow.step("quote", quote, {
  fallback: { when: (error) => error._tag === "Outage", orElse: (_, p) => ({ price: p.tenant.length }) }
})
expectTypeOf(partly.run(acme)).toEqualTypeOf<Priced<NotFound>>()
const noisy = Schedule.recurs(2).pipe(Schedule.tap(() => cached))
expectTypeOf(flow.step("quote", quote, { retry: noisy }).run(acme)).toEqualTypeOf<Priced<Own | Stale, Cache>>()

// On a group.
const grouped = flow.group("g", (steps) => steps.step("quote", quote), {
  retry: { attempts: 2, while: (error) => expectTypeOf(error).toEqualTypeOf<Own | Timeout | Breaker.BreakerOpen>() },
  breaker: (p) => api.for(p.tenant),
  timeout: "1 second"
})
expectTypeOf(grouped.run(acme)).toEqualTypeOf<Priced<Own | Timeout | Breaker.BreakerOpen, Resilience.State>>()
const spared = flow.group("g", (steps) => steps.step("quote", quote), {
  timeout: 5,
  fallback: { when: (error) => error._tag === "Outage", orElse: () => ({ price: 1 }) }
})
expectTypeOf(spared.run(acme)).toEqualTypeOf<Priced<NotFound | Timeout>>()

// As defaults.
const timed = flow.defaults({ timeout: "1 second", retry: { attempts: 2 } })
expectTypeOf(timed.step("quote", quote).run(acme)).toEqualTypeOf<Priced<Own | Timeout>>()
expectTypeOf(timed.step("quote", quote, { timeout: false }).run(acme)).toEqualTypeOf<Priced<Own>>()
expectTypeOf(timed.group("g", (steps) => steps.step("quote", quote)).run(acme)).toEqualTypeOf<Priced<Own | Timeout>>()
timed.step("quote", quote, { retry: { attempts: 2, while: (e) => expectTypeOf(e).toEqualTypeOf<Own | Timeout>() } })
const broken = flow.defaults({ breaker: (p) => api.for(p.tenant) }).step("quote", quote)
expectTypeOf(broken.run(acme)).toEqualTypeOf<Priced<Own | Breaker.BreakerOpen, Resilience.State>>()

// Going on makes the fields optional and removes the errors.
expectTypeOf(flow.step("quote", quote, { continueOnFailure: true, timeout: 5 }).run(acme)).toEqualTypeOf<
  Unsure<never>
>()
expectTypeOf(flow.step("quote", quote, { continueOnFailure: maybe }).run(acme)).toEqualTypeOf<Unsure<Own>>()
const optional = flow.group("g", (steps) => steps.step("quote", quote), { continueOnFailure: true })
expectTypeOf(optional.run(acme)).toEqualTypeOf<Unsure<never>>()
const lenient = flow.defaults({ continueOnFailure: true })
expectTypeOf(lenient.step("quote", quote).run(acme)).toEqualTypeOf<Unsure<never>>()
expectTypeOf(lenient.step("quote", quote, { continueOnFailure: false }).run(acme)).toEqualTypeOf<Priced<Own>>()

// @ts-expect-error the price may be missing
optional.step("double", (p) => ({ twice: p.price * 2 }))
// @ts-expect-error the payload has no region
flow.step("quote", quote, { breaker: (p) => api.for(p.region) })
// @ts-expect-error a misspelt option
flow.step("quote", quote, { timeout: 5, retries: 2 })
// @ts-expect-error a default cannot be an undo
flow.defaults({ timeout: 5, undo: () => {} })
