/** Reading the progress of runs. A run keeps its latest values, numbered from 1. */
import * as Effect from "effect/Effect"
import type { Database, Query } from "./database.ts"
import { type MessageKey, wanted } from "./messageQueries.ts"

/** How many values a run keeps. A reader that is further behind misses the older ones. */
export const keptProgress = 100

/** A reader of one run. `number` is that of the last value which it has, or -1 if it wants only the latest. */
export interface ProgressReader extends MessageKey {
  /** A database that has gone back in time gives the same `run` to another, so the id counts too. */
  readonly id: string
  /** Whether detached work has progress, which then goes on until the run is settled. */
  readonly outlasts: boolean
}

/** What a reader has yet to see. */
export interface ProgressNews {
  readonly values: ReadonlyArray<{ readonly number: number; readonly text: string }>
  readonly isOver: boolean
}

/** The queries. */
export interface ProgressQueries {
  /** What is new for each reader, if anything is. It takes one statement, however many they are. */
  readonly progressNews: (readers: ReadonlyArray<ProgressReader>) => Query<ReadonlyArray<ProgressNews | undefined>>
}

interface Row {
  readonly k: number
  readonly number: number | null
  readonly value: string | null
  /** These are `null` for a run that has been pruned. */
  readonly id: string | null
  readonly ended_at: number | null
  readonly done: number | null
}

/** The queries, on one database. */
export const progressQueries = (database: Database): ProgressQueries => {
  const { read, sql, table } = database
  const progress = table("progress")
  const nameOf = ({ number, run }: MessageKey): string => `${run}/${number}`

  const progressNews: ProgressQueries["progressNews"] = (readers) => {
    const keys = [...new Map(readers.map((reader) => [nameOf(reader), reader])).values()]
    // One statement sees one moment, so a run that has ended comes with its last values.
    const news = sql<Row>`SELECT k, p.number, value, id, ended_at, done FROM ${wanted(database, keys)}
      LEFT JOIN ${table("runs")} AS r ON r.seq = w.run
      LEFT JOIN ${progress} AS p ON p.run = w.run AND p.number > CASE
        WHEN w.number < 0 THEN (SELECT max(number) - 1 FROM ${progress} WHERE run = w.run) ELSE w.number END
      WHERE w.number < 0 OR p.number IS NOT NULL OR r.seq IS NULL OR ended_at IS NOT NULL ORDER BY k, p.number`
    return Effect.map(read([news]), ([rows]) => {
      const byName = new Map(keys.map((key) => [nameOf(key), [] as Array<Row>]))
      for (const row of rows) byName.get(nameOf(keys[row.k]!))!.push(row)
      return readers.map((reader) => {
        const own = byName.get(nameOf(reader))!
        if (own.some(({ id }) => id !== reader.id)) return { values: [], isOver: true }
        const values = own.flatMap(({ number, value }) => (number === null ? [] : [{ number, text: value! }]))
        const isOver = own.some(({ done, ended_at }) => done !== 0 || (ended_at !== null && !reader.outlasts))
        return reader.number < 0 || values.length > 0 || isOver ? { values, isOver } : undefined
      })
    })
  }

  return { progressNews }
}
