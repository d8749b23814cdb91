/** A cell as a file holds it. */

/** One cell. */
export interface Cell {
  readonly text: string
  /** What a workbook stored it as. A number's text has a decimal point, and a date's is ISO 8601. */
  readonly kind?: "number" | "date" | undefined
  /** The digits that a workbook shows for a code such as 007, which it stores as a number. */
  readonly code?: string | undefined
  /** Why it cannot be trusted, worded to follow the quoted cell. */
  readonly fault?: string | undefined
  /** The first cell of the merged block that it lies in. */
  readonly mergedAt?: { readonly row: number; readonly column: number } | undefined
}

/** A cell with nothing in it. */
export const blank: Cell = { text: "" }

/** Whether a cell has nothing in it. */
export const isBlank = (cell: Cell | undefined): boolean =>
  cell === undefined || (cell.fault === undefined && cell.text.trim() === "")

/** How the cells of a table are read. */
export interface Style {
  /** In DMN's FEEL a bare word is a variable, and `18-25` is a subtraction. Anywhere else they are what they look like. */
  readonly feel: boolean
  readonly mark: "." | ","
  /** Whether a comma between two digits parts a list. */
  readonly splitsDigits: boolean
  readonly dateOrder: "dmy" | "mdy" | undefined
}

/** What a cell says in one style. */
export interface Reading<A> {
  readonly value: A
  /** The same for readings that mean the same. Messages show it. */
  readonly meaning: string
  /** Whether it has a number that nobody would write so, such as `12,000` for a whole 12. */
  readonly isOdd: boolean
}
