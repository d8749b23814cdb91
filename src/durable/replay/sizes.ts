/** The limits on what is stored, and the words for passing one. */
import { type Visitor, walkWhole } from "../../base/walk.ts"
import type { Limits } from "../options.ts"
import { isSmallRecord, worthSharing } from "./sharing.ts"

/** The size of a text as it is stored. */
export const byteLength = (text: string): number => Buffer.byteLength(text)

const bytes = (count: number): string => `${count.toLocaleString("en")} bytes`

/** Says that a value is too large, and what to do. */
export const valueTooLarge = (limit: number): string =>
  `it is larger than the limit of ${bytes(limit)}. Keep it elsewhere and pass on its name, or raise maxValueBytes`

/** Says why `JSON.stringify` threw. What a Schema has passed may still be nested too deeply for it. */
export const notWritable = (error: unknown): string =>
  error instanceof RangeError
    ? "the value is too deep or too long to be written as JSON"
    : `the value is not JSON: ${error}`

/** Says that a run is too large, and what to do. */
export const runTooLarge = (limit: number): string =>
  `the run would hold more than the limit of ${bytes(limit)}. Split its work into several runs, or raise maxRunBytes`

/** Why a value of `size` bytes cannot join a run that holds `held`, if it cannot. */
export const sizeProblem = ({ maxRunBytes, maxValueBytes }: Limits, size: number, held: number): string | undefined => {
  if (size > maxValueBytes) return valueTooLarge(maxValueBytes)
  return held + size > maxRunBytes ? runTooLarge(maxRunBytes) : undefined
}

/**
 * Whether a value's texts, and the parts that it holds more than once, alone pass a limit when they are written out.
 * Ask before a Schema gets the value: it goes through a part each time that it is held, which can take for ever.
 * A value with a cycle is not judged, as its Schema must be leaving something out.
 */
export const isTooLargeWrittenOut = (value: unknown, limit: number): boolean => {
  if (limit >= worthSharing && isSmallRecord(value)) return false
  let size = 0
  let hasCycle = false
  const visitor: Visitor<void> = {
    visit: (part, walk) => {
      if (typeof part === "string") {
        size += part.length
        walk.spend(part.length)
      } else if (Array.isArray(part) || part instanceof Map || part instanceof Set) {
        for (const item of Object.values(Array.isArray(part) ? part : [...part])) walk.child(0, item)
        walk.spend(2)
      } else if (typeof part === "object" && part !== null && !ArrayBuffer.isView(part)) {
        walk.fields(part, Object.keys(part))
      } else walk.spend(1)
    },
    again: (_, repeated) => {
      size += repeated
      return repeated
    },
    cut: ({ why }) => {
      hasCycle ||= why === "cycle"
    }
  }
  walkWhole(value, visitor, { size: Infinity })
  return size > limit && !hasCycle
}
