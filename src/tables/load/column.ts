/** The cells of one column. */
import { Refusal } from "../../records/errors.ts"
import type { Cell, Reading, Style } from "../cells/cell.ts"
import { type Marks, readEachWay, type Readings, settle } from "../cells/marks.ts"
import { becameDate, numbersAmong } from "../cells/scalars.ts"
import { limits } from "../limits.ts"
import type { Ordered } from "../schema/domain.ts"
import type { Field } from "../schema/fields.ts"
import type { Placed } from "./headings.ts"

const sheetError = /^#(?:N\/A|REF!|VALUE!|DIV\/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!|#+)$|^Err:\d{3}$/

const numbersIn = ({ domain }: Field): Ordered | undefined => {
  if (domain._tag === "Choice") return numbersAmong(domain.values)
  return domain._tag === "Ordered" && domain.unit !== "date" ? domain : undefined
}

const whyUnfit = ({ fault, kind, text }: Cell, { domain }: Field): string | undefined => {
  if (fault !== undefined) return fault
  if (text.length > limits.cell) return `is longer than ${limits.cell.toLocaleString("en")} characters`
  if (sheetError.test(text.trim())) return "is a spreadsheet's error; mend the formula"
  const holdsDates = domain._tag === "Ordered" && domain.unit === "date"
  if (kind === "number" && holdsDates) return "is a number, and this column holds dates; format the cell as a date"
  return kind === "date" && !holdsDates ? becameDate : undefined
}

/** A cell's text, as its column reads and shows it. */
export const textOf = (cell: Cell, field: Field): string =>
  (numbersIn(field) ? cell.text : (cell.code ?? cell.text)).replace(/[\u200b\u200e\u200f\ufeff]/g, "").trim()

// Among percentages, 0.05 is 5%. But 5 has lost its sign, or is an amount.
const isNoShare = ({ meaning }: Reading<unknown>): boolean => /(?<![\d.])[1-9]/.test(meaning)

/** Reads a column's cells. Each different text is read once, and is settled only after the whole file has been seen. */
export interface ColumnReader<A> {
  /** Call it for every cell before any value is asked for. */
  readonly readingsOf: (cell: Cell) => Readings<A>
  readonly valueOf: (cell: Cell, marks: Marks) => Reading<A> | Refusal
}

/** Makes a `ColumnReader`. */
export const makeColumn = <A>(
  { field }: Placed,
  style: Style,
  isCondition: boolean,
  read: (text: string, style: Style) => Reading<A> | Refusal
): ColumnReader<A> => {
  let hasPercent = false
  const numbers = numbersIn(field)
  const seen = new Map<string, Readings<A>>()
  const settled = new Map<Readings<A>, Reading<A> | Refusal>()
  const readingsOf = (cell: Cell): Readings<A> => {
    const unfit = whyUnfit(cell, field)
    if (unfit !== undefined) return { text: cell.text, point: new Refusal(unfit) }
    const text = textOf(cell, field)
    hasPercent ||= numbers !== undefined && text.includes("%")
    const isPlain = numbers === undefined || style.feel || cell.kind !== undefined
    const key = `${Number(isPlain)}${text}`
    let readings = seen.get(key)
    if (readings !== undefined) return readings
    // Full-width signs and typographic spaces only: full normalisation would read 10² as 102.
    const typed = numbers ? text.replace(/[\uff01-\uff5e\xa0\u2009\u202f]/g, (char) => char.normalize("NFKC")) : text
    readings = isPlain
      ? { text, point: read(typed, style) }
      : readEachWay(typed, isCondition, (way) => read(typed, { ...style, ...way }))
    seen.set(key, readings)
    return readings
  }
  const valueOf = (cell: Cell, marks: Marks): Reading<A> | Refusal => {
    const readings = readingsOf(cell)
    if (!settled.has(readings)) {
      const reading = settle(readings, marks, numbers?.whole === true)
      const lacksSign =
        hasPercent && !(reading instanceof Refusal) && !readings.text.includes("%") && isNoShare(reading)
      settled.set(readings, lacksSign ? new Refusal("has no percent sign, and others in its column have one") : reading)
    }
    return settled.get(readings)!
  }
  return { readingsOf, valueOf }
}
