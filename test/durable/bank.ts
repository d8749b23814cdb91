/** An application with accounts in its own database, for the tests of transactions. */
import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Effect, Layer, Logger, Redacted, String as Text } from "effect"
import { SqlClient } from "effect/sql"
import { DurablePostgres } from "effect-switchyard/durable/postgres"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"

const isUrl = (db: string) => db.startsWith("postgres:")

// As many applications have them. No query of the store's may be affected.
const transforms = { transformQueryNames: Text.camelToSnake, transformResultNames: Text.snakeToCamel }

/** The application's client for a URL or a file. */
export const clientOf = (db: string, config: PgClient.PgPoolConfig = {}): Layer.Layer<SqlClient.SqlClient, unknown> =>
  isUrl(db)
    ? PgClient.layer({ url: Redacted.make(db), ...transforms, ...config })
    : SqliteClient.layer({ filename: db, ...transforms })

/** A runner on the application's client. */
export const runnerOf = (db: string, workflows: Array<any>, options = {}): Layer.Layer<any, unknown, any> =>
  isUrl(db)
    ? DurablePostgres.layerSql({ workflows, takeoverAfter: 6000, ...options })
    : DurableSqlite.layerSql({ workflows, ...options })

/** A table with no key, so that whatever takes effect twice shows twice. */
export const createNotes = SqlClient.SqlClient.use((sql) => sql`CREATE TABLE notes (what TEXT NOT NULL)`)

export const note = (what: string) =>
  SqlClient.SqlClient.use((sql) => Effect.asVoid(sql`INSERT INTO notes (what) VALUES (${what})`))

export const notes = SqlClient.SqlClient.use((sql) =>
  Effect.map(sql<{ what: string }>`SELECT what FROM notes ORDER BY what`, (rows) => rows.map(({ what }) => what))
)

/** A logger that keeps its warnings and errors. */
export const keptLogs = () => {
  const lines: Array<string> = []
  const keep = Logger.make(({ logLevel, message }) => {
    if (logLevel !== "Info") lines.push(String(message))
  })
  return { lines, layer: Logger.layer([keep]) }
}

/** Runs a program beside a runner on the application's client, and gives it the warnings and errors that are logged. */
export const beside = (
  db: string,
  workflows: Array<any>,
  program: (logs: Array<string>) => Effect.Effect<unknown, unknown, any>,
  options = {}
) => {
  const logs = keptLogs()
  const layer = Layer.provideMerge(runnerOf(db, workflows, options), Layer.merge(clientOf(db), logs.layer))
  return Effect.runPromise(Effect.provide(program(logs.lines), layer) as Effect.Effect<unknown>)
}
