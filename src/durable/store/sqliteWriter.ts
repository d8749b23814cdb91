/** Batches on SQLite: a statement costs little, so each row has its own, and all share one transaction. */
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { Database } from "./database.ts"
import { isIntact } from "./fence.ts"
import { type NewRun, newRunColumns, requestRow, type Write, type Written } from "./rows.ts"
import { changeAssignments, changeColumns, onJournalConflict, type Writer } from "./writer.ts"

const newFields = Object.keys(newRunColumns) as Array<keyof typeof newRunColumns>

const insertRun = `INSERT INTO switchyard_runs (${newFields.join(", ")})
  VALUES (${newFields.map(() => "?").join(", ")}) ON CONFLICT DO NOTHING RETURNING seq`

const insertTags = `INSERT INTO switchyard_tags (run, started_at, name, value) SELECT ?, ?, key, value FROM json_each(?)`

const insertRow = `INSERT INTO switchyard_journal AS j (run, n, name, began_at, entry) VALUES (?, ?, ?, ?, ?)
  ${onJournalConflict}`

const changeFields = Object.keys(changeColumns) as Array<keyof typeof changeColumns>

const changeRun = `UPDATE switchyard_runs AS r SET ${changeAssignments}
  FROM (SELECT ${changeFields.map((field) => `? AS ${field}`).join(", ")}) AS c WHERE r.seq = ?`

/** The writer for a SQLite database. */
export const sqliteWriter = (database: Database): Writer => {
  const { sql, transaction } = database
  const insert = Effect.fnUntraced(function* (run: NewRun) {
    const values = newFields.map((field) => run[field])
    const [inserted] = yield* sql.unsafe<{ readonly seq: number }>(insertRun, values)
    if (inserted === undefined) return undefined
    yield* sql.unsafe(insertRow, [inserted.seq, requestRow, "", null, run.request])
    if (run.tags !== null) yield* sql.unsafe(insertTags, [inserted.seq, run.started_at, run.tags])
    return inserted.seq
  })

  const write = Effect.fnUntraced(function* ({ change, fence, rows }: Write): Effect.fn.Return<Written, SqlError> {
    const { run } = fence
    const owned = yield* sql`SELECT 1 FROM switchyard_runs WHERE ${isIntact(database, fence)}`
    if (owned.length === 0) return "Lost"
    for (const { began, entry, n, name } of rows) yield* sql.unsafe(insertRow, [run, n, name, began, entry])
    if (change !== undefined) yield* sql.unsafe(changeRun, [...changeFields.map((field) => change[field]), run])
    return "Stored"
  })

  return {
    insert: (runs) => transaction(Effect.forEach(runs, insert)),
    write: (writes) => transaction(Effect.forEach(writes, write))
  }
}
