/** What reaches a run from outside: signals, cancels, the ends of its children, and repairs. */
import * as Effect from "effect/Effect"
import type { Fragment, Statement } from "effect/sql/Statement"
import { encodeEvent } from "../journal/events.ts"
import type { Database, Query } from "./database.ts"
import { endingQuestions, type Message, messageColumns, type NewMessage, preparedCommits } from "./messageQueries.ts"
import { packRow } from "./packing.ts"
import { type JournalRow, outcomeRow, type RunRow, Stage } from "./rows.ts"

/** An event to post. */
export interface Posting {
  /** The run's id. */
  readonly run: string
  readonly entry: string
  readonly bytes: number
  /** It is refused if the run would then hold more than this. */
  readonly mostBytes: number
  readonly now: number
  /** A cancel also wakes a run that has yet to begin, and lifts a hold for a defect or a failed step, and ends its questions. */
  readonly isCancel: boolean
  /** Whether it is refused by a run that has ended, and not only by one that is settled. */
  readonly needsUnended?: boolean
  /** It is refused if another message has this one's id. */
  readonly message?: NewMessage | undefined
}

/** How a posting ended. `message` is its own, or else the one that has its id. */
export interface Posted {
  readonly isPosted: boolean
  readonly message?: Message | undefined
}

/** A child that has ended. */
export interface ChildEnded {
  readonly parent: string
  readonly child: string
  readonly now: number
}

/** A repair to store. */
export interface Repairing {
  /** The row that the repair was worked out from. It is refused if the run has changed hands since. */
  readonly row: RunRow
  readonly entry: string
  readonly now: number
  /** Whether the run has ended, and is to lose its ending. It then waits for its time and its limits as a new one does. */
  readonly reopens: boolean
}

/** An upgrade to store. */
export interface Moving {
  /** The row that it was judged by. It is refused if the run has an owner, or has changed in any way since. */
  readonly row: RunRow
  readonly digest: string
  readonly version: number
  readonly entry: string
  /** Rows to add, for calls that may have begun. */
  readonly began: ReadonlyArray<JournalRow>
  readonly now: number
  readonly wakes: boolean
}

/** The queries. */
export interface EventQueries {
  /** Adds an event and makes the run due. A run that is settled, gone or full refuses it. */
  readonly post: (posting: Posting) => Query<Posted>
  /** Posts one event to each parent, and gives for each child its parent's shard, unless that is settled or gone. */
  readonly tellParents: (ended: ReadonlyArray<ChildEnded>) => Query<ReadonlyArray<number | undefined>>
  /** Takes the run from any owner, lifts its hold and makes it due. It gives whether it did. */
  readonly repair: (repairing: Repairing) => Query<boolean>
  /** Puts a run under another definition, and lifts a hold that was for its old one. It gives whether it did. */
  readonly move: (moving: Moving) => Query<boolean>
  /** Marks as undone a child of `run`, and the runs that it or a run under it found by their keys. */
  readonly noteUndo: (run: string, child: string) => Query<unknown>
}

/** The queries, on one database. */
export const eventQueries = (database: Database): EventQueries => {
  const { commit, dialect, sql, table } = database
  const [runs, messages] = [table("runs"), table("messages")]

  // It follows the statement that counts the event. If that changed nothing, this meets the row of the event before.
  const addEvent = (isRun: Fragment, entry: string): Statement<unknown> =>
    sql`INSERT INTO ${table("events")} (run, number, entry)
      SELECT seq, events, ${entry} FROM ${runs} WHERE ${isRun} AND events > 0 ON CONFLICT DO NOTHING`

  const accepts = ({ bytes, mostBytes, needsUnended, run }: Posting): Fragment =>
    sql`id = ${run} AND done = 0 AND bytes + ${bytes} <= ${mostBytes}
      ${sql.literal(needsUnended ? "AND ended_at IS NULL" : "")}`

  const counting = ({ bytes, isCancel, now }: Posting, isRun: Fragment) => {
    // This goes by no clock, as the poster's may be behind the runner's. A run that is due at its start wakes then.
    const isDueToBegin = sql`begins_at IS NOT NULL AND due_at IS NOT NULL AND due_at = begins_at`
    const hasBegun = sql`(stage IS NULL OR stage = ${Stage.admitted}) AND NOT (${isDueToBegin})`
    // A run that is queued to try an undo again has nothing to cancel.
    const isFree = sql.literal(
      isCancel ? "coalesce(hold_reason, 'Defect') IN ('Defect', 'StepFailed')" : "hold_reason IS NULL"
    )
    const lifted = ["hold_reason", "hold", "held_by"].map(
      (it) => sql`${sql(it)} = CASE WHEN ${isFree} THEN NULL ELSE ${sql(it)} END,`
    )
    const wakes = sql`${isFree} AND (${hasBegun} ${sql.literal(isCancel ? "OR undo_failed IS NULL" : "")})`
    return sql<{ readonly shard: number }>`UPDATE ${runs} SET
        ${isCancel ? sql.join(" ", false)(lifted) : sql``}
        events = events + 1,
        bytes = bytes + ${bytes},
        state = CASE WHEN state = 'waiting' AND ${wakes} THEN 'running' ELSE state END,
        due_at = CASE WHEN ${wakes} AND (due_at IS NULL OR due_at > ${now}) THEN ${now} ELSE due_at END
      WHERE ${isRun} RETURNING shard`
  }

  const posting = (given: Posting, condition: Fragment = sql``) =>
    [counting(given, sql`${accepts(given)} ${condition}`), addEvent(sql`id = ${given.run}`, given.entry)] as const

  // The message comes first, and takes the number of the next event. If its id is taken, no event follows.
  const addMessage = (given: Posting, { at, id, isAsked, outlasts, signal }: NewMessage, returning: string) =>
    sql<Message>`INSERT INTO ${messages} (run, sent_at, number, taken, outlasts, signal, id, ending)
      SELECT seq, ${at}, events + 1, ${isAsked ? 0 : 1}, ${outlasts ? 1 : 0}, ${JSON.stringify(signal)}, ${id ?? null},
        ${isAsked ? null : "Sent"}
      FROM ${runs} WHERE ${accepts(given)} ${sql.literal(dialect === "sqlite" ? "" : "FOR NO KEY UPDATE")}
      ON CONFLICT DO NOTHING RETURNING ${sql.literal(returning)}`

  const postMessage = (given: Posting, message: NewMessage): Query<Posted> => {
    const { id, signal } = message
    const hasMessage = sql`AND EXISTS (SELECT 1 FROM ${messages} WHERE run = seq AND number = events + 1)`
    const add = addMessage(given, message, messageColumns)
    const earlier = sql<Message>`SELECT ${sql.literal(messageColumns)} FROM ${messages}
      WHERE run = (SELECT seq FROM ${runs} WHERE id = ${given.run}) AND id = ${id ?? null} AND signal = ${JSON.stringify(signal)}`
    const statements = [add, ...posting(given, hasMessage), ...(id === undefined ? [] : [earlier])]
    return Effect.map(commit(statements, given.bytes), (results) => {
      const [added, , , found] = results as ReadonlyArray<ReadonlyArray<Message> | undefined>
      return { isPosted: added!.length > 0, message: added![0] ?? found?.[0] }
    })
  }

  const commitWith = preparedCommits(database)

  // An asker is waiting, so PostgreSQL first gets one statement that it has planned already.
  const postQuestion = (given: Posting, message: NewMessage): Query<Posted> => {
    if (commitWith === undefined) return postMessage(given, message)
    const parts = sql`done AS (${addMessage(given, message, "run, number")}),
      counted AS (${counting(given, sql`seq = (SELECT run FROM done)`)}),
      added AS (INSERT INTO ${table("events")} (run, number, entry) SELECT run, number, ${given.entry} FROM done)`
    return Effect.flatMap(commitWith(parts, given.bytes), (number) =>
      number === undefined
        ? postMessage(given, message)
        : Effect.succeed({
            isPosted: true,
            message: { number, sent_at: message.at, taken: 0, ending: null, answer: null }
          })
    )
  }

  const post: EventQueries["post"] = (given) => {
    if (given.message !== undefined) return (given.message.isAsked ? postQuestion : postMessage)(given, given.message)
    const ending = given.isCancel
      ? endingQuestions(database, sql`(SELECT seq FROM ${runs} WHERE id = ${given.run})`)
      : []
    return Effect.map(commit([...posting(given), ...ending], given.bytes), ([counted]) => ({
      isPosted: counted.length > 0
    }))
  }

  // Every runner locks the parents in the same order, so none waits for another that waits for it.
  const tellParents: EventQueries["tellParents"] = (ended) => {
    const parents = [...new Set(ended.map(({ parent }) => parent))].sort()
    const statements = parents.flatMap((run) => {
      const own = ended.filter(({ parent }) => parent === run)
      const { now } = own[0]!
      const entry = encodeEvent({ _tag: "ChildrenEnded", at: now, children: own.map(({ child }) => child) })
      return posting({ run, entry, bytes: entry.length, mostBytes: Number.MAX_SAFE_INTEGER, now, isCancel: false })
    })
    return Effect.map(commit(statements), (results) =>
      ended.map(({ parent }) => (results[2 * parents.indexOf(parent)] as ReadonlyArray<{ shard: number }>)[0]?.shard)
    )
  }

  // A failed undo stays in the row of a queued run until it has been tried again, and goes to the head of the line.
  const reopened = ({ begins_at, concurrency_key, started_at, undo_failed }: RunRow, now: number): Fragment => {
    const unended = sql`done = 0, ended_at = NULL, summary = NULL, waiting_for = NULL`
    const beginsAt = undo_failed === null ? Math.max(begins_at ?? now, now) : started_at
    if (concurrency_key !== null) {
      return sql`${unended}, state = 'waiting', stage = ${Stage.new}, due_at = NULL, begins_at = ${beginsAt},
        next_since = ${undo_failed === null ? null : started_at}`
    }
    return beginsAt > now
      ? sql`${unended}, state = 'waiting', due_at = begins_at`
      : sql`${unended}, state = 'running', due_at = ${now}, begins_at = NULL, undo_failed = NULL`
  }

  const repair: EventQueries["repair"] = ({ entry, now, reopens, row }) => {
    const goesOn = sql`state = CASE WHEN ended_at IS NULL THEN 'running' ELSE state END, due_at = ${now}`
    // A run that has work left after its end stays at its epoch when it ends.
    const hasSameEnd = sql.literal(`ended_at IS ${row.ended_at === null ? "NULL" : "NOT NULL"}`)
    const change = sql`UPDATE ${runs} SET ${reopens ? reopened(row, now) : goesOn},
        in_doubt = CASE WHEN owner IS NULL THEN in_doubt ELSE 1 END,
        owner = NULL, epoch = epoch + 1, events = events + 1, recoveries = 0,
        hold_reason = NULL, hold = NULL, held_by = NULL
      WHERE id = ${row.id} AND epoch = ${row.epoch} AND done = ${row.done} AND ${hasSameEnd} RETURNING seq`
    const isRun = sql`id = ${row.id}`
    const dropOutcome = sql`DELETE FROM ${table("journal")}
      WHERE n = ${outcomeRow} AND run = (SELECT seq FROM ${runs} WHERE ${isRun} AND ended_at IS NULL AND owner IS NULL)`
    return Effect.map(commit([change, addEvent(isRun, entry), dropOutcome]), ([changed]) => changed.length > 0)
  }

  const move: EventQueries["move"] = ({ began, digest, entry, now, row, version, wakes }) => {
    const isLifted = sql`coalesce(hold_reason, '') IN ('Definition', 'Unreadable')`
    const lifted = ["hold_reason", "hold", "held_by"].map(
      (it) => sql`${sql(it)} = CASE WHEN ${isLifted} THEN NULL ELSE ${sql(it)} END,`
    )
    // A run that waits for its turn or its time goes on waiting.
    const hasTurn = sql`(stage IS NULL OR stage = ${Stage.admitted} OR ended_at IS NOT NULL)`
    const isDue = sql`done = 0 AND (${isLifted} OR (hold_reason IS NULL AND ${hasTurn} AND ${wakes ? 1 : 0} = 1))`
    const dueAt = Math.max(row.begins_at ?? now, now)
    const runsNow = sql`${isDue} AND ${hasTurn} AND ended_at IS NULL AND ${dueAt === now ? 1 : 0} = 1`
    const change = sql`UPDATE ${runs} SET ${sql.join(" ", false)(lifted)}
        state = CASE WHEN ${runsNow} THEN 'running' ELSE state END,
        due_at = CASE WHEN ${isDue} AND (due_at IS NULL OR due_at > ${dueAt}) THEN ${dueAt} ELSE due_at END,
        definition = ${digest}, version = ${version}, epoch = epoch + 1, events = events + 1
      WHERE id = ${row.id} AND epoch = ${row.epoch} AND events = ${row.events} AND done = ${row.done} AND owner IS NULL
      RETURNING seq`
    const isMoved = sql`id = ${row.id} AND epoch = ${row.epoch + 1} AND definition = ${digest}`
    const rows = began.map(packRow).map(
      ({ n, name }) => sql`INSERT INTO ${table("journal")} (run, n, name, began_at)
        SELECT seq, ${n}, ${name}, ${now} FROM ${runs} WHERE ${isMoved} ON CONFLICT DO NOTHING`
    )
    return Effect.map(commit([change, addEvent(isMoved, entry), ...rows]), ([changed]) => changed!.length > 0)
  }

  // A run under the child needs no mark, as the child's tells of the undo. A checkpoint may leave the undo's row behind.
  const noteUndo: EventQueries["noteUndo"] = (run, child) => {
    const joins = table("joins")
    const mark = sql`WITH RECURSIVE under (id) AS (
        SELECT id FROM ${runs} WHERE id = ${child}
        UNION SELECT r.id FROM under JOIN ${runs} AS r ON r.parent = under.id)
      UPDATE ${runs} SET undone_by = ${run} WHERE undone_by IS NULL AND id IN (
        SELECT joined FROM ${joins} WHERE joiner IN (SELECT id FROM under)
        UNION SELECT id FROM ${runs} WHERE id = ${child})`
    return commit([mark])
  }

  return {
    move,
    noteUndo,
    post,
    tellParents,
    repair
  }
}
