/** Signals that were asked or have an id. Each has a row of its own, beside its event. */
import * as Effect from "effect/Effect"
import type { Fragment, Statement } from "effect/sql/Statement"
import { withdrawnRest } from "../journal/events.ts"
import type { Database, Query } from "./database.ts"
import { flushedCommit } from "./postgresDatabase.ts"

/** Why a question has no answer. One that gets an ending before it is taken has been withdrawn. */
export type Ending = "Timeout" | "Ended" | "NoReply" | "Unreadable" | "Sent"

/** A row of `switchyard_messages`. A signal that was sent counts as taken, since nothing withdraws it. */
export interface Message {
  /** That of its event. */
  readonly number: number
  readonly sent_at: number
  readonly taken: number
  /** `null` while an answer may come. */
  readonly ending: Ending | null
  readonly answer: string | null
}

/** A message to store with its event. */
export interface NewMessage {
  /** The time of its event. */
  readonly at: number
  readonly signal: string
  readonly id: string | undefined
  readonly isAsked: boolean
  /** Whether detached work may take or answer it, and so after the run's end. */
  readonly outlasts: boolean
}

/** A message, by its run's `seq` and its number. */
export type MessageKey = { readonly run: number; readonly number: number }

/** A database that has gone back in time gives the same numbers to another message, so an asker also goes by its time. */
export type QuestionKey = MessageKey & { readonly at: number }

/** The queries. */
export interface MessageQueries {
  /** Gives a question an ending unless it is taken, and gives it as it then is. It is `undefined` once it is gone. */
  readonly withdraw: (key: QuestionKey, ending: Ending) => Query<Message | undefined>
  /** Keeps a question from being withdrawn. It gives `false` if that is too late. */
  readonly pin: (key: QuestionKey) => Query<boolean>
  /** Notes that a question which was taken gets no reply. */
  readonly pass: (key: MessageKey) => Query<unknown>
  /** Ends the questions of a run that is being undone. */
  readonly endQuestions: (run: number) => Query<unknown>
  /** Withdraws a run's questions of a signal that it waits for no more. */
  readonly closeSignal: (run: number, signal: string) => Query<unknown>
  /** The numbers of a run's questions that have no ending. */
  readonly openQuestions: (run: number) => Query<ReadonlyArray<number>>
  /** For each question: itself if it has an ending, `"Ended"` if nothing of its run is left to answer, or nothing. */
  readonly endings: (keys: ReadonlyArray<QuestionKey>) => Query<ReadonlyArray<Message | "Ended" | undefined>>
}

/** The columns of a `Message`. */
export const messageColumns: string = "number, sent_at, taken, ending, answer"

/** A table `w` of some pairs of numbers, as the columns `run` and `number`, each with its position `k`. */
export const wanted = ({ dialect, sql }: Database, keys: ReadonlyArray<MessageKey>): Fragment => {
  const json = JSON.stringify(keys.map(({ number, run }, k) => ({ k, run, number })))
  return dialect === "sqlite"
    ? sql`(SELECT key AS k, value ->> 'run' AS run, value ->> 'number' AS number FROM json_each(${json})) AS w`
    : sql`json_to_recordset(${json}::json) AS w (k int, run bigint, number int)`
}

/** A plan for a small table scans it. So the text of a prepared statement changes after this many uses. */
const replanEvery = 500

/**
 * On PostgreSQL, makes the function that commits the parts of a `WITH` as one prepared statement. It gives the `number`
 * that the part called `done` returns, if that has changed a row.
 */
export const preparedCommits = ({
  commitPrepared,
  sql
}: Database): ((parts: Fragment, bytes: number) => Query<number | undefined>) | undefined => {
  if (commitPrepared === undefined) return undefined
  let uses = 0
  return (parts, bytes) => {
    const tail = sql.literal(`${flushedCommit} AS flushed FROM done /* ${Math.floor(uses++ / replanEvery)} */`)
    const statement = sql<Pick<Message, "number">>`WITH ${parts} SELECT number, ${tail}`
    return Effect.map(commitPrepared(statement, bytes), ([row]) => row?.number)
  }
}

/**
 * Ends the questions that a condition holds for. One that is not taken gives up its id, and its event keeps only its
 * time, by which a fence knows it.
 */
const ending = (database: Database, which: Fragment, why: Ending): Array<Statement<unknown>> => {
  const { dialect, sql, table } = database
  const messages = table("messages")
  const comma = sql.literal(dialect === "sqlite" ? "instr(entry, ',')" : "strpos(entry, ',')")
  const lock = sql.literal(dialect === "sqlite" ? "" : "FOR UPDATE")
  return [
    sql`UPDATE ${table("events")} SET entry = substr(entry, 1, ${comma}) || ${withdrawnRest} WHERE (run, number) IN (
      SELECT run, number FROM ${messages} WHERE ${which} AND ending IS NULL AND taken = 0 ${lock})`,
    sql`UPDATE ${messages} SET ending = ${why}, id = CASE WHEN taken = 1 THEN id END WHERE ${which} AND ending IS NULL`
  ]
}

/** Ends the questions of a run that is to be undone, but for those that its detached work may see to. */
export const endingQuestions = (database: Database, run: Fragment): Array<Statement<unknown>> =>
  ending(database, database.sql`run = ${run} AND outlasts = 0`, "Ended")

/** The queries, on one database. */
export const messageQueries = (database: Database): MessageQueries => {
  const { commit, read, sql, table } = database
  const messages = table("messages")
  const isAt = ({ number, run }: MessageKey): Fragment => sql`run = ${run} AND number = ${number}`

  return {
    withdraw: (key, why) => {
      const isIt = sql`${isAt(key)} AND sent_at = ${key.at}`
      const found = sql`SELECT ${sql.literal(messageColumns)} FROM ${messages} WHERE ${isIt}`
      const statements = [...ending(database, sql`${isIt} AND taken = 0`, why), found]
      return Effect.map(commit(statements), (results) => (results.at(-1) as ReadonlyArray<Message>)[0])
    },
    pin: (key) => {
      const pinned = sql`UPDATE ${messages} SET taken = 1
        WHERE ${isAt(key)} AND sent_at = ${key.at} AND (taken = 1 OR ending IS NULL) RETURNING number`
      return Effect.map(commit([pinned]), ([rows]) => rows.length > 0)
    },
    pass: (key) => commit([sql`UPDATE ${messages} SET ending = 'NoReply' WHERE ${isAt(key)} AND ending IS NULL`]),
    endQuestions: (run) => commit(endingQuestions(database, sql`${run}`)),
    closeSignal: (run, signal) =>
      commit(ending(database, sql`run = ${run} AND signal = ${JSON.stringify(signal)} AND taken = 0`, "NoReply")),
    openQuestions: (run) =>
      Effect.map(read([sql<Message>`SELECT number FROM ${messages} WHERE run = ${run} AND ending IS NULL`]), ([rows]) =>
        rows.map(({ number }) => number)
      ),
    endings: (keys) => {
      const ended = sql<Message & { readonly k: number }>`SELECT k, m.number, sent_at, taken, ending, answer
        FROM ${wanted(database, keys)}
        LEFT JOIN ${messages} AS m ON m.run = w.run AND m.number = w.number
        LEFT JOIN ${table("runs")} AS r ON r.seq = w.run
        WHERE ending IS NOT NULL OR m.run IS NULL OR r.done = 1 OR (r.ended_at IS NOT NULL AND outlasts = 0)`
      return Effect.map(read([ended]), ([rows]) => {
        const found = new Map(rows.map((row) => [row.k, row]))
        return keys.map(({ at }, k) => {
          const row = found.get(k)
          return row && (row.ending === null || row.sent_at !== at ? "Ended" : row)
        })
      })
    }
  }
}
