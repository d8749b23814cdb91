/** A table once it is loaded. Deciding, explaining, checking and comparing all read this. */
import type { BigDecimal } from "effect/BigDecimal"
import type { Condition } from "../cells/condition.ts"
import type { Contract } from "../contract.ts"
import type { Field } from "../schema/fields.ts"
import type { Region } from "./regions.ts"
import type { RowIndex } from "./rowIndex.ts"
import type { Space } from "./space.ts"

/** An answer, or the output of one row. */
export interface Output {
  readonly value: unknown
  /** Whether `value` is one frozen thing for every caller. */
  readonly isShared?: boolean
  /** Equal for equal values. It may hold a secret. */
  readonly key: string
  /** In the table's own words, with secrets hidden. */
  readonly text: string
}

/** A cell as people are shown it. */
export interface Shown {
  /** As it was typed, unless it is a secret. */
  readonly text: string
  /** Equal for cells that mean the same. It may hold a secret. */
  readonly key: string
}

/** A row as it was read. */
export interface ReadRow {
  /** As the spreadsheet numbers it. */
  readonly number: number
  readonly isOtherwise: boolean
  /** One for each condition column. */
  readonly conditions: ReadonlyArray<Condition>
  readonly conditionTexts: ReadonlyArray<string>
  /** One for each output column. */
  readonly outputCells: ReadonlyArray<Shown>
  readonly output: Output
  /** Where each of the output's fields stands among its values. */
  readonly ranks: ReadonlyArray<BigDecimal | undefined>
}

/** A row, with the inputs that it matches. */
export interface Row extends ReadRow {
  readonly region: Region
}

/** A column that stands for a field. */
export interface Column {
  readonly field: Field
  readonly heading: string
  /** The address of its cell in a row. */
  readonly addressIn: (row: number) => string
}

/** A loaded table. */
export interface Table {
  readonly contract: Contract
  readonly source: string | undefined
  readonly digest: string
  readonly conditions: ReadonlyArray<Column>
  readonly outputs: ReadonlyArray<Column>
  /** The headings of the columns that were taken for notes, other than those that plainly say so. */
  readonly passedOver: ReadonlyArray<string>
  readonly space: Space
  /** In the order that the hit policy ranks them, and without the `otherwise` row. */
  readonly rows: ReadonlyArray<Row>
  readonly otherwise: Row | undefined
  readonly index: RowIndex
  /** Whether the first row that matches an input settles its answer. */
  readonly firstSettles: boolean
}

/** The numbers of some rows. */
export const numbersOf = (rows: ReadonlyArray<ReadRow>): Array<number> => rows.map(({ number }) => number)

/** The numbers of some rows, from the top down. */
export const sortedNumbers = (rows: ReadonlyArray<ReadRow>): Array<number> => numbersOf(rows).sort((a, b) => a - b)

/** All the rows of a table, from the top down. */
export const allRows = ({ otherwise, rows }: Pick<Table, "rows" | "otherwise">): Array<Row> =>
  [...rows, ...(otherwise ? [otherwise] : [])].sort((a, b) => a.number - b.number)
