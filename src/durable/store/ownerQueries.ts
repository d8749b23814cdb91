/** Which runs are due or stuck, and who has them: what a runner asks, apart from the writes of the runs themselves. */
import * as Effect from "effect/Effect"
import type { Fragment } from "effect/sql/Statement"
import { type CircleQueries, circleQueries } from "./circleQueries.ts"
import type { Database, Query } from "./database.ts"
import { type OrphanQueries, orphanQueries } from "./orphanQueries.ts"
import { knownRevision, type RunRow, shardCount, Stage } from "./rows.ts"
import { asRunRow, numbers } from "./runQueries.ts"

/** A run at one epoch. */
export type Claim = Pick<RunRow, "seq" | "id" | "epoch">

/** Enough of a due run to decide whether to take it. */
export type Due = Claim & Pick<RunRow, "bytes" | "recoveries" | "events" | "stage" | "ended_at" | "undo_failed">

/** Runs that fall to one runner: those of these definitions in these shards. */
export interface Share {
  readonly digests: ReadonlyArray<string>
  readonly shards: ReadonlyArray<number>
}

/** Which due runs a runner has room for. */
export interface Room {
  readonly shares: ReadonlyArray<Share>
  /** Whether the runners differ in their definitions, so that any number of due runs may be of no use to this one. */
  readonly isMixed: boolean
  /** The priorities to look at, highest first. */
  readonly priorities: ReadonlyArray<number>
  readonly limit: number
  readonly mostBytes: number | undefined
  /** Leaves out the runs whose recoveries lie in this range. */
  readonly without: readonly [least: number, most: number] | undefined
}

/** What one look found. */
export interface Look {
  /** The runner's own runs that have new events. */
  readonly signalled: ReadonlyArray<Claim & Pick<RunRow, "events">>
  /** Highest priority first, and then those that have been due for longest. */
  readonly due: ReadonlyArray<Due>
  /** Every priority that a run with a due time has, highest first. */
  readonly priorities: ReadonlyArray<number>
}

/** The queries. */
export interface OwnerQueries extends CircleQueries, OrphanQueries {
  /** It only reads, so an idle runner takes no lock. */
  readonly look: (owner: string, now: number, room: Room | undefined) => Query<Look>
  /** Takes those of the runs that are still at the given epoch. */
  readonly take: (owner: string, claims: ReadonlyArray<Claim>) => Query<ReadonlyArray<RunRow>>
  /** The first moment after `now` at which a run is due or may begin, if there is one. */
  readonly nextDue: (now: number) => Query<number | undefined>
  /** Every runner that has a run. */
  readonly owners: Query<ReadonlyArray<string>>
  readonly ownedBy: (owner: string) => Query<ReadonlyArray<Claim>>
  /** Makes due again some of the runs of a runner that has died, and gives how many. */
  readonly recover: (owner: string) => Query<number>
  /** Makes due again runs that are taken, and that their owner is not executing. */
  readonly reclaim: (claims: ReadonlyArray<Claim>) => Query<void>
  /** Lets go on some runs that another runner held for lack of a definition that this one has, and gives how many. */
  readonly unhold: (owner: string, share: Share) => Query<number>
  /** Has queued runs that were due before their turn wait again, unless an event has come since they were read. */
  readonly requeue: (runs: ReadonlyArray<Due>) => Query<void>
}

const batch = 1000

/** The queries, on one database. */
export const ownerQueries = (database: Database): OwnerQueries => {
  const { commit, dialect, read, sql, table } = database
  const runs = table("runs")
  const isFree = sql.literal("owner IS NULL AND due_at IS NOT NULL")
  const isKnown = sql.literal(`revision <= ${knownRevision}`)
  const asClaim = <A extends Claim>(row: A): A => ({ ...row, seq: Number(row.seq) })
  const inShards = (shards: ReadonlyArray<number>): Fragment =>
    shards.length === shardCount ? sql`` : sql`AND shard IN ${numbers(database, shards)}`

  // A row that another transaction has locked is left for the next time.
  const unlocked = (condition: Fragment): Fragment =>
    dialect === "sqlite"
      ? sql`seq IN (SELECT seq FROM ${runs} WHERE ${condition} LIMIT ${batch})`
      : sql`seq = ANY(ARRAY(SELECT seq FROM ${runs} WHERE ${condition} LIMIT ${batch} FOR NO KEY UPDATE SKIP LOCKED))`

  const claimed = (claims: ReadonlyArray<Claim>): Fragment => {
    // A database that has gone back in time gives a number to a second run, so the id counts too.
    const each = claims.map(({ epoch, id, seq }) => sql`(${sql.literal(`${seq}, ${epoch}`)}, ${id})`)
    return sql`seq IN ${numbers(
      database,
      claims.map(({ seq }) => seq)
    )} AND (seq, epoch, id) IN (VALUES ${sql.csv(each)})`
  }

  // This query steps through the index from one priority to the next, and passes over the runs in between.
  const priorities = sql<{ readonly level: number }>`
    WITH RECURSIVE levels (level) AS (
      SELECT max(priority) FROM ${runs} WHERE ${isFree}
      UNION ALL
      SELECT (SELECT max(priority) FROM ${runs} WHERE ${isFree} AND priority < level) FROM levels WHERE level IS NOT NULL)
    SELECT level FROM levels WHERE level IS NOT NULL`

  // Adding '' keeps a planner on the index of due runs. Among mixed runners it may choose the one of unsettled runs
  // instead, which goes by definition and so passes over another application's backlog.
  const isInShares = ({ isMixed, shares }: Room): Fragment => {
    const each = shares.map(({ digests, shards }) => sql`(definition || '' IN ${sql.in(digests)} ${inShards(shards)})`)
    const own = shares.flatMap(({ digests }) => digests)
    return isMixed ? sql`done = 0 AND ${sql.in("definition", own)} AND ${sql.or(each)}` : sql.or(each)
  }

  const look: OwnerQueries["look"] = (owner, now, room) => {
    const signalled = sql<Look["signalled"][number]>`SELECT seq, id, epoch, events FROM ${runs}
      WHERE owner = ${owner} AND due_at IS NOT NULL`
    const due = (room?.priorities ?? []).map((priority) => {
      const { limit, mostBytes, without } = room!
      return sql<Due>`SELECT seq, id, epoch, bytes, recoveries, events, stage, ended_at, undo_failed FROM ${runs}
        WHERE ${isFree} AND priority = ${priority} AND due_at <= ${now} AND ${isKnown} AND ${isInShares(room!)}
        ${mostBytes === undefined ? sql`` : sql`AND bytes <= ${mostBytes}`}
        ${without === undefined ? sql`` : sql`AND recoveries NOT BETWEEN ${without[0]} AND ${without[1]}`}
        ORDER BY due_at, seq LIMIT ${limit}`
    })
    return Effect.map(read([signalled, priorities, ...due]), ([signalled, levels, ...due]) => ({
      signalled: signalled.map(asClaim),
      due: due.flat().map(asClaim),
      priorities: levels.map(({ level }) => level)
    }))
  }

  const isQueued = sql`stage + 0 < ${Stage.admitted} AND ended_at IS NULL`

  const unhold: OwnerQueries["unhold"] = Effect.fnUntraced(function* (owner, { digests, shards }) {
    const isReadable = sql`hold_reason IN ('Definition', 'Unreadable') AND ${sql.in("definition", digests)}
      AND held_by <> ${owner} AND ${isKnown} ${inShards(shards)}`
    const [found] = yield* read([sql`SELECT 1 FROM ${runs} WHERE ${isReadable} LIMIT 1`])
    if (found.length === 0) return 0
    // A queued run goes on waiting for its turn. If it has events it is due too, as one of them may be a cancel.
    const [freed] = yield* commit([
      sql`UPDATE ${runs} SET hold_reason = NULL, hold = NULL, held_by = NULL,
        due_at = CASE WHEN ${isQueued} AND events = 0 THEN NULL ELSE started_at END,
        state = CASE WHEN ended_at IS NOT NULL OR ${isQueued} THEN state ELSE 'running' END
        WHERE ${unlocked(isReadable)} RETURNING seq`
    ])
    return freed.length
  })

  const requeue: OwnerQueries["requeue"] = (due) => {
    const statements = due.map(
      (run) => sql`UPDATE ${runs} SET due_at = NULL, state = 'waiting'
        WHERE ${unlocked(sql`${claimed([run])} AND events = ${run.events} AND ${isQueued}`)}`
    )
    return Effect.asVoid(commit(statements))
  }

  return {
    ...circleQueries(database),
    ...orphanQueries(database),
    look,
    take: (owner, claims) =>
      Effect.map(
        commit([
          sql<RunRow>`UPDATE ${runs} SET owner = ${owner}, epoch = epoch + 1, due_at = NULL,
            state = CASE WHEN state = 'waiting' AND waiting_for IS NULL THEN 'running' ELSE state END
            WHERE ${unlocked(sql`${claimed(claims)} AND owner IS NULL AND ${isKnown}`)} RETURNING *`
        ]),
        ([rows]) => rows.map(asRunRow)
      ),
    nextDue: (now) =>
      Effect.map(
        read([
          sql<{ readonly at: number | null }>`SELECT min(at) AS at FROM (
            SELECT min(due_at) AS at FROM ${runs} WHERE ${isFree} AND due_at > ${now} AND ${isKnown}
            UNION ALL SELECT min(begins_at) FROM ${runs} WHERE stage = 0 AND begins_at > ${now}) AS times`
        ]),
        ([[row]]) => row?.at ?? undefined
      ),
    owners: Effect.map(
      read([sql<{ readonly owner: string }>`SELECT DISTINCT owner FROM ${runs} WHERE owner IS NOT NULL`]),
      ([rows]) => rows.map(({ owner }) => owner)
    ),
    ownedBy: (owner) =>
      Effect.map(read([sql<Claim>`SELECT seq, id, epoch FROM ${runs} WHERE owner = ${owner}`]), ([rows]) =>
        rows.map(asClaim)
      ),
    // A due time of a few milliseconds past the epoch puts recovered runs first in the queue, and the least suspect first of all.
    recover: (owner) =>
      Effect.map(
        commit([
          sql`UPDATE ${runs}
            SET owner = NULL, epoch = epoch + 1, in_doubt = 1, recoveries = recoveries + 1, due_at = recoveries
            WHERE ${unlocked(sql`owner = ${owner}`)} RETURNING seq`
        ]),
        ([rows]) => rows.length
      ),
    reclaim: (claims) =>
      Effect.asVoid(
        commit([
          sql`UPDATE ${runs} SET owner = NULL, epoch = epoch + 1, in_doubt = 1, due_at = started_at
            WHERE ${unlocked(claimed(claims.slice(0, batch)))}`
        ])
      ),
    unhold,
    requeue
  }
}
