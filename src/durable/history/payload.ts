/**
 * The payloads of a rehearsal that has no code. They hold what the journal shows of each field, and the interpreter
 * merges them as it did the real ones. What is not known rides along under symbols, which no stored field has.
 */
import { placeholder, setField } from "../../base/walk.ts"
import { withoutIndexes } from "../../workflow/front.ts"
import { unrecorded } from "../rehearsal/skeleton.ts"
import type { Way } from "../replay/roots.ts"
import type { Json } from "../replay/values.ts"
import { type Abridger, hasFields, notStored, partAt, Sealed, type Shown } from "./shown.ts"

type Fields = Readonly<Record<string, unknown>>

/** The part at `path` may have added or changed any field. A field that is still as in `before` is therefore uncertain. */
interface Gap {
  readonly path: string
  readonly before: Fields
}

const base = Symbol()

/** A payload. One that began as a value with no fields to read has that as its `base`. */
export type Payload = Fields & { readonly [base]?: { readonly value: unknown; readonly path: string } }

const gapsNamed = 10

/** The payload that the part at a path gave as a whole. */
export const payloadOf = (value: unknown, path: string): Payload =>
  hasFields(value) ? value : { [base]: { value, path } }

/** Makes the patches that stand for what is not known. A part has one symbol, so a long loop does not grow the payload. */
export const makeGaps = (): ((path: string, payload: Payload) => object) => {
  const symbols = new Map<string, symbol>()
  return (path, payload) => {
    const part = withoutIndexes(path)
    if (!symbols.has(part)) symbols.set(part, Symbol())
    return { [symbols.get(part)!]: { path, before: Object.fromEntries(Object.entries(payload)) } satisfies Gap }
  }
}

const gapsIn = (payload: Payload): Array<Gap> =>
  Object.getOwnPropertySymbols(payload).flatMap((key) => (key === base ? [] : [Reflect.get(payload, key) as Gap]))

const isOnlyBase = (payload: Payload): boolean => base in payload && Object.keys(payload).length === 0

const fieldOf = (payload: Payload, name: string): unknown => {
  const value = payload[name]
  return value === unrecorded || (Array.isArray(value) && value[0] === unrecorded) ? notStored : value
}

/** The paths of the first few parts whose changes are missing from a payload. It is empty if the payload is exact. */
export const lacksOf = (payload: Payload): Array<string> => {
  const lacksBase = payload[base]?.value instanceof Sealed && !isOnlyBase(payload)
  return [
    ...(lacksBase ? [payload[base].path] : []),
    ...gapsIn(payload)
      .slice(0, gapsNamed)
      .map(({ path }) => path)
  ]
}

/** What a way into a payload leads to, where that is certain. */
export const follow = (payload: Payload, [, key, ...keys]: Way): unknown => {
  if (key === undefined) {
    if (lacksOf(payload).length > 0) return notStored
    if (isOnlyBase(payload)) return payload[base]!.value
    return Object.fromEntries(Object.keys(payload).map((name) => [name, fieldOf(payload, name)]))
  }
  const name = String(key)
  if (gapsIn(payload).some(({ before }) => Object.is(before[name], payload[name]))) return notStored
  return Object.hasOwn(payload, name)
    ? partAt(fieldOf(payload, name), keys)
    : partAt(payload[base]?.value, [key, ...keys])
}

/** A payload in about `size` characters. */
export const showPayload = (payload: Payload, abridger: Abridger, size: number): Shown | undefined => {
  if (isOnlyBase(payload))
    return payload[base]!.value === undefined ? undefined : abridger.abridge(payload[base]!.value, size)
  const json: Record<string, Json> = {}
  const names = Object.keys(payload)
  let left = size
  for (const [seen, name] of names.entries()) {
    if (left < name.length) {
      json["…"] = placeholder({ why: "size", more: names.length - seen })
      break
    }
    left -= name.length + 4
    if (payload[name] === undefined) continue
    // So that one large field leaves room for those after it.
    const shown = abridger.abridge(fieldOf(payload, name), size / 2)
    setField(json, name, shown.json)
    left -= shown.size
  }
  return { json, size: size - left }
}
