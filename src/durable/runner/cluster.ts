/**
 * Runners on PostgreSQL, as an Effect cluster. The cluster knows who is alive and who owns each shard, and carries the
 * one message there is: "look now". It stores no message, and knows nothing of runs.
 */
import * as NodeClusterSocket from "@effect/platform-node/NodeClusterSocket"
import * as ClusterSchema from "effect/cluster/ClusterSchema"
import * as Entity from "effect/cluster/Entity"
import * as EntityId from "effect/cluster/EntityId"
import { PersistenceError } from "effect/cluster/ClusterError"
import * as MessageStorage from "effect/cluster/MessageStorage"
import * as RunnerAddress from "effect/cluster/RunnerAddress"
import { makeEncoded, RunnerStorage } from "effect/cluster/RunnerStorage"
import * as ShardId from "effect/cluster/ShardId"
import { Sharding } from "effect/cluster/Sharding"
import * as ShardingConfig from "effect/cluster/ShardingConfig"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Latch from "effect/Latch"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Rpc from "effect/rpc/Rpc"
import { startBatcher } from "../store/batcher.ts"
import type { Database } from "../store/database.ts"
import type { Explain } from "../store/failures.ts"
import { type Leases, leasesOn } from "../store/leases.ts"
import { shardCount } from "../store/rows.ts"
import { allShards, type Join, type Membership, type Newcomer } from "./membership.ts"
import { makeWarner } from "./retrying.ts"

/** Where a runner is, and how patient the others are with it. */
export interface ClusterOptions {
  /** Where the others reach it. */
  readonly host: string
  readonly port: number
  /** Where it listens. */
  readonly listenHost: string
  readonly listenPort: number
  /** In milliseconds. */
  readonly takeoverAfter: number
}

/** Runners of format 1 were in the group `default`. One that comes back after an upgrade is given none of these shards. */
const group = "runs"

/** A shard's owner is told to look at most once in this many milliseconds. */
const tellEvery = 2

// Every setting is given, so that none comes from the environment.
const settingsOf = ({
  host,
  listenHost,
  listenPort,
  port,
  takeoverAfter
}: ClusterOptions): ShardingConfig.ShardingConfig["Service"] => ({
  ...ShardingConfig.defaults,
  runnerAddress: Option.some(RunnerAddress.make(host, port)),
  runnerListenAddress: Option.some(RunnerAddress.make(listenHost, listenPort)),
  availableShardGroups: [group],
  assignedShardGroups: [group],
  shardsPerGroup: shardCount,
  shardLockExpiration: takeoverAfter,
  shardLockRefreshInterval: takeoverAfter / 3,
  shardLockDisableAdvisory: true,
  refreshAssignmentsInterval: Math.min(takeoverAfter / 10, 1000),
  entityMessagePollInterval: 200,
  entityTerminationTimeout: 100,
  simulateRemoteSerialization: false
})

/** A shard, and the address of the one runner that this process has on the database. */
type Lease = readonly [address: string, shard: string]

type RegisterSelf = (address: string, runner: string, healthy: boolean) => Effect.Effect<number, unknown>

const storageOn = Effect.fnUntraced(function* (
  leases: Leases,
  explain: Explain,
  register: RegisterSelf,
  isLeaving: () => boolean
) {
  // The cluster gives up all its shards at once, one call for each, which would take every connection of the pool.
  const release = yield* startBatcher({
    run: (batch: ReadonlyArray<Lease>) =>
      Effect.as(
        leases.release(
          batch[0]![0],
          batch.map(([, shard]) => shard)
        ),
        batch.map(() => undefined)
      ),
    bytesOf: () => 0,
    failsAll: () => true
  })
  const explained = <A>(query: Effect.Effect<A, unknown>): Effect.Effect<A, PersistenceError> =>
    Effect.mapError(query, (error) => new PersistenceError({ cause: explain(error) }))
  // The cluster logs this failure only for debugging, and a runner that cannot register executes nothing.
  const warn = makeWarner()
  const warnOf = (error: unknown): Effect.Effect<void> =>
    warn(() => `This runner cannot join the others, and will try again. ${explain(error).message}`)
  // The last runner to leave would find none, and the cluster would warn of that. It has no more use for the list.
  const getRunners = Effect.flatMap(leases.alive, (runners) =>
    isLeaving() ? Effect.never : Effect.succeed([...runners])
  )
  return makeEncoded({
    getRunners: explained(getRunners),
    register: (address, runner, healthy) => explained(Effect.tapError(register(address, runner, healthy), warnOf)),
    unregister: (address) => explained(leases.unregister(address)),
    setRunnerHealth: (address, healthy) => explained(leases.setHealth(address, healthy)),
    acquire: (address, shards) => explained(leases.acquire(address, shards)),
    refresh: (address, shards) => explained(leases.renew(address, shards)),
    release: (address, shard) => explained(release([address, shard])),
    releaseAll: (address) => explained(leases.release(address))
  })
})

// The Layer is fresh, so that it shares nothing with a cluster that the application runs itself.
const clusterLayer = (
  storage: RunnerStorage["Service"],
  options: ClusterOptions
): Layer.Layer<Sharding | RunnerStorage, unknown> => {
  const settings = settingsOf(options)
  return NodeClusterSocket.layer({ storage: "byo", shardingConfig: settings }).pipe(
    Layer.provideMerge(Layer.succeed(RunnerStorage, storage)),
    Layer.provide([MessageStorage.layerNoop, ShardingConfig.layer(settings)]),
    Layer.fresh
  )
}

// The cluster places an entity by the hash of its id, so each shard needs an id that falls to it.
const entityIds = (sharding: Sharding["Service"]): ReadonlyMap<number, string> => {
  const ids = new Map<number, string>()
  for (let n = 0; ids.size < shardCount; n++)
    ids.set(sharding.getShardId(EntityId.make(String(n)), group).id, String(n))
  return ids
}

const joinOn = Effect.fnUntraced(function* (options: ClusterOptions, leases: Leases, { onTold }: Newcomer) {
  const sharding = yield* Sharding
  const runners = yield* RunnerStorage
  const entity = Entity.make("switchyard/Shard", [Rpc.make("Look")]).annotate(ClusterSchema.ShardGroup, () => group)
  yield* sharding.registerEntity(entity, Effect.succeed(entity.of({ Look: () => Effect.sync(onTold) })))
  const clientFor = yield* sharding.makeClient(entity)
  const fork = yield* FiberSet.makeRuntime()
  const ids = entityIds(sharding)
  const shardIds = new Map(allShards.map((shard) => [shard, ShardId.make(group, shard)]))

  /** For each shard that is being told, whether it is to be told once more. */
  const telling = new Map<number, boolean>()
  const keepTelling = Effect.fnUntraced(function* (shard: number) {
    while (telling.get(shard) === true) {
      telling.set(shard, false)
      const message = Effect.timeout(clientFor(ids.get(shard)!).Look(undefined, { discard: true }), 1000)
      yield* Effect.catchCause(message, (cause) =>
        Effect.logDebug("A runner was not told to look, and will poll", cause)
      )
      yield* Effect.sleep(tellEvery)
    }
    telling.delete(shard)
  })

  return {
    address: `${options.host}:${options.port}`,
    takeoverAfter: options.takeoverAfter,
    owns: (shard) => sharding.hasShardId(shardIds.get(shard)!),
    alive: Effect.map(
      Effect.timeout(runners.getRunners, options.takeoverAfter),
      (all) => new Set(all.map(([{ address }]) => `${address.host}:${address.port}`))
    ),
    peers: leases.peers,
    tell: (shard) => {
      const isTelling = telling.has(shard)
      telling.set(shard, true)
      if (!isTelling) fork(keepTelling(shard))
    }
  } satisfies Membership
})

/** Joins the cluster of the runners on a database. */
export const joinCluster = (database: Database, explain: Explain, options: ClusterOptions): Join =>
  Effect.fnUntraced(function* (newcomer) {
    let isLeaving = false
    const leases = leasesOn(database, options.takeoverAfter)
    const registered = Latch.makeUnsafe()
    const register: RegisterSelf = (address, runner, healthy) =>
      Effect.ensuring(leases.register(address, runner, healthy, newcomer.offer), registered.open)
    const storage = yield* storageOn(leases, explain, register, () => isLeaving)
    const cluster = yield* Layer.build(clusterLayer(storage, options))
    const membership = yield* Effect.provideContext(
      joinOn(options, leases, newcomer),
      Context.pick(Sharding, RunnerStorage)(cluster)
    )
    yield* Effect.addFinalizer(() => Effect.sync(() => (isLeaving = true)))
    // Until the others know what this runner has, they would hold the runs that it starts.
    yield* Effect.timeoutOption(registered.await, options.takeoverAfter)
    return membership
  })
