/** A worksheet as rows of cells. */
import { type Cell, isBlank } from "../cells/cell.ts"
import { Unreadable } from "../errors.ts"
import { limits } from "../limits.ts"
import type { DraftRow } from "../load/draft.ts"
import { cellOf, type Shared } from "./xlsxCells.ts"
import { childOf, childrenOf, type XmlElement } from "./xml.ts"
import { damaged } from "./zip.ts"

type Rows = Map<number, Array<Cell | undefined>>

const lastRow = 1_048_576

const positionOf = (address: string): { readonly row: number; readonly column: number } => {
  const [, letters, row] = /^\$?([A-Z]{1,3})\$?([1-9]\d{0,6})$/i.exec(address) ?? []
  if (letters === undefined) throw damaged("a cell has no proper address")
  const column = [...letters.toUpperCase()].reduce((sum, letter) => sum * 26 + letter.charCodeAt(0) - 64, 0)
  return { row: Number(row), column: column - 1 }
}

// All that lies past the limit goes into the first column past it, which is enough to have the table refused.
const put = (rows: Rows, row: number, column: number, cell: Cell | undefined): void => {
  if (!rows.has(row)) rows.set(row, [])
  rows.get(row)![Math.min(column, limits.columns)] = cell
}

const mostMerged = 1_000_000

// A merged block stores its value in its first cell alone. Read as blank, the others would stand for any value.
const fillMerges = (sheet: XmlElement, rows: Rows): void => {
  let merged = 0
  for (const { attributes } of childrenOf(childOf(sheet, "mergeCells"), "mergeCell")) {
    const [first, last = first] = (attributes.ref ?? "").split(":").map(positionOf)
    const right = Math.min(last!.column, limits.columns - 1)
    if (last!.row < first!.row || last!.column < first!.column) throw damaged("a merged block runs backwards")
    merged += (last!.row - first!.row + 1) * Math.max(right - first!.column + 1, 1)
    if (merged > mostMerged) throw new Unreadable("more than a million of its cells are merged; unmerge them")
    const value = rows.get(first!.row)?.[first!.column]
    const cell = value && { ...value, mergedAt: first }
    for (let row = first!.row; row <= last!.row; row++) {
      for (let column = first!.column; column <= right; column++)
        if (cell || rows.has(row)) put(rows, row, column, cell)
    }
  }
}

/** The rows of a worksheet that are not blank. Hidden rows and columns are read like any other. */
export const rowsOf = (sheet: XmlElement, shared: Shared): Array<DraftRow> => {
  const rows: Rows = new Map()
  let row = 0
  for (const line of childrenOf(childOf(sheet, "sheetData"), "row")) {
    row = Number(line.attributes.r ?? row + 1)
    if (!Number.isInteger(row) || row < 1 || row > lastRow) throw damaged("a row has no proper number")
    let column = -1
    for (const element of childrenOf(line, "c")) {
      const { r: address } = element.attributes
      const at = address === undefined ? { row, column: column + 1 } : positionOf(address)
      if (at.row !== row || (at.column < limits.columns && rows.get(row)?.[at.column] !== undefined)) {
        throw damaged("two cells are in one place")
      }
      column = at.column
      const cell = cellOf(element, shared)
      if (!isBlank(cell)) put(rows, row, column, cell)
    }
  }
  fillMerges(sheet, rows)
  return [...rows]
    .filter(([, cells]) => !cells.every(isBlank))
    .map(([number, cells]) => ({ number, cells }))
    .sort((a, b) => a.number - b.number)
}
