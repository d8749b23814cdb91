/** Tells whether a runner of an earlier format is alive on a PostgreSQL database. It is a part of the migration. */
import * as Effect from "effect/Effect"
import type { Database, Query } from "./database.ts"
import { quoted } from "./postgresDatabase.ts"
import { formerSearchPath, storedFormat } from "./prepare.ts"

/** A runner of format 1 or 2 renewed its row every 3.3 seconds by default, and was given up after 10. */
const silentSeconds = 10

/** What one look shows of the old runners. */
interface Signs {
  /** Texts of which a live runner keeps making new ones. With none, there is no runner. */
  readonly beats: ReadonlyArray<string>
  /** Whether every runner has been silent for long enough already. */
  readonly areStale: boolean
  /** Whether a runner that stays silent is connected all the same. */
  readonly isConnected: boolean
}

const none: Signs = { beats: [], areStale: true, isConnected: false }

/**
 * The time in a row is in the zone of the session that wrote it, so it says little, and the sign of life is that it
 * changes. A runner that is frozen, or that renews seldom, is known by the connection on which it keeps its leases.
 */
const signsOfFormat1 = Effect.fnUntraced(function* (database: Database) {
  const { read, sql } = database
  const path = formerSearchPath(database)
  const [, columns] = yield* read([
    path,
    sql`SELECT 1 FROM pg_catalog.pg_attribute
      WHERE attrelid = to_regclass('switchyard_runners') AND attname = 'last_heartbeat'`
  ])
  if (columns.length === 0) return none
  const [, rows, leases] = yield* read([
    path,
    sql<{ readonly beat: string }>`SELECT address || ' ' || last_heartbeat AS beat FROM switchyard_runners
      WHERE runner LIKE '%"default"%' AND last_heartbeat > now() - interval '2 days'`,
    sql`SELECT 1 FROM pg_catalog.pg_stat_activity
      WHERE datname = current_database() AND application_name = 'effect-switchyard' AND pid <> pg_backend_pid()
      AND query LIKE ${"%switchyard_locks%'default:%"}`
  ])
  return { beats: rows.map(({ beat }) => beat), areStale: false, isConnected: leases.length > 0 }
})

/** A runner that renews seldom is known by its looks for due runs, of which it makes several a second. */
const signsOfFormat2 = Effect.fnUntraced(function* ({ read, schema, sql, table }: Database) {
  const runs = `${quoted(schema)}.switchyard_runs`
  const [rows, looks] = yield* read([
    sql<{ readonly beat: string; readonly is_stale: boolean }>`SELECT address || ' ' || last_heartbeat AS beat,
      last_heartbeat < now() - make_interval(secs => ${silentSeconds}) AS is_stale FROM ${table("runners")}`,
    sql<{ readonly beat: string }>`SELECT pid || ' ' || query_start AS beat FROM pg_catalog.pg_stat_activity
      WHERE datname = current_database()
      AND (strpos(query, ${`bytes, recoveries FROM ${runs}`}) > 0 OR strpos(query, ${`max(priority) FROM ${runs}`}) > 0)`
  ])
  if (rows.length === 0) return none
  const beats = [...rows, ...looks].map(({ beat }) => beat)
  return { beats, areStale: rows.every(({ is_stale }) => is_stale), isConnected: false }
})

/** A runner that stopped cleanly has no row, so only one that was killed is waited for. */
export const hasOldRunner: (database: Database) => Query<boolean> = Effect.fnUntraced(function* (database) {
  const format = yield* storedFormat(database)
  if (format !== 1 && format !== 2) return false
  // Another process may upgrade the database meanwhile, and the columns that a look names are then gone.
  const isUpgraded = Effect.map(storedFormat(database), (now) => now !== format)
  const look: Query<Signs> = Effect.catch((format === 1 ? signsOfFormat1 : signsOfFormat2)(database), (error) =>
    Effect.flatMap(isUpgraded, (is) => (is ? Effect.succeed(none) : Effect.fail(error)))
  )

  const first = new Set((yield* look).beats)
  for (let second = 1; first.size > 0; second++) {
    yield* Effect.sleep(1000)
    const { areStale, beats, isConnected } = yield* look
    if (beats.length === 0 || (yield* isUpgraded)) return false
    if (beats.some((beat) => !first.has(beat))) return true
    if (areStale || second === silentSeconds) return isConnected
  }
  return false
})
