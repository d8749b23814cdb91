import { Effect, Schema } from "effect"
import { Signal, Step, Workflow } from "effect-switchyard"
import { expectTypeOf } from "vitest"

const Loan = Schema.Struct({ id: Schema.String, paid: Schema.Int })
type Loan = typeof Loan.Type
const start = Workflow.make<{ id: string; paid: number; score: number }>("Loan")
const request = { id: "L", paid: 0, score: 700 }
type Result<W extends { run: (request: never) => unknown }> = Effect.Success<ReturnType<W["run"]>>
type Failure<W extends { run: (request: never) => unknown }> = Effect.Error<ReturnType<W["run"]>>

// Afterwards the payload is exactly the Schema's fields.
const funded = start.checkpoint("funded", Loan)
expectTypeOf(funded.run(request)).toEqualTypeOf<Effect.Effect<Loan>>()
// @ts-expect-error The checkpoint has dropped the field.
funded.step("use", (p) => ({ n: p.score }))

// The payload must fit.
// @ts-expect-error A field is missing.
Workflow.make<{ id: string }>("Loan").checkpoint("funded", Loan)
// @ts-expect-error A field has another type.
Workflow.make<{ id: number; paid: number }>("Loan").checkpoint("funded", Loan)
// @ts-expect-error A field may be absent.
Workflow.make<{ id: string; paid?: number }>("Loan").checkpoint("funded", Loan)
// @ts-expect-error The payload has the decoded type.
start.checkpoint("funded", Schema.Struct({ id: Schema.FiniteFromString }))
// @ts-expect-error A state has fields.
start.checkpoint("funded", Schema.String)
start.checkpoint("funded", Schema.Struct({ ...Loan.fields, note: Schema.optional(Schema.String) }))

// A Schema class gives its methods and getters, and asks only for its fields.
class Account extends Schema.Class<Account>("Account")(Loan.fields) {
  get left(): number {
    return 36 - this.paid
  }
  label(): string {
    return this.id
  }
}
const ofClass = start.checkpoint("funded", Account).returning((p) => [p.left, p.label()] as const)
expectTypeOf<Result<typeof ofClass>>().toEqualTypeOf<readonly [number, string]>()
start.loop("life", (b) => b.step("count", (p) => ({ paid: p.paid + 1 })), {
  until: (p) => p.left === 0,
  checkpoint: Account
})
// @ts-expect-error A field of the class is missing.
Workflow.make<{ id: string }>("Loan").checkpoint("funded", Account)

class Closed extends Schema.TaggedClass<Closed>()("Closed", {}) {
  get left(): number {
    return 0
  }
}
Workflow.make<{ _tag: "Closed" }>("Loan").checkpoint("either", Schema.Union([Closed, Loan]))
// @ts-expect-error It fits no member.
Workflow.make<{ _tag: "Open" }>("Loan").checkpoint("either", Schema.Union([Closed, Loan]))

// A loop's body gets the state, and must leave one. Only a `max` brings its error.
const life = start.loop(
  "life",
  (b) =>
    b.step("debit", (p) => {
      expectTypeOf(p).toEqualTypeOf<Loan>()
      return { paid: p.paid + 1, reference: "r" }
    }),
  { until: (p) => p.reference === "r", checkpoint: Loan }
)
expectTypeOf<keyof Result<typeof life>>().toEqualTypeOf<"id" | "paid" | "reference">()
expectTypeOf<Failure<typeof life>>().toBeNever()
const capped = start.loop("life", (b) => b, { until: () => true, checkpoint: Loan, max: 36 })
expectTypeOf<Failure<typeof capped>>().toEqualTypeOf<Workflow.LoopLimitReached>()
// @ts-expect-error Without a checkpoint it needs a max.
start.loop("life", (b) => b, { until: () => true })
// @ts-expect-error The payload before the loop does not fit.
Workflow.make<{ id: string }>("Loan").loop("life", (b) => b, { until: () => true, checkpoint: Loan })
// @ts-expect-error A round leaves a payload that does not fit.
start.loop("life", (b) => b.step("spoil", () => ({ paid: "all" })), { until: () => true, checkpoint: Loan })

// A field that a checkpoint inside a block drops is no longer sure to be there.
const grouped = start.group("g", (b) => b.checkpoint("funded", Loan)).returning((p) => p.score)
expectTypeOf<Result<typeof grouped>>().toBeUndefined()
const oneSide = start
  .when(
    "if",
    (p) => p.paid > 0,
    (b) => b.checkpoint("funded", Loan)
  )
  .returning((p) => p.score)
expectTypeOf<Result<typeof oneSide>>().toEqualTypeOf<number | undefined>()

// `finally` may run before or after the checkpoint.
funded.finally("audit", (p) => {
  expectTypeOf(p.id).toEqualTypeOf<string>()
  expectTypeOf(p.score).toEqualTypeOf<number | undefined>()
})

// The defaults outlast a checkpoint.
const timed = start
  .defaults({ timeout: "1 second" })
  .checkpoint("funded", Loan)
  .step("debit", () => Effect.void)
expectTypeOf<Failure<typeof timed>["_tag"]>().toEqualTypeOf<"TimeoutError">()

// The fields of what has `since` are optional, but not for its own undo.
const notice = () => ({ sent: 1 })
const later = [
  start.step("notice", notice, { since: 2, undo: (p) => void expectTypeOf(p.sent).toEqualTypeOf<number>() }),
  start.group("notice", (b) => b.step("send", notice), { since: 2 }),
  start.step("notice", Workflow.make<{}>("Notice").step("send", notice), { since: 2 }),
  start.step(Step.make("notice", notice, { since: 2 })),
  start.child(
    "notice",
    Workflow.make<{}>("Notice").returning(() => 1),
    () => ({}),
    { into: "sent", since: 2 }
  )
] as const
expectTypeOf<Result<(typeof later)[0]>["sent"]>().toEqualTypeOf<number | undefined>()
expectTypeOf<Result<(typeof later)[1]>["sent"]>().toEqualTypeOf<number | undefined>()
expectTypeOf<Result<(typeof later)[2]>["sent"]>().toEqualTypeOf<number | undefined>()
expectTypeOf<Result<(typeof later)[3]>["sent"]>().toEqualTypeOf<number | undefined>()
expectTypeOf<Result<(typeof later)[4]>["sent"]>().toEqualTypeOf<number | undefined>()
// @ts-expect-error A state cannot count on such a field.
later[0].checkpoint("noticed", Schema.Struct({ sent: Schema.Int }))

// `was` changes no type.
const renamed = start
  .step("debit", notice, { was: "collect" })
  .sleep("month", "30 days", { was: "pause" })
  .waitFor("due", Signal.make("go", Schema.String), { deadline: "1 day", was: "wait" })
expectTypeOf<Result<typeof renamed>["sent"]>().toEqualTypeOf<number>()
// @ts-expect-error A run cannot go without a wait.
start.sleep("month", "30 days", { since: 2 })
// @ts-expect-error A version is a number.
start.step("notice", notice, { since: "2" })
