/** Batches on SQLite: a statement costs little, so each row has its own, and all share one transaction. */
import * as Effect from "effect/Effect"
import type { Connection } from "effect/sql/SqlConnection"
import type { Database, Query } from "./database.ts"
import { type Fence, isIntact } from "./fence.ts"
import {
  type Change,
  type JournalRow,
  type NewRun,
  newRunColumns,
  requestRow,
  type Write,
  type Written
} from "./rows.ts"
import { changeAssignments, onJournalConflict, type Writer } from "./writer.ts"

// `RETURNING`, `UPDATE FROM` and the default of `OR ABORT` each make SQLite keep a copy of what a statement changes.
// None is needed, as an error rolls back the whole transaction.

const newFields = Object.keys(newRunColumns) as Array<keyof typeof newRunColumns>

const insertRun = `INSERT OR FAIL INTO switchyard_runs (${newFields.join(", ")})
  VALUES (${newFields.map(() => "?").join(", ")}) ON CONFLICT DO NOTHING`

const insertTags = `INSERT INTO switchyard_tags (run, started_at, name, value) SELECT ?, ?, key, value FROM json_each(?)`

const insertRow = `INSERT OR FAIL INTO switchyard_journal AS j (run, n, name, began_at, entry) VALUES (?, ?, ?, ?, ?)
  ${onJournalConflict}`

/** Adds a row if a fence of one entry holds, and the row is new. Otherwise it changes nothing. */
const insertFenced = `INSERT OR IGNORE INTO switchyard_journal (run, n, name, began_at, entry) VALUES ((
  SELECT seq FROM switchyard_runs WHERE seq = ? AND id = ? AND epoch = ? AND owner = ?
  AND EXISTS (SELECT 1 FROM switchyard_journal WHERE run = seq AND n = ? AND entry IS NOT NULL)), ?, ?, ?, ?)`

const changeField = /\bc\.(\w+)/g

/** The field for each parameter of `changeRun`. */
const changeFields = Array.from(changeAssignments.matchAll(changeField), ([, field]) => field as keyof Change)

const changeRun = `UPDATE OR FAIL switchyard_runs AS r SET ${changeAssignments.replaceAll(changeField, "?")} WHERE seq = ?`

interface Changed {
  readonly changes: number
  readonly lastInsertRowid: number
}

const change = (connection: Connection, text: string, values: ReadonlyArray<unknown>): Query<Changed> =>
  connection.executeRaw(text, values) as Query<Changed>

const insert = (connection: Connection, run: NewRun): Query<number | undefined> => {
  const values = newFields.map((field) => run[field])
  return Effect.flatMap(change(connection, insertRun, values), ({ changes, lastInsertRowid: seq }) => {
    if (changes === 0) return Effect.undefined
    const request = change(connection, insertRow, [seq, requestRow, "", null, run.request])
    if (run.tags === null) return Effect.as(request, seq)
    return Effect.as(Effect.andThen(request, change(connection, insertTags, [seq, run.started_at, run.tags])), seq)
  })
}

// Most writes need no more than this. It gives whether it stored the row.
const addFenced = (connection: Connection, fence: Fence, row: JournalRow | undefined): Query<boolean> => {
  const { entries, epoch, event, id, owner, run } = fence
  if (row === undefined || entries.length > 1 || event !== undefined) return Effect.succeed(false)
  const values = [run, id, epoch, owner, entries[0] ?? requestRow, row.n, row.name, row.began, row.entry]
  return Effect.map(change(connection, insertFenced, values), ({ changes }) => changes === 1)
}

const stored = Effect.succeed<Written>("Stored")

/** Stores the rows of a write from this one on, and its change. Its fence has held. */
const storeFrom = (connection: Connection, write: Write, index: number): Query<Written> => {
  const { run } = write.fence
  const row = write.rows[index]
  if (row !== undefined) {
    const added = change(connection, insertRow, [run, row.n, row.name, row.began, row.entry])
    return Effect.flatMap(added, () => storeFrom(connection, write, index + 1))
  }
  if (write.change === undefined) return stored
  const values: Array<unknown> = changeFields.map((field) => write.change![field])
  return Effect.andThen(change(connection, changeRun, [...values, run]), stored)
}

/** The writer for a SQLite database. */
export const sqliteWriter = (database: Database): Writer => {
  const commitDirectly = database.commitDirectly!

  const holds = (connection: Connection, fence: Fence): Query<boolean> => {
    const [text, values] = database.sql`SELECT 1 FROM switchyard_runs WHERE ${isIntact(database, fence)}`.compile()
    return Effect.map(connection.execute(text, values, undefined), (rows) => rows.length > 0)
  }

  const writeOne = (connection: Connection, write: Write): Query<Written> =>
    Effect.flatMap(addFenced(connection, write.fence, write.rows[0]), (isAdded) => {
      if (isAdded) return storeFrom(connection, write, 1)
      return Effect.flatMap(holds(connection, write.fence), (isSo) =>
        isSo ? storeFrom(connection, write, 0) : Effect.succeed("Lost")
      )
    })

  const writeAll = (writes: ReadonlyArray<Write>): Query<ReadonlyArray<Written>> =>
    commitDirectly((connection) => Effect.forEach(writes, (write) => writeOne(connection, write)))

  return {
    insert: (runs) => commitDirectly((connection) => Effect.forEach(runs, (run) => insert(connection, run))),
    write: (writes) => {
      const { change, fence, rows } = writes[0]!
      if (writes.length > 1 || rows.length !== 1 || change !== undefined) return writeAll(writes)
      const alone = commitDirectly((connection) => addFenced(connection, fence, rows[0]), { isOneStatement: true })
      return Effect.flatMap(alone, (isAdded) => (isAdded ? Effect.succeed(["Stored"]) : writeAll(writes)))
    }
  }
}
