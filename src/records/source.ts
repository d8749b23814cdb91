import { Refusal } from "./errors.ts"
import { maxDepth } from "./options.ts"

/** Refuses JSON text that nests past the limit, before anything recurses into it. */
export const checkDepth = (json: string): Refusal | undefined => {
  if (json.length <= 2 * maxDepth) return undefined
  let depth = 0
  let inString = false
  for (let i = 0; i < json.length; i++) {
    const char = json[i]
    if (char === '"') inString = !inString
    else if (inString) i += char === "\\" ? 1 : 0
    else if (char === "]" || char === "}") depth--
    else if ((char === "[" || char === "{") && ++depth > maxDepth) {
      return new Refusal(`the JSON is nested more than ${maxDepth} levels deep; flatten it`)
    }
  }
  return undefined
}

/**
 * Parses valid JSON with every number as a string of its digits, or gives `undefined` when no number in it is long
 * enough for a float to change it. Node 20's `JSON.parse` has no other way to show a number's source.
 */
export const exactNumbers = (json: string): unknown => {
  if (!/[\d.]{16}|\d[eE][+-]?\d{3}/.test(json)) return undefined
  let inString = false
  return JSON.parse(
    json.replace(/\\.|"|-?\d[\d.eE+-]*/g, (token) => {
      if (token === '"') inString = !inString
      return inString || token === '"' ? token : `"${token}"`
    })
  )
}
