import { DateTime, Result, Schema } from "effect"
import { Failure } from "effect-switchyard"

export const occurredAt = DateTime.makeUnsafe("2024-05-17T10:00:00Z")

export class NotApproved extends Failure.Kind<NotApproved>()("NotApproved", { rejectedBy: Schema.String }) {}

export const failures = { 200: { kind: NotApproved, fields: { rejectedBy: [1, "string"] } } } as const

export const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString("hex")
export const bytes = (hex: string) => new Uint8Array(Buffer.from(hex.replaceAll(" ", ""), "hex"))

/** The message of the typed error that decoding gives. A defect throws, and a success fails the test. */
export const refusal = (schema: Schema.Codec<any, any>, input: unknown) => {
  const result = Schema.decodeUnknownResult(schema)(input)
  if (Result.isSuccess(result)) throw new Error(`Expected a refusal, got ${String(result.success)}`)
  return result.failure.message
}

export const roundTrip = <A, E>(schema: Schema.Codec<A, E>, value: A) =>
  Schema.decodeSync(schema)(Schema.encodeSync(schema)(value))

/** Seeded integers from 0 up to, but not including, `below`. */
export const seeded = (seed: number) => (below: number) => {
  seed = (Math.imul(seed, 1_664_525) + 1_013_904_223) >>> 0
  return Math.floor((seed / 2 ** 32) * below)
}

export const randomFailure = (random: (below: number) => number) => {
  const words = ["a", "é", "😀", "\u0000", '"\\', "__proto__", "$type", "\ufeffx", "x".repeat(200)]
  const text = () => words[random(words.length)]!
  const props = {
    reason: text(),
    details: Object.fromEntries(Array.from({ length: random(4) }, () => [text(), random(4) ? text() : ""])),
    subtype: [0, -1, 2 ** 31 - 1, -(2 ** 31), 7][random(5)]!,
    canRetry: random(2) === 0,
    occurredAt: DateTime.makeUnsafe((random(2e6) - 7e5) * [1, 1000, 60_000, 3_600_000, 86_400_000][random(5)]!)
  }
  const Kind = Failure.Failure.members[random(30)]
  if (Kind !== undefined) return new Kind(props)
  return random(2) === 0
    ? new NotApproved({ ...props, rejectedBy: text() })
    : new Failure.InvalidEntryFailure({ ...props, entries: [{ message: text(), path: text() }, { message: "" }] })
}
