import { describe, expect, it } from "@effect/vitest"
import { DateTime, Result, Schema } from "effect"
import { DotNet } from "effect-switchyard/wire"
import { refusal, seeded } from "./support.ts"

const decode = Schema.decodeSync(DotNet.DateTime)
const encode = Schema.encodeSync(DotNet.DateTime)

describe("DotNet.DateTime", () => {
  it.each([
    ["2024-05-17T10:00:00Z", "2024-05-17T10:00:00.000Z"],
    ["2024-05-17T10:00:10.5", "2024-05-17T10:00:10.500Z"],
    ["2024-05-17T10:00:00.0000001Z", "2024-05-17T10:00:00.000Z"],
    ["2024-01-01T01:00:00.1234567+05:45", "2023-12-31T19:15:00.123Z"],
    ["2024-02-29T23:50:00-00:30", "2024-03-01T00:20:00.000Z"],
    ["1969-12-31T23:59:59.9999999Z", "1969-12-31T23:59:59.999Z"],
    ["0001-01-01T00:00:00", "0001-01-01T00:00:00.000Z"],
    ["9999-12-31T23:59:59.9999999", "9999-12-31T23:59:59.999Z"]
  ])("reads %s as its instant, and writes it back unchanged", (text, instant) => {
    expect(DateTime.formatIso(decode(text))).toBe(instant)
    expect(encode(decode(text))).toBe(text)
  })

  it.each([
    ["2024-05-17", "2024-05-17T00:00:00"],
    ["2024-05-17T10:30+02", "2024-05-17T10:30:00+02:00"],
    ["2024-05-17T10:00:00.1200000Z", "2024-05-17T10:00:00.12Z"],
    ["2024-05-17T10:00:00.123456789Z", "2024-05-17T10:00:00.1234567Z"]
  ])("reads %s, and writes it as .NET would", (text, written) => expect(encode(decode(text))).toBe(written))

  it.each([
    "",
    "17/05/2024",
    "2023-02-29T00:00:00Z",
    "2024-05-17T24:00:00Z",
    "2024-05-17T10:00:60Z",
    "2024-05-17T10:00:00+14:01",
    "2024-05-17T10:00:00Z\n",
    "0000-12-31T23:59:59Z",
    "9999-12-31T23:59:59-01:00"
  ])("refuses %j", (text) => expect(refusal(DotNet.DateTime, text)).toContain("years 1 to 9999"))

  it("writes a date derived from a decoded one in UTC", () => {
    expect(encode(DateTime.add(decode("2024-05-17T12:00:00+02:00"), { hours: 1 }))).toBe("2024-05-17T11:00:00Z")
  })

  it("refuses to write a date that .NET cannot hold", () => {
    expect(Result.isFailure(Schema.encodeResult(DotNet.DateTime)(DateTime.makeUnsafe(8e15)))).toBe(true)
  })

  it("agrees with Date on any millisecond", () => {
    const random = seeded(1)
    for (let round = 0; round < 1000; round++) {
      const millis = (random(3_600_000) - 700_000) * 86_400_000 + random(86_400_000)
      const text = encode(DateTime.makeUnsafe(millis))
      expect([Date.parse(text), decode(text).epochMilliseconds]).toEqual([millis, millis])
    }
  })
})
