import { quote, type Stop } from "./errors.ts"
import type { Frame } from "./frames.ts"
import { tooLong } from "./options.ts"

/** Cuts text into frames, and says so when it cannot go on. */
export type Framer = (text: string, last: boolean, frames: Array<Frame>) => Stop | undefined

const isSpace = (char: string): boolean => char === " " || char === "\n" || char === "\t"

/**
 * Frames the elements of a JSON array, or else each of the objects that follow one another in the file. It tracks
 * only strings and brackets: what lies between them is for the decoder to judge.
 */
export const makeElements = (limit: number): Framer => {
  let place: "start" | "element" | "comma" | "end" | "objects" = "start"
  let line = 1
  let lastLine = 1
  // The line where the unfinished element starts, or 0 between elements.
  let startLine = 0
  let partial = ""
  let depth = 0
  let inString = false
  let escaped = false

  /** Takes a character outside any element. Answers whether an element starts with it. */
  const between = (char: string): boolean | Stop => {
    lastLine = line
    if (place === "start" && char === "[") place = "element"
    else if ((place === "start" || place === "objects") && char === "{") {
      place = "objects"
      return true
    } else if ((place === "element" || place === "comma") && char === "]") place = "end"
    else if (place === "comma" && char === ",") place = "element"
    else if (place === "element" && char !== "," && char !== "}") {
      place = "comma"
      return true
    } else {
      const expected = {
        start: '"[" or "{"',
        element: "a record",
        comma: '"," or "]"',
        end: "nothing more",
        objects: '"{"'
      }
      return { line, reason: `expected ${expected[place]} and found ${quote(char)}; correct the JSON, or set --format` }
    }
    return false
  }

  return (text, last, frames) => {
    let from = 0
    for (let i = 0; i < text.length; i++) {
      const char = text[i]!
      if (startLine === 0) {
        if (char === "\n") line++
        const starts = !isSpace(char) && between(char)
        if (starts === false) continue
        if (starts !== true) return starts
        startLine = line
        from = i
      }
      let end = -1
      if (inString) {
        if (char === "\n")
          return { line, reason: "a string opens here and does not close; close it, and write a line break as \\n" }
        if (escaped) escaped = false
        else if (char === "\\") escaped = true
        else if (char === '"') inString = false
      } else if (char === '"') inString = true
      else if (char === "{" || char === "[") depth++
      else if (depth > 0 && (char === "}" || char === "]")) end = --depth === 0 ? i + 1 : -1
      else if (depth === 0 && (char === "," || char === "]" || char === "\n")) end = i--
      else if (char === "\n") line++
      if (partial.length + i + 1 - from > limit) return { line: startLine, reason: tooLong(limit) }
      if (end === -1) continue
      frames.push({ line: startLine, text: partial + text.slice(from, end) })
      lastLine = line
      partial = ""
      startLine = 0
    }
    if (startLine !== 0) partial += text.slice(from)
    if (!last || (startLine === 0 && (place === "end" || place === "objects"))) return undefined
    const where = startLine === 0 ? 'before its closing "]"' : "inside this record"
    return {
      line: startLine || lastLine,
      reason: `the JSON ends ${where}; close its brackets, or fetch the file again if it was cut short`
    }
  }
}
