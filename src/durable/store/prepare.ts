/** Brings a database to the current format. One that has it already, with every addition, is only read. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Statement } from "effect/sql/Statement"
import { StoreError } from "../errors.ts"
import { additions } from "./additions/all.ts"
import type { Database, Query } from "./database.ts"
import { isConflict } from "./failures.ts"
import { extendGrants, readGrants } from "./grants.ts"
import { createLeaseTables } from "./leases.ts"
import { deriveColumns, migrateFormat1 } from "./migrateFormat1.ts"
import { migrateFormat2 } from "./migrateFormat2.ts"
import { quoted } from "./postgresDatabase.ts"
import { createTables, format } from "./schema.ts"

/** Runs a migration, unless a runner of the earlier format is alive on the database. */
export type WithoutOldRunners = (migration: Effect.Effect<void, SqlError>) => Effect.Effect<void, SqlError | StoreError>

/** What `switchyard_format` says. */
export interface Layout {
  readonly format: number
  /** The names of the additions that the database has, with any that only a later release knows. */
  readonly additions: ReadonlyArray<string>
}

/** An upgrade locks the tables one by one, and so can lose a deadlock to a client. It is tried this many times more. */
const mostRetries = 5

/** The layout of a database, or `undefined` if it has no tables of ours. */
export const storedLayout: (database: Database) => Query<Layout | undefined> = Effect.fnUntraced(function* (database) {
  const { dialect, read, schema, sql, table } = database
  // Not through the whole search path, where another application's tables may be.
  const [found] = yield* read([
    dialect === "sqlite"
      ? sql`SELECT 1 FROM sqlite_master WHERE name = 'switchyard_format'`
      : sql`SELECT 1 FROM pg_catalog.pg_tables WHERE schemaname = ${schema} AND tablename = 'switchyard_format'`
  ])
  if (found.length === 0) return undefined
  const [[row]] = yield* read([
    sql<{ readonly version: number; readonly additions?: string }>`SELECT * FROM ${table("format")}`
  ])
  return row && { format: row.version, additions: row.additions?.split(" ").filter(Boolean) ?? [] }
})

/** The format of a database, or `undefined` if it has no tables of ours. */
export const storedFormat = (database: Database): Query<number | undefined> =>
  Effect.map(storedLayout(database), (layout) => layout?.format)

/** Whether this release must write to a database before it can use it. */
export const needsUpgrade = (layout: Layout | undefined): boolean => {
  if (layout === undefined || layout.format < format) return true
  return layout.format === format && additions.some(({ name }) => !layout.additions.includes(name))
}

/** The search path on which format 1 found the engine's tables, which need not be in the schema of its own. */
export const formerSearchPath = ({ schema, sql }: Database): Statement<unknown> =>
  sql`SELECT set_config('search_path',
    ${quoted(schema)} || ',' || coalesce(nullif(current_setting('search_path'), '') || ',', '') || 'public', true)`

// `CREATE SCHEMA IF NOT EXISTS` would need the right to create one even where it exists.
const createSchema = Effect.fnUntraced(function* ({ schema, sql }: Database) {
  const found = yield* sql`SELECT 1 FROM pg_catalog.pg_namespace WHERE nspname = ${schema}`.unprepared
  if (found.length === 0) yield* sql`CREATE SCHEMA ${sql.literal(quoted(schema))}`.unprepared
})

// The tables of the format, without its additions.
const layOut = Effect.fnUntraced(function* (database: Database, stored: number | undefined) {
  const { dialect, sql, table } = database
  if (dialect === "postgres" && stored !== 2) {
    yield* createSchema(database)
    yield* formerSearchPath(database).unprepared
    yield* createLeaseTables(database)
  }
  if (stored === undefined) yield* createTables(database)
  else yield* stored === 1 ? migrateFormat1(database) : migrateFormat2(database)
  yield* sql`ALTER TABLE ${table("format")} ADD COLUMN additions TEXT`.unprepared
  if (dialect === "sqlite") return
  // Under a publication, PostgreSQL refuses to update a table that has no key.
  yield* sql`ALTER TABLE ${table("format")} ADD PRIMARY KEY (version)`.unprepared
  // The cluster of format 1 made this table, and format 2 left it behind.
  yield* sql`DROP TABLE IF EXISTS ${table("runner_migrations")}`.unprepared
})

// Whatever the statistics say, an addition that reads a few runs must not scan the rest, or their journals.
const byIndexesOnly = ({ sql }: Database): Query<unknown> =>
  sql`SELECT set_config(name, 'off', true)
    FROM unnest(ARRAY['enable_seqscan', 'enable_hashjoin', 'enable_mergejoin', 'jit']) AS name`.unprepared

const upgrade = Effect.fnUntraced(function* (database: Database) {
  const { dialect, sql, table } = database
  // Processes that start together take turns, those of earlier formats too. SQLite has one writer anyway.
  if (dialect === "postgres") yield* sql`SELECT 1 FROM pg_advisory_xact_lock(8320815093463148921)`.unprepared
  const stored = yield* storedLayout(database)
  if (!needsUpgrade(stored)) return
  const grants = dialect === "postgres" && stored !== undefined ? yield* readGrants(database) : undefined

  if (stored?.format !== format) yield* layOut(database, stored?.format)
  const had = stored?.additions ?? []
  const missing = additions.filter(({ name }) => !had.includes(name))
  if (dialect === "postgres") yield* byIndexesOnly(database)
  for (const { apply } of missing) yield* apply(database)
  if (stored?.format === 1) yield* deriveColumns(database)
  if (grants !== undefined) yield* extendGrants(database, grants)

  const names = [...had, ...missing.map(({ name }) => name)].join(" ")
  yield* sql`UPDATE ${table("format")} SET version = ${format}, additions = ${names}`.unprepared
})

/** The error for a database in a later format. */
export const newerFormat = ({ label }: Database, stored: number | undefined): StoreError => {
  const message =
    `${label} holds runs in format ${stored}, and this release reads only those in format ${format} ` +
    `or earlier: upgrade effect-switchyard`
  return new StoreError({ reason: "NewerFormat", message })
}

/** Makes or upgrades the tables, in one transaction, and refuses those of a later format. */
export const prepare: (
  database: Database,
  withoutOldRunners: WithoutOldRunners
) => Effect.Effect<void, SqlError | StoreError> = Effect.fnUntraced(function* (database, withoutOldRunners) {
  let stored = yield* storedLayout(database)
  if (needsUpgrade(stored)) {
    const once = database.transaction(upgrade(database), { long: true })
    const migration = Effect.retry(once, { while: isConflict, times: mostRetries })
    yield* stored === undefined || stored.format === format ? migration : withoutOldRunners(migration)
    stored = yield* storedLayout(database)
  }
  if (stored?.format !== format) return yield* newerFormat(database, stored?.format)
})
