/** Finds the table in a grid of cells, which may have a title above it. */
import { quote } from "../../records/errors.ts"
import { type Cell, isBlank } from "../cells/cell.ts"
import type { Mark } from "../cells/marks.ts"
import type { Columns, Contract } from "../contract.ts"
import { type Fault, Unreadable } from "../errors.ts"
import { limits } from "../limits.ts"
import { lettersOf, listOf } from "../words.ts"
import type { Draft, DraftRow } from "./draft.ts"
import { countNames } from "./headings.ts"

/** The rows of a sheet that are not blank. A row's array of cells may have holes. */
export interface Grid {
  readonly source: string | undefined
  readonly rows: ReadonlyArray<DraftRow>
  readonly usualMark: Mark | undefined
}

/** How many rows are searched for the header. */
export const headerWindow = 100

/** The address of a cell in a spreadsheet. */
export const addressOf = (row: number, column: number): string => `${lettersOf(column)}${row}`

/** The refusal for too many rows. */
export const tooManyRows = (): Unreadable =>
  new Unreadable(`it has more than ${limits.rows.toLocaleString("en")} rows; split it into several tables`)

/** The refusal for too many columns. */
export const tooManyColumns = (): Unreadable => new Unreadable(`it has more than ${limits.columns} columns`)

const textsOf = ({ cells }: DraftRow): Array<string> =>
  Object.values(cells).map((cell) => (cell === undefined || cell.text.length > 200 ? "" : cell.text.trim()))

/** The position of the header among some rows, and how many fields it names. */
export const findHeader = (
  contract: Contract,
  columns: Columns,
  rows: ReadonlyArray<DraftRow>
): { readonly at: number; readonly names: number } => {
  const count = countNames(contract, columns)
  const counts = rows.slice(0, headerWindow).map((row) => count(textsOf(row)))
  const most = Math.max(0, ...counts)
  // A header may have two storeys. A better one further down heads a second table, and must not hide the first.
  const first = counts.findIndex((names) => names >= Math.min(most, 2))
  const at = counts[first + 1]! > counts[first]! ? first + 1 : first
  return { at, names: counts[at] ?? 0 }
}

const isComment = ({ cells }: DraftRow): boolean => {
  const filled = cells.filter((cell) => !isBlank(cell)) as Array<Cell>
  const isOneCell = filled.every((cell, i) => i === 0 || (cell.mergedAt && cell.mergedAt === filled[0]!.mergedAt))
  return isOneCell && /^\s*(?:#\s|\/\/)/.test(filled[0]?.text ?? "")
}

/** The draft of the table in a grid. It throws an `Unreadable` if there is none. */
export const draftOf = (contract: Contract, columns: Columns, { rows: all, source, usualMark }: Grid): Draft => {
  if (all.length === 0) throw new Unreadable("it is empty")
  const { at, names } = findHeader(contract, columns, all)
  if (names === 0) {
    const fields = [...contract.input.fields, ...contract.output.fields].flatMap(({ name }) => name || [])
    const top = listOf(textsOf(all[0]!).filter(Boolean).map(quote), "and")
    throw new Unreadable(`no row names its columns, such as ${listOf(fields, "or")}. The first row has ${top}`)
  }
  const header = all[at]!
  const width = all
    .slice(at)
    .reduce((most, { cells }) => Math.max(most, cells.findLastIndex((cell) => !isBlank(cell)) + 1), 0)
  if (width > limits.columns) throw tooManyColumns()

  const faults: Array<Fault> = []
  const named = textsOf(header).filter(Boolean)
  const rows = all.slice(at + 1).filter((row) => {
    const isUnderHeader = row.cells.every((cell) => isBlank(cell) || (cell!.mergedAt?.row ?? Infinity) <= header.number)
    if (isUnderHeader || isComment(row)) return false
    const repeats =
      named.length > 1 && header.cells.every((cell, i) => isBlank(cell) || cell!.text === row.cells[i]?.text)
    if (!repeats) return true
    faults.push({ cell: addressOf(row.number, 0), row: row.number, message: "the row repeats the header; remove it" })
    return false
  })
  const headings = Array.from({ length: width }, (_, column) => ({
    names: [header.cells[column]?.text.trim() ?? ""],
    address: addressOf(header.number, column)
  }))
  return { source, headings, rows, above: all.slice(0, at), addressOf, feel: false, usualMark, faults }
}
