/** Finding and holding the runs of a definition that no live runner has. */
import * as Effect from "effect/Effect"
import type { Database, Query } from "./database.ts"
import type { Identity } from "./definitionQueries.ts"
import { isInQueue, type Moved } from "./limitQueries.ts"
import { knownRevision, type RunRow, Stage } from "./rows.ts"

/** A run that would go on or queue now, if a runner had its definition. */
export interface Orphan extends Moved {
  readonly id: string
  /** 1 if it has not begun, and has a permit or a turn that another run could use. */
  readonly in_queue: number
}

/** The queries. */
export interface OrphanQueries {
  /** Some of the runs of a definition that are due or queued, and have yet to be held. */
  readonly findOrphans: (digest: string, now: number) => Query<ReadonlyArray<Orphan>>
  /** The unfinished runs of a definition that have a permit for which another run is queued: how many, and one of them. */
  readonly findBlockers: (definition: Identity) => Query<{ readonly count: number; readonly id: string | null }>
  /** Holds those of the runs that nobody has taken and that are in no queue, and gives their ids. */
  readonly holdOrphans: (
    digest: string,
    runs: ReadonlyArray<Orphan>,
    by: string,
    hold: string
  ) => Query<ReadonlyArray<string>>
}

const batch = 1000

/** The queries, on one database. */
export const orphanQueries = (database: Database): OrphanQueries => {
  const { commit, dialect, read, sql, table } = database
  const runs = table("runs")
  const inQueue = isInQueue(database)
  const skipLocked = sql.literal(dialect === "sqlite" ? "" : "FOR NO KEY UPDATE SKIP LOCKED")

  return {
    findOrphans: (digest, now) =>
      Effect.map(
        read([
          sql<Orphan>`SELECT seq, id, concurrency_key, CASE WHEN ${inQueue} THEN 1 ELSE 0 END AS in_queue FROM ${runs} AS r
            WHERE definition = ${digest} AND done = 0 AND owner IS NULL AND revision <= ${knownRevision}
            AND (${inQueue} OR (hold_reason IS NULL AND
              (due_at <= ${now} OR (stage = 0 AND begins_at <= ${now} AND ended_at IS NULL))))
            LIMIT ${batch}`
        ]),
        ([rows]) => rows
      ),
    // A planner uses a partial index only where the statement spells out that index's condition.
    findBlockers: ({ digest, workflow }) => {
      const queued = (condition: string) => sql`EXISTS (
        SELECT 1 FROM ${runs} WHERE workflow = ${workflow} AND ${sql.literal(condition)} AND ended_at IS NULL)`
      const blockers = sql<{ readonly count: number; readonly id: string | null }>`
        SELECT CAST(count(*) AS INTEGER) AS count, min(id || '') AS id FROM ${runs} AS r
        WHERE definition = ${digest} AND done = 0 AND stage + 0 = ${Stage.admitted}
        AND (${queued(`stage >= 2 AND stage = ${Stage.next}`)}
          OR ${queued(`stage >= 1 AND stage = ${Stage.behindKey} AND concurrency_key = r.concurrency_key`)})`
      return Effect.map(read([blockers]), ([[row]]) => row!)
    },
    holdOrphans: (digest, orphans, by, hold) => {
      const ids = orphans.map(({ id }) => id)
      const holdable = sql`SELECT seq FROM ${runs} AS r WHERE ${sql.in("id", ids)} AND definition || '' = ${digest}
        AND done + 0 = 0 AND owner IS NULL AND hold_reason IS NULL AND (${inQueue}) IS NOT TRUE ${skipLocked}`
      return Effect.map(
        commit([
          sql<Pick<RunRow, "id">>`UPDATE ${runs} SET hold_reason = 'Definition', hold = ${hold}, held_by = ${by},
            due_at = NULL, waiting_for = NULL, epoch = epoch + 1,
            state = CASE WHEN ended_at IS NULL THEN 'waiting' ELSE state END
            WHERE seq IN (${holdable}) RETURNING id`
        ]),
        ([rows]) => rows.map(({ id }) => id)
      )
    }
  }
}
