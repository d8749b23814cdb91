import { NodeServices } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { DecisionTable, TableFile } from "effect-switchyard/tables"
import {
  answer,
  Applicant,
  dmn,
  dmnDecision,
  fileFaults,
  grid,
  load,
  Offer,
  parse,
  prices,
  pricing,
  styled,
  workbook,
  workbookParts,
  zip
} from "./support.ts"

const expected = parse(pricing, prices)
const isPrices = (rules) => expect(DecisionTable.diff(expected, rules)).toEqual([])
const csv = 'score,term,apr\n< 700,-,12.5%\n[700..750),"12, 24",7.9%\n[700..750),36,8.9%\n750+,-,5.9%\n'
const joined = (delimiter) => prices.map((row) => row.join(delimiter)).join("\n")
const byText = DecisionTable.make("T", {
  input: Schema.Struct({ x: Schema.String }),
  output: Schema.String,
  hit: "first"
})

describe("CSV", () => {
  it.each([
    ["commas", csv],
    ["a byte-order mark and CRLF", `\ufeff${csv.replaceAll("\n", "\r\n")}`],
    ["CR", csv.replaceAll("\n", "\r")],
    ["tabs in UTF-16", Buffer.from(`\ufeff${joined("\t")}`, "utf16le")],
    ["semicolons and decimal commas", joined(";").replace(/(\d)\.(\d)/g, "$1,$2")],
    ["bars, named in the first line", `sep=|\n${joined("|")}`],
    ["padding", joined(" ;  ")],
    ["empty columns on both sides", csv.replace(/^.+$/gm, ",$&,,")],
    [
      "a data frame's index",
      csv
        .trim()
        .split("\n")
        .map((line, i) => `${i === 0 ? "" : i - 1},${line}`)
        .join("\n")
    ]
  ])("reads a file with %s", async (_, content) => expect((await load(pricing, content)).digest).toBe(expected.digest))

  it("numbers rows as a spreadsheet does, under a title and with a cell of two lines", async () => {
    const content = `Prices, by "score"\n\n${csv.replace("12, 24", "12,\n24")}`
    isPrices(await load(pricing, content))
    expect(await fileFaults(pricing, content.replace("8.9%", "x"))).toEqual(['C6: apr "x" is not a number'])
  })

  it("reads Windows-1252, and asks for the name of another encoding", async () => {
    expect(answer(await load(byText, Buffer.from("x;y\nKöln;süd", "latin1")), { x: "Köln" })).toBe("süd")
    const japanese = Buffer.concat([Buffer.from("x,y\n"), Buffer.from("8367834c8387", "hex"), Buffer.from(",east")])
    expect((await fileFaults(byText, japanese))[0]).toMatch(/^A2: .*name the encoding with the encoding option/)
    expect(answer(await load(byText, japanese, { encoding: "shift_jis" }), { x: "トキョ" })).toBe("east")
  })

  it("names a number that the file does not settle", async () => {
    const content = "score;apr\n-;1.234"
    expect((await fileFaults(pricing, content))[0]).toContain("is ambiguous: it can mean (1.234) or (1234)")
    expect(answer(await load(pricing, content, { decimal: "," }), { score: 300, term: 12 })).toEqual({ apr: 1234 })
  })

  it("refuses a row whose cells may have slipped, and a quote that swallows rows", async () => {
    const content = 'score,term,apr,notes\n<700,12, 24,1,\n700,12\n701,12,"1"x,\n,,,,,lost\n702,12,1,"open\n703,12,1,\n'
    expect(await fileFaults(pricing, content)).toEqual([
      'A2: the row has 5 cells and the header has 4; put quotes around a cell that holds ","',
      "A3: the row has 2 cells and the header has 4",
      expect.stringMatching(/^A4: text follows a closing quote/),
      expect.stringMatching(/^A5: the row has 6 cells/),
      expect.stringMatching(/^A6: a quote opens and never closes/)
    ])
  })

  it.each([
    ["", "it is empty"],
    [`${csv}${"\n".repeat(1_048_576)}1,12,1`, "more rows than a spreadsheet holds"],
    [`${csv}${'"'.repeat(1_048_577)}`, "the row is too long"],
    [Buffer.from("d0cf11e0a1b11ae1", "hex"), "an old Excel workbook"],
    [Buffer.from("1f8b0800", "hex"), "gzip"],
    [zip({ mimetype: "application/vnd.oasis.opendocument.spreadsheet" }), "OpenDocument"],
    [zip({ "a.csv": csv }), "no workbook"],
    ["<html><table/></html>", "a web page"],
    ['<?xml version="1.0"?><Workbook/>', "no DMN model"],
    [dmn("<a/>".repeat(2_000_000)), "more than 2,000,000 elements"],
    [`score,apr\n${`${",".repeat(10_000)}\n`.repeat(201)}`, "more than 2,000,000 cells"],
    [`score,apr\n${"1,1\n".repeat(60_000)}`, "more than 50,000 rows"],
    [new Uint8Array(32 * 1024 * 1024 + 1), "larger than 32 MiB"]
  ])("says what is wrong with a file that it cannot take: %#", async (content, reason) => {
    expect(await fileFaults(pricing, content)).toEqual([expect.stringContaining(reason)])
  })
})

describe("a workbook", () => {
  const header = ["score", "term", "apr"]
  const one = (cell, options?) => workbook({ S: [header, ["-", "-", cell]] }, options)
  const aprOf = async (content) => answer(await load(pricing, content), { score: 300, term: 12 }).apr

  it.effect("is read as LibreOffice saves it", () =>
    Effect.gen(function* () {
      const input = Schema.Struct({ ...Applicant.fields, term: Schema.Int, amount: Schema.Int })
      const table = DecisionTable.make("T", {
        input,
        output: Schema.Struct({ apr: Schema.Finite, fee: Schema.Int }),
        hit: "unique"
      })
      const rules = yield* TableFile.read(table, "examples/lending/pricing.xlsx")
      expect(String(rules.explain({ score: 660, term: 48, amount: 10_001 }))).toContain(
        "APR 13.5%, Fee $150, by row 10"
      )
      const missing = yield* Effect.flip(TableFile.read(table, "nowhere.csv"))
      expect(missing.message).toBe("nowhere.csv: there is no such file; check the path")
    }).pipe(Effect.provide(NodeServices.layer))
  )

  it("gives a merged cell's value to all its cells, also in a header of two storeys", async () => {
    const rows = [
      ["Prices"],
      ["score", "term", "Offer"],
      [null, null, "apr"],
      ["< 700", "-", 0.125],
      ["[700..750)", "12, 24", 0.079],
      ["left behind by the merge", 36, 0.089],
      ["750+", "<= 24", 0.059],
      [null, 36]
    ]
    const merges = ["A1:C1", "A2:A3", "B2:B3", "A5:A6", "A7:A8", "C7:C8"]
    isPrices(await load(pricing, workbook({ S: { rows, merges } })))
    const faulty = workbook({ S: { rows: rows.with(4, ["<<", 12, 1]), merges } })
    expect(await fileFaults(pricing, faulty)).toEqual([expect.stringMatching(/^A5: score "<<"/)])
  })

  it("does not take a heading between the rows for a rule", async () => {
    const sheet = (text) => workbook({ S: { rows: [["x", "y"], [text], ["a", "b"]], merges: ["A2:B2"] } })
    expect((await fileFaults(byText, sheet("Prime")))[0]).toContain(
      "A2: the cell is merged across conditions and outputs"
    )
    expect(answer(await load(byText, sheet("# Prime")), { x: "a" })).toBe("b")
  })

  it.each([
    ["a percentage shown as 8%", styled(0.075, 9), 0.075],
    ["binary residue", styled("7.9000000000000001E-2", "0.0%"), 0.079],
    ["a formula's stored value", { xml: "<f>0.1+0.2</f><v>0.30000000000000004</v>" }, 0.3],
    ["a formula's stored text", { attributes: 't="str"', xml: '<f>"5"&amp;"%"</f><v>5%</v>' }, 0.05],
    ["an amount", styled(-1.234, '[$$-409]#,##0.00;[Red]"owed "0'), -1.234],
    ["an accountant's amount", styled(12.5, '_("$"* #,##0.00_);_("$"* \\(#,##0.00\\);_("$"* "-"??_);_(@_)'), 12.5],
    ["a number with a unit", styled(30, '0" days"'), 30]
  ])("reads what is stored: %s", async (_, cell, apr) => expect(await aprOf(one(cell))).toBe(apr))

  it.each([
    [{ xml: "<f>A1*2</f><v/>" }, '"=A1*2" is a formula with no stored value'],
    [{ attributes: 't="e"', xml: "<f>1/0</f><v>#DIV/0!</v>" }, "is a spreadsheet's error"],
    [styled(46027, 16), "turns a range such as 1-5 into a date"],
    [styled(700, '"≥ "0'), "is shown as something else"],
    [styled(7.9, '0.0"%"'), "is shown as something else"],
    [styled(12_000, "#,##0,"), "is shown as something else"],
    ...['"from "0', '0" or more"', '0"k"', '"-"0', ";;;"].map((format) => [
      styled(7, format),
      "is shown as something else"
    ]),
    [{ attributes: `${styled(0, '">= "@').attributes} t="str"`, xml: "<v>7</v>" }, "is shown as something else"],
    [
      {
        attributes: 't="inlineStr"',
        xml: '<is><r><t>5</t></r><r><rPr><vertAlign val="superscript"/></rPr><t>1</t></r></is>'
      },
      "has a raised digit"
    ],
    [styled(1, "struck"), "is struck through"],
    [1234567890123456, "more than the 15 digits"],
    [{ attributes: 't="s"', xml: "<v>7</v>" }, "a text that the file lacks"]
  ])("refuses a cell that would be misread: %#", async (cell, reason) => {
    expect(await fileFaults(pricing, one(cell))).toEqual([expect.stringMatching(/^C2: apr /)])
    expect((await fileFaults(pricing, one(cell)))[0]).toContain(reason)
  })

  it("refuses the 0 that a program has stored for a formula which it did not calculate", async () => {
    const parts = workbookParts({ S: [header, ["-", "-", { xml: "<f>5%+2%</f><v>0</v>" }]] })
    expect(await aprOf(zip(parts))).toBe(0)
    parts["xl/workbook.xml"] = parts["xl/workbook.xml"].replace("</sheets>", '$&<calcPr fullCalcOnLoad="1"/>')
    expect((await fileFaults(pricing, zip(parts)))[0]).toContain("is a formula with no stored value")
  })

  it("reads dates from both epochs, booleans, codes and text in runs", async () => {
    const output = Schema.Struct({ from: Schema.Date, ok: Schema.Boolean, code: Schema.String, text: Schema.String })
    const table = DecisionTable.make("T", { input: Applicant, output, hit: "first" })
    const strings = "<si><r><t>two_x000D_\n</t></r><r><rPr><b/></rPr><t>lines</t></r><rPh><t>x</t></rPh></si>"
    for (const [serial, from1904] of [
      [45322.75, false],
      [43860.75, true]
    ] as const) {
      const row = [
        styled(serial, "yyyy\\-mm\\-dd"),
        { attributes: 't="b"', xml: "<v>1</v>" },
        styled(7, "000"),
        { attributes: 't="s"', xml: "<v>0</v>" }
      ]
      const rules = await load(table, workbook({ S: [["from", "ok", "code", "text"], row] }, { from1904, strings }))
      expect(answer(rules, { score: 300, term: 12 })).toEqual({
        from: new Date("2024-01-31T18:00Z"),
        ok: true,
        code: "007",
        text: "two\nlines"
      })
    }
  })

  it("reads parts that have prefixes, no addresses and no compression", async () => {
    const parts = workbookParts({ S: prices })
    const sheet = parts["xl/sheets/0.xml"].replace(/ r="\w+"/g, "").replace(/<(\/?)/g, "<$1x:")
    isPrices(await load(pricing, zip({ ...parts, "xl/sheets/0.xml": sheet }, 0)))
  })

  it("finds the table's sheet, and guesses at none", async () => {
    const other = [header, ["-", "-", 1]]
    isPrices(
      await load(
        pricing,
        workbook({ Notes: [["Read me"], ["score"]], March: prices, Old: { rows: other, state: "hidden" } })
      )
    )
    isPrices(await load(pricing, workbook({ Old: other, pricing: prices })))
    const two = workbook({
      March: other,
      April: prices.with(0, ["scroe", "trem", "apr"]),
      May: { rows: prices, state: "hidden" }
    })
    isPrices(await load(pricing, two, { sheet: "May" }))
    expect((await fileFaults(pricing, two))[0]).toContain('the sheets "March" and "April" could each be the table')
    expect(await fileFaults(pricing, two, { sheet: "June" })).toEqual([
      'it has no sheet "June". Its sheets are "March", "April" and "May"'
    ])
  })

  it("refuses a digit that has been damaged", async () => {
    const bytes = Buffer.from(zip(workbookParts({ S: prices }), 0))
    bytes.write("1", bytes.indexOf("7.9%"))
    expect((await fileFaults(pricing, bytes))[0]).toContain("fails its checksum")
  })

  it("refuses what unzips or merges past the limits, whatever size it declares", async () => {
    const bomb = Buffer.from(
      zip({ ...workbookParts({ S: prices }), "xl/sheets/0.xml": new Uint8Array(33 * 1024 * 1024) })
    )
    expect((await fileFaults(pricing, bomb))[0]).toContain("it unzips to more than 32 MiB")
    bomb.writeUInt32LE(1000, bomb.lastIndexOf("PK\x01\x02") + 24)
    expect((await fileFaults(pricing, bomb))[0]).toContain("cannot be unzipped")
    expect((await fileFaults(pricing, workbook({ S: { rows: prices, merges: ["A1:XFD1048576"] } })))[0]).toContain(
      "merged"
    )
  })
})

describe("DMN", () => {
  const rows = grid(
    "score | term | apr \n < 700 | - | 0.125 \n [700..750[ | 12,24 | .079 \n [700..750) | not(12, 24) | 0.089 \n >= 750 | | 0.059"
  )
  const model = (cell) =>
    dmn(
      dmnDecision("D", [
        ["score", "apr"],
        [cell, "1"]
      ])
    )

  it.each([
    "http://www.omg.org/spec/DMN/20151101/dmn.xsd",
    "http://www.omg.org/spec/DMN/20180521/MODEL/",
    "https://www.omg.org/spec/DMN/20191111/MODEL/",
    "https://www.omg.org/spec/DMN/20211108/MODEL/",
    "https://www.omg.org/spec/DMN/20230324/MODEL/"
  ])("reads a model of %s", async (namespace) => {
    const xml = dmn(dmnDecision("D", rows), namespace)
    isPrices(await load(pricing, xml))
    isPrices(
      await load(
        pricing,
        Buffer.from(`\ufeff${xml.replace(/<(\/?)(?=[a-z])/g, "<$1d:").replace("xmlns", "xmlns:d")}`, "utf16le")
      )
    )
  })

  it.each(["700-749", "limit", "> limit", "? > 700", "[1..limit]", "700, abs(5)", "750+"])(
    "refuses %j as a FEEL expression",
    async (cell) => {
      expect(await fileFaults(pricing, model(cell))).toEqual([
        expect.stringMatching(/^rule 1, score: .* is a FEEL expression, which is not supported/)
      ])
    }
  )

  it("takes a bare word for a variable, and a comma for a list", async () => {
    const faults = await fileFaults(
      byText,
      dmn(
        dmnDecision(
          "D",
          [
            ["x", "y"],
            ["north", '"a" + "b"']
          ],
          'hitPolicy="FIRST"'
        )
      )
    )
    expect(faults).toEqual([
      expect.stringContaining('x "north" is a FEEL expression'),
      expect.stringMatching(/^rule 1, y: .* FEEL/)
    ])
    expect(answer(await load(pricing, model("700,750")), { score: 750, term: 12 })).toEqual({ apr: 1 })
  })

  it("refuses a script, and an input that is computed unless it is given a field", async () => {
    const script = model("1").replace("<inputEntry>", '<inputEntry expressionLanguage="groovy">')
    expect(await fileFaults(pricing, script)).toEqual([
      'rule 1, score: score "1" is a script in "groovy", which is not supported'
    ])
    const computed = model("700").replace("<input>", '<input label="score">').replace(">score<", ">score - 10<")
    expect((await fileFaults(pricing, computed))[0]).toContain('input 1: "score - 10" is a FEEL expression')
    expect(
      answer(await load(pricing, computed, { columns: { "score - 10": "score" } }), { score: 700, term: 12 })
    ).toEqual({ apr: 1 })
  })

  it("refuses a hit policy or a priority that is not the contract's", async () => {
    expect((await fileFaults(pricing, dmn(dmnDecision("D", rows, 'hitPolicy="FIRST"'))))[0]).toContain(
      'its hit policy is "FIRST"'
    )
    const table = DecisionTable.make("T", { input: Applicant, output: Schema.Literals(["no", "yes"]), hit: "priority" })
    const ranked = dmnDecision(
      "D",
      [
        ["score", "y"],
        ["-", '"no"']
      ],
      'hitPolicy="PRIORITY"',
      '<outputValues><text>"yes", "no"</text></outputValues>'
    )
    expect((await fileFaults(table, dmn(ranked)))[0]).toContain('output 1: the file ranks the values "yes" and "no"')
  })

  it("answers by the default output when no rule does", async () => {
    const table = DecisionTable.make("T", { input: Applicant, output: Offer, hit: "unique" })
    const xml = dmn(dmnDecision("D", rows.slice(0, 2), "", "<defaultOutputEntry><text>0.2</text></defaultOutputEntry>"))
    expect(String((await load(table, xml)).explain({ score: 800, term: 12 }))).toContain(
      "apr 0.2, by row 2 (otherwise)"
    )
  })

  it("finds the table's decision, and guesses at none", async () => {
    const others = `${dmnDecision("A", rows.slice(0, 2))}<decision name="Sum"><literalExpression/></decision>`
    isPrices(await load(pricing, dmn(others + dmnDecision("Pricing", rows))))
    const xml = dmn(others + dmnDecision("B", rows))
    isPrices(await load(pricing, xml, { decision: "id-B" }))
    expect((await fileFaults(pricing, xml))[0]).toContain('Its tables are "A" and "B"')
    expect((await fileFaults(pricing, xml, { decision: "Sum" }))[0]).toContain("only a decision table is supported")
  })

  it.each([
    ["cut short", model("1").slice(0, -20)],
    [
      "with an entity",
      model("1").replace("<definitions", '<!DOCTYPE d [<!ENTITY e "700">]><definitions').replace(">1<", ">&e;<")
    ],
    ["nested without end", dmn(`${"<a>".repeat(50_000)}${"</a>".repeat(50_000)}`)]
  ])("refuses XML that is %s", async (_, xml) =>
    expect((await fileFaults(pricing, xml))[0]).toContain("is not well-formed XML")
  )
})
