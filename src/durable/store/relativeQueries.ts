/** Reading the children and joins of many runs, a page at a time however many one of them has. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { SqlError } from "effect/sql/SqlError"
import type { Fragment } from "effect/sql/Statement"
import * as Stream from "effect/Stream"
import type { Database, Query } from "./database.ts"
import type { Join } from "./familyQueries.ts"
import type { RunRow } from "./rows.ts"

/** What a prune must know of each run in a family. */
export type Member = Pick<
  RunRow,
  "seq" | "id" | "workflow" | "run_key" | "parent" | "started_at" | "ended_at" | "done" | "undo_failed"
> & { readonly revision?: number }

type Paged<Row> = Stream.Stream<ReadonlyArray<Row>, SqlError>

/** The rows that belong to some runs, in pages. */
export type Pages<Row> = (ids: ReadonlyArray<string>) => Paged<Row>

/** The queries. */
export interface RelativeQueries {
  readonly childPages: Pages<Member>
  /** The joins in which these runs are the joiners. */
  readonly joinsBy: Pages<Join>
  /** The joins in which these runs are the ones joined. */
  readonly joinsTo: Pages<Join>
}

interface Paging<Row> {
  readonly select: Fragment
  /** The column that holds the id of the run to which a row belongs. */
  readonly column: string
  readonly order: string
  readonly isAfter: (last: Row) => Fragment
}

const pageSize = 1000

/** The queries, on one database. */
export const relativeQueries = ({ read, sql, table }: Database): RelativeQueries => {
  const paged = <Row extends object>({ column, isAfter, order, select }: Paging<Row>): Pages<Row> => {
    const page = (rest: Fragment): Query<ReadonlyArray<Row>> =>
      Effect.map(read([sql<Row>`${select} WHERE ${rest} LIMIT ${pageSize}`]), ([rows]) => rows)

    const ofOne = (id: string): Paged<Row> =>
      Stream.paginate(undefined, (last: Row | undefined) => {
        const cursor = last === undefined ? sql`` : sql`AND ${isAfter(last)}`
        const next = page(sql`${sql.literal(column)} = ${id} ${cursor} ORDER BY ${sql.literal(order)}`)
        return Effect.map(next, (rows) => [[rows], Option.fromUndefinedOr(rows[pageSize - 1])] as const)
      })

    // Runs whose rows together fill a page are halved. Only the rows of one run are read in order, as an index has them.
    const ofSome: Pages<Row> = (ids) => {
      if (ids.length <= 1) return ids.length === 0 ? Stream.empty : ofOne(ids[0]!)
      const inHalves = (): Paged<Row> => Stream.flatMap(Stream.fromIterable(Arr.split(ids, 2)), ofSome)
      const all = page(sql.in(column, ids))
      return Stream.unwrap(Effect.map(all, (rows) => (rows.length < pageSize ? Stream.succeed(rows) : inHalves())))
    }
    return ofSome
  }

  const joins = sql`SELECT joined, joiner FROM ${table("joins")}`
  return {
    childPages: paged<Member>({
      select: sql`SELECT seq, id, workflow, run_key, parent, started_at, ended_at, done, undo_failed, revision
        FROM ${table("runs")}`,
      column: "parent",
      order: "started_at, seq",
      isAfter: ({ seq, started_at }) =>
        sql`started_at >= ${started_at} AND (started_at > ${started_at} OR seq > ${Number(seq)})`
    }),
    joinsBy: paged<Join>({
      select: joins,
      column: "joiner",
      order: "joined",
      isAfter: (last) => sql`joined > ${last.joined}`
    }),
    joinsTo: paged<Join>({
      select: joins,
      column: "joined",
      order: "joiner",
      isAfter: (last) => sql`joiner > ${last.joiner}`
    })
  }
}
