/**
 * The limits of `concurrency`. A permit is no more than a run's stage, which is cleared once the run has ended, and its
 * outbox has too or is held. So none can leak.
 *
 * Permits are handed out in one batch of statements under one lock. The database carries a batch out to its commit
 * without hearing from the runner again, so a runner that freezes cannot keep the lock.
 */
import * as Effect from "effect/Effect"
import type { Fragment, Statement } from "effect/sql/Statement"
import type { Database, Query } from "./database.ts"
import { knownRevision, requestRow, type RunRow, Stage } from "./rows.ts"
import { numbers } from "./runQueries.ts"

/** The limits of one workflow. */
export interface WorkflowLimits {
  readonly workflow: string
  readonly limit: number | undefined
  readonly perKey: number | undefined
}

/** A run whose coming or going may change whose turn it is within its key. */
export type Moved = Pick<RunRow, "seq" | "concurrency_key">

/** What there is to do for one workflow. */
export interface Turns {
  readonly limits: WorkflowLimits
  /** The runs that are to join the queue. */
  readonly come?: ReadonlyArray<Moved>
  /** The runs that have ended, and need their permits no more. */
  readonly gone?: ReadonlyArray<Moved>
  /** The runs that are to leave the queue, and to give back their permits if they have not begun. */
  readonly withdrawn?: ReadonlyArray<Moved>
}

/** What a runner knows of definitions, by their digests. */
export interface KnownDefinitions {
  /** Those that a live runner has. The runs of any other stay out of the queue. */
  readonly live: ReadonlyArray<string>
  /** Those whose runs are sure to need no permit after their end. */
  readonly withoutOutbox: ReadonlyArray<string>
}

/** A run that has been given its permits. */
export type Admitted = Pick<RunRow, "id" | "shard" | "definition">

/** The queries. */
export interface LimitQueries {
  /** Which of these workflows have permits to hand out, or may have. It only reads. */
  readonly findTurns: (
    all: ReadonlyArray<WorkflowLimits>,
    known: KnownDefinitions,
    now: number
  ) => Query<ReadonlyArray<Turns>>
  /** Hands out permits, and gives the runs that got theirs. They are then due. */
  readonly handOut: (turns: Turns, now: number) => Query<ReadonlyArray<Admitted>>
}

/** Whether the run `r` waits for its turn, or has its permits and has not begun. */
export const isInQueue = ({ sql, table }: Database): Fragment =>
  sql`(r.stage + 0 >= ${Stage.behindKey} AND r.ended_at IS NULL AND r.owner IS NULL
    AND coalesce(r.hold_reason, 'Definition') = 'Definition'
    AND (r.stage + 0 < ${Stage.admitted} OR
      (r.in_doubt = 0 AND NOT EXISTS (SELECT 1 FROM ${table("journal")} WHERE run = r.seq AND n > ${requestRow}))))`

/** Whether a run of a workflow has ended, and still has its permits. It spells out the condition of its index. */
export const isEndedWithPermits = ({ sql }: Database, workflow: string): Fragment =>
  sql`workflow = ${workflow} AND stage IS NOT NULL AND ended_at IS NOT NULL AND stage + 0 = ${Stage.admitted}`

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
  const inQueue = (workflow: string, stage: number): Fragment =>
    sql`workflow = ${workflow} AND stage >= 2 AND stage = ${sql.literal(String(stage))} AND ended_at IS NULL`
  const inKey = sql.literal("stage >= 1 AND ended_at IS NULL")
  const isAmong = (query: Fragment): Fragment => (isSqlite ? sql`seq IN (${query})` : sql`seq = ANY(ARRAY(${query}))`)

  // A queue's indexes are full of dead entries between vacuums. An index scan marks each as it passes, and a bitmap scan
  // reads them all again every time.
  const planning = isSqlite ? [] : [sql`SELECT set_config('enable_bitmapscan', 'off', true)`]

  const freePermits = ({ limit, workflow }: WorkflowLimits): Fragment => {
    if (limit === undefined) return sql.literal(String(batch))
    const free = sql`${limit} - (SELECT count(*) FROM ${runs} WHERE ${inQueue(workflow, Stage.admitted)})
      - (SELECT count(*) FROM ${runs} WHERE ${isEndedWithPermits(database, workflow)})`
    return isSqlite ? sql`max(0, min(${batch}, ${free}))` : sql`greatest(0, least(${batch}, ${free}))`
  }

  // Adding '' keeps a planner off the index by definition.
  const isOf = (digests: ReadonlyArray<string>): Fragment =>
    digests.length === 0 ? sql`1 = 0` : sql`definition || '' IN ${sql.in(digests)}`

  const findTurns: LimitQueries["findTurns"] = (all, { live, withoutOutbox }, now) => {
    type Found = Moved & Pick<RunRow, "stage" | "ended_at">
    const columns = sql.literal("seq, concurrency_key, stage, ended_at")
    // A run that only lacks a runner that can replay it goes on by itself, so a roll must not let later runs pass it.
    const mayBeInOutbox = sql`state = 'succeeded' AND done = 0
      AND coalesce(hold_reason, 'Definition') IN ('Definition', 'Unreadable') AND NOT (${isOf(withoutOutbox)})`
    const statements = all.map((limits) => {
      const { workflow } = limits
      return sql<Found>`
        SELECT * FROM (SELECT ${columns} FROM ${runs} WHERE workflow = ${workflow} AND stage = 0 AND begins_at <= ${now}
          AND ${isOf(live)} AND revision <= ${knownRevision} ORDER BY begins_at, seq LIMIT ${batch}) AS come
        UNION ALL SELECT * FROM (SELECT ${columns} FROM ${runs}
          WHERE workflow = ${workflow} AND stage IS NOT NULL AND ended_at IS NOT NULL AND NOT (${mayBeInOutbox})
          LIMIT ${batch}) AS gone
        UNION ALL SELECT * FROM (SELECT ${columns} FROM ${runs}
          WHERE ${inQueue(workflow, Stage.next)} AND ${freePermits(limits)} > 0
          ORDER BY priority DESC, next_since, seq LIMIT 1) AS waiting`
    })
    return Effect.map(read([...planning, ...statements]), (results) =>
      all.flatMap((limits, i) => {
        const found = results[planning.length + i] as ReadonlyArray<Found>
        const come = found.filter(({ ended_at, stage }) => ended_at === null && stage === Stage.new)
        const gone = found.filter(({ ended_at }) => ended_at !== null)
        return found.length === 0 ? [] : [{ limits, come, gone }]
      })
    )
  }

  // Each of these keys as `k.value`, with as `k.kept` how many of its permits are with runs that have ended.
  const keysWithKept = (workflow: string, keys: ReadonlyArray<string>): Fragment => {
    const list = JSON.stringify(keys)
    const listed = isSqlite ? sql`json_each(${list})` : sql`json_array_elements_text(${list}::json)`
    return sql`(SELECT value, sum(permits) AS kept FROM (
        SELECT value, 0 AS permits FROM ${listed} AS listed
        UNION ALL SELECT concurrency_key, 1 FROM ${runs} WHERE ${isEndedWithPermits(database, workflow)}
      ) AS counted GROUP BY value HAVING min(permits) = 0) AS k`
  }

  // Within each key, the first `perKey` runs have its permits: those that are admitted, and then those that are next.
  const sortKeys = (
    { perKey = batch, workflow }: WorkflowLimits,
    keys: Array<string>,
    now: number
  ): Array<Statement<unknown>> => {
    const inOrder = sql`ORDER BY stage DESC, priority DESC, seq`
    const ofKey = sql`${runs} WHERE workflow = ${workflow} AND concurrency_key = k.value AND ${inKey}`
    const inEachKey = (query: Fragment): Fragment =>
      isAmong(
        isSqlite
          ? sql`SELECT r.seq FROM ${keysWithKept(workflow, keys)} CROSS JOIN ${runs} AS r WHERE r.seq IN (${query})`
          : sql`SELECT r.seq FROM ${keysWithKept(workflow, keys)}, LATERAL (${query}) AS r`
      )
    const next = sql`SELECT seq FROM ${ofKey} AND stage = ${Stage.next} ${inOrder} LIMIT ${Number.MAX_SAFE_INTEGER}`
    const first = sql`SELECT seq FROM (
        SELECT seq, row_number() OVER (${inOrder}) AS turn
        FROM (SELECT seq, stage, priority FROM ${ofKey} ${inOrder} LIMIT ${perKey}) AS head
      ) AS turns WHERE turn + k.kept <= ${perKey}`
    return [
      sql`UPDATE ${runs} SET stage = ${Stage.behindKey} WHERE ${inEachKey(next)} AND stage = ${Stage.next}`,
      sql`UPDATE ${runs} SET stage = ${Stage.next}, next_since = coalesce(next_since, ${now})
        WHERE ${inEachKey(first)} AND stage = ${Stage.behindKey}`
    ]
  }

  const handOut: LimitQueries["handOut"] = ({ come = [], gone = [], limits, withdrawn = [] }, now) => {
    const { workflow } = limits
    const moved = [...gone, ...withdrawn, ...come]
    const keys = [...new Set(moved.map(({ concurrency_key }) => concurrency_key!))].filter((key) => key !== "")
    const among = (rows: ReadonlyArray<Moved>): Fragment =>
      sql`seq IN ${numbers(
        database,
        rows.map(({ seq }) => seq)
      )}`

    const statements: Array<Statement<unknown>> = [...planning]
    if (!isSqlite) {
      const lock = `switchyard ${database.schema} ${workflow}`
      statements.push(
        sql`SELECT 1 FROM pg_advisory_xact_lock(hashtextextended(${lock}, 0))`,
        sql`SELECT set_config('lock_timeout', ${longestRowWait}, true)`
      )
    }
    if (gone.length > 0)
      statements.push(sql`UPDATE ${runs} SET stage = NULL WHERE ${among(gone)} AND ended_at IS NOT NULL`)
    if (withdrawn.length > 0) {
      statements.push(sql`UPDATE ${runs} AS r SET stage = ${Stage.new}, state = 'waiting', epoch = epoch + 1,
          due_at = CASE WHEN stage < ${Stage.admitted} THEN due_at END
        WHERE ${among(withdrawn)} AND ${isInQueue(database)}`)
    }
    if (come.length > 0) {
      statements.push(sql`UPDATE ${runs} SET
          stage = CASE WHEN concurrency_key = '' THEN ${Stage.next} ELSE ${Stage.behindKey} END,
          next_since = CASE WHEN concurrency_key = '' THEN begins_at ELSE next_since END
        WHERE ${among(come)} AND stage + 0 = ${Stage.new}`)
    }
    if (keys.length > 0) statements.push(...sortKeys(limits, keys, now))
    // Keys take turns: a run counts as waiting from when its key let it through, not from its start.
    const first = sql`SELECT seq FROM ${runs} WHERE ${inQueue(workflow, Stage.next)}
      ORDER BY priority DESC, next_since, seq LIMIT ${freePermits(limits)}`
    // A queued run that is due or held may have been cancelled. It keeps its turn until a runner has seen whether it was.
    const admit = sql`UPDATE ${runs} SET stage = ${Stage.admitted}, state = 'running', due_at = begins_at
      WHERE ${isAmong(first)} AND ended_at IS NULL AND due_at IS NULL AND hold_reason IS NULL
      RETURNING id, shard, definition`
    // The limits of a workflow that no live runner has are unknown, so a withdrawal lets no other run in.
    if (withdrawn.length > 0) return Effect.as(commit(statements), [])
    return Effect.map(commit([...statements, admit]), (results) => results.at(-1) as ReadonlyArray<Admitted>)
  }

  return { findTurns, handOut }
}
