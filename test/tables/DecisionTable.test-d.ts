import { Context, Effect, type FileSystem, type Layer, type Result, Schema } from "effect"
import { Gate, Policy, Workflow } from "effect-switchyard"
import type { Records } from "effect-switchyard/records"
import { DecisionTable, TableFile } from "effect-switchyard/tables"
import { expectTypeOf } from "vitest"

const input = Schema.Struct({ score: Schema.Int, term: Schema.Literals([12, 24]) })
const output = Schema.Struct({ apr: Schema.Finite })
type Input = typeof input.Type
type Offer = typeof output.Type
const pricing = DecisionTable.make("Pricing", { input, output, hit: "unique" })
const fees = DecisionTable.make("Fees", { input, output: Schema.Int, hit: "collect", into: "fees" })
const offers = DecisionTable.make("Offers", { input, output, hit: "collect" })
const verdicts = Schema.Struct({ verdict: Schema.Literals(["Reject", "Continue"]) })
const eligibility = DecisionTable.make("Eligibility", { input, output: verdicts, hit: "first" })
// @ts-expect-error there is no such hit policy
DecisionTable.make("T", { input, output, hit: "best" })

// The hit policy shapes the answer.
const rules = Effect.runSync(DecisionTable.parse(pricing, []))
const request: Input = { score: 1, term: 12 }
expectTypeOf(rules.decide(request)).toEqualTypeOf<Result.Result<Offer, DecisionTable.Undecided>>()
expectTypeOf(rules.check().gaps[0]!.example).toEqualTypeOf<Input>()
expectTypeOf(DecisionTable.diff(rules, rules)[0]!.before).toEqualTypeOf<Offer | undefined>()
expectTypeOf(DecisionTable.parse(offers, [])).toEqualTypeOf<
  Effect.Effect<DecisionTable.Rules<Input, ReadonlyArray<Offer>>, DecisionTable.InvalidTable>
>()
// @ts-expect-error 13 is no term
rules.decide({ score: 1, term: 13 })

// A step adds the answer, and needs its own table's Layer.
const start = Workflow.make<Input>("W")
const priced = start
  .step("price", pricing)
  .step(fees)
  .returning((p) => [p.apr, p.fees] as const)
type Both = DecisionTable.Rows<"Pricing"> | DecisionTable.Rows<"Fees">
expectTypeOf(priced.run(request)).toEqualTypeOf<
  Effect.Effect<readonly [number, ReadonlyArray<number>], DecisionTable.Undecided, Both>
>()
expectTypeOf(DecisionTable.layer(pricing, rules)).toEqualTypeOf<Layer.Layer<DecisionTable.Rows<"Pricing">>>()
expectTypeOf(TableFile.layer(fees, "fees.csv")).toEqualTypeOf<
  Layer.Layer<DecisionTable.Rows<"Fees">, DecisionTable.InvalidTable | Records.UnreadableFile, FileSystem.FileSystem>
>()
// @ts-expect-error the rows of Fees are not provided
Effect.runSync(Effect.provide(priced.run(request), DecisionTable.layer(pricing, rules)))
// @ts-expect-error these are the rules of another table
DecisionTable.layer(offers, rules)
// @ts-expect-error the payload has no term
Workflow.make<{ score: number }>("W").step("price", pricing)
// @ts-expect-error an array needs a field to go into
start.step("offers", offers)

// @ts-expect-error so does a date
start.step("due", DecisionTable.make("Due", { input, output: Schema.Date, hit: "first" }))

// A gate needs to be told the verdict, unless the output has one.
expectTypeOf(DecisionTable.gate(eligibility)).toEqualTypeOf<
  Gate.Gate<Input, DecisionTable.Undecided, DecisionTable.Rows<"Eligibility">>
>()
DecisionTable.gate(offers, { verdict: ({ apr }) => (apr > 1 ? "Reject" : "Continue") })
// @ts-expect-error an offer has no verdict
DecisionTable.gate(pricing)

// A comparison needs the services of gates and tables, and not those of other processors.
class Bureau extends Context.Service<Bureau, boolean>()("Bureau") {}
class Mail extends Context.Service<Mail, {}>()("Mail") {}
const policy = Policy.make<Input>("P")
  .input(Gate.rejectIf("listed", () => Bureau.useSync((listed) => listed)))
  .process("price", pricing)
  .output("send", () => Mail.useSync(() => {}))
const layer = DecisionTable.layer(pricing, rules)
expectTypeOf(Policy.compare(rules, rules, [request])).toEqualTypeOf<Effect.Effect<Policy.Comparison<Input>>>()
expectTypeOf(Policy.compare(policy, policy, [request], { after: layer })).toEqualTypeOf<
  Effect.Effect<Policy.Comparison<Input>, never, Bureau | DecisionTable.Rows<"Pricing">>
>()
expectTypeOf(Policy.compare(policy, policy, [request], { before: layer, after: layer })).toEqualTypeOf<
  Effect.Effect<Policy.Comparison<Input>, never, Bureau>
>()
Policy.compare(rules, rules, [{ score: 1, term: 12 }])
Policy.compare(policy, policy, [{ score: 1, term: 12 }])
// @ts-expect-error the items have no term
Policy.compare(rules, rules, [{ score: 1 }])
// @ts-expect-error the sides are of two kinds
Policy.compare(policy, rules, [request])
