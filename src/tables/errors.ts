import * as Schema from "effect/Schema"
import { ownError } from "../base/tags.ts"
import { printable } from "../data/printable.ts"
import { listOf } from "./words.ts"

/** One thing that is wrong with a table's rows or its file. */
export interface Fault {
  /** Such as `B7`, or `rule 3, Age` in DMN. It is absent for a fault of the whole table. */
  readonly cell?: string
  readonly row?: number
  readonly message: string
}

const mostShown = 100

/** The rows of a table could not be loaded. */
export class InvalidTable extends ownError(
  Schema.TaggedError<InvalidTable>()("InvalidTable", {
    table: Schema.String,
    /** The file, with its sheet or decision. */
    source: Schema.optionalKey(Schema.String),
    /** All of them, up to 1,000, from the top down. */
    faults: Schema.Array(
      Schema.Struct({
        cell: Schema.optionalKey(Schema.String),
        row: Schema.optionalKey(Schema.Int),
        message: Schema.String
      })
    )
  })
) {
  override get message(): string {
    const { faults, source, table } = this
    const lines = [
      `The table ${JSON.stringify(table)} cannot be loaded${source === undefined ? "" : ` from ${source}`}:`,
      ...faults.slice(0, mostShown).map(({ cell, message }) => `- ${cell === undefined ? "" : `${cell}: `}${message}`),
      ...(faults.length > mostShown ? [`- and ${faults.length - mostShown} more`] : [])
    ]
    return lines.map(printable).join("\n")
  }
}

/** No row of a table matches the input, and there is no `otherwise` row. */
export class NoMatch extends ownError(
  Schema.TaggedError<NoMatch>()("NoMatch", {
    table: Schema.String,
    digest: Schema.String,
    /** The values that the table's columns were given, in words. A `Redacted` is hidden. */
    input: Schema.String
  })
) {
  override get message(): string {
    return printable(`No row of ${JSON.stringify(this.table)} covers ${this.input}`)
  }
}

/** Several rows match where the hit policy allows one answer. Only rules loaded with `strict: false` can give this. */
export class Conflict extends ownError(
  Schema.TaggedError<Conflict>()("Conflict", {
    table: Schema.String,
    digest: Schema.String,
    rows: Schema.Array(Schema.Int)
  })
) {
  override get message(): string {
    return printable(`Rows ${listOf(this.rows, "and")} of ${JSON.stringify(this.table)} match, and only one may`)
  }
}

/** Why a table gave no answer. A `SchemaError` is for an input that does not fit the table's Schema. */
export type Undecided = NoMatch | Conflict | Schema.SchemaError

/** Thrown inside the readers of files, whose one border turns it into an `InvalidTable`. */
export class Unreadable extends Error {}
