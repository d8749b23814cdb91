/**
 * How runs are related, and how a repair or a join keeps a prune from deleting its family.
 *
 * A prune **claims** the run at the top of a family, reads the family in pages, and deletes that run only if the claim is
 * still there. Whoever reopens or joins a run first takes the claim off that run and all its ancestors. A deleted run
 * whose children are still to be deleted leaves a **tombstone**, and no run under one can be reopened or joined.
 */
import * as Effect from "effect/Effect"
import type { Fragment, Statement } from "effect/sql/Statement"
import type { Database, Query } from "./database.ts"

/** A child step of `joiner` found its key taken by the run `joined`. Both are ids. */
export interface Join {
  readonly joined: string
  readonly joiner: string
}

/** The queries. */
export interface FamilyQueries {
  /** Stores the links, and gives for each whether its run is there to be joined. If it is not, its key is free. */
  readonly joinAll: (joins: ReadonlyArray<Join>) => Query<ReadonlyArray<boolean>>
  /** Commits a write that reopens a settled run, and gives what it gives, or `false` if the run is being pruned. */
  readonly unlessPruned: (id: string, write: Query<boolean>) => Query<boolean>
  /** Whether a prune has deleted an ancestor of this run, and has yet to come to the run itself. */
  readonly isBeingPruned: (id: string) => Query<boolean>
}

/** The queries, on one database. */
export const familyQueries = ({ commit, dialect, read, sql, table, transaction }: Database): FamilyQueries => {
  const [runs, joins] = [table("runs"), table("joins")]

  // A line ends with the id of the first ancestor that is no longer stored, or else with NULL.
  const withLineage = (ids: ReadonlyArray<string>): Fragment =>
    sql`WITH RECURSIVE lineage (run, id) AS (
      SELECT id, id FROM ${runs} WHERE ${sql.in("id", ids)}
      UNION SELECT run, (SELECT parent FROM ${runs} AS r WHERE r.id = lineage.id) FROM lineage WHERE id IS NOT NULL)`

  const underTombstones = (ids: ReadonlyArray<string>): Fragment =>
    sql`${withLineage(ids)} SELECT lineage.run FROM lineage JOIN ${table("tombstones")} AS t ON t.run = lineage.id`

  // The lock makes a prune wait until this transaction ends, and is too weak to hold up the owner of an ancestor.
  const dropClaims = (ids: ReadonlyArray<string>): Array<Statement<unknown>> => {
    const isInLineage = sql`id IN (${withLineage(ids)} SELECT id FROM lineage)`
    const drop = sql`UPDATE ${runs} SET prune_claim = NULL WHERE ${isInLineage} AND prune_claim IS NOT NULL`
    if (dialect === "sqlite") return [drop]
    return [sql`SELECT 1 FROM ${runs} WHERE ${isInLineage} ORDER BY seq FOR KEY SHARE`, drop]
  }

  const joinAll: FamilyQueries["joinAll"] = (given) => {
    const ids = [...new Set(given.map(({ joined }) => joined))]
    const pairs = sql.csv(given.map(({ joined, joiner }) => sql`(${joined}, ${joiner})`))
    const freeKeys = sql`UPDATE ${runs} SET run_key = NULL WHERE id IN (${underTombstones(ids)})`
    const joinable = sql<{ readonly id: string }>`
      SELECT id FROM ${runs} WHERE ${sql.in("id", ids)} AND run_key IS NOT NULL`
    const link = sql`INSERT INTO ${joins} (joined, joiner)
      SELECT column1, column2 FROM (VALUES ${pairs}) AS given WHERE column1 IN (${joinable}) ON CONFLICT DO NOTHING`
    return Effect.map(commit([...dropClaims(ids), freeKeys, link, joinable]), (results) => {
      const linked = new Set(results.at(-1)!.map((row) => (row as { readonly id: string }).id))
      return given.map(({ joined }) => linked.has(joined))
    })
  }

  const unlessPruned: FamilyQueries["unlessPruned"] = (id, write) =>
    transaction(
      Effect.flatMap(commit([...dropClaims([id]), sql`${underTombstones([id])}`]), (results) =>
        results.at(-1)!.length > 0 ? Effect.succeed(false) : write
      )
    )

  return {
    joinAll,
    unlessPruned,
    isBeingPruned: (id) => Effect.map(read([sql`${underTombstones([id])}`]), ([rows]) => rows.length > 0)
  }
}
