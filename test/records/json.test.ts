import { describe, expect, it } from "@effect/vitest"
import { BigDecimal, Option, Schema } from "effect"
import { read } from "./support.ts"

const Item = Schema.Struct({ n: Schema.Int })
const one = (schema: Schema.Codec<unknown, unknown>, json: string) => read(json, schema).values[0]

describe("formats", () => {
  it.each([
    ["NDJSON", '{"n":1}\r\n\r\n{"n":2}', [1, 3]],
    ["an array on one line", '[{"n":1},{"n":2}]', [1, 1]],
    ["an indented array", '\n[\n {\n  "n": 1\n },\n\n {"n": 2, "x": "]\\"}"}\n]\n', [3, 7]],
    ["indented objects, one after another", '{\n "n": 1\n}\n{\n "n": 2\n}', [1, 4]]
  ])("tells %s from its content", (_, file, lines) => {
    expect(read(file, Item)).toMatchObject({ values: [{ n: 1 }, { n: 2 }], lines, error: undefined })
  })

  it("falls back on the extension, and obeys the option", () => {
    expect(read("[1,\n2\n]", Schema.Int, { name: "a.JSON" })).toMatchObject({ values: [1, 2], lines: [1, 2] })
    expect(read("1\n2", Schema.Int, { name: "a.jsonl" }).values).toEqual([1, 2])
    expect(read('[{"n":1}]', Schema.Array(Item), { format: "ndjson" }).values).toEqual([[{ n: 1 }]])
    expect(read("1\n2", Schema.Int).error).toContain("--format")
  })

  it("gives no records for an empty array or empty NDJSON", () => {
    expect(read("[ ]", Item)).toMatchObject({ values: [], error: undefined })
    expect(read("", Item, { format: "ndjson" })).toMatchObject({ values: [], error: undefined })
  })
})

describe("values", () => {
  it("reads a JSON number into a BigDecimal or BigInt with every digit", () => {
    const Exact = Schema.Struct({ a: Schema.Array(Schema.BigDecimal), b: Schema.BigInt, c: Schema.String })
    expect(one(Exact, '{"a":[2.55,0.1000000000000000055],"c":"\\\\\\" 1\\\\","b":9007199254740993}')).toEqual({
      a: [BigDecimal.make(255n, 2), BigDecimal.make(1000000000000000055n, 19)],
      b: 9007199254740993n,
      c: '\\" 1\\'
    })
    expect(one(Schema.Struct({ n: Schema.Number }), '{"n":9007199254740993}')).toContain("too large")
  })

  it("reads back what the Schema's JSON codec writes", () => {
    const Rich = Schema.Struct({
      some: Schema.Option(Schema.Date),
      none: Schema.Option(Schema.String),
      infinite: Schema.Number,
      map: Schema.ReadonlyMap(Schema.String, Schema.BigInt),
      text: Schema.optional(Schema.String),
      either: Schema.Array(Schema.Union([Schema.String, Schema.Number])),
      body: Schema.String
    })
    const value = {
      some: Option.some(new Date(5)),
      none: Option.none(),
      infinite: Infinity,
      map: new Map([["a", 1n]]),
      text: "",
      either: ["1", 1],
      body: "a\n"
    }
    expect(one(Rich, JSON.stringify(Schema.encodeSync(Schema.toCodecJson(Rich))(value)))).toEqual(value)
  })

  it("takes numbers as text, codes as numbers, null as absent and keys in another case", () => {
    const Loose = Schema.Struct({
      n: Schema.Int,
      code: Schema.String,
      note: Schema.optionalKey(Schema.String),
      unitPrice: Schema.optional(Schema.Finite)
    })
    expect(one(Loose, '{"n":"6","code":536365,"note":null,"unit_price":2.5}')).toStrictEqual({
      n: 6,
      code: "536365",
      unitPrice: 2.5
    })
    expect(one(Loose, '{"n":6,"code":1.10}')).toMatch(/^line 1, code: Expected string/)
  })

  it("names a nested field", () => {
    const Order = Schema.Struct({ lines: Schema.Array(Item) })
    expect(one(Order, '{"lines":[{"n":1},{"n":"x"}]}')).toBe('line 1, lines[1].n: "x" is not a number')
    expect(one(Order, '{"lines":[{}]}')).toBe("line 1, lines[0].n: Missing key")
  })

  it("follows a recursive Schema to the depth limit", () => {
    interface Tree {
      readonly next?: Tree
    }
    const Tree: Schema.Codec<Tree> = Schema.Struct({ next: Schema.optionalKey(Schema.suspend(() => Tree)) })
    const nested = (depth: number) => `${'{"next":'.repeat(depth - 1)}{}${"}".repeat(depth - 1)}`
    expect(one(Tree, nested(100))).toEqual(JSON.parse(nested(100)))
    expect(one(Tree, nested(101))).toContain("more than 100 levels")
  })
})

describe("a bad record does not stop the others", () => {
  const deep = `${"[".repeat(5000)}${"]".repeat(5000)}`
  it.each([
    ["NDJSON cut short", '{"n":1}\n{"n":\n{"n":3}', "not valid JSON"],
    ["NDJSON too long", `{"n":1}\n"${"x".repeat(50_000)}"\n{"n":3}`, "--max-record-size"],
    ["NDJSON too deep", `{"n":1}\n${deep}\n{"n":3}`, "levels deep"],
    ["an element with bad syntax", '[{"n":1},\n{"n":NaN},\n{"n":3}]', "not valid JSON"],
    ["an element too deep", `[{"n":1},\n${deep},\n{"n":3}]`, "levels deep"],
    ["an element that is no object", '[{"n":1},\n7,\n{"n":3}]', "Expected object"]
  ])("%s", (_, file, reason) => {
    expect(read(file, Item, { maxRecordSize: 20_000 })).toMatchObject({
      values: [{ n: 1 }, expect.stringContaining(reason), { n: 3 }],
      lines: [1, 2, 3],
      error: undefined
    })
  })
})

describe("an array stops, after the records before the fault,", () => {
  it.each([
    ["inside a record", '[{"n":1},\n{"n":\n2', /line 2: the JSON ends inside this record/],
    ["with no closing bracket", '[\n{"n":1},\n', /line 2: the JSON ends before its closing/],
    ["with a comma missing", '[{"n":1}\n{"n":2}]', /line 2: expected "," or "]"/],
    ["with more after it", '[{"n":1}]\n[]', /line 2: expected nothing more/],
    ["at an unclosed string", '[{"n":1},\n{"n:2},\n{"n":3}]', /line 2: a string opens here/],
    ["at a long record", `[{"n":1},\n"${"x".repeat(99)}"]`, /line 2: .*--max-record-size/]
  ])("%s", (_, file, message) => {
    const { values, error } = read(file, Item, { maxRecordSize: 50 })
    expect(values).toEqual([{ n: 1 }])
    expect(error).toMatch(message)
  })
})
