/** What the journal and its events add to the tables. */
import type { Addition } from "./addition.ts"

const undoneBy: Addition = {
  name: "undoneBy",
  apply: ({ sql, table }) => sql`ALTER TABLE ${table("runs")} ADD COLUMN undone_by TEXT`.unprepared
}

/** In the order in which they are applied. */
export const journalAdditions: ReadonlyArray<Addition> = [undoneBy]
