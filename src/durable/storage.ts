/** The engine's tables, with a shorter way to store a reply on PostgreSQL. */
import { PersistenceError } from "effect/cluster/ClusterError"
import * as MessageStorage from "effect/cluster/MessageStorage"
import * as ShardingConfig from "effect/cluster/ShardingConfig"
import * as Snowflake from "effect/cluster/Snowflake"
import * as SqlMessageStorage from "effect/cluster/SqlMessageStorage"
import * as Digest from "effect/crypto/Digest"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { SqlClient } from "effect/sql/SqlClient"

/** The start of the name of every table. */
export const prefix = "switchyard"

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

const make = Effect.gen(function* () {
  const sql = yield* SqlClient
  const engine = yield* SqlMessageStorage.makeEncoded({ prefix })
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
