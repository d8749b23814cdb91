import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, DateTime, Effect, Option, Redacted, Schema, SchemaGetter } from "effect"
import { type Options, read } from "./support.ts"

type Field = Schema.Codec<unknown, unknown>

/** The value that one cell becomes, or the message for it. */
const cell = (field: Field, text: string, options?: Options) => {
  const file = ["id", "v\n1", `"${text.replaceAll('"', '""')}"`].join(options?.delimiter ?? ",")
  const [value] = read(file, Schema.Struct({ id: Schema.String, v: field }), options).values
  return typeof value === "string" ? value : "v" in value! ? value.v : "absent"
}

describe("a cell becomes the Schema's type", () => {
  it.each<[string, Field, string, unknown]>([
    ["text is not reinterpreted", Schema.String, " 1,234 ", "1,234"],
    ["empty text", Schema.String, "", ""],
    ["Int", Schema.Int, "17850.0", 17850],
    ["Boolean", Schema.Boolean, "TRUE", true],
    ["Boolean as a word", Schema.Boolean, "no", false],
    ["BigInt", Schema.BigInt, "9007199254740993.0", 9007199254740993n],
    ["BigInt with an exponent", Schema.BigInt, "1.2e3", 1200n],
    ["BigDecimal", Schema.BigDecimal, "0.1000000000000000055", BigDecimal.make(1000000000000000055n, 19)],
    ["DateTimeUtc", Schema.DateTimeUtc, "2010-12-01 08:26:00", DateTime.makeUnsafe("2010-12-01T08:26:00Z")],
    ["DateFromMillis", Schema.DateFromMillis, "1000", new Date(1000)],
    ["a brand", Schema.Int.pipe(Schema.brand("Pence")), "5", 5],
    ["number literals", Schema.Literals([1, 2]), "2", 2],
    ["a literal beside a number", Schema.Union([Schema.Literal("n/a"), Schema.Int]), "n/a", "n/a"],
    ["NumberFromString", Schema.NumberFromString, "2,5", 2.5],
    ["optional", Schema.optional(Schema.String), " ", "absent"],
    ["optionalKey", Schema.optionalKey(Schema.Int), "", "absent"],
    ["NullOr", Schema.NullOr(Schema.String), "", null],
    ["UndefinedOr", Schema.UndefinedOr(Schema.Int), "", undefined],
    ["an empty Option", Schema.Option(Schema.Int), "", Option.none()],
    ["a full Option", Schema.Option(Schema.Int), "3", Option.some(3)],
    ["OptionFromNullOr", Schema.OptionFromNullOr(Schema.Int), "", Option.none()],
    ["OptionFromOptionalKey", Schema.OptionFromOptionalKey(Schema.Int), "4", Option.some(4)],
    ["a default", Schema.Int.pipe(Schema.withDecodingDefault(Effect.succeed(7))), "", 7],
    ["JSON in a cell", Schema.Array(Schema.Int), "[1, 2]", [1, 2]]
  ])("%s", (_, field, text, value) => {
    expect(cell(field, text)).toEqual(value)
  })

  it("builds a class, with renamed keys", () => {
    class Sale extends Schema.Class<Sale>("Sale")({ day: Schema.DateFromString }) {}
    const { values } = read("Sold on\n25/03/2011\n03/04/2011", Sale.pipe(Schema.encodeKeys({ day: "Sold on" })))
    expect(values).toStrictEqual([new Sale({ day: new Date("2011-03-25Z") }), expect.stringContaining("--date-order")])
  })

  it("converts by the member of a union that the row is tagged as", () => {
    const Event = Schema.Union([
      Schema.Struct({ kind: Schema.Literal("note"), value: Schema.String }),
      Schema.Struct({ kind: Schema.Literal("count"), value: Schema.Int, unit: Schema.String })
    ])
    expect(read("kind,value,unit\nnote,1,\ncount,1,kg", Event).values).toEqual([
      { kind: "note", value: "1" },
      { kind: "count", value: 1, unit: "kg" }
    ])
  })

  it("reads every column into a Record", () => {
    const [value] = read("a;__proto__\n1;2", Schema.Record(Schema.String, Schema.Int)).values
    expect(Object.entries(value!)).toEqual([
      ["a", 1],
      ["__proto__", 2]
    ])
  })

  it("hands a transformation of the user's the text as written", () => {
    const German = Schema.String.pipe(
      Schema.decodeTo(Schema.String, {
        decode: SchemaGetter.transform((text) => text.replaceAll(".", "").replace(",", ".")),
        encode: SchemaGetter.passthrough()
      }),
      Schema.decodeTo(Schema.FiniteFromString)
    )
    expect(cell(German, "1.234,5")).toBe(1234.5)
  })

  it("keeps padding on request", () => {
    expect(cell(Schema.String, " a ", { trim: false })).toBe(" a ")
  })

  it("keeps a redacted value out of messages", () => {
    expect(Redacted.value(cell(Schema.Redacted(Schema.Int), "1234") as Redacted.Redacted<number>)).toBe(1234)
    expect(cell(Schema.Redacted(Schema.Int), "1,234")).toBe("line 2, v: the value is ambiguous")
  })

  it.each<[Field, string, string]>([
    [Schema.Int, "1.5", "Expected an integer"],
    [Schema.Int.check(Schema.isGreaterThan(0)), "0", "greater than 0"],
    [Schema.Literals(["a", "b"]), "c", '"a" | "b"'],
    [Schema.Boolean, "maybe", "is not true or false"],
    [Schema.BigInt, "1.5", "is not a whole number"],
    [Schema.Number, "9007199254740993", "too large"],
    [Schema.Number, "1e999", "too large"],
    [Schema.Int, "5.01235E+12", "may have lost digits"],
    [Schema.FiniteFromString.check(Schema.isInt32()), "5E+12", "may have lost digits"],
    [Schema.BigInt, "5,01235E+17", "may have lost digits"],
    [Schema.BigDecimal, "1.23457E+11", "may have lost digits"],
    [Schema.BigDecimal, "", "is empty"],
    [Schema.NumberFromString, "", "is empty"],
    [Schema.FiniteFromString, "0x10", "is not a number"],
    [Schema.BigDecimalFromString, "", "is empty"],
    [Schema.BigIntFromString, "1,234", "--decimal"]
  ])("names line, field and cause (%#)", (field, text, reason) => {
    expect(cell(field, text)).toMatch(/^line 2, v: /)
    expect(cell(field, text)).toContain(reason)
  })
})

describe("numbers", () => {
  it.each<[string, number]>([
    ["1.234", 1.234],
    ["0,001", 0.001],
    ["1,234.5", 1234.5],
    ["1.234,5", 1234.5],
    ["1,234,567", 1234567],
    ["12,34,567", 1234567],
    ["1'234.5", 1234.5],
    ["1,234E+03", 1234],
    ["6.02E+23", 6.02e23],
    [".5", 0.5],
    ["(5)", -5],
    ["5-", -5],
    ["\u22125", -5],
    ["１２", 12]
  ])("reads %s", (text, value) => expect(cell(Schema.Number, text)).toBe(value))

  it.each(["NaN", "Infinity", "$5", "5%", "1,2,3", "1.2.3", "--5", "10²", "-", ".", "1 2"])("refuses %s", (text) => {
    expect(cell(Schema.Number, text)).toContain("is not a number")
  })

  it("asks what 1,234 means, and takes the answer", () => {
    expect(cell(Schema.Number, "1,234")).toBe(
      'line 2, v: "1,234" is ambiguous: pass --decimal . to read 1234, or --decimal , to read 1.234'
    )
    expect(cell(Schema.Number, "1,234", { decimal: "." })).toBe(1234)
    expect(cell(Schema.Number, "1,234", { decimal: "," })).toBe(1.234)
    expect(cell(Schema.Number, "2.55", { decimal: "," })).toContain("--decimal")
  })

  it("asks what 1.000 means unless the file writes decimals with a point", () => {
    const Pair = Schema.Struct({ a: Schema.Number, b: Schema.Number })
    const ambiguous = expect.stringContaining('"1.000" is ambiguous')
    expect(read("a;b\n1.000;2", Pair).values).toEqual([ambiguous])
    expect(read("a;b\n1.000;2.5", Pair).values).toEqual([{ a: 1, b: 2.5 }])
    expect(read('a,b\n1.000,"2,5"', Pair).values).toEqual([ambiguous])
  })
})

describe("dates", () => {
  it.each([
    ["2011-03-04", "2011-03-04T00:00:00.000Z"],
    ["2011/3/4 8:26", "2011-03-04T08:26:00.000Z"],
    ["2011-03-04T08:26:00.123456+01:00", "2011-03-04T07:26:00.123Z"],
    ["2011-03-04 08:26:00-05", "2011-03-04T13:26:00.000Z"],
    ["25.03.2011", "2011-03-25T00:00:00.000Z"],
    ["3/25/2011 12:05 AM", "2011-03-25T00:05:00.000Z"],
    ["3/3/2011 1:05:09 pm", "2011-03-03T13:05:09.000Z"],
    ["29 Feb 2012", "2012-02-29T00:00:00.000Z"],
    ["March 4, 2011", "2011-03-04T00:00:00.000Z"]
  ])("reads %s", (text, iso) => expect(cell(Schema.Date, text)).toEqual(new Date(iso)))

  it.each([
    ["2011-02-29", "not a day in the calendar"],
    ["25/03/11", "year of two digits"],
    ["40648", "is not a date"],
    ["2011-03-04 25:00", "is not a date"],
    ["2011-03-04 08:26 EST", "is not a date"]
  ])("refuses %s", (text, reason) => expect(cell(Schema.Date, text)).toContain(reason))

  it.each<[string, Field]>([
    ["Date", Schema.Date],
    ["DateFromString", Schema.DateFromString],
    ["DateTimeUtc", Schema.DateTimeUtc],
    ["DateTimeUtcFromString", Schema.DateTimeUtcFromString],
    ["DateTimeUtcFromDate", Schema.DateTimeUtcFromDate],
    ["a trimmed date", Schema.Trim.pipe(Schema.decodeTo(Schema.DateFromString))],
    ["a date with a default", Schema.DateFromString.pipe(Schema.withDecodingDefault(Effect.succeed("2000-01-01")))]
  ])("asks what 03/04/2011 means as %s", (_, field) => {
    expect(cell(field, "03/04/2011")).toMatch(/is ambiguous.*--date-order/)
  })

  it("takes the answer, and holds the file to it", () => {
    expect(cell(Schema.Date, "03/04/2011", { dateOrder: "dmy" })).toEqual(new Date("2011-04-03Z"))
    expect(cell(Schema.Date, "03/04/2011", { dateOrder: "mdy" })).toEqual(new Date("2011-03-04Z"))
    expect(cell(Schema.Date, "25/04/2011", { dateOrder: "mdy" })).toContain("not a date with --date-order mdy")
  })
})
