/** Patches, and how they become a new payload. No payload is ever changed. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import { describePlace, type Place } from "../plan/place.ts"

/** A payload or a patch. */
export type Fields = Readonly<Record<PropertyKey, unknown>>

// In `isPlain`, this measured faster than `in` or a property read, with a hundred workflows alive.
const { hasOwnProperty } = Object.prototype

/**
 * Whether this is plain data that `Object.assign` copies faithfully. It would drop a class, and it would turn an own
 * `__proto__` key, which `JSON.parse` can make, into a prototype. Some Effects are plain objects too.
 */
export const isPlain = (value: unknown): value is Fields =>
  typeof value === "object" &&
  value !== null &&
  Object.getPrototypeOf(value) === Object.prototype &&
  !hasOwnProperty.call(value, "__proto__") &&
  !hasOwnProperty.call(value, Effect.TypeId)

/** Merges a plain patch into a plain payload. */
export const mergePlain = (payload: unknown, patch: Fields): Fields => Object.assign(Object.assign({}, payload), patch)

const typeName = (value: unknown): string =>
  Effect.isEffect(value)
    ? "Effect"
    : Option.isOption(value)
      ? "Option"
      : Result.isResult(value)
        ? "Result"
        : typeof (value as PromiseLike<unknown> | undefined)?.then === "function"
          ? "Promise"
          : Object.prototype.toString.call(value).slice(8, -1)

/** Whether a value is an ordinary object, of any class. */
export const holdsFields = (value: unknown): value is Fields => isPlain(value) || typeName(value) === "Object"

/** The defect for user code that returned the wrong kind of thing. */
export const badReturn = (place: Place, value: unknown, remedy: string): TypeError => {
  const type = typeName(value)
  const shown = typeof value === "string" ? JSON.stringify(value.slice(0, 40)) : `a value of type ${type}`
  const fix = type === "Promise" ? "wrap it in Effect.tryPromise or Effect.promise" : remedy
  return new TypeError(`The ${place.kind} ${describePlace(place)} returned ${shown}: ${fix}`)
}

/** Returns the value, unless it is a Promise, which nothing would wait for. */
export const notPromise = (value: unknown, place: Place): unknown => {
  if (typeName(value) === "Promise") throw badReturn(place, value, "")
  return value
}

/** Returns the value if it is a patch or nothing. */
export const asPatch = (value: unknown, place: Place): Fields | undefined => {
  if (value === undefined || holdsFields(value)) return value
  throw badReturn(place, value, "return an object of the fields to add, such as { total }, or nothing")
}

/** Returns the value if it is a boolean. */
export const asBoolean = (value: unknown, place: Place): boolean => {
  if (typeof value === "boolean") return value
  throw badReturn(place, value, "its test must give true or false")
}

// A spread defines its keys and runs no setter.
const sameKind = (payload: Fields, fields: Fields): Fields => {
  const prototype = Object.getPrototypeOf(payload) as object | null
  return prototype === Object.prototype ? fields : (Object.setPrototypeOf(fields, prototype) as Fields)
}

/** A new payload of the same class, with the patch's fields. */
export const merge = (payload: unknown, patch: Fields | undefined, place: Place): unknown => {
  if (patch === undefined || patch === payload) return payload
  if (isPlain(payload) && isPlain(patch)) return mergePlain(payload, patch)
  if (holdsFields(payload)) return sameKind(payload, { ...payload, ...patch })
  if (payload === undefined) return { ...patch }
  throw new TypeError(
    `${describePlace(place)} adds fields to a payload of type ${typeName(payload)}: make the payload an object with .init`
  )
}

/** The fields of `after` that `before` lacks or holds another value for, or `undefined` if there are none. */
export const changes = (before: unknown, after: unknown): Fields | undefined => {
  if (before === after) return undefined
  const old = Object(before) as Fields
  const now = { ...(after as Fields) }
  const keys = Reflect.ownKeys(now)
  const changed = keys.filter((key) => !Object.hasOwn(old, key) || !Object.is(old[key], now[key]))
  if (changed.length === 0) return undefined
  return changed.length === keys.length ? now : Object.fromEntries(changed.map((key) => [key, now[key]]))
}

/** The payload `after`, with each of `keys` as it was in `before`: absent, or with its old value. */
export const restore = (before: unknown, after: unknown, keys: ReadonlyArray<PropertyKey>): unknown => {
  if (keys.length === 0) return after
  const old = Object(before) as Fields
  const kept = keys.filter((key) => Object.hasOwn(old, key))
  const fields = { ...(after as Fields), ...Object.fromEntries(kept.map((key) => [key, old[key]])) }
  for (const key of keys) if (!Object.hasOwn(old, key)) Reflect.deleteProperty(fields, key)
  return sameKind(after as Fields, fields)
}
