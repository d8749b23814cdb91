/** Durable runs in one SQLite file. It needs `@effect/sql-sqlite-node`, and a Node that has `node:sqlite`. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { SqlClient } from "effect/sql/SqlClient"
import * as TestClock from "effect/testing/TestClock"
import { knownOptions } from "../base/settings.ts"
import type { Sender } from "../workflow/front.ts"
import type { DefinitionRefused, StoreError } from "./errors.ts"
import { type AnyRunnable, applicationClient, type Backend, layerOn, migrateOn, type Needs, workOf } from "./layer.ts"
import {
  limitsOf,
  type ReadOnlyOption,
  runnerOptionNames,
  type RunnerOptions,
  sizeOptionNames,
  type SizeOptions
} from "./options.ts"
import type { Schedule } from "./scheduleTypes.ts"
import { alone } from "./runner/membership.ts"
import type { Durable } from "./service.ts"
import { openFile, openShared, type Role } from "./store/openSqlite.ts"
import { readFile } from "./store/readSqliteFile.ts"
import { checkBehavior } from "./effectVersion.ts"

/** The options of `layerClient`. */
export interface ClientOptions extends SizeOptions {
  /** It must be on a local disk. */
  readonly filename: string
}

/** The options of `layer`. */
export interface Options<W, S = Schedule<W>> extends ClientOptions, RunnerOptions<W, S> {}

/** The options of `layerSql`. */
export interface SqlOptions<W, S = Schedule<W>> extends RunnerOptions<W, S> {}

const ownBackend = (what: string, filename: string, role: Role | "readOnly"): Backend => {
  if (typeof filename !== "string" || filename === "") throw new RangeError(`${what} needs a filename`)
  const label = `the SQLite file ${JSON.stringify(filename)}`
  const open = role === "readOnly" ? readFile(filename, label) : openFile(filename, label, role)
  return { label, secrets: [], open: Effect.tap(open, checkBehavior) }
}

const sharedBackend = (what: string, role: Role): Effect.Effect<Backend, StoreError, SqlClient> => {
  const label = "the application's SQLite database"
  return Effect.map(applicationClient(what, "sqlite"), (sql) => ({
    label,
    secrets: [],
    isShared: true,
    open: Effect.tap(openShared(sql, label, role), checkBehavior)
  }))
}

/**
 * Executes runs, and carries on with those that the file holds. One process at a time may do so for a file. It has a
 * connection of its own, so a start or a signal commits by itself, whatever transaction its caller is in.
 */
export const layer = <W extends AnyRunnable = never, S extends Schedule<AnyRunnable> = never>(
  options: Options<W, S>
): Layer.Layer<Durable | Sender, StoreError | DefinitionRefused, Needs<W | S["workflow"]>> => {
  const what = "DurableSqlite.layer"
  knownOptions(what, options, ["filename", ...runnerOptionNames])
  const execution = { ...workOf(what, options), join: () => alone }
  return layerOn(ownBackend(what, options.filename, "runner"), limitsOf(what, options), execution)
}

/**
 * Starts, inspects, signals, cancels and prunes the runs in an existing file, also while another process executes them.
 * It commits by itself, whatever transaction its caller is in.
 */
export const layerClient = (options: ClientOptions & ReadOnlyOption): Layer.Layer<Durable | Sender, StoreError> => {
  const what = "DurableSqlite.layerClient"
  knownOptions(what, options, ["filename", "readOnly", ...sizeOptionNames])
  const role = options.readOnly ? "readOnly" : "reader"
  return layerOn(ownBackend(what, options.filename, role), limitsOf(what, options), undefined) as never
}

/**
 * `layer` on the application's own `SqlClient`. A start, a signal or a cancel joins its caller's transaction, and a
 * step with `transaction: true` commits together with its row in the journal.
 */
export const layerSql = <W extends AnyRunnable = never, S extends Schedule<AnyRunnable> = never>(
  options: SqlOptions<W, S>
): Layer.Layer<Durable | Sender, StoreError | DefinitionRefused, SqlClient | Needs<W | S["workflow"]>> => {
  const what = "DurableSqlite.layerSql"
  knownOptions(what, options, runnerOptionNames)
  const execution = { ...workOf(what, options), join: () => alone }
  const limits = limitsOf(what, options)
  return Layer.unwrap(Effect.map(sharedBackend(what, "runner"), (backend) => layerOn(backend, limits, execution)))
}

/** `layerClient` on the application's own `SqlClient`. A start, a signal or a cancel joins its caller's transaction. */
export const layerClientSql = (
  options: Omit<ClientOptions, "filename"> = {}
): Layer.Layer<Durable | Sender, StoreError, SqlClient> => {
  const what = "DurableSqlite.layerClientSql"
  knownOptions(what, options, sizeOptionNames)
  const limits = limitsOf(what, options)
  return Layer.unwrap(
    Effect.map(sharedBackend(what, "client"), (backend) => layerOn(backend, limits, undefined))
  ) as never
}

/** Makes or upgrades the tables, and the file if need be. It is safe to repeat. */
export const migrate = (options: Pick<ClientOptions, "filename">): Effect.Effect<void, StoreError> => {
  const what = "DurableSqlite.migrate"
  knownOptions(what, options, ["filename"])
  return migrateOn(ownBackend(what, options.filename, "client"))
}

/**
 * For tests: runs in memory that follow the `TestClock`. Inside this Layer, `TestClock.adjust` stops at every sleep,
 * deadline and tick on its way, until the runs have done what is due there. If a workflow has a transaction step, the
 * runs are kept in the `SqlClient` that it needs, which must be one for SQLite.
 */
export const layerTest = <W extends AnyRunnable = never, S extends Schedule<AnyRunnable> = never>(
  options: RunnerOptions<W, S>
): Layer.Layer<Durable | Sender, StoreError | DefinitionRefused, Needs<W | S["workflow"]>> => {
  const what = "DurableSqlite.layerTest"
  knownOptions(what, options, runnerOptionNames)
  const work = workOf(what, options)
  const limits = limitsOf(what, options)
  const theTestClock = Clock.clockWith((clock) =>
    "stateUnsafe" in clock ? Effect.succeed(clock as TestClock.TestClock) : TestClock.make()
  )
  const needsClient = work.definitions.some(({ transaction }) => transaction !== undefined)
  const backend = needsClient ? sharedBackend(what, "runner") : Effect.succeed(ownBackend(what, ":memory:", "runner"))
  const layer = Effect.zipWith(backend, theTestClock, (backend, testClock) =>
    layerOn(backend, limits, { ...work, testClock, join: () => alone })
  )
  // `Needs` has the SqlClient if a transaction step does.
  return Layer.unwrap(layer) as never
}
