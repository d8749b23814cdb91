/** Counts of runs, for metrics and the inspector. They take no lock, and their work does not grow with ended runs. */
import * as Effect from "effect/Effect"
import type { Fragment } from "effect/sql/Statement"
import type { Database, Query } from "./database.ts"
import { type HoldReason, Stage, type State, states } from "./rows.ts"

/** How many runs of a workflow are in a state. */
export interface StateCount {
  readonly workflow: string
  readonly state: State
  readonly count: number
  /** Counting stopped at `count`, and there are more. Only ended runs are ever counted in part. */
  readonly isCapped: boolean
}

/** How many runs of a workflow are on hold for a reason. */
export interface HoldCount {
  readonly workflow: string
  readonly reason: HoldReason
  readonly count: number
}

/** The runs of a workflow that could go on now, but for a permit under its `limit` or a `runner` with room. */
export interface Queue {
  readonly workflow: string
  readonly waitsFor: "limit" | "runner"
  readonly count: number
  /** Since when the oldest has been ready. A run whose runner died does not say, so it can be absent. */
  readonly since: number | undefined
}

/** The stored runs in figures. Times are milliseconds since the epoch. */
export interface Overview {
  /** Every state of every workflow that has been registered, by name, zeros included. */
  readonly counts: ReadonlyArray<StateCount>
  readonly holds: ReadonlyArray<HoldCount>
  readonly failedRollbacks: ReadonlyArray<{ readonly workflow: string; readonly count: number }>
  readonly queues: ReadonlyArray<Queue>
  /** The earliest `since` of any queue. */
  readonly oldestQueuedAt: number | undefined
}

/** The queries. */
export interface OverviewQueries {
  /** The name of every workflow that has been registered, in order. */
  readonly workflows: Query<ReadonlyArray<string>>
  /** Counts at most `mostEnded` runs for each workflow and ended state: 10,000 by default. `Infinity` counts all. */
  readonly overview: (now: number, mostEnded?: number) => Query<Overview>
}

type Counted = { readonly workflow: string; readonly count: number }
type Queued = Counted & { readonly since: number | null }

const isEnded = (state: State): boolean => state !== "running" && state !== "waiting"

const queuesOf = (rows: ReadonlyArray<Queued>, waitsFor: Queue["waitsFor"]): Array<Queue> =>
  rows.map(({ count, since, workflow }) => ({ workflow, waitsFor, count, since: since ?? undefined }))

/** The queries, on one database. */
export const overviewQueries = ({ read, sql, table }: Database): OverviewQueries => {
  const runs = table("runs")
  const count = sql.literal("CAST(count(*) AS INTEGER) AS count")
  const workflows = sql`(SELECT DISTINCT workflow FROM ${table("definitions")})`

  // The order keeps a planner on the index, where it might hope to fill the limit from the table's first pages.
  const countOf = (state: State, mostEnded: number): Fragment => {
    const bound = isEnded(state) && mostEnded < Infinity ? sql`ORDER BY started_at DESC LIMIT ${mostEnded + 1}` : sql``
    const some = sql`SELECT 1 FROM ${runs} WHERE workflow = w.workflow AND state = ${state} ${bound}`
    return sql`(SELECT ${count} FROM (${some}) AS some_runs) AS ${sql.literal(state)}`
  }

  // Adding '' keeps a planner off the index by workflow, which holds every run, and on the small partial ones.
  const byWorkflow = sql.literal("workflow || '' AS workflow")
  const holds = sql<HoldCount>`SELECT ${byWorkflow}, hold_reason AS reason, ${count} FROM ${runs}
    WHERE hold_reason IS NOT NULL GROUP BY 1, 2 ORDER BY 1, 2`
  const failedRollbacks = sql<Counted>`SELECT ${byWorkflow}, ${count} FROM ${runs}
    WHERE undo_failed IS NOT NULL GROUP BY 1 ORDER BY 1`

  const overview: OverviewQueries["overview"] = Effect.fnUntraced(function* (now, mostEnded = 10_000) {
    const [byState, held, notUndone, forLimit, forRunner] = yield* read([
      sql<Record<State, number> & { readonly workflow: string }>`
        SELECT workflow, ${sql.csv(states.map((state) => countOf(state, mostEnded)))} FROM ${workflows} AS w ORDER BY 1`,
      holds,
      failedRollbacks,
      sql<Queued>`SELECT ${byWorkflow}, ${count}, min(begins_at) AS since FROM (
          SELECT workflow, begins_at FROM ${runs} WHERE stage = 0 AND begins_at <= ${now} AND ended_at IS NULL
            AND hold_reason IS NULL
          UNION ALL SELECT workflow, begins_at FROM ${runs}
            WHERE stage >= 1 AND ended_at IS NULL AND stage + 0 < ${Stage.admitted}
        ) AS queued GROUP BY 1 ORDER BY 1`,
      // A due time before the start only puts a run ahead in the queue.
      sql<Queued>`SELECT ${byWorkflow}, ${count},
          min(CASE WHEN due_at > started_at THEN due_at WHEN in_doubt = 0 THEN started_at END) AS since
        FROM ${runs} WHERE owner IS NULL AND due_at IS NOT NULL AND due_at <= ${now} AND hold_reason IS NULL
        GROUP BY 1 ORDER BY 1`
    ])
    const counts = byState.flatMap((row) =>
      states.map((state) => {
        const isCapped = isEnded(state) && row[state] > mostEnded
        return { workflow: row.workflow, state, count: isCapped ? mostEnded : row[state], isCapped }
      })
    )
    const queues = [...queuesOf(forLimit, "limit"), ...queuesOf(forRunner, "runner")]
    const times = queues.flatMap(({ since }) => since ?? [])
    return {
      counts,
      holds: held.map((row) => ({ ...row })),
      failedRollbacks: notUndone.map((row) => ({ ...row })),
      queues,
      oldestQueuedAt: times.length === 0 ? undefined : Math.min(...times)
    }
  })

  const names = read([sql<{ readonly workflow: string }>`SELECT workflow FROM ${workflows} AS w ORDER BY 1`])
  return { overview, workflows: Effect.map(names, ([rows]) => rows.map(({ workflow }) => workflow)) }
}
