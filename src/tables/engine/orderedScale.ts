/** The atoms of a column of numbers or dates. */
import * as BigDecimal from "effect/BigDecimal"
import type * as DateTime from "effect/DateTime"
import type { Condition } from "../cells/condition.ts"
import type { Ordered } from "../schema/domain.ts"
import {
  compareCuts,
  type Cut,
  digitsOf,
  floatOf,
  isEmpty,
  plus,
  type Span,
  wholeCut,
  within
} from "../schema/spans.ts"
import { orderedJson } from "../schema/values.ts"
import { type Atoms, runsOf } from "./atoms.ts"

/** How the values of a column, other than a missing one, map to its atoms. */
export interface Scale {
  readonly size: number
  /** The atom of a value that fits the Schema, or -1 for one that has no place in the order, such as `NaN`. */
  readonly locate: (value: unknown) => number
  /** The runs of atoms that a condition lists, before any negation. */
  readonly listed: (condition: Condition) => Array<[from: number, to: number]>
  /** A set in words, as alternatives. They are the same for the same values, however the column is cut. */
  readonly spell: (atoms: Atoms) => { readonly except?: boolean; readonly parts: ReadonlyArray<string> }
  /** The JSON of a value in an atom. */
  readonly sample: (atom: number) => unknown
}

const day = 86_400_000

/** A moment as a table would write it. */
export const spellDate = (millis: number): string => {
  const iso: string | null = new Date(millis).toJSON()
  return iso?.replace(/T00:00:00\.000Z$|\.000(?=Z$)/, "") ?? String(millis)
}

const spellDates = ({ from, to }: Span): string => {
  const [start, end] = [from && floatOf(from.at), to && floatOf(to.at)]
  if (start === undefined) return end === undefined ? "any date" : `before ${spellDate(end)}`
  if (end === undefined) return `${spellDate(start)} or later`
  if (start % day !== 0 || end % day !== 0) return `${spellDate(start)} to before ${spellDate(end)}`
  return end - start === day ? spellDate(start) : `${spellDate(start)} to ${spellDate(end - day)}`
}

const spellNumbers = ({ from, to: end }: Span, whole: boolean): string => {
  const to = whole && from && end ? { at: plus(end.at, -1), after: true } : end
  const [low, high] = [from && digitsOf(from.at), to && digitsOf(to.at)]
  if (from === undefined) return to === undefined ? "any number" : to.after ? `up to ${high}` : `under ${high}`
  if (to === undefined) return from.after ? `over ${low}` : `${low} or more`
  return low === high ? low! : `${from.after ? "over " : ""}${low} to ${to.after ? "" : "under "}${high}`
}

const half = BigDecimal.make(5n, 1)

const sampleOf = ({ from, to }: Span, { unit }: Ordered): BigDecimal.BigDecimal => {
  if (from && !from.after) return from.at
  if (to?.after) return to.at
  if (from && to) return BigDecimal.multiply(BigDecimal.sum(from.at, to.at), half)
  if (from) return plus(from.at, Math.max(1, Math.floor(Math.abs(floatOf(from.at)) / 1e15) * 2))
  if (to) return plus(to.at, unit === "date" ? -day : -Math.max(1, Math.floor(Math.abs(floatOf(to.at)) / 1e15) * 2))
  return BigDecimal.fromNumberUnsafe(0)
}

/** A cut with its nearest float, which settles most comparisons. */
type Border = Cut & { readonly float: number }

const borderOf = ({ after, at }: Cut): Border => ({ at, after, float: floatOf(at) })
const compareBorders = (a: Border, b: Border): number => a.float - b.float || compareCuts(a, b)

const countPassed = (borders: ReadonlyArray<Border>, isPassed: (border: Border) => boolean): number => {
  let low = 0
  let high = borders.length
  while (low < high) {
    const middle = (low + high) >>> 1
    if (isPassed(borders[middle]!)) low = middle + 1
    else high = middle
  }
  return low
}

const floatLocator = (borders: ReadonlyArray<Border>): ((value: number) => number) => {
  const floats = Float64Array.from(borders, ({ float }) => float)
  const afters = Uint8Array.from(borders, ({ after }) => Number(after))
  return (value) => {
    if (Number.isNaN(value)) return -1
    let low = 0
    let high = floats.length
    while (low < high) {
      const middle = (low + high) >>> 1
      const float = floats[middle]!
      if (value > float || (value === float && afters[middle] === 0)) low = middle + 1
      else high = middle
    }
    return low
  }
}

const locatorOf = (borders: ReadonlyArray<Border>, { unit }: Ordered): Scale["locate"] => {
  if (unit === "number") return floatLocator(borders) as Scale["locate"]
  if (unit === "date") {
    const locate = floatLocator(borders)
    return (value) => locate(value instanceof Date ? value.getTime() : (value as DateTime.Utc).epochMilliseconds)
  }
  return (value) => {
    const at = typeof value === "bigint" ? BigDecimal.fromBigInt(value) : (value as BigDecimal.BigDecimal)
    return countPassed(borders, (border) => compareCuts(border, { at, after: false }) <= 0)
  }
}

/** The scale that tells apart all these conditions. */
export const orderedScale = (domain: Ordered, conditions: ReadonlyArray<Condition>): Scale => {
  const fitted = (span: Span): Span =>
    domain.whole ? { from: span.from && wholeCut(span.from), to: span.to && wholeCut(span.to) } : span
  const bounds = fitted(domain.bounds)
  const inner = (cut: Cut | undefined, bound: Cut | undefined): Border | undefined =>
    cut === undefined || (bound !== undefined && compareCuts(cut, bound) === 0) ? undefined : borderOf(cut)
  const ends = new Map(
    conditions.map((condition) => {
      const spans = condition.spans.map((span) => within(fitted(span), bounds)).filter((span) => !isEmpty(span))
      return [condition, spans.map(({ from, to }) => [inner(from, bounds.from), inner(to, bounds.to)] as const)]
    })
  )
  const borders = [...ends.values()]
    .flat(2)
    .filter((border) => border !== undefined)
    .sort(compareBorders)
    .filter((border, i, all) => i === 0 || compareBorders(all[i - 1]!, border) !== 0)
  const size = borders.length + 1
  const atomAfter = (cut: Border): number => countPassed(borders, (border) => compareBorders(border, cut) <= 0)
  const spanOf = (from: number, to: number): Span => ({
    from: borders[from - 1] ?? bounds.from,
    to: borders[to - 1] ?? bounds.to
  })
  return {
    size,
    locate: locatorOf(borders, domain),
    listed: (condition) =>
      ends.get(condition)!.map(([from, to]) => [from ? atomAfter(from) : 0, to ? atomAfter(to) : size]),
    spell: (atoms) => ({
      parts: runsOf(atoms).map(([from, to]) =>
        domain.unit === "date" ? spellDates(spanOf(from, to)) : spellNumbers(spanOf(from, to), domain.whole)
      )
    }),
    sample: (atom) => orderedJson(domain, sampleOf(spanOf(atom, atom + 1), domain))
  }
}
