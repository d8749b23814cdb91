import { expect, it } from "@effect/vitest"
import { BigDecimal, Effect, Layer, Schema } from "effect"
import { Policy, Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DecisionTable } from "effect-switchyard/tables"
import { life, reaches, scratch } from "../durable/support.ts"
import { Applicant, parse } from "./support.ts"

const newFile = scratch()
const pricing = DecisionTable.make("Pricing", {
  input: Applicant,
  output: Schema.Struct({ apr: Schema.BigDecimal }),
  hit: "unique"
})
const eligibility = DecisionTable.make("Eligibility", {
  input: Applicant,
  output: Schema.Literals(["Continue", "Reject"]),
  hit: "first"
})
const limits = parse(eligibility, "score | verdict \n < 580 | Reject \n otherwise | Continue")
const [march, april] = ["7.9%", "6.5%"].map((apr) => parse(pricing, `score | apr \n 600-699 | 12% \n 700+ | ${apr}`))
const rows = (prices) =>
  Effect.provide(Layer.merge(DecisionTable.layer(pricing, prices), DecisionTable.layer(eligibility, limits)))
const eligible = Policy.make("Eligible", { input: Applicant }).input(DecisionTable.gate(eligibility))
const decisionsOf = (run) =>
  Effect.map(Durable.history(run), ({ entries }) =>
    entries.flatMap(({ decision, path }) => (decision ? [[path, decision.digest, decision.rows]] : []))
  )

it.live("keeps each decision with its digest and rows, and takes new rows with no new version", () =>
  Effect.gen(function* () {
    const signed = Signal.make("signed", Schema.Boolean)
    const loan = Workflow.make("Loan", { input: Applicant, success: Schema.BigDecimal })
      .guard("eligible", eligible)
      .step("price", pricing)
      .waitFor("sign", signed, { deadline: "1 day" })
      .returning((p) => p.apr)
    const worker = life(newFile(), loan)
    const start = Effect.tap(Durable.start(loan, { score: 700, term: 12 }), (run) => reaches(run, "waiting"))
    const first = yield* start.pipe(worker, rows(march))
    yield* Effect.gen(function* () {
      for (const [run, prices, apr] of [
        [first, march, "0.079"],
        [yield* start, april, "0.065"]
      ] as const) {
        yield* Signal.send(signed, run, true)
        expect(BigDecimal.format(yield* Durable.result(loan, run))).toBe(apr)
        expect(yield* decisionsOf(run)).toEqual([
          ["eligible/Eligibility", limits.digest, [3]],
          ["price", prices.digest, [3]]
        ])
      }
      expect(String(yield* Durable.history(first))).toContain(`Pricing ${march.digest.slice(0, 8)} row 3`)
    }).pipe(worker, rows(april))
  })
)

it.live("records a rejection and a miss, and gives a fallback no decision", () =>
  Effect.gen(function* () {
    const quote = eligible.process("price", pricing)
    const lenient = Workflow.make("Lenient", { input: Applicant })
      .step("price", pricing, { fallback: { orElse: () => ({ apr: BigDecimal.fromBigInt(1n) }) } })
      .returning(() => "done")
    yield* Effect.gen(function* () {
      const refused = yield* Durable.start(quote, { score: 500, term: 12 })
      expect((yield* Durable.result(quote, refused)).reasons).toEqual([
        { gate: "Eligibility", reason: "row 2 of Eligibility" }
      ])
      expect(yield* decisionsOf(refused)).toEqual([["Eligibility", limits.digest, [2]]])

      const missed = yield* Durable.start(quote, { score: 590, term: 12 })
      expect(yield* Effect.flip(Durable.result(quote, missed))).toMatchObject({
        _tag: "NoMatch",
        message: 'No row of "Pricing" covers score 590'
      })
      const caught = yield* Durable.start(lenient, { score: 590, term: 12 })
      yield* Durable.result(lenient, caught)
      for (const run of [missed, caught]) expect((yield* decisionsOf(run)).at(-1)).toEqual(["price", march.digest, []])
    }).pipe(life(newFile(), quote, lenient), rows(march))
  })
)

it.live("tries new rules on what a step was given in stored runs", () => {
  const output = Schema.Struct({ discount: Schema.optionalKey(Schema.BigDecimal) })
  const discounts = DecisionTable.make("Discounts", { input: Applicant, output, hit: "first" })
  const loan = Workflow.make<{ points: number; discount?: number }>("Loan")
    .step("score", (p) => ({ score: p.points * 10, term: 12 as const }))
    .step("price", pricing)
    .step("discount", discounts)
    .returning((p) => p.discount === undefined)
  return Effect.gen(function* () {
    for (const points of [65, 70, 80]) {
      expect(yield* Durable.result(loan, yield* Durable.start(loan, { points, discount: 1 }))).toBe(true)
    }
    const { byRow, total } = yield* Policy.compare(march, april, Durable.inputs(loan, "price", Applicant))
    expect([total, byRow]).toMatchObject([
      3,
      [{ before: { answer: "apr 7.9%" }, after: { answer: "apr 6.5%" }, count: 2 }]
    ])
  }).pipe(
    life(newFile(), loan),
    rows(march),
    Effect.provide(DecisionTable.layer(discounts, parse(discounts, "score | discount \n - |")))
  )
})
