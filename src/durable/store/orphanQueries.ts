/** Finding and holding the runs of a definition that no live runner has. */
import * as Effect from "effect/Effect"
import type { Database, Query } from "./database.ts"
import { isInQueue, type Moved } from "./limitQueries.ts"
import { knownRevision, type RunRow } from "./rows.ts"

/** A run that would go on or queue now, if a runner had its definition. */
export interface Orphan extends Moved {
  readonly id: string
  /** 1 if it has not begun, and has a permit or a turn that another run could use. */
  readonly in_queue: number
}

/** A run that has been put on hold. */
export type Held = Pick<RunRow, "id" | "stage">

/** The queries. */
export interface OrphanQueries {
  /** Some of the runs of a definition that are due or queued, and have yet to be held. */
  readonly findOrphans: (digest: string, now: number) => Query<ReadonlyArray<Orphan>>
  /** Holds those of the runs that nobody has taken and that are in no queue, and gives them. */
  readonly holdOrphans: (
    digest: string,
    runs: ReadonlyArray<Orphan>,
    by: string,
    hold: string
  ) => Query<ReadonlyArray<Held>>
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
    holdOrphans: (digest, orphans, by, hold) => {
      const ids = orphans.map(({ id }) => id)
      const holdable = sql`SELECT seq FROM ${runs} AS r WHERE ${sql.in("id", ids)} AND definition || '' = ${digest}
        AND done + 0 = 0 AND owner IS NULL AND hold_reason IS NULL AND (${inQueue}) IS NOT TRUE ${skipLocked}`
      return Effect.map(
        commit([
          sql<Held>`UPDATE ${runs} SET hold_reason = 'Definition', hold = ${hold}, held_by = ${by},
            due_at = NULL, waiting_for = NULL, epoch = epoch + 1,
            state = CASE WHEN ended_at IS NULL THEN 'waiting' ELSE state END
            WHERE seq IN (${holdable}) RETURNING id, stage`
        ]),
        ([rows]) => rows
      )
    }
  }
}
