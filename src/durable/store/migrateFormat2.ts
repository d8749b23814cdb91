/** From format 2 to format 3, inside the caller's transaction. It reads and writes no run. */
import * as Effect from "effect/Effect"
import type { Database, Query } from "./database.ts"

type Rename = readonly [table: string, from: string, to: string]

/**
 * These new names keep out a process of format 2, which looks at the format only when it starts. Its starts, limits and
 * prunes name the first, all that it does with a journal the second, and its signals, cancels and repairs the third.
 */
const runRenames: ReadonlyArray<Rename> = [
  ["runs", "limit_key", "concurrency_key"],
  ["journal", "began", "began_at"],
  ["events", "n", "number"]
]

/** With these, a runner of format 2 can neither join the others nor have a shard. */
const leaseRenames: ReadonlyArray<Rename> = [
  ["runners", "last_heartbeat", "renewed_at"],
  ["locks", "acquired_at", "renewed_at"]
]

/** The columns that format 2 called otherwise. */
export const renames = (dialect: Database["dialect"]): ReadonlyArray<Rename> =>
  dialect === "postgres" ? [...runRenames, ...leaseRenames] : runRenames

/** Gives a database in format 2 the tables that `createTables` makes. */
export const migrateFormat2: (database: Database) => Query<void> = Effect.fnUntraced(function* (database) {
  const { dialect, sql, table } = database
  const hasLeases = dialect === "postgres"
  // Each waits for the calls of old clients that are under way.
  for (const [name, from, to] of renames(dialect)) {
    yield* sql`ALTER TABLE ${table(name)} RENAME COLUMN ${sql.literal(from)} TO ${sql.literal(to)}`.unprepared
  }
  for (const [name] of hasLeases ? leaseRenames : []) yield* sql`DELETE FROM ${table(name)}`.unprepared
})
