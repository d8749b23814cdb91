import { describe, expect, it } from "@effect/vitest"
import { Equal, Option, Result, Schema } from "effect"
import { Failure } from "effect-switchyard"
import { NotApproved, randomFailure, roundTrip, seeded } from "./support.ts"

const text = <S extends Schema.Constraint>(schema: S) => Schema.fromJsonString(Schema.toCodecJson(schema))

describe("the lossless JSON", () => {
  it("keeps None, Some(null), Some(None), Some(0) and a void success apart, all in one Schema", () => {
    const schema = text(
      Schema.Union([
        Schema.Option(Schema.Union([Schema.Null, Schema.Option(Schema.Int), Schema.Int])),
        Schema.Result(Schema.Void, Failure.Failure)
      ])
    )
    const values = [
      Option.none(),
      Option.some(null),
      Option.some(Option.none()),
      Option.some(0),
      Result.succeed(undefined)
    ]
    expect(new Set(values.map((value) => Schema.encodeSync(schema)(value))).size).toBe(values.length)
    expect(values.map((value) => roundTrip(schema, value))).toEqual(values)
  })

  it("loses Some(null) only in the form that is asked for", () => {
    expect(roundTrip(text(Schema.OptionFromNullOr(Schema.NullOr(Schema.Int))), Option.some(null))).toEqual(
      Option.none()
    )
  })

  it("carries any failure", () => {
    const schema = text(Schema.Result(Schema.Void, Schema.Union([Failure.Failure, NotApproved])))
    const random = seeded(2)
    for (let round = 0; round < 200; round++) {
      const failed = Result.fail(randomFailure(random))
      expect(Equal.equals(roundTrip(schema, failed), failed)).toBe(true)
    }
  })
})
