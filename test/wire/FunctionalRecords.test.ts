import { describe, expect, it } from "@effect/vitest"
import { Equal, Option, Result, Schema } from "effect"
import { Choice, ValueObject } from "effect-switchyard"
import { FunctionalRecords as FR } from "effect-switchyard/wire"
import { refusal, roundTrip } from "./support.ts"

const Email = ValueObject.make("Email", Schema.String, {
  normalize: (text) => text.trim().toLowerCase(),
  validate: (text) => (text.includes("@") ? [] : ["needs an @"])
})
const email = Result.getOrThrow(Email.from("ada@example.com"))
const failed = (props: ConstructorParameters<typeof FR.OperationFailed>[0]) =>
  Result.fail(new FR.OperationFailed(props))

describe("FunctionalRecords.maybe", () => {
  it("reads null and a missing member as None, and writes null", () => {
    const Row = Schema.Struct({ Age: FR.maybe(Schema.Int) })
    for (const schema of [Row, Schema.toCodecJson(Row)] as Array<Schema.Codec<unknown, unknown>>) {
      expect([{}, { Age: null }, { Age: 0 }].map((row) => Schema.decodeSync(schema)(row))).toEqual(
        [Option.none(), Option.none(), Option.some(0)].map((Age) => ({ Age }))
      )
      expect(Schema.encodeSync(schema)({ Age: Option.none() })).toStrictEqual({ Age: null })
    }
  })

  it("takes null for None even when its value could read null", () => {
    expect(Schema.decodeSync(FR.maybe(FR.result(Schema.Int)))(null)).toEqual(Option.none())
  })

  it("collapses when nested, as in .NET", () => {
    expect(roundTrip(FR.maybe(FR.maybe(Schema.Int)), Option.some(Option.none()))).toEqual(Option.none())
  })
})

describe("FunctionalRecords.result", () => {
  const typed = FR.result(Schema.Int, { failureType: true })

  it("keeps an unset failure type apart from type 0", () => {
    for (const sent of [
      failed({ errors: [] }),
      failed({ errors: [], failureType: 0 }),
      failed({ errors: ["a"], failureType: 3 })
    ]) {
      expect(Equal.equals(roundTrip(typed, sent), sent)).toBe(true)
    }
  })

  it("writes either casing, and no exception", () => {
    const web = Schema.fromJsonString(FR.result(Schema.Int, { failureType: true, casing: "camelCase" }))
    const text = Schema.encodeSync(web)(failed({ errors: ["a"], exception: "boom" }))
    expect(text).toBe(
      '{"isSuccess":false,"exception":null,"errors":["a"],"value":0,"failureTypeSet":false,"failureType":0}'
    )
    expect(Equal.equals(Schema.decodeSync(typed)(JSON.parse(text)), failed({ errors: ["a"] }))).toBe(true)
  })

  it("has its errors, or else the exception, as its message", () => {
    expect(new FR.OperationFailed({ errors: ["a", "b"], exception: "boom" }).message).toBe("a; b")
    expect(new FR.OperationFailed({ errors: [], exception: "boom" }).message).toBe("boom")
  })

  it("refuses to drop a failure type", () => {
    expect(() => Schema.encodeSync(FR.result(Schema.Int))(failed({ errors: [], failureType: 1 }))).toThrow(
      "failureType: true"
    )
    expect(() => FR.result(Schema.Void, { failureType: true })).toThrow(RangeError)
  })

  it.each([
    [{}, '["IsSuccess"]'],
    [{ IsSuccess: true }, 'Missing key\n  at ["Value"]'],
    [{ IsSuccess: true, Value: null }, '["Value"]'],
    [{ IsSuccess: false, Errors: ["a", 1] }, '["Errors"][1]'],
    [{ IsSuccess: false, Exception: "boom" }, '["Exception"]'],
    [{ IsSuccess: false, FailureTypeSet: true }, '["FailureType"]'],
    [JSON.parse(`{"IsSuccess":false,"Exception":${'{"InnerException":'.repeat(70)}null${"}".repeat(71)}`), "64 deep"]
  ])("refuses bad input and names the cause (%#)", (input, message) => expect(refusal(typed, input)).toContain(message))
})

describe("FunctionalRecords.valueRecord", () => {
  it("normalises and validates a value object as it reads", () => {
    const schema = FR.valueRecord(Email)
    expect(Schema.decodeSync(schema)({ value: " Ada@Example.com " })).toBe(email)
    expect(Schema.encodeSync(schema)(email)).toEqual({ Value: "ada@example.com" })
    expect(refusal(schema, { Value: "ada" })).toBe('needs an @\n  at ["Value"]')
  })
})

describe("FunctionalRecords.choice", () => {
  const alternatives = { Email: FR.valueRecord(Email), Extension: Schema.Int, Room: Schema.Int }
  const typeNames = { Extension: "Int32", Room: "Int16" }
  const Contact = Choice.make(alternatives)
  const contact = FR.choice(alternatives, { typeNames })

  it("gives the values of a Choice with the same alternatives", () => {
    const describe = Contact.match({
      Email: (c) => `mail ${c.value}`,
      Extension: (c) => `dial ${c.value}`,
      Room: (c) => `visit ${c.value}`
    })
    const inputs = [
      { $choiceType: "Email", value: { Value: "ADA@example.com" } },
      { $choiceType: "Int16", value: 4 },
      [2, 4, "extra"]
    ]
    expect(inputs.map((input) => describe(Schema.decodeUnknownSync(contact)(input)))).toEqual([
      "mail ada@example.com",
      "visit 4",
      "dial 4"
    ])
  })

  it("writes either form, and camel case leaves its keys alone", () => {
    const room = Contact.cases.Room.make({ value: 4 })
    expect(Schema.encodeSync(FR.choice(alternatives, { form: "array" }))(room)).toEqual([3, 4])
    expect(
      Schema.encodeSync(FR.result(FR.maybe(contact), { casing: "camelCase" }))(Result.succeed(Option.some(room)))
    ).toEqual({
      isSuccess: true,
      exception: null,
      errors: [],
      value: { $choiceType: "Int16", value: 4 }
    })
  })

  it.each([
    [null, "[position, value]"],
    [[], "from 1 to 3\n  at [0]"],
    [[4, 1], "[0]"],
    [["2", 1], "[0]"],
    [[2], "[1]"],
    [[1, { Value: "ada" }], '[1]["Value"]'],
    [{ $choiceType: "Extension", value: 1 }, 'one of "Email", "Int32", "Int16"'],
    [{ $choiceType: "constructor", value: 1 }, '["$choiceType"]'],
    [{ $choiceType: "Int32", value: "1" }, '["value"]']
  ])("refuses %j", (input, message) => expect(refusal(contact, input)).toContain(message))

  it("refuses to write a null, which .NET would not read", () => {
    const schema = FR.choice({ String: Schema.NullOr(Schema.String), Int32: Schema.Int })
    expect(() => Schema.encodeSync(schema)({ _tag: "String", value: null })).toThrow("cannot be null")
  })

  it("refuses nonsense alternatives when defined", () => {
    expect(() => FR.choice({ Int32: Schema.Int })).toThrow(RangeError)
    expect(() => FR.choice({ A: Schema.Int, 1: Schema.Int })).toThrow(RangeError)
    expect(() => FR.choice({ A: Schema.Int, B: Schema.Int }, { typeNames: { B: "A" } })).toThrow(RangeError)
  })
})

it("prints a failed operation under its tag", () => {
  expect(String(new FR.OperationFailed({ errors: ["a", "b"] }))).toBe("OperationFailed: a; b")
})
