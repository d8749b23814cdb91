/** Seeded noise. Whatever a cell or a file holds, a load gives rules that work, or else an `InvalidTable`. */
import { expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Schema } from "effect"
import { DecisionTable, TableFile } from "effect-switchyard/tables"
import { strFromU8, strToU8, unzipSync } from "fflate"
import { parser } from "lezer-feel"
import { readFileSync } from "node:fs"
import { seeded } from "../data/random.ts"
import { answer, dmn, dmnDecision, prices, pricing, zip } from "./support.ts"

/** Set it to run each test so many times as long. */
const scale = Number(process.env.FUZZ_SCALE ?? 1)

const rulesOf = (exit, label) => {
  if (Exit.isSuccess(exit)) return exit.value
  expect(Cause.hasDies(exit.cause) && Cause.pretty(exit.cause), label).toBe(false)
  const error: any = Cause.squash(exit.cause)
  expect([error._tag, error.faults.length > 0, /[^\P{Cc}\n]/u.test(error.message)], label).toEqual([
    "InvalidTable",
    true,
    false
  ])
  return undefined
}

const tokens = [
  ...[
    "0",
    "1",
    "5",
    "18",
    "000",
    "1e5",
    "e",
    "1e-400",
    "9".repeat(30),
    "2024-01-31",
    "31/12/9999",
    "0000-01-01",
    "9:00",
    "Jan"
  ],
  ...[".", "..", ",", ", ", ";", " ", "-", "–", "+", "%", "$", "€", "<", "<=", ">", "≥", "=", "!=", "[", "]", "(", ")"],
  ...[
    '"',
    "“",
    "'",
    "\\",
    "\\u00",
    "\n",
    "\0",
    "\ud800",
    "not(",
    "null",
    "true",
    "a",
    " to ",
    " or ",
    " and ",
    "over "
  ],
  ...['date("', '")', "otherwise", "__proto__", "{", "}"]
]
const schemas = [
  Schema.Finite,
  Schema.Natural,
  Schema.BigInt,
  Schema.BigDecimal,
  Schema.Date,
  Schema.DateTimeUtc,
  Schema.String,
  Schema.Boolean,
  Schema.Literals([1, 5, 18n, "a"]),
  Schema.Option(Schema.Int)
]

it("gives only typed errors for any cell, and rules whose own gaps they do not answer", () => {
  const random = seeded(26)
  const tables = schemas.map((x) => [
    DecisionTable.make("T", { input: Schema.Struct({ x }), output: Schema.Struct({ y: Schema.Int }), hit: "first" }),
    DecisionTable.make("T", { input: Schema.Struct({ y: Schema.Int }), output: Schema.Struct({ x }), hit: "first" })
  ])
  let loaded = 0
  for (let round = 0; round < 4000 * scale; round++) {
    const cell = Array.from({ length: 1 + random(5) }, () => tokens[random(tokens.length)]).join("")
    const label = `${JSON.stringify(cell)} for Schema ${round % schemas.length}`
    const table = tables[round % schemas.length][random(2)]
    const rules = rulesOf(
      Effect.runSyncExit(
        DecisionTable.parse(table, [
          ["x", "y"],
          [cell, 1]
        ])
      ),
      label
    )
    if (rules === undefined) continue
    loaded++
    // A gap can lie past the largest safe integer, which the Schema then refuses.
    for (const { example } of rules.check().gaps) expect(answer(rules, example), label).toMatch(/NoMatch|SchemaError/)
  }
  expect(loaded).toBeGreaterThan(300)
})

it.each([
  ["digits", "1".repeat(32_000)],
  ["dashes", "1-".repeat(16_000)],
  ["spaces", `1${" ".repeat(32_000)}x`],
  ["commas", "1,".repeat(16_000)],
  ["brackets", "not(".repeat(8000)],
  ["quotes", '"\\'.repeat(16_000)],
  ["words", "if a ".repeat(6000)]
])("comes to an end on the longest cell of %s", (label, cell) => {
  for (const x of [Schema.Finite, Schema.Date, Schema.String, Schema.Literals([1, "a"])]) {
    const table = DecisionTable.make("T", {
      input: Schema.Struct({ x }),
      output: Schema.Struct({ y: x }),
      hit: "first"
    })
    const exit = Effect.runSyncExit(
      DecisionTable.parse(table, [
        ["x", "y"],
        [cell, cell]
      ])
    )
    expect(rulesOf(exit, label) === undefined || x === Schema.String).toBe(true)
  }
})

it("takes nothing from a DMN file that FEEL's own grammar does not parse as tests of constants", async () => {
  const random = seeded(27)
  const feel = parser.configure({ top: "UnaryTests", strict: true })
  const parts = [
    "1",
    "5",
    "2.5",
    ".5",
    "-",
    "<",
    "<=",
    ">",
    ">=",
    "[",
    "]",
    "(",
    ")",
    "..",
    ",",
    " ",
    "not(",
    "null",
    "x",
    "+",
    "[1..5]",
    "1..5"
  ]
  const table = DecisionTable.make("T", {
    input: Schema.Struct({ x: Schema.NullOr(Schema.Finite) }),
    output: Schema.Int,
    hit: "unique"
  })
  let loaded = 0
  for (let round = 0; round < 2000 * scale; round++) {
    const cell = Array.from({ length: 1 + random(4) }, () => parts[random(parts.length)])
      .join("")
      .trim()
    const xml = dmn(
      dmnDecision("D", [
        ["x", "y"],
        [cell || "-", "1"]
      ])
    )
    if (!rulesOf(await Effect.runPromiseExit(TableFile.fromBytes(table, strToU8(xml))), cell)) continue
    loaded++
    expect(() => feel.parse(cell || "-"), cell).not.toThrow()
    expect(String(feel.parse(cell || "-")), cell).not.toMatch(
      /Arithmetic|VariableName|FunctionInvocation|Comparison|List/
    )
  }
  expect(loaded).toBeGreaterThan(150)
})

const lending = DecisionTable.make("Pricing", {
  input: Schema.Struct({ score: Schema.Int, term: Schema.Int, amount: Schema.Int }),
  output: Schema.Struct({ apr: Schema.Finite, fee: Schema.Int }),
  hit: "unique"
})
const saved = readFileSync("examples/lending/pricing.xlsx")
const tryBytes = async (table, bytes, label) =>
  rulesOf(await Effect.runPromiseExit(TableFile.fromBytes(table, bytes)), label)

it("reads a workbook with damaged bytes as it was, or not at all", async () => {
  const random = seeded(28)
  const { digest } = await tryBytes(lending, saved, "whole")
  const outcomes = new Set()
  for (let round = 0; round < 500 * scale; round++) {
    const bytes = Uint8Array.from(random(10) === 0 ? saved.subarray(0, random(saved.length)) : saved)
    // The list of parts is at the end.
    for (let left = 1 + random(3); left > 0; left--)
      bytes[bytes.length - 1 - random(random(2) ? bytes.length : 700)] = random(2) ? 255 : random(256)
    outcomes.add((await tryBytes(lending, bytes, `round ${round}`))?.digest)
  }
  expect(outcomes).toEqual(new Set([digest, undefined]))
})

const oddities = [
  "",
  "0",
  "-1",
  "1e999",
  "NaN",
  "99999999999",
  "XFD1048576",
  "A1:ZZ9999",
  "B2:A1",
  "s",
  "b",
  "d",
  "e",
  "str",
  "../..",
  "__proto__",
  "&",
  "\u0007"
]

const mutated = (random, text) => {
  const pattern = [
    /(?<==")[^"]*/g,
    /(?<=>)[^<]+/g,
    /<[^>]*\/>/g,
    / [\w:]+="[^"]*"/g,
    /<(\w+)[^>]*>[^<]*<\/\1>/g,
    /[^]/g
  ][random(6)]
  const found = [...text.matchAll(pattern)]
  if (found.length === 0) return text
  const { 0: old, index } = found[random(found.length)]
  const fresh = [oddities[random(oddities.length)], old + old, "", found[random(found.length)][0]][random(4)]
  return text.slice(0, index) + fresh + text.slice(index + old.length)
}

it("gives only typed errors for a workbook whose XML is changed", async () => {
  const random = seeded(29)
  const parts = Object.fromEntries(Object.entries(unzipSync(saved)).map(([name, bytes]) => [name, strFromU8(bytes)]))
  const names = [
    ...Object.keys(parts).filter((name) => /rels|workbook|Strings|styles/.test(name)),
    ...Array(5).fill("xl/worksheets/sheet1.xml")
  ]
  const outcomes = new Set()
  for (let round = 0; round < 500 * scale; round++) {
    const changed = { ...parts }
    for (let left = 1 + random(3); left > 0; left--) {
      const name = names[random(names.length)]
      changed[name] = mutated(random, changed[name])
    }
    outcomes.add((await tryBytes(lending, zip(changed, 0), `round ${round}`))?.check().complete)
  }
  expect(outcomes).toEqual(new Set([true, undefined]))
})

it("gives only typed errors for CSV and DMN that is changed", async () => {
  const random = seeded(30)
  const csv = prices.map((row) => row.map((cell) => `"${cell}"`).join()).join("\n")
  const xml = dmn(
    dmnDecision(
      "D",
      [
        ["score", "apr"],
        ["< 700", "1"],
        [">= 700", "2"]
      ],
      'hitPolicy="UNIQUE"'
    )
  )
  const outcomes = new Set()
  for (let round = 0; round < 600 * scale; round++) {
    const text = mutated(random, mutated(random, round % 2 ? csv : xml))
    outcomes.add((await tryBytes(pricing, strToU8(text), text))?.table)
  }
  expect(outcomes).toEqual(new Set(["Pricing", undefined]))
})
