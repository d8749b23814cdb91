/**
 * The layout of Camunda's converter from workbooks to DMN. Its five rows of headings give each column's side, label,
 * language, expression and type. The first column has the hit policy, and then the numbers of the rules.
 */
import { isBlank } from "../cells/cell.ts"
import type { Contract } from "../contract.ts"
import type { Draft, Heading } from "../load/draft.ts"
import { addressOf, type Grid } from "../load/grid.ts"
import { hitFaults, hitNamed, inputHeading } from "./dmnTerms.ts"

const textAt = ({ rows }: Grid, row: number, column: number): string =>
  rows
    .slice(0, 5)
    .find(({ number }) => number === row)
    ?.cells[column]?.text.trim() ?? ""

/** Whether a sheet has this layout. */
export const isCamunda = (grid: Grid): boolean =>
  /^input$/i.test(textAt(grid, 1, 1)) && hitNamed(textAt(grid, 5, 0)) !== undefined

/** The draft of such a sheet. */
export const camundaDraft = ({ hit }: Contract, grid: Grid): Draft => {
  const headings = Array.from(grid.rows[0]!.cells, (_, column): Heading => {
    const [side, label, language, expression] = [1, 2, 3, 4].map((row) => textAt(grid, row, column))
    const address = addressOf(4, column)
    if (/^output$/i.test(side!)) return { address, role: "output", names: [expression!, label!].filter(Boolean) }
    if (!/^input$/i.test(side!)) return { address, names: [column === 0 ? "#" : side!] }
    return inputHeading(address, expression!, label!, /^expression$/i.test(language!) ? undefined : language)
  })
  const rows = grid.rows.filter(({ cells, number }) => number > 5 && !cells.slice(1, headings.length).every(isBlank))
  const faults = hitFaults(textAt(grid, 5, 0), hit)
  return { source: grid.source, headings, rows, addressOf, feel: false, usualMark: undefined, faults }
}
