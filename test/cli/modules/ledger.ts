/** A workflow with a transaction step. OWN_DB, in a file beside the run, names a database for a client of its own. */
import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Effect, Layer, Redacted, Schema } from "effect"
import { Workflow } from "effect-switchyard"
import { SqlClient } from "effect/sql"
import { existsSync, readFileSync } from "node:fs"

export default Workflow.make("Post", { input: Schema.Struct({ pence: Schema.Int }), key: (it) => it.pence }).step(
  "post",
  Effect.fn(function* ({ pence }) {
    const sql = yield* SqlClient.SqlClient
    yield* sql`INSERT INTO ledger (pence) VALUES (${pence})`
    if (pence < 0) return yield* Effect.fail("negative")
  }),
  { transaction: true }
)

const table = Layer.effectDiscard(SqlClient.SqlClient.use((sql) => sql`CREATE TABLE IF NOT EXISTS ledger (pence INT)`))

const clientOn = (db: string): Layer.Layer<SqlClient.SqlClient, unknown> =>
  db.startsWith("postgres:") ? PgClient.layer({ url: Redacted.make(db) }) : SqliteClient.layer({ filename: db })

export const layer = existsSync("OWN_DB") ? Layer.provideMerge(table, clientOn(readFileSync("OWN_DB", "utf8"))) : table
