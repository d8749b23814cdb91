/** Checks on settings. They throw where a thing is defined, so that nonsense never reaches a run. */
import * as Duration from "effect/Duration"
import * as Option from "effect/Option"

/** Returns a whole number of at least `least`, and refuses anything else. */
export const wholeNumber = (what: string, value: unknown, least: number = 1): number => {
  if (typeof value === "number" && Number.isSafeInteger(value) && value >= least) return value
  throw new RangeError(`${what} must be a whole number of at least ${least}, not ${String(value)}`)
}

/** Returns a duration in milliseconds, or `NaN` for what is not one. */
export const toMillis = (value: Duration.Input): number => {
  if (typeof value === "number") return value
  const millis = Option.match(Duration.fromInput(value), { onNone: () => NaN, onSome: Duration.toMillis })
  // Effect takes any object that has none of its units, such as a Date or { day: 1 }, for no time at all.
  const isUnitless = millis === 0 && typeof value === "object" && !Duration.isDuration(value) && !Array.isArray(value)
  return isUnitless && !Object.entries(value).some(([unit, count]) => count === 0 && unit.endsWith("s")) ? NaN : millis
}

/** Returns a duration above zero in milliseconds, and refuses anything else. */
export const positiveMillis = (what: string, value: Duration.Input): number => {
  const millis = toMillis(value)
  if (millis > 0) return millis
  throw new RangeError(`${what} must be a duration above zero, such as "2 seconds", not ${String(value)}`)
}

/** Refuses an option that is not one of `known`: a misspelt `undo` must not pass in silence. */
export const knownOptions = (what: string, options: object, known: ReadonlyArray<string>): void => {
  if (typeof options !== "object" || options === null) {
    throw new RangeError(`${what} takes { ${known.join(", ")} }, not ${String(options)}`)
  }
  const stray = Object.keys(options).find((key) => !known.includes(key))
  if (stray !== undefined) throw new RangeError(`${what} has no option "${stray}". It takes: ${known.join(", ")}`)
}

/** Refuses a callback that is given but is no function. */
export const optionalFunction = <F = (input: unknown) => unknown>(what: string, value: unknown): F | undefined =>
  value === undefined ? undefined : aFunction<F>(what, value)

/** Returns the value if it is a function. */
export const aFunction = <F = (input: unknown) => unknown>(what: string, value: unknown): F => {
  if (typeof value === "function") return value as F
  throw new RangeError(`${what} must be a function, not ${value === null ? "null" : `a value of type ${typeof value}`}`)
}

/** Returns the value if it is text that is not empty. */
export const aName = (what: string, name: string): string => {
  if (typeof name === "string" && name !== "") return name
  throw new RangeError(`${what} needs a name`)
}

/** Like `positiveMillis`, for a time that a store must be able to add to a date. */
export const finiteMillis = (what: string, value: Duration.Input): number => {
  const millis = positiveMillis(what, value)
  if (millis <= 30 * 366 * 86_400_000) return millis
  throw new RangeError(`${what} must be a finite duration of at most 30 years, not ${String(value)}`)
}
