/** Deleting runs that have ended. */
import * as Effect from "effect/Effect"
import type { Database, Query } from "./database.ts"
import { type RunRow, Stage, type State } from "./rows.ts"
import { hasNul, numbers } from "./runQueries.ts"

/** Which settled runs to delete. */
export interface Prunable {
  readonly workflow: string | undefined
  readonly state: State | undefined
  readonly endedBy: number
  readonly keepFailedRollbacks: boolean
}

/** A run that was deleted. */
export type Pruned = Pick<RunRow, "seq" | "id" | "workflow" | "undo_failed" | "concurrency_key" | "stage">

/** The queries. */
export interface PruneQueries {
  /** Deletes runs with all that belongs to them, a batch at a time, and gives how many. A live parent's child stays. */
  readonly prune: (which: Prunable, onPruned: (runs: ReadonlyArray<Pruned>) => Effect.Effect<void>) => Query<number>
}

const batch = 200

/** The queries, on one database. */
export const pruneQueries = (database: Database): PruneQueries => {
  const { read, sql, table, transaction } = database
  const runs = table("runs")

  // The run's place had not been passed on yet, so the first run behind it has its turn worked out anew.
  const passOnPlace = ({ concurrency_key, workflow }: Pruned): Query<unknown> =>
    sql`UPDATE ${runs} SET stage = ${Stage.new} WHERE stage = ${Stage.behindKey} AND seq = (
      SELECT seq FROM ${runs} WHERE workflow = ${workflow} AND concurrency_key = ${concurrency_key}
      AND stage >= 1 AND stage = ${Stage.behindKey} AND ended_at IS NULL ORDER BY priority DESC, seq LIMIT 1)`
      .unprepared

  const prune: PruneQueries["prune"] = Effect.fnUntraced(function* (which, onPruned) {
    const { endedBy, keepFailedRollbacks, state, workflow } = which
    if (hasNul(workflow)) return 0
    // It is checked again as the rows are deleted, since a repair may have come in between.
    const isPrunable = sql`r.done = 1 AND r.ended_at <= ${endedBy}
      ${sql.literal(keepFailedRollbacks ? "AND r.undo_failed IS NULL" : "")}
      AND (r.parent IS NULL OR NOT EXISTS (SELECT 1 FROM ${runs} AS p WHERE p.id = r.parent AND p.done = 0))`

    const remove = Effect.fnUntraced(function* (candidates: ReadonlyArray<number>) {
      const removed = yield* sql<Pruned>`DELETE FROM ${runs} AS r
        WHERE seq IN ${numbers(database, candidates)} AND ${isPrunable}
        RETURNING seq, id, workflow, undo_failed, concurrency_key, stage`.unprepared
      if (removed.length === 0) return removed
      const gone = numbers(
        database,
        removed.map(({ seq }) => seq)
      )
      for (const name of ["journal", "events", "tags"]) {
        yield* sql`DELETE FROM ${table(name)} WHERE run IN ${gone}`.unprepared
      }
      for (const run of removed) if (run.stage !== null) yield* passOnPlace(run)
      return removed
    })

    let total = 0
    for (const each of state === undefined ? ["succeeded", "failed", "cancelled"] : [state]) {
      for (let from = -Number.MAX_SAFE_INTEGER, isMore = true; isMore;) {
        const [found] = yield* read([
          sql<Pick<RunRow, "seq" | "started_at">>`SELECT seq, started_at FROM ${runs} AS r
            WHERE state = ${each} ${workflow === undefined ? sql`` : sql`AND workflow = ${workflow}`}
            AND started_at >= ${from} AND started_at <= ${endedBy} AND ${isPrunable} ORDER BY started_at LIMIT ${batch}`
        ])
        if (found.length === 0) break
        const removed = yield* transaction(remove(found.map(({ seq }) => seq)))
        yield* onPruned(removed)
        total += removed.length
        from = found.at(-1)!.started_at
        isMore = found.length === batch
      }
    }
    return total
  })

  return { prune }
}
