/** What an application for a loan is made of, what can be said to it, and what it says back. */
import { Context, Effect, Layer, Schema } from "effect"
import { Signal } from "effect-switchyard"
import { Applicant, Offer } from "./tables.ts"

const { age, amount, employment, id, term } = Applicant.fields

/** Whatever is not done by `expiresAt` lapses. */
export const Application = Schema.Struct({ id, age, employment, amount, term, expiresAt: Schema.Date })
export type Application = typeof Application.Type

export const DocumentKind = Schema.Literals(["passport", "payslip", "bank statement"])
export type DocumentKind = typeof DocumentKind.Type

export const Outcome = Schema.Union([
  Schema.TaggedStruct("Funded", { amount, ...Offer.fields }),
  Schema.TaggedStruct("Declined", { by: Schema.String }),
  Schema.TaggedStruct("Lapsed", {})
])

export const Progress = Schema.Union([
  Schema.TaggedStruct("Documents", { amount, missing: Schema.Array(DocumentKind) }),
  Schema.TaggedStruct("Scoring", {}),
  Schema.TaggedStruct("Underwriting", { escalated: Schema.Boolean }),
  Schema.TaggedStruct("Signing", { amount, ...Offer.fields }),
  Schema.TaggedStruct("PayingOut", {})
])

export const document = Signal.make("document", Schema.Struct({ kind: DocumentKind }))
export const changeAmount = Signal.make("changeAmount", Schema.Struct({ amount }), {
  reply: Schema.Struct({ accepted: Schema.Boolean, amount })
})
export const decision = Signal.make("decision", Schema.Struct({ by: Schema.String, approved: Schema.Boolean }))
export const signed = Signal.make("signed", Schema.Struct({ signer: Schema.String }))

export class Outage extends Schema.TaggedError<Outage>()("Outage", { system: Schema.String }) {}

/** The systems around the process. */
export class Lender extends Context.Service<
  Lender,
  {
    readonly score: (application: string) => Effect.Effect<number, Outage>
    readonly tell: (who: "underwriter" | "head of credit" | "applicant", what: string) => Effect.Effect<void>
    readonly payOut: (amount: number, idempotencyKey: string) => Effect.Effect<void, Outage>
  }
>()("Lender") {
  /** Scores everyone 720, and only logs the rest. */
  static readonly layerDemo = Layer.succeed(Lender, {
    score: () => Effect.succeed(720),
    tell: (who, what) => Effect.log(`To the ${who}: ${what}`),
    payOut: (amount) => Effect.log(`Paid out $${amount}`)
  })
}
