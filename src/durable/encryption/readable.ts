/**
 * What stays readable of each kind of sealed text: enough to find, count, preview, cancel and repair a run with no key.
 * Of an entry, an outcome and a summary only the fields that are named here stay, so a new field is sealed by default.
 */
import type { Json } from "effect/Schema"
import type { Reason } from "../../workflow/front.ts"
import { decodeName, type Name } from "../journal/rows.ts"
import { encryptedMark, encryptedText } from "./envelope.ts"

type Fields = Readonly<Record<string, Json | undefined>>

const fieldsOf = (json: Json | undefined): Fields => (Object(json) === json ? (json as Fields) : {})
const listOf = (json: Json | undefined): ReadonlyArray<Json> => (Array.isArray(json) ? json : [])

const longestTag = 200

/** Our errors that hold only names and numbers of the definition. */
const valueless = ["LoopLimitReached", "SignalTimeout"]

const tagOf = (error: Fields): Json | undefined => {
  if (error.$ === "own") return error.name
  return error.$ === undefined ? error._tag : tagOf(fieldsOf(error.fields))
}

const readableRollback = (fields: Fields): Json => {
  const causeOf = (cause: Json | undefined): Json => ({ $: "cause", reasons: readableCause(fieldsOf(cause).reasons) })
  const failures = listOf(fields.failures)
    .map(fieldsOf)
    .map(({ cause, path = encryptedText }) => ({ path, cause: causeOf(cause) }))
  return { workflow: fields.workflow ?? "", cause: causeOf(fields.cause), failures }
}

const readableError = (json: Json | undefined): Json => {
  const error = fieldsOf(json)
  const tag = tagOf(error)
  if (error.$ === "own" && valueless.includes(tag as string)) return json!
  if (error.$ === "own" && tag === "RollbackFailed") {
    return { $: "own", name: tag, fields: readableRollback(fieldsOf(error.fields)) }
  }
  const isTagged = typeof tag === "string" && tag.length <= longestTag
  return { $: "error", name: isTagged ? tag : "Error", message: encryptedText, fields: isTagged ? { _tag: tag } : {} }
}

const readableCause = (reasons: Json | undefined): Json =>
  listOf(reasons)
    .map(fieldsOf)
    .map((reason): Json => {
      if ("interrupt" in reason) return { interrupt: true }
      return "fail" in reason ? { fail: readableError(reason.fail) } : { die: readableError(reason.die) }
    })

const ifAny = (json: Json | undefined, readable: (json: Json) => Json): Json | undefined =>
  json === undefined ? undefined : readable(json)

const readableValue = (name: Name, value: Json): Json => {
  if (name._tag === "Rollback") return readableCause(value)
  // A decision is a time, a delay, a yes or a no, and a test gives a yes, a no or the name of an arm.
  const steers = name._tag !== "Call" || name.role === "test" || name.role === "duration"
  if (steers) return Object(value) === value ? encryptedMark : value
  if (name.kind === "gate") return typeof value === "string" ? value : { reason: encryptedText }
  return name.role === "items" && Array.isArray(value) ? { ...encryptedMark, items: value.length } : encryptedMark
}

/** As many items as a `forEach` had whose list is sealed, or none for any other value. */
export const sealedItems = (value: Json | undefined): Array<undefined> => {
  const { $, items } = fieldsOf(value)
  return Array.from({ length: $ === encryptedMark.$ ? Number(items ?? 0) : 0 })
}

/** The fields of an entry that hold no value. */
const controlFields = [
  "child",
  "skipped",
  "stands",
  "unknown",
  "held",
  "event",
  "signal",
  "asked",
  "missed",
  "policy",
  "origin"
]

/** Of the entry in the row with this name. It begins with its times, as the entry does. */
export const readableEntry = (id: string, text: string): object => {
  const entry = JSON.parse(text) as Fields
  const readable: Record<string, Json | undefined> = {
    start: entry.start,
    end: entry.end,
    value: ifAny(entry.value, (value) => readableValue(decodeName(id), value)),
    cause: ifAny(entry.cause, readableCause),
    unkept: ifAny(entry.unkept, readableCause)
  }
  for (const field of controlFields) if (field in entry) readable[field] = entry[field]
  return readable
}

const readableReason = ({ gate, reason }: Reason): Reason => (reason ? { gate, reason: encryptedText } : { gate })

/** Of an outcome, or of its summary. */
export const readableOutcome = (text: string): object => {
  const { abridged, cause, reasons, rejectedBy, value } = JSON.parse(text) as Fields
  return {
    value: ifAny(value, () => encryptedMark),
    cause: ifAny(cause, readableCause),
    abridged,
    rejectedBy,
    reasons: (reasons as ReadonlyArray<Reason> | undefined)?.map(readableReason)
  }
}

/** Of a hold. */
export const readableHold = (hold: Json): Json => {
  const { path, reason } = fieldsOf(hold)
  return { reason, message: encryptedText, path } as Json
}

/** Of an event, or `undefined` for one that holds no value. It begins with its time, as the event does. */
export const readableEvent = (text: string): object | undefined => {
  const event = JSON.parse(text) as Fields
  const { cause, hold, json } = event
  if (cause === undefined && hold === undefined && json === undefined) return undefined
  const values = { json: ifAny(json, () => encryptedMark), cause: ifAny(cause, readableCause) }
  return { ...event, ...values, hold: ifAny(hold, readableHold) }
}
