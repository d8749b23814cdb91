/** The checked-in databases of the earlier formats. */
import { Effect } from "effect"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { DatabaseSync } from "node:sqlite"
import { isPostgres, type Kind } from "./databases.ts"

/** Makes a database that holds the runs of a format. */
export const storedIn = async (kind: Kind, format: number) => {
  const db = await kind.empty()
  const name = `fixtures/format-${format}.${isPostgres(db) ? "postgres" : "sqlite"}.sql`
  const sql = readFileSync(join(import.meta.dirname, name), "utf8")
  if (isPostgres(db)) await Effect.runPromise(kind.query(db, sql))
  else {
    using connection = new DatabaseSync(db)
    connection.exec(`BEGIN; ${sql} COMMIT`)
  }
  return db
}
