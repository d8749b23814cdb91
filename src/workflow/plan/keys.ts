/** Reads the paths and keys that `place.ts` spells. A name's own `/`, `[` and leading `#` are escaped in them. */

/** What lies between two slashes of a path or a key, such as `lines[2]`. */
export interface Segment {
  /** The name as it is spelt, with its escapes. One that begins with `#` was given by the library. */
  readonly text: string
  /** The number of an item, a round or an attempt, or the position of a gate. */
  readonly index: number | undefined
}

/** The segments of a path or a key, outermost first. */
export const segmentsOf = (key: string): Array<Segment> =>
  Array.from(key.matchAll(/((?:\\.|[^\\/[])+)(?:\[(\d+)\])?/gs), ([, text, index]) => ({
    text: text!,
    index: index === undefined ? undefined : Number(index)
  }))

/** A segment as it is spelt. */
export const spell = ({ index, text }: Segment): string => (index === undefined ? text : `${text}[${index}]`)

/** Whether a segment numbers a later attempt of the block before it. Only keys have these. */
export const isAttempt = ({ text }: Segment): boolean => text === "#attempt"

/** The user's name in a segment, or `""` where the library named the part. */
export const nameIn = ({ text }: Segment): string => (text.startsWith("#") ? "" : text.replace(/\\(.)/gs, "$1"))

/** The path in a key: `pay/#attempt[2]/charge` gives `pay/charge`. */
export const pathIn = (key: string): string => key.replace(/\/#attempt\[\d+\]/g, "")

/** A path without its indexes: `lines[2]/price` gives `lines/price`. */
export const withoutIndexes = (path: string): string => path.replace(/(\\.)|\[\d+\]/gs, "$1")
