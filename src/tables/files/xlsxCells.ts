/** What a cell of a workbook holds. The stored value is read. Its format says only what kind of value that is. */
import * as BigDecimal from "effect/BigDecimal"
import { quote } from "../../records/errors.ts"
import type { Cell } from "../cells/cell.ts"
import { digitsOf } from "../schema/spans.ts"
import { type Format, formatOf } from "./numberFormats.ts"
import { childOf, childrenOf, textIn, type XmlElement } from "./xml.ts"

/** What a cell's style says of it. */
export interface Look extends Format {
  readonly isStruck?: boolean
}

/** What the cells of a workbook share. */
export interface Shared {
  readonly strings: ReadonlyArray<Cell>
  readonly looks: ReadonlyArray<Look>
  /** Whether its days count from 1904, as those of old Macs do. */
  readonly from1904: boolean
  /** Whether it asks to be calculated when it is opened. A program that writes such a file stores 0 for each formula. */
  readonly isUncalculated: boolean
}

/** Whether an attribute says yes. */
export const isOn = (value: string | undefined): boolean => value === "1" || value === "true"

const hasStrike = (font: XmlElement | undefined): boolean => {
  const strike = childOf(font, "strike")
  return strike !== undefined && isOn(strike.attributes.val ?? "1")
}

/** The looks of a workbook's styles, by their numbers. */
export const looksOf = (styles: XmlElement | undefined): Array<Look> => {
  const formats = childrenOf(childOf(styles, "numFmts"), "numFmt")
  const codes = new Map(formats.map(({ attributes }) => [Number(attributes.numFmtId), attributes.formatCode]))
  const fonts = childrenOf(childOf(styles, "fonts"), "font")
  return childrenOf(childOf(styles, "cellXfs"), "xf").map(({ attributes }) => {
    const id = Number(attributes.numFmtId ?? 0)
    return { ...formatOf(id, codes.get(id)), isStruck: hasStrike(fonts[Number(attributes.fontId ?? 0)]) }
  })
}

const struck = "is struck through, so it may be meant as deleted; delete it, or take the line away"

const unescaped = (text: string): string =>
  text
    .replace(/_x([\da-f]{4})_/gi, (_, code: string) => String.fromCharCode(Number.parseInt(code, 16)))
    .replace(/\r\n?/g, "\n")

/** A shared or an inline text, which may be in runs of several fonts. Its phonetic guide is left out. */
export const stringOf = (item: XmlElement | undefined): Cell => {
  const runs = childrenOf(item, "r")
  const text = unescaped([item, ...runs].map((part) => textIn(childOf(part, "t"))).join(""))
  const isStruck = runs.some((run) => hasStrike(childOf(run, "rPr")) && textIn(childOf(run, "t")).trim() !== "")
  if (isStruck) return { text, fault: struck }
  const isRaised = (run: XmlElement): boolean =>
    (childOf(childOf(run, "rPr"), "vertAlign")?.attributes.val ?? "baseline") !== "baseline" &&
    /^\s*\d/.test(textIn(childOf(run, "t")))
  const hasFootnote = runs.some((run, i) => i > 0 && isRaised(run) && /[\d.,]$/.test(textIn(childOf(runs[i - 1], "t"))))
  return hasFootnote ? { text, fault: "has a raised digit, such as the mark of a footnote; take it away" } : { text }
}

const day = 86_400_000
/** The last day of the year 9999. */
const lastSerial = 2_958_465

const dateOf = (serial: number, from1904: boolean): Cell => {
  // Excel takes 1900 for a leap year, so its first two months are a day out. A time alone is less than 1.
  if (serial < (from1904 ? 1 : 61) || serial > lastSerial) {
    return { text: String(serial), fault: "is formatted as a date or a time, and is no day from March 1900 to 9999" }
  }
  const millis = Date.UTC(1899, 11, 30) + (from1904 ? 1462 * day : 0) + Math.round(serial * 86_400) * 1000
  return { text: new Date(millis).toISOString().replace("T00:00:00.000Z", ""), kind: "date" }
}

const numberOf = (stored: string, look: Look, { from1904 }: Shared): Cell => {
  const float = /^\s*[+-]?[\d.]{1,400}(?:e[+-]?\d+)?\s*$/i.test(stored) ? Number(stored) : NaN
  if (!Number.isFinite(float)) return { text: stored, fault: "is stored as a number, and is none" }
  if (look.shows === "date") return dateOf(float, from1904)
  // A spreadsheet keeps 15 digits. The rest, as in 0.30000000000000004, is what is left of binary arithmetic.
  const exact = BigDecimal.fromNumberUnsafe(Number(float.toPrecision(15)))
  const percent = look.shows === "percent" && `${digitsOf(BigDecimal.make(exact.value, exact.scale - 2))}%`
  const text = percent || digitsOf(exact).replace(/^-?/, (sign) => sign + (look.currency ?? ""))
  const isCut =
    Math.abs(float) >= 1e15 ? "has more than the 15 digits that a spreadsheet keeps; type it as text" : undefined
  const code = look.digits !== undefined && /^\d+$/.test(text) ? text.padStart(look.digits, "0") : undefined
  return { text, kind: "number", code, fault: look.misleads?.number ?? isCut }
}

const valueOf = (cell: XmlElement, look: Look, shared: Shared): Cell => {
  const { t: type = "n" } = cell.attributes
  if (type === "inlineStr") return stringOf(childOf(cell, "is"))
  const holder = childOf(cell, "v")
  const stored = textIn(holder)
  const formula = childOf(cell, "f")
  const hasNoValue = stored === "" ? holder === undefined || type !== "str" : stored === "0" && shared.isUncalculated
  if (formula !== undefined && hasNoValue) {
    const fault = "is a formula with no stored value; open the file in a spreadsheet, recalculate it, and save it"
    return { text: `=${textIn(formula)}`, fault }
  }
  if (stored === "") return { text: "" }
  switch (type) {
    case "s":
      return shared.strings[Number(stored)] ?? { text: "", fault: "refers to a text that the file lacks" }
    case "str":
      return { text: unescaped(stored) }
    case "b":
      return { text: String(isOn(stored.trim())) }
    case "e":
      return { text: stored, fault: "is a spreadsheet's error; mend the formula" }
    case "d":
      return { text: stored.replace(/T00:00(?::00(?:\.0+)?)?Z?$/, ""), kind: "date" }
    case "n":
      return numberOf(stored, look, shared)
    default:
      return { text: stored, fault: `is stored as the unknown type ${quote(type)}` }
  }
}

/** Reads a `c` element. */
export const cellOf = (element: XmlElement, shared: Shared): Cell => {
  const look = shared.looks[Number(element.attributes.s ?? 0)] ?? { shows: "number" }
  const cell = valueOf(element, look, shared)
  const fault = look.isStruck ? struck : cell.kind === undefined ? look.misleads?.text : undefined
  return fault !== undefined && cell.text.trim() !== "" ? { ...cell, fault: cell.fault ?? fault } : cell
}
