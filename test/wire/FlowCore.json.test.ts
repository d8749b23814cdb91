import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Equal, Option, Result, Schema, SchemaGetter } from "effect"
import { Failure } from "effect-switchyard"
import { DotNet, FlowCore } from "effect-switchyard/wire"
import { failures, NotApproved, occurredAt, randomFailure, refusal, roundTrip, seeded } from "./support.ts"

const flow = FlowCore.json(Schema.Int, { failures })
const failed = (FailureValue: unknown) => ({ FailureValue, IsSuccess: false })
const general = Result.fail(new Failure.GeneralFailure({ reason: "x", occurredAt }))
const nest = (depth: number) => JSON.parse(`${"[".repeat(depth)}${"]".repeat(depth)}`)

describe("FlowCore.json", () => {
  it.each(["PascalCase", "camelCase"] as const)("carries any failure through text in %s, $type first", (casing) => {
    const writer = Schema.fromJsonString(FlowCore.json(Schema.Int, { failures, casing }))
    const random = seeded(3)
    for (let round = 0; round < 300; round++) {
      const sent = Result.fail(randomFailure(random))
      const text = Schema.encodeSync(writer)(sent)
      expect(text).toMatch(
        casing === "camelCase" ? /^\{"failureValue":\{"\$type":\d+,"[a-z]/ : /^\{"FailureValue":\{"\$type":\d+,"[A-Z]/
      )
      expect(Equal.equals(Schema.decodeSync(flow)(JSON.parse(text)), sent)).toBe(true)
    }
  })

  it("never writes a cause", () => {
    const failure = new Failure.DatabaseFailure({ reason: "x", occurredAt, cause: new Error("secret") })
    expect(Schema.encodeSync(flow)(Result.fail(failure))).toHaveProperty("FailureValue", {
      $type: 102,
      Reason: "x",
      Details: {},
      SubTypeID: 0,
      CanRetry: false,
      OccurredAt: "2024-05-17T10:00:00Z"
    })
  })

  it("keeps a detail named __proto__ as data", () => {
    const details = '{"__proto__":"a","toString":"b","A":"1","a":"2"}'
    const text = Schema.fromJsonString(flow)
    const decoded = Schema.decodeSync(text)(`{"FailureValue":{"$type":101,"Details":${details}},"IsSuccess":false}`)
    expect(Schema.encodeSync(text)(decoded)).toContain(`"Details":${details}`)
    const polluting = JSON.parse('{"$type":101,"Details":{"__proto__":{"admin":"yes"}}}')
    expect(refusal(flow, failed(polluting))).toContain('["Details"]["__proto__"]')
  })

  it.each([
    [null, "Expected an object"],
    [[], "Expected an object"],
    [{}, 'Missing key\n  at ["IsSuccess"]'],
    [{ IsSuccess: "true" }, '["IsSuccess"]'],
    [{ IsSuccess: true, isSuccess: false }, "one spelling"],
    [{ IsSuccess: true }, 'Missing key\n  at ["SuccessValue"]'],
    [{ isSuccess: true, successValue: null }, '["successValue"]'],
    [failed(null), '["FailureValue"]'],
    [failed({ Reason: "x" }), '["FailureValue"]["$type"]'],
    [failed({ $type: "101" }), '["FailureValue"]["$type"]'],
    [failed({ $type: 100 }), "got NoFailure (100)"],
    [failed({ $type: 150 }), 'Unknown failure number 150\n  at ["FailureValue"]["$type"]'],
    [failed({ $type: 201 }), "Add its kind to the failures option"],
    [failed({ $type: 101, Reason: 5 }), '["Reason"]'],
    [failed({ $type: 101, subTypeID: 2 ** 31 }), '["subTypeID"]'],
    [failed({ $type: 101, OccurredAt: "yesterday" }), '["OccurredAt"]'],
    [failed({ $type: 125, InvalidEntries: [{}, { Path: 1 }] }), '["InvalidEntries"][1]["Path"]'],
    [failed({ $type: 200 }), '["FailureValue"]["rejectedBy"]']
  ])("refuses %j and names the cause", (input, message) => expect(refusal(flow, input)).toContain(message))

  it("refuses every truncation of a text", () => {
    const text = Schema.fromJsonString(flow)
    const whole = Schema.encodeSync(text)(general)
    for (let end = 0; end < whole.length; end++) expect(refusal(text, whole.slice(0, end))).toContain("valid JSON")
  })

  it("refuses deep, cyclic and huge input before the value's Schema sees it", () => {
    const Tree: Schema.Codec<unknown> = Schema.Array(Schema.suspend(() => Tree))
    const success = (SuccessValue: unknown) => ({ IsSuccess: true, SuccessValue })
    const trees = FlowCore.json(Tree)
    const loop: Array<unknown> = []
    loop.push(loop, loop)
    expect(Schema.decodeUnknownSync(trees)(success(nest(63)))).toEqual(Result.succeed(nest(63)))
    expect(refusal(trees, success(nest(64)))).toContain("at most 64 deep")
    expect(refusal(trees, success(nest(200_000)))).toContain("at most 64 deep")
    expect(refusal(FlowCore.json(Tree, { maxSize: 1000 }), success(loop))).toContain("maxSize")
    expect(refusal(trees, success(Object.assign([], { length: 2 ** 31 })))).toContain("maxSize")
    expect(refusal(trees, success(Array.from({ length: 100_000 }, () => [])))).toContain("maxObjects")
    const large = success("x".repeat(5_000_000))
    expect(refusal(FlowCore.json(Schema.String), large)).toContain("maxSize")
    expect(Schema.decodeUnknownSync(FlowCore.json(Schema.String, { maxSize: Infinity }))(large)._tag).toBe("Success")
  })

  it.each([
    [Schema.Number, 0],
    [Schema.Literals([1, 2]), 0],
    [Schema.Boolean, false],
    [Schema.String, null],
    [Schema.NullOr(Schema.Int), null],
    [Schema.Struct({ a: Schema.Int }), null],
    [Schema.Void, {}],
    [Schema.String.check(Schema.isUUID()), "00000000-0000-0000-0000-000000000000"],
    [DotNet.DateTime, "0001-01-01T00:00:00"],
    [Schema.Date, "0001-01-01T00:00:00"]
  ])("gives a failure the placeholder that .NET can read as the value's type (%#)", (value, placeholder) => {
    expect(Schema.encodeSync(FlowCore.json(value))(general)).toHaveProperty("SuccessValue", placeholder)
  })

  it("carries the fields of a kind of one's own, whatever their Schemas", () => {
    class Late extends Failure.Kind<Late>()("Late", { URLValue: Schema.URL, days: Schema.optionalKey(Schema.Int) }) {}
    const late = FlowCore.json(Schema.Int, { failures: { 300: Late }, casing: "camelCase" })
    const sent = Result.fail(new Late({ reason: "x", URLValue: new URL("https://example.com/"), days: 2 }))
    expect(Schema.encodeSync(late)(sent)).toMatchObject({ failureValue: { urlValue: "https://example.com/", days: 2 } })
    expect(Equal.equals(roundTrip(late, sent), sent)).toBe(true)
    const unset = Schema.decodeUnknownSync(late)(failed({ $type: 300, UrlValue: "https://example.com/", Days: null }))
    expect(Option.getOrThrow(Result.getFailure(unset))).not.toHaveProperty("days")
  })

  it("refuses to write a kind that has no number", () => {
    const unnumbered = Result.fail(new NotApproved({ reason: "x", rejectedBy: "y" }))
    expect(() => Schema.encodeUnknownSync(FlowCore.json(Schema.Int))(unnumbered)).toThrow(/at \["failure"\]/)
  })

  it("refuses nonsense settings when defined", () => {
    class Twin extends Failure.Kind<Twin>()("NetworkFailure") {}
    class Clash extends Failure.Kind<Clash>()("Clash", { subTypeId: Schema.Int }) {}
    for (const options of [
      { failures: { 199: NotApproved } },
      { failures: { 200.5: NotApproved } },
      { failures: { 200: NotApproved, 201: NotApproved } },
      { failures: { 200: Twin } },
      { failures: { 200: Clash } },
      { maxDepth: 0 },
      { maxSize: NaN },
      { failures: { 200: undefined } },
      { failures: { 200: Schema.TaggedError<any>()("Plain", {}) } },
      { casing: "snake" }
    ]) {
      expect(() => FlowCore.json(Schema.Int, options as any)).toThrow(RangeError)
    }
  })

  it.effect("runs a value's Schema once each way, with its services, also inside toCodecJson", () =>
    Effect.gen(function* () {
      class Rate extends Context.Service<Rate, number>()("Rate") {}
      const Scaled = Schema.Finite.pipe(
        Schema.decode({
          decode: SchemaGetter.transformEffect((n: number) => Rate.useSync((rate) => n * rate)),
          encode: SchemaGetter.transformEffect((n: number) => Rate.useSync((rate) => n / rate))
        })
      )
      const body = Schema.toCodecJson(Schema.Struct({ flow: FlowCore.json(Scaled) }))
      const json = yield* Schema.encodeEffect(body)({ flow: Result.succeed(6) }).pipe(Effect.provideService(Rate, 3))
      expect(json).toMatchObject({ flow: { SuccessValue: 2 } })
      expect(yield* Schema.decodeEffect(body)(json).pipe(Effect.provideService(Rate, 3))).toEqual({
        flow: Result.succeed(6)
      })
    })
  )

  it("keeps an empty Potential apart from one that holds zero", () => {
    const schema = FlowCore.json(FlowCore.potential(Schema.Int))
    for (const value of [Option.none(), Option.some(0)]) {
      expect(roundTrip(schema, Result.succeed(value))).toEqual(Result.succeed(value))
    }
  })
})
