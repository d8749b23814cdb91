/** What the number format of a workbook's cell says of its value. */
import { quote } from "../../records/errors.ts"
import { currencies } from "../cells/scalars.ts"

/** What a format shows. */
export interface Format {
  readonly shows: "date" | "percent" | "number"
  /** How many digits a code such as 007 is padded to. */
  readonly digits?: number | undefined
  /** The sign that is shown before an amount. */
  readonly currency?: string | undefined
  /** Why a number, or a text, is shown as something that it is not. It is worded to follow the quoted cell. */
  readonly misleads?: { readonly number: string | undefined; readonly text: string | undefined }
}

// The formats that ECMA-376 builds in, with those of East Asian and Thai locales.
const builtInDates = [
  [14, 22],
  [27, 36],
  [45, 47],
  [50, 58],
  [71, 81]
] as const

const literal = /"([^"]*)"|\\(.)/g
const aCurrency = new RegExp(currencies, "gu")

/** The words and signs that a part of a format adds, other than a currency. */
const addedBy = (part: string): string =>
  part
    .replace(literal, "$1$2")
    .replace(aCurrency, "")
    .replace(/[\s()]+/g, " ")
    .trim()

// A unit may follow a number, as in 30 days. Nothing but a plus may lead it.
const changesNumber = (section: string): boolean => {
  const masked = section.replace(literal, (text) => "_".repeat(text.length))
  const digits = /general|@|[0#?](?:.*[0#?])?/i.exec(masked)
  // With no place for digits the cell looks blank, or shows some text in their place.
  if (digits === null) return true
  const end = digits.index + digits[0].length
  const [before, after] = [addedBy(section.slice(0, digits.index)), addedBy(section.slice(end))]
  const addsPercent = section.slice(end).match(literal)?.join("").includes("%") === true
  const isNoUnit = /^,|[<>≤≥+-]|^(?:k|m|mn?|bn|mio\.?)$|\b(?:or|and|max|plus|thousand|million)\b/i
  return (before !== "" && before !== "+" && before !== "%") || addsPercent || isNoUnit.test(after)
}

/** Reads a format, by its code or else by its built-in number. */
export const formatOf = (id: number, code: string | undefined): Format => {
  if (code === undefined) {
    if (builtInDates.some(([from, to]) => id >= from && id <= to)) return { shows: "date" }
    return { shows: [9, 10, 67, 68].includes(id) ? "percent" : "number" }
  }
  // Excel allows a format 255 characters. Colours, locales and padding are dropped.
  const plain = code.slice(0, 255).replace(/("[^"]*"|\\.)|[_*].|\[(?![hms]+\])[^\]]*\]/gi, "$1")
  const sections = `${plain};`.match(/(?:"[^"]*"|\\.|[^;])*;/g)!.map((section) => section.slice(0, -1))
  const bare = plain.replace(literal, "").replace(/general|e[+-]/gi, "")
  const shows = /[dmyhs]/i.test(bare) ? "date" : bare.includes("%") ? "percent" : "number"
  const why = `is shown as something else, by the format ${quote(code)}; type what is meant into the cell`
  const forText = sections[3] ?? sections.find((section) => section.replace(literal, "").includes("@")) ?? "@"
  const misleads = {
    number: shows !== "date" && plain !== "" && changesNumber(sections[0]!) ? why : undefined,
    text: addedBy(forText) === "@" ? undefined : why
  }
  const currency = /^[^0#]*?(?:\[\$|(?<!\[))(\p{Sc})/u.exec(code.slice(0, 255))?.[1]
  return { shows, digits: /^0{2,}$/.test(plain) ? plain.length : undefined, currency, misleads }
}
