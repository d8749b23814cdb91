/** What a runner does in the background so that nothing is stuck in silence. None of it is in the way of a run. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { makeAwaitNoter, makeCircleFinder } from "./circles.ts"
import type { Limiter } from "./limiter.ts"
import type { Membership } from "./membership.ts"
import { makeOrphanHolder, makeOrphanWarner } from "./orphans.ts"
import type { Peers } from "./peers.ts"
import type { Residents } from "./residents.ts"
import type { Workplace } from "./workplace.ts"

/** The pause after a chore is at least this many times as long as the chore took, and at most `longestRest` milliseconds. */
const restPerWork = 20
const longestRest = 10_000

/** The parts of a runner that its chores use. */
export interface ChoreParts {
  readonly workplace: Workplace
  readonly membership: Membership
  readonly peers: Peers
  readonly limiter: Limiter
  readonly residents: Residents
  readonly owner: string
  /** Logs the failure of some work, given what the runner then cannot do. */
  readonly orWarn: (what: string, work: Effect.Effect<unknown, unknown>) => Effect.Effect<unknown>
}

/** Does the chores for as long as the scope lasts. */
export const startChores: (parts: ChoreParts) => Effect.Effect<void, never, Scope.Scope> = Effect.fnUntraced(
  function* ({ limiter, membership, orWarn, owner, peers, residents, workplace }) {
    const repeat = (what: string, every: number, work: Effect.Effect<unknown, unknown>) => {
      const once = Effect.gen(function* () {
        const began = performance.now()
        yield* orWarn(what, work)
        yield* Effect.sleep(Math.max(every, Math.min(longestRest, restPerWork * (performance.now() - began))))
      })
      return Effect.forkScoped(Effect.delay(Effect.forever(once), 100))
    }
    // A chore that concerns the whole database is left to the runner that the cluster has given the first shard.
    const forAll = (work: Effect.Effect<void, unknown>): Effect.Effect<void, unknown> =>
      Effect.suspend(() => (membership.owns(1) ? work : Effect.void))

    const holdOrphans = makeOrphanHolder(workplace, peers, limiter, owner)
    const warnOfOrphans = makeOrphanWarner(workplace, peers, membership.takeoverAfter)
    yield* repeat("hold the runs that no live runner can execute", 500, forAll(holdOrphans))
    yield* repeat("look for schedules that no live runner has", 2000, forAll(warnOfOrphans))
    yield* repeat("note which runs its steps wait for", 500, makeAwaitNoter(workplace, residents))
    yield* repeat("look for runs that wait for each other", 1000, forAll(makeCircleFinder(workplace, peers)))
  }
)
