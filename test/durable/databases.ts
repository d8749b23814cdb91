/** Both databases behind one face, for the tests that hold on each. A database is a file's name or a URL. */
import { Effect, Layer, Logger } from "effect"
import type { Signal } from "effect-switchyard"
import type { Durable } from "effect-switchyard/durable"
import { DurablePostgres } from "effect-switchyard/durable/postgres"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { DatabaseSync } from "node:sqlite"
import { afterAll, beforeAll } from "vitest"
import { hasPostgres, type Postgres, startPostgres } from "../support/postgres.ts"
import { scratch, silent } from "./support.ts"

type Options = Omit<Parameters<typeof DurableSqlite.layer>[0], "filename">
type Store = Layer.Layer<Durable.Durable | Signal.Sender, unknown>

export const isPostgres = (db: string) => db.startsWith("postgres:")

export const loggingTo = (logs: Array<string>) =>
  Logger.layer([Logger.make(({ logLevel, message }) => logs.push(`${logLevel}: ${[message].flat()[0]}`))])

/** A runner whose log lines go to `logs`. `takeoverAfter` is also how long a busy machine has for each statement. */
export const runnerOn = (db: string, options: Options, logs: Array<string> = [], takeoverAfter = 10_000) =>
  Layer.provide(
    isPostgres(db)
      ? DurablePostgres.layer({ url: db, takeoverAfter, maxConnections: 4, ...options })
      : DurableSqlite.layer({ filename: db, ...options }),
    loggingTo(logs)
  ) as Store

export const clientOn = (db: string, options: Omit<Options, "workflows"> = {}): Store =>
  Layer.provide(
    isPostgres(db)
      ? DurablePostgres.layerClient({ url: db, maxConnections: 4, ...options })
      : DurableSqlite.layerClient({ filename: db, ...options }),
    silent
  )

export const readerOn = (db: string, options: Omit<Options, "workflows"> = {}): Store =>
  isPostgres(db)
    ? DurablePostgres.layerClient({ url: db, maxConnections: 4, readOnly: true, ...options })
    : DurableSqlite.layerClient({ filename: db, readOnly: true, ...options })

export const runWith = <A, E>(store: Store, effect: Effect.Effect<A, E, Durable.Durable | Signal.Sender>) =>
  Effect.runPromise(Effect.provide(effect, store))

export interface Kind {
  readonly name: "SQLite" | "PostgreSQL"
  /** A database with no tables. */
  readonly empty: () => Promise<string>
  /** A database that has our tables, and no runs. */
  readonly create: () => Promise<string>
  /** Runs one statement on a connection of its own, and gives its rows as psql prints them. */
  readonly query: (db: string, sql: string) => Effect.Effect<string>
  /** Makes the database refuse each new journal row for which a condition on `NEW` holds. */
  readonly refuseRows: (db: string, condition: string) => Effect.Effect<unknown>
}

const querySqlite = (filename: string, sql: string) => {
  using db = new DatabaseSync(filename, { timeout: 5000 })
  const rows = db.prepare(sql).all()
  return rows.map((row) => Object.values(row).join("|")).join("\n")
}

/** Starts one server for the test file, and gives the kinds of database that can be tested here. */
export const databases = (settings: ReadonlyArray<string> = []) => {
  const file = scratch()
  let postgres: Postgres
  const withTables = async (db: string) => {
    await runWith(isPostgres(db) ? clientOn(db) : runnerOn(db, { workflows: [] }), Effect.void)
    return db
  }
  const sqlite: Kind = {
    name: "SQLite",
    empty: async () => file(),
    create: () => withTables(file()),
    query: (db, sql) => Effect.sync(() => querySqlite(db, sql)),
    refuseRows: (db, condition) =>
      sqlite.query(
        db,
        `CREATE TRIGGER refuse BEFORE INSERT ON switchyard_journal WHEN ${condition}
        BEGIN SELECT RAISE(ABORT, 'not this row'); END`
      )
  }
  // The tables are made once and then copied, which spares each test a pool of connections and the DDL.
  let original: Promise<string> | undefined
  const server: Kind = {
    name: "PostgreSQL",
    empty: () => postgres.database(),
    create: async () => {
      original ??= postgres.database().then(withTables)
      return postgres.database(await original)
    },
    query: (db, sql) => Effect.promise(() => postgres.query(db, sql)),
    refuseRows: (db, condition) =>
      server.query(
        db,
        `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''not this row''; END';
        CREATE TRIGGER refuse BEFORE INSERT ON switchyard_journal FOR EACH ROW WHEN (${condition})
        EXECUTE FUNCTION refuse()`
      )
  }
  if (hasPostgres) {
    beforeAll(async () => {
      postgres = await startPostgres(["fsync=off", "max_connections=200", ...settings])
    })
    afterAll(() => postgres.stop())
  }
  return { kinds: hasPostgres ? [sqlite, server] : [sqlite], sqlite, server, file }
}
