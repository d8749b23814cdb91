/**
 * Loads a decision table's rows from a file as analysts save it: CSV, TSV, xlsx, or DMN 1.1 to 1.5.
 *
 * The format is told from the bytes. Every fault in a file is reported together, each with its cell, and what has two
 * readings is refused until an option settles it. The libraries for XML and zip are loaded when a file needs them.
 */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as FileSystem from "effect/FileSystem"
import * as Layer from "effect/Layer"
import * as Stream from "effect/Stream"
import { finiteMillis } from "../base/settings.ts"
import { type UnreadableFile, unreadableFile } from "../records/errors.ts"
import { makeText } from "../records/text.ts"
import type { Contract } from "./contract.ts"
import type { DecisionTable, Rows } from "./DecisionTable.ts"
import type { InvalidTable } from "./errors.ts"
import { readCsv } from "./files/csv.ts"
import { keepLoaded, stampOf } from "./files/reload.ts"
import { inMebibytes, limits } from "./limits.ts"
import type { Draft, Options as LoadOptions } from "./load/draft.ts"
import { checkOptions, columnsFor, invalid, load, orInvalid } from "./load/load.ts"
import { definedIn, type Holder, type Rules, rulesOf } from "./rules.ts"

/** How a file is read. */
export interface Options extends LoadOptions {
  /** Of a workbook. By default the sheet that has the table's name, or else the only one that has its columns. */
  readonly sheet?: string | undefined
  /** Of a DMN model, by name or id. By default the decision that has the table's name, or else the only table. */
  readonly decision?: string | undefined
  /** Of a CSV file: a label that `TextDecoder` knows. By default UTF-8, UTF-16 or Windows-1252, as the bytes show. */
  readonly encoding?: string | undefined
  /** Of a CSV file. By default the comma, semicolon, tab or bar that the header uses. */
  readonly delimiter?: string | undefined
}

const fileOptions = ["sheet", "decision", "encoding", "delimiter"]

const draftIn = (
  contract: Contract,
  bytes: Uint8Array,
  name: string | undefined,
  options: Options
): Effect.Effect<Draft, InvalidTable> => {
  const refuse = (message: string): Effect.Effect<never, InvalidTable> =>
    Effect.fail(invalid(contract, name, [{ message }]))
  if (bytes.length > limits.fileBytes) return refuse(`it is larger than ${inMebibytes(limits.fileBytes)}`)
  const columns = columnsFor(contract, options)
  const signature = String.fromCharCode(...bytes.subarray(0, 4))
  if (signature === "\xd0\xcf\x11\xe0") {
    return refuse("this is an old Excel workbook (.xls), or one with a password; save it as .xlsx, with no password")
  }
  if (signature === "PK\x03\x04") {
    return Effect.flatMap(
      Effect.promise(() => import("./files/xlsx.ts")),
      ({ readXlsx }) => orInvalid(contract, name, () => readXlsx(contract, columns, bytes, name, options.sheet))
    )
  }
  const start = makeText(undefined).decode(bytes.subarray(0, 1024), true)
  if (/^\s*<(?:!doctype html|html|table)/i.test(start))
    return refuse("this is a web page; save the table as .xlsx or .csv")
  if (/^\s*<(?:[?!]|[a-z][\w:]*\s+\w[\w:]*=|[\w:]*definitions)/i.test(start)) {
    return Effect.flatMap(
      Effect.promise(() => import("./files/dmn.ts")),
      ({ readDmn }) => orInvalid(contract, name, () => readDmn(contract, bytes, name, options.decision))
    )
  }
  return readCsv(contract, columns, bytes, name, options)
}

const rulesIn = (
  contract: Contract,
  bytes: Uint8Array,
  name: string | undefined,
  options: Options
): Effect.Effect<Holder["current"], InvalidTable> =>
  Effect.suspend(() => draftIn(contract, bytes, name, options)).pipe(
    Effect.flatMap((draft) => load(contract, draft, options)),
    Effect.map(rulesOf)
  )

// One byte past the limit is enough to refuse a file, and a pipe has no size to ask for.
const rulesAt = (
  contract: Contract,
  path: string,
  options: Options
): Effect.Effect<Holder["current"], InvalidTable | UnreadableFile, FileSystem.FileSystem> =>
  FileSystem.FileSystem.use((fs) => Stream.mkUint8Array(fs.stream(path, { bytesToRead: limits.fileBytes + 1 }))).pipe(
    Effect.mapError((error) => unreadableFile(path, error)),
    Effect.flatMap((bytes) => rulesIn(contract, bytes, path, options))
  )

/** Loads rules from the file at `path`. Throws a RangeError for an option that makes no sense. */
export const read = <Input, Answer>(
  table: DecisionTable<string, Input, unknown, Answer, unknown>,
  path: string,
  options: Options = {}
): Effect.Effect<Rules<Input, Answer>, InvalidTable | UnreadableFile, FileSystem.FileSystem> => {
  const { contract } = definedIn("TableFile.read", table)
  checkOptions("TableFile.read", contract, options, fileOptions)
  return rulesAt(contract, path, options) as never
}

/** Loads rules from the bytes of a file, such as an upload. `name` stands for the file in errors. */
export const fromBytes = <Input, Answer>(
  table: DecisionTable<string, Input, unknown, Answer, unknown>,
  bytes: Uint8Array,
  options: Options & { readonly name?: string | undefined } = {}
): Effect.Effect<Rules<Input, Answer>, InvalidTable> => {
  const { contract } = definedIn("TableFile.fromBytes", table)
  checkOptions("TableFile.fromBytes", contract, options, [...fileOptions, "name"])
  if (!(bytes instanceof Uint8Array)) throw new RangeError("TableFile.fromBytes takes a Uint8Array")
  return rulesIn(contract, bytes, options.name, options) as never
}

/** Provides a table's rows from the file at `path`. The Layer fails if they cannot be loaded at its start. */
export const layer = <Name extends string, Input, Answer>(
  table: DecisionTable<Name, Input, unknown, Answer, unknown>,
  path: string,
  options: Options & {
    /**
     * Takes up a change to the file within two looks at it: `true` looks twice a second, and a duration that often. A
     * change that is invalid keeps the old rows, and logs why.
     */
    readonly reload?: boolean | Duration.Input | undefined
  } = {}
): Layer.Layer<Rows<Name>, InvalidTable | UnreadableFile, FileSystem.FileSystem> => {
  const { contract, key } = definedIn("TableFile.layer", table)
  checkOptions("TableFile.layer", contract, options, [...fileOptions, "reload"])
  const { reload = false } = options
  const millis = reload === false ? undefined : finiteMillis("TableFile.layer: reload", reload === true ? 500 : reload)
  const rules = rulesAt(contract, path, options)
  const make = Effect.gen(function* () {
    const stamp = yield* stampOf(path)
    const holder: Holder = { current: yield* rules, options }
    if (millis !== undefined) yield* Effect.forkScoped(keepLoaded(path, millis, holder, stamp, rules))
    return holder
  })
  return Layer.effect(key, make) as never
}
