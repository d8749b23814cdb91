/** Stores once what a value holds more than once. */
import type * as Schema from "effect/Schema"
import { setField } from "../../base/walk.ts"

type Json = Schema.Json

/** A text or an object of at least this many characters is worth a reference. */
export const worthSharing = 256

/** A short key for a text in a `Map`. V8 hashes a very long one by its length alone. Unequal texts may share a key. */
export const textKey = (text: string): string => {
  if (text.length < 16_000) return text
  const middle = Math.floor(text.length / 2)
  return [text.length, text.slice(0, 256), text.slice(middle, middle + 256), text.slice(-256)].join()
}

const isJsonScalar = (value: unknown): boolean =>
  typeof value === "boolean" || value === null || (Number.isFinite(value) && !Object.is(value, -0))

/** Whether a value is a plain object of a few numbers, flags and texts. Most patches are, and need no walk. */
export const isSmallRecord = (value: unknown): value is Record<string, Json> => {
  if (typeof value !== "object" || value === null || Object.getPrototypeOf(value) !== Object.prototype) return false
  let size = 0
  for (const key in value) {
    const field: unknown = value[key as keyof object]
    if (key === "$" || (typeof field !== "string" && !isJsonScalar(field))) return false
    size += key.length + 4 + (typeof field === "string" ? field.length : 1)
    if (size >= worthSharing) return false
  }
  return Object.getOwnPropertySymbols(value).length === 0
}

/** No more than the characters of a `same` mark. */
export const referenceSize = 19

/**
 * The parts of one stored form that stand in several places. The form is built with the same object in each of those,
 * and `finish` then turns the first into a `shared` mark and the others into `same` marks.
 */
export class Sharing {
  private readonly repeated = new Set<Json>()
  private readonly texts = new Map<string, { readonly text: string }>()
  private readonly boxes = new Set<Json>()

  /** Notes that a part stands in one more place. */
  repeat(json: Json): void {
    this.repeated.add(json)
  }

  /** What stands for an equal text that was met before, if one was. */
  sameText(text: string): Json | undefined {
    const box = this.texts.get(textKey(text))
    if (box?.text !== text) return undefined
    this.repeat(box)
    return box
  }

  /** What stands for a long text until `finish`. Unlike the text, it has an identity. */
  newText(text: string): Json {
    const box = { text }
    this.texts.set(textKey(text), box)
    this.boxes.add(box)
    return box
  }

  /** The form to store. It changes `whole` in place. */
  finish(whole: Json): Json {
    if (this.repeated.size === 0 && this.boxes.size === 0) return whole
    const ids = new Map<Json, number>()
    const contentOf = (json: object): Json => {
      if (this.boxes.has(json as Json)) return (json as { readonly text: string }).text
      const holder = json as Record<string | number, Json>
      for (const key of Array.isArray(json) ? json.keys() : Object.keys(json)) {
        const marked = mark(holder[key]!)
        if (marked !== holder[key]) setField(holder, key, marked)
      }
      return holder
    }
    const mark = (json: Json): Json => {
      if (typeof json !== "object" || json === null) return json
      if (!this.repeated.has(json)) return contentOf(json)
      if (ids.has(json)) return { $: "same", id: ids.get(json)! }
      const id = ids.size
      ids.set(json, id)
      return { $: "shared", id, value: contentOf(json) }
    }
    return mark(whole)
  }
}
