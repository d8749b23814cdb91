/** The two sides of `switchyard compare`: a module, and a proposed table or a second module. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as FileSystem from "effect/FileSystem"
import * as Result from "effect/Result"
import type * as Scope from "effect/Scope"
import { basename } from "node:path"
import type { UnreadableFile } from "../../records/errors.ts"
import { fold } from "../../records/shape.ts"
import type { InvalidTable } from "../../tables/errors.ts"
import type { Defined, Holder } from "../../tables/rules.ts"
import * as TableFile from "../../tables/TableFile.ts"
import { listOf } from "../../tables/words.ts"
import { planOf } from "../../workflow/front.ts"
import { cannotStart, type Quit } from "../exit.ts"
import { type AnyWorkflow, importModule, layerOf, servicesOf, versionOf } from "../module.ts"
import { definitionsOf, holderOf, tablesIn } from "../tables.ts"

/** A table with its rows. */
export interface Held {
  readonly table: Defined
  readonly holder: Holder
}

/** One side. */
export interface Side {
  readonly path: string
  /** Its workflows and policies, the highest version first. */
  readonly definitions: ReadonlyArray<AnyWorkflow>
  readonly tables: ReadonlyArray<Held>
  readonly services: Context.Context<never>
}

/** Whether a path is that of a module, and not of a table's file. */
export const isModule = (path: string): boolean => /\.[cm]?[jt]sx?$/i.test(path)

/** Imports a module, and builds its Layer. */
export const moduleSide: (path: string, workflow: string | undefined) => Effect.Effect<Side, Quit, Scope.Scope> =
  Effect.fnUntraced(function* (path, workflow) {
    const exported = yield* importModule(path)
    const definitions = yield* definitionsOf(path, exported, workflow)
    const services = yield* servicesOf({ path, layer: yield* layerOf(path, exported) })
    const tables = yield* Effect.forEach(
      tablesIn(
        definitions.map((it) => planOf(it)!),
        exported
      ),
      (table) => Effect.map(holderOf(path, services, table), (holder) => ({ table, holder }))
    )
    return { path, definitions: definitions.toSorted((a, b) => versionOf(b) - versionOf(a)), tables, services }
  })

const namesOf = (tables: ReadonlyArray<Held>): string =>
  listOf(
    tables.map(({ table }) => JSON.stringify(table.name)),
    "or"
  )

/** The table that `--table` names. */
export const tableNamed = ({ path, tables }: Side, name: string): Effect.Effect<Held, Quit> => {
  const found =
    tables.find(({ table }) => table.name === name) ?? tables.find(({ table }) => fold(table.name) === fold(name))
  if (found !== undefined) return Effect.succeed(found)
  return cannotStart(tables.length === 0 ? `${path} has no decision table` : `--table must be ${namesOf(tables)}`)
}

/** How far a file's headings are from a table's. A slip in one counts for little, and a fault of the whole for much. */
const distanceOf = (read: Result.Result<unknown, InvalidTable | UnreadableFile>): number => {
  if (Result.isSuccess(read) || read.failure._tag !== "InvalidTable") return 0
  const ofHeadings = read.failure.faults.filter(({ row }) => row === undefined)
  return ofHeadings.reduce((sum, { cell }) => sum + (cell === undefined ? 10 : 1), 0)
}

/** The module with one table's rows read from another file, in the way that its Layer reads its own. */
export const proposedSide: (
  before: Side,
  path: string,
  flags: {
    readonly table: string | undefined
    readonly sheet: string | undefined
    readonly decision: string | undefined
  }
) => Effect.Effect<{ readonly side: Side; readonly table: string }, Quit, FileSystem.FileSystem> = Effect.fnUntraced(
  function* (before, path, flags) {
    if (before.tables.length === 0)
      return yield* cannotStart(`${before.path} has no decision table for ${path} to replace`)
    const candidates = flags.table === undefined ? before.tables : [yield* tableNamed(before, flags.table)]
    const tried = yield* Effect.forEach(candidates, (held) => {
      const { reload: _, ...own } = (held.holder.options ?? {}) as TableFile.Options & { readonly reload?: unknown }
      const options = { ...own, sheet: flags.sheet ?? own.sheet, decision: flags.decision ?? own.decision }
      return Effect.map(Effect.result(TableFile.read(held.table.self as never, path, options)), (read) => ({
        ...held,
        read
      }))
    })
    const inName = tried.filter(({ table }) => fold(basename(path)).includes(fold(table.name)))
    const fitting = tried.filter(({ read }) => Result.isSuccess(read))
    const least = Math.min(...tried.map(({ read }) => distanceOf(read)))
    const closest = tried.filter(({ read }) => distanceOf(read) === least)
    const chosen = [tried, inName, fitting, closest].find((some) => some.length === 1)?.[0]
    if (chosen === undefined) {
      const errors = new Set(tried.flatMap(({ read }) => (Result.isFailure(read) ? [read.failure.message] : [])))
      if (fitting.length === 0 && errors.size === 1) return yield* cannotStart([...errors][0]!)
      return yield* cannotStart(`Say which table ${path} is for, with --table ${namesOf(before.tables)}`)
    }
    if (Result.isFailure(chosen.read)) return yield* cannotStart(chosen.read.failure.message)
    const { table } = chosen
    const holder: Holder = { current: chosen.read.success }
    const tables = before.tables.map((held) => (held.table === table ? { table, holder } : held))
    return {
      side: { ...before, path, tables, services: Context.add(before.services, table.key, holder) },
      table: table.name
    }
  }
)
