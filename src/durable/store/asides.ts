/**
 * Stores a journal row together with what it says to the outside: that a question is taken, an answer, or progress.
 * One commit holds both, so no crash can leave an asker believing what the journal does not say.
 */
import * as Effect from "effect/Effect"
import type { Fragment, Statement } from "effect/sql/Statement"
import type { Database, Query } from "./database.ts"
import { isIntact, isOwned } from "./fence.ts"
import { preparedCommits } from "./messageQueries.ts"
import { keptProgress } from "./progressQueries.ts"
import { type Aside, type Change, withdrawn, type Write, type Written } from "./rows.ts"
import { changeAssignments, changeColumns, onJournalConflict } from "./writer.ts"

/** Each is `null` unless it is so. */
interface Facts {
  readonly intact: number | null
  readonly stored: number | null
  readonly allowed: number | null
}

const bytesOf = ({ rows }: Write, aside: Aside): number =>
  rows[0]!.entry!.length + ("text" in aside ? aside.text.length : 0)

/** Makes the function that stores a write of one row with its aside. Storing it twice is the same as once. */
export const asideWriter = (database: Database): ((write: Write, aside: Aside) => Query<Written>) => {
  const { commit, dialect, sql, table } = database
  const [runs, journal, messages, progress] = [table("runs"), table("journal"), table("messages"), table("progress")]
  const locking = (clause: string): Fragment => sql.literal(dialect === "sqlite" ? "" : clause)

  const storing = (aside: Aside, run: number, n: number, isStored: Fragment): Array<Statement<unknown>> => {
    if (aside._tag === "Progress") {
      const last = sql`(SELECT coalesce(max(number), 0) FROM ${progress} WHERE run = ${run})`
      return [
        sql`INSERT INTO ${progress} (run, number, n, value) SELECT ${run}, ${last} + 1, ${n}, ${aside.text}
          WHERE ${isStored} AND NOT EXISTS (SELECT 1 FROM ${progress} WHERE run = ${run} AND n = ${n})`,
        sql`DELETE FROM ${progress} WHERE run = ${run} AND number <= ${last} - ${keptProgress}`
      ]
    }
    const change = aside._tag === "Take" ? sql`taken = 1` : sql`ending = 'NoReply', answer = ${aside.text}`
    return [
      sql`UPDATE ${messages} SET ${change} WHERE run = ${run} AND number = ${aside.event} AND answer IS NULL AND ${isStored}`
    ]
  }

  const changing = (change: Change, run: number, isStored: Fragment): Statement<unknown> => {
    const fields = Object.entries(changeColumns).map(([field, type]) => {
      const value = change[field as keyof Change]
      return dialect === "sqlite"
        ? sql`${value} AS ${sql(field)}`
        : sql`${value}::${sql.literal(type)} AS ${sql(field)}`
    })
    return sql`UPDATE ${runs} AS r SET ${sql.literal(changeAssignments)} FROM (SELECT ${sql.csv(fields)}) AS c
      WHERE r.seq = ${run} AND ${isStored}`
  }

  const inSteps = (write: Write, aside: Aside): Query<Written> => {
    const { change, fence, rows } = write
    const { run } = fence
    const { entry, n, name } = rows[0]!
    const intact = sql`SELECT 1 FROM ${runs} WHERE ${isIntact(database, fence)}`
    const stored = sql`SELECT 1 FROM ${journal} WHERE run = ${run} AND n = ${n} AND entry IS NOT NULL`
    // The lock on a question settles whether it is taken or withdrawn.
    const allowed =
      aside._tag === "Take"
        ? sql`SELECT 1 FROM ${messages} WHERE run = ${run} AND number = ${aside.event}
          AND (taken = 1 OR ending IS NULL) ${locking("FOR UPDATE")}`
        : sql`SELECT 1`
    // The run's row is locked before the question's, as by whoever posts. A row that is locked already is passed over.
    const add = sql`INSERT INTO ${journal} AS j (run, n, name, entry) SELECT ${run}, ${n}, ${name}, ${entry}
      WHERE CASE WHEN EXISTS (${intact} ${locking("FOR NO KEY UPDATE SKIP LOCKED")}) THEN EXISTS (${allowed}) ELSE FALSE END
      ${sql.literal(onJournalConflict)}`
    const isStored = sql`EXISTS (${stored}) AND EXISTS (SELECT 1 FROM ${runs} WHERE ${isOwned(database, fence)})`
    const statements = [
      add,
      ...storing(aside, run, n, isStored),
      ...(change === undefined ? [] : [changing(change, run, isStored)]),
      sql`SELECT (${intact}) AS intact, (${stored}) AS stored, (${allowed}) AS allowed`
    ]
    return Effect.map(commit(statements, bytesOf(write, aside)), (results): Written => {
      const [facts] = results.at(-1) as ReadonlyArray<Facts>
      if (!facts!.intact) return "Lost"
      if (facts!.stored) return "Stored"
      return facts!.allowed ? "Locked" : withdrawn
    })
  }

  const commitWith = preparedCommits(database)
  if (commitWith === undefined) return inSteps

  // An asker is waiting, so PostgreSQL first gets one statement that it has planned already. If that stores nothing, the
  // steps above tell why.
  return (write, aside) => {
    if (aside._tag === "Progress") return inSteps(write, aside)
    const { change, fence, rows } = write
    const { entry, n, name } = rows[0]!
    const said =
      aside._tag === "Take" ? sql`taken = 1` : sql`ending = 'NoReply', answer = coalesce(answer, ${aside.text})`
    const parts = sql`
      locked AS (SELECT seq FROM ${runs} WHERE ${isIntact(database, fence)} FOR NO KEY UPDATE SKIP LOCKED),
      done AS (
        UPDATE ${messages} SET ${said} WHERE run = (SELECT seq FROM locked) AND number = ${aside.event}
        AND (taken = 1 OR ending IS NULL) RETURNING run, number),
      added AS (
        INSERT INTO ${journal} AS j (run, n, name, entry) SELECT run, ${n}, ${name}, ${entry} FROM done
        ${sql.literal(onJournalConflict)})
      ${change === undefined ? sql`` : sql`, changed AS (${changing(change, fence.run, sql`EXISTS (SELECT 1 FROM done)`)})`}`
    return Effect.flatMap(commitWith(parts, bytesOf(write, aside)), (number) =>
      number === undefined ? inSteps(write, aside) : Effect.succeed("Stored")
    )
  }
}
