/** Lets queued runs begin as their workflow's `concurrency` allows. Every runner does so, under one lock a workflow. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Definition } from "../replay/definition.ts"
import type { Turns, WorkflowLimits } from "../store/limitQueries.ts"
import type { RunRow } from "../store/rows.ts"
import type { Workplace } from "./workplace.ts"

/** A workflow with no limit may still have runs that were queued under one. It is looked at this seldom, in milliseconds. */
const unlimitedEvery = 5000

// Runs of every version share the permits, and the newest version says how many there are.
const limitsOf = (definitions: Iterable<Definition>): Array<WorkflowLimits> => {
  const oldestFirst = [...definitions].sort((a, b) => a.version - b.version)
  const newest = new Map(oldestFirst.map((definition) => [definition.name, definition]))
  return Array.from(newest.values(), ({ name, plan }) => {
    const { concurrency } = plan.contract
    return { workflow: name, limit: concurrency?.limit, perKey: concurrency?.perKey?.limit }
  })
}

/** Makes the work of handing out the permits that are free. `wake` is told of each run that gets one. */
export const makeLimiter = (
  { clock, definitions, lookNow, store }: Workplace,
  wake: (run: Pick<RunRow, "id" | "shard">) => void
): Effect.Effect<void, unknown> => {
  const all = limitsOf(definitions.values())
  const limited = new Set(all.filter(({ limit, perKey }) => (limit ?? perKey) !== undefined))
  let lastFullLook = -Infinity

  const handOut = Effect.fnUntraced(function* (turns: Turns, now: number) {
    limited.add(turns.limits)
    for (const run of yield* store.handOut(turns, now)) wake(run)
    // One batch may not have been all.
    if (turns.moved.length > 1) lookNow()
  })

  return Effect.gen(function* () {
    const isFullLook = performance.now() - lastFullLook >= unlimitedEvery
    const wanted = isFullLook ? all : [...limited]
    if (wanted.length === 0) return
    const now = clock.currentTimeMillisUnsafe()
    const found = yield* store.findTurns(wanted, now)
    if (isFullLook) lastFullLook = performance.now()
    // A workflow whose batch fails keeps no other waiting.
    const exits = yield* Effect.forEach(found, (turns) => Effect.exit(handOut(turns, now)))
    yield* Exit.asVoidAll(exits)
  })
}
