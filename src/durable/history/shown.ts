/** Stored values, read without their Schemas: secrets are taken out as they are read, so nothing later can show one. */
import { placeholder, setField, type Visitor, type Walk, walkAbridged } from "../../base/walk.ts"
import { type encryptedMark, encryptedText } from "../encryption/envelope.ts"
import type { Way } from "../replay/roots.ts"
import type { Json, Mark } from "../replay/values.ts"
import { type Mask, maskAt, type Masks } from "./masks.ts"

type Holder = Readonly<Record<string, unknown>>

/** A value whose parts cannot be looked up, and what is shown for it. */
export class Sealed {
  readonly shown: Json
  constructor(shown: Json) {
    this.shown = shown
  }
}

/** Stands for a value that the journal does not hold. */
export const notStored: Sealed = new Sealed("[Not stored]")
const redacted = new Sealed("<redacted>")
/** Stands for what a Schema stored, while nothing says where that Schema has secrets. */
const hidden = new Sealed("[Hidden]")

/** Stands for what the reader has no key to. */
export const encrypted: Sealed = new Sealed(encryptedText)

/** Whether a value that was read has fields. */
export const hasFields = (value: unknown): value is Holder =>
  typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Sealed)

const mapFields = <A>(fields: Readonly<Record<string, A>>, read: (field: A, key: string) => unknown): Holder => {
  const made: Record<string, unknown> = {}
  for (const key of Object.keys(fields)) setField(made, key, read(fields[key]!, key))
  return made
}

const masked = (json: Json, mask: Mask): unknown => {
  if (mask === "secret") return redacted
  if (mask === "plain" || typeof json !== "object" || json === null) return json
  if (mask === "encoded") return new Sealed(json)
  if (Array.isArray(json)) return json.map((item: Json, i) => masked(item, maskAt(mask, String(i))))
  return mapFields(json as Record<string, Json>, (field, key) => masked(field, maskAt(mask, key)))
}

/** The part of a value that some keys lead to. */
export const partAt = (whole: unknown, keys: Way): unknown =>
  keys.reduce((from: unknown, key) => {
    if (from === redacted || from === hidden || from === encrypted) return from
    const canHold = hasFields(from) || Array.isArray(from)
    return canHold && Object.hasOwn(from, key) ? (from as Holder)[key] : notStored
  }, whole)

/** Reads a stored value. `follow` gives what a way into a root leads to. */
export const readShown = (whole: Json, masks: Masks, follow: (way: Way) => unknown): unknown => {
  const shared = new Map<number, unknown>()
  const read = (json: Json): unknown => {
    if (typeof json !== "object" || json === null) return json
    if (Array.isArray(json)) return json.map(read)
    if (!Object.hasOwn(json, "$")) return mapFields(json as Record<string, Json>, read)
    const mark = json as Mark | typeof encryptedMark
    switch (mark.$) {
      case "encrypted":
        return encrypted
      case "undefined":
        return undefined
      case "number":
      case "bigint":
        return mark.text
      case "object":
      case "bare":
      case "like":
        return mapFields(mark.fields, read)
      case "at":
        return follow(mark.way)
      case "schema":
        return Object.hasOwn(masks, mark.id) ? masked(mark.json, masks[mark.id]!) : hidden
      case "shared":
        shared.set(mark.id, read(mark.value))
        return shared.get(mark.id)
      case "same":
        return shared.get(mark.id)
      default:
        // The other marks are only the nearest that could be stored.
        return notStored
    }
  }
  return read(whole)
}

/** A value as it is given out, and about how many characters of JSON it takes. */
export interface Shown {
  readonly json: Json
  readonly size: number
}

/** Abridges values that were read. Many values may hold one wide object, so it goes through each only once. */
export class Abridger {
  private readonly keys = new WeakMap<object, ReadonlyArray<string>>()
  private readonly shown = new WeakMap<object, Map<number, Shown>>()

  /** A value in about `size` characters. */
  abridge(value: unknown, size: number): Shown {
    if (typeof value !== "object" || value === null) return this.walk(value, size)
    const bySize = this.shown.get(value) ?? new Map<number, Shown>()
    if (!bySize.has(size)) this.shown.set(value, bySize.set(size, this.walk(value, size)))
    return bySize.get(size)!
  }

  private walk(value: unknown, size: number): Shown {
    let spent = 0
    const visit = (part: unknown, walk: Walk<Json>): Json => {
      const json = this.visit(part instanceof Sealed ? part.shown : part, walk)
      spent = walk.spent
      return json
    }
    const visitor: Visitor<Json> = { visit, cut: placeholder }
    const json = walkAbridged(value, () => visitor, { size })
    return { json, size: spent }
  }

  private visit(value: unknown, walk: Walk<Json>): Json {
    if (typeof value === "string") return walk.text(value)
    if (Array.isArray(value)) return walk.items(value)
    if (!hasFields(value)) {
      walk.spend(String(value).length)
      return (value ?? null) as Json
    }
    if (!this.keys.has(value)) {
      this.keys.set(
        value,
        Object.keys(value).filter((key) => value[key] !== undefined)
      )
    }
    return walk.fields(value, this.keys.get(value)!)
  }
}
