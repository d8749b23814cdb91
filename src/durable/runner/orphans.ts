/** Orphans: the runs and schedules that no live runner has the code for. Nothing would happen to them, so they say so. */
import * as Effect from "effect/Effect"
import type { Identity } from "../store/definitionQueries.ts"
import type { Held } from "../store/orphanQueries.ts"
import { Stage } from "../store/rows.ts"
import { lackingDefinition } from "./holds.ts"
import type { Limiter } from "./limiter.ts"
import { describeRun } from "./ownedRun.ts"
import type { Peers } from "./peers.ts"
import type { Workplace } from "./workplace.ts"

// A run that is queued behind held runs says only that it is queued, so the warning has to tell.
const onPermits = (held: ReadonlyArray<Held>): string => {
  const count = held.filter(({ stage }) => stage === Stage.admitted).length
  if (count === 0) return ""
  const subject = count === 1 ? "One had begun, and keeps its" : `${count} had begun, and keep their`
  return `. ${subject} permits under concurrency meanwhile, which runs of other versions may be waiting for`
}

/** Makes the work of holding the runs that are due or queued, and whose definition no live runner has. */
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
    const run = describeRun({ id: held[0]!.id, workflow })
    yield* Effect.logWarning(`${run}, version ${version}, is on hold${others}: ${message}${onPermits(held)}`)
    return held.length
  })

  return Effect.gen(function* () {
    for (const definition of (yield* store.definitionsInUse).filter(isOrphaned)) {
      yield* Effect.repeat(holdSome(definition), { while: (held) => held > 0 })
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
