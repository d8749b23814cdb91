/** One test of a number or a date: a value, a comparison or a range. */
import * as BigDecimal from "effect/BigDecimal"
import { Refusal } from "../../records/errors.ts"
import type { Ordered } from "../schema/domain.ts"
import { type Span, within } from "../schema/spans.ts"
import type { Style } from "./cell.ts"
import { type Point, readPoint } from "./scalars.ts"

/** What one test lets through. */
export interface Range {
  readonly span: Span
  /** The value, if the test is for just one. */
  readonly only?: BigDecimal.BigDecimal
  readonly isOdd: boolean
}

type Comparator = "<" | "<=" | ">" | ">="

const spanOf = (comparator: Comparator, { span }: Point): Span =>
  comparator[0] === "<"
    ? { from: undefined, to: comparator === "<" ? span.from : span.to }
    : { from: comparator === ">" ? span.to : span.from, to: undefined }

const inFeel: ReadonlyArray<readonly [Comparator, RegExp]> = [
  ["<=", /^<=\s*(.+)$/s],
  [">=", /^>=\s*(.+)$/s],
  ["<", /^<\s*(.+)$/s],
  [">", /^>\s*(.+)$/s]
]

const asTyped: ReadonlyArray<readonly [Comparator, RegExp]> = [
  ["<=", /^(?:=<|≤|≦|⩽|up to |at most )\s*(.+)$/is],
  [">=", /^(?:=>|≥|≧|⩾|at least )\s*(.+)$/is],
  ...inFeel,
  ["<", /^(?:under|below|less than|before) (.+)$/is],
  [">", /^(?:over|above|more than|greater than|after) (.+)$/is],
  [">=", /^(.+?)\s*(?:\+| (?:or|and|&) (?:more|over|above|up|older|later))$/is],
  ["<=", /^(.+?) (?:or|and|&) (?:less|fewer|under|below|younger|earlier)$/is]
]

const longestTest = 250

/** Reads one test. A refusal's reason is worded to follow the quoted test. */
export const readRange = (text: string, domain: Ordered, style: Style): Range | Refusal => {
  if (text.length > longestTest) return new Refusal("is too long for a value or a range")
  const point = (part: string): Point | Refusal => readPoint(part.trim(), domain, style)

  const compared = (part: string): Range | Refusal | undefined => {
    for (const [comparator, pattern] of style.feel ? inFeel : asTyped) {
      const operand = pattern.exec(part.trim())?.[1]
      if (operand === undefined) continue
      const found = point(operand)
      return found instanceof Refusal ? found : { span: spanOf(comparator, found), isOdd: found.isOdd }
    }
    return undefined
  }

  const between = (left: string, right: string, from: Comparator, to: Comparator): Range | Refusal => {
    // Nobody who writes 5-10% means 500%.
    const low = point(/%\s*$/.test(right) && !left.includes("%") ? `${left}%` : left)
    const high = point(right)
    if (low instanceof Refusal) return low
    if (high instanceof Refusal) return high
    if (left.includes("%") && !right.includes("%")) return new Refusal("has a percent sign at its lower end only")
    if (BigDecimal.isGreaterThan(low.at, high.at)) return new Refusal("runs backwards; put the lower end first")
    return { span: within(spanOf(from, low), spanOf(to, high)), isOdd: low.isOdd || high.isOdd }
  }

  // The ends of `over 5 to under 10` and `5 - <10` are open.
  const typedBetween = (left: string, right: string): Range | Refusal => {
    const above = /^\s*(?:>(?!=)|over |above )(.+)$/is.exec(left)?.[1]
    const below = /^\s*(?:<(?!=)|under |below |less than |before )(.+)$/is.exec(right)?.[1]
    return between(above ?? left.replace(/^from /i, ""), below ?? right, above ? ">" : ">=", below ? "<" : "<=")
  }

  if (text.includes("...") || text.includes("…")) return new Refusal("has three dots; write a range as [1..5]")
  const interval = /^([[(\]])(.+?)\.\.(.+)([\])[])$/s.exec(text)
  if (interval) {
    const [, opens, left, right, closes] = interval
    return between(left!, right!, opens === "[" ? ">=" : ">", closes === "]" ? "<=" : "<")
  }
  const single = point(text.replace(/^==?(?![<>])/, ""))
  if (!(single instanceof Refusal)) return { span: single.span, only: single.at, isOdd: single.isOdd }
  const comparison = compared(text)
  if (style.feel || (comparison !== undefined && !(comparison instanceof Refusal))) return comparison ?? single

  const worded = /^between (.+?) and (.+)$/is.exec(text) ?? /^(.+?)(?: to |\.\.)(.+)$/is.exec(text)
  if (worded && !/^[[(\]]|[\][]$/.test(text)) return typedBetween(worded[1]!, worded[2]!)
  const sides = /^(.+?)(?: and |&&?)(.+)$/is.exec(text)?.slice(1).map(compared) ?? []
  if (sides.length === 2 && sides.every((side) => side !== undefined && !(side instanceof Refusal))) {
    const [a, b] = sides as [Range, Range]
    return { span: within(a.span, b.span), isOdd: a.isOdd || b.isOdd }
  }
  const dashed = Array.from(text.matchAll(/[-–—−~]/g), ({ index }) =>
    typedBetween(text.slice(0, index), text.slice(index + 1))
  )
  const range = dashed.find(
    (it) => !(it instanceof Refusal) || /^(?:runs back|is ambiguous|has a percent)/.test(it.reason)
  )
  if (range !== undefined) return range
  if (/^[[(\]]|[\])[]$/.test(text)) return new Refusal("is not a whole range; write one as [1..5] or [1..5)")
  const refusal = comparison ?? single
  return refusal.reason === "is not a number"
    ? new Refusal("is not a number, a comparison such as < 18, or a range such as 18-25")
    : refusal
}
