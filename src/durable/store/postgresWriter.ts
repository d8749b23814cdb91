/** Batches on PostgreSQL: a round trip costs much, so a whole batch is one statement that takes its rows as JSON. */
import * as Effect from "effect/Effect"
import type { Fragment } from "effect/sql/Statement"
import { hasTransaction } from "./connections.ts"
import type { Database, Query } from "./database.ts"
import type { EventMark, Fence } from "./fence.ts"
import { flushedCommit } from "./postgresDatabase.ts"
import { type NewRun, newRunColumns, requestRow, type JournalRow, type Write, type Written } from "./rows.ts"
import { catchUpSequence, sequenceBehind } from "./sequence.ts"
import { changeAssignments, changeColumns, onJournalConflict, type Writer } from "./writer.ts"

/** Rows as a statement takes them: their JSON, and the expression that gives each row's text. */
type JsonRows = { readonly json: string; readonly text: Fragment }

/** The fences of all the writes of one owner for one run. `k` is its place in the batch, by which its rows name it. */
interface Claim extends Omit<Fence, "entries" | "event">, Partial<EventMark> {
  readonly k: number
  /** One of their entries, and the rest. Most have one, which costs the server much less alone than in an array. */
  n?: number
  others?: Array<number>
}

/** A batch of writes as its statement takes it. */
interface Merged {
  readonly claims: ReadonlyArray<Claim>
  /** The `k` of each write. */
  readonly places: ReadonlyArray<number>
  readonly rows: ReadonlyArray<JournalRow>
  readonly changes: ReadonlyArray<object>
}

/** A plan for a small table scans it. So the text of a prepared statement changes after this many more rows. */
const replanEvery = 2000

/** A start whose number is taken is tried this often, as each try may meet a run that was stored meanwhile. */
const mostTries = 3

const recordOf = (columns: Readonly<Record<string, string>>): string =>
  Object.entries(columns)
    .map(([field, type]) => `${field} ${type}`)
    .join(", ")

const changeRecord = recordOf(changeColumns)
const newRecord = recordOf({ ...newRunColumns, request: "text" })
const newFields = Object.keys(newRunColumns).join(", ")

// One statement may change a row only once. The later change stands, and an entry beats the row that says it began.
const merge = (writes: ReadonlyArray<Write>): Merged => {
  const claims = new Map<string, Claim>()
  const rows = new Map<string, JournalRow & Pick<Claim, "k" | "run">>()
  const changes = new Map<number, object>()
  const places = writes.map(({ change, fence, rows: own }) => {
    const { entries, epoch, event, id, owner, run } = fence
    const name = `${id}/${run}/${epoch}`
    const claim: Claim = claims.get(name) ?? { k: claims.size, run, id, epoch, owner }
    const { k } = claim
    for (const n of entries) {
      claim.n ??= n
      if (n !== claim.n && !claim.others?.includes(n)) (claim.others ??= []).push(n)
    }
    claims.set(name, event === undefined ? claim : { ...claim, ...event })
    for (const row of own) {
      const key = `${k}/${row.n}`
      if (row.entry !== null || !rows.has(key)) rows.set(key, { k, run, ...row })
    }
    if (change !== undefined) changes.set(k, { k, run, ...change })
    return k
  })
  return { claims: [...claims.values()], places, rows: [...rows.values()], changes: [...changes.values()] }
}

/** The writer for a PostgreSQL database. */
export const postgresWriter = (database: Database): Writer => {
  const { confirm, read, sql, table } = database
  const commitPrepared = database.commitPrepared!
  const [runs, journal] = [table("runs"), table("journal")]
  const flushed = sql.literal(`${flushedCommit} AS flushed`)
  const nothing = sql.literal("")
  // `IS TRUE` makes it a look-up in a hash, and no join.
  const isLocked = sql.literal("(k IN (SELECT k FROM locked)) IS TRUE")
  let newestRun = 0
  let rowsWritten = 0

  // PostgreSQL keeps the plan of a statement that names one run. One that takes an array it plans each time, which
  // takes as long as the commit itself.
  const isAmong = (claims: ReadonlyArray<Claim>): Fragment =>
    claims.length === 1
      ? sql`r.seq = ${String(claims[0]!.run)}::bigint`
      : sql`r.seq = ANY(${`{${claims.map(({ run }) => run).join(",")}}`}::bigint[])`

  // A large text always comes alone. As a parameter of its own, it is not escaped and parsed a second time.
  const asJson = <Row extends object>(rows: ReadonlyArray<Row>, field: keyof Row & string): JsonRows =>
    rows.length === 1
      ? { json: JSON.stringify([{ ...rows[0], [field]: null }]), text: sql`${rows[0]![field]}::text` }
      : { json: JSON.stringify(rows), text: sql.literal(field) }

  // How a caller's transaction commits is the caller's to say.
  const insertOnce = (given: ReadonlyArray<NewRun>, bytes: number): Query<ReadonlyMap<string, number>> =>
    Effect.withFiber((fiber) => {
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
        ${given.some(({ tags }) => tags !== null) ? addTags : nothing}
        SELECT seq, id ${hasTransaction(sql, fiber.context) ? nothing : sql`, ${flushed}`} FROM inserted`
      return Effect.map(
        commitPrepared(statement, bytes),
        (rows) => new Map(rows.map(({ id, seq }) => [id, Number(seq)]))
      )
    })

  // The runs that were not stored though neither their id nor their key is taken, which leaves their number.
  const unexplained = (refused: ReadonlyArray<NewRun>): Query<ReadonlyArray<NewRun>> => {
    const json = JSON.stringify(refused.map(({ id, run_key, workflow }) => ({ id, workflow, run_key })))
    const free = sql<{ readonly id: string }>`SELECT id
      FROM json_to_recordset(${json}::json) AS g (id text, workflow text, run_key text)
      WHERE (SELECT seq FROM ${runs} WHERE id = g.id) IS NULL
      AND (SELECT seq FROM ${runs} WHERE workflow = g.workflow AND run_key = g.run_key) IS NULL`
    return Effect.map(read([free]), ([rows]) => refused.filter((run) => rows.some(({ id }) => id === run.id)))
  }

  const insertRefused = Effect.fnUntraced(function* (refused: ReadonlyArray<NewRun>, bytes: number) {
    const seqOf = new Map<string, number>()
    let left = yield* unexplained(refused)
    for (let tries = 1; left.length > 0; tries++) {
      if (tries === mostTries) return yield* sequenceBehind(database)
      yield* catchUpSequence(database)
      for (const [id, seq] of yield* insertOnce(left, bytes)) seqOf.set(id, seq)
      left = yield* unexplained(left.filter(({ id }) => !seqOf.has(id)))
    }
    return seqOf
  })

  const insert: Writer["insert"] = Effect.fnUntraced(function* (given, bytes) {
    const seqOf = yield* insertOnce(given, bytes)
    if (seqOf.size === given.length) return given.map(({ id }) => seqOf.get(id))
    // The caller will answer with the run that is there, whose own commit may never have been confirmed.
    if (seqOf.size === 0) yield* confirm
    const refused = given.filter(({ id }) => !seqOf.has(id))
    const later = yield* Effect.result(insertRefused(refused, bytes))
    if (later._tag === "Failure" && seqOf.size === 0) return yield* later.failure
    // A batch cannot fail in part. Those left over are tried again by their callers, in one that can fail whole.
    return given.map(({ id }) => seqOf.get(id) ?? (later._tag === "Success" ? later.success.get(id) : undefined))
  })

  // The claims for which `isIntact` holds. Each is looked up by itself: a planner takes so many conditions to leave one
  // row, and would join a batch to the runs by comparing every pair.
  const intact = (claims: ReadonlyArray<Claim>, lock: string): Fragment => {
    const hasOthers = sql`AND (f.others IS NULL OR cardinality(f.others) = (
      SELECT count(entry) FROM ${journal} WHERE run = f.run AND n = ANY(f.others)))`
    const hasEvent = sql`AND (f.number IS NULL OR f.start = (
      SELECT substr(entry, 1, length(f.start)) FROM ${table("events")} WHERE run = f.run AND number = f.number))`
    return sql`SELECT k FROM json_to_recordset(${JSON.stringify(claims)}::json)
        AS f (k int, run bigint, id text, epoch int, owner text, n int, others int[], number int, start text)
      WHERE (f.n IS NULL OR (SELECT entry IS NOT NULL FROM ${journal} WHERE run = f.run AND n = f.n))
      ${claims.some(({ others }) => others !== undefined) ? hasOthers : nothing}
      ${claims.some(({ number }) => number !== undefined) ? hasEvent : nothing}
      AND (SELECT true FROM ${runs}
        WHERE seq = f.run AND (id = f.id AND epoch = f.epoch AND owner = f.owner) IS TRUE ${sql.literal(lock)})`
  }

  // The lock on a run's row keeps a takeover from coming between the check of its fence and the commit. A row that is
  // locked already is passed over, so that one open transaction cannot hold up every run. Locking a row is a write, so
  // a repeat that changes nothing waits for a synchronous standby as its first try did.
  const writeOwned = ({ changes, claims, rows }: Merged, bytes: number): Query<ReadonlyArray<Pick<Claim, "k">>> => {
    for (const { run } of claims) newestRun = Math.max(newestRun, run)
    rowsWritten += rows.length
    const { json, text: entry } = asJson(rows, "entry")
    const addRows = sql`, added AS (
      INSERT INTO ${journal} AS j (run, n, name, began_at, entry)
      SELECT run, n, name, began, ${entry}
      FROM json_to_recordset(${json}::json) AS e (k int, run bigint, n int, name text, began float8, entry text)
      WHERE ${isLocked}
      ${sql.literal(onJournalConflict)})`
    const changeRuns = sql`, changed AS (
      UPDATE ${runs} AS r SET ${sql.literal(changeAssignments)}
      FROM json_to_recordset(${JSON.stringify(changes)}::json) AS c (k int, run bigint, ${sql.literal(changeRecord)})
      WHERE r.seq = c.run AND ${isLocked} AND ${isAmong(claims)})`
    const growth = Math.floor((newestRun + rowsWritten) / replanEvery)
    const statement = sql<Pick<Claim, "k">>`
      WITH locked AS (${intact(claims, "FOR NO KEY UPDATE SKIP LOCKED")})
      ${rows.length === 0 ? nothing : addRows}
      ${changes.length === 0 ? nothing : changeRuns}
      SELECT k, ${flushed} FROM locked ${sql.literal(`/* ${growth} */`)}`
    return commitPrepared(statement, bytes)
  }

  const write: Writer["write"] = Effect.fnUntraced(function* (writes, bytes) {
    const merged = merge(writes)
    const stored = new Set((yield* writeOwned(merged, bytes)).map(({ k }) => k))
    const others = merged.claims.filter(({ k }) => !stored.has(k))
    if (others.length === 0) return writes.map((): Written => "Stored")
    const [held] = yield* read([sql<Pick<Claim, "k">>`${intact(others, "")}`])
    const locked = new Set(held.map(({ k }) => k))
    return merged.places.map((k): Written => {
      if (stored.has(k)) return "Stored"
      return locked.has(k) ? "Locked" : "Lost"
    })
  })

  return { insert, write }
}
