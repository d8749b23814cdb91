import { readFileSync } from "node:fs"
import { describe, expect, it } from "@effect/vitest"
import { DateTime, Effect, Equal, Option, Result, Schema } from "effect"
import { Failure, ValueObject } from "effect-switchyard"
import { DotNet, FlowCore, FunctionalRecords as FR } from "effect-switchyard/wire"
import { TestClock } from "effect/testing"
import { findData } from "../support/programs.ts"
import { bytes, failures, hex, NotApproved, occurredAt, refusal } from "./support.ts"

const path = findData("wire-vectors.json")
const data = path ? JSON.parse(readFileSync(path, "utf8")) : { vectors: [], protobufVectors: [], flowFailureTypes: {} }

const { Finite, Int, String: Text } = Schema
const Guid = Text.check(Schema.isGUID())
const Person = Schema.Struct({ FirstName: Text, Surname: Text, Age: Int })
const PersonName = FR.valueRecord(
  ValueObject.make("PersonName", Schema.Tuple([Text, Text]), {
    normalize: ([first, last]) => [first, last.toUpperCase()] as const
  })
)
const clr: Record<string, [string, Schema.Constraint]> = {
  int: ["Int32", Int],
  string: ["String", Text],
  bool: ["Boolean", Schema.Boolean],
  float: ["Single", Finite],
  Guid: ["Guid", Guid],
  DateTime: ["DateTime", DotNet.DateTime],
  DateTimeOffset: ["DateTimeOffset", DotNet.DateTime],
  "List<int>": ["List<Int32>", Schema.Array(Int)],
  ChoiceTypeA: ["ChoiceTypeA", Schema.Struct({ AValue: Int })],
  ChoiceTypeB: ["ChoiceTypeB", Schema.Struct({ BValue: Int })],
  Person: ["Person", Person],
  None: ["None", Schema.Void]
}
const sample = { PersonName, MaybeInt1: FR.maybe(Int), MaybeInt2: FR.maybe(Int), Result: FR.result(Guid) }
const StringOrInt = FR.choice({ String: Text, Int32: Int })
const special: Record<string, Schema.Constraint> = {
  "flow-failure-none-v2": FlowCore.json(Schema.Void, { defaultValue: null }),
  "fr-readme-1.6": Schema.Struct({ ...sample, StringOrInt }),
  "fr-readme-1.2": Schema.Struct({ ...sample, Choice2: StringOrInt }),
  "fr-value-record": PersonName,
  "fr-result-success-null": FR.result(FR.maybe(Text))
}

const schemaOf = (vector: any): any => {
  if (special[vector.id]) return special[vector.id]
  if (vector.type === "Result") return FR.result(Schema.Void)
  const [, name, list] = /^(\w+)<(.*)>/.exec(vector.type)!
  const parameters = list!.split(",").map((parameter) => clr[parameter]!)
  const value = parameters[0]![1]
  if (name === "Flow") return FlowCore.json(value, { failures, casing: vector.options })
  if (name === "Potential") return FlowCore.potential(value)
  if (name === "Maybe") return FR.maybe(value)
  if (name === "ValueRecord") return FR.valueRecord(value)
  if (name === "Result") return FR.result(value, { failureType: parameters.length === 2 })
  return FR.choice(Object.fromEntries(parameters))
}

const x = { reason: "x", occurredAt }
const failed = (errors: Array<string>, more = {}) => Result.fail(new FR.OperationFailed({ errors, ...more }))
const full = Result.fail(
  new Failure.NetworkFailure({ reason: "Timed out", details: { Key: "Value" }, subtype: 1, canRetry: true, occurredAt })
)
const entries = [{ message: "Required", path: "User.Name", propertyName: "Name", displayName: "Name" }]
const invalid = Result.fail(new Failure.InvalidEntryFailure({ reason: "Invalid", occurredAt, entries }))
const unknownAt = (time: string) =>
  Result.fail(new Failure.UnknownFailure({ ...x, occurredAt: DateTime.makeUnsafe(time) }))
const readme = (guid: string) => ({
  PersonName: ["Jane", "DOE"],
  MaybeInt1: Option.none(),
  MaybeInt2: Option.some(-5548),
  Result: Result.succeed(guid)
})
const inBothForms = (_tag: string, value: unknown) => ({
  [`fr-choice-array-${_tag}`]: { _tag, value },
  [`fr-choice-object-${_tag}`]: { _tag, value }
})

// What each payload means. A string in `refusals` is the field that the error must name.
const meanings: Record<string, unknown> = {
  ...Object.fromEntries(
    Failure.Failure.members.map((Kind) => [
      `flow-type-${data.flowFailureTypes[Kind.identifier]}`,
      Result.fail(new Kind(x))
    ])
  ),
  "flow-success-int": Result.succeed(42),
  "flow-success-object": Result.succeed({ FirstName: "John", Surname: "Doe", Age: 25 }),
  "flow-success-none": Result.succeed(undefined),
  "flow-failure-full": full,
  "flow-failure-int": Result.fail(new Failure.ApplicationFailure({ reason: "Some failure", occurredAt })),
  "flow-failure-none-v1": Result.fail(new Failure.GeneralFailure(x)),
  "flow-failure-none-v2": Result.fail(new Failure.GeneralFailure(x)),
  "flow-web-success": Result.succeed(42),
  "flow-web-failure": full,
  "flow-date-ticks": unknownAt("2024-05-17T10:00:00.123Z"),
  "flow-date-offset": unknownAt("2024-05-17T10:00:00Z"),
  "flow-date-unspecified": unknownAt("2024-05-17T10:00:00Z"),
  "flow-invalid-entry": invalid,
  "flow-custom": Result.fail(new NotApproved({ reason: "Bad credit rating", rejectedBy: "Accounts", occurredAt })),
  "flow-minimal": Result.fail(new Failure.ValidationFailure({ reason: "", occurredAt })),
  "flow-type-not-first": Result.fail(new Failure.NetworkFailure(x)),
  "flow-potential-some": Option.some(7),
  "flow-potential-none": Option.none(),
  "fr-readme-1.6": {
    ...readme("c8b7466e-2260-4bc9-b2e9-b26122ee9dd8"),
    StringOrInt: { _tag: "String", value: "Somethig" }
  },
  "fr-readme-1.2": {
    ...readme("1f72f41b-484a-4001-82d0-6bf7d3f8f571"),
    Choice2: { _tag: "String", value: "Somethig" }
  },
  "fr-maybe-none": Option.none(),
  "fr-maybe-some": Option.some(-5548),
  "fr-value-record": ["Jane", "DOE"],
  "fr-value-record-scalar": 5,
  ...inBothForms("String", "ABC"),
  ...inBothForms("Guid", "3351023f-8a54-46f8-adb7-19de554df9b0"),
  ...inBothForms("DateTime", DateTime.makeUnsafe("2022-11-14T18:49:05.454Z")),
  ...inBothForms("DateTimeOffset", DateTime.makeUnsafe("2022-11-14T18:49:05.454Z")),
  ...inBothForms("ChoiceTypeB", { BValue: 98 }),
  "fr-choice-array-Single": { _tag: "Single", value: 0 },
  "fr-choice-object-Single": { _tag: "Single", value: 1 },
  "fr-choice-int": { _tag: "Int32", value: 1231 },
  "fr-choice-generic": { _tag: "List<Int32>", value: [1, 2] },
  "fr-choice-reordered": { _tag: "String", value: "a" },
  "fr-result-t-success": Result.succeed("c8b7466e-2260-4bc9-b2e9-b26122ee9dd8"),
  "fr-result-success": Result.succeed(undefined),
  "fr-result-failure": failed(["a", "B"]),
  "fr-result-failure-empty": failed([]),
  "fr-result-null": failed([]),
  "fr-result-t-no-errors-key": failed([]),
  "fr-result-int-failure": failed(["a"]),
  "fr-result-string-failure": failed(["a"]),
  "fr-result-success-null": Result.succeed(Option.none()),
  "fr-result-typed-success": Result.succeed(1),
  "fr-result-typed-unset": failed([]),
  "fr-result-typed-zero": failed(["a"], { failureType: 0 }),
  "fr-result-typed-flags": failed(["a"], { failureType: 3 }),
  "fr-result-exception": failed([], { exception: "boom" }),
  "pb-success-int": Result.succeed(42),
  "pb-success-zero": Result.succeed(0),
  "pb-success-string": Result.succeed("hi"),
  "pb-success-none": Result.succeed(undefined),
  "pb-failure-full": full,
  "pb-failure-empty-reason": Result.fail(new Failure.UnknownFailure({ reason: "", occurredAt })),
  "pb-invalid-entry": invalid,
  "pb-date-hours": Result.succeed(occurredAt),
  "pb-date-ms": Result.succeed(DateTime.makeUnsafe("2024-05-17T10:00:00.123Z")),
  "pb-date-ticks": Result.succeed(DateTime.makeUnsafe("2024-05-17T10:00:00.123Z")),
  "pb-date-epoch": Result.succeed(DateTime.makeUnsafe(0))
}
const refusals: Record<string, string> = {
  "flow-unknown-type": '["FailureValue"]["$type"]',
  "fr-choice-bad-index-0": "[0]",
  "fr-choice-bad-unknown-name": '["$choiceType"]',
  "fr-choice-bad-no-tag": '["$choiceType"]',
  "fr-choice-bad-capital-value": '["value"]',
  "fr-choice-bad-null-value": '["value"]',
  "fr-choice-bad-scalar": "[position, value]",
  "fr-result-no-errors-key": '["Errors"]'
}

const decodesToItsMeaning = Effect.fnUntraced(function* (id: string, schema: Schema.Codec<any, any>, input: unknown) {
  yield* TestClock.setTime(occurredAt.epochMilliseconds)
  const decoded = yield* Schema.decodeUnknownEffect(schema)(input)
  expect(meanings).toHaveProperty([id])
  expect(decoded).toEqual(meanings[id])
  expect(Equal.equals(decoded, meanings[id])).toBe(true)
  return yield* Schema.encodeEffect(schema)(decoded)
})

describe.skipIf(!path)("the payloads of Flow.Core and FunctionalRecords", () => {
  it.effect.each<any>(data.vectors)("$id", (vector) =>
    Effect.gen(function* () {
      const text = Schema.fromJsonString(schemaOf(vector)) as Schema.Codec<any, any>
      // .NET is only fussy about the place of $type. Every other payload that it refuses is refused here.
      if (vector.direction === "reject" && vector.id !== "flow-type-not-first") {
        return expect(refusal(text, vector.json)).toContain(refusals[vector.id])
      }
      const written = yield* decodesToItsMeaning(vector.id, text, vector.json)
      if (vector.direction === "both") expect(written).toBe(JSON.stringify(JSON.parse(vector.json)))
    })
  )

  const flows: Record<string, Schema.Codec<any, Uint8Array>> = {
    "Flow<int>": FlowCore.protobuf(Int, "int32"),
    "Flow<string>": FlowCore.protobuf(Text, "string"),
    "Flow<None>": FlowCore.protobuf(Schema.Void, "none"),
    "bcl.DateTime body": FlowCore.protobuf(Schema.DateTimeUtc, "dateTime")
  }
  it.effect.each<any>(data.protobufVectors)("$id", (vector) =>
    Effect.gen(function* () {
      const length = hex(Uint8Array.of(vector.hex.length / 2))
      const payload = vector.type.startsWith("Flow")
        ? vector.hex
        : `0a17a206000a0a4e6f204661696c7572652a0608d4973a100112${length}${vector.hex}1801`
      expect(hex(yield* decodesToItsMeaning(vector.id, flows[vector.type]!, bytes(payload)))).toBe(payload)
    })
  )
})
