/**
 * Durable runs in PostgreSQL, shared among any number of runners. It needs `@effect/sql-pg` and `@effect/platform-node`.
 *
 * Runners talk to each other over a socket with no authentication and no encryption: keep it on a private network.
 */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import type { SqlClient } from "effect/sql/SqlClient"
import { knownOptions, wholeNumber } from "../base/settings.ts"
import type { Sender } from "../workflow/front.ts"
import { type DefinitionRefused, StoreError } from "./errors.ts"
import {
  type AnyRunnable,
  applicationClient,
  type Backend,
  type Execution,
  layerOn,
  migrateOn,
  type Needs,
  workOf
} from "./layer.ts"
import {
  limitsOf,
  type ReadOnlyOption,
  runnerOptionNames,
  type RunnerOptions,
  sizeOptionNames,
  type SizeOptions
} from "./options.ts"
import { describeUrl, openPool } from "./pool.ts"
import type { Schedule } from "./scheduleTypes.ts"
import { clusterOptionsOf, defaultTakeover, peerOptionNames, type PeerOptions, withPorts } from "./runner/address.ts"
import { type ClusterOptions, joinCluster } from "./runner/cluster.ts"
import type { Durable } from "./service.ts"
import { type Opening, openPostgres } from "./store/openPostgres.ts"
import type { SslOptions } from "./tls.ts"
import { isSchemaName, postgresUrl, schemaAdvice, urlAdvice } from "./url.ts"
import { checkBehavior, checkMembers } from "./effectVersion.ts"

interface SchemaOptions {
  /** The schema of the tables, which is made if need be. By default, the first of the search path. */
  readonly schema?: string | undefined
}

/** The options of `layerClient`. */
export interface ClientOptions extends SchemaOptions, SizeOptions {
  /** Such as `postgres://user:password@host:5432/database`. */
  readonly url: string | Redacted.Redacted
  /** Turns TLS on, with a private authority or a certificate of the client's. */
  readonly ssl?: SslOptions | undefined
  /** Default 10. */
  readonly maxConnections?: number | undefined
  /** Whether to prepare statements. By default they are, unless a pooler such as PgBouncer is found in between. */
  readonly prepare?: boolean | undefined
}

/** The options of `layer`. */
export interface Options<W, S = Schedule<W>> extends ClientOptions, RunnerOptions<W, S>, PeerOptions {}

/** The options of `layerSql`. */
export interface SqlOptions<W, S = Schedule<W>> extends SchemaOptions, RunnerOptions<W, S>, PeerOptions {}

const urlOptionNames = ["url", "schema", "ssl"]

/** What a Layer is to its database. */
type Use = Pick<Opening, "role" | "deadline">

const asClient: Use = { role: "client", deadline: defaultTakeover }

const asRunner = ({ takeoverAfter }: ClusterOptions): Use => ({ role: "runner", deadline: takeoverAfter })

const schemaOf = (what: string, { schema }: SchemaOptions): string | undefined => {
  if (schema === undefined || isSchemaName(schema)) return schema
  throw new RangeError(`${what}: schema must be ${schemaAdvice}`)
}

const checkSsl = (what: string, { ssl }: Pick<ClientOptions, "url" | "schema" | "ssl">): void => {
  if (ssl === undefined) return
  knownOptions(`${what}: ssl`, ssl, ["ca", "cert", "key"])
  if (ssl.ca !== undefined && typeof ssl.ca !== "string") throw new RangeError(`${what}: ssl.ca must be PEM text`)
}

const ownBackend = (what: string, options: ClientOptions, use: Use): Backend => {
  const text = Redacted.isRedacted(options.url) ? Redacted.value(options.url) : options.url
  // With one, a write that waits would keep a runner from renewing its leases.
  const maxConnections = wholeNumber(`${what}: maxConnections`, options.maxConnections ?? 10, 2)
  const schema = schemaOf(what, options)
  checkSsl(what, options)
  const url = postgresUrl(text)
  if (url === undefined) {
    const message = `The PostgreSQL URL must look like ${urlAdvice}`
    return { label: "PostgreSQL", secrets: [], open: Effect.fail(new StoreError({ reason: "Unavailable", message })) }
  }
  const { label, secrets } = describeUrl(url)
  const open = Effect.gen(function* () {
    const sql = yield* openPool(text, url, { ...options, maxConnections, deadline: use.deadline })
    yield* checkMembers(sql)
    return yield* Effect.tap(openPostgres(sql, { label, schema, ...use }), checkBehavior)
  })
  return { label, secrets, open }
}

const sharedBackend = (
  what: string,
  options: SchemaOptions,
  use: Use
): Effect.Effect<Backend, StoreError, SqlClient> => {
  const label = "the application's PostgreSQL database"
  const schema = schemaOf(what, options)
  return Effect.map(applicationClient(what, "pg"), (sql) => ({
    label,
    secrets: [],
    isShared: true,
    open: Effect.tap(openPostgres(sql, { label, schema, ...use }), checkBehavior)
  }))
}

const executionOf = (what: string, options: RunnerOptions<unknown>, cluster: ClusterOptions): Execution => ({
  ...workOf(what, options),
  join: (database, explain) => (onTold) =>
    Effect.flatMap(withPorts(cluster), (chosen) => joinCluster(database, explain, chosen)(onTold))
})

/**
 * Joins the runners of a database, and executes a share of its runs. It has connections of its own, so a start or a
 * signal commits at once, whatever transaction its caller is in.
 */
export const layer = <W extends AnyRunnable = never, S extends Schedule<AnyRunnable> = never>(
  options: Options<W, S>
): Layer.Layer<Durable | Sender, StoreError | DefinitionRefused, Needs<W | S["workflow"]>> => {
  const what = "DurablePostgres.layer"
  knownOptions(what, options, [
    ...urlOptionNames,
    "maxConnections",
    "prepare",
    ...peerOptionNames,
    ...runnerOptionNames
  ])
  const cluster = clusterOptionsOf(what, options)
  const execution = executionOf(what, options, cluster)
  return layerOn(ownBackend(what, options, asRunner(cluster)), limitsOf(what, options), execution)
}

/**
 * Starts, inspects, signals, cancels and prunes runs, and executes none. It talks only to the database, and commits
 * at once, whatever transaction its caller is in.
 */
export const layerClient = (options: ClientOptions & ReadOnlyOption): Layer.Layer<Durable | Sender, StoreError> => {
  const what = "DurablePostgres.layerClient"
  knownOptions(what, options, [...urlOptionNames, "maxConnections", "prepare", "readOnly", ...sizeOptionNames])
  const use: Use = options.readOnly ? { ...asClient, role: "readOnly" } : asClient
  return layerOn(ownBackend(what, options, use), limitsOf(what, options), undefined) as never
}

/**
 * `layer` on the application's own `SqlClient`. A start, a signal or a cancel joins its caller's transaction, and a
 * step with `transaction: true` commits together with its row in the journal.
 */
export const layerSql = <W extends AnyRunnable = never, S extends Schedule<AnyRunnable> = never>(
  options: SqlOptions<W, S>
): Layer.Layer<Durable | Sender, StoreError | DefinitionRefused, SqlClient | Needs<W | S["workflow"]>> => {
  const what = "DurablePostgres.layerSql"
  knownOptions(what, options, ["schema", ...peerOptionNames, ...runnerOptionNames])
  const cluster = clusterOptionsOf(what, options)
  const execution = executionOf(what, options, cluster)
  const limits = limitsOf(what, options)
  const backend = sharedBackend(what, options, asRunner(cluster))
  return Layer.unwrap(Effect.map(backend, (backend) => layerOn(backend, limits, execution)))
}

/** `layerClient` on the application's own `SqlClient`. A start, a signal or a cancel joins its caller's transaction. */
export const layerClientSql = (
  options: Pick<ClientOptions, "schema" | keyof SizeOptions> = {}
): Layer.Layer<Durable | Sender, StoreError, SqlClient> => {
  const what = "DurablePostgres.layerClientSql"
  knownOptions(what, options, ["schema", ...sizeOptionNames])
  const limits = limitsOf(what, options)
  const backend = sharedBackend(what, options, asClient)
  return Layer.unwrap(Effect.map(backend, (backend) => layerOn(backend, limits, undefined))) as never
}

/** Makes or upgrades the tables, so that the Layers can start under a role that may not. It is safe to repeat. */
export const migrate = (options: Pick<ClientOptions, "url" | "schema" | "ssl">): Effect.Effect<void, StoreError> => {
  const what = "DurablePostgres.migrate"
  knownOptions(what, options, urlOptionNames)
  return migrateOn(ownBackend(what, options, asClient))
}
