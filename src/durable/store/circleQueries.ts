/** What runs wait for, as far as it takes to find those that wait for each other in a circle. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import type { Fragment, Statement } from "effect/sql/Statement"
import type { Database, Query } from "./database.ts"
import { isEndedWithPermits } from "./limitQueries.ts"
import { type RunRow, Stage } from "./rows.ts"

/** The columns of a run that only the search for circles writes. */
export interface CircleColumns {
  /** The runs that its steps wait for while it does nothing else, and the epoch at which that was so. */
  readonly awaits?: string | null
  /** The ids of the runs in the circle that it was last found in. */
  readonly circle?: string | null
}

/** Enough of a run to tell what it waits for. */
export type Waiter = Required<CircleColumns> &
  Pick<
    RunRow,
    | "seq"
    | "id"
    | "workflow"
    | "epoch"
    | "state"
    | "ended_at"
    | "stage"
    | "concurrency_key"
    | "hold_reason"
    | "waiting_for"
  >

/** The permits of a workflow's `limit`, or those of one of its keys. */
export interface Permits {
  readonly workflow: string
  readonly key: string | undefined
}

/** What the steps of a run in memory wait for. An empty list says that they wait no more. */
export interface Awaiting extends Pick<RunRow, "id" | "epoch"> {
  readonly runs: ReadonlyArray<string>
}

/** The queries. Those that write pass over a row that is locked, and give the ids of the runs that they changed. */
export interface CircleQueries {
  /** Some runs from which a circle could be reached, in order: they wait in a step, or with a permit for a child. */
  readonly findWaiters: (limited: ReadonlyArray<string>, afterSeq: number) => Query<ReadonlyArray<Waiter>>
  readonly waitersById: (ids: ReadonlyArray<string>) => Query<ReadonlyArray<Waiter>>
  /** For each set of permits, at most `most` of the runs that have one. */
  readonly holdersOf: (all: ReadonlyArray<Permits>, most: number) => Query<ReadonlyArray<ReadonlyArray<Waiter>>>
  readonly noteAwaiting: (all: ReadonlyArray<Awaiting>) => Query<ReadonlyArray<string>>
  readonly noteCircle: (ids: ReadonlyArray<string>, circle: string | null) => Query<ReadonlyArray<string>>
}

/** The most runs that `findWaiters` gives. */
export const mostWaiters = 1000

/** The most ids or statements in one call. */
const chunk = 250

const inChunks = <A, B>(all: ReadonlyArray<A>, query: (some: Array<A>) => Query<ReadonlyArray<B>>): Query<Array<B>> =>
  Effect.map(Effect.forEach(Arr.chunksOf(all, chunk), query), (results) => results.flat(1))

/** The queries, on one database. */
export const circleQueries = (database: Database): CircleQueries => {
  const { commit, dialect, read, sql, table } = database
  const runs = table("runs")
  const select = sql`SELECT seq, id, workflow, epoch, state, ended_at, stage, concurrency_key, hold_reason, waiting_for,
    awaits, circle FROM ${runs}`
  // A planner uses a partial index only where the statement spells out that index's condition.
  const isAdmitted = sql.literal(`stage >= 2 AND stage = ${Stage.admitted} AND ended_at IS NULL`)
  const rowsOf = (query: Statement<Waiter>): Query<ReadonlyArray<Waiter>> => Effect.map(read([query]), ([rows]) => rows)

  const updating = (assignment: Fragment, condition: Fragment): Statement<{ readonly id: string }> =>
    sql`UPDATE ${runs} SET ${assignment} WHERE id IN (
      SELECT id FROM ${runs} WHERE ${condition} ${sql.literal(dialect === "sqlite" ? "" : "FOR NO KEY UPDATE SKIP LOCKED")}
    ) RETURNING id`
  const changedBy = (statements: ReadonlyArray<Statement<{ readonly id: string }>>): Query<Array<string>> =>
    Effect.map(commit(statements), (results) => results.flat().map(({ id }) => id))

  // Adding 0 keeps a planner on the small partial indexes, and off the order of all runs.
  const findWaiters: CircleQueries["findWaiters"] = (limited, afterSeq) => {
    const inStep = sql`${select} WHERE owner IS NOT NULL AND (awaits IS NOT NULL OR circle IS NOT NULL)`
    const withPermit = sql`${select} WHERE ${sql.in("workflow", limited)} AND ${isAdmitted}
      AND (waiting_for LIKE '%"child":%' OR circle IS NOT NULL)`
    return rowsOf(sql`SELECT * FROM (${inStep} ${limited.length === 0 ? sql`` : sql`UNION ${withPermit}`}) AS waiters
      WHERE seq + 0 > ${afterSeq} ORDER BY seq + 0 LIMIT ${mostWaiters}`)
  }

  const holding = ({ key, workflow }: Permits, most: number): Statement<Waiter> => {
    const isOfKey = key === undefined ? sql`` : sql`AND concurrency_key = ${key}`
    // A run that waits for a permit of its workflow has one of its key's already.
    const hasPermit =
      key === undefined ? isAdmitted : sql`stage >= 1 AND stage + 0 >= ${Stage.next} AND ended_at IS NULL ${isOfKey}`
    return sql`${select} WHERE workflow = ${workflow} AND ${hasPermit}
      UNION ALL ${select} WHERE ${isEndedWithPermits(database, workflow)} ${isOfKey} LIMIT ${most}`
  }

  const awaiting = ({ epoch, id, runs }: Awaiting): Statement<{ readonly id: string }> => {
    const text = runs.length === 0 ? null : JSON.stringify({ epoch, runs })
    return updating(sql`awaits = ${text}`, sql`id = ${id} AND epoch = ${epoch}`)
  }

  return {
    findWaiters,
    waitersById: (ids) => inChunks(ids, (some) => rowsOf(sql`${select} WHERE ${sql.in("id", some)}`)),
    holdersOf: (all, most) => inChunks(all, (some) => read(some.map((permits) => holding(permits, most)))),
    noteAwaiting: (all) => inChunks(all, (some) => changedBy(some.map(awaiting))),
    noteCircle: (ids, circle) =>
      inChunks(ids, (some) => changedBy([updating(sql`circle = ${circle}`, sql.in("id", some))]))
  }
}
