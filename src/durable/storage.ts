/** The engine's tables: with a prompt way back from an outage, and on PostgreSQL with fewer statements for each step. */
import { PersistenceError } from "effect/cluster/ClusterError"
import * as MessageStorage from "effect/cluster/MessageStorage"
import { RunnerStorage } from "effect/cluster/RunnerStorage"
import * as ShardingConfig from "effect/cluster/ShardingConfig"
import * as Snowflake from "effect/cluster/Snowflake"
import * as SqlMessageStorage from "effect/cluster/SqlMessageStorage"
import * as SqlRunnerStorage from "effect/cluster/SqlRunnerStorage"
import * as Digest from "effect/crypto/Digest"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { SqlClient } from "effect/sql/SqlClient"

/** The start of the name of every table. */
const prefix = "switchyard"

/** The last of the engine's migrations that `inOneStatement` was written for. After any other it is left out. */
export const knownLayout = 6

// The engine takes five round trips for this, with the same locks and the same writes.
const inOneStatement = (sql: SqlClient, engine: MessageStorage.Encoded): MessageStorage.Encoded => ({
  ...engine,
  saveReply: (reply) =>
    reply._tag !== "WithExit"
      ? engine.saveReply(reply)
      : sql`WITH request AS (SELECT id FROM switchyard_messages WHERE id = ${reply.requestId} FOR UPDATE),
          answered AS (
            UPDATE switchyard_messages SET processed = TRUE, last_reply_id = ${reply.id}
            WHERE request_id = (SELECT id FROM request))
          INSERT INTO switchyard_replies (id, kind, request_id, payload)
          SELECT ${reply.id}, 0, id, ${JSON.stringify(reply.exit)} FROM request`.pipe(
          Effect.asVoid,
          PersistenceError.refail,
          Effect.withTracerEnabled(false)
        )
})

// The engine retries a failed write without end. In a transaction, which the failure has ended, that could never succeed.
const onceInTransactions = (sql: SqlClient, engine: MessageStorage.Encoded): MessageStorage.Encoded => ({
  ...engine,
  saveEnvelope: (options) =>
    Effect.flatMap(Effect.serviceOption(sql.transactionService), (transaction) =>
      transaction._tag === "Some" ? Effect.orDie(engine.saveEnvelope(options)) : engine.saveEnvelope(options)
    )
})

// A message that a runner has claimed is not read again for ten minutes. If the database fails just as a claim is made
// or given up, its run would lie still for that long. Reading one that is still being handled does no harm.
const reclaiming = (engine: MessageStorage.Encoded): MessageStorage.Encoded => {
  let inDoubt = false
  const watched = <A, E>(task: Effect.Effect<A, E>): Effect.Effect<A, E> =>
    Effect.onError(task, () => Effect.sync(() => void (inDoubt = true)))
  return {
    ...engine,
    resetRequests: (ids) => watched(engine.resetRequests(ids)),
    resetAddresses: (addresses) => watched(engine.resetAddresses(addresses)),
    resetShards: (shards) => watched(engine.resetShards(shards)),
    unprocessedMessages: (shards, now, options) =>
      Effect.suspend(() => {
        const reset = inDoubt ? engine.resetShards(shards) : Effect.void
        inDoubt = false
        return watched(Effect.andThen(reset, engine.unprocessedMessages(shards, now, options)))
      })
  }
}

const make = Effect.gen(function* () {
  const sql = yield* SqlClient
  const engine = reclaiming(onceInTransactions(sql, yield* SqlMessageStorage.makeEncoded({ prefix })))
  const [layout] = yield* Effect.orDie(sql<{ id: number }>`SELECT max(migration_id) AS id FROM switchyard_migrations`)
  const isKnown = sql.onDialectOrElse({ pg: () => layout!.id === knownLayout, orElse: () => false })
  return yield* MessageStorage.makeEncoded(isKnown ? inOneStatement(sql, engine) : engine)
})

/** Provides the engine's storage, and makes its tables. */
export const storage = (
  settings: ShardingConfig.ShardingConfig["Service"]
): Layer.Layer<MessageStorage.MessageStorage, never, SqlClient> =>
  Layer.effect(MessageStorage.MessageStorage, make).pipe(
    Layer.provide([Snowflake.layerGenerator, Digest.layerWebCrypto]),
    Layer.provide(ShardingConfig.layer(settings))
  )

/**
 * Provides the runners' table and their leases on shards, for PostgreSQL. A lease lasts `takeover` milliseconds.
 *
 * Before it stores any reply, the engine makes sure of its lease by renewing it: two commits on one connection that all
 * runs share. A lease that was renewed a moment ago cannot be taken for a long while yet, so reading it is enough.
 */
export const leases = (
  takeover: number
): Layer.Layer<RunnerStorage, unknown, SqlClient | ShardingConfig.ShardingConfig> => {
  // Less than the time between the engine's own renewals, so that those still go through.
  const seconds = (0.3 * takeover) / 1000
  const make = Effect.gen(function* () {
    const sql = yield* SqlClient
    const engine = yield* RunnerStorage
    return RunnerStorage.of({
      ...engine,
      refresh: (address, shardIds) => {
        const shards = [...shardIds]
        if (shards.length !== 1) return engine.refresh(address, shards)
        const fresh = sql`SELECT 1 FROM switchyard_locks
          WHERE shard_id = ${String(shards[0])} AND address = ${`${address.host}:${address.port}`}
          AND acquired_at > NOW() - make_interval(secs => ${seconds})`
        return Effect.flatMap(
          Effect.orElseSucceed(fresh, () => []),
          (rows) => (rows.length === 1 ? Effect.succeed(shards) : engine.refresh(address, shards))
        )
      }
    })
  })
  return Layer.provide(Layer.effect(RunnerStorage, make), SqlRunnerStorage.layerWith({ prefix }))
}
