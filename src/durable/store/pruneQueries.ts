/** Deleting settled runs. `familyQueries.ts` says what claims and tombstones are. */
import * as Effect from "effect/Effect"
import type { Fragment } from "effect/sql/Statement"
import { newRunId } from "../keys.ts"
import type { Database, Query } from "./database.ts"
import { isConflict } from "./failures.ts"
import { knownRevision, type RunRow, Stage, type State } from "./rows.ts"
import { asRunRow, numbers } from "./runQueries.ts"

/** Which settled runs a prune begins from. */
export interface Prunable {
  readonly workflow: string | undefined
  readonly state: State
  readonly endedBy: number
  readonly keepFailedRollbacks: boolean
  /** Whether to begin from the children of settled runs too. */
  readonly withChildren: boolean
}

/** A run that a prune begins from. */
export type Candidate = Pick<RunRow, "seq" | "id" | "workflow" | "run_key" | "parent" | "started_at">

/** A settled run, with the claim that is on it. */
export type Claimed = RunRow & { readonly prune_claim: string }

/** A run that was deleted. */
export type Pruned = Pick<RunRow, "seq" | "id" | "workflow" | "run_key" | "undo_failed" | "concurrency_key" | "stage">

/** Runs to delete with all their descendants, if every one of the claims is still there. */
export interface Removal {
  readonly tops: ReadonlyArray<string>
  readonly claims: ReadonlyArray<Claimed>
}

/** The queries. */
export interface PruneQueries {
  /** The next `pruneBatch` candidates, newest first. */
  readonly candidates: (which: Prunable, after: Candidate | undefined) => Query<ReadonlyArray<Candidate>>
  /** Deletes those that have no parent, child or join. */
  readonly removeLone: (which: Prunable, runs: ReadonlyArray<Candidate>) => Query<ReadonlyArray<Pruned>>
  /** Claims those that are settled. Prunes share a claim, so that they do not spoil each other's work. */
  readonly claim: (ids: ReadonlyArray<string>) => Query<ReadonlyArray<Claimed>>
  /** One transaction. It leaves the descendants beyond the first `mostAtOnce` under tombstones. */
  readonly remove: (removals: ReadonlyArray<Removal>) => Query<ReadonlyArray<Pruned>>
  /** Deletes up to `mostAtOnce` runs that are under tombstones. It gives `undefined` if there is no tombstone. */
  readonly removeRemains: Query<ReadonlyArray<Pruned> | undefined>
}

/** How many runs a prune begins from at a time. */
export const pruneBatch = 500

/** How many descendants one transaction deletes. */
export const mostAtOnce = 1000

/** A prune locks many rows, and so can lose a deadlock to another. It is tried this many times more. */
const mostRetries = 5

const idsOf = (runs: ReadonlyArray<{ readonly id: string }>): Array<string> => runs.map(({ id }) => id)

/** The queries, on one database. */
export const pruneQueries = (database: Database): PruneQueries => {
  const { commit, dialect, read, sql, table } = database
  const [runs, joins, tombstones] = [table("runs"), table("joins"), table("tombstones")]
  // PostgreSQL parses one array far more quickly than a list of numbers.
  const inSeqsOf = (some: ReadonlyArray<{ readonly seq: number }>): Fragment => {
    const seqs = some.map(({ seq }) => Number(seq))
    return dialect === "sqlite" ? sql`IN ${numbers(database, seqs)}` : sql`= ANY(${`{${seqs.join(",")}}`}::bigint[])`
  }
  const transaction = <A>(work: Query<A>): Query<A> =>
    Effect.retry(database.transaction(work), { while: isConflict, times: mostRetries })

  // It waits for every repair and join that is under way in these families. A later statement then sees what they did.
  const lock = (condition: Fragment): Query<unknown> =>
    dialect === "sqlite"
      ? Effect.void
      : sql`SELECT 1 FROM ${runs} WHERE ${condition} ORDER BY seq FOR UPDATE`.unprepared

  // The run's permit had not been passed on yet, so the first run behind it has its turn worked out anew.
  const passOnPermit = ({ concurrency_key, workflow }: Pruned) =>
    sql`UPDATE ${runs} SET stage = ${Stage.new} WHERE stage = ${Stage.behindKey} AND seq = (
      SELECT seq FROM ${runs} WHERE workflow = ${workflow} AND concurrency_key = ${concurrency_key}
      AND stage >= 1 AND stage = ${Stage.behindKey} AND ended_at IS NULL ORDER BY priority DESC, seq LIMIT 1)`

  const deleteRows = (condition: Fragment): Query<ReadonlyArray<Pruned>> =>
    sql<Pruned>`DELETE FROM ${runs} AS r WHERE ${condition}
      RETURNING seq, id, workflow, run_key, undo_failed, concurrency_key, stage`.unprepared

  const deleteBelongings = (removed: ReadonlyArray<Pruned>): Query<unknown> => {
    if (removed.length === 0) return Effect.void
    const isGone = inSeqsOf(removed)
    const statements = [
      ...["journal", "events", "tags", "messages", "progress"].map(
        (name) => sql`DELETE FROM ${table(name)} WHERE run ${isGone}`
      ),
      ...removed.filter(({ stage }) => stage !== null).map(passOnPermit)
    ]
    if (dialect === "postgres") return commit(statements)
    return Effect.forEach(statements, ({ unprepared }) => unprepared)
  }

  const passes = ({ endedBy, keepFailedRollbacks }: Prunable): Fragment =>
    sql`r.done = 1 AND r.ended_at <= ${endedBy} AND r.revision <= ${knownRevision}
      ${sql.literal(keepFailedRollbacks ? "AND r.undo_failed IS NULL" : "")}`

  const hasNoParent = (suchThat: string): Fragment =>
    sql`(r.parent IS NULL OR NOT EXISTS (SELECT 1 FROM ${runs} AS p WHERE p.id = r.parent ${sql.literal(suchThat)}))`

  // With the order, PostgreSQL keeps to the index even where its statistics say that any row would do, as when one
  // run has nearly all the children or joiners. It would else read the whole table for each run that has none.
  const lacks = (rows: Fragment, order: string): Fragment =>
    sql`((SELECT 1 FROM ${rows} ORDER BY ${sql.literal(order)} LIMIT 1) IS NULL)`

  const candidates: PruneQueries["candidates"] = (which, after) => {
    const { endedBy, state, withChildren, workflow } = which
    const isNext =
      after === undefined
        ? sql`started_at <= ${endedBy}`
        : sql`started_at <= ${after.started_at} AND (started_at < ${after.started_at} OR seq < ${Number(after.seq)})`
    const select = sql<Candidate>`SELECT seq, id, workflow, run_key, parent, started_at FROM ${runs} AS r
      WHERE state = ${state} ${workflow === undefined ? sql`` : sql`AND workflow = ${workflow}`}
      AND ${isNext} AND ${passes(which)} AND ${hasNoParent(withChildren ? "AND p.done = 0" : "")}
      ORDER BY started_at DESC, seq DESC LIMIT ${pruneBatch}`
    return Effect.map(read([select]), ([rows]) => rows)
  }

  // The conditions are checked again as the rows are deleted, since a repair may have come in between.
  const removeLone = Effect.fnUntraced(function* (which: Prunable, some: ReadonlyArray<Candidate>) {
    const keyed = some.filter(({ run_key }) => run_key !== null)
    if (keyed.length > 0) yield* lock(sql`seq ${inSeqsOf(keyed)}`)
    const removed = yield* deleteRows(sql`seq ${inSeqsOf(some)} AND state || '' = ${which.state} AND ${passes(which)}
      AND r.parent IS NULL AND ${lacks(sql`${runs} WHERE parent = r.id`, "started_at")}
      AND ${lacks(sql`${joins} WHERE joiner = r.id`, "joined")}
      AND (r.run_key IS NULL OR ${lacks(sql`${joins} WHERE joined = r.id`, "joiner")})`)
    yield* deleteBelongings(removed)
    return removed
  }, transaction)

  const claim = Effect.fnUntraced(function* (ids: ReadonlyArray<string>) {
    const isSettled = sql`${sql.in("id", ids)} AND done = 1`
    yield* lock(isSettled)
    yield* sql`UPDATE ${runs} SET prune_claim = ${newRunId()} WHERE ${isSettled} AND prune_claim IS NULL`.unprepared
    const rows = yield* sql<Claimed>`SELECT * FROM ${runs} WHERE ${isSettled} AND prune_claim IS NOT NULL`.unprepared
    return rows.map((row) => asRunRow(row) as Claimed)
  }, transaction)

  // Adding 0 keeps a planner on the index of parents.
  const settledChildren = (isParent: Fragment): Fragment => sql`${runs} WHERE ${isParent} AND done + 0 = 1`

  /** Goes on from runs whose rows are deleted: `tops` in this transaction, and `buried` in an earlier one. */
  const removeUnder = Effect.fnUntraced(function* (tops: ReadonlyArray<Pruned>, buried: ReadonlyArray<string>) {
    const descendants: Array<Pruned> = []
    for (let parents = [...idsOf(tops), ...buried]; parents.length > 0 && descendants.length < mostAtOnce;) {
      const children = yield* deleteRows(sql`seq IN (SELECT seq FROM ${settledChildren(sql.in("parent", parents))}
        ORDER BY parent, started_at LIMIT ${mostAtOnce - descendants.length})`)
      descendants.push(...children)
      parents = idsOf(children)
    }
    const removed = [...tops, ...descendants]
    yield* deleteBelongings(removed)

    const gone = [...idsOf(removed), ...buried]
    const isChildless = (id: string): Fragment => lacks(settledChildren(sql.literal(`parent = ${id}`)), "started_at")
    // A link goes with its joiner, so that a run with very many joiners is as quick to delete as any other.
    yield* sql`DELETE FROM ${joins} WHERE ${sql.in("joiner", idsOf(removed))}`.unprepared
    yield* sql`INSERT INTO ${tombstones} (run) SELECT column1 FROM (VALUES ${sql.csv(gone.map((id) => sql`(${id})`))})
      AS gone WHERE NOT ${isChildless("column1")} ON CONFLICT DO NOTHING`.unprepared
    yield* sql`DELETE FROM ${tombstones} AS t WHERE ${sql.in("run", buried)} AND ${isChildless("t.run")}`.unprepared
    return removed
  })

  const remove = Effect.fnUntraced(function* (removals: ReadonlyArray<Removal>) {
    const isClaimed = sql.in("id", [...new Set(removals.flatMap(({ claims }) => idsOf(claims)))])
    yield* lock(isClaimed)
    const rows = yield* sql<Claimed>`SELECT id, prune_claim FROM ${runs} WHERE ${isClaimed} AND done = 1`.unprepared
    const claimOn = new Map(rows.map(({ id, prune_claim }) => [id, prune_claim]))
    const intact = removals.filter(({ claims }) =>
      claims.every(({ id, prune_claim }) => claimOn.get(id) === prune_claim)
    )
    if (intact.length === 0) return []
    const tops = intact.flatMap(({ tops }) => tops)
    return yield* removeUnder(yield* deleteRows(sql.in("id", tops)), [])
  }, transaction)

  const removeRemains = Effect.gen(function* () {
    const [found] = yield* read([sql<{ readonly id: string }>`SELECT run AS id FROM ${tombstones} LIMIT ${pruneBatch}`])
    return found.length === 0 ? undefined : yield* transaction(removeUnder([], idsOf(found)))
  })

  return { candidates, removeLone, claim, remove, removeRemains }
}
