import { expect, it } from "@effect/vitest"
import { BigDecimal, DateTime, Option } from "effect"
import { Parse } from "effect-switchyard"
import { seeded } from "./random.ts"

const all = <A>(parse: (text: string) => Option.Option<A>, texts: Array<string>) =>
  texts.map((text) => Option.getOrNull(parse(text)))

it.each(["", " ", "-", ".", "0x10", "0b1", "12px", "1,5", "1 000", "1_000", "1\n2", "NaN", "Infinity", "١٢", "--1"])(
  "reads nothing in %j",
  (text) => {
    for (const parse of Object.values(Parse)) expect(parse(text)).toEqual(Option.none())
  }
)

it("reads whole numbers only while they are exact", () => {
  expect(all(Parse.int, [" 42\r\n", "+7", "-0", "007", "-9007199254740991"])).toEqual([42, 7, 0, 7, 1 - 2 ** 53])
  expect(all(Parse.int, ["9007199254740993", "1.0", "1e3"])).toEqual([null, null, null])
})

it("reads finite numbers, and all that JavaScript prints", () => {
  expect(all(Parse.number, ["1.5", "-.5", "5.", "1E-2", "1e400", "1e"])).toEqual([1.5, -0.5, 5, 0.01, null, null])
  const random = seeded(1)
  for (let round = 0; round < 500; round++) {
    const value = (random(1e9) - 5e8) * 10 ** (random(80) - 40)
    expect(Parse.number(String(value))).toEqual(Option.some(value))
  }
})

it("reads decimals exactly, without an exponent", () => {
  const texts = ["19.99", "-.5", "+3.", "9007199254740993.01", "1e999999999"]
  const read = all((text) => Option.map(Parse.bigDecimal(text), BigDecimal.format), texts)
  expect(read).toEqual(["19.99", "-0.5", "3", "9007199254740993.01", null])
})

it("reads booleans in any case", () => {
  expect(all(Parse.boolean, ["True", " FALSE ", "1", "yes"])).toEqual([true, false, null, null])
})

it.each([
  ["2024-02-29", "2024-02-29T00:00:00.000Z"],
  ["2010-12-01 08:26", "2010-12-01T08:26:00.000Z"],
  ["2024-01-01T00:30:00.1239999+01:00", "2023-12-31T23:30:00.123Z"],
  ["0001-01-01t00:00:00z", "0001-01-01T00:00:00.000Z"],
  ["2023-02-29", null],
  ["2024-13-01", null],
  ["2024-01-01T24:00:00Z", null],
  ["2024-01-01T10:00:00+25:00", null],
  ["01/02/2024", null],
  ["1", null]
])("reads the date %s as %s", (text, expected) => {
  expect(Option.getOrNull(Option.map(Parse.dateTime(text), DateTime.formatIso))).toBe(expected)
})
