/**
 * Values as stored. Plain JSON stands for itself, and an object with the key `$` is a mark for what JSON lacks.
 * What is not plain is stored by a Schema, or as the way to it from a value that the reader has too: a root.
 */
import * as Redacted from "effect/Redacted"
import type * as Schema from "effect/Schema"
import {
  type Cut,
  maxDepth,
  type Path,
  placeholder,
  setField,
  type Visitor,
  type Walk,
  walkAbridged,
  walkWhole
} from "../../base/walk.ts"
import { describeHandle, isHandle } from "../../base/walkScreen.ts"
import { finder, follower, type LeafFinder, type Way } from "./roots.ts"
import { referenceSize, Sharing, worthSharing } from "./sharing.ts"
import type { StoredValues } from "./storedValues.ts"
import { fromParts, type Parts, partsOf } from "./wellKnown.ts"

/** What `JSON.parse` gives. */
export type Json = Schema.Json

type Holder = Record<PropertyKey, unknown>

/** The marks. They are part of the stored format. */
export type Mark =
  | { readonly $: "undefined" }
  | { readonly $: "number" | "bigint" | "date"; readonly text: string }
  /** An object that has a key `$` of its own, that has no prototype, or that is of the same class as root 0. */
  | { readonly $: "object" | "bare" | "like"; readonly fields: Record<string, Json> }
  | { readonly $: "known"; readonly parts: Json }
  | { readonly $: "at"; readonly way: Way }
  | { readonly $: "schema"; readonly id: string; readonly json: Json }
  /** Since format 2. A `same` mark comes after its `shared` one, so the store must keep the order of the JSON's keys. */
  | { readonly $: "shared"; readonly id: number; readonly value: Json }
  | { readonly $: "same"; readonly id: number }

const nameField = (path: Path): string =>
  path.map((key, i) => (typeof key === "number" ? `[${key}]` : `${i === 0 ? "" : "."}${String(key)}`)).join("")

/** Thrown at a value that would not come back the same. */
export class Unstorable extends Error {
  constructor(path: Path, what: string) {
    const field = nameField(path)
    super(`${field === "" ? "it" : `its field ${JSON.stringify(field)}`} is ${what}`)
  }
}

/** Thrown at a value whose stored form would pass its limit. */
export class TooLarge extends Unstorable {
  /** In bytes. */
  readonly limit: number

  constructor(limit: number) {
    super([], `larger than the limit of ${limit} bytes`)
    this.limit = limit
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
  /**
   * The most bytes of JSON text, 64 MiB by default. Without `otherwise`, a value that is sure to pass it throws
   * `TooLarge`, and the caller must still measure the text. With `otherwise`, the value is abridged until it fits.
   */
  readonly limit?: number | undefined
  /** Stores an object or a long text that the value holds more than once only once. It comes back as one again. */
  readonly share?: boolean | undefined
  /**
   * What this pass over the run has read from the store. With `share`, a large part of that which is in a root, and
   * has not been changed, is stored as the way to it. Without `stored`, a step that passes on its data stores it again.
   */
  readonly stored?: StoredValues | undefined
  /** Gives the way to a text, a number or a boolean that is not to be stored plainly. */
  readonly concealed?: LeafFinder | undefined
  /** Replaces a value before it is stored. */
  readonly screen?: Visitor<Json>["screen"]
}

const defaultLimit = 64 * 1024 * 1024
/** No mark takes fewer characters than this, beside what it holds. */
const markSize = 12

const isObject = (value: unknown): value is Holder => typeof value === "object" && value !== null

const kindOf = (value: unknown): string =>
  isObject(value) ? `an instance of ${value.constructor?.name || "a class"}` : `a ${typeof value}`

const hasSymbolKeys = (value: object): boolean =>
  Object.getOwnPropertySymbols(value).some((key) => Object.prototype.propertyIsEnumerable.call(value, key))

/** Makes the stored form of one value. */
class Encoder implements Visitor<Json> {
  readonly screen: Visitor<Json>["screen"]
  private readonly encoding: Encoding
  private readonly roots: ReadonlyArray<unknown>
  private readonly sharing: Sharing | undefined
  private readonly findStored: ((value: unknown) => Way | undefined) | undefined
  private findLive: ((value: unknown) => Way | undefined) | undefined

  constructor(encoding: Encoding) {
    this.encoding = encoding
    this.screen = encoding.screen
    this.roots = encoding.roots ?? []
    this.sharing = encoding.share ? new Sharing() : undefined
    this.findStored = encoding.share ? encoding.stored?.finder(this.roots) : undefined
  }

  visit(value: unknown, walk: Walk<Json>): Json {
    const way = this.encoding.concealed && !isObject(value) && this.encoding.concealed(value, walk.path)
    if (way) return this.at(way, walk)
    if (typeof value === "string") return this.text(value, walk)
    if (value === undefined) return this.mark({ $: "undefined" }, walk)
    if (Object.is(value, -0)) return this.mark({ $: "number", text: "-0" }, walk)
    if (typeof value === "number" && !Number.isFinite(value)) return this.mark({ $: "number", text: `${value}` }, walk)
    if (value === null || typeof value === "number" || typeof value === "boolean") {
      walk.spend(String(value).length)
      return value
    }
    return (isObject(value) ? this.plain(value, walk) : undefined) ?? this.special(value, walk)
  }

  cut(cut: Cut, walk: Walk<Json>): Json {
    if (cut.why === "cycle") return this.refuse("a part of itself", walk)
    if (cut.why === "depth") return this.refuse(`more than ${maxDepth} levels deep`, walk)
    if (this.encoding.otherwise) return placeholder(cut)
    throw cut.why === "size" ? new TooLarge(this.encoding.limit ?? defaultLimit) : cut.error
  }

  again(json: Json, size: number): number {
    // A way into a root gives the same object each time, without help.
    if (this.sharing === undefined || !isObject(json) || (json as Partial<Mark>).$ === "at") return size
    this.sharing.repeat(json)
    return referenceSize
  }

  finish(json: Json): Json {
    return this.sharing ? this.sharing.finish(json) : json
  }

  private refuse(what: string, walk: Walk<Json>): Json {
    if (this.encoding.otherwise) return `[${what}]`
    throw new Unstorable(walk.path, what)
  }

  private mark(mark: Mark, walk: Walk<Json>): Json {
    walk.spend(markSize)
    return mark
  }

  private at(way: Way, walk: Walk<Json>): Json {
    this.encoding.used?.(way[0] as number)
    return this.mark({ $: "at", way }, walk)
  }

  private text(text: string, walk: Walk<Json>): Json {
    if (this.sharing === undefined || text.length < worthSharing) return walk.text(text)
    const way = this.findStored?.(text)
    if (way) return this.at(way, walk)
    const same = this.sharing.sameText(text)
    if (same === undefined) return this.sharing.newText(walk.text(text))
    walk.spend(referenceSize)
    return same
  }

  private plain(value: Holder, walk: Walk<Json>): Json | undefined {
    const prototype: unknown = Object.getPrototypeOf(value)
    const isList = Array.isArray(value) && prototype === Array.prototype
    const isRecord = (prototype === Object.prototype || prototype === null) && !hasSymbolKeys(value)
    if (!isList && !isRecord) return undefined
    const way = this.findStored?.(value)
    if (way) return this.at(way, walk)
    if (isList) return walk.items(value)
    const fields = this.fields(value, walk)
    if (prototype === null) return this.mark({ $: "bare", fields }, walk)
    return Object.hasOwn(value, "$") ? this.mark({ $: "object", fields }, walk) : fields
  }

  private special(value: unknown, walk: Walk<Json>): Json {
    const { otherwise } = this.encoding
    const [payload] = this.roots
    this.findLive ??= finder(this.roots)
    const way = this.findLive(value)
    if (way) return this.at(way, walk)
    const prototype: unknown = isObject(value) ? Object.getPrototypeOf(value) : undefined
    // A payload keeps the class of the request that it grew from.
    if (isObject(value) && isObject(payload) && prototype === Object.getPrototypeOf(payload)) {
      const holdsFields = Object.prototype.toString.call(value) === "[object Object]" && !hasSymbolKeys(value)
      if (holdsFields) return this.mark({ $: "like", fields: this.fields(value, walk) }, walk)
    }
    if (otherwise === undefined) {
      return this.refuse(prototype === Object.prototype ? "an object with a symbol for a key" : kindOf(value), walk)
    }
    // Half of some bytes would pass for all of them.
    if (ArrayBuffer.isView(value) && value.byteLength * 4 > walk.left) return walk.tooLarge()
    walk.spend(markSize)
    return otherwise(value, (nested) => walk.child("", nested))
  }

  private fields(value: Holder, walk: Walk<Json>): Record<string, Json> {
    if (walk.path.length > 0) return walk.fields(value, Object.keys(value))
    return walk.fields(value, Object.keys(value), (key) => this.topField(value, key as string, walk))
  }

  private topField(value: Holder, key: string, walk: Walk<Json>): Json | undefined {
    const given = this.encoding.given?.get(key)
    if (given !== undefined) {
      const size = JSON.stringify(given).length
      if (size > walk.left) return walk.tooLarge()
      walk.spend(size)
      return given
    }
    // Parallel branches tell what they changed by identity, so a field that was only copied must keep it.
    const [payload] = this.roots
    const isCopied = isObject(payload) && Object.hasOwn(payload, key) && isObject(payload[key])
    return isCopied && payload[key] === value[key] ? this.at([0, key], walk) : undefined
  }
}

const fitsIn = (json: Json, limit: number): boolean => {
  const text = JSON.stringify(json)
  return text.length * 3 <= limit || (text.length <= limit && new TextEncoder().encode(text).length <= limit)
}

/** The stored form of a value. */
export const encode = (whole: unknown, encoding: Encoding = {}): Json => {
  const { limit = defaultLimit, otherwise } = encoding
  if (otherwise === undefined) return walkWhole(whole, new Encoder(encoding), { size: limit })
  return walkAbridged(whole, () => new Encoder(encoding), { size: limit, fits: (json) => fitsIn(json, limit) })
}

/** The nearest that can be stored of what has no exact form. It is for errors and undos, which must not be lost. */
export const nearest: NonNullable<Encoding["otherwise"]> = (value, nested) => {
  if (typeof value === "bigint") return { $: "bigint", text: String(value) }
  if (value instanceof Date) return { $: "date", text: String(value.getTime()) }
  if (!isObject(value)) return `[${kindOf(value)}]`
  if (Redacted.isRedacted(value)) return "<redacted>"
  if (isHandle(value)) return nested(describeHandle(value))
  const parts = partsOf(value)
  if (parts) return { $: "known", parts: parts.map((part) => nested(part)) }
  return nested(viewOf(value, Object.keys(value)))
}

/** A plain object with some fields of another. Each is read when it is stored, so a getter that throws spoils only one. */
export const viewOf = (value: object, keys: ReadonlyArray<string>): object => {
  const view = {}
  for (const key of new Set(keys)) {
    Object.defineProperty(view, key, { enumerable: true, get: () => (value as Holder)[key] })
  }
  return view
}

/** The value that was stored. `special` reads the marks that this module does not know. */
export const decode = (
  whole: Json,
  roots: ReadonlyArray<unknown> = [],
  special?: (mark: { readonly $: string }) => unknown
): unknown => {
  const follow = follower(roots)
  const shared: Array<unknown> = []
  const fieldsOf = (fields: Readonly<Record<string, Json>>): Holder => {
    const record: Holder = {}
    for (const key of Object.keys(fields)) setField(record, key, read(fields[key]!))
    return record
  }
  const read = (json: Json): unknown => {
    if (!isObject(json)) return json
    if (Array.isArray(json)) return json.map(read)
    if (!Object.hasOwn(json, "$")) return fieldsOf(json as Record<string, Json>)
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
        return fromParts(read(mark.parts) as Parts)
      case "at":
        return follow(mark.way)
      case "shared":
        shared[mark.id] = read(mark.value)
        return shared[mark.id]
      case "same":
        if (mark.id in shared) return shared[mark.id]
        throw new TypeError(`A stored value refers to its part ${mark.id} before it holds it: its keys were reordered`)
      default:
        return special!(mark)
    }
  }
  return read(whole)
}

/** JSON text with the keys in order, so that equal values give equal text. */
export const canonical = (json: Json): string =>
  JSON.stringify(json, (_, value: unknown) =>
    isObject(value) && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
      : value
  )
