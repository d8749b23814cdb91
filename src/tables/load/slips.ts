/** Rows that can be read, but are hardly what their author meant. */
import * as BigDecimal from "effect/BigDecimal"
import { isBlank } from "../cells/cell.ts"
import type { Contract } from "../contract.ts"
import type { ReadRow } from "../engine/table.ts"
import type { Fault } from "../errors.ts"
import type { Draft, Options } from "./draft.ts"
import type { Layout } from "./headings.ts"
import { readRows } from "./rows.ts"

const faultIn = ({ addressOf }: Draft, row: number, column: number, message: string): Fault => ({
  cell: addressOf(row, column),
  row,
  message
})

// With no conditions, a line of totals would count for every input.
const totalsIn = ({ hit }: Contract, draft: Draft, layout: Layout, rows: ReadonlyArray<ReadRow>): Array<Fault> => {
  const bare = rows.filter((row) => !draft.feel && !row.isOtherwise && row.conditionTexts.every((text) => text === ""))
  if (bare.length === 0 || layout.conditions.length === 0) return []
  const sum = hit === "sum" && rows.length > 2 ? BigDecimal.sumAll(rows.map(({ ranks }) => ranks[0]!)) : undefined
  const saysTotal = /\b(?:sub)?totals?\b|\bsum(?:me)?\b|\baverage\b/i
  const labelled = draft.rows.filter(({ cells }) => layout.notes.some((at) => saysTotal.test(cells[at]?.text ?? "")))
  const numbers = new Set(labelled.map(({ number }) => number))
  const isSumOfOthers = ({ ranks }: ReadRow): boolean =>
    sum !== undefined && BigDecimal.equals(BigDecimal.sum(ranks[0]!, ranks[0]!), sum)
  const message =
    "the row looks like a line of totals; remove it, or write - in its conditions if it counts for every case"
  return bare
    .filter((row) => numbers.has(row.number) || isSumOfOthers(row))
    .map(({ number }) => faultIn(draft, number, layout.conditions[0]!.at, message))
}

// Sorting a sheet can move its header down. Any title reads as free text, so other conditions have to tell.
const rulesAbove = (contract: Contract, draft: Draft, layout: Layout, options: Options): Array<Fault> => {
  const telling = layout.conditions.filter(({ field }) => field.domain._tag !== "Text")
  const has = (cells: Draft["rows"][number]["cells"], columns: Layout["outputs"]): boolean =>
    columns.some(({ at }) => !isBlank(cells[at]))
  const above = (draft.above ?? []).filter(({ cells }) => has(cells, telling) && has(cells, layout.outputs))
  const message = "the row reads as a rule, and stands above the header; move the header to the top"
  return readRows(contract, { ...draft, rows: above }, layout, options).rows.map(({ number }) =>
    faultIn(draft, number, telling[0]!.at, message)
  )
}

/** The faults of whole rows, given those that have been read. */
export const slipsIn = (
  contract: Contract,
  draft: Draft,
  layout: Layout,
  rows: ReadonlyArray<ReadRow>,
  options: Options
): Array<Fault> => [...rulesAbove(contract, draft, layout, options), ...totalsIn(contract, draft, layout, rows)]
