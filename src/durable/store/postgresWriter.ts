/** Batches on PostgreSQL: a round trip costs much, so a whole batch is one statement that takes its rows as JSON. */
import * as Effect from "effect/Effect"
import type { Fragment } from "effect/sql/Statement"
import { hasTransaction } from "./connections.ts"
import type { Database, Query } from "./database.ts"
import { flushedCommit } from "./postgresDatabase.ts"
import { type JournalRow, type NewRun, newRunColumns, requestRow, type Write, type Written } from "./rows.ts"
import { changeAssignments, changeColumns, onJournalConflict, type Writer } from "./writer.ts"

type Fence = { readonly run: number | bigint; readonly epoch: number }

/** Rows as a statement takes them: their JSON, and the expression that gives each row's text. */
type JsonRows = { readonly json: string; readonly text: Fragment }

/** A plan for a small table scans it. So the text of a prepared statement changes after this many more runs. */
const replanEvery = 1000

const fenceKey = ({ epoch, run }: Fence): string => `${run}/${epoch}`

const recordOf = (columns: Readonly<Record<string, string>>): string =>
  Object.entries(columns)
    .map(([field, type]) => `${field} ${type}`)
    .join(", ")

const changeRecord = recordOf(changeColumns)
const newRecord = recordOf({ ...newRunColumns, request: "text" })
const newFields = Object.keys(newRunColumns).join(", ")

// One statement may change a row only once. The later change stands, and an entry beats the row that says it began.
const rowsAndChanges = (writes: ReadonlyArray<Write>): { rows: Array<JournalRow>; changes: Array<object> } => {
  const rows = new Map<string, JournalRow & Fence>()
  const changes = new Map<string, object>()
  for (const write of writes) {
    const { change, epoch, run } = write
    for (const row of write.rows) {
      const key = `${fenceKey(write)}/${row.n}`
      if (row.entry !== null || !rows.has(key)) rows.set(key, { run, epoch, ...row })
    }
    if (change !== undefined) changes.set(fenceKey(write), { run, epoch, ...change })
  }
  return { rows: [...rows.values()], changes: [...changes.values()] }
}

/** The writer for a PostgreSQL database. */
export const postgresWriter = (database: Database): Writer => {
  const { read, sql, table } = database
  const commitPrepared = database.commitPrepared!
  const [runs, journal] = [table("runs"), table("journal")]
  const flushed = sql.literal(`${flushedCommit} AS flushed`)
  let newestRun = 0

  // PostgreSQL keeps the plan of a statement that names one run. One that takes an array it plans each time, which
  // takes as long as the commit itself.
  const isAmong = (fences: ReadonlyArray<Fence>): Fragment =>
    fences.length === 1
      ? sql`seq = ${String(fences[0]!.run)}::bigint`
      : sql`seq = ANY(${`{${fences.map(({ run }) => run).join(",")}}`}::bigint[])`

  // A large text always comes alone. As a parameter of its own, it is not escaped and parsed a second time.
  const asJson = <Row extends object>(rows: ReadonlyArray<Row>, field: keyof Row & string): JsonRows =>
    rows.length === 1
      ? { json: JSON.stringify([{ ...rows[0], [field]: null }]), text: sql`${rows[0]![field]}::text` }
      : { json: JSON.stringify(rows), text: sql.literal(field) }

  const insertRuns = (given: ReadonlyArray<NewRun>, bytes: number, isJoined: boolean): ReturnType<Writer["insert"]> => {
    const { json, text: request } = asJson(given, "request")
    const addTags = sql`, tagged AS (
      INSERT INTO ${table("tags")} (run, started_at, name, value)
      SELECT DISTINCT seq, started_at, key, value FROM inserted JOIN given USING (id), json_each_text(tags::json))`
    const statement = sql<{ readonly seq: bigint; readonly id: string }>`
      WITH given AS (SELECT * FROM json_to_recordset(${json}::json) AS g (${sql.literal(newRecord)})),
      inserted AS (
        INSERT INTO ${runs} (${sql.literal(newFields)}) SELECT ${sql.literal(newFields)} FROM given
        ON CONFLICT DO NOTHING RETURNING seq, id),
      requests AS (
        INSERT INTO ${journal} (run, n, name, entry)
        SELECT DISTINCT ON (seq) seq, ${requestRow}, '', ${request} FROM inserted JOIN given USING (id))
      ${given.some(({ tags }) => tags !== null) ? addTags : sql.literal("")}
      SELECT seq, id ${isJoined ? sql.literal("") : sql`, ${flushed}`} FROM inserted`
    return Effect.map(commitPrepared(statement, bytes), (inserted) => {
      const seqOf = new Map(inserted.map(({ id, seq }) => [id, Number(seq)]))
      return given.map(({ id }) => seqOf.get(id))
    })
  }

  // How a caller's transaction commits is the caller's to say.
  const insert: Writer["insert"] = (given, bytes) =>
    Effect.withFiber((fiber) => insertRuns(given, bytes, hasTransaction(sql, fiber.context)))

  // The lock on a run's row keeps a takeover from coming between the check of its epoch and the commit. A row that is
  // locked already is passed over, so that one open transaction cannot hold up every run.
  const writeOwned = (writes: ReadonlyArray<Write>, bytes: number): Query<ReadonlyArray<Fence>> => {
    const { changes, rows } = rowsAndChanges(writes)
    for (const { run } of writes) newestRun = Math.max(newestRun, run)
    const { json, text: entry } = asJson(rows, "entry")
    const addRows = sql`, added AS (
      INSERT INTO ${journal} AS j (run, n, name, began_at, entry)
      SELECT run, n, name, began, ${entry}
      FROM json_to_recordset(${json}::json)
        AS e (run bigint, epoch int, n int, name text, began float8, entry text)
      JOIN locked USING (run, epoch)
      ${sql.literal(onJournalConflict)})`
    const changeRuns = sql`, changed AS (
      UPDATE ${runs} AS r SET ${sql.literal(changeAssignments)}
      FROM json_to_recordset(${JSON.stringify(changes)}::json) AS c (run bigint, epoch int, ${sql.literal(changeRecord)})
      JOIN locked USING (run, epoch)
      WHERE r.seq = c.run AND ${isAmong(writes)})`
    const statement = sql<Fence>`
      WITH locked AS (
        SELECT seq AS run, epoch FROM ${runs} WHERE ${isAmong(writes)} FOR NO KEY UPDATE SKIP LOCKED)
      ${rows.length === 0 ? sql.literal("") : addRows}
      ${changes.length === 0 ? sql.literal("") : changeRuns}
      SELECT run, epoch, ${flushed} FROM locked ${sql.literal(`/* ${Math.floor(newestRun / replanEvery)} */`)}`
    return commitPrepared(statement, bytes)
  }

  const write: Writer["write"] = Effect.fnUntraced(function* (writes, bytes) {
    const stored = new Set((yield* writeOwned(writes, bytes)).map(fenceKey))
    const others = writes.filter((each) => !stored.has(fenceKey(each)))
    if (others.length === 0) return writes.map((): Written => "Stored")
    const [now] = yield* read([sql<Fence>`SELECT seq AS run, epoch FROM ${runs} WHERE ${isAmong(others)}`])
    const current = new Set(now.map(fenceKey))
    return writes.map(fenceKey).map((key): Written => {
      if (stored.has(key)) return "Stored"
      return current.has(key) ? "Locked" : "Lost"
    })
  })

  return { insert, write }
}
