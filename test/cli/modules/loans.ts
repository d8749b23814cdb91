/** Definitions of a loan, as they are before and after some deploys. */
import { Context, Effect, Layer, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"

export class Rates extends Context.Service<Rates, { readonly fee: number }>()("Rates") {}
export const rates = Layer.succeed(Rates, { fee: 1000 })
export const repay = Signal.make("repay", Schema.Boolean)

type Fee = (loan: { readonly n: number }) => { fee: number } | Effect.Effect<{ fee: number }, never, Rates>

export const begun = (version: number, fee: Fee = () => ({ fee: 1000 })) =>
  Workflow.make("Loan", { input: Schema.Struct({ n: Schema.Int }), key: ({ n }) => n, version })
    .step("fee", (p) => fee(p) as { fee: number }, { pure: true })
    .step("charge", ({ n }) => (n < 0 ? Effect.fail("declined") : Effect.void), { undo: () => {} })

export const loan = (version: number, fee?: Fee) => begun(version, fee).waitFor("wait", repay, { deadline: "30 days" })
