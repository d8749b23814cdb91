/** Settles what a file leaves open. Each option is a flag of the command: `dateOrder` is `--date-order`. */
export interface Options {
  /** By default, told from the file's extension and first characters. */
  readonly format?: "csv" | "tsv" | "json" | "ndjson" | undefined
  /** A label that `TextDecoder` knows. By default UTF-8, UTF-16 or Windows-1252, as the bytes show. */
  readonly encoding?: string | undefined
  /** One character. By default the comma, semicolon, tab or bar that the header uses. */
  readonly delimiter?: string | undefined
  /** The decimal mark of numbers written as text, which settles `1,234`. */
  readonly decimal?: "." | "," | undefined
  /** Day first or month first, which settles `03/04/2011`. */
  readonly dateOrder?: "dmy" | "mdy" | undefined
  /** Whether spaces around text are dropped. Default `true`. */
  readonly trim?: boolean | undefined
  /** The longest record, in characters. Default 1,048,576. */
  readonly maxRecordSize?: number | undefined
}

/** How deep arrays and objects may nest in a record. Schemas decode by recursion, so this protects the stack. */
export const maxDepth = 100

/** The size limit in force. */
export const sizeLimit = (options: Options): number => options.maxRecordSize ?? 1024 * 1024

/** What to say of a record past the size limit. */
export const tooLong = (limit: number): string =>
  `the record is longer than ${limit} characters; raise --max-record-size if it is meant to be`

const isEncoding = (label: string): boolean => {
  try {
    return new TextDecoder(label).encoding !== ""
  } catch {
    return false
  }
}

/** Throws a RangeError for a setting that makes no sense. */
export const checkOptions = (options: Options, what: string = "Records"): void => {
  const check = <K extends keyof Options>(key: K, expected: string, ok: (value: Options[K] & {}) => boolean): void => {
    const value = options[key]
    if (value !== undefined && !ok(value)) {
      throw new RangeError(`${what}: ${key} must be ${expected}, got ${JSON.stringify(value)}`)
    }
  }
  check("format", "csv, tsv, json or ndjson", (value) => ["csv", "tsv", "json", "ndjson"].includes(value))
  check("encoding", "the name of an encoding, such as utf-8, windows-1252 or shift_jis", isEncoding)
  check("delimiter", "one character other than a quote or a line break", (value) => /^[^"\r\n]$/.test(value))
  check("decimal", '"." or ","', (value) => value === "." || value === ",")
  check("dateOrder", "dmy or mdy", (value) => value === "dmy" || value === "mdy")
  check("maxRecordSize", "a whole number above 0", (value) => Number.isSafeInteger(value) && value > 0)
}
