/**
 * From format 1 to format 3, inside the caller's transaction.
 *
 * Format 1 kept a run's journal and events as messages and replies of Effect's workflow engine. Their texts are those
 * of format 3 already, so they only move. This is the one place that reads the engine's tables.
 */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Fragment } from "effect/sql/Statement"
import type { Wait } from "../journal/wait.ts"
import type { Outcome } from "../replay/outcomes.ts"
import { summarize, undoFailedIn } from "../replay/summary.ts"
import type { Database } from "./database.ts"
import { journalQueries } from "./journalQueries.ts"
import { outcomeRow, requestRow, shardCount } from "./rows.ts"
import { createRunTables } from "./schema.ts"

type Migration = Effect.Effect<void, SqlError>

/** The id of an engine's message holds its time: milliseconds since this moment, above 22 other bits. */
const engineEpoch = Date.UTC(2025, 0, 1)

/** Format 1 listed no more waits than this, so a longer list may lack the one that ends first. */
const listedWaits = 100

const page = 500

const heldForDefinition = JSON.stringify({ message: "it was on hold when its database was upgraded" })

const copyRuns = ({ dialect, sql, table }: Database): Migration => {
  const [old, runs] = [table("runs_1"), table("runs")]
  const size = sql.literal(dialect === "sqlite" ? "length(input)" : "octet_length(input)")
  const rows = (n: number, column: string): Migration =>
    Effect.asVoid(
      sql`INSERT INTO ${table("journal")} (run, n, name, entry)
      SELECT seq, ${n}, '', ${sql.literal(column)} FROM ${old} JOIN ${runs} USING (id)
      WHERE ${sql.literal(column)} IS NOT NULL`.unprepared
    )
  // A hold lasts until a runner has the definition, and every runner looks for the holds that are not its own.
  const copy = sql`INSERT INTO ${runs} (
      id, workflow, version, definition, run_key, state, started_at, ended_at, done, events, bytes, shard,
      due_at, waiting_for, hold_reason, held_by, hold)
    SELECT id, workflow, version, definition, run_key, state, started_at, ended_at, settled, events, ${size},
      1 + row_number() OVER (ORDER BY started_at, id) % ${shardCount},
      CASE WHEN settled = 0 AND held = 0 THEN started_at END,
      CASE WHEN state = 'waiting' THEN waits END,
      CASE WHEN settled = 0 AND held = 1 THEN 'Definition' END,
      CASE WHEN settled = 0 AND held = 1 THEN '' END,
      CASE WHEN settled = 0 AND held = 1 THEN ${heldForDefinition} END
    FROM ${old} ORDER BY started_at, id`.unprepared
  return Effect.all([copy, rows(requestRow, "input"), rows(outcomeRow, "outcome")], { discard: true })
}

// The engine's tables may be further along the search path, where format 1 took them if it found them.
const copyMessages = Effect.fnUntraced(function* ({ dialect, sql, table }: Database) {
  const isSqlite = dialect === "sqlite"
  const [engine] = yield* isSqlite
    ? sql<{ readonly own: number }>`SELECT 1 AS own FROM sqlite_master WHERE name = 'switchyard_messages'`
    : sql<{ readonly own: boolean }>`SELECT relnamespace = quote_ident(current_schema())::regnamespace AS own
        FROM pg_catalog.pg_class WHERE oid = to_regclass('switchyard_messages')`.unprepared
  if (engine === undefined) return

  const field = (json: string, ...path: Array<string>): Fragment =>
    sql.literal(isSqlite ? `json_extract(${json}, '$.${path.join(".")}')` : `(${json}::json #>> '{${path.join(",")}}')`)
  const runs = table("runs")
  const ofRuns = sql`switchyard_messages AS m JOIN ${runs} AS r ON r.id = m.entity_id`
  const isOfWorkflow = sql`m.entity_type = 'Workflow/switchyard' AND m.kind = 0`

  // An activity with no text in its reply is a call that began and is not known to have ended.
  yield* sql`INSERT INTO ${table("journal")} (run, n, name, began_at, entry)
    SELECT seq, row_number() OVER (PARTITION BY seq ORDER BY id), name,
      CASE WHEN entry IS NULL THEN (id >> 22) + ${engineEpoch} END, entry
    FROM (
      SELECT r.seq, m.id, ${field("m.payload", "name")} AS name, (
        SELECT max(${field("p.payload", "value", "exit", "value")}) FROM switchyard_replies AS p
        WHERE p.request_id = m.id) AS entry
      FROM ${ofRuns} WHERE ${isOfWorkflow} AND m.tag = 'activity' ${sql.literal(isSqlite ? "LIMIT -1" : "")} OFFSET 0
    ) AS calls`.unprepared

  // An event is a deferred called `event/<n>`. The other deferreds are timers, which a replay sets again.
  yield* sql`INSERT INTO ${table("events")} (run, number, entry)
    SELECT r.seq, CAST(substr(${field("m.payload", "name")}, 7) AS INTEGER), ${field("m.payload", "exit", "value")}
    FROM ${ofRuns} WHERE ${isOfWorkflow} AND m.tag = 'deferred' AND m.payload LIKE '{"name":"event/%'`.unprepared

  const isOurs = sql`entity_id IN (SELECT id FROM ${runs})`
  const others = yield* sql`SELECT 1 FROM switchyard_messages AS m
    WHERE m.tag = 'activity' AND NOT EXISTS (SELECT 1 FROM ${runs} AS r WHERE r.id = m.entity_id) LIMIT 1`.unprepared
  if (engine.own && (isSqlite || others.length === 0)) {
    for (const name of ["replies", "messages", "migrations"]) yield* sql`DROP TABLE ${table(name)}`.unprepared
    return
  }
  // Another application shares the tables, and has yet to be upgraded.
  yield* sql`DELETE FROM switchyard_replies WHERE request_id IN (SELECT id FROM switchyard_messages WHERE ${isOurs})`
    .unprepared
  yield* sql`DELETE FROM switchyard_messages WHERE ${isOurs}`.unprepared
})

const countBytes = ({ dialect, sql, table }: Database): Migration => {
  const size = sql.literal(dialect === "sqlite" ? "length(entry)" : "octet_length(entry)")
  const total = (name: string): Fragment => sql`(SELECT coalesce(sum(${size}), 0) FROM ${table(name)} WHERE run = seq)`
  return Effect.asVoid(
    sql`UPDATE ${table("runs")} SET bytes = ${total("journal")} + ${total("events")} WHERE done = 0`.unprepared
  )
}

/**
 * Fills the columns that come from JSON which only JavaScript reads whole: when a waiting run is due, and an outcome's
 * summary. It reads as the store does, so the database must have its additions by then.
 */
export const deriveColumns: (database: Database) => Migration = Effect.fnUntraced(function* (database) {
  const { sql, table } = database
  const runs = table("runs")
  const { ends } = journalQueries(database)
  type Row = { readonly seq: number; readonly waiting_for: string | null }
  for (let after = 0, isMore = true; isMore;) {
    const rows = yield* sql<Row>`SELECT seq, waiting_for FROM ${runs} WHERE seq > ${after} AND (
        state = 'failed' OR (waiting_for IS NOT NULL AND hold_reason IS NULL) OR EXISTS (
          SELECT 1 FROM ${table("journal")} WHERE run = seq AND n = ${outcomeRow} AND entry LIKE '%"rejectedBy":%'))
      ORDER BY seq LIMIT ${page}`.unprepared
    for (const { seq, waiting_for } of rows) {
      if (waiting_for === null) {
        const outcome = JSON.parse((yield* ends(Number(seq))).outcome!) as Outcome
        yield* sql`UPDATE ${runs} SET summary = ${summarize(outcome)}, undo_failed = ${undoFailedIn(outcome)}
          WHERE seq = ${seq}`.unprepared
        continue
      }
      const waits = JSON.parse(waiting_for) as Array<Wait>
      if (waits.length === 0 || waits.length >= listedWaits) continue
      const due = Math.min(...waits.map(({ until }) => until))
      yield* sql`UPDATE ${runs} SET due_at = ${due} WHERE seq = ${seq}`.unprepared
    }
    after = Number(rows.at(-1)?.seq)
    isMore = rows.length === page
  }
})

/** Gives a database in format 1 the tables that `createTables` makes, with its runs in them. */
export const migrateFormat1: (database: Database) => Migration = Effect.fnUntraced(function* (database) {
  const { dialect, sql, table } = database
  // This waits for the writes of old clients that are under way, and keeps out any more.
  yield* sql`ALTER TABLE ${table("runs")} RENAME TO switchyard_runs_1`.unprepared
  if (dialect === "postgres") yield* sql`ALTER INDEX ${table("runs_pkey")} RENAME TO switchyard_runs_1_pkey`.unprepared
  yield* sql`ALTER TABLE ${table("definitions")} ADD COLUMN masks TEXT`.unprepared
  yield* createRunTables(database)
  yield* copyRuns(database)
  if (dialect === "postgres") yield* sql`ANALYZE ${table("runs")}, ${table("journal")}`.unprepared
  yield* copyMessages(database)
  yield* countBytes(database)
  yield* sql`DROP TABLE ${table("runs_1")}`.unprepared
})
