/** Orphans: the runs and schedules that no live runner has the code for. Nothing would happen to them, so they say so. */
import * as Effect from "effect/Effect"
import type { Identity } from "../store/definitionQueries.ts"
import { lackingDefinition } from "./holds.ts"
import type { Limiter } from "./limiter.ts"
import { describeRun } from "./ownedRun.ts"
import type { Peers } from "./peers.ts"
import type { Workplace } from "./workplace.ts"

/**
 * Makes the work of holding the runs that are due or queued, and whose definition no live runner has. It also warns of
 * those that keep other runs queued.
 */
export const makeOrphanHolder = (
  { clock, store }: Workplace,
  peers: Peers,
  limiter: Limiter,
  owner: string
): Effect.Effect<void, unknown> => {
  const { message } = lackingDefinition()
  const isOrphaned = ({ digest }: Identity): boolean => peers.isListed && !peers.roster.digests.includes(digest)

  // Holds one batch of a definition's runs, and gives their number.
  const holdSome = Effect.fnUntraced(function* (definition: Identity) {
    const { digest, version, workflow } = definition
    const found = yield* store.findOrphans(digest, clock.currentTimeMillisUnsafe())
    if (found.length === 0) return 0
    // A runner that has joined since the roster was read may have started them.
    yield* peers.refresh
    if (!isOrphaned(definition)) return 0
    const inQueue = found.filter(({ in_queue }) => in_queue === 1)
    if (inQueue.length > 0) yield* limiter.withdraw(workflow, inQueue)
    const held = yield* store.holdOrphans(digest, found, owner, JSON.stringify({ message }))
    if (held.length === 0) return 0
    const others = held.length > 1 ? `, with ${held.length - 1} more of that version` : ""
    const run = describeRun({ id: held[0]!, workflow })
    yield* Effect.logWarning(`${run}, version ${version}, is on hold${others}: ${message}`)
    return held.length
  })

  /** The definitions whose runs have been warned of as being in the way of others, and still are. */
  const blocking = new Set<string>()

  // A run that has begun keeps its permits, and may sleep for months before it is due and so is held.
  const warnOfBlockers = Effect.fnUntraced(function* (definition: Identity) {
    const { digest, version, workflow } = definition
    const { count, id } = yield* store.findBlockers(definition)
    if (id === null) blocking.delete(digest)
    if (id === null || blocking.has(digest) || !isOrphaned(definition)) return
    blocking.add(digest)
    yield* Effect.logWarning(
      `Runs of ${JSON.stringify(workflow)} are queued behind version ${version}, which no live runner has. The run ${id}` +
        `${count > 1 ? ` and ${count - 1} more` : ""} of that version had begun, and so still ${count > 1 ? "have" : "has"} ` +
        `permits under its concurrency. Start a runner that has version ${version}`
    )
  })

  return Effect.gen(function* () {
    const orphans = (yield* store.definitionsInUse).filter(isOrphaned)
    for (const digest of blocking) if (!orphans.some((each) => each.digest === digest)) blocking.delete(digest)
    for (const definition of orphans) {
      yield* Effect.repeat(holdSome(definition), { while: (held) => held > 0 })
      if (peers.roster.limits.has(definition.workflow)) yield* warnOfBlockers(definition)
    }
  })
}

/** Makes the work of warning, once, of each schedule that has had no runner for `patience` milliseconds, and is not paused. */
export const makeOrphanWarner = (
  { store }: Workplace,
  peers: Peers,
  patience: number
): Effect.Effect<void, unknown> => {
  /** When each such schedule is to be warned of, or `Infinity` if it has been. */
  let warnAt = new Map<string, number>()
  return Effect.gen(function* () {
    const active = yield* store.activeSchedules
    if (!peers.isListed) return
    const now = performance.now()
    const orphans = active.filter((name) => !peers.roster.schedules.has(name))
    warnAt = new Map(orphans.map((name) => [name, warnAt.get(name) ?? now + patience]))
    for (const name of orphans.filter((name) => warnAt.get(name)! <= now)) {
      warnAt.set(name, Infinity)
      yield* Effect.logWarning(
        `No live runner has the schedule ${JSON.stringify(name)}, so it starts no runs. Start a runner that has it, ` +
          `or remove it with Durable.removeSchedule or "switchyard schedules remove"`
      )
    }
  })
}
