import { expect, it } from "@effect/vitest"
import { Result, Schema } from "effect"
import { Choice } from "effect-switchyard"

const Amount = Choice.make({ Whole: Schema.Int, Part: Schema.Finite, Big: Schema.BigIntFromString })

it("picks the first alternative that accepts a value", () => {
  expect([1, 1.5, 1n].map((value) => Result.getOrThrow(Amount.from(value)))).toEqual([
    { _tag: "Whole", value: 1 },
    { _tag: "Part", value: 1.5 },
    { _tag: "Big", value: 1n }
  ])
  expect(Result.getOrThrow(Result.flip(Amount.from(NaN))).message).toContain("finite")
})

it("drops no field to make a value fit an earlier alternative", () => {
  const name = Schema.String
  const Party = Choice.make({ Person: Schema.Struct({ name }), Company: Schema.Struct({ name, vat: Schema.String }) })
  const value = { name: "Acme", vat: "GB1" }
  expect(Party.from(value)).toEqual(Result.succeed({ _tag: "Company", value }))
})

it("remembers through JSON which of two alike alternatives it is", () => {
  const json = Schema.fromJsonString(Amount)
  for (const choice of [Amount.cases.Part.make({ value: 1 }), Amount.cases.Big.make({ value: 1n })]) {
    expect(Schema.decodeSync(json)(Schema.encodeSync(json)(choice))).toEqual(choice)
  }
})

it("refuses too few alternatives, and numbers for names", () => {
  expect(() => Choice.make({ Only: Schema.String })).toThrow(RangeError)
  expect(() => Choice.make({ Text: Schema.String, 404: Schema.String })).toThrow('"404"')
})
