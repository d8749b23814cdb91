/** The settings and the storage of the cluster that the engine runs on. */
import * as RunnerHealth from "effect/cluster/RunnerHealth"
import * as Runners from "effect/cluster/Runners"
import * as RunnerStorage from "effect/cluster/RunnerStorage"
import * as Sharding from "effect/cluster/Sharding"
import * as ShardingConfig from "effect/cluster/ShardingConfig"
import type { MessageStorage } from "effect/cluster/MessageStorage"
import * as SqlMessageStorage from "effect/cluster/SqlMessageStorage"
import * as Digest from "effect/crypto/Digest"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Cluster } from "./engine.ts"

/** The start of the name of every table. */
export const prefix = "switchyard"

/** How often a process looks for what other processes have written, in milliseconds. */
export const pollMillis = 200

/** Settings of a cluster. */
export type Settings = ShardingConfig.ShardingConfig["Service"]

/** Every setting, so that none comes from the environment. The number of shards is part of the stored format. */
export const settingsFor = (shardsPerGroup: number): Settings => ({
  ...ShardingConfig.defaults,
  shardsPerGroup,
  entityMessagePollInterval: pollMillis,
  // Each branch under way takes a place in its run's mailbox.
  entityMailboxCapacity: "unbounded",
  // Only text is sent.
  simulateRemoteSerialization: false
})

/** The engine's tables. */
export const storage = (settings: Settings): Layer.Layer<MessageStorage, never, SqlClient> =>
  Layer.provide(SqlMessageStorage.layerWith({ prefix }), [Digest.layerWebCrypto, ShardingConfig.layer(settings)])

/** A cluster of one process, which opens no socket. A client only writes messages, and runners find them. */
export const alone = (settings: Settings, role: "runner" | "client"): Layer.Layer<Cluster, never, SqlClient> =>
  Sharding.layer.pipe(
    Layer.provide(Runners.layerNoop),
    Layer.provideMerge(storage(settings)),
    Layer.provide([RunnerStorage.layerMemory, RunnerHealth.layerNoop]),
    Layer.provide(ShardingConfig.layer(role === "runner" ? settings : { ...settings, runnerAddress: Option.none() }))
  )
