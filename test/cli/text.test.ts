import { expect, it } from "@effect/vitest"
import { BigDecimal, Cause, DateTime, Duration, Effect, HashMap, Option, Redacted, Result, Schema } from "effect"
import { parseDatabase } from "../../src/cli/database.ts"
import { causeToJson, encoderOf, jsonLine, toJson } from "../../src/cli/json.ts"
import { progressLine } from "../../src/cli/progress.ts"
import { printableLines } from "../../src/cli/screen.ts"
import { hidePasswords, hidePasswordsOf } from "../../src/cli/secrets.ts"
import { Tally } from "../../src/cli/tally.ts"

it.each<[Schema.Codec<unknown, unknown>, unknown]>([
  [Schema.BigDecimal, BigDecimal.fromStringUnsafe("-1234.50")],
  [Schema.BigInt, 2n ** 70n],
  [Schema.Number, -Infinity],
  [Schema.Date, new Date(0)],
  [Schema.DateTimeUtc, DateTime.makeUnsafe(0)],
  [Schema.DateTimeZoned, DateTime.makeZonedUnsafe(0, { timeZone: "Europe/London" })],
  [Schema.Duration, Duration.seconds(3)],
  [Schema.Uint8Array, new Uint8Array([1, 2, 255])],
  [Schema.Option(Schema.Option(Schema.BigInt)), Option.some(Option.none())],
  [Schema.Result(Schema.BigInt, Schema.String), Result.succeed(1n)],
  [Schema.ReadonlyMap(Schema.String, Schema.BigInt), new Map([["a", 1n]])],
  [Schema.HashMap(Schema.String, Schema.BigInt), HashMap.make(["a", 1n])],
  [Schema.ReadonlySet(Schema.Date), new Set([new Date(0)])]
])("writes a value with no Schema as its Schema would: case %#", (schema, value) => {
  expect(toJson({ value })).toEqual({ value: Schema.encodeSync(Schema.toCodecJson(schema))(value) })
})

it("writes what JSON cannot hold without throwing", () => {
  const loop: Record<string, unknown> = { secret: Redacted.make("x"), skipped: () => {} }
  loop.self = loop
  expect(toJson(loop)).toEqual({ secret: "<redacted>", self: "[Circular]" })
  expect(toJson(Object.defineProperty({}, "a", { enumerable: true, get: () => JSON.parse("") }))).toBe("[Unreadable]")
})

it("leaves out an error's cause, also where its Schema has one and where it is nested", () => {
  class Wrapped extends Schema.TaggedError<Wrapped>()("Wrapped", { code: Schema.BigInt, cause: Schema.Defect() }) {}
  const error = new Wrapped({ code: 1n, cause: new Error("private") })
  const json = { _tag: "Wrapped", code: "1" }
  expect(causeToJson(Cause.fail(error), encoderOf(Wrapped))).toEqual(json)
  expect(causeToJson(Cause.fail({ inner: [error], cause: "private" }))).toEqual({ inner: [json] })
})

it("escapes the control characters that JSON allows, and changes no value", () => {
  const text = "\u009b2J\u007f\u202e\u2028\n"
  expect(jsonLine({ text })).toMatch(/^[ -~]+$/)
  expect(JSON.parse(jsonLine({ text }))).toEqual({ text })
})

it("keeps a log's lines, drops its colours, and spells out the rest", () => {
  expect(printableLines("\u001b[32ma\u001b[0m\r\n\tb\r\u001b[2J")).toBe("a\n\tb\\r\\u001b[2J")
})

const malformed = [
  "postgres://user:hun/ter2@host/db",
  "postgres://user:hun@ter2/x@host/db",
  "postgres://user:12#ter2@host/db",
  "postgres://user:12?ter2@host/db",
  "postgres://user:hun ter2@[/db",
  "postgres:/user:hunter2@host/db",
  "postgres//user:hunter2@host/db",
  "user:hunter2@host/db",
  "mysql://user:hunter2@host/db",
  "host=db password=hunter2"
]

it.effect.each(malformed)("refuses %s as a database, and neither shows it nor takes it for a file", (text) =>
  Effect.map(Effect.flip(parseDatabase(text)), ({ reason }) => expect(reason).toMatch(/^--db must be (?!.*ter2)/))
)

it.each([...malformed, 'postgres://host/db?password=hun"ter2', "postgres://user@host/db?sslpassword=hunter2"])(
  "hides the password of the argument %s in a message that repeats it",
  (text) => {
    expect(hidePasswordsOf([`--db=${text}`])(`${text} and ${JSON.stringify(text)}`)).not.toMatch(/hun|ter2/)
  }
)

it("hides passwords in other text, and leaves paths and stacks alone", () => {
  expect(hidePasswords("redis://:a@b@h/0 or https://h/?password=x&a=1")).toBe(
    "redis://:***@h/0 or https://h/?password=***&a=1"
  )
  const stack = "at file:///app/node_modules/@effect/x.js:1:2, postgres://user@host:5432/db"
  expect(hidePasswordsOf(["postgres://user@host:5432/db", "C:\\a@b.csv"])(`${stack} C:\\a@b.csv`)).toBe(
    `${stack} C:\\a@b.csv`
  )
})

it("keeps the summary short and the bar narrower than the terminal, however many kinds of error there are", () => {
  const tally = new Tally()
  for (let n = 0; n < 5000; n++) tally.add({ status: "failed", error: `error ${n}` })
  expect(tally.table().slice(0, 2)).toEqual(["  5,000 failed", "      4,950 (others)"])
  expect(tally.table()).toHaveLength(52)
  expect(progressLine(tally, 0.5, 4000, 80)).toBe("██████░░░░░░  50%  5,000 records  4.0 s left  5,000 failed")
  for (let columns = 1; columns < 120; columns++)
    expect(progressLine(tally, 0.5, 4000, columns).length).toBeLessThan(columns)
})
