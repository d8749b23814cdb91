/** The errors of a run's history, as the page shows them. As in the command's output, URLs lose their passwords. */
import * as Cause from "effect/Cause"
import * as Predicate from "effect/Predicate"
import { hidePasswords } from "../base/passwords.ts"
import { safeError } from "../base/walkSafeCopy.ts"
import type { DataView, Json, Problem } from "./protocol.ts"

const longestLine = 1000
const largestError = 64 * 1024

/** A text in a line of a list. Anything but a text or a number gives `""`. */
export const lineOf = (value: unknown): string => {
  if (typeof value === "object" || value === undefined) return ""
  const text = hidePasswords(String(value))
  return text.length > longestLine ? `${text.slice(0, longestLine)}…` : text
}

/** An error's tag or name, and its message. */
export const problemOf = (error: unknown): Problem | undefined => {
  if (error === undefined) return undefined
  if (typeof error !== "object" || error === null) return { name: "", message: lineOf(error) || "Error" }
  const { _tag, message, name } = error as Readonly<Record<string, unknown>>
  return { name: lineOf(_tag) || (error instanceof Error && lineOf(name)) || "Error", message: lineOf(message) }
}

const withoutPasswordsInKeys = (fields: object): object =>
  Object.fromEntries(Object.entries(fields).map(([key, value]) => [hidePasswords(key), value]))

// It reads the holder's own field, since `value` has been through any `toJSON`, which drops an error's message.
function readable(this: Readonly<Record<string, unknown>>, key: string, value: unknown): unknown {
  const given = this[key]
  if (Cause.isCause(given)) return given.reasons.map((reason) => Cause.squash(Cause.fromReasons([reason])))
  if (given instanceof Error) {
    const { cause, message, name, stack: _, ...fields } = given
    const title = "_tag" in fields ? { _tag: fields._tag } : { name }
    return { ...title, message: message || undefined, ...withoutPasswordsInKeys(fields), cause }
  }
  if (given instanceof Map || given instanceof Set) return [...given]
  if (typeof value === "string") return hidePasswords(value)
  if (Predicate.isObject(value)) return withoutPasswordsInKeys(value)
  return typeof value === "bigint" ? String(value) : value
}

/** An error with its fields, and where it was thrown. */
export const errorView = (error: unknown): Pick<DataView, "error" | "stack"> => {
  if (error === undefined) return {}
  const safe = safeError(error, largestError)
  const json = JSON.parse(JSON.stringify(safe, readable) ?? "null") as Json
  const frames = safe instanceof Error ? safe.stack?.match(/^ +at .*/gm) : undefined
  return { error: json, stack: frames?.map((frame) => hidePasswords(frame.trim())).join("\n") }
}
