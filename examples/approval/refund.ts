/** A refund. A large one waits up to three days for a person to approve it. */
import { Context, Effect, Layer, Schema } from "effect"
import { Signal, Step, Workflow } from "effect-switchyard"

export const Refund = Schema.Struct({ order: Schema.String, cents: Schema.Int.check(Schema.isGreaterThan(0)) })

export const decision = Signal.make("decision", Schema.Struct({ by: Schema.String, approved: Schema.Boolean }))

export class Denied extends Schema.TaggedError<Denied>()("Denied", { by: Schema.String }) {}

export class Bank extends Context.Service<
  Bank,
  {
    readonly hold: (cents: number, idempotencyKey: string) => Effect.Effect<string>
    readonly release: (hold: string) => Effect.Effect<void>
    readonly pay: (hold: string) => Effect.Effect<Date>
  }
>()("approval/Bank") {}

export class Reviewers extends Context.Service<Reviewers, { readonly ask: (order: string) => Effect.Effect<void> }>()(
  "approval/Reviewers"
) {}

const holdFunds = Effect.fnUntraced(function* ({ cents }: typeof Refund.Type) {
  // After a crash this step may run again. The key lets the bank see that it is the same hold.
  const { idempotencyKey } = yield* Step.current
  return { hold: yield* Bank.use((bank) => bank.hold(cents, idempotencyKey)) }
})

export const refund = Workflow.make("Refund", { input: Refund, error: Denied, key: ({ order }) => order, version: 1 })
  .step("hold funds", holdFunds, { undo: (p) => Bank.use((bank) => bank.release(p.hold)) })
  .when(
    "large",
    (p) => p.cents > 10_000,
    (b) =>
      b
        .step("ask", (p) => Reviewers.use((reviewers) => reviewers.ask(p.order)))
        .waitFor("approval", decision, { deadline: "3 days" })
        .step("check", (p) => (p.decision.approved ? Effect.void : new Denied({ by: p.decision.by })))
  )
  .step("pay", (p) => Bank.use((bank) => Effect.map(bank.pay(p.hold), (paidAt) => ({ paidAt }))), {
    output: { paidAt: Schema.Date }
  })
  .returning((p) => ({ paidAt: p.paidAt, approvedBy: p.decision?.by }))

const say = (text: string): Effect.Effect<void> => Effect.sync(() => console.log(`  [worker ${process.pid}] ${text}`))

/** Stand-ins that print what real services would do. */
export const layer: Layer.Layer<Bank | Reviewers> = Layer.mergeAll(
  Layer.succeed(Bank, {
    hold: (cents, key) => Effect.as(say(`holds ${cents} cents`), `hold-${key.slice(0, 6)}`),
    release: (hold) => say(`releases ${hold}`),
    pay: (hold) => Effect.map(say(`pays out ${hold}`), () => new Date())
  }),
  Layer.succeed(Reviewers, { ask: (order) => say(`asks for approval of ${order}`) })
)

export default refund
