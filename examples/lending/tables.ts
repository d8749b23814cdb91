/** The contracts of the two tables. Their rows are in the files beside this one, and belong to the analysts. */
import { NodeServices } from "@effect/platform-node"
import { Layer, Schema } from "effect"
import { DecisionTable, TableFile } from "effect-switchyard/tables"
import { join } from "node:path"

export const Applicant = Schema.Struct({
  id: Schema.String,
  age: Schema.Natural,
  score: Schema.Int.check(Schema.isBetween({ minimum: 300, maximum: 850 })),
  employment: Schema.Literals(["employed", "self-employed", "retired", "unemployed"]),
  /** In whole dollars. */
  amount: Schema.Int.check(Schema.isGreaterThan(0)),
  /** In months. */
  term: Schema.Literals([12, 24, 36, 48])
})
export type Applicant = typeof Applicant.Type

/** Every row that matches is a reason to refuse, and the applicant is told them all. */
export const eligibility = DecisionTable.make("Eligibility", {
  input: Applicant,
  output: Schema.Struct({ verdict: Schema.Literal("Reject"), reason: Schema.NonEmptyString }),
  hit: "collect"
})

export const Offer = Schema.Struct({
  /** The bounds refuse a 7.9 that has lost its percent sign. */
  apr: Schema.Finite.check(Schema.isBetween({ minimum: 0.01, maximum: 0.36 })),
  /** In whole dollars. */
  fee: Schema.Natural
})
export type Offer = typeof Offer.Type

export const pricing = DecisionTable.make("Pricing", { input: Applicant, output: Offer, hit: "unique" })

export const tablesLayer = Layer.mergeAll(
  TableFile.layer(eligibility, join(import.meta.dirname, "eligibility.csv")),
  TableFile.layer(pricing, join(import.meta.dirname, "pricing.xlsx"))
).pipe(Layer.provide(NodeServices.layer))
