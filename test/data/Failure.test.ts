import { describe, expect, it } from "@effect/vitest"
import { Cause, DateTime, Effect, Equal, Formatter, Option, Schema } from "effect"
import { HttpApi, HttpApiEndpoint, HttpApiGroup, HttpApiSchema, OpenApi } from "effect/http-api"
import { TestClock } from "effect/testing"
import * as Failure from "../../src/data/Failure.ts"

class Declined extends Failure.Kind<Declined>()("Declined", { amount: Schema.BigInt }) {}

const text = Schema.fromJsonString(Schema.toCodecJson(Schema.Union([Failure.Failure, Declined])))
const kinds = Failure.Failure.members

describe("Failure", () => {
  it("lists every exported kind in the catalogue's Schema, under its own name", () => {
    const exported = Object.keys(Failure).filter((name) => /^[A-Z].+Failure$/.test(name))
    expect(kinds.map((Kind) => new Kind({ reason: "x" })._tag).toSorted()).toEqual(exported.toSorted())
    expect(kinds).toHaveLength(26)
  })

  it.each(kinds.map((Kind) => [Kind.identifier, Kind] as const))("%s needs only a reason", (name, Kind) => {
    const failure = new Kind({ reason: "why" })
    expect(failure).toMatchObject({ _tag: name, name, message: "why", details: {}, subtype: 0, canRetry: false })
    const copy = Schema.decodeSync(text)(Schema.encodeSync(text)(failure))
    expect(copy).toBeInstanceOf(Kind)
    expect(Equal.equals(copy, failure)).toBe(true)
  })

  it("refuses a time that is cut short or does not exist, and reads any that it can write", () => {
    const encoded = JSON.parse(Schema.encodeSync(text)(new Failure.IOFailure({ reason: "x" })))
    const read = (occurredAt: string) => Schema.decodeSync(text)(JSON.stringify({ ...encoded, occurredAt })).occurredAt
    for (const bad of ["1", "2024-1", "2024-02-30T00:00:00.000Z", ""]) {
      expect(() => read(bad)).toThrow(/ISO 8601[^]*occurredAt/)
    }
    expect(DateTime.formatIso(read("2024-05-17T12:00:00+02:00"))).toBe("2024-05-17T10:00:00.000Z")
    expect(DateTime.formatIso(read("+010000-01-01T00:00:00.000Z"))).toBe("+010000-01-01T00:00:00.000Z")
  })

  it.effect("is yielded, and caught by its tag", () =>
    Effect.gen(function* () {
      const program = Effect.gen(function* () {
        return yield* new Declined({ reason: "no funds", amount: 5n })
      })
      expect(yield* Effect.catchTag(program, "Declined", (e) => Effect.succeed(e.amount))).toBe(5n)
    })
  )

  it.effect("is stamped by the wall clock with new, and by Effect's Clock with makeEffect", () =>
    Effect.gen(function* () {
      yield* TestClock.setTime(1234)
      const before = Date.now()
      expect(new Failure.IOFailure({ reason: "x" }).occurredAt.epochMilliseconds).toBeGreaterThanOrEqual(before)
      expect((yield* Failure.IOFailure.makeEffect({ reason: "x" })).occurredAt).toEqual(DateTime.makeUnsafe(1234))
    })
  )

  const cause = Object.assign(new Error("password hunter2"), { sql: "hunter2" })
  const props = { reason: "query failed", cause }
  const Db = Failure.DatabaseFailure
  it.each([
    ["new", new Db(props)],
    ["new without checks", new Db(props, { disableChecks: true })],
    ["make", Db.make(props)],
    ["makeOption", Option.getOrThrow(Db.makeOption(props))],
    ["makeEffect", Effect.runSync(Db.makeEffect(props))],
    ["a kind of one's own", new Declined({ ...props, amount: 1n })]
  ])("keeps the cause for logs and out of what is serialized: %s", (_, failure) => {
    expect(failure.cause).toBe(cause)
    expect(Cause.pretty(Cause.fail(failure))).toContain("hunter2")
    const bigints = (_: string, value: unknown) => (typeof value === "bigint" ? String(value) : value)
    for (const written of [
      JSON.stringify(failure, bigints),
      JSON.stringify({ ...failure }, bigints),
      Formatter.format(failure.toJSON()),
      Schema.encodeSync(text)(failure),
      JSON.stringify(Schema.encodeSync(Schema.Defect({ excludeCause: true }))(failure))
    ]) {
      expect(written).toContain("query failed")
      expect(written).not.toContain("hunter2")
    }
  })

  it("takes no cause from decoded input, and keeps odd detail keys as data", () => {
    const json = `{"_tag":"IOFailure","reason":"x","details":{"__proto__":"a","constructor":"b"},"subtype":0,"canRetry":false,"occurredAt":"2024-05-17T10:00:00.000Z"`
    const failure = Schema.decodeSync(text)(`${json},"cause":"forged"}`)
    expect(failure.cause).toBeUndefined()
    expect(Object.getPrototypeOf(failure.details)).toBe(Object.prototype)
    expect(Schema.encodeSync(text)(failure)).toBe(`${json}}`)
  })

  it("gives each failure details of its own", () => {
    expect(new Db({ reason: "a" }).details).not.toBe(new Db({ reason: "b" }).details)
  })

  it("refuses a subtype that is no 32-bit integer, and a field that every kind has", () => {
    for (const subtype of [0.5, 2 ** 31, NaN]) expect(Db.makeOption({ reason: "x", subtype })).toEqual(Option.none())
    for (const name of ["cause", "reason", "message", "_tag"]) {
      expect(() => Failure.Kind()("Mine", { [name]: Schema.String })).toThrow(RangeError)
    }
  })

  it("tells failures from look-alikes", () => {
    const values = [new Db({ reason: "x" }), new Declined({ reason: "x", amount: 1n }), { _tag: "IOFailure" }, null]
    expect(values.map(Failure.isFailure)).toEqual([true, true, false, false])
  })

  it.effect("retries only errors that say they can be retried", () =>
    Effect.gen(function* () {
      const attempts = Effect.fnUntraced(function* (error: unknown) {
        let count = 0
        const failing = Effect.suspend(() => (count++, Effect.fail(error)))
        yield* Effect.exit(Effect.retry(failing, { times: 2, while: Failure.canRetry }))
        return count
      })
      const errors = [new Db({ reason: "x", canRetry: true }), { canRetry: true }, new Db({ reason: "x" })]
      expect(yield* Effect.forEach([...errors, { canRetry: "yes" }, "text", null], attempts)).toEqual([
        3, 3, 1, 1, 1, 1
      ])
    })
  )

  it("describes itself in OpenAPI, without the cause", () => {
    const get = HttpApiEndpoint.get("get", "/", { error: Failure.ItemNotFoundFailure.pipe(HttpApiSchema.status(404)) })
    const spec = OpenApi.fromApi(HttpApi.make("api").add(HttpApiGroup.make("orders").add(get)))
    expect(spec.paths["/"]?.get?.responses).toHaveProperty("404")
    const [, schema] = Object.entries(spec.components.schemas).find(([name]) => name.startsWith("ItemNotFound"))!
    expect(schema.required).toEqual(["_tag", "reason", "details", "subtype", "canRetry", "occurredAt"])
    expect(schema.properties).toMatchObject({ occurredAt: { format: "date-time" }, subtype: { type: "integer" } })
    expect(schema.properties).not.toHaveProperty("cause")
  })
})
