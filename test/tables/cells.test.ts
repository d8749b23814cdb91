import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, DateTime, Duration, Option, Redacted, Schema } from "effect"
import { DecisionTable } from "effect-switchyard/tables"
import { answer, faultsOf, parse } from "./support.ts"

const testing = (x) => DecisionTable.make("T", { input: Schema.Struct({ x }), output: Schema.Boolean, hit: "first" })
const rowsWith = (cell) => [
  ["x", "is"],
  [cell, "yes"],
  ["otherwise", "no"]
]
const passing = (schema, cell, values, options?) => {
  const rules = parse(testing(schema), rowsWith(cell), options)
  return values.filter((x) => answer(rules, { x }) === true)
}
const refusal = (schema, cell, options?) => faultsOf(testing(schema), rowsWith(cell), options).join("\n")

describe("a condition on a number", () => {
  const values = [-5, 0, 0.079, 17, 17.5, 18, 24, 25, 26, 65, 12_000]
  const from = (low, high) => values.filter((x) => x >= low && x <= high)

  it.each([
    [["-", "", "*", "any", "–"], values],
    [["18", "= 18", "+18", "18.0", "1.8e1", "１８"], [18]],
    [["< 18", "<18", "under 18", "Less than 18", "＜18"], from(-5, 17.5)],
    [["<= 18", "≤ 18", "=< 18", "up to 18", "18 or less", "at most 18"], from(-5, 18)],
    [
      [">= 65", "≥ 65", "65+", "65 +", "65 or more", "65 and over", "> 26", "over 26"],
      [65, 12_000]
    ],
    [
      ["[18..25]", "18-25", "18 – 25", "18..25", "18 to 25", "between 18 and 25", ">= 18 and <= 25"],
      [18, 24, 25]
    ],
    [
      ["[18..25)", "[18..25[", "18 to under 25", "18 - <25"],
      [18, 24]
    ],
    [
      ["(18..25]", "]18..25]", "over 18 to 25"],
      [24, 25]
    ],
    [
      ["-5-0", "[-5..0]", "−5 to 0"],
      [-5, 0]
    ],
    [
      ["18, 24", "18; 24", "18 or 24", "18,\n24", "18\n24"],
      [18, 24]
    ],
    [["< 0, 24-25, 65+"], [-5, 24, 25, 65, 12_000]],
    [
      ["not(< 18, 24)", "NOT (< 18, 24)"],
      [18, 25, 26, 65, 12_000]
    ],
    [["!= 0", "<> 0", "≠ 0", "not 0", "except 0"], values.filter((x) => x !== 0)],
    [["7.9%", "7,9 %", "5-10%", "[5%..10%]"], [0.079]],
    [
      ["$12,000", "£12,000.00", "12 000", "12'000", "12.000,00 €", "CHF 12'000.00", "12 000 kr", "$10,000 - $15,000"],
      [12_000]
    ]
  ])("reads %j", (cells, expected) => {
    for (const cell of cells) expect(passing(Schema.Finite, cell, values), cell).toEqual(expected)
  })

  it.each([
    ["<< 18", "is not a number, a comparison"],
    ["25-18", "runs backwards"],
    ["[1..5", "is not a whole range"],
    ["[1, 5]", "is not a whole range"],
    ["5%-10", "percent sign at its lower end only"],
    ["50¢", "is not a number"],
    [">= 700, < 750", "a comma means or"],
    ["<= 5; >= 5", "a comma means or"],
    ["> 10, 000", "may be the end of a number"],
    ["0...5", "three dots"],
    ["1, , 2", "empty item"],
    ["5-", "is not a number"],
    ["(5)", "is not a whole range"],
    ["10²", "is not a number"],
    ["05-Jan", "turns a range such as 1-5 into a date"],
    ["2026-01-05", "turns a range such as 1-5 into a date"],
    ["1.23457E+11", "may have lost digits"],
    ["1e999", "too large"],
    ["9007199254740993", "too large for a Number"],
    ["#REF!", "spreadsheet's error"],
    ["< limit * 2", "is not a number"]
  ])("refuses %j with its cell", (cell, reason) => {
    expect(refusal(Schema.Finite, cell)).toMatch(/^A2: x "/)
    expect(refusal(Schema.Finite, cell)).toContain(reason)
  })

  it("tells apart decimals and whole numbers that a float cannot", () => {
    const decimals = ["0.3", "0.30000000000000000001"].map(BigDecimal.fromStringUnsafe)
    expect(passing(Schema.BigDecimal, "> 30%", decimals)).toEqual([decimals[1]])
    expect(passing(Schema.BigInt, "9007199254740993", [9007199254740992n, 9007199254740993n])).toEqual([
      9007199254740993n
    ])
  })

  it("compares the numbers among literals, and refuses one that is not there", () => {
    const term = Schema.Literals([12, 24, 36, "open"])
    expect(passing(term, "<= 24, Open", [12, 24, 36, "open"])).toEqual([12, 24, "open"])
    expect(refusal(term, "12, 30")).toBe('A2: x "12, 30" has "30", which is not 12, 24, 36 or open')
    expect(refusal(Schema.Int, "17.5")).toContain("is not a whole number")
  })
})

describe("a comma or a point between digits", () => {
  const values = [0, 0.5, 1, 1.5, 5, 12, 24, 500, 1500, 12_000]

  it.each([
    [Schema.Int, "12,24", {}, [12, 24]],
    [Schema.Finite, "1,12,24", {}, [1, 12, 24]],
    [Schema.Int, ">= 12,000", {}, [12_000]],
    [Schema.Int, "> 1,500", {}, [12_000]],
    [Schema.Finite, "< 1.125", {}, [0, 0.5, 1]],
    [Schema.Finite, "1,500", { decimal: "." }, [1500]],
    [Schema.Finite, "1,500", { decimal: "," }, [1.5]],
    [Schema.Finite, "1.500", { decimal: "," }, [1500]],
    [Schema.Finite, "[0,5..1,5)", {}, [0.5, 1]],
    [Schema.Finite, "0,5; 1,5", { decimal: "," }, [0.5, 1.5]]
  ])("is read where it has one meaning: %# %s", (schema, cell, options, expected) => {
    expect(passing(schema, cell, values, options)).toEqual(expected)
  })

  it.each([
    [Schema.Finite, "1,500", "(1500) or (1.5) or (1 or 500)"],
    [Schema.Finite, "< 1,500", "(< 1500) or (< 1.5)"],
    [Schema.Finite, "0,5", "(0.5) or (0 or 5)"],
    [Schema.Finite, "> 10.000", "(> 10) or (> 10000)"],
    [Schema.Finite, "€1.234", "(1.234) or (1234)"],
    [Schema.Int, "100,200", "(100200) or (100 or 200)"],
    [Schema.Int, "< 12.000", "(< 12) or (< 12000)"]
  ])("is refused where it has several: %# %s", (schema, cell, meanings) => {
    expect(refusal(schema, cell)).toContain(`is ambiguous: it can mean ${meanings}.`)
  })

  it("is settled by the other cells, wherever they are, unless they disagree", () => {
    const table = DecisionTable.make("T", {
      input: Schema.Struct({ x: Schema.Finite }),
      output: Schema.Finite,
      hit: "first"
    })
    const rows = (...outputs) => [["x", "y"], ["< 1,500", "1"], ...outputs.map((y) => ["-", y])]
    expect(answer(parse(table, rows("2.5")), { x: 100 })).toBe(1)
    expect(answer(parse(table, rows("2,5", "3,5", "4,5")), { x: 100 })).toBe(2.5)
    expect(faultsOf(table, rows("100,00"))).toEqual([expect.stringMatching(/^A2: .* is ambiguous/)])
    expect(faultsOf(table, rows("2.5", "2,5"))).toEqual([expect.stringMatching(/^A2: .* is ambiguous/)])
    expect(faultsOf(table, rows("2,5"), { decimal: "." })).toEqual([
      'B3: y "2,5" is not written with the decimal mark "."'
    ])
  })
})

describe("a condition on text", () => {
  const values = ["north", "North", "New York", "a, b", "-", "all", ""]

  it.each([
    ["north", ["north"]],
    ["north, New York", ["north", "New York"]],
    ["north,\nNew\u00a0York", ["north", "New York"]],
    ['"a, b", "-"', ["a, b", "-"]],
    ["“a, b”; 'all'", ["a, b", "all"]],
    ['""', [""]],
    ['not(north, "North", "")', ["New York", "a, b", "-", "all"]]
  ])("reads %j", (cell, expected) => expect(passing(Schema.String, cell, values)).toEqual(expected))

  it.each([
    'starts with(?, "N")',
    "> M",
    "all",
    "not north",
    "north or south",
    "N*",
    "All others",
    "(blank)",
    "DE and FR",
    "New\nYork",
    "north\0",
    '"north',
    "=A1"
  ])("refuses %j, which a reader would not take for plain text", (cell) =>
    expect(refusal(Schema.String, cell)).toContain("If it is the text itself, put it in quotes")
  )

  it("takes literals in any case, and even those that look like more", () => {
    const literals = ["A", "A+", "any", "not known", "18-25", "Smith, J"]
    const schema = Schema.Literals(literals)
    for (const word of literals) expect(passing(schema, word.toLowerCase(), literals)).toEqual([word])
    expect(passing(schema, "not a", literals)).toEqual(literals.slice(1))
    expect(refusal(schema, "A-")).toContain("is not A, A+")
    expect(refusal(schema, "not knwon")).toContain("is not A, A+")
    expect(refusal(Schema.Literals(["retired", "employed"]), "retierd")).toContain('did you mean "retired"?')
    for (const cell of ["true", "TRUE", "Yes", "y", "1", "not(false)"]) {
      expect(passing(Schema.Boolean, cell, [true, false])).toEqual([true])
    }
  })
})

describe("a condition on a date", () => {
  const values = ["2023-12-31T23:59:59.999Z", "2024-01-01", "2024-01-31T18:00:00Z", "2024-02-01"].map(
    (it) => new Date(it)
  )

  it.each([
    [
      ["2024-01-01 - 2024-01-31", '[date("2024-01-01")..date("2024-02-01"))', "Jan 1, 2024 to Jan 31, 2024"],
      [1, 2]
    ],
    [["2024-01-31", "31/01/2024", '@"2024-01-31"'], [2]],
    [
      ["<= 2024-01-31", "before 1 Feb 2024"],
      [0, 1, 2]
    ],
    [["> 2024-01-31", "2024-02-01 or later"], [3]],
    [
      ['< date and time("2024-01-31T19:00:00+02:00")', "2023-12-31, 2024-01-01"],
      [0, 1]
    ]
  ])("takes a day for the whole of it: %j", (cells, expected) => {
    for (const cell of cells) expect(passing(Schema.Date, cell, values), cell).toEqual(expected.map((i) => values[i]))
  })

  it("needs the order of day and month where both would do", () => {
    const moments = values.map((it) => DateTime.makeUnsafe(it))
    expect(refusal(Schema.DateTimeUtc, ">= 01/02/2024")).toContain('pass dateOrder "dmy"')
    expect(passing(Schema.DateTimeUtc, ">= 01/02/2024", moments, { dateOrder: "dmy" })).toEqual([moments[3]])
    expect(refusal(Schema.Date, "2023-02-30")).toContain("is not a day in the calendar")
  })
})

it.each([
  ["-", [null, 1, 5]],
  ["null", [null]],
  ["null, 5", [null, 5]],
  ["not(null)", [1, 5]],
  ["< 3", [1]],
  ["not(< 3)", [5]],
  ["not(1)", [null, 5]]
])("treats a missing value as FEEL does: %s", (cell, expected) => {
  expect(passing(Schema.NullOr(Schema.Int), cell, [null, 1, 5])).toEqual(expected)
  const options = passing(Schema.Option(Schema.Int), cell, [null, 1, 5].map(Option.fromNullishOr))
  expect(options.map(Option.getOrNull)).toEqual(expected)
})

describe("an output", () => {
  const giving = (y) =>
    DecisionTable.make("T", { input: Schema.Struct({ x: Schema.Int }), output: Schema.Struct({ y }), hit: "first" })
  const rows = (cell) => [
    ["x", "y"],
    ["-", cell]
  ]

  it.each([
    [Schema.Finite, "7.9%", 0.079],
    [Schema.Finite, "($1,200.50)", -1200.5],
    [Schema.Finite, 1.234, 1.234],
    [Schema.BigDecimalFromString, "7.125%", BigDecimal.fromStringUnsafe("0.07125")],
    [Schema.BigInt, "12,000,000,000,000,000,001", 12_000_000_000_000_000_001n],
    [Schema.String, "Too young, sorry", "Too young, sorry"],
    [Schema.String, '"-"', "-"],
    [Schema.Literals(["Approved", "Declined"]), "declined", "Declined"],
    [Schema.Date, "5 Jan 2024", new Date("2024-01-05")],
    [Schema.NullOr(Schema.String), "-", null],
    [Schema.Option(Schema.Int), "", Option.none()],
    [Schema.Option(Schema.Int), "4", Option.some(4)],
    [Schema.DurationFromString, "30 days", Duration.days(30)],
    [Schema.Array(Schema.String), '["id", "payslip"]', ["id", "payslip"]]
  ])("is a constant of its field's type: %# %s", (schema, cell, expected) => {
    expect(answer(parse(giving(schema), rows(cell)), { x: 1 })).toEqual({ y: expected })
  })

  it.each([
    [Schema.Finite, "", "B2: y needs a value"],
    [Schema.Finite, "amount * 0.02", "An output is a constant"],
    [Schema.Finite.check(Schema.isLessThan(1)), "7.9", 'B2: y "7.9" is not allowed: Expected a value less than 1'],
    [Schema.String, "=B1", "is an expression"],
    [Schema.Array(Schema.Int), "[1,", "does not fit its field"]
  ])("is refused if it is none: %# %s", (schema, cell, reason) => {
    expect(faultsOf(giving(schema), rows(cell)).join()).toContain(reason)
  })

  it("keeps a secret out of its faults", () => {
    const table = giving(Schema.Redacted(Schema.Int))
    expect(Redacted.value(answer(parse(table, rows("4711")), { x: 1 }).y)).toBe(4711)
    expect(faultsOf(table, rows("4711x")).join()).not.toContain("4711")
  })
})
