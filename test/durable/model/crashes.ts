/** A crash of a runner on SQLite: whatever it writes from some moment on is lost, as if its process had died then. */
import { Effect } from "effect"
import { SqlClient } from "effect/sql"

/** Stops a runner by `stop`, and then puts the library's tables back as they were before. */
export const crashing = Effect.fnUntraced(function* <R>(stop: Effect.Effect<unknown, never, R>) {
  const sql = yield* SqlClient.SqlClient
  const tables = yield* sql<{ name: string }>`
    SELECT name FROM sqlite_schema WHERE type = 'table' AND name GLOB 'switchyard_*'`
  const copies = yield* Effect.forEach(tables, ({ name }) =>
    Effect.map(sql`SELECT * FROM ${sql(name)}`, (rows) => ({ name, rows }))
  )
  yield* stop
  for (const { name, rows } of copies) {
    yield* sql`DELETE FROM ${sql(name)}`
    for (const row of rows) yield* sql`INSERT INTO ${sql(name)} ${sql.insert(row)}`
  }
})
