/** Which definitions stored runs still need. */
import * as Effect from "effect/Effect"
import type { Database, Query } from "./database.ts"
import type { Identity } from "./definitionQueries.ts"

/** A stored definition, and the runs that could be replayed by it. */
export interface Usage extends Identity {
  readonly unsettled: number
  /** The settled runs that failed or were cancelled, which a repair could reopen. */
  readonly repairable: number
}

/** The queries. */
export interface VersionQueries {
  /** Every stored definition, by workflow and version. It reads no run that has succeeded and is settled. */
  readonly usage: Query<ReadonlyArray<Usage>>
}

type Counted = { readonly definition: string; readonly count: number }

const byDigest = (rows: ReadonlyArray<Counted>): Map<string, number> =>
  new Map(rows.map(({ count, definition }) => [definition, Number(count)]))

/** The queries, on one database. */
export const versionQueries = ({ read, sql, table }: Database): VersionQueries => {
  const counted = sql`SELECT definition, count(*) AS count FROM ${table("runs")}`
  const rows = Effect.suspend(() =>
    read([
      sql<Identity>`SELECT digest, workflow, version FROM ${table("definitions")} ORDER BY workflow, version`,
      sql<Counted>`${counted} WHERE done = 0 GROUP BY definition`,
      sql<Counted>`${counted} WHERE state IN ('failed', 'cancelled') AND done + 0 = 1 GROUP BY definition`
    ])
  )
  return {
    usage: Effect.map(rows, ([definitions, ...counts]) => {
      const [unsettled, repairable] = counts.map(byDigest)
      return definitions.map((row) => ({
        ...row,
        unsettled: unsettled!.get(row.digest) ?? 0,
        repairable: repairable!.get(row.digest) ?? 0
      }))
    })
  }
}
