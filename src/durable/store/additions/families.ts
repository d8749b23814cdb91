/** What keeps a family of runs together until it is pruned. */
import * as Effect from "effect/Effect"
import type { Database, Query } from "../database.ts"
import type { Addition } from "./addition.ts"

// Format 2 noted a join only in the joiner's journal. This reads those of unsettled runs that have a child step.
const linkEarlierJoins = ({ dialect, sql, table }: Database): Query<unknown> => {
  const child = sql.literal(dialect === "sqlite" ? "json_extract(j.entry, '$.child')" : "j.entry::json ->> 'child'")
  return sql`INSERT INTO ${table("joins")} (joined, joiner)
    SELECT DISTINCT ${child}, r.id FROM ${table("runs")} AS r CROSS JOIN ${table("journal")} AS j
    WHERE r.done = 0 AND j.run = r.seq
    AND r.definition IN (SELECT digest FROM ${table("definitions")} WHERE outline LIKE '%child workflow=%')
    AND j.name LIKE '["%/#child[%]"]' AND j.entry LIKE '%"value":"joined"%'`.unprepared
}

/** The links from runs to the keyed runs that they joined, and what a prune leaves in the database while it works. */
export const families: Addition = {
  name: "families",
  apply: (database) => {
    const { sql, table } = database
    const steps = [
      sql`CREATE TABLE ${table("joins")} (joined TEXT NOT NULL, joiner TEXT NOT NULL, PRIMARY KEY (joined, joiner))`
        .unprepared,
      sql`CREATE INDEX switchyard_joins_by_joiner ON ${table("joins")} (joiner, joined)`.unprepared,
      sql`CREATE TABLE ${table("tombstones")} (run TEXT PRIMARY KEY)`.unprepared,
      sql`ALTER TABLE ${table("runs")} ADD COLUMN prune_claim TEXT`.unprepared,
      linkEarlierJoins(database)
    ]
    return Effect.all(steps, { discard: true })
  }
}
