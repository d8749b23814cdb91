import { describe, expect, it } from "@effect/vitest"
import { DateTime, Equal, Option, Result, Schema } from "effect"
import { Failure } from "effect-switchyard"
import { DotNet, FlowCore } from "effect-switchyard/wire"
import { bytes, failures, hex, NotApproved, occurredAt, randomFailure, refusal, roundTrip, seeded } from "./support.ts"

const flow = FlowCore.protobuf(Schema.Int, "int32", { failures })
const dates = FlowCore.protobuf(Schema.DateTimeUtc, "dateTime")
const sized = (body: string) => hex(Uint8Array.of(bytes(body).length)) + body
const failed = (body: string) => bytes(`0a${sized(body)}`)
const success = (field: string) => bytes(`${field} 1801`)
const valueOf = <A>(schema: Schema.Codec<Result.Result<A, unknown>, Uint8Array>, field: string) =>
  Result.getOrThrow(Schema.decodeSync(schema)(success(field)))
const fieldOf = <A>(schema: Schema.Codec<Result.Result<A, unknown>, Uint8Array>, value: A) => {
  const written = Schema.encodeSync(schema)(Result.succeed(value))
  return hex(written.subarray(2 + written[1]!, -2))
}

describe("FlowCore.protobuf", () => {
  it("carries any failure, and refuses every truncation of it", () => {
    const random = seeded(4)
    for (let round = 0; round < 300; round++) {
      const sent = Result.fail(randomFailure(random))
      const written = Schema.encodeSync(flow)(sent)
      expect(Equal.equals(Schema.decodeSync(flow)(written), sent)).toBe(true)
      expect(refusal(flow, written.subarray(0, random(written.length)))).toContain("FailureValue")
    }
  })

  it("never takes a truncated success for a success or a failure", () => {
    const written = Schema.encodeSync(flow)(Result.succeed(300))
    for (let end = 0; end < written.length; end++) {
      expect(refusal(flow, written.subarray(0, end))).toMatch(/at \["(FailureValue|SuccessValue|IsSuccess)"\]/)
    }
  })

  it("answers damaged bytes with a value or a typed error, never a defect", () => {
    const random = seeded(5)
    const outcomes = new Set<string>()
    for (let round = 0; round < 2000; round++) {
      const damaged = Schema.encodeSync(flow)(Result.fail(randomFailure(random)))
      for (let hits = random(3); hits >= 0; hits--) damaged[random(damaged.length)] = random(256)
      outcomes.add(Schema.decodeResult(flow)(damaged)._tag)
    }
    expect(outcomes).toEqual(new Set(["Success", "Failure"]))
  })

  it.each([
    ["an unknown number", failed("b20900"), 'Unknown failure number 150\n  at ["FailureValue"]'],
    ["an unregistered number", failed("ca0c00"), "201. Add its kind to the failures option"],
    ["no kind", failed("0a0178"), "Expected a subtype"],
    ["two kinds", failed("aa0600 b20600"), "NetworkFailure (101) and DatabaseFailure (102)"],
    ["bad UTF-8", failed("aa0600 0a01ff"), '["FailureValue"]["Reason"]'],
    ["a bad detail", failed("aa0600 12020a05"), '["Details"][0]["key"]'],
    ["an unknown date unit", failed("aa0600 2a021007"), 'scale 7\n  at ["FailureValue"]["OccurredAt"]'],
    ["a date past 9999", failed("aa0600 2a0608ffffffff7f"), '["OccurredAt"]'],
    ["text for a number", success("12026869"), 'another type for this field\n  at ["SuccessValue"]'],
    ["a long for an int", success("108580808010"), "got 4294967301"],
    ["a length past the end", bytes("0affffffff07"), '["FailureValue"]'],
    ["endless groups", new Uint8Array(1_000_000).fill(0x23), '["field 4"]'],
    ["too many messages", bytes("0a00".repeat(100_000)), "at most 100000 messages"],
    ["too many bytes", new Uint8Array(4_194_305), "at most 4194304 bytes"]
  ])("refuses %s", (_, input, message) => expect(refusal(flow, input)).toContain(message))

  it("reads what other encoders may write: any order, unknown fields, a message in parts", () => {
    const decoded = Schema.decodeSync(flow)(bytes("3801 0a05 0a0178 3005 0a0b 2a0608d4973a1001 aa0600 1800"))
    expect(Equal.equals(decoded, Result.fail(new Failure.NetworkFailure({ reason: "x", occurredAt })))).toBe(true)
  })

  it("keeps a detail named __proto__ as data", () => {
    const details = JSON.parse('{"__proto__":"a"}')
    const copy = Option.getOrThrow(
      Result.getFailure(roundTrip(flow, Result.fail(new Failure.IOFailure({ reason: "", details }))))
    )
    expect(Object.entries(copy.details)).toEqual([["__proto__", "a"]])
  })

  it.each([
    ["1970-01-01T00:00:00Z", ""],
    ["1970-01-02T00:00:00Z", "0802"],
    ["1970-01-01T01:00:00Z", "08021001"],
    ["1969-12-31T23:59:00Z", "08011002"],
    ["1970-01-01T00:00:01Z", "08021003"],
    ["1970-01-01T00:00:00.001Z", "08021004"],
    ["1969-12-31T23:59:59.9999999Z", "08011005"],
    ["2024-05-17T10:00:00.1234567Z", "088e9a8fdac498fb3c1005"],
    ["0001-01-01T00:00:00Z", "0801100f"],
    ["9999-12-31T23:59:59.9999999Z", "0802100f"]
  ])("takes %s to its coarsest unit and back, to the tick", (text, body) => {
    expect(fieldOf(dates, Schema.decodeSync(DotNet.DateTime)(text))).toBe(`12${sized(body)}`)
    expect(Schema.encodeSync(DotNet.DateTime)(valueOf(dates, `12${sized(body)}`))).toBe(text)
  })

  it("follows protobuf-net on zero, null, empty text and lists", () => {
    const nullable = FlowCore.protobuf(Schema.NullOr(Schema.Int), { nullable: "int32" })
    const list = FlowCore.protobuf(Schema.Array(Schema.Int), { repeated: "int32" })
    const text = FlowCore.protobuf(Schema.String, "string")
    expect([fieldOf(flow, 0), fieldOf(nullable, 0), fieldOf(nullable, null), fieldOf(text, "")]).toEqual([
      "",
      "1000",
      "",
      "1200"
    ])
    expect([valueOf(flow, ""), valueOf(nullable, ""), valueOf(text, ""), valueOf(list, "")]).toEqual([0, null, "", []])
    expect(fieldOf(flow, -1)).toBe("10ffffffffffffffffff01")
    expect(fieldOf(list, [0, 1])).toBe("10001001")
    expect(valueOf(list, "12020001 1002")).toEqual([0, 1, 2])
  })

  it("carries a message of every type", () => {
    class Line extends Schema.Class<Line>("Line")({ sku: Schema.String, price: Schema.Number }) {}
    const Order = Schema.Struct({
      id: Schema.BigInt,
      lines: Schema.Array(Line),
      stock: Schema.Record(Schema.String, Schema.Int),
      note: Schema.optionalKey(Schema.Int),
      paid: Schema.Boolean,
      due: Schema.NullOr(Schema.DateTimeUtc),
      discount: Schema.Option(Schema.Int),
      photo: Schema.Uint8Array
    })
    const orders = FlowCore.protobuf(Order, {
      message: {
        id: [1, "int64"],
        lines: [2, { repeated: { message: { sku: [1, "string"], price: [2, "double"] } } }],
        stock: [3, { map: "sint32" }],
        note: [4, { optional: "fixed32" }],
        paid: [5, "bool"],
        due: [6, { nullable: "dateTime" }],
        discount: [7, { potential: "int32" }],
        photo: [8, "bytes"]
      }
    })
    const empty = { id: 0n, lines: [], stock: {}, paid: false, due: null, discount: Option.none(), photo: bytes("") }
    const lines = [new Line({ sku: "a", price: 0.1 }), new Line({ sku: "", price: -0 })]
    const due = DateTime.makeUnsafe(0)
    const full = {
      id: -(2n ** 63n),
      lines,
      stock: { a: -1, b: 0 },
      note: 0,
      paid: true,
      due,
      discount: Option.some(0),
      photo: bytes("ff")
    }
    for (const order of [empty, full])
      expect(Result.getOrThrow(roundTrip(orders, Result.succeed(order)))).toStrictEqual(order)
  })

  it.each([
    ["int32", 2 ** 31],
    ["int32", 1.5],
    ["uint32", -1],
    ["float", 1e39],
    ["int64", 2n ** 63n],
    ["uint64", -1n],
    ["dateTime", "2024-05-17"],
    [{ map: "int32" }, null],
    [{ repeated: "int32" }, 1],
    [{ potential: "int32" }, null]
  ])("refuses to write as %j a value that does not fit (%#)", (type, value) => {
    const result = Schema.encodeResult(FlowCore.protobuf(Schema.Unknown, type as never))(Result.succeed(value))
    expect(Result.isFailure(result) && result.failure.message).toContain('at ["SuccessValue"]')
  })

  it("refuses nonsense layouts when defined", () => {
    for (const type of [
      "text",
      { message: { a: [0, "bool"] } },
      { message: { a: [19_000, "bool"] } },
      { message: { a: [1, "bool"], b: [1, "bool"] } },
      { repeated: { repeated: "bool" } },
      { nullable: { map: "bool" } }
    ]) {
      expect(() => FlowCore.protobuf(Schema.Unknown, type as never)).toThrow(RangeError)
    }
    expect(() => FlowCore.protobuf(Schema.Int, "int32", { failures: { 200: NotApproved } })).toThrow(
      /NotApproved.rejectedBy/
    )
  })
})
