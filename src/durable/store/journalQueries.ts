/** Reading journals and events: the only queries that touch payloads. */
import * as Effect from "effect/Effect"
import type { Fragment, Statement } from "effect/sql/Statement"
import type { Keyring } from "../encryption/keyring.ts"
import { openEntries, type Owner, ownersAmong } from "../encryption/opening.ts"
import { StoreError } from "../errors.ts"
import { type Origin, originRow } from "../journal/rows.ts"
import type { Database, Query } from "./database.ts"
import { unpackName, unpackRow } from "./packing.ts"
import { type JournalRow, knownRevision, outcomeRow, requestRow, type RunRow } from "./rows.ts"
import { numbers } from "./runQueries.ts"

/** The queries. */
export interface JournalQueries {
  /** The rows of one of the two tables that meet a condition, in order. */
  readonly select: (name: "journal" | "events", condition: Fragment, bytes?: number) => Query<ReadonlyArray<Row>>
  /** The rows of each run in order, from its request on. */
  readonly journals: (runs: ReadonlyArray<number>, bytes?: number) => Query<ReadonlyArray<ReadonlyArray<JournalRow>>>
  /** The rows of a run's outcome, its request if that is wanted, and its calls, in order. */
  readonly history: (run: number, hasRequest: boolean) => Query<ReadonlyArray<JournalRow>>
  /** The row of a run's last origin, or of the last before the row with this number. */
  readonly lastOrigin: (run: number, before?: number) => Query<JournalRow | undefined>
  /** The rows of a run's two ends, those with the numbers `kept`, and those from `first` on and before `before`. */
  readonly rowsFrom: (
    run: number,
    kept: ReadonlyArray<number>,
    first: number,
    before?: number
  ) => Query<ReadonlyArray<JournalRow>>
  /** The next rows of a run after the one with this number. */
  readonly rowsAfter: (run: number, after: number, limit: number) => Query<ReadonlyArray<JournalRow>>
  /** The rows of a run's next few origins after the row with this number. */
  readonly nextOrigins: (run: number, after: number, limit: number) => Query<ReadonlyArray<JournalRow>>
  /** Whether a run has a row before the one with this number, other than its two ends and those in `kept`. */
  readonly hasRowsBefore: (run: number, before: number, kept: ReadonlyArray<number>) => Query<boolean>
  /** Deletes what the origin in the row with this number leaves behind. */
  readonly trim: (run: Pick<RunRow, "seq" | "id">, before: number, origin: Origin) => Query<unknown>
  /** The texts of the events of a run that have these numbers. */
  readonly eventsNumbered: (run: number, wanted: ReadonlyArray<number>) => Query<ReadonlyArray<string>>
  /** The texts of a run's request and outcome. */
  readonly ends: (run: number) => Query<{ readonly request: string | undefined; readonly outcome: string | undefined }>
  /** For each run, the texts of its events after the first `seen`, in order. */
  readonly events: (
    runs: ReadonlyArray<{ readonly run: number; readonly seen: number }>
  ) => Query<ReadonlyArray<ReadonlyArray<string>>>
  /** A text that differs once a run has stored another call. It reads only the latest rows. */
  readonly progress: (run: number) => Query<string>
  /** The names of a run's latest calls that began and did not end. */
  readonly unfinished: (run: number) => Query<ReadonlyArray<string>>
}

/** The PostgreSQL driver drops its connection at a row of 16 MiB, so a longer text than this is read in pieces. */
const pieceBytes = 8 << 20

/** No row has a higher number. */
const highest = 2 ** 31 - 1

type Row = JournalRow & { readonly run: number; readonly long_size?: number | null }

const laterRevision = (): StoreError =>
  new StoreError({
    reason: "NewerFormat",
    message: "A later release has stored this run in a way that this one cannot read: upgrade effect-switchyard"
  })

const groupedBy = <A>(
  runs: ReadonlyArray<number>,
  rows: ReadonlyArray<Row>,
  pick: (row: Row) => A
): Array<Array<A>> => {
  const groups = new Map(runs.map((run) => [run, [] as Array<A>]))
  for (const row of rows) groups.get(Number(row.run))!.push(pick(row))
  return runs.map((run) => groups.get(run)!)
}

/** The queries, on one database. They open what is sealed by a key of the keyring. */
export const journalQueries = (database: Database, keyring?: Keyring): JournalQueries => {
  const { dialect, read, sql, table } = database
  const entryColumns = sql.literal(
    dialect === "sqlite"
      ? "entry"
      : `CASE WHEN octet_length(entry) <= ${pieceBytes} THEN entry END AS entry,
        CASE WHEN octet_length(entry) > ${pieceBytes} THEN octet_length(entry) END AS long_size`
  )

  const inPieces = Effect.fnUntraced(function* (name: "journal" | "events", { long_size, n, run }: Row) {
    const from = sql`${table(name)} WHERE run = ${run} AND ${sql.literal(name === "journal" ? "n" : "number")} = ${n}`
    const [pieces] = yield* read(
      [
        sql<{ readonly piece: Uint8Array }>`SELECT substring(bytes FROM first FOR ${pieceBytes}) AS piece
        FROM (SELECT convert_to(entry, 'UTF8') AS bytes FROM ${from} OFFSET 0) AS whole,
          generate_series(1, octet_length(bytes), ${pieceBytes}) AS first`
      ],
      long_size!
    )
    const decoder = new TextDecoder()
    return pieces.map(({ piece }) => decoder.decode(piece, { stream: true })).join("")
  })

  const select = Effect.fnUntraced(function* (
    name: "journal" | "events",
    condition: Fragment,
    bytes?: number,
    checks: ReadonlyArray<Statement<unknown>> = []
  ) {
    const columns = sql.literal(name === "journal" ? "run, n, name, began_at AS began" : "run, number AS n")
    const from = sql`FROM ${table(name)} WHERE ${condition}`
    const ofOwners = keyring?.keys.size ? [ownersAmong(database, sql`SELECT run ${from}`)] : []
    const [rows, ...others] = yield* read(
      [sql<Row>`SELECT ${columns}, ${entryColumns} ${from} ORDER BY run, n`, ...checks, ...ofOwners],
      bytes
    )
    const [failed, owners] = [others.slice(0, checks.length), others[checks.length] as ReadonlyArray<Owner> | undefined]
    if (failed.some(({ length }) => length > 0)) return yield* Effect.die(laterRevision())
    const whole: Array<Row> = []
    for (const row of rows) whole.push(row.long_size ? { ...row, entry: yield* inPieces(name, row) } : row)
    const unpacked = name === "journal" ? whole.map(unpackRow) : whole
    return owners === undefined ? unpacked : openEntries(keyring!, name, owners, unpacked)
  })

  // A runner never takes a run of a later revision, so only a client has to check.
  const selectOf = (run: number, condition: Fragment): Query<ReadonlyArray<Row>> =>
    select("journal", sql`run = ${run} AND ${condition}`, undefined, [
      sql`SELECT 1 FROM ${table("runs")} WHERE seq = ${run} AND revision > ${knownRevision}`
    ])

  const firstOf = (run: number, condition: Fragment, limit: number): Statement<{ readonly n: number }> =>
    sql`SELECT n FROM ${table("journal")} WHERE run = ${run} AND ${condition} ORDER BY n LIMIT ${limit}`

  const isLeftBehind = (before: number, kept: ReadonlyArray<number>): Fragment =>
    sql`n > ${requestRow} AND n < ${before} AND n NOT IN ${numbers(database, kept)}`

  // One run is by far the most common case, and a statement with no list in it stays prepared.
  const ofRuns = (runs: ReadonlyArray<number>): Fragment =>
    runs.length === 1 ? sql`run = ${runs[0]}` : sql`run IN ${numbers(database, runs)}`

  return {
    select,
    journals: (runs, bytes) =>
      Effect.map(select("journal", sql`${ofRuns(runs)} AND n >= ${requestRow}`, bytes), (rows) =>
        groupedBy(runs, rows, (row) => row)
      ),
    history: (run, hasRequest) => selectOf(run, hasRequest ? sql`n >= ${outcomeRow}` : sql`n <> ${requestRow}`),
    lastOrigin: (run, before = highest) => {
      const last = sql`SELECT n FROM ${table("journal")}
        WHERE run = ${run} AND n < ${before} AND name = ${originRow.id} ORDER BY n DESC LIMIT 1`
      return Effect.map(selectOf(run, sql`n = (${last})`), ([row]) => row)
    },
    // With one condition for all three, a planner may go through the whole journal.
    rowsFrom: Effect.fnUntraced(function* (run, kept, first, before = highest) {
      const earlier = yield* selectOf(run, sql`n IN ${numbers(database, [outcomeRow, requestRow, ...kept])}`)
      return [...earlier, ...(yield* select("journal", sql`run = ${run} AND n >= ${first} AND n < ${before}`))]
    }),
    rowsAfter: (run, after, limit) =>
      select("journal", sql`run = ${run} AND n IN (${firstOf(run, sql`n > ${after}`, limit)})`),
    nextOrigins: (run, after, limit) =>
      selectOf(run, sql`n IN (${firstOf(run, sql`n > ${after} AND name = ${originRow.id}`, limit)})`),
    hasRowsBefore: (run, before, kept) =>
      Effect.map(read([firstOf(run, isLeftBehind(before, kept), 1)]), ([rows]) => rows.length > 0),
    // The last event stays, as `addEvent` relies on it. So does a message with an id, which tells a repeat.
    trim: ({ id, seq }, before, { events, rows, seen }) => {
      const isOwn = sql`run = ${seq} AND EXISTS (SELECT 1 FROM ${table("runs")} WHERE seq = ${seq} AND id = ${id})`
      const isOld = sql`${isOwn} AND number < ${seen} AND number NOT IN ${numbers(database, [0, ...events])}`
      return database.commit([
        sql`DELETE FROM ${table("journal")} WHERE ${isOwn} AND ${isLeftBehind(before, rows)}`,
        sql`DELETE FROM ${table("events")} WHERE ${isOld}`,
        sql`DELETE FROM ${table("messages")} WHERE ${isOld} AND id IS NULL AND ending IS NOT NULL`
      ])
    },
    eventsNumbered: (run, wanted) =>
      Effect.map(select("events", sql`run = ${run} AND number IN ${numbers(database, wanted)}`), (rows) =>
        rows.map(({ entry }) => entry!)
      ),
    ends: (run) =>
      Effect.map(selectOf(run, sql`n <= ${requestRow}`), (rows) => {
        const textAt = (n: number): string | undefined => rows.find((row) => row.n === n)?.entry ?? undefined
        return { request: textAt(requestRow), outcome: textAt(outcomeRow) }
      }),
    events: (wanted) => {
      const conditions = wanted.map(({ run, seen }) => sql`(run = ${run} AND number > ${seen})`)
      return Effect.map(select("events", sql.or(conditions)), (rows) => {
        const groups = groupedBy(
          wanted.map(({ run }) => run),
          rows,
          (row) => row
        )
        return wanted.map(({ seen }, i) => groups[i]!.filter(({ n }) => n > seen).map(({ entry }) => entry!))
      })
    },
    progress: (run) =>
      Effect.map(
        read([
          sql<{ readonly last: number; readonly open: number }>`SELECT max(n) AS last, count(began_at) AS open
            FROM (SELECT n, began_at FROM ${table("journal")} WHERE run = ${run} ORDER BY n DESC LIMIT 200) AS latest`
        ]),
        ([[row]]) => `${row!.last}/${row!.open}`
      ),
    unfinished: (run) =>
      Effect.map(
        read([
          sql<{ readonly name: string }>`SELECT name FROM ${table("journal")}
            WHERE run = ${run} AND began_at IS NOT NULL ORDER BY n DESC LIMIT 10`
        ]),
        ([rows]) => rows.map(({ name }) => unpackName(name))
      )
  }
}
