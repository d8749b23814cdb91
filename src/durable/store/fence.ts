/**
 * What must be true of the database for an owner's write to count.
 *
 * An epoch alone is enough while the database only goes forward. A promoted standby or a restored backup gives out the
 * same numbers again, to other runs and other owners, and can lack rows that the owner has built on.
 */
import * as Effect from "effect/Effect"
import type { Fragment } from "effect/sql/Statement"
import type { Database, Query } from "./database.ts"
import { quoted } from "./postgresDatabase.ts"

/** An event, by its number and the beginning of its text, which holds its time. */
export interface EventMark {
  readonly number: number
  readonly start: string
}

/** A run as its owner knows it. */
export interface Fence {
  readonly run: number
  readonly id: string
  readonly epoch: number
  readonly owner: string
  /** The numbers of its latest entries. A database that has these has all that was committed before them. */
  readonly entries: ReadonlyArray<number>
  /** The last event that the owner has read, unless one of those entries was stored after that. */
  readonly event: EventMark | undefined
}

/** How an entry or an event begins. It ends before the first comma, and is ASCII so that every database counts it alike. */
export const startOf = (text: string): string =>
  // A slice would keep the whole text in memory, and a copy does not.
  Buffer.from(/^[ -+\--~]{0,40}/.exec(text)![0]).toString()

/** The condition that a row of `switchyard_runs` is the fence's run, and still its owner's. */
export const isOwned = ({ sql }: Database, { epoch, id, owner, run }: Fence): Fragment =>
  // `IS TRUE` keeps a planner off the index of owners, which it takes to be nearly empty.
  sql`seq = ${run} AND (id = ${id} AND epoch = ${epoch} AND owner = ${owner}) IS TRUE`

/** `isOwned`, and that the database has all that the owner has built on. */
export const isIntact = (database: Database, fence: Fence): Fragment => {
  const { sql, table } = database
  const { entries, event, run } = fence
  const hasEntry = (n: number): Fragment =>
    sql`EXISTS (SELECT 1 FROM ${table("journal")} WHERE run = ${run} AND n = ${n} AND entry IS NOT NULL)`
  const hasEvent = ({ number, start }: EventMark): Fragment =>
    sql`EXISTS (SELECT 1 FROM ${table("events")}
      WHERE run = ${run} AND number = ${number} AND substr(entry, 1, CAST(${start.length} AS INTEGER)) = ${start})`
  return sql.and([isOwned(database, fence), ...entries.map(hasEntry), ...(event ? [hasEvent(event)] : [])])
}

/**
 * A text that changes whenever the database may have gone back in time. A promoted standby and a restored server began
 * at another time, and a restored dump has other numbers for its files. SQLite counts a restore as a change of schema.
 */
export const identityOf = ({ dialect, read, schema, sql }: Database): Query<string> => {
  type Row = { readonly identity: string }
  const identity =
    dialect === "sqlite"
      ? sql<Row>`SELECT CAST(schema_version AS TEXT) AS identity FROM pragma_schema_version`
      : sql<Row>`SELECT concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()), oid,
          pg_relation_filenode(${`${quoted(schema)}.switchyard_runs`}::text::regclass)) AS identity
        FROM pg_catalog.pg_database WHERE datname = current_database()`
  return Effect.map(read([identity]), ([[row]]) => row!.identity)
}
