/** The settings of the cluster that the engine runs on. */
import * as RunnerHealth from "effect/cluster/RunnerHealth"
import * as Runners from "effect/cluster/Runners"
import * as RunnerStorage from "effect/cluster/RunnerStorage"
import * as Sharding from "effect/cluster/Sharding"
import * as ShardingConfig from "effect/cluster/ShardingConfig"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Cluster } from "./engine.ts"
import { storage } from "./storage.ts"

/** How often a process looks for what other processes have written, in milliseconds. */
export const pollMillis = 200

/** Settings of a cluster. */
export type Settings = ShardingConfig.ShardingConfig["Service"]

/** Every setting, so that none comes from the environment. The number of shards is part of the stored format. */
export const settingsFor = (shardsPerGroup: number): Settings => ({
  ...ShardingConfig.defaults,
  shardsPerGroup,
  entityMessagePollInterval: pollMillis,
  // How long a shutdown lets the steps under way finish. A container is killed ten seconds after it is told to stop.
  entityTerminationTimeout: 5000,
  // Each branch under way takes a place in its run's mailbox.
  entityMailboxCapacity: "unbounded",
  // Only text is sent.
  simulateRemoteSerialization: false
})

/** A cluster of one process, which opens no socket. A client only writes messages, and runners find them. */
export const alone = (settings: Settings, role: "runner" | "client"): Layer.Layer<Cluster, never, SqlClient> =>
  Sharding.layer.pipe(
    Layer.provide(Runners.layerNoop),
    Layer.provideMerge(storage(settings)),
    Layer.provide([RunnerStorage.layerMemory, RunnerHealth.layerNoop]),
    Layer.provide(
      ShardingConfig.layer({
        ...settings,
        runnerAddress: role === "runner" ? settings.runnerAddress : Option.none(),
        // No other runner can join.
        refreshAssignmentsInterval: "1 day"
      })
    )
  )
