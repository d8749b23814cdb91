/** Turns a value into a key that Effect's `Equal` can be trusted with. */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import * as HashMap from "effect/HashMap"
import * as HashSet from "effect/HashSet"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"

const identities = new WeakMap<object, symbol>()
let seen = 0

const identity = (value: object): symbol => {
  if (!identities.has(value)) identities.set(value, Symbol(++seen))
  return identities.get(value)!
}

const isData = (value: object): boolean => {
  const prototype = Object.getPrototypeOf(value)
  return prototype === null || prototype === Object.prototype || Schema.isSchema(prototype.constructor)
}

/**
 * Copies data, because Effect remembers an object's hash and would miss a later change to it. An instance of any other
 * class stands for itself, because `Equal` cannot see private fields and would take two users for one.
 */
export const keyFrom = (value: unknown, within: ReadonlyArray<object> = []): unknown => {
  if (typeof value !== "object" || value === null) return value
  if (within.includes(value)) return identity(value)
  const inside = [...within, value]
  const of = (part: unknown): unknown => keyFrom(part, inside)
  if (Array.isArray(value)) return value.map(of)
  if (Option.isOption(value)) return Option.map(value, of)
  if (Result.isResult(value)) return Result.mapBoth(value, { onFailure: of, onSuccess: of })
  // Effect's containers compare what they hold by `Equal` too. The first item tells these from an array.
  if (Chunk.isChunk(value)) return [identity(Chunk.isChunk), ...[...value].map(of)]
  if (HashSet.isHashSet(value)) return [identity(HashSet.isHashSet), of(new Set(value))]
  if (HashMap.isHashMap(value)) return [identity(HashMap.isHashMap), of(new Map(value))]
  if (Redacted.isRedacted(value)) return Redacted.make(of(Redacted.value(value)))
  if (Equal.isEqual(value)) return Effect.isEffect(value) ? identity(value) : value
  if (value instanceof Date) return new Date(value.getTime())
  if (value instanceof URL) return new URL(value.href)
  if (value instanceof Uint8Array) return Uint8Array.from(value)
  if (value instanceof Set) return new Set([...value].map(of))
  if (value instanceof Map) return new Map([...value].map(([key, item]) => [of(key), of(item)]))
  if (!isData(value)) return identity(value)
  const fields = Reflect.ownKeys(value).map((key) => [key, of(Reflect.get(value, key))])
  return { kind: identity(Object.getPrototypeOf(value) ?? Object.prototype), fields: Object.fromEntries(fields) }
}
