import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, Schema } from "effect"
import { raw, read, utf8 } from "./support.ts"

const Line = Schema.Struct({
  StockCode: Schema.String,
  Description: Schema.optional(Schema.String),
  Quantity: Schema.Int,
  UnitPrice: Schema.BigDecimal,
  CustomerID: Schema.optional(Schema.Number)
})
const header = ["StockCode", "Description", "Quantity", "UnitPrice", "CustomerID"]
const rows = [
  ["007", "CAFÉ MUG – €5", "6", "2.55", "17001.0"],
  ["10002", '"LAMP, 7""; BRASS"', "-1", "0.001", ""],
  ["D", "", "1200", "1234.5", "14002.0"]
]
const price = BigDecimal.fromStringUnsafe
const expected = [
  { StockCode: "007", Description: "CAFÉ MUG – €5", Quantity: 6, UnitPrice: price("2.55"), CustomerID: 17001 },
  { StockCode: "10002", Description: 'LAMP, 7"; BRASS', Quantity: -1, UnitPrice: price("0.001") },
  { StockCode: "D", Quantity: 1200, UnitPrice: price("1234.5"), CustomerID: 14002 }
]
const table = (delimiter = ",", all = [header, ...rows]) => all.map((row) => `${row.join(delimiter)}\n`).join("")
const clean = table()
const utf16 = (text: string) => Buffer.from(text, "utf16le")

describe("a table gives the same records when saved", () => {
  it.each<[string, string | Uint8Array]>([
    ["clean", clean],
    ["with a byte-order mark", `\ufeff${clean}`],
    ["in UTF-16 LE", utf16(`\ufeff${clean}`)],
    ["in UTF-16 BE", utf16(`\ufeff${clean}`).swap16()],
    ["in UTF-16 LE with no mark", utf16(clean)],
    ["in UTF-16 BE with no mark", utf16(clean).swap16()],
    ["in Windows-1252", raw(clean.replace("–", "\x96").replace("€", "\x80"))],
    ["with CRLF", clean.replaceAll("\n", "\r\n")],
    ["with CR", clean.replaceAll("\n", "\r")],
    ["with no last line break", clean.trimEnd()],
    ["with semicolons", table(";")],
    ["with tabs", table("\t")],
    ["with bars", table("|")],
    ["with a sep= line", `sep=^\n${table("^")}`],
    ["with decimal commas", table(";").replaceAll(".", ",")],
    [
      "with thousands marks",
      table(";").replaceAll(".", ",").replace("1234,5", "1.234,5").replace("1200", "1\u00a0200")
    ],
    ["with spaces around the delimiters", table(" , ")],
    ["with blank rows", clean.replaceAll("\n", "\n\n  \n,,,,\n")],
    ["with a title", `"Orders" for the 7" range; March\nQuantity,3\n\n${clean}`],
    [
      "with headers in another case and spacing",
      table(",", [[" stock code", "DESCRIPTION ", "quantity", "unit_price", "Customer-Id"], ...rows])
    ],
    ["with a wrapped header", clean.replace("UnitPrice", '"Unit\nPrice"')],
    [
      "with the columns reversed",
      table(
        ",",
        [header, ...rows].map((row) => row.toReversed())
      )
    ],
    [
      "with columns the Schema does not know",
      table(
        ",",
        [header, ...rows].map((row) => ["x", ...row, "x"])
      )
    ],
    ["with an empty last column", clean.replaceAll("\n", ",\n")]
  ])("%s", (_, file) => {
    const { values, error } = read(file, Line)
    expect(error).toBeUndefined()
    expect(values).toStrictEqual(expected)
  })
})

const Item = Schema.Struct({ name: Schema.String, n: Schema.Int })
const names = (file: string, options = {}) => read(raw(`name,n\n${file}`), Item, options).values

describe("encodings", () => {
  it("finds Windows-1252 when the first accent comes late", () => {
    const values = names(`${"plain,1\n".repeat(20_000)}\x93caf\xe9\x94 \x80,2\n`)
    expect(values.at(-1)).toEqual({ name: "“café” €", n: 2 })
  })

  it("refuses only the record with a stray byte in UTF-8, and keeps a real U+FFFD", () => {
    expect(names("caf\xc3\xa9,1\ncaf\xe9,2\n\xef\xbf\xbd,3\n")).toEqual([
      { name: "café", n: 1 },
      expect.stringMatching(/^line 3, name: .*not utf-8.*--encoding/),
      { name: "\ufffd", n: 3 }
    ])
  })

  it("does not garble UTF-8 that follows a Windows-1252 byte", () => {
    expect(names("caf\xe9,1\ncaf\xc3\xa9,2\n")).toEqual([{ name: "café", n: 1 }, expect.stringContaining("--encoding")])
  })

  it("asks for another code page, and reads it when named", () => {
    const file = "\xcc\xee\xf1\xea\xe2\xe0,1\n"
    expect(names(file)).toEqual([expect.stringContaining("--encoding")])
    expect(names(file, { encoding: "windows-1251" })).toEqual([{ name: "Москва", n: 1 }])
  })

  it("refuses bad bytes in JSON that the Schema takes as it is", () => {
    const file = raw('{"a":["\xc3\xa9"]}\n{"a":["\xe9"]}')
    expect(read(file, Schema.Unknown).values).toEqual([{ a: ["é"] }, expect.stringContaining("--encoding")])
  })

  it("names a spreadsheet for what it is", () => {
    expect(read(raw("PK\x03\x04\x14\0"), Item).error).toMatch(/spreadsheet.*CSV/)
  })
})

describe("rows", () => {
  it("numbers records and physical lines past titles, blank rows and quoted line breaks", () => {
    const { entries, values } = read('Title\r\n\r\nname,n\r\n"a\r\n\r\nb",1\r\n,\r\nc,x\r\nd,3', Item)
    expect(entries.map(({ record, line }) => [record, line])).toEqual([
      [1, 4],
      [2, 8],
      [3, 9]
    ])
    expect(values).toEqual([{ name: "a\n\nb", n: 1 }, 'line 8, n: "x" is not a number', { name: "d", n: 3 }])
  })

  it("takes a quote inside an unquoted cell as text", () => {
    expect(names('7" frame,1\n9" frame,2')).toEqual([
      { name: '7" frame', n: 1 },
      { name: '9" frame', n: 2 }
    ])
  })

  it.each([
    ["a", "the row has 1 cell and the header has 2"],
    ["a,1,5", 'the row has 3 cells and the header has 2; put quotes around a cell that holds ","'],
    ["a,1,", "the row has 3 cells"],
    ['"a"b,1', "text follows a closing quote"],
    ["name,n", "repeats the header"],
    ["Name, N", "repeats the header"],
    ['\xef\xbb\xbf"name","n"', "repeats the header"]
  ])("refuses the row %s and goes on", (row, reason) => {
    expect(names(`${row}\nz,9`)).toEqual([expect.stringContaining(reason), { name: "z", n: 9 }])
  })

  it("does not take a line of totals for a record", () => {
    expect(read(`${clean}Total,,1205,1237.051,\n`, Line).values[3]).toMatch(/^line 5: .*totals/)
  })

  it.each(["Name\n\nname;note\na;b", "Name,\n,\nname,note\na,b", "Name,Acme\n\nname,note\na,b"])(
    "does not take the title of %j for a header without the optional column",
    (file) => {
      const Noted = Schema.Struct({ name: Schema.String, note: Schema.optional(Schema.String) })
      expect(read(file, Noted)).toMatchObject({ values: [{ name: "a", note: "b" }], error: undefined })
    }
  )

  it("does not guess the decimal mark of a single column", () => {
    const Price = Schema.Struct({ price: Schema.Number })
    const file = "price\n1.234\n2,55"
    expect(read(file, Price).values).toEqual([
      expect.stringContaining("--decimal"),
      expect.stringContaining("--delimiter")
    ])
    expect(read(file, Price, { delimiter: ";", decimal: "," }).values).toEqual([{ price: 1234 }, { price: 2.55 }])
  })

  it("gives no records for a header alone", () => {
    expect(read("name,n\n", Item)).toMatchObject({ values: [], error: undefined })
  })

  it("takes the delimiter it is given", () => {
    expect(read("name:n\na,b:1", Item, { delimiter: ":" }).values).toEqual([{ name: "a,b", n: 1 }])
  })
})

describe("a table stops, after the records before the fault,", () => {
  it.each([
    ["when empty", "", 0, /^a.csv: the file is empty/],
    ["with no header", "a,1\nb,2", 0, /^a.csv, line 1: found no header with the columns name, n;.*--delimiter/],
    ["with a column missing", "Title\nname,count\na,1", 0, /^a.csv, line 2: .*no column n; it has "name", "count"/],
    ["with a column twice", "name,n,N\na,1,2", 0, /^a.csv, line 1: columns 2 and 3 are both "n"/],
    ["at a header in another order", "name,n\n1,2\nn,name\n3,4", 1, /^a.csv, line 3: .*differ from those on line 1/],
    ["at a header with another delimiter", "name,n\n1,2\nname;n\n3,5;4", 1, /^a.csv, line 3: .*differ/],
    ["at a quote that never closes", 'name,n\na,1\n"b,2\nc,3', 1, /^a.csv, line 3: a quote opens here and never/],
    ["at a quote that runs into another", 'name,n\na,1\n"b,2\n"c",3', 1, /^a.csv, line 3: .*runs into line 4/],
    ["at a long line", `name,n\na,1\n${"b".repeat(99)},2`, 1, /^a.csv, line 3: .*than 50 .*--max-record-size/],
    ["at a long quoted cell", `name,n\na,1\n"${"b\n".repeat(99)}`, 1, /^a.csv, line 3: .*unclosed.*--max-record-size/]
  ])("%s", (_, file, before, message) => {
    const { values, error } = read(utf8(file), Item, { name: "a.csv", maxRecordSize: 50 })
    expect(values).toHaveLength(before)
    expect(error).toMatch(message)
  })
})
