/**
 * Values as stored. Plain JSON stands for itself, and an object with the key `$` is a mark for what JSON lacks.
 * What is not plain is stored by a Schema, or as the way to it from a value that the reader has too: a root.
 */
import * as Redacted from "effect/Redacted"
import type * as Schema from "effect/Schema"
import { fromParts, type Parts, partsOf } from "./wellKnown.ts"

/** What `JSON.parse` gives. */
export type Json = Schema.Json

type Way = ReadonlyArray<string | number>
type Holder = Record<string | number, unknown>

/** The marks. They are part of the stored format. */
export type Mark =
  | { readonly $: "undefined" }
  | { readonly $: "number" | "bigint" | "date"; readonly text: string }
  /** An object that has a key `$` of its own, that has no prototype, or that is of the same class as root 0. */
  | { readonly $: "object" | "bare" | "like"; readonly fields: Record<string, Json> }
  | { readonly $: "known"; readonly parts: Json }
  | { readonly $: "at"; readonly way: Way }
  | { readonly $: "schema"; readonly id: string; readonly json: Json }

/** Thrown at a value that would not come back the same. */
export class Unstorable extends Error {
  constructor(way: Way, what: string) {
    const field = way.map((step, i) => (typeof step === "number" ? `[${step}]` : i === 0 ? step : `.${step}`)).join("")
    super(`${field === "" ? "it" : `its field ${JSON.stringify(field)}`} is ${what}`)
  }
}

const depthLimit = 200

const isObject = (value: unknown): value is Holder => typeof value === "object" && value !== null
const listed = (value: Holder): Holder => (value instanceof Map || value instanceof Set ? ([...value] as never) : value)

const kindOf = (value: unknown): string =>
  isObject(value) ? `an instance of ${value.constructor?.name || "a class"}` : `a ${typeof value}`

/** Finds values in the roots by identity. It looks no further than it has been asked to. */
const finder = (roots: ReadonlyArray<unknown>): ((value: unknown) => Way | undefined) => {
  const ways = new Map<unknown, Way>()
  const visit = (value: unknown, way: () => Way): void => {
    if (value !== null && !/^(string|number|boolean|undefined)$/.test(typeof value) && !ways.has(value)) {
      ways.set(value, way())
    }
  }
  roots.forEach((root, i) => visit(root, () => [i]))
  let unsearched = 0
  const order = ways.entries()
  return (wanted) => {
    for (; !ways.has(wanted) && unsearched < ways.size; unsearched++) {
      const [value, way] = order.next().value!
      if (!isObject(value) || ArrayBuffer.isView(value)) continue
      for (const [key, child] of Object.entries(listed(value))) visit(child, () => [...way, key])
    }
    return ways.get(wanted)
  }
}

/** How to encode. */
export interface Encoding {
  readonly roots?: ReadonlyArray<unknown>
  /** Marks for fields of the value, made already. */
  readonly given?: ReadonlyMap<string, Json>
  /** Stores what is neither plain nor in a root. Without it, such a value throws `Unstorable`. */
  readonly otherwise?: ((value: unknown, nested: (value: unknown) => Json) => Json) | undefined
  /** Is told the number of each root that is referred to. */
  readonly used?: (root: number) => void
}

/** The stored form of a value. */
export const encode = (whole: unknown, { given, otherwise, roots = [], used }: Encoding = {}): Json => {
  const [first] = roots
  const way: Array<string | number> = []
  const open = new Set<unknown>()
  let find: ReturnType<typeof finder> | undefined

  const at = (found: Way): Json => (used?.(found[0] as number), { $: "at", way: found })
  const refuse = (what: string): Json => {
    if (otherwise) return `[${what}]`
    throw new Unstorable(way, what)
  }
  const inside = (key: string | number, value: unknown): Json => {
    const top = way.length === 0
    if (top && given?.has(key as string)) return given.get(key as string)!
    // Parallel branches tell what they changed by identity, so a field that was only copied must keep it.
    if (top && isObject(value) && isObject(first) && Object.hasOwn(first, key) && first[key] === value) {
      return at([0, key])
    }
    way.push(key)
    const json = any(value)
    way.pop()
    return json
  }
  const fieldsOf = (value: Holder): Record<string, Json> =>
    Object.fromEntries(Object.keys(value).map((key) => [key, inside(key, value[key])]))

  const other = (value: unknown): Json => {
    const prototype = isObject(value) ? (Object.getPrototypeOf(value) as unknown) : undefined
    if (Array.isArray(value) && prototype === Array.prototype) return Array.from(value, (item, i) => inside(i, item))
    const named =
      isObject(value) &&
      !Object.getOwnPropertySymbols(value).some((key) => Object.prototype.propertyIsEnumerable.call(value, key))
    if (named && prototype === null) return { $: "bare", fields: fieldsOf(value) }
    if (named && prototype === Object.prototype) {
      return Object.hasOwn(value, "$") ? { $: "object", fields: fieldsOf(value) } : fieldsOf(value)
    }
    const found = (find ??= finder(roots))(value)
    if (found) return at(found)
    // A payload keeps the class of the request that it grew from.
    const grown = named && isObject(first) && Object.prototype.toString.call(value) === "[object Object]"
    if (grown && prototype === Object.getPrototypeOf(first)) return { $: "like", fields: fieldsOf(value) }
    if (otherwise) return otherwise(value, (nested) => inside("", nested))
    return refuse(prototype === Object.prototype ? "an object with a symbol for a key" : kindOf(value))
  }

  const any = (value: unknown): Json => {
    if (value === null || typeof value === "string" || typeof value === "boolean") return value
    if (value === undefined) return { $: "undefined" }
    if (typeof value === "number") {
      if (Object.is(value, -0)) return { $: "number", text: "-0" }
      return Number.isFinite(value) ? value : { $: "number", text: String(value) }
    }
    if (open.has(value)) return refuse("a part of itself")
    if (way.length > depthLimit) return refuse(`more than ${depthLimit} levels deep`)
    open.add(value)
    const json = other(value)
    open.delete(value)
    return json
  }
  return any(whole)
}

/** The nearest that can be stored of what has no exact form. It is for errors and undos, which must not be lost. */
export const nearest: NonNullable<Encoding["otherwise"]> = (value, nested) => {
  if (typeof value === "bigint") return { $: "bigint", text: String(value) }
  if (value instanceof Date) return { $: "date", text: String(value.getTime()) }
  if (!isObject(value)) return `[${kindOf(value)}]`
  if (Redacted.isRedacted(value)) return "<redacted>"
  const parts = partsOf(value)
  if (parts) return { $: "known", parts: nested(parts) }
  return nested(Object.fromEntries(Object.entries(value)))
}

/** The value that was stored. `special` reads the marks that this module does not know. */
export const decode = (
  whole: Json,
  roots: ReadonlyArray<unknown> = [],
  special?: (mark: { readonly $: string }) => unknown
): unknown => {
  const fieldsOf = (fields: object): Holder =>
    Object.fromEntries(Object.entries(fields).map(([key, json]) => [key, any(json as Json)]))
  const follow = (from: unknown, key: string | number): unknown => {
    const holder = isObject(from) ? listed(from) : {}
    if (Object.hasOwn(holder, key)) return holder[key]
    throw new TypeError(`A stored value refers to the field ${JSON.stringify(key)}, which is no longer there`)
  }
  const any = (json: Json): unknown => {
    if (!isObject(json)) return json
    if (Array.isArray(json)) return json.map(any)
    if (!Object.hasOwn(json, "$")) return fieldsOf(json)
    const mark = json as Mark
    switch (mark.$) {
      case "undefined":
        return undefined
      case "number":
        return Number(mark.text)
      case "bigint":
        return BigInt(mark.text)
      case "date":
        return new Date(Number(mark.text))
      case "object":
        return fieldsOf(mark.fields)
      case "bare":
        return Object.setPrototypeOf(fieldsOf(mark.fields), null)
      case "like":
        return Object.setPrototypeOf(fieldsOf(mark.fields), Object.getPrototypeOf(roots[0]) as object)
      case "known":
        return fromParts(any(mark.parts) as Parts)
      case "at":
        return mark.way.reduce(follow, roots)
      default:
        return special!(mark)
    }
  }
  return any(whole)
}

/** JSON text with the keys in order, so that equal values give equal text. */
export const canonical = (json: Json): string =>
  JSON.stringify(json, (_, value: unknown) =>
    isObject(value) && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value
  )
