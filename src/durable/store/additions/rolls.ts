/** What limits, rolls and schedules add to the tables. */
import * as Effect from "effect/Effect"
import type { Database, Query } from "../database.ts"
import type { Addition } from "./addition.ts"

const addColumns = ({ sql, table }: Database, name: string, columns: ReadonlyArray<string>): Query<void> =>
  Effect.forEach(columns, (column) => sql`ALTER TABLE ${table(name)} ADD COLUMN ${sql.literal(column)}`.unprepared, {
    discard: true
  })

/** What each runner on PostgreSQL can execute, and how many milliseconds its lease lasts. */
const offers: Addition = {
  name: "offers",
  apply: (database) =>
    database.dialect === "sqlite"
      ? Effect.void
      : addColumns(database, "runners", ["offer TEXT", "lasts DOUBLE PRECISION"])
}

/** What lets a schedule follow the live runners, and account for each tick. */
const scheduleTerms: Addition = {
  name: "terms",
  apply: (database) =>
    addColumns(database, "schedules", [
      "terms TEXT",
      "replaced_terms TEXT",
      "edits TEXT",
      "dropped TEXT",
      "last_at DOUBLE PRECISION",
      "served_until DOUBLE PRECISION"
    ])
}

/** Which runs the steps of a run wait for, and the circle that it is found in. */
const circles: Addition = {
  name: "circles",
  apply: (database) => addColumns(database, "runs", ["awaits TEXT", "circle TEXT"])
}

/** In the order in which they are applied. */
export const rollsAdditions: ReadonlyArray<Addition> = [offers, scheduleTerms, circles]
