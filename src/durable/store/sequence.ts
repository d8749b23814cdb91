/** Mends the sequence that numbers the runs on PostgreSQL. Logical replication copies the rows, and leaves it behind. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import { StoreError } from "../errors.ts"
import type { Database } from "./database.ts"
import { quoted } from "./postgresDatabase.ts"

const tableName = ({ schema }: Database): string => `${quoted(schema)}.switchyard_runs`

/** Moves the sequence past every stored run, if it is behind and the role may. */
export const catchUpSequence: (database: Database) => Effect.Effect<void, SqlError> = Effect.fnUntraced(
  function* (database) {
    const { commit, read, sql, table } = database
    const sequence = sql`pg_get_serial_sequence(${tableName(database)}, 'seq')`
    const newest = sql`(SELECT max(seq) FROM ${table("runs")})`
    const isBehind = sql`${newest} > coalesce(pg_sequence_last_value(${sequence}::regclass), 0)`
    const [[found]] = yield* read([
      sql<{ readonly is_behind: boolean | null }>`
        SELECT CASE WHEN may THEN ${isBehind} END AS is_behind FROM (
          SELECT has_sequence_privilege(${sequence}, 'UPDATE') AND has_sequence_privilege(${sequence}, 'SELECT, USAGE') AS may
        ) AS rights`
    ])
    if (found!.is_behind) yield* commit([sql`SELECT setval(${sequence}, ${newest}) WHERE ${isBehind}`])
  }
)

/** The error of a start that finds its number taken, under a role that may not move the sequence. */
export const sequenceBehind = (database: Database): StoreError => {
  const name = tableName(database)
  const message =
    `The sequence that numbers the runs of ${database.label} is behind them, as after a move by logical replication. ` +
    `Run "switchyard migrate" as the owner of the tables, or: ` +
    `SELECT setval(pg_get_serial_sequence('${name.replaceAll("'", "''")}', 'seq'), max(seq)) FROM ${name}`
  return new StoreError({ reason: "Unavailable", message })
}
