/** A table as its file holds it, before its cells are read. Every format comes to this. */
import type { Cell } from "../cells/cell.ts"
import type { Mark } from "../cells/marks.ts"
import type { Columns } from "../contract.ts"
import type { Fault } from "../errors.ts"

/** The head of a column. */
export interface Heading {
  /** What may name its field, the likeliest first. */
  readonly names: ReadonlyArray<string>
  readonly address: string
  /** Which side it is on, where the format says. */
  readonly role?: "input" | "output" | undefined
  /** Why it is no field's name, unless the `columns` option says which field it stands for. */
  readonly doubt?: string | undefined
  /** The order of its values, where the file ranks them. */
  readonly priority?: ReadonlyArray<string> | undefined
}

/** A row below the headings. */
export interface DraftRow {
  readonly number: number
  readonly cells: ReadonlyArray<Cell | undefined>
  /** It holds DMN's default outputs. */
  readonly isDefault?: boolean
}

/** A table whose cells are still text. */
export interface Draft {
  readonly source: string | undefined
  readonly headings: ReadonlyArray<Heading>
  readonly rows: ReadonlyArray<DraftRow>
  /** The rows above the headings, which are taken for a title. */
  readonly above?: ReadonlyArray<DraftRow>
  readonly addressOf: (row: number, column: number) => string
  /** Whether the cells are FEEL. */
  readonly feel: boolean
  /** The decimal mark that files of this kind mostly have. */
  readonly usualMark: Mark | undefined
  /** What the format's reader has found wrong. */
  readonly faults: ReadonlyArray<Fault>
}

/** How rows are loaded. */
export interface Options {
  /** With `false`, rows may overlap where the hit policy forbids it. An input that they share then fails with `Conflict`. */
  readonly strict?: boolean | undefined
  /** For each heading that is not a field's name: the dotted path of its field, or `null` for a column of notes. */
  readonly columns?: Columns | undefined
  /** The decimal mark, which settles `1,234`. */
  readonly decimal?: Mark | undefined
  /** Day first or month first, which settles `03/04/2011`. */
  readonly dateOrder?: "dmy" | "mdy" | undefined
}
