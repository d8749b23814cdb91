/** Reads `--db`, and loads the one driver that it needs. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Context from "effect/Context"
import type * as Scope from "effect/Scope"
import { readFileSync } from "node:fs"
import type { Durable, Encryption } from "../durable/Durable.ts"
import type { ClientOptions } from "../durable/DurablePostgres.ts"
import type { RunnerOptions } from "../durable/options.ts"
import { isSchemaName, postgresUrl, schemaAdvice, urlAdvice } from "../durable/url.ts"
import type { Runnable } from "../workflow/front.ts"
import { cannotStart, type Quit } from "./exit.ts"
import { encryptionOf } from "./keys.ts"
import { hasSqlite, needsNode, whatToInstall } from "./requirements.ts"

/** A database that this Node and these packages can open. */
export type Database = Pick<ClientOptions, "url" | "schema" | "ssl"> | { readonly filename: string }

interface PostgresFlags {
  readonly schema?: string | undefined
  readonly sslCa?: string | undefined
}

/** `--db` and the flags that go with it. */
export interface DatabaseFlags extends PostgresFlags {
  readonly location: string
}

/** Refuses the flags that would be ignored without PostgreSQL. */
export const refusePostgresFlags = ({ schema, sslCa }: PostgresFlags): Effect.Effect<void, Quit> =>
  schema === undefined && sslCa === undefined
    ? Effect.void
    : cannotStart(`${schema === undefined ? "--ssl-ca" : "--schema"} needs --db with a postgres:// URL`)

const postgresAt = (url: string, { schema, sslCa }: PostgresFlags): Effect.Effect<Database, Quit> => {
  if (schema !== undefined && !isSchemaName(schema)) return cannotStart(`--schema must be ${schemaAdvice}`)
  return Effect.try({
    try: () => ({ url, schema, ssl: sslCa === undefined ? undefined : { ca: readFileSync(sslCa, "utf8") } }),
    catch: (error) => cannotStart(`Cannot read --ssl-ca: ${(error as Error).message}`)
  })
}

/** Tells a URL from a file. It never repeats a value that it refuses, and never makes a file of a mistyped URL. */
export const parseDatabase = (text: string, postgres: PostgresFlags = {}): Effect.Effect<Database, Quit> => {
  const usable = (
    database: Effect.Effect<Database, Quit>,
    missing: string | undefined
  ): Effect.Effect<Database, Quit> => (missing === undefined ? database : cannotStart(missing))
  if (postgresUrl(text)) return usable(postgresAt(text, postgres), whatToInstall("PostgreSQL", ["@effect/sql-pg"]))
  if (/^-?$|^:memory:$|^[\w+.-]{2,}:|:\/\/|^.{2,}:.*@|password=/is.test(text)) {
    return cannotStart(`--db must be the path of a SQLite file, or a URL such as ${urlAdvice}`)
  }
  if (!hasSqlite()) return cannotStart(`${needsNode("SQLite", "22.16")}. Install Node 24, or use PostgreSQL`)
  return usable(
    Effect.as(refusePostgresFlags(postgres), { filename: text }),
    whatToInstall("SQLite", ["@effect/sql-sqlite-node"])
  )
}

type Work = RunnerOptions<Runnable<unknown, unknown, unknown>>

const layerFor = async (
  database: Database,
  work: Work | "readOnly" | undefined,
  encryption: Encryption | undefined
): Promise<Layer.Layer<Durable, { readonly message: string }>> => {
  const readOnly = work === "readOnly"
  if ("url" in database) {
    const { layer, layerClient } = await import("../durable/DurablePostgres.ts")
    return typeof work === "object"
      ? layer({ ...database, encryption, ...work })
      : layerClient({ ...database, encryption, readOnly })
  }
  const { layer, layerClient } = await import("../durable/DurableSqlite.ts")
  return typeof work === "object"
    ? layer({ ...database, encryption, ...work })
    : layerClient({ ...database, encryption, readOnly })
}

/** Opens the database for as long as the scope lasts: to execute `work`, only to read, or else as a client. */
export const openDatabase = (
  database: Database,
  work?: Work | "readOnly"
): Effect.Effect<Context.Context<Durable>, Quit, Scope.Scope> =>
  Effect.flatMap(encryptionOf(typeof work === "object"), (encryption) =>
    Effect.tryPromise({ try: () => layerFor(database, work, encryption), catch: (error) => error as Error }).pipe(
      Effect.flatMap(Layer.build),
      Effect.mapError(({ message }) => cannotStart(message))
    )
  )

const migrationOf = async (database: Database): Promise<Effect.Effect<void, { readonly message: string }>> =>
  "url" in database
    ? (await import("../durable/DurablePostgres.ts")).migrate(database)
    : (await import("../durable/DurableSqlite.ts")).migrate(database)

/** Makes or upgrades the tables. */
export const migrateDatabase = (database: Database): Effect.Effect<void, Quit> =>
  Effect.mapError(Effect.flatten(Effect.promise(() => migrationOf(database))), ({ message }) => cannotStart(message))
