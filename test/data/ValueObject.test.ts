import { expect, it } from "@effect/vitest"
import { Equal, HashSet, Result, Schema } from "effect"
import { ValueObject } from "effect-switchyard"

const errorOf = <A, E>(result: Result.Result<A, E>) => Result.getOrThrow(Result.flip(result))

const Sku = ValueObject.make("Sku", Schema.String, {
  normalize: (text) => text.trim().toUpperCase(),
  checks: [Schema.isMaxLength(4, { message: "too long" }), Schema.isPattern(/\d/, { message: "has no digit" })],
  *validate(text) {
    if (!text.startsWith("S")) yield "must start with S"
    if (text.includes(" ")) yield "has a space"
  }
})

it("validates the normalised value", () => {
  expect(Sku.from("   s12   ")).toEqual(Result.succeed("S12"))
})

it("collects every message, each on its own", () => {
  const error = errorOf(Sku.from("a bcdef"))
  expect(error).toMatchObject({ _tag: "InvalidValue", type: "Sku" })
  expect(error.messages).toEqual(["too long", "has no digit", "must start with S", "has a space"])
  expect(error.message).toBe("Invalid Sku: too long; has no digit; must start with S; has a space")
})

it("applies the same rules as a field of a Schema", () => {
  const Line = Schema.Struct({ sku: Sku })
  expect(Schema.encodeSync(Line)(Schema.decodeSync(Line)({ sku: " s1" }))).toEqual({ sku: "S1" })
  expect(() => Schema.decodeSync(Line)({ sku: "x 1" })).toThrow(/must start with S[^]*has a space[^]*"sku"/)
})

it("lets no value round normalize", () => {
  expect(["S1", "S1a"].map(Schema.is(Sku))).toEqual([true, false])
  expect(() => Sku.make("S1a")).toThrow()
  const Doubled = ValueObject.make("Doubled", Schema.Int, { normalize: (n) => n * 2 })
  expect(errorOf(Doubled.from(1)).message).toContain("normalize is stable")
})

it("is equal by value", () => {
  const Money = ValueObject.make("Money", Schema.Struct({ pence: Schema.Int, currency: Schema.String }), {
    normalize: (money) => ({ ...money, currency: money.currency.toUpperCase() })
  })
  const money = (pence: number, currency: string) => Result.getOrThrow(Money.from({ pence, currency }))
  expect(Equal.equals(money(1, "gbp"), money(1, "GBP"))).toBe(true)
  expect(HashSet.size(HashSet.make(money(1, "gbp"), money(1, "GBP"), money(2, "GBP")))).toBe(2)
  // The rules never see a value of the wrong shape.
  expect(errorOf(Money.from({ pence: 0.5 } as never)).messages).toEqual([
    "pence: Expected an integer",
    "currency: Missing key"
  ])
})

it("builds on a base that converts, and on another value object", () => {
  const Quantity = ValueObject.make("Quantity", Schema.FiniteFromString, { normalize: Math.round })
  expect([Schema.decodeSync(Quantity)("1.6"), Result.getOrThrow(Quantity.from(1.6))]).toEqual([2, 2])
  expect(Schema.encodeSync(Quantity)(Quantity.make(2))).toBe("2")
  const Short = ValueObject.make("Short", Sku, { validate: (sku) => (sku.length > 2 ? "not short" : []) })
  expect(Schema.decodeSync(Short)(" s1")).toBe("S1")
  expect(errorOf(Short.from(Sku.make("S12"))).messages).toEqual(["not short"])
})

it("needs a name", () => {
  expect(() => ValueObject.make(" ", Schema.String)).toThrow(RangeError)
})
