/**
 * The limits of `concurrency`. A run's permit is no more than its stage and its lack of an end, so none can leak.
 *
 * Permits are handed out in one batch of statements under one lock. The database carries a batch out to its commit
 * without hearing from the runner again, so a runner that freezes cannot keep the lock.
 */
import * as Effect from "effect/Effect"
import type { Fragment, Statement } from "effect/sql/Statement"
import type { Database, Query } from "./database.ts"
import { type RunRow, Stage } from "./rows.ts"
import { numbers } from "./runQueries.ts"

/** The limits of one workflow. */
export interface WorkflowLimits {
  readonly workflow: string
  readonly limit: number | undefined
  readonly perKey: number | undefined
}

/** A run that has just come or has ended. Either may change whose turn it is within its key. */
type Moved = Pick<RunRow, "seq" | "concurrency_key" | "stage" | "ended_at">

/** What there is to do for one workflow. */
export interface Turns {
  readonly limits: WorkflowLimits
  readonly moved: ReadonlyArray<Moved>
}

/** The queries. */
export interface LimitQueries {
  /** Which of these workflows have permits to hand out, or may have. It only reads. */
  readonly findTurns: (all: ReadonlyArray<WorkflowLimits>, now: number) => Query<ReadonlyArray<Turns>>
  /** Hands out permits, and gives the runs that got one. They are then due. */
  readonly handOut: (turns: Turns, now: number) => Query<ReadonlyArray<Pick<RunRow, "id" | "shard">>>
}

/** The most runs of each kind that one batch deals with. */
const batch = 1000

/**
 * A caller's transaction that signals a queued run locks its row. To skip that run would break the order within its key,
 * and to wait would stop the runner, so the batch fails after this long and is tried again.
 */
const longestRowWait = "250ms"

/** The queries, on one database. */
export const limitQueries = (database: Database): LimitQueries => {
  const { commit, dialect, read, sql, table } = database
  const runs = table("runs")
  const isSqlite = dialect === "sqlite"
  // A planner uses a partial index only where the statement spells out that index's condition.
  const inLine = (workflow: string, stage: number): Fragment =>
    sql`workflow = ${workflow} AND stage >= 2 AND stage = ${sql.literal(String(stage))} AND ended_at IS NULL`
  const inKey = sql.literal("stage >= 1 AND ended_at IS NULL")
  const isAmong = (query: Fragment): Fragment => (isSqlite ? sql`seq IN (${query})` : sql`seq = ANY(ARRAY(${query}))`)

  // A queue's indexes are full of dead entries between vacuums. An index scan marks each as it passes, and a bitmap scan
  // reads them all again every time.
  const planning = isSqlite ? [] : [sql`SELECT set_config('enable_bitmapscan', 'off', true)`]

  const freePermits = ({ limit, workflow }: WorkflowLimits): Fragment => {
    if (limit === undefined) return sql.literal(String(batch))
    const free = sql`${limit} - (SELECT count(*) FROM ${runs} WHERE ${inLine(workflow, Stage.admitted)})`
    return isSqlite ? sql`max(0, min(${batch}, ${free}))` : sql`greatest(0, least(${batch}, ${free}))`
  }

  const findTurns: LimitQueries["findTurns"] = (all, now) => {
    const columns = sql.literal("seq, concurrency_key, stage, ended_at")
    const statements = all.map((limits) => {
      const { workflow } = limits
      return sql<Moved>`
        SELECT * FROM (SELECT ${columns} FROM ${runs} WHERE workflow = ${workflow} AND stage = 0 AND begins_at <= ${now}
          ORDER BY begins_at, seq LIMIT ${batch}) AS come
        UNION ALL SELECT * FROM (SELECT ${columns} FROM ${runs}
          WHERE workflow = ${workflow} AND stage IS NOT NULL AND ended_at IS NOT NULL LIMIT ${batch}) AS gone
        UNION ALL SELECT * FROM (SELECT ${columns} FROM ${runs}
          WHERE ${inLine(workflow, Stage.next)} AND ${freePermits(limits)} > 0
          ORDER BY priority DESC, next_since, seq LIMIT 1) AS waiting`
    })
    return Effect.map(read([...planning, ...statements]), (results) => {
      const found = results.slice(planning.length) as ReadonlyArray<ReadonlyArray<Moved>>
      return all.map((limits, i) => ({ limits, moved: found[i]! })).filter(({ moved }) => moved.length > 0)
    })
  }

  // Within each key, the first `perKey` runs have its permits: those that are admitted, and then those that are next.
  const sortKeys = (
    { perKey = batch, workflow }: WorkflowLimits,
    keys: Array<string>,
    now: number
  ): Array<Statement<unknown>> => {
    const ofKeys = (rest: Fragment): Fragment => {
      const ofKey = sql`SELECT seq FROM ${runs} WHERE workflow = ${workflow} AND concurrency_key = k.value AND ${inKey} ${rest}`
      const list = JSON.stringify(keys)
      return isAmong(
        isSqlite
          ? sql`SELECT r.seq FROM json_each(${list}) AS k CROSS JOIN ${runs} AS r WHERE r.seq IN (${ofKey})`
          : sql`SELECT r.seq FROM json_array_elements_text(${list}::json) AS k, LATERAL (${ofKey}) AS r`
      )
    }
    const inOrder = sql`ORDER BY stage DESC, priority DESC, seq`
    return [
      sql`UPDATE ${runs} SET stage = ${Stage.behindKey}
        WHERE ${ofKeys(sql`AND stage = ${Stage.next} ${inOrder} LIMIT ${Number.MAX_SAFE_INTEGER}`)} AND stage = ${Stage.next}`,
      sql`UPDATE ${runs} SET stage = ${Stage.next}, next_since = coalesce(next_since, ${now})
        WHERE ${ofKeys(sql`${inOrder} LIMIT ${perKey}`)} AND stage = ${Stage.behindKey}`
    ]
  }

  const handOut: LimitQueries["handOut"] = ({ limits, moved }, now) => {
    const { workflow } = limits
    const gone = moved.filter(({ ended_at }) => ended_at !== null)
    const come = moved.filter(({ ended_at, stage }) => ended_at === null && stage === Stage.new)
    const keys = [...new Set([...gone, ...come].map(({ concurrency_key }) => concurrency_key!))].filter(
      (key) => key !== ""
    )
    const among = (rows: ReadonlyArray<Moved>): Fragment =>
      sql`seq IN ${numbers(
        database,
        rows.map(({ seq }) => seq)
      )}`

    const statements: Array<Statement<unknown>> = [...planning]
    if (!isSqlite) {
      statements.push(
        sql`SELECT 1 FROM ${table("definitions")} WHERE workflow = ${workflow} ORDER BY digest FOR UPDATE`,
        sql`SELECT set_config('lock_timeout', ${longestRowWait}, true)`
      )
    }
    if (gone.length > 0)
      statements.push(sql`UPDATE ${runs} SET stage = NULL WHERE ${among(gone)} AND ended_at IS NOT NULL`)
    if (come.length > 0) {
      statements.push(sql`UPDATE ${runs} SET
          stage = CASE WHEN concurrency_key = '' THEN ${Stage.next} ELSE ${Stage.behindKey} END,
          next_since = CASE WHEN concurrency_key = '' THEN begins_at ELSE next_since END
        WHERE ${among(come)} AND stage + 0 = ${Stage.new}`)
    }
    if (keys.length > 0) statements.push(...sortKeys(limits, keys, now))
    // Keys take turns: a run counts as waiting from when its key let it through, not from its start.
    const first = sql`SELECT seq FROM ${runs} WHERE ${inLine(workflow, Stage.next)}
      ORDER BY priority DESC, next_since, seq LIMIT ${freePermits(limits)}`
    statements.push(sql`UPDATE ${runs} SET stage = ${Stage.admitted}, state = 'running', due_at = begins_at
      WHERE ${isAmong(first)} AND ended_at IS NULL RETURNING id, shard`)
    return Effect.map(commit(statements), (results) => results.at(-1) as ReadonlyArray<Pick<RunRow, "id" | "shard">>)
  }

  return { findTurns, handOut }
}
