/** Opens a PostgreSQL database: finds its schema, refuses settings that we cannot pin, and sees to its tables. */
import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import { isSqlError, type SqlError } from "effect/sql/SqlError"
import { StoreError } from "../errors.ts"
import type { Database } from "./database.ts"
import { hasOldRunner } from "./oldRunners.ts"
import { postgresDatabase } from "./postgresDatabase.ts"
import { needsUpgrade, prepare, storedLayout } from "./prepare.ts"
import { readOnly } from "./readOnly.ts"
import { format } from "./schema.ts"
import { catchUpSequence } from "./sequence.ts"

/** How to open a database. */
export interface Opening {
  /** The database as a message names it. */
  readonly label: string
  /** By default, the first of the search path. */
  readonly schema: string | undefined
  /** In milliseconds, for each call. */
  readonly deadline: number
  /** A runner must be able to write. A client that cannot may still read. `readOnly` writes nothing at all. */
  readonly role: "runner" | "client" | "readOnly"
}

interface Settings {
  readonly schema: string | null
  readonly version: number
  readonly encoding: string
  readonly is_standby: boolean
  readonly is_read_only: boolean
}

const refuse = (message: string): StoreError => new StoreError({ reason: "Unavailable", message })

const readSettings = (sql: SqlClient, { deadline, label }: Opening): Effect.Effect<Settings, SqlError> => {
  const { read } = postgresDatabase(sql, { label, schema: "", version: 0, needsPrimary: false }, deadline)
  const settings = sql<Settings>`SELECT current_schema()::text AS schema,
    current_setting('server_version_num')::int AS version, current_setting('server_encoding') AS encoding,
    pg_is_in_recovery() AS is_standby, current_setting('transaction_read_only') = 'on' AS is_read_only`
  return Effect.map(read([settings]), ([[row]]) => row!)
}

const whyReadOnly = ({ is_read_only, is_standby }: Settings): string | undefined => {
  if (is_standby) return "it is a standby: connect to the primary"
  return is_read_only ? "default_transaction_read_only is on: turn it off for this role" : undefined
}

// Text is stored as it is given, so a narrower encoding would fail a run for the characters that it happens to hold.
const checkEncoding = (
  { label }: Database,
  { encoding }: Settings,
  isNew: boolean
): Effect.Effect<void, StoreError> => {
  if (encoding === "UTF8" || encoding === "SQL_ASCII") return Effect.void
  const message = `The server_encoding of ${label} is ${encoding}, which cannot hold every text: use a UTF8 database`
  return isNew ? Effect.fail(refuse(message)) : Effect.logWarning(message)
}

const checkPrivileges = Effect.fnUntraced(function* ({ label, read, schema, sql }: Database) {
  const [[missing]] = yield* read([
    sql<{ readonly name: string; readonly privilege: string }>`SELECT relname::text AS name, privilege
      FROM pg_catalog.pg_class AS c JOIN pg_catalog.pg_namespace AS n ON n.oid = relnamespace,
        unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS privilege
      WHERE nspname = ${schema} AND relname ~ '^switchyard_(runs|journal|events|tags|schedules|runners|locks)$'
        AND NOT has_table_privilege(c.oid, privilege) LIMIT 1`
  ])
  if (missing === undefined) return
  return yield* refuse(
    `A runner cannot use ${label}, as its role lacks ${missing.privilege} on ${missing.name}: ` +
      `grant it SELECT, INSERT, UPDATE and DELETE on every switchyard_ table`
  )
})

const migrate = (database: Database, settings: Settings): Effect.Effect<void, SqlError | StoreError> => {
  const { label, schema } = database
  const cannot = (why: string): StoreError =>
    refuse(
      `The tables in the schema ${JSON.stringify(schema)} of ${label} must be made or upgraded (${why}). ` +
        `Run "switchyard migrate" or DurablePostgres.migrate as a role that may create and own them`
    )
  const why = whyReadOnly(settings)
  if (why !== undefined) return Effect.fail(cannot(why))

  const message = `A runner of an earlier release is alive on ${label}, which this release must upgrade: stop every such runner first`
  const refusal = Effect.flatMap(hasOldRunner(database), (isAlive) =>
    isAlive ? new StoreError({ reason: "Locked", message }) : Effect.void
  )
  return Effect.mapError(
    prepare(database, (migration) => Effect.andThen(refusal, migration)),
    (error) =>
      isSqlError(error) && error.reason._tag === "AuthorizationError"
        ? cannot((error.reason.cause as Error).message)
        : error
  )
}

/** The database behind a client, with its tables in the current format. One that has them already is only read. */
export const openPostgres: (sql: SqlClient, opening: Opening) => Effect.Effect<Database, SqlError | StoreError> =
  Effect.fnUntraced(function* (sql, opening) {
    const { deadline, role } = opening
    const settings = yield* readSettings(sql, opening)
    const schema = opening.schema ?? settings.schema
    if (schema === null || schema.startsWith("pg_")) {
      return yield* refuse(
        `The search_path of ${opening.label} does not begin with a schema that can hold tables: give the schema option`
      )
    }
    const { label } = opening
    const database = postgresDatabase(
      sql,
      { label, schema, version: settings.version, needsPrimary: role === "runner" },
      deadline
    )
    if (role === "readOnly") return yield* readOnly(database)
    const why = role === "runner" ? whyReadOnly(settings) : undefined
    if (why !== undefined) return yield* refuse(`A runner cannot write to ${label}, as ${why}`)

    const stored = yield* storedLayout(database)
    yield* checkEncoding(database, settings, stored === undefined)
    if (needsUpgrade(stored)) yield* migrate(database, settings)
    else if (stored!.format > format) yield* prepare(database, (migration) => migration)
    if (role === "runner") yield* checkPrivileges(database)
    if (whyReadOnly(settings) === undefined) yield* catchUpSequence(database)
    return database
  })
