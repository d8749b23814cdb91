/** What encryption adds to the tables. */
import type { Addition } from "./addition.ts"

/** The keys that have encrypted values here, by their fingerprints. A database that has one is encrypted. */
export const encryption: Addition = {
  name: "encryption",
  apply: ({ sql, table }) =>
    sql`CREATE TABLE ${table("keys")} (
      name TEXT PRIMARY KEY,
      fingerprint TEXT NOT NULL,
      position INTEGER NOT NULL,
      known_at DOUBLE PRECISION NOT NULL,
      retired SMALLINT NOT NULL DEFAULT 0)`.unprepared
}
