/** The single values in a cell. A refusal's reason is worded to follow the quoted value. */
import * as BigDecimal from "effect/BigDecimal"
import { booleans } from "../../records/convert.ts"
import { readDate } from "../../records/dates.ts"
import { quote, Refusal } from "../../records/errors.ts"
import { isAbridged, makeNumbers } from "../../records/numbers.ts"
import type { Literal, Ordered } from "../schema/domain.ts"
import { floatOf, pointAt, type Span } from "../schema/spans.ts"
import { listOf, nearest } from "../words.ts"
import type { Style } from "./cell.ts"

/** A number or a date. A day without a time spans all its milliseconds, in UTC. */
export interface Point {
  readonly at: BigDecimal.BigDecimal
  readonly span: Span
  readonly isOdd: boolean
}

/** The refusal for FEEL that is more than a constant or a simple test. */
export const feelExpression = (): Refusal =>
  new Refusal("is a FEEL expression, which is not supported; compute it as a field in a step before the table")

const readers = { ".": makeNumbers(".", true).read, ",": makeNumbers(",", false).read }
const longestValue = 100
const isFeelNumber = /^-?\s*(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?$/i
/** A pattern for the signs of money. It has not every code of ISO 4217, as TOP 10 is no amount, and no sign for cents. */
export const currencies: string =
  "(?![¢￠])\\p{Sc}|(?:US|[ACR])\\$|kr\\.?|zł|Kč|AUD|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|INR|JPY|NOK|NZD|PLN|SEK|USD|ZAR"
const amount = new RegExp(`^([-+−]?)\\s*(?:(?:${currencies})\\s*([-−]?))?(.*?)\\s*(%|${currencies})?$`, "su")
const looksLikeDate = /^\d{1,4}([-/.])\d\d?\1\d{1,4}(?:[T ]\d\d?:.*)?$|^\d\d?[-. ]+[a-z]{3}$|^[a-z]{3}-\d\d$/i

/** The reason for a date where none belongs. */
export const becameDate =
  "is a date, and this column holds none. A spreadsheet turns a range such as 1-5 into a date: write it as [1..5]"

const readNumber = (text: string, { unit, whole }: Ordered, { feel, mark }: Style): Point | Refusal => {
  if (feel && !isFeelNumber.test(text)) return text[0] === '"' ? new Refusal("is not a number") : feelExpression()
  const [, before, after = "", body, suffix] = amount.exec(text)!
  const sign = before + after
  // Accountants' signs are left to the caller: in a condition, (5) and 5- could as well be broken ranges.
  const digits = sign.length > 1 || /^[-+(−]|-$/.test(body!) ? undefined : readers[mark](body!)
  if (typeof digits !== "string") return new Refusal(looksLikeDate.test(text) ? becameDate : "is not a number")
  if (whole && suffix === "%")
    return new Refusal("is a percentage, and this column holds whole numbers; leave out the sign")
  if (isAbridged(body!)) return new Refusal("may have lost digits in a spreadsheet; write it in full")
  const [mantissa, exponent = "0"] = digits.toLowerCase().split("e")
  if (Math.abs(Number(exponent)) > 300) return new Refusal("is too large or too small")
  const [integer, fraction = ""] = mantissa!.split(".")
  const value = BigInt(integer + fraction) * (sign === "" || sign === "+" ? 1n : -1n)
  const exact = BigDecimal.make(value, fraction.length - Number(exponent) + (suffix === "%" ? 2 : 0))
  if (unit === "number" && Math.abs(floatOf(exact)) > Number.MAX_SAFE_INTEGER && !/e/i.test(digits)) {
    return new Refusal("is too large for a Number to hold exactly; the field needs BigInt or BigDecimal")
  }
  if (unit === "number" && !Number.isFinite(floatOf(exact))) return new Refusal("is too large or too small")
  // Two decimals that round to one float are one border among floats.
  const at = unit === "number" && mantissa!.length > 15 ? BigDecimal.fromNumberUnsafe(floatOf(exact)) : exact
  const isGrouped = body!.includes(mark === "." ? "," : ".")
  const hasFraction = !BigDecimal.isInteger(at) || (mark === "," && fraction.length === 3)
  return { at, span: pointAt(at), isOdd: (suffix === "%" && isGrouped) || (whole && hasFraction) }
}

const feelDate = /^(?:date(?: and time)?\s*\(\s*"([^"]*)"\s*\)|@"([^"]*)")$/
const day = 86_400_000

const readMoment = (text: string, { dateOrder, feel }: Style): Point | Refusal => {
  const literal = feelDate.exec(text)
  if (feel && literal === null) return feelExpression()
  const written = literal?.[1] ?? literal?.[2] ?? text
  const iso = readDate(written, dateOrder)
  if (iso instanceof Refusal) return new Refusal(iso.reason.replace(/--date-order (\w+)/g, 'dateOrder "$1"'))
  const millis = Date.parse(iso)
  const at = BigDecimal.fromNumberUnsafe(millis)
  const end = BigDecimal.fromNumberUnsafe(millis + (written.includes(":") ? 1 : day))
  return { at, span: { from: { at, after: false }, to: { at: end, after: false } }, isOdd: false }
}

/** Reads one number or date. */
export const readPoint = (text: string, domain: Ordered, style: Style): Point | Refusal => {
  if (text.length > longestValue) return new Refusal(`is too long for a ${domain.unit === "date" ? "date" : "number"}`)
  return domain.unit === "date" ? readMoment(text, style) : readNumber(text, domain, style)
}

const escapes: Readonly<Record<string, string>> = { n: "\n", r: "\r", t: "\t", '"': '"', "'": "'", "\\": "\\" }

/** The text between a pair of quotes, or `undefined` if this is not one quoted text. */
export const unquote = (text: string, { feel }: Pick<Style, "feel">): string | undefined => {
  if (/^"(?:[^"\\]|\\.)*"$/s.test(text)) {
    return text.slice(1, -1).replace(/\\(u[\da-fA-F]{4}|U[\da-fA-F]{6}|.)/gs, (all, what: string) => {
      if (what.length === 1) return escapes[what] ?? all
      const point = Number.parseInt(what.slice(1), 16)
      return point > 0x10ffff ? all : String.fromCodePoint(point)
    })
  }
  // Spreadsheets curl the quotes as they are typed.
  return feel ? undefined : /^[“„"]([^“”„"]*)[”“"]$|^['‘]([^'‘’]*)['’]$/s.exec(text)?.slice(1).join("")
}

// Hyphens count, unlike in a heading: A- is not the grade A.
const loosely = (text: string): string =>
  text
    .normalize("NFC")
    .toLowerCase()
    .replace(/[\s_]+/g, " ")

const loose = new WeakMap<ReadonlyArray<Literal>, Map<string, Array<Literal>>>()

const spellingsOf = (values: ReadonlyArray<Literal>): Map<string, Array<Literal>> => {
  let spellings = loose.get(values)
  if (spellings !== undefined) return spellings
  spellings = new Map()
  for (const value of values) {
    const words = typeof value === "boolean" ? booleans.map((pair) => pair[Number(value)]!) : [value]
    for (const word of words) {
      if (typeof word === "string") spellings.set(loosely(word), [...(spellings.get(loosely(word)) ?? []), value])
    }
  }
  loose.set(values, spellings)
  return spellings
}

/** The text or boolean among `values` that a word names: exactly, or else whatever its case. */
export const findWord = (text: string, values: ReadonlyArray<Literal>, style: Style): Literal | undefined => {
  const quoted = unquote(text, style)
  if (style.feel) {
    const value = quoted ?? (text === "true" ? true : text === "false" ? false : undefined)
    return value !== undefined && values.includes(value) ? value : undefined
  }
  const word = quoted ?? text
  const found = spellingsOf(values).get(loosely(word)) ?? []
  return found.length === 1 ? found[0] : found.find((value) => value === word)
}

/** The refusal for a value that is not among a field's literals. */
export const notAmong = (text: string, values: ReadonlyArray<Literal>, style: Style): Refusal => {
  const quoted = unquote(text, style)
  if (style.feel && quoted === undefined && !isFeelNumber.test(text) && !/^(?:true|false)$/.test(text)) {
    return feelExpression()
  }
  const names = values.map(String)
  const words = values.filter((value) => typeof value === "string")
  const guess = text.length > 3 && text.length < longestValue ? nearest(quoted ?? text, words, 2) : undefined
  return new Refusal(`is not ${listOf(names, "or")}${guess === undefined ? "" : `; did you mean ${quote(guess)}?`}`)
}

/** The domain in which the numbers among some literals are read. */
export const numbersAmong = (values: ReadonlyArray<Literal>): Ordered | undefined => {
  const numbers = values.filter((value) => typeof value === "number" || typeof value === "bigint")
  const whole = numbers.every((value) => typeof value === "bigint" || Number.isInteger(value))
  const bounds = { from: undefined, to: undefined }
  return numbers.length === 0 ? undefined : { _tag: "Ordered", unit: "decimal", whole, bounds }
}
