/** Opens a SQLite file for reading only, also where nothing beside it may be written. */
import * as SqliteClient from "@effect/sql-sqlite-node/SqliteClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { SqlError } from "effect/sql/SqlError"
import { accessSync, constants, existsSync, realpathSync, statSync } from "node:fs"
import { dirname } from "node:path"
import { pathToFileURL } from "node:url"
import { StoreError } from "../errors.ts"
import type { Database } from "./database.ts"
import { noRunsIn, readOnly } from "./readOnly.ts"
import { sqliteDatabase } from "./sqliteDatabase.ts"

// Root has access to every file, so the mode counts too.
const isWritable = (path: string): boolean => {
  try {
    accessSync(path, constants.W_OK)
    return (statSync(path).mode & 0o222) !== 0
  } catch {
    return false
  }
}

// A file that is opened as immutable is read with no lock, so a writer that comes meanwhile could go unnoticed.
const whileUnchanged = (database: Database, path: string, changedAt: number): Database => {
  const message = `Another process has changed ${database.label} while it was being read: try again`
  const check = Effect.suspend(() =>
    statSync(path).mtimeMs === changedAt ? Effect.void : Effect.die(new StoreError({ reason: "Locked", message }))
  )
  return { ...database, read: (statements, bytes) => Effect.tap(database.read(statements, bytes), check) }
}

/** Opens an existing file. */
export const readFile: (
  filename: string,
  label: string
) => Effect.Effect<Database, SqlError | StoreError, Scope.Scope> = Effect.fnUntraced(function* (filename, label) {
  if (!existsSync(filename)) return yield* noRunsIn(label)
  const path = realpathSync(filename)
  // A reader makes the log's two files if no process has the database open. One who may not write could not make them,
  // or would leave them behind with rights that shut the owner out.
  const isImmutable = !existsSync(`${path}-wal`) && !(isWritable(path) && isWritable(dirname(path)))
  const changedAt = statSync(path).mtimeMs
  const name = isImmutable ? `${pathToFileURL(path).href}?immutable=1` : path
  const client = yield* Layer.build(SqliteClient.layer({ filename: name, readonly: true, busyTimeout: 0 }))
  const database = sqliteDatabase(Context.get(client, SqliteClient.SqliteClient), label)
  return yield* readOnly(isImmutable ? whileUnchanged(database, path, changedAt) : database)
})
