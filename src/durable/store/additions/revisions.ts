/** What lets a later release store runs that this one cannot read, in a database that both use. */
import type { Addition } from "./addition.ts"

/** The revision that a process must know to read a run. */
export const revisions: Addition = {
  name: "revisions",
  apply: ({ sql, table }) =>
    sql`ALTER TABLE ${table("runs")} ADD COLUMN revision SMALLINT NOT NULL DEFAULT 0`.unprepared
}
