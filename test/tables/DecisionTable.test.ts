import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, Effect, Option, Redacted, Result, Schema } from "effect"
import { DecisionTable } from "effect-switchyard/tables"
import { answer, Applicant, faultsOf, grid, Offer, parse, prices, pricing } from "./support.ts"

const tableOf = (hit, output: any = Offer, input: any = Applicant) => DecisionTable.make("T", { input, output, hit })
const messages = (findings) => findings.map(({ message }) => message)

describe("decide", () => {
  const rules = parse(pricing, prices)

  it("gives the output of the row that matches, which no caller can change", () => {
    expect(rules.decide({ score: 700, term: 24 })).toEqual(Result.succeed({ apr: 0.079 }))
    expect(answer(rules, { score: 750, term: 36, name: "Ada" })).toEqual({ apr: 0.059 })
    expect(() => (answer(rules, { score: 300, term: 12 }).apr = 0)).toThrow(TypeError)
  })

  it.each([
    { score: "700", term: 12 },
    { term: 12 },
    { score: 700.5, term: 12 },
    { score: 900, term: 12 },
    { score: 700, term: 13 },
    null
  ])("refuses %j, which does not fit the Schema", (input) => expect(answer(rules, input)).toBe("SchemaError"))

  it("gives each caller its own copy of an output that cannot be frozen", () => {
    const rules = parse(tableOf("first", Schema.Struct({ until: Schema.Date })), "score | until \n - | 2026-01-31")
    answer(rules, { score: 300, term: 12 }).until.setUTCFullYear(1999)
    expect(answer(rules, { score: 300, term: 12 })).toEqual({ until: new Date("2026-01-31") })
  })

  it("checks the fields that no column tests, and a check on the whole input", () => {
    const input = Schema.Struct({ a: Schema.Number, b: Schema.Array(Schema.Int) }).check(
      Schema.makeFilter((it) => it.b.length < 2)
    )
    const rules = parse(tableOf("first", Schema.Int, input), "a | y \n < 1 | 1 \n otherwise | 2")
    const inputs = [
      { a: 0, b: [] },
      { a: Infinity, b: [] },
      { a: NaN, b: [] },
      { a: 0, b: ["x"] },
      { a: 0, b: [1, 2] }
    ]
    expect(inputs.map((it) => answer(rules, it))).toEqual([1, 2, "SchemaError", "SchemaError", "SchemaError"])
  })

  it("names an input that no row covers", () => {
    const { failure } = parse(pricing, prices.slice(0, 3)).decide({ score: 710, term: 36 })
    expect(failure).toBeInstanceOf(DecisionTable.NoMatch)
    expect(failure.message).toBe('No row of "Pricing" covers score 710 with term 36')
  })

  const grades = "score | y \n 500+ | low \n 600+ | high \n 700+ | low"
  const points = "score | y \n 500+ | 0.1 \n 600+ | 0.2 \n 700+ | 0.05"
  it.each([
    ["first", grades, "low", "NoMatch"],
    ["priority", grades, "high", "NoMatch"],
    ["collect", grades, ["low", "high", "low"], []],
    ["ruleOrder", grades, ["low", "high", "low"], []],
    ["outputOrder", grades, ["high", "low", "low"], []],
    ["sum", points, 0.35, "NoMatch"],
    ["min", points, 0.05, "NoMatch"],
    ["max", points, 0.2, "NoMatch"],
    ["count", points, 3, 0]
  ])("answers by the hit policy %s", (hit, rows, all, none) => {
    const output = rows === grades ? Schema.Literals(["high", "low"]) : Schema.Finite
    const rules = parse(tableOf(hit, output), rows)
    expect([answer(rules, { score: 800, term: 12 }), answer(rules, { score: 400, term: 12 })]).toEqual([all, none])
  })

  it("sums exactly, and refuses a sum that the Schema does not allow", () => {
    const rows = "score | fee \n - | 0.1 \n - | 0.2 \n 700+ | 5"
    const decimal = parse(tableOf("sum", Schema.Struct({ fee: Schema.BigDecimal })), rows)
    expect(BigDecimal.format(answer(decimal, { score: 600, term: 12 }).fee)).toBe("0.3")
    const capped = parse(
      tableOf("sum", Schema.Struct({ fee: Schema.Finite.check(Schema.isLessThanOrEqualTo(5)) })),
      rows
    )
    expect([600, 700].map((score) => answer(capped, { score, term: 12 }))).toEqual([{ fee: 0.3 }, "SchemaError"])
  })

  it("asks an otherwise row last, wherever it stands", () => {
    const rules = parse(pricing, "score | term | apr \n Otherwise | | 20% \n 700+ | 12 | 5%")
    expect([12, 24].map((term) => answer(rules, { score: 700, term }).apr)).toEqual([0.05, 0.2])
    expect(faultsOf(pricing, "score | term | apr \n otherwise | 12 | 1 \n else | - | 2")).toEqual([
      'B2: term "12" is in an otherwise row, which can have no conditions',
      "A3: row 2 says otherwise too; keep one of the two"
    ])
  })

  it("takes and gives classes, nested fields and a field that is on both sides", () => {
    class Car extends Schema.Class<Car>("Car")({ owner: Schema.Struct({ age: Schema.Int }), band: Schema.Int }) {}
    class Cover extends Schema.Class<Cover>("Cover")({
      band: Schema.Int,
      excess: Schema.Struct({ pounds: Schema.Int })
    }) {}
    const rules = parse(tableOf("first", Cover, Car), "Owner.Age | band | band | excess.pounds \n < 25 | 1 | 2 | 500")
    expect(answer(rules, new Car({ owner: { age: 20 }, band: 1 }))).toStrictEqual(
      new Cover({ band: 2, excess: { pounds: 500 } })
    )
    expect(rules.check().gaps[0].example).toBeInstanceOf(Car)
  })
})

describe("loading", () => {
  it("reports every fault together, each with its cell", () => {
    const rows = `
      score   | term | apr
      << 700  | 30   | 12%
      700-749 | -    | high
      750+    | -    | 5%
      800+    |      | 4%`
    expect(Effect.runSync(Effect.flip(DecisionTable.parse(pricing, grid(rows)))).message).toMatchInlineSnapshot(`
      "The table "Pricing" cannot be loaded:
      - A2: score "<< 700" is not a number, a comparison such as < 18, or a range such as 18-25
      - B2: term "30" is not 12, 24 or 36
      - C3: apr "high" is not a number
      - A5: Rows 4 and 5 both cover score 800 to 850. A blank cell stands for any value"
    `)
  })

  it("lets rows overlap only when told to, and then refuses the inputs that they share", () => {
    const rows = "score | apr \n <= 700 | 1 \n >= 700 | 2"
    expect(faultsOf(pricing, rows)).toEqual(["A3: Rows 2 and 3 both cover score 700"])
    const rules = parse(pricing, rows, { strict: false })
    expect([699, 700].map((score) => answer(rules, { score, term: 12 }))).toEqual([{ apr: 1 }, "Conflict"])
    expect(rules.check().overlaps).toEqual([
      { rows: [2, 3], example: { score: 700, term: 12 }, message: "Rows 2 and 3 both cover score 700" }
    ])
    expect(faultsOf(tableOf("any"), rows)).toEqual([
      "A3: Rows 2 and 3 both cover score 700, and give different answers"
    ])
    expect(parse(tableOf("any"), rows.replace("| 2", "| 1.0")).explain({ score: 700, term: 12 }).rows).toEqual([2, 3])
  })

  it("passes over a title, notes and comments, and finds columns as Records does", () => {
    const rows = `
      Prices by score |       |      |     |
                      |       |      |     |
      Rule            | SCORE | A_P R | Comments | # approved by
      # Prime         |       |      |     |
      R1              | 700+  | 5%   | new | Ada
                      |       |      | more to come |`
    expect(parse(pricing, rows).explain({ score: 700, term: 12 }).rows).toEqual([5])
  })

  it.each([
    ["scroe | term | apr", 'A1: "scroe" is not a field of the table; did you mean "score"?'],
    ["score | Term (months) | apr", 'B1: "Term (months)" is not a field of the table; did you mean "term"?'],
    [
      "score | region | apr",
      'B1: "region" is not a field of the table, such as term. If the column holds notes, begin its heading with #'
    ],
    ["score |  | apr", 'B1: the column has cells and no heading; name its field, or head it "notes"'],
    ["score | Score | apr", 'B1: "Score" is also in A1; give a field one column'],
    ["score | term | notes", 'there is no column for the output "apr"']
  ])("never drops a column in silence: %s", (header, fault) => {
    expect(faultsOf(pricing, `${header} \n 700 | 12 | 1`)).toEqual([fault])
  })

  it("does not take a slip for a field's name as a heading of notes", () => {
    const table = tableOf("first", Offer, Schema.Struct({ role: Schema.String }))
    expect(faultsOf(table, "rule | apr \n admin | 1")).toEqual([expect.stringContaining('did you mean "role"?')])
  })

  it("does not take the numbers of the rules for a test of the input's id", () => {
    const table = tableOf("first", Offer, Schema.Struct({ id: Schema.String, ...Applicant.fields }))
    const rows = (a, b) => `ID | term | apr \n ${a} | 12 | 1 \n ${b} | 24 | 2`
    expect(faultsOf(table, rows("R1", "R2"))).toEqual([expect.stringContaining("seems to number the rules")])
    expect(answer(parse(table, rows('"R1"', "R2")), { id: "R2", score: 300, term: 24 })).toEqual({ apr: 2 })
  })

  it.each(["# of defaults", "Note amount", "ID", "Description"])(
    "does not pass over %j, which could be meant for a field",
    (heading) => {
      const { Int, String } = Schema
      const table = tableOf(
        "first",
        Offer,
        Schema.Struct({ score: Int, defaults: Int, amount: Int, customerId: String, descriptor: String })
      )
      expect(faultsOf(table, `score | ${heading} | apr \n 700+ | 0 | 1`)).toEqual([
        expect.stringMatching(/^B1: .* did you mean .* head it # alone/)
      ])
    }
  )

  it("does not take a misspelt condition for a lone output, nor hold back a fault behind one", () => {
    expect(faultsOf(tableOf("first", Schema.Finite), "score | trem \n 700+ | 12")[0]).toContain('did you mean "term"?')
    expect(faultsOf(tableOf("first", Schema.Struct({ y: Schema.Natural })), "scroe | y \n 700+ | -1")).toHaveLength(2)
  })

  it("refuses a line of totals, and a rule above the header", () => {
    const rows = (label, points) => `rule | score | y \n low | < 700 | 10 \n high | 700+ | 30 \n ${label} | | ${points}`
    for (const [hit, text] of [
      ["first", rows("Total", 7)],
      ["sum", rows("", 40)]
    ]) {
      expect(faultsOf(tableOf(hit, Schema.Int), text)).toEqual([
        expect.stringMatching(/^B4: the row looks like a line of totals/)
      ])
    }
    expect(answer(parse(tableOf("sum", Schema.Int), rows("base", 100)), { score: 300, term: 12 })).toBe(110)
    expect(faultsOf(pricing, "Prices | 2026 \n 750+ | 5% \n score | apr \n otherwise | 9%")).toEqual([
      expect.stringMatching(/^A2: the row reads as a rule/)
    ])
  })

  it("refuses a number that has lost its percent sign", () => {
    const table = tableOf("first", Offer, Schema.Struct({ ltv: Schema.Finite }))
    expect(faultsOf(table, "ltv | apr \n <= 60% | 4% \n <= 80 | 0.05 \n <= 0.9 | $5 \n - | 0")).toEqual([
      'A3: ltv "<= 80" has no percent sign, and others in its column have one',
      'B4: apr "$5" has no percent sign, and others in its column have one'
    ])
    expect(faultsOf(pricing, "score | apr \n <= 60% | 1")[0]).toContain("this column holds whole numbers")
  })

  it("takes other headings from the contract and from the load, and a lone output with none", () => {
    const table = DecisionTable.make("T", { input: Applicant, output: Offer, hit: "first", columns: { FICO: "score" } })
    const rules = parse(table, "Fico | Months | Owner | \n 700+ | 12 | Ada | 5%", {
      columns: { Months: "term", Owner: null }
    })
    expect([12, 24].map((term) => answer(rules, { score: 700, term }))).toEqual([{ apr: 0.05 }, "NoMatch"])
  })

  it("does not let a second header hide the rows above it", () => {
    const rows = "score | trem | apr \n 700+ | 12 | 1 \n score | term | apr \n < 700 | 12 | 2"
    expect(faultsOf(pricing, rows)[0]).toContain('B1: "trem"')
    expect(faultsOf(pricing, rows.replace("trem", "term"))).toEqual(["A3: the row repeats the header; remove it"])
  })

  it("refuses a table with nothing in it", () => {
    expect(faultsOf(pricing, [])).toEqual(["it is empty"])
    expect(faultsOf(pricing, "score | apr")).toEqual(["it has no rows below its headings"])
    expect(faultsOf(pricing, "a | b \n 1 | 2")[0]).toContain("no row names its columns, such as score, term or apr")
  })

  it("refuses more rows, columns and index than the limits", () => {
    const table = tableOf("first", Schema.Int, Schema.Struct({ id: Schema.Int }))
    const rows = (count, cell) => [["id", "y"], ...Array.from({ length: count }, (_, i) => [cell(i), 1])]
    expect(
      faultsOf(
        table,
        rows(50_001, () => 1)
      )
    ).toEqual(["it has more than 50,000 rows; split it into several tables"])
    expect(
      faultsOf(table, [
        ["id", "y", ...Array(99).fill("notes")],
        [1, 1]
      ])
    ).toEqual(["it has more than 100 columns"])
    expect(
      faultsOf(
        table,
        rows(24_000, (i) => 2 * i)
      )[0]
    ).toContain("its index would take 138 MiB, and the limit is 128 MiB")
  })

  it("has a digest that follows meaning and row numbers, and not spelling", () => {
    const { digest } = parse(pricing, prices)
    const respelt = `
      term       | score   | apr    | notes
      12, 24, 36 | 300-699 | 0.125  | a note
      <= 24      | 700-749 | 7.90 % |
      not(12, 24) | 700-749 | 8.9%  |
                 | > 749   | 5.9%   |`
    expect(parse(pricing, respelt).digest).toBe(digest)
    expect(parse(pricing, prices.with(4, ["750+", "-", "5.8%"])).digest).not.toBe(digest)
    expect(parse(pricing, [["A title"], ...prices]).digest).not.toBe(digest)
    // Stored runs hold digests, so the way to make one stays as it is.
    expect(digest).toMatchInlineSnapshot(`"6731884027f3eab4"`)
  })

  it.each([
    [() => tableOf("best"), "hit must be one of unique"],
    [() => tableOf("priority"), "order of the output's literals"],
    [() => tableOf("sum", Applicant), "an output that is one number"],
    [() => tableOf("first", Offer, Schema.Int), "input must be a Struct"],
    [() => DecisionTable.parse(pricing, prices, { columns: { score: "FICO" } }), 'the field "FICO", which is none of'],
    [() => DecisionTable.parse(pricing, prices, { strcit: false }), 'no option "strcit"'],
    [() => DecisionTable.parse(pricing, prices, { decimal: ";" }), "DecisionTable.parse: decimal must be"],
    [() => DecisionTable.layer(tableOf("unique"), parse(pricing, prices)), 'were loaded for "Pricing"']
  ])("throws at nonsense where it is written: %# %s", (make, message) => {
    expect(make).toThrow(RangeError)
    expect(make).toThrow(message)
  })
})

describe("explain", () => {
  it("gives the rows that won, those outranked, and the cell at which each near miss failed", () => {
    const rules = parse(tableOf("first"), [...prices, ["-", "-", "20%"]])
    const explanation = rules.explain({ score: 710, term: 36 })
    expect(explanation).toMatchObject({ table: "T", digest: rules.digest, rows: [4], outranked: [6] })
    expect(explanation.nearMisses[1]).toEqual({ row: 3, cell: "B3", column: "term", condition: "12, 24", value: "36" })
    expect(String(explanation)).toMatchInlineSnapshot(`
      "T: apr 8.9%, by row 4
        also matched, and outranked: row 6
        not row 2: score is 710, and A2 says < 700
        not row 3: term is 36, and B3 says 12, 24
        not row 5: score is 710, and A5 says 750+"
    `)
  })

  it("gives the closest rows when none is near", () => {
    const rules = parse(pricing, "score | term | apr \n 700+ | 12 | 1")
    expect(rules.explain({ score: 600, term: 36 }).nearMisses.map(({ cell }) => cell)).toEqual(["A2", "B2"])
    expect(rules.explain({ score: 1, term: 36 })).toMatchObject({
      rows: [],
      nearMisses: [],
      result: { _tag: "Failure" }
    })
  })

  it("hides a Redacted, and the cells that test it", () => {
    const table = tableOf("first", Offer, Schema.Struct({ income: Schema.Redacted(Schema.Int) }))
    const rules = parse(table, "income | apr \n > 98765 | 1")
    const explanation = rules.explain({ income: Redacted.make(43210) })
    const all = `${explanation} ${JSON.stringify([explanation, rules.check()])}`
    expect(all).toContain("income <redacted>")
    expect(all).not.toMatch(/43210|98765/)
    expect(answer(rules, { income: Redacted.make(98766) })).toEqual({ apr: 1 })
  })
})

describe("check", () => {
  it("tells of a gap once, however many rows cut it up", () => {
    const rows = [...prices.with(3, ["720-749", "36", "1%"]).slice(0, 2), ["720-749", "36", "1%"], prices[4]]
    for (let score = 700; score < 750; score++) rows.push([String(score), "12, 24", "1%"])
    expect(parse(pricing, rows).check()).toEqual({
      gaps: [
        { rows: [2, 3], example: { score: 700, term: 36 }, message: "No row covers score 700 to 719 with term 36" }
      ],
      overlaps: [],
      masked: [],
      complete: true
    })
  })

  it("says which rows keep a row from ever winning", () => {
    const rows =
      "score | term | apr \n < 700 | - | 1 \n 750+ | 12 | 1 \n 700+ | 12, 24 | 1 \n 650-720 | 24 | 2 \n > 900 | - | 3 \n otherwise | | 4"
    expect(parse(tableOf("first"), rows).check().masked).toEqual([
      { row: 5, by: [2, 4], rows: [5, 2, 4], message: "Row 5 can never win, as rows 2 and 4 cover it" },
      { row: 6, by: [], rows: [6], message: "Row 6 can never win, as no score is > 900 (A6)" }
    ])
  })

  it.each([
    [Schema.Int, ["<= 17", ">= 18"], []],
    [Schema.Finite, ["<= 17", ">= 18"], ["x over 17 to under 18"]],
    [Schema.Int, ["< 10", "> 30"], ["x 10 to 30"]],
    [Schema.Int, ["1-2", "4"], ["x under 1", "x 3", "x 5 or more"]],
    [Schema.Natural, ["0-9", "10+"], []],
    [
      Schema.BigDecimal.check(Schema.isGreaterThanBigDecimal(BigDecimal.fromBigInt(0n))),
      ["> 0.5"],
      ["x over 0 to 0.5"]
    ],
    [Schema.optional(Schema.Int), ["< 0", ">= 0"], ["x missing"]],
    [Schema.String, ["north", "south"], ["x other than north and south"]],
    [Schema.Boolean, ["yes"], ["x false"]],
    [Schema.Date, ["<= 2024-01-31", "2024-02-03 or later"], ["x 2024-02-01 to 2024-02-02"]]
  ])("takes the domain from the Schema: %# %j", (x, cells, gaps) => {
    const rules = parse(tableOf("unique", Schema.Int, Schema.Struct({ x })), [
      ["x", "y"],
      ...cells.map((cell) => [cell, 1])
    ])
    expect(messages(rules.check().gaps)).toEqual(gaps.map((gap) => `No row covers ${gap}`))
    for (const { example } of rules.check().gaps) expect(answer(rules, example)).toBe("NoMatch")
  })

  it("gives whole inputs as examples, and none that cannot occur", () => {
    const input = Schema.Struct({
      id: Schema.String.check(Schema.isUUID()),
      tags: Schema.Array(Schema.String),
      since: Schema.DateTimeUtc,
      partner: Schema.Option(Schema.Struct({ age: Schema.Natural, works: Schema.Boolean }))
    })
    const rows = "partner.age | partner.works | y \n null | null | 1 \n 18+ | yes, no | 2"
    const rules = parse(tableOf("unique", Schema.Int, input), rows)
    const [gap, ...others] = rules.check().gaps
    expect([gap.message, others]).toEqual(["No row covers partner.age 0 to 17", []])
    expect(gap.example.partner).toEqual(Option.some({ age: 0, works: true }))
    expect(answer(rules, gap.example)).toBe("NoMatch")
  })

  it("says so when it has more to tell than it may", () => {
    const table = tableOf("unique", Schema.Int, Schema.Struct({ id: Schema.Int }))
    const { complete, gaps } = parse(table, [
      ["id", "y"],
      ...Array.from({ length: 1100 }, (_, i) => [2 * i, 1])
    ]).check()
    expect([complete, gaps.length]).toEqual([false, 1000])
  })
})

describe("diff", () => {
  const before = parse(pricing, prices)

  it("gives each region whose answer changes", () => {
    const after = parse(pricing, [
      ...prices.with(3, ["720-749", "36", "8.9%"]).with(4, ["750-799", "-", "5.9%"]),
      ["800+", "-", "5%"]
    ])
    expect(DecisionTable.diff(before, after)).toEqual([
      {
        example: { score: 800, term: 12 },
        before: { apr: 0.059 },
        after: { apr: 0.05 },
        rows: { before: [5], after: [6] },
        message: "For score 800 to 850: apr 5.9% (row 5) becomes apr 5% (row 6)"
      },
      {
        example: { score: 700, term: 36 },
        before: { apr: 0.089 },
        after: undefined,
        rows: { before: [4], after: [] },
        message: "For score 700 to 719 with term 36: apr 8.9% (row 4) becomes no answer (no row)"
      }
    ])
  })

  it("finds nothing in rows that are only sorted, split or spelt anew", () => {
    const after = parse(pricing, [
      prices[0],
      ["750+", "12", "0.059"],
      ["750+", "24, 36", "0.059"],
      ...prices.slice(1, 4).reverse()
    ])
    expect([DecisionTable.diff(before, after), DecisionTable.diff(before, after).complete]).toEqual([[], true])
  })

  it("tells an edit of a scorecard once, and not once for each combination of its other rows", () => {
    const fields = [..."abcdefghij"]
    const table = tableOf(
      "sum",
      Schema.Int,
      Schema.Struct(Object.fromEntries(fields.map((it) => [it, Schema.Natural])))
    )
    const bands = fields.flatMap((own) =>
      ["0-9", "10-19", "20+"].map((band, i) => [...fields.map((it) => (it === own ? band : "")), i + 1])
    )
    const rows = [[...fields, "points"], ...bands]
    expect(DecisionTable.diff(parse(table, rows), parse(table, rows.with(5, rows[5].with(-1, 7))))).toMatchObject([
      { before: 11, after: 16, message: "For b 10 to 19: the answer loses 2 (row 6), and gains 7 (row 6)" }
    ])
  })

  it("compares tables with different columns, but not with different inputs", () => {
    expect(
      messages(
        DecisionTable.diff(parse(pricing, "score | apr \n - | 1"), parse(pricing, "term | apr \n 12 | 2 \n > 12 | 1"))
      )
    ).toEqual(["For term 12: apr 1 (row 2) becomes apr 2 (row 2)"])
    const other = parse(tableOf("unique", Offer, Schema.Struct({ score: Schema.String })), "score | apr \n - | 1")
    expect(() => DecisionTable.diff(before, other)).toThrow('their inputs differ in the field "score"')
  })
})
