/** How much a codec will read. */
export interface Limits {
  /** The most bytes of protobuf, or JSON values plus characters of strings and keys. The default is 4,194,304. */
  readonly maxSize?: number | undefined
  /** The most protobuf messages and map entries, or JSON objects and arrays. The default is 100,000. */
  readonly maxObjects?: number | undefined
}

/** How much a JSON codec will read. */
export interface JsonLimits extends Limits {
  /** The deepest nesting of arrays and objects. The default is 64, as in .NET. */
  readonly maxDepth?: number | undefined
}

/** Limits with their defaults filled in. */
export type Resolved = { readonly [Name in keyof JsonLimits]-?: number }

/** Checks the limits given, and fills in the rest. */
export const resolve = (limits: JsonLimits | undefined): Resolved => {
  const limit = (name: keyof JsonLimits, fallback: number): number => {
    const value = limits?.[name] ?? fallback
    if (value >= 1 && (Number.isInteger(value) || value === Infinity)) return value
    throw new RangeError(`${name} must be a positive integer, but is ${value}`)
  }
  // Size alone is not enough: an empty object takes two bytes to send, and hundreds to decode.
  return {
    maxSize: limit("maxSize", 4_194_304),
    maxObjects: limit("maxObjects", 100_000),
    maxDepth: limit("maxDepth", 64)
  }
}
