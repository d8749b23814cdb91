/** Reads, as they are stored and a commit's worth at a time, the texts that may not be under a key yet. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { SqlError } from "effect/sql/SqlError"
import type { Fragment, Statement } from "effect/sql/Statement"
import * as Stream from "effect/Stream"
import type { Database, Query } from "../store/database.ts"
import { journalQueries } from "../store/journalQueries.ts"
import { packRow } from "../store/packing.ts"
import { type JournalRow, requestRow, type RunRow } from "../store/rows.ts"
import { endingOf, requestStart } from "./envelope.ts"
import type { Keyring } from "./keyring.ts"
import { openEntry, type Owner, ownersAmong } from "./opening.ts"
import { answerOf, eventOf, holdOf, openText, problemOf, progressOf, rowOf, summaryOf, type Text } from "./texts.ts"

/** One stored text. */
export interface Found {
  readonly at: Text
  readonly stored: string
  readonly opened: string
  /** Stores another in its place, unless it has changed since it was read. */
  readonly replace: (text: string) => Statement<unknown>
}

/** What a run's own row has of its texts. */
export type Notes = Pick<RunRow, "seq" | "id" | "summary" | "hold">

/** The readers. */
export interface StaleTexts {
  /** Of some runs that follow each other, in order. */
  readonly ofRuns: (runs: ReadonlyArray<Notes>) => Stream.Stream<ReadonlyArray<Found>, SqlError>
  readonly ofSchedules: Query<ReadonlyArray<Found>>
}

/** The most rows, and about the most bytes, in one commit. */
const rowsAtOnce = 250
const bytesAtOnce = 1 << 20

/** The tables whose rows are known by a run and a number, with the columns of that number and of the text. */
const tables = {
  journal: ["n", "entry"],
  events: ["number", "entry"],
  messages: ["number", "answer"],
  progress: ["number", "value"]
} as const

type Table = keyof typeof tables

interface Point {
  readonly run: number
  readonly n: number
}

type Row = Point & JournalRow

/** The first rows that fit in one commit: at least one. */
const firstThatFit = <A extends { readonly size: number }>(rows: ReadonlyArray<A>): ReadonlyArray<A> => {
  let bytes = 0
  const over = rows.findIndex(({ size }) => (bytes += Number(size)) > bytesAtOnce)
  return over === -1 ? rows : rows.slice(0, Math.max(over, 1))
}

/** The readers, for the key of this name. */
export const staleTexts = (database: Database, keyring: Keyring, key: string): StaleTexts => {
  const { dialect, read, sql, table } = database
  const journals = journalQueries(database)

  const isStale = (name: Table): Fragment => {
    const [column, ending] = [tables[name][1], endingOf(key)]
    const end = dialect === "sqlite" ? `substr(${column}, -${ending.length})` : `right(${column}, ${ending.length})`
    const endsOtherwise = sql`${sql.literal(end)} <> ${ending}`
    if (name !== "journal") return endsOtherwise
    const start = sql.literal(`substr(entry, 1, ${requestStart.length})`)
    return sql`(${endsOtherwise} OR (n = ${requestRow} AND ${start} <> ${requestStart}))`
  }

  const inColumn = (at: Text, name: string, column: string, isRow: Fragment, stored: string | null): Array<Found> => {
    if (stored === null) return []
    const replace = (text: string): Statement<unknown> =>
      sql`UPDATE ${table(name)} SET ${sql(column)} = ${text} WHERE ${isRow} AND ${sql(column)} = ${stored}`
    return [{ at, stored, opened: openText(keyring, at, stored), replace }]
  }

  const inRow = (name: Table, owner: Owner, row: Row): Array<Found> => {
    const [number, column] = tables[name]
    const stored = row.entry!
    const isRow = sql`run = ${Number(row.run)} AND ${sql(number)} = ${row.n}`
    if (name === "messages") return inColumn(answerOf(owner.id, row.n), name, column, isRow, stored)
    if (name === "progress") return inColumn(progressOf(owner.id), name, column, isRow, stored)
    const packed = (entry: string): string => (name === "journal" ? packRow({ ...row, entry }).entry! : entry)
    // A row of the journal is stored in either form.
    const replace = (text: string): Statement<unknown> =>
      sql`UPDATE ${table(name)} SET entry = ${packed(text)}
        WHERE ${isRow} AND ${sql.in("entry", [...new Set([stored, packed(stored)])])}`
    const at = name === "journal" ? rowOf(owner.id, row, owner.whole === 1) : eventOf(owner.id)
    return [{ at, stored, opened: openEntry(keyring, name, owner, row), replace }]
  }

  const select = (name: Table, condition: Fragment, bytes: number): Query<ReadonlyArray<Row>> => {
    if (name === "journal" || name === "events") return journals.select(name, condition, bytes)
    const rows = sql<Row>`SELECT run, number AS n, ${sql(tables[name][1])} AS entry FROM ${table(name)} WHERE ${condition}`
    return Effect.map(read([rows], bytes), ([found]) => found)
  }

  // A text may take many megabytes, so the sizes are read first.
  const page = Effect.fnUntraced(function* (name: Table, after: Point, lastRun: number) {
    const [number, column] = tables[name]
    const compared = (sign: string, { n, run }: Point): Fragment =>
      sql.literal(`(run, ${number}) ${sign} (${Number(run)}, ${Number(n)})`)
    const isNext = sql`${compared(">", after)} AND run <= ${lastRun} AND ${isStale(name)}`
    const [sized] = yield* read([
      sql<Point & { readonly size: number }>`SELECT run, ${sql(number)} AS n, octet_length(${sql(column)}) AS size
        FROM ${table(name)} WHERE ${isNext} ORDER BY run, ${sql(number)} LIMIT ${rowsAtOnce}`
    ])
    const some = firstThatFit(sized)
    const last = some.at(-1)
    if (last === undefined) return [[], Option.none<Point>()] as const

    const bytes = some.reduce((sum, { size }) => sum + Number(size), 0)
    const rows = yield* select(name, sql`${isNext} AND ${compared("<=", last)}`, bytes)
    const seqs = sql.literal([...new Set(some.map(({ run }) => Number(run)))].join(", "))
    const [owners] = yield* read([ownersAmong(database, seqs)])
    const bySeq = new Map(owners.map((owner) => [Number(owner.seq), owner]))
    const found = rows.flatMap((row) =>
      bySeq.has(Number(row.run)) ? inRow(name, bySeq.get(Number(row.run))!, row) : []
    )
    return [[found], Option.some<Point>(last)] as const
  })

  const ofRuns: StaleTexts["ofRuns"] = (runs) => {
    const notes = runs.flatMap(({ hold, id, summary }) => [
      ...inColumn(summaryOf(id), "runs", "summary", sql`id = ${id}`, summary),
      ...inColumn(holdOf(id), "runs", "hold", sql`id = ${id}`, hold)
    ])
    const first: Point = { run: runs[0]!.seq, n: -(2 ** 30) }
    const ofTable = (name: Table) => Stream.paginate(first, (after) => page(name, after, Number(runs.at(-1)!.seq)))
    // A repair copies texts from a run's row into an event, so the row comes first.
    return Stream.concat(
      Stream.succeed(notes),
      Stream.flatMap(Stream.fromIterable(Object.keys(tables) as Array<Table>), ofTable)
    )
  }

  const schedules = sql<{ readonly name: string; readonly problem: string | null }>`
    SELECT name, problem FROM ${table("schedules")}`
  return {
    ofRuns,
    ofSchedules: Effect.map(read([schedules]), ([rows]) =>
      rows.flatMap(({ name, problem }) =>
        inColumn(problemOf(name), "schedules", "problem", sql`name = ${name}`, problem)
      )
    )
  }
}
