/** Opens a SQLite database: keeps it to one runner, and sees to its settings and its tables. */
import * as SqliteClient from "@effect/sql-sqlite-node/SqliteClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import { existsSync } from "node:fs"
import { StoreError } from "../errors.ts"
import type { Database } from "./database.ts"
import { prepare, storedFormat } from "./prepare.ts"
import { noRunsIn } from "./readOnly.ts"
import { sharedSqliteDatabase, sqliteDatabase } from "./sqliteDatabase.ts"

/** What a process is to a file. A `reader` is a client that expects the tables to be there. */
export type Role = "runner" | "client" | "reader"

type Opened = Effect.Effect<Database, SqlError | StoreError, Scope.Scope>

const connect = (config: SqliteClient.SqliteClientConfig) =>
  Effect.map(Layer.build(SqliteClient.layer(config)), Context.get(SqliteClient.SqliteClient))

// This path has its links resolved. It is empty for a database in memory.
const pathOf = ({ sql }: Database): Effect.Effect<string, SqlError> =>
  Effect.map(sql<{ readonly file: string }>`PRAGMA database_list`, ([main]) => main!.file)

// The operating system holds SQLite's lock on a second file, and frees it however the process ends.
const lockForWork = Effect.fnUntraced(function* (database: Database, advice: string) {
  const path = yield* pathOf(database)
  if (path === "") return
  const lock = yield* connect({ filename: `${path}-lock`, disableWAL: true, busyTimeout: 250 })
  const message = `Another process is running work on ${database.label}: ${advice}`
  yield* Effect.mapError(Effect.andThen(lock`PRAGMA journal_mode = OFF`, lock`BEGIN EXCLUSIVE`), (error) =>
    error.reason._tag === "LockTimeoutError" ? new StoreError({ reason: "Locked", message }) : error
  )
})

const prepareAs = (database: Database, role: Role): Effect.Effect<void, SqlError | StoreError, Scope.Scope> => {
  if (role === "runner") {
    const locked = lockForWork(database, "stop it first, or use PostgreSQL for several runners")
    return Effect.andThen(
      locked,
      prepare(database, (migration) => migration)
    )
  }
  const locked = lockForWork(database, "it is of an earlier release, so stop it before this one upgrades the file")
  return prepare(database, (migration) => Effect.scoped(Effect.andThen(locked, migration)))
}

const ownSettings = [
  "busy_timeout = 0",
  // A commit writes every page that it changes whole, and most change a few bytes of each. A file that exists keeps its size.
  "page_size = 2048",
  "journal_mode = WAL",
  // Every commit reaches the disk itself before it counts.
  "synchronous = FULL",
  "fullfsync = ON",
  // Ids and keys fall all over their indexes. A longer log copies such a page to the file once for several changes.
  "wal_autocheckpoint = 4000",
  "cache_size = -16000"
]

/** Opens a file on a connection of our own. */
export const openFile: (filename: string, label: string, role: Role) => Opened = Effect.fnUntraced(
  function* (filename, label, role) {
    const missing = noRunsIn(label)
    if (role === "reader" && !existsSync(filename)) return yield* missing
    const sql = yield* connect({ filename, disableWAL: true })
    const database = sqliteDatabase(sql, label)
    yield* database.read(ownSettings.map((setting) => sql.unsafe(`PRAGMA ${setting}`)))
    if (role === "reader" && (yield* storedFormat(database)) === undefined) return yield* missing
    yield* prepareAs(database, role)
    return database
  }
)

/** The value of `synchronous` that is called FULL. */
const full = 2

// None of these can be changed for one transaction, and the application's connection is not ours to change for good.
const unsafeSetting = Effect.fnUntraced(function* (database: Database, role: Role) {
  const { read, sql } = database
  const [[settings]] = yield* read([
    sql<{ readonly synchronous: number; readonly journal_mode: string; readonly query_only: number }>`
      SELECT * FROM pragma_synchronous, pragma_journal_mode, pragma_query_only`
  ])
  const { journal_mode, query_only, synchronous } = settings!
  const isFile = (yield* pathOf(database)) !== ""
  if (role === "runner" && query_only === 1) return "its query_only is on: turn it off"
  if (journal_mode === "off" || (isFile && journal_mode === "memory")) {
    return `its journal_mode is ${journal_mode}, under which a crash can ruin it: set PRAGMA journal_mode = WAL`
  }
  if (isFile && synchronous < full) {
    return "its synchronous is below FULL, so a power cut could make finished steps run again: set PRAGMA synchronous = FULL"
  }
  return undefined
})

/** Opens the database behind the application's client. */
export const openShared: (sql: SqlClient, label: string, role: Role) => Opened = Effect.fnUntraced(
  function* (sql, label, role) {
    const database = sharedSqliteDatabase(sql, label)
    const problem = yield* unsafeSetting(database, role)
    if (problem !== undefined) {
      return yield* new StoreError({ reason: "Unavailable", message: `Cannot keep runs in ${label}, as ${problem}` })
    }
    yield* prepareAs(database, role)
    return database
  }
)
