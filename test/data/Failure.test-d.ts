import { type DateTime, Effect, Schema } from "effect"
import { expectTypeOf } from "vitest"
import { Failure } from "effect-switchyard"

class Declined extends Failure.Kind<Declined>()("Declined", { bank: Schema.String }) {}
class Plain extends Failure.Kind<Plain>()("Plain") {}

const program = Effect.gen(function* () {
  if (Math.random() > 0.5) return yield* new Declined({ reason: "x", bank: "b", cause: 1 })
  return yield* new Failure.NetworkFailure({ reason: "x" })
})
expectTypeOf(Effect.retry(program, { while: Failure.canRetry })).toEqualTypeOf<
  Effect.Effect<never, Declined | Failure.NetworkFailure>
>()
expectTypeOf(Plain.make({ reason: "x", cause: 1 })).toEqualTypeOf<Plain>()
expectTypeOf<Plain["occurredAt"]>().toEqualTypeOf<DateTime.Utc>()
expectTypeOf<Declined | Failure.Failure>().toExtend<Failure.Any>()
expectTypeOf<Declined>().not.toExtend<Failure.Failure>()
expectTypeOf<typeof Declined.Encoded>().not.toHaveProperty("cause")
expectTypeOf(
  new Failure.InvalidEntryFailure({ reason: "x", entries: [{ message: "m" }] }).entries[0]!.path
).toBeString()

// @ts-expect-error a reason is required
export const noReason = new Failure.NetworkFailure({})
// @ts-expect-error so is a field of the kind
export const noBank = new Declined({ reason: "x" })
// @ts-expect-error details are text
export const badDetails = new Plain({ reason: "x", details: { a: 1 } })
