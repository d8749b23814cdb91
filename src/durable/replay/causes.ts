/** Failures as stored. An error that no Schema describes keeps its name, tag, message and data fields. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as SchemaIssue from "effect/SchemaIssue"
import { hasTypeId, ownErrorTag } from "../../base/tags.ts"
import { screenError } from "../../base/walkScreen.ts"
import { safeForSchema } from "../../base/walkSafeCopy.ts"
import { BreakerOpen, BulkheadFull, RateLimited } from "../../resilience/errors.ts"
import {
  LoopLimitReached,
  MergeConflict,
  Refused,
  RollbackFailed,
  SignalTimeout,
  Undeliverable,
  ValidationFailed
} from "../../workflow/front.ts"
import {
  DefinitionRefused,
  KeyConflict,
  RepairRefused,
  RunCancelled,
  RunNotFound,
  ScheduleNotFound,
  StoreError
} from "../errors.ts"
import type { Reason } from "../journal/rows.ts"
import { decode, encode, type Json, nearest, viewOf } from "./values.ts"

/** The `error` Schemas of a workflow and of those inside it, by their stored ids. */
export type Declared = ReadonlyMap<string, Schema.Codec<unknown, Json>>

/** The most bytes of a stored cause, beside what the `error` Schemas make of its errors. Past it, it is abridged. */
export const maxCauseBytes = 512 * 1024

/** A cause that is too large keeps the stacks of this many errors. */
const stacksKept = 10

type Fields = Record<string, unknown>
type Nested = (value: unknown) => Json
type ErrorMark =
  | { readonly $: "cause"; readonly reasons: ReadonlyArray<Reason> }
  | { readonly $: "own"; readonly name: keyof ReturnType<typeof ownClasses>; readonly fields: Json }
  | {
      readonly $: "error"
      readonly name: string
      readonly message: string
      readonly stack?: string
      readonly fields: Json
      /** Its exact form, where a Schema describes it. The rest serves readers that lack the Schema. */
      readonly declared?: { readonly id: string; readonly json: Json }
    }

// Their tags are stored.
const ownClasses = () => ({
  BreakerOpen,
  BulkheadFull,
  RateLimited,
  LoopLimitReached,
  MergeConflict,
  Refused,
  RollbackFailed,
  SignalTimeout,
  ValidationFailed,
  Undeliverable,
  DefinitionRefused,
  KeyConflict,
  RunCancelled,
  RepairRefused,
  RunNotFound,
  ScheduleNotFound,
  StoreError
})

// An Error has its message and its cause as fields that are not enumerable.
const keysOf = (error: object, hidden: ReadonlyArray<string>): Array<string> => [
  ...Object.keys(error),
  ...hidden.filter((name) => Object.hasOwn(error, name))
]

const readText = (error: Error, key: "name" | "message"): string => {
  try {
    return String(error[key])
  } catch {
    return "[Unreadable]"
  }
}

const describe = (error: Error, nested: Nested, keepsStack: boolean): Json => {
  const name = nested(readText(error, "name"))
  const message = nested(readText(error, "message"))
  const stack = typeof error.stack === "string" ? { stack: keepsStack ? nested(error.stack) : name } : {}
  // A tagged error may inherit its tag.
  const tag = (error as { _tag?: unknown })._tag === undefined ? [] : ["_tag"]
  const fields = nested(viewOf(error, [...tag, ...keysOf(error, ["cause", "errors"])]))
  return { $: "error", name, message, ...stack, fields }
}

const SlotTypeId = "~effect-switchyard/durable/Slot"

/** An error in a place where a Schema may describe it, with what is stored beside it. */
class Slot {
  readonly [SlotTypeId] = true
  readonly key: "fail" | "die" | "error"
  readonly error: unknown
  readonly beside: Record<string, Json>

  constructor(key: Slot["key"], error: unknown, beside: Record<string, Json> = {}) {
    this.key = key
    this.error = error
    this.beside = beside
  }
}

const isSlot = (value: unknown): value is Slot => hasTypeId(value, SlotTypeId)

const slotsOf = (cause: Cause.Cause<unknown>): Array<Slot | Reason> =>
  cause.reasons.map((reason) => {
    if (reason._tag === "Interrupt") return { interrupt: true }
    return reason._tag === "Fail" ? new Slot("fail", reason.error) : new Slot("die", reason.defect)
  })

const describeOwn = (error: object, name: string, nested: Nested): Json => {
  if (name !== "ValidationFailed") {
    return { $: "own", name, fields: nested(viewOf(error, keysOf(error, ["cause", "message"]))) }
  }
  const { failures, workflow } = error as ValidationFailed
  const slots = failures.map((failure) => new Slot("error", failure.error, { name: failure.name }))
  return { $: "own", name, fields: nested({ workflow, failures: slots }) }
}

const storedTagOf = (error: unknown): string | undefined => {
  const tag = ownErrorTag(error)
  return tag !== undefined && Object.hasOwn(ownClasses(), tag) ? tag : undefined
}

const byDeclared = (error: unknown, declared: Declared): Json | undefined => {
  try {
    // A wide Schema, such as any struct with a message, must not claim what has an exact form already.
    if (declared.size === 0 || storedTagOf(error) || Cause.isTimeoutError(error) || Schema.isSchemaError(error)) return
    const safe = safeForSchema(error)
    for (const [id, codec] of declared) {
      const encoded = Schema.encodeUnknownExit(codec)(safe)
      if (encoded._tag === "Failure") continue
      const json = JSON.parse(JSON.stringify(encoded.value ?? null)) as Json
      if (Schema.decodeUnknownExit(codec)(json)._tag === "Success") return { id, json }
    }
  } catch {
    // A getter threw. The error is still stored, as one that no Schema describes.
  }
  return undefined
}

const withDeclared = (near: Json, error: unknown, declared: Declared): Json => {
  const exact = byDeclared(error, declared)
  if (exact === undefined) return near
  const isDescribed = (near as { $?: string } | null)?.$ === "error"
  return {
    ...(isDescribed ? (near as object) : { $: "error", name: "Error", message: "", fields: near }),
    declared: exact
  }
}

// In an abridged list of reasons, a text stands for those that were left out.
const asReasons = (stored: unknown): Array<Reason> =>
  (Array.isArray(stored) ? stored : [stored]).map((reason) => (typeof reason === "string" ? { die: reason } : reason))

/** The stored form of a cause. It never throws, and takes at most `maxCauseBytes` beside what Schemas make. */
export const encodeCause = (cause: Cause.Cause<unknown>, declared: Declared): Array<Reason> => {
  const whole = slotsOf(cause)
  // The encoder begins again, with less room, each time that the cause turns out too large.
  let attempts = 0
  let stacks = 0
  let filled: Array<readonly [Slot, Record<string, Json>]> = []
  const screen: typeof screenError = (value, key) => {
    if (value !== whole) return isSlot(value) ? value : screenError(value, key)
    attempts++
    stacks = 0
    filled = []
    return whole
  }
  const otherwise: typeof nearest = (value, nested) => {
    if (isSlot(value)) {
      const json = { ...value.beside, [value.key]: nested(value.error) }
      if (value.key !== "die") filled.push([value, json])
      return json
    }
    if (Cause.isCause(value)) return { $: "cause", reasons: nested(slotsOf(value)) }
    const tag = storedTagOf(value)
    if (tag) return describeOwn(value as object, tag, nested)
    if (Schema.isSchemaError(value))
      return { $: "error", name: "SchemaError", message: nested(value.message), fields: {} }
    if (value instanceof Error) return describe(value, nested, attempts === 1 || stacks++ < stacksKept)
    return nearest(value, nested)
  }
  const reasons = asReasons(encode(whole, { otherwise, screen, limit: maxCauseBytes - 64 }))
  // Added last, because what a Schema makes is exact and must not be abridged.
  for (const [{ error, key }, json] of filled) json[key] = withDeclared(json[key]!, error, declared)
  return reasons
}

const builtIn = (name: string, message: string, tag: unknown): Error => {
  if (name === "SchemaError") return new Schema.SchemaError(new SchemaIssue.InvalidValue({ message }))
  if (tag === "TimeoutError") return new Cause.TimeoutError(message)
  if (tag === "NoSuchElementError") return new Cause.NoSuchElementError(message)
  const Class = [TypeError, RangeError, SyntaxError, ReferenceError].find((each) => each.name === name) ?? Error
  return Object.defineProperty(new Class(message), "name", { value: name, writable: true, configurable: true })
}

const asFields = (stored: unknown): Fields => (typeof stored === "object" && stored !== null ? (stored as Fields) : {})
const asList = (stored: unknown): Array<unknown> => (Array.isArray(stored) ? stored : [stored ?? "[Too large]"])
const asCause = (stored: unknown): unknown => (Cause.isCause(stored) ? stored : Cause.die(stored ?? "[Too large]"))

// Their messages are made from their failures, so those must keep their shape even where they were abridged.
const ownFields = (name: string, fields: Fields): Fields => {
  if (name === "ValidationFailed") {
    const failures = asList(fields.failures).map((it) => (typeof it === "string" ? { name: it, error: it } : it))
    return { ...fields, failures }
  }
  if (name === "Refused") {
    // Its constructor checks its fields.
    const reasons = asList(fields.reasons).map((it) => {
      const { gate = it, reason } = asFields(it)
      return { gate: String(gate), ...(reason !== undefined && { reason: String(reason) }) }
    })
    return { policy: String(fields.policy), gate: String(fields.gate), reasons }
  }
  if (name !== "RollbackFailed") return fields
  const failures = asList(fields.failures).map((it) => {
    const failure = typeof it === "string" ? { path: it, cause: it } : asFields(it)
    return { ...failure, cause: asCause(failure.cause) }
  })
  return { ...fields, cause: asCause(fields.cause), failures }
}

const ownErrorOf = (name: keyof ReturnType<typeof ownClasses>, fields: Fields): Error => {
  const Own = ownClasses()[name] as new (fields: unknown) => Error
  const error = new Own(ownFields(name, fields))
  // Most make their message from their fields, and would throw for want of one.
  const isAbridged = Object.hasOwn(fields, "…") && !Object.hasOwn(error, "message") && !("failures" in error)
  return isAbridged ? Object.defineProperty(error, "message", { value: "[Too large]" }) : error
}

const decodeError = (json: Json, declared: Declared | undefined): unknown => {
  const special = (given: { readonly $: string }): unknown => {
    const mark = given as ErrorMark
    if (mark.$ === "cause") return decodeCause(asReasons(mark.reasons), declared)
    const fields = decode(mark.fields, [], special)
    if (mark.$ === "own") return ownErrorOf(mark.name, asFields(fields))
    const codec = mark.declared && declared?.get(mark.declared.id)
    if (codec) return Schema.decodeUnknownSync(codec)(mark.declared!.json)
    if (mark.declared && mark.stack === undefined && mark.name === "Error") return fields
    const error = builtIn(mark.name, mark.message, asFields(fields)._tag)
    for (const [key, value] of Object.entries(asFields(fields))) {
      Object.defineProperty(error, key, { value, enumerable: key !== "cause", writable: true, configurable: true })
    }
    if (mark.stack !== undefined) error.stack = mark.stack
    return error
  }
  return decode(json, [], special)
}

/** The cause that was stored. It throws if a Schema no longer reads its error. */
export const decodeCause = (reasons: ReadonlyArray<Reason>, declared?: Declared): Cause.Cause<unknown> =>
  Cause.fromReasons(
    reasons.map((reason) => {
      if ("fail" in reason) return Cause.makeFailReason(decodeError(reason.fail, declared))
      return "die" in reason ? Cause.makeDieReason(decodeError(reason.die, declared)) : Cause.makeInterruptReason()
    })
  )

/** Ends as if interrupted, and leaves the fiber alone. */
export const stopped: Effect.Effect<never> = Effect.failCause(Cause.interrupt())
