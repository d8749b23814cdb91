/** The `afterSuccess` steps of a durable run. Each is a journaled call, so a replay repeats only what had not ended. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { Task } from "../../base/task.ts"
import { safeCause } from "../../base/walkSafeCopy.ts"
import { summary } from "../../report/print.ts"
import { describePlace, keyOf, type OutboxStep, pathOf, type Place } from "../../workflow/front.ts"
import { stopped } from "./causes.ts"
import type { Session } from "./session.ts"
import { Stops } from "./stop.ts"

/** What one pass does after it has stored the run's success. */
export interface Outbox {
  /** The run's detached work that is under way in this pass. */
  readonly detached: Set<Fiber.Fiber<unknown, unknown>>
  /** Keeps steps for `run`, with the services of the current fiber. No cancel will stop them. */
  readonly keep: (steps: ReadonlyArray<OutboxStep>) => Task
  /** Runs the steps that a checkpoint releases. If one has failed for good, the others still run, and then the run is held. */
  readonly release: (steps: ReadonlyArray<OutboxStep>) => Task
  /**
   * Runs the kept steps in turn. If one has failed for good, the others still run, and then the run is held.
   * `ended` follows the last step, before any wait for detached work.
   */
  readonly run: (ended: Task) => Task
}

/** Makes the outbox of one pass. */
export const makeOutbox = (session: Session): Outbox => {
  const detached: Outbox["detached"] = new Set()
  let kept: ReadonlyArray<OutboxStep> = []

  const keep: Outbox["keep"] = (steps) =>
    Effect.withFiber((fiber) => {
      const context = Context.add(fiber.context, Stops, [])
      kept = steps.map(({ place, task }) => ({ place, task: Effect.provideContext(task, context) }))
      return Effect.void
    })

  const isGivenUp = (place: Place): boolean => {
    const { repairs, rows } = session.host.journal
    const after = repairs.findLast(({ goesOn }) => goesOn)?.after
    return after !== undefined && rows.findLast(({ name }) => name.key === keyOf(place))!.n <= after
  }

  const runEach = Effect.fnUntraced(function* (steps: ReadonlyArray<OutboxStep>) {
    let hold: Session["hold"]
    for (const { place, task } of steps) {
      if (session.isAborted) return "paused"
      const exit = yield* Effect.exit(task)
      if (Exit.isSuccess(exit)) continue
      const { cause } = exit
      if (session.isPause(cause)) return "paused"
      if (isGivenUp(place)) continue
      // Only a warning, as the hold is the run's one error. That may be long in coming, and names only the first step.
      yield* Effect.logWarning(`The afterSuccess step ${describePlace(place)} failed`, safeCause(cause))
      const path = pathOf(place)
      const message = `its afterSuccess step ${JSON.stringify(path)} failed: ${summary(Cause.squash(cause))}`
      hold ??= { reason: "AfterSuccess", message, path, cause }
    }
    return hold
  })

  const release: Outbox["release"] = Effect.fnUntraced(function* (steps) {
    if (steps.length === 0) return
    const hold = yield* Effect.provideService(runEach(steps), Stops, [])
    // A rehearsal that stops at the end of the journal goes on past a step that has no row, as later rows may follow.
    if (hold === "paused") return yield* session.isPaused ? stopped : Effect.void
    if (hold === undefined || session.host.journal.abandoned) return
    session.hold ??= hold
    session.pause()
    return yield* stopped
  })

  const run = Effect.fnUntraced(function* (ended: Task) {
    const hold = yield* runEach(kept)
    if (hold === "paused") return
    yield* ended
    if (hold === undefined) return
    // A hold would stop detached work too. If that has to wait, a later pass meets the same failure again.
    for (const fiber of detached) yield* Fiber.await(fiber)
    if (!session.left.hasWork && session.left.awaited.size === 0) session.hold ??= hold
  })

  return { detached, keep, release, run }
}
