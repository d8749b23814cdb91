import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { quote } from "../../examples/lending/quote.ts"
import { eligibility, pricing, tablesLayer } from "../../examples/lending/tables.ts"

const applicant = { id: "A-1", age: 34, score: 690, employment: "employed", amount: 12_000, term: 48 } as const

it.effect("prices an applicant from the workbook, and refuses one with every reason", () =>
  Effect.gen(function* () {
    expect((yield* quote.run(applicant)).item).toMatchObject({ apr: 0.135, fee: 150 })
    expect((yield* quote.run({ ...applicant, age: 75, score: 600, amount: 15_001 })).reasons).toEqual([
      {
        gate: "Eligibility",
        reason: "With your credit score we lend up to $15,000; From 75 we lend for up to two years"
      }
    ])
    for (const table of [eligibility, pricing]) {
      expect((yield* table.rules).check()).toEqual({ gaps: [], overlaps: [], masked: [], complete: true })
    }
  }).pipe(Effect.provide(tablesLayer))
)
