/** What signal ids, questions and progress add to the tables. No replay reads any of it. */
import * as Effect from "effect/Effect"
import type { Addition } from "./addition.ts"

/** The signals that were asked or have an id, by the numbers of their events, and the latest progress of each run. */
export const talk: Addition = {
  name: "talk",
  apply: ({ sql, table }) => {
    const statements = [
      sql`CREATE TABLE ${table("messages")} (
        run BIGINT NOT NULL,
        sent_at DOUBLE PRECISION NOT NULL,
        number INTEGER NOT NULL,
        taken SMALLINT NOT NULL,
        outlasts SMALLINT NOT NULL,
        signal TEXT NOT NULL,
        id TEXT,
        ending TEXT,
        answer TEXT,
        PRIMARY KEY (run, number))`,
      sql`CREATE UNIQUE INDEX switchyard_messages_by_id ON ${table("messages")} (run, id, signal) WHERE id IS NOT NULL`,
      sql`CREATE INDEX switchyard_messages_open ON ${table("messages")} (run) WHERE ending IS NULL`,
      sql`CREATE TABLE ${table("progress")} (
        run BIGINT NOT NULL,
        number INTEGER NOT NULL,
        n INTEGER NOT NULL,
        value TEXT NOT NULL,
        PRIMARY KEY (run, number))`
    ]
    return Effect.forEach(statements, ({ unprepared }) => unprepared, { discard: true })
  }
}
