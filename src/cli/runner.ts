/**
 * Builds a module's services, and a runner that has them.
 *
 * A transaction step commits with the journal, so the two need one `SqlClient`. The command then connects to `--db`
 * first, and builds the module's Layer on that client. A Layer may also bring its own, to the same database.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { SqlClient } from "effect/sql/SqlClient"
import { randomInt } from "node:crypto"
import type { Durable } from "../durable/Durable.ts"
import type { RunnerOptions } from "../durable/options.ts"
import { definitionsFor } from "../durable/registry.ts"
import { defaultTakeover } from "../durable/runner/address.ts"
import { explainer } from "../durable/store/failures.ts"
import { postgresUrl } from "../durable/url.ts"
import { type Database, openDatabase } from "./database.ts"
import { cannotStart, type Quit } from "./exit.ts"
import { encryptionOf } from "./keys.ts"
import { type AnyWorkflow, type Loaded, servicesOf } from "./module.ts"

type Work = RunnerOptions<AnyWorkflow>

/** A module's services, and the runner's. */
type Opened = Effect.Effect<Context.Context<Durable>, Quit, Scope.Scope>

const hasTransactionStep = ({ schedules = [], workflows }: Work): boolean =>
  definitionsFor("The module", [...workflows, ...schedules.map(({ workflow }) => workflow)], []).some(
    ({ transaction }) => transaction !== undefined
  )

const orQuit = <A, R>(work: Effect.Effect<A, unknown, R>, label: string, secrets: ReadonlyArray<string> = []) =>
  Effect.mapError(Effect.catchDefect(work, Effect.fail), (error) =>
    cannotStart(explainer(label, secrets)(error).message)
  )

const connect: (database: Database) => Effect.Effect<SqlClient, Quit, Scope.Scope> = Effect.fnUntraced(
  function* (database) {
    if ("filename" in database) {
      const SqliteClient = yield* Effect.promise(() => import("@effect/sql-sqlite-node/SqliteClient"))
      const built = Layer.build(SqliteClient.layer(database))
      return Context.get(yield* orQuit(built, `the SQLite file ${JSON.stringify(database.filename)}`), SqlClient)
    }
    const { describeUrl, openPool } = yield* Effect.promise(() => import("../durable/pool.ts"))
    const text = database.url as string
    const url = postgresUrl(text)!
    const { label, secrets } = describeUrl(url)
    return yield* orQuit(
      openPool(text, url, { ...database, maxConnections: 10, deadline: defaultTakeover }),
      label,
      secrets
    )
  }
)

const fileOf = (sql: SqlClient) =>
  Effect.map(sql<{ readonly file: string }>`PRAGMA database_list`, ([main]) => main!.file)

// Two URLs can name one database, but an advisory lock is seen only in the database where it was taken.
const seesLockOf = (ours: SqlClient, theirs: SqlClient) => {
  const key = randomInt(2 ** 47)
  const tried = theirs<{ readonly got: boolean }>`SELECT pg_try_advisory_xact_lock(${key}::bigint) AS got`
  const whileLocked = Effect.andThen(ours`SELECT 1 FROM pg_advisory_xact_lock(${key}::bigint)`, tried)
  return Effect.map(ours.withTransaction(whileLocked), ([row]) => !row!.got)
}

const isSameDatabase = (database: Database, ours: SqlClient, theirs: SqlClient): Effect.Effect<boolean, unknown> =>
  theirs.onDialectOrElse({
    sqlite: () =>
      "filename" in database ? Effect.zipWith(fileOf(ours), fileOf(theirs), (a, b) => a === b) : Effect.succeed(false),
    pg: () => ("url" in database ? seesLockOf(ours, theirs) : Effect.succeed(false)),
    orElse: () => Effect.succeed(false)
  })

const layerSqlFor = async (database: Database, work: Work) =>
  "url" in database
    ? (await import("../durable/DurablePostgres.ts")).layerSql({ ...work, schema: database.schema })
    : (await import("../durable/DurableSqlite.ts")).layerSql(work)

const onOneClient = Effect.fnUntraced(function* (
  loaded: Pick<Loaded, "path" | "layer">,
  database: Database,
  work: Work
) {
  const encryption = yield* encryptionOf(true)
  const ours = yield* connect(database)
  const own = yield* Effect.provideService(servicesOf(loaded), SqlClient, ours)
  const sql = Option.getOrElse(Context.getOption(own, SqlClient), () => ours)
  if (sql !== ours && !(yield* orQuit(isSameDatabase(database, ours, sql), `the SqlClient of ${loaded.path}`))) {
    return yield* cannotStart(
      `${loaded.path} has a transaction step, which commits with its run, and its layer has a SqlClient for another ` +
        `database than --db. Name that database, or leave the client out, and the command provides one`
    )
  }
  const services = Context.add(own, SqlClient, sql)
  const built = Layer.build(yield* Effect.promise(() => layerSqlFor(database, { ...work, encryption })))
  const runner = yield* Effect.mapError(Effect.provideContext(built, services), ({ message }) => cannotStart(message))
  return Context.merge(services, runner)
})

/** A module's services as a runner would build them, for a command that executes nothing. */
export const servicesOn = (
  loaded: Pick<Loaded, "path" | "layer">,
  database: Database,
  work: Work
): Effect.Effect<Context.Context<never>, Quit, Scope.Scope> =>
  hasTransactionStep(work)
    ? Effect.flatMap(connect(database), (sql) => Effect.provideService(servicesOf(loaded), SqlClient, sql))
    : servicesOf(loaded)

/** Opens the database to execute `work`, with the services of a module, for as long as the scope lasts. */
export const openRunner = (loaded: Pick<Loaded, "path" | "layer">, database: Database, work: Work): Opened => {
  if (hasTransactionStep(work)) return onOneClient(loaded, database, work)
  return Effect.flatMap(servicesOf(loaded), (services) =>
    Effect.map(Effect.provideContext(openDatabase(database, work), services), (runner) =>
      Context.merge(services, runner)
    )
  )
}
