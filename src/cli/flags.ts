/** The arguments and flags that several commands take. */
import * as Argument from "effect/cli/Argument"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { checkOptions, type Options } from "../records/options.ts"
import { cannotStart, type Quit } from "./exit.ts"

/** A flag that may be left out. */
export const optional = <A>(flag: Flag.Flag<A>, description: string): Flag.Flag<A | undefined> =>
  flag.pipe(Flag.withDescription(description), Flag.optional, Flag.map(Option.getOrUndefined))

/** A flag whose value is a whole number from 1. */
export const count = (name: string, byDefault: number, description: string): Flag.Flag<number> =>
  Flag.Int(name).pipe(
    Flag.withDescription(`${description} Default ${byDefault}.`),
    Flag.filter(
      (n) => n >= 1,
      () => "a whole number from 1"
    ),
    Flag.withDefault(byDefault)
  )

/** `--json`. */
export const json = (description: string): Flag.Flag<boolean> =>
  Flag.Boolean("json").pipe(Flag.withDescription(description), Flag.withDefault(false))

/** The flags that go with `--db`. */
export const postgres: { readonly [K in "schema" | "sslCa"]: Flag.Flag<string | undefined> } = {
  schema: optional(
    Flag.String("schema"),
    "The PostgreSQL schema of the runs. By default, the first of the search path."
  ),
  sslCa: optional(Flag.String("ssl-ca"), "A PEM file with the private authority of the PostgreSQL server.")
}

/** `--db` and the flags that go with it, for a command that needs a database. */
export const db: typeof postgres & { readonly location: Flag.Flag<string> } = {
  location: Flag.String("db").pipe(Flag.withDescription("A SQLite file or a postgres:// URL.")),
  ...postgres
}

/** `<module>`. */
export const module: Argument.Argument<string> = Argument.String("module").pipe(
  Argument.withDescription("A .ts or .js module whose default export is a workflow or a policy.")
)

/** `--workflow`, for a module that has several. */
export const workflow: Flag.Flag<string | undefined> = optional(
  Flag.String("workflow"),
  "Which of the module's workflows. By default, its default export."
)

/** `<file>`. */
export const file: Argument.Argument<string> = Argument.String("file").pipe(
  Argument.withDescription("A CSV, TSV, JSON or NDJSON file, or - for standard input.")
)

/** A flag for each option of the file reader. */
export const reader: { readonly [K in keyof Options]-?: Flag.Flag<Options[K]> } = {
  format: optional(Flag.Literals("format", ["csv", "tsv", "json", "ndjson"]), "By default, told from the file."),
  encoding: optional(Flag.String("encoding"), "Such as shift_jis. By default UTF-8, UTF-16 or Windows-1252."),
  delimiter: optional(
    Flag.map(Flag.String("delimiter"), (text) => (text === "\\t" ? "\t" : text)),
    "One character, or \\t. By default, the one in the header."
  ),
  decimal: optional(Flag.Literals("decimal", [".", ","]), "The decimal mark, which settles 1,234."),
  dateOrder: optional(Flag.Literals("date-order", ["dmy", "mdy"]), "Day or month first, which settles 03/04/2011."),
  maxRecordSize: optional(Flag.Int("max-record-size"), "The longest record, in characters. Default 1048576."),
  trim: Flag.Boolean("trim").pipe(
    Flag.withDescription("Drop the spaces around text, as by default. --no-trim keeps them."),
    Flag.withDefault(true)
  )
}

/** Refuses reader flags that make no sense, by the names that the user typed. */
export const checkReader = (options: Options): Effect.Effect<void, Quit> =>
  Effect.try({
    try: () => checkOptions(options),
    catch: (error) =>
      cannotStart(
        (error as RangeError).message.replace(
          /^Records: (\w+)/,
          (_, name: string) => `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`
        )
      )
  })
