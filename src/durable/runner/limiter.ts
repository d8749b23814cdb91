/** Lets queued runs begin as their workflow's `concurrency` allows. Every runner does so, under one lock a workflow. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Moved, Turns } from "../store/limitQueries.ts"
import type { RunRow } from "../store/rows.ts"
import type { Peers } from "./peers.ts"
import type { Workplace } from "./workplace.ts"

/** A workflow with no limit may still have runs that were queued under one. It is looked at this seldom, in milliseconds. */
const unlimitedEvery = 5000

/** Hands out the permits of limits. */
export interface Limiter {
  /** Hands out those that are free, among the workflows that this runner has. */
  readonly look: Effect.Effect<void, unknown>
  /** Passes on the permits of a run that has ended. */
  readonly passOn: (run: RunRow) => Effect.Effect<void, unknown>
  /** Takes runs that have not begun out of their queue, until a live runner has their definition. */
  readonly withdraw: (workflow: string, runs: ReadonlyArray<Moved>) => Effect.Effect<void, unknown>
}

/** Makes the limiter. */
export const makeLimiter = (
  { clock, definitions, lookNow, store, wake }: Pick<Workplace, "clock" | "definitions" | "lookNow" | "store" | "wake">,
  peers: Peers
): Limiter => {
  const workflows = [...new Set(Array.from(definitions.values(), ({ name }) => name))]
  const withoutOutbox = [...definitions].filter(([, { plan }]) => !plan.hasOutbox).map(([digest]) => digest)
  const hadQueue = new Set<string>()
  let lastFullLook = -Infinity

  const limitsOf = (workflow: string): Turns["limits"] =>
    peers.roster.limits.get(workflow) ?? { workflow, limit: undefined, perKey: undefined }

  const handOut = (turns: Turns): Effect.Effect<void, unknown> =>
    Effect.map(store.handOut(turns, clock.currentTimeMillisUnsafe()), (admitted) => admitted.forEach(wake))

  const takeTurns = Effect.fnUntraced(function* (turns: Turns) {
    hadQueue.add(turns.limits.workflow)
    yield* handOut(turns)
    // One batch may not have been all.
    if (turns.come!.length + turns.gone!.length > 1) lookNow()
  })

  const look = Effect.gen(function* () {
    const isFullLook = performance.now() - lastFullLook >= unlimitedEvery
    const wanted = workflows
      .map(limitsOf)
      .filter(({ limit, perKey, workflow }) => isFullLook || (limit ?? perKey) !== undefined || hadQueue.has(workflow))
    if (wanted.length === 0) return
    const known = { live: peers.roster.digests, withoutOutbox }
    const found = yield* store.findTurns(wanted, known, clock.currentTimeMillisUnsafe())
    if (isFullLook) lastFullLook = performance.now()
    // A workflow whose batch fails keeps no other waiting.
    const exits = yield* Effect.forEach(found, (turns) => Effect.exit(takeTurns(turns)))
    yield* Exit.asVoidAll(exits)
  })

  return {
    look,
    passOn: (run) => Effect.suspend(() => handOut({ limits: limitsOf(run.workflow), gone: [run] })),
    withdraw: (workflow, withdrawn) =>
      Effect.suspend(() => Effect.map(handOut({ limits: limitsOf(workflow), withdrawn }), lookNow))
  }
}
