/** A condition cell, read as the set of values that it lets through. */
import * as BigDecimal from "effect/BigDecimal"
import { quote, Refusal } from "../../records/errors.ts"
import { type Domain, exactly, type Literal, type Ordered } from "../schema/domain.ts"
import { digitsOf, holds, isEmpty, type Span, within } from "../schema/spans.ts"
import type { Reading, Style } from "./cell.ts"
import { readRange } from "./ranges.ts"
import { feelExpression, findWord, notAmong, numbersAmong, unquote } from "./scalars.ts"

/** A set of values: those in `spans` or `values`, or with `negated` all the others. */
export interface Condition {
  readonly spans: ReadonlyArray<Span>
  readonly values: ReadonlyArray<Literal>
  readonly negated: boolean
  /** Whether it lets a missing value through. `negated` has no bearing on this. */
  readonly missing: boolean
}

/** The condition that every input meets. */
export const anything: Condition = { spans: [], values: [], negated: true, missing: true }

/** What one item of a list adds to a condition. */
interface Item {
  readonly spans?: ReadonlyArray<Span>
  readonly values?: ReadonlyArray<Literal>
  /** What it lets through, if it is a comparison or a range. */
  readonly compares?: Span | undefined
  readonly isOdd?: boolean
}

const opensQuote = /["“„]/
const closesQuote = /["”“]/

const isSeparator = (text: string, at: number, domain: Domain, style: Style): boolean => {
  const char = text[at]
  if (char !== ",") return !style.feel && (char === ";" || (char === "\n" && domain._tag !== "Text"))
  if (style.feel || domain._tag === "Text") return true
  if (domain._tag === "Ordered" && domain.unit === "date") {
    // The commas in `Jan 5, 2024, 9:00` part nothing.
    return !/^\s?(?:\d{4}(?![\d/.]|-\d\d?-)|\d\d?:)/.test(text.slice(at + 1, at + 12))
  }
  const hasNumbers = domain._tag !== "Choice" || numbersAmong(domain.values) !== undefined
  return style.splitsDigits || !hasNumbers || !/^\d,\d$/.test(text.slice(Math.max(at - 1, 0), at + 2))
}

const itemsOf = (text: string, domain: Domain, style: Style): Array<string> => {
  const items: Array<string> = []
  let start = 0
  let isQuoted = false
  for (let at = 0; at < text.length; at++) {
    const char = text[at]!
    if (isQuoted && char === "\\") at++
    else if (style.feel ? char === '"' : (isQuoted ? closesQuote : opensQuote).test(char)) isQuoted = !isQuoted
    else if (!isQuoted && isSeparator(text, at, domain, style)) {
      const item = text.slice(start, at).trim()
      // A list may be wrapped after a comma.
      if (item !== "" || char !== "\n") items.push(item)
      start = at + 1
    }
  }
  items.push(text.slice(start).trim())
  if (style.feel || domain._tag === "Text") return items
  const isWord = (item: string): boolean =>
    domain._tag === "Choice" && findWord(item, domain.values, style) !== undefined
  const alternatives = / or (?!more|over|above|up$|older|later|less|fewer|under$|below$|younger|earlier)/i
  return items.flatMap((item) => (isWord(item) ? [item] : item.split(alternatives).map((part) => part.trim())))
}

const orderedItem = (text: string, domain: Ordered, style: Style): Item | Refusal => {
  if (style.splitsDigits && /^0\d/.test(text)) return new Refusal("is not a number")
  const range = readRange(text, domain, style)
  if (range instanceof Refusal) return range
  if (domain.whole && range.only && !BigDecimal.isInteger(range.only)) return new Refusal("is not a whole number")
  return { spans: [range.span], compares: range.only === undefined ? range.span : undefined, isOdd: range.isOdd }
}

const choiceItem = (text: string, values: ReadonlyArray<Literal>, style: Style): Item | Refusal => {
  const word = findWord(text, values, style) ?? findWord(text.replace(/^==?\s*/, ""), values, style)
  if (word !== undefined) return { values: [word] }
  const numbers = numbersAmong(values)
  const item = numbers && orderedItem(text, numbers, style)
  if (item === undefined || item instanceof Refusal) return notAmong(text, values, style)
  const chosen = values.filter((value) => {
    const at = exactly(value)
    return at !== undefined && holds(item.spans![0]!, at)
  })
  return chosen.length === 0 && !item.compares ? notAmong(text, values, style) : { ...item, spans: [], values: chosen }
}

const meantAsText = "If it is the text itself, put it in quotes"

/** Bare words that a reader of the table would take for more than the text itself. */
const doubts: ReadonlyArray<readonly [RegExp, string]> = [
  [/^[<>≤≥]|^[[(\]].*\.\./s, "compares text, which is not supported; list the values"],
  [/^[=!≠]|\w\(|(?:^|\s)\?(?:$|[\s.=<>!])|[$#]\{|^if .* then |[=!]=/is, "is an expression, which is not supported"],
  [/["“”„]/, "has a stray quote"],
  [/\n/, "is ambiguous: it has a line break, and for several values there must be commas between them"],
  [/\p{Cc}/u, "has a control character"],
  [/^\*.|.\*$/s, "has a wildcard, which is not supported; list the values"],
  [/^(?:not|except) /i, "is ambiguous: to exclude a value, write not(...)"],
  [/ (?:or|OR|Or) |\||^[A-Z]{2,3} and [A-Z]{2,3}$/, "is ambiguous: for several values, put commas between them"],
  [
    /^(?:(?:all|any)(?: others?| else)?|otherwise|else|n\/a|\(blank\)|[-–—*]+)$/i,
    "is ambiguous: for any value, write - alone"
  ]
]

const textItem = (text: string, style: Style): Item | Refusal => {
  const quoted = unquote(text.replace(/^==?\s*/, ""), style)
  if (quoted !== undefined) return { values: [quoted] }
  if (style.feel) return /^-?[\d.]+$|^(?:true|false)$/.test(text) ? new Refusal("is not text") : feelExpression()
  const doubt = doubts.find(([pattern]) => pattern.test(text))
  // Text that is pasted from a page has spaces that look like any other, and would never match.
  return doubt ? new Refusal(`${doubt[1]}. ${meantAsText}`) : { values: [text.replace(/[\xa0\u202f]/g, " ")] }
}

const itemOf = (text: string, domain: Domain, style: Style): Item | Refusal => {
  if (domain._tag === "Ordered") return orderedItem(text, domain, style)
  return domain._tag === "Choice" ? choiceItem(text, domain.values, style) : textItem(text, style)
}

const negationOf = (text: string, domain: Domain, { feel }: Style): string | undefined => {
  const inner = (feel ? /^not\s*\((.*)\)$/s : /^not\s*\((.*)\)$/is).exec(text)?.[1]
  if (inner !== undefined || feel) return inner ?? /^!=([^,]*)$/s.exec(text)?.[1]
  const sign = domain._tag === "Text" ? /^(?:!=|<>|≠)(.*)$/s : /^(?:!=|<>|≠|not |except )(.*)$/is
  return sign.exec(text)?.[1]
}

/** Whether two comparisons face each other, as the ends of a band do. */
const isBand = (a: Span | undefined, b: Span | undefined): boolean => {
  if (a === undefined || b === undefined || (a.from && a.to) || (b.from && b.to)) return false
  const both = within(a, b)
  return both.from !== undefined && both.to !== undefined && !isEmpty(both)
}

const spell = ({ from, to }: Span): string => {
  if (from && to && BigDecimal.equals(from.at, to.at)) return digitsOf(from.at)
  const lower = from && `${from.after ? ">" : ">="} ${digitsOf(from.at)}`
  const upper = to && `${to.after ? "<=" : "<"} ${digitsOf(to.at)}`
  return lower && upper ? `${lower} and ${upper}` : (lower ?? upper ?? "")
}

/** Whether a cell marks its row as the one that answers when no other does. */
export const saysOtherwise = (text: string, domain: Domain, style: Style): boolean =>
  !style.feel &&
  /^(?:otherwise|else)$/i.test(text) &&
  (domain._tag !== "Choice" || findWord(text, domain.values, style) === undefined)

/** Reads a condition whose text has been trimmed. A refusal's reason is worded to follow the quoted cell. */
export const readCondition = (text: string, domain: Domain, style: Style): Reading<Condition> | Refusal => {
  const wordIn = (part: string): Literal | undefined =>
    domain._tag === "Choice" ? findWord(part, domain.values, style) : undefined
  const isAny = style.feel ? text === "-" : /^(?:[-–—−*]|any)$/i.test(text) && wordIn(text) === undefined
  if (text === "" || isAny) return { value: anything, meaning: "-", isOdd: false }

  const excluded = wordIn(text) === undefined ? negationOf(text, domain, style)?.trim() : undefined
  const list = excluded ?? text
  const items: Array<Item> = []
  let hasNull = false
  for (const part of wordIn(list) === undefined ? itemsOf(list, domain, style) : [list]) {
    if (part === "") return new Refusal("has an empty item in its list")
    if ((style.feel ? part : part.toLowerCase()) === "null" && wordIn(part) === undefined) {
      hasNull = true
      continue
    }
    const isThousands = !style.feel && items.length > 0 && domain._tag === "Ordered" && /^0\d\d(?!\d)/.test(part)
    const item = isThousands
      ? new Refusal("may be the end of a number; leave out the space")
      : itemOf(part, domain, style)
    if (!(item instanceof Refusal)) items.push(item)
    else if (part === text) return item
    else if (style.feel && item.reason === feelExpression().reason) return item
    else return new Refusal(`has ${quote(part)}, which ${item.reason}`)
  }
  const negated = excluded !== undefined
  if (!style.feel && !negated && items.length === 2 && isBand(items[0]!.compares, items[1]!.compares)) {
    return new Refusal("lets every value through, as a comma means or; write a band as 700 to under 750")
  }
  const spans = items.flatMap((item) => item.spans ?? [])
  const values = items.flatMap((item) => item.values ?? [])
  // As in FEEL, a missing value differs from every value, but is neither inside a range nor outside it.
  const missing = negated ? !hasNull && !items.some(({ compares }) => compares) : hasNull
  return {
    value: { spans, values, negated, missing },
    meaning: `${negated ? "not " : ""}${[...spans.map(spell), ...values].join(" or ")}`,
    isOdd: items.some(({ isOdd }) => isOdd)
  }
}
