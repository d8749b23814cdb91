/** The limits on a table, its file and its analysis. docs/tables.md states them. */
const mebibyte = 1024 * 1024

/** Past most of them, a table is refused. The last two cut a check or a diff short, which then says so. */
export const limits = {
  rows: 50_000,
  columns: 100,
  /** The characters of a cell. Excel holds no more. */
  cell: 32_767,
  indexBytes: 128 * mebibyte,
  fileBytes: 32 * mebibyte,
  unzippedBytes: 32 * mebibyte,
  /** The cells of a CSV file and the elements of an XML document, blank or not. Each takes far more memory than text. */
  pieces: 2_000_000,
  /** The faults of a load, and the findings of each kind in a check. */
  findings: 1000,
  /** How often one search may look at a row. */
  work: 300_000_000
} as const

/** A number of bytes in a message. */
export const inMebibytes = (bytes: number): string => `${Math.ceil(bytes / mebibyte).toLocaleString("en")} MiB`
