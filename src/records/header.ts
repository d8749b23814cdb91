import { quote, Refusal, shorten } from "./errors.ts"
import { fold, type Shape } from "./shape.ts"

/** A row of cells read as the names of columns. */
export interface Header {
  readonly line: number
  readonly delimiter: string
  readonly cells: ReadonlyArray<string>
  /** The Schema's key for each column, or `undefined` for one it does not read. */
  readonly keys: ReadonlyArray<string | undefined>
  readonly matches: number
  readonly missing: ReadonlyArray<string>
}

/** The keys that every record must have a column for. */
const requiredKeys = ({ structs }: Shape): ReadonlyArray<string> =>
  [...(structs[0]?.fields.keys() ?? [])].filter((key) =>
    structs.every(({ fields }) => fields.get(key)?.optional === false)
  )

/** Matches cells to the Schema's keys: exactly, or else whatever their case and spacing. */
export const matchHeader = (shape: Shape, line: number, delimiter: string, row: ReadonlyArray<string>): Header => {
  const cells = row.map((cell) => cell.trim())
  const known = shape.structs.flatMap(({ fields }) => [...fields.keys()])
  const folded = new Map(known.map((key) => [fold(key), key]))
  const named = cells.map((cell) => (known.includes(cell) ? cell : cell === "" ? undefined : folded.get(fold(cell))))
  const open = shape.structs.some(({ rest }) => rest !== undefined)
  return {
    line,
    delimiter,
    cells,
    keys: named.map((key, i) => key ?? (open && cells[i] !== "" ? cells[i] : undefined)),
    matches: known.length === 0 ? 1 : new Set(named.filter((key) => key !== undefined)).size,
    missing: requiredKeys(shape).filter((key) => !named.includes(key))
  }
}

/** Whether `a` is more like a header than `b`. */
export const isBetter = (a: Header, b: Header | undefined): boolean =>
  b === undefined || a.matches > b.matches || (a.matches === b.matches && a.cells.length > b.cells.length)

/** Makes a quick test that a line names two of the Schema's columns, so that few lines need a closer look. */
export const namesColumns = ({ structs }: Shape, delimiters: ReadonlyArray<string>): ((text: string) => boolean) => {
  const escaped = (text: string): Array<string> =>
    Array.from(text, (char) => `\\u{${char.codePointAt(0)!.toString(16)}}`)
  const names = structs.flatMap(({ fields }) => [...fields.keys()].map(fold)).filter((name) => name !== "")
  if (names.length < 2) return () => false
  const edge = `[${escaped(delimiters.join("")).join("")}]`
  const name = names.map((name) => escaped(name).join("[ _-]*")).join("|")
  const cell = new RegExp(`(?:^|${edge})[ "\\ufeff]{0,16}(?:${name})[ "]{0,16}(?=${edge}|$)`, "giu")
  return (text) => (text.match(cell)?.length ?? 0) > 1
}

/** Whether rows read the same under either header. */
export const isSameLayout = (a: Header, b: Header): boolean =>
  a.delimiter === b.delimiter && a.matches === b.matches && a.keys.every((key, i) => key === b.keys[i])

/** Why a header among the rows is no record. */
export const repeatsHeader = "the row repeats the header; remove it"

/** Why no row was taken for the header, given the one that came closest. */
export const whyNoHeader = (shape: Shape, closest: Header | undefined): string => {
  if (closest !== undefined && closest.matches > 0) {
    const found = shorten(closest.cells.map(quote).join(", "), 300)
    return `the header has no column ${closest.missing.join(", ")}; it has ${found}. Add or rename the column`
  }
  const required = requiredKeys(shape)
  const keys = required.length > 0 ? required : shape.structs.flatMap(({ fields }) => [...fields.keys()])
  return `found no header with the columns ${keys.join(", ")}; add one, or set --delimiter, --encoding or --format`
}

/** Says so if two columns would fill one field. */
export const duplicateColumn = ({ keys }: Header): string | undefined => {
  const seen = new Map<string, number>()
  for (const [i, key] of keys.entries()) {
    if (key === undefined) continue
    if (seen.has(key)) return `columns ${seen.get(key)} and ${i + 1} are both ${quote(key)}; rename or remove one`
    seen.set(key, i + 1)
  }
  return undefined
}

/** Makes the function that names a row's cells, or refuses a row that is no record of this table. */
export const nameCells = (header: Header): ((cells: ReadonlyArray<string>) => Record<string, string> | Refusal) => {
  const { keys } = header
  // Spreadsheets pad rows with empty columns, which may come and go.
  const width = header.cells.findLastIndex((cell) => cell !== "") + 1
  // Copying keys that already exist is quick, and lets a column be named `__proto__`.
  const empty = Object.fromEntries(keys.flatMap((key) => (key === undefined ? [] : [[key, ""]])))
  const blank = (cell: string): boolean => cell.trim() === ""
  return (cells) => {
    if (
      cells.length !== width &&
      (cells.length < width || cells.length > keys.length || !cells.slice(width).every(blank))
    ) {
      const quotes = `; put quotes around a cell that holds ${quote(header.delimiter)}`
      const remedy = cells.length < width ? "" : keys.length > 1 ? quotes : `${quotes}, or set --delimiter`
      return new Refusal(
        `the row has ${cells.length} ${cells.length === 1 ? "cell" : "cells"} and the header has ${width}${remedy}`
      )
    }
    if (width > 1 && cells.every((cell, i) => cell.trim() === header.cells[i])) {
      return new Refusal(repeatsHeader)
    }
    if (/^\s*(?:grand |sub)?totals?:?\s*$/i.test(cells[0]!) && isTotals(cells.slice(1, width))) {
      return new Refusal("the row looks like a line of totals; remove it")
    }
    const row: Record<string, string> = { ...empty }
    for (let i = 0; i < width; i++) {
      const key = keys[i]
      if (key !== undefined) row[key] = cells[i]!
    }
    return row
  }
}

const isTotals = (cells: ReadonlyArray<string>): boolean =>
  cells.some((cell) => cell.trim() === "") &&
  cells.some((cell) => /\d/.test(cell)) &&
  !cells.some((cell) => /\p{L}/u.test(cell))
