/** Results and errors as JSON. What no Schema describes takes the form that Effect's JSON codec would give it. */
import * as BigDecimal from "effect/BigDecimal"
import * as Cause from "effect/Cause"
import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import * as Redacted from "effect/Redacted"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import { printable } from "../data/printable.ts"
import { hidePasswords } from "./secrets.ts"

type Json = Schema.Json
type Fields = Readonly<Record<string, unknown>>

const deepest = 200
const encodeDuration = Schema.encodeSync(Schema.toCodecJson(Schema.Duration))

const leafOf = (value: object): Json | undefined => {
  if (value instanceof Date) return value.toJSON()
  if (value instanceof Uint8Array) return Buffer.from(value).toString("base64")
  if (BigDecimal.isBigDecimal(value)) return BigDecimal.format(value)
  if (Redacted.isRedacted(value)) return "<redacted>"
  if (Duration.isDuration(value)) return encodeDuration(value)
  if (!DateTime.isDateTime(value)) return undefined
  return DateTime.isZoned(value) ? DateTime.formatIsoZoned(value) : DateTime.formatIso(value)
}

// What a `RollbackFailed` calls its cause is the run's own failure, and no secret.
const shownFields = (error: object, fields: Fields): Fields => {
  const { cause: _, stack: __, ...rest } = fields
  const isRollback = Predicate.isTagged(error, "RollbackFailed") && error instanceof Error
  if (!(error instanceof Error)) return rest
  const _tag = Predicate.hasProperty(error, "_tag") ? error._tag : error.name
  const { name, ...others } = rest
  return {
    _tag,
    ...(error.message !== "" && { message: error.message }),
    ...(name !== _tag && { name }),
    ...others,
    ...(isRollback && { cause: error.cause })
  }
}

const partsOf = (value: object): unknown => {
  if (Option.isOption(value)) return Option.isSome(value) ? { _tag: "Some", value: value.value } : { _tag: "None" }
  if (Result.isResult(value)) {
    return Result.isSuccess(value)
      ? { _tag: "Success", success: value.success }
      : { _tag: "Failure", failure: value.failure }
  }
  if (Cause.isCause(value)) return causeParts(value, undefined)
  if (Schema.isSchemaError(value)) return { _tag: "SchemaError", message: value.message }
  if (value instanceof Error) return shownFields(value, { ...value })
  if (Predicate.isIterable(value)) return [...value]
  return Predicate.hasProperty(value, "toJSON") && typeof value.toJSON === "function" ? value.toJSON() : value
}

const convert = (value: unknown, open: Array<unknown>, text: (text: string) => string): Json | undefined => {
  if (typeof value === "string") return text(value)
  if (typeof value === "boolean" || value === null) return value
  if (typeof value === "number") return Number.isFinite(value) ? value : String(value)
  if (typeof value === "bigint") return String(value)
  if (typeof value !== "object") return undefined
  if (open.includes(value)) return "[Circular]"
  if (open.length >= deepest) return "[Too deep]"
  const isPlain = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype
  const leaf = isPlain ? undefined : leafOf(value)
  if (leaf !== undefined) return leaf
  const parts = isPlain ? value : partsOf(value)
  if (typeof parts !== "object" || parts === null) return convert(parts, open, text)
  open.push(value)
  const inner = (part: unknown): Json | undefined => convert(part, open, text)
  const json = Array.isArray(parts)
    ? parts.map((part) => inner(part) ?? null)
    : Object.fromEntries(
        Object.entries(parts)
          .map(([key, part]) => [key, inner(part)])
          .filter(([, part]) => part !== undefined)
      )
  open.pop()
  return json
}

// A getter, an iterator or a `toJSON` of the user's can throw, and the record has still had its effects.
const attempt = (parts: () => unknown, text: (text: string) => string): Json | undefined => {
  try {
    return convert(parts(), [], text)
  } catch {
    return "[Unreadable]"
  }
}

/** Any value as JSON. */
export const toJson = (value: unknown): Json | undefined =>
  attempt(
    () => value,
    (text) => text
  )

/** Any value that tells of errors as JSON, with no password in it. */
export const toSafeJson = (value: unknown): Json | undefined => attempt(() => value, hidePasswords)

/** Gives a value's encoded form, if it fits the Schema. */
export type Encoder = (value: unknown) => Option.Option<unknown>

/** The encoder of a Schema that a definition may have. */
export const encoderOf = (schema: Schema.Constraint | undefined): Encoder | undefined => {
  if (schema === undefined) return undefined
  const encode = Schema.encodeUnknownExit(Schema.toCodecJson(schema as Schema.Codec<unknown, unknown>))
  return (value) => {
    const exit = encode(value)
    return exit._tag === "Success" ? Option.some(exit.value) : Option.none()
  }
}

const causeParts = (cause: Cause.Cause<unknown>, encode: Encoder | undefined): unknown => {
  if (Cause.hasInterruptsOnly(cause)) return { _tag: "Interrupted", message: "The run was interrupted" }
  const error = Cause.squash(cause)
  if (!Cause.hasFails(cause)) {
    return error instanceof Error
      ? { _tag: "Defect", name: error.name, message: error.message }
      : { _tag: "Defect", message: Predicate.isObjectKeyword(error) ? JSON.stringify(toJson(error)) : String(error) }
  }
  const encoded = encode ? Option.getOrElse(encode(error), () => error) : error
  const isStruct = Predicate.isObject(encoded) && Object.getPrototypeOf(encoded) === Object.prototype
  if (isStruct) return shownFields(Predicate.isObject(error) ? error : encoded, encoded)
  return encoded instanceof Error ? partsOf(encoded) : encoded
}

/** The error that a run failed with, without its `cause`, which is for logs. */
export const causeToJson = (cause: Cause.Cause<unknown>, encode?: Encoder): Json =>
  attempt(() => causeParts(cause, encode), hidePasswords) ?? null

/** One line of JSON. It also escapes the control characters that JSON allows. */
export const jsonLine = (json: unknown): string => printable(JSON.stringify(json))
