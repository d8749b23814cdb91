/** The databases that the durable benchmarks run on. Both have their default settings, so every commit is flushed. */
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { DatabaseSync } from "node:sqlite"
import { hasPostgres, type Postgres, startPostgres } from "../test/support/postgres.ts"

/** One kind of database. */
export interface Kind {
  readonly name: "SQLite" | "PostgreSQL"
  /** Gives the file name or the URL of an empty database. */
  readonly empty: () => Promise<string>
  /** Runs one statement, and gives the first column of its rows. */
  readonly query: (db: string, sql: string) => Promise<Array<string>>
  /** What our tables and their indexes take on the disk, with any space that updates have left unused. */
  readonly bytes: (db: string) => Promise<number>
  readonly server?: Postgres
}

const sqliteIn = (folder: string): Kind => {
  const query: Kind["query"] = async (filename, sql) => {
    using db = new DatabaseSync(filename, { timeout: 5000 })
    return db
      .prepare(sql)
      .all()
      .map((row) => String(Object.values(row)[0]))
  }
  return {
    name: "SQLite",
    empty: async () => join(folder, `${crypto.randomUUID()}.db`),
    query,
    bytes: async (db) =>
      Number(await query(db, "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"))
  }
}

const postgresOn = (server: Postgres): Kind => ({
  name: "PostgreSQL",
  empty: server.database,
  query: async (url, sql) => (await server.query(url, sql)).split("\n"),
  bytes: async (url) =>
    Number(await server.query(url, "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables")),
  server
})

/** Runs a benchmark on each kind of database in turn, or on the one that `DATABASE` names, and then removes them. */
const onEachDatabase = async (measure: (kind: Kind) => Promise<void>): Promise<void> => {
  const isChosen = (name: Kind["name"]): boolean => (process.env.DATABASE ?? name) === name
  if (isChosen("SQLite")) {
    const folder = mkdtempSync(join(tmpdir(), "switchyard-bench-"))
    await measure(sqliteIn(folder)).finally(() => rmSync(folder, { recursive: true, force: true }))
  }
  if (isChosen("PostgreSQL") && hasPostgres) {
    const server = await startPostgres()
    await measure(postgresOn(server)).finally(server.stop)
  }
}

/** Runs the parts that the command line names, or all of them, on each database. */
export const runParts = (parts: Record<string, (kind: Kind) => Promise<void>>): Promise<void> => {
  const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(parts)
  const unknown = chosen.find((name) => !Object.hasOwn(parts, name))
  if (unknown !== undefined)
    throw new RangeError(`There is no part ${unknown}. Choose from: ${Object.keys(parts).join(", ")}`)
  return onEachDatabase(async (kind) => {
    for (const name of chosen) await parts[name]!(kind)
  })
}

/** `SCALE=0.1` makes every count and round a tenth as large, to try a benchmark out. Its figures then mean little. */
export const scaled = (count: number): number => Math.ceil(count * Number(process.env.SCALE ?? 1))

/** Copies the one run in a database, with its journal, under new ids and keys and at earlier times. */
export const copyRun = async ({ name, query }: Kind, db: string, copies: number): Promise<void> => {
  const isSqlite = name === "SQLite"
  const columnsOf = (table: string): Promise<Array<string>> =>
    query(
      db,
      isSqlite
        ? `SELECT name FROM pragma_table_info('${table}')`
        : `SELECT column_name FROM information_schema.columns WHERE table_name = '${table}'`
    )
  const copy = async (table: string, changed: Record<string, string>, condition: string): Promise<void> => {
    const columns = (await columnsOf(table)).filter((column) => column !== "seq")
    await query(
      db,
      `WITH RECURSIVE copies (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM copies WHERE i < ${copies})
      INSERT INTO ${table} (${columns}) SELECT ${columns.map((column) => changed[column] ?? column)}
      FROM copies CROSS JOIN (SELECT * FROM ${table} WHERE ${condition}) AS original`
    )
  }
  const random = isSqlite ? "lower(hex(randomblob(16)))" : "md5(random()::text || i)"
  const earlier = (column: string): string => `${column} - 1000.0 * (${copies + 1} - i)`
  const times = { started_at: earlier("started_at"), ended_at: earlier("ended_at") }
  await copy("switchyard_runs", { id: random, run_key: random, ...times }, "seq = 1")
  await copy("switchyard_journal", { run: "1 + i" }, "run = 1")
  if (isSqlite) return
  // As the server would have done while the runs came.
  await query(db, "VACUUM ANALYZE")
  await query(db, "CHECKPOINT")
}
