/** The resilience options around a call of a use case. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { compile, optionNames } from "../resilience/compile.ts"
import type { Options } from "../resilience/options.ts"
import { type Task, toTask } from "../resilience/outcome.ts"
import { clockPace, retrying } from "../resilience/retry.ts"
import { knownOptions } from "../resilience/settings.ts"
import { RollbackFailed } from "../workflow/errors.ts"
import { pathOf, type Place, rootOf } from "../workflow/place.ts"
import { Ambient, combine, type Seam } from "../workflow/seam.ts"
import type { Around } from "./chain.ts"

const what = "Behavior.resilience"

const isDetached = (place: Place | undefined): boolean =>
  place !== undefined && (place.kind === "detach" || isDetached(place.parent))

/**
 * A timeout interrupts the handler, and an interrupted fiber cannot fail with `RollbackFailed`. So this watches the
 * undos itself: a retry after a refund that failed would charge twice.
 */
const mindingUndos = (attempt: Task): Task =>
  Effect.withFiber((fiber) => {
    const failed: Array<{ readonly place: Place; readonly cause: Cause.Cause<unknown> }> = []
    const seam: Seam = {
      call: ({ place, role }, task) =>
        role === "undo" && !isDetached(place)
          ? Effect.onError(task, (cause) => Effect.sync(() => failed.push({ place, cause })))
          : task
    }
    const outer = fiber.getRef(Ambient)
    const watched = Effect.provideService(attempt, Ambient, (plan) => combine(outer?.(plan), seam)!)
    return Effect.tapError(watched, (error) => {
      if (failed.length === 0 || !Cause.isTimeoutError(error)) return Effect.void
      const failures = failed.map(({ cause, place }) => ({ path: pathOf(place), cause }))
      return Effect.die(new RollbackFailed({ workflow: rootOf(failed[0]!.place), cause: Cause.fail(error), failures }))
    })
  })

/** Checks the options, and gives the behavior's code. */
export const resilient = (options: Options<unknown, unknown>): Around => {
  knownOptions(what, options, optionNames)
  const { backoff, fallback, limit } = compile(what, options)
  return ({ input }, next) => {
    const limited = limit ? Effect.suspend(() => limit(next, input)) : next
    const attempt = options.timeout ? mindingUndos(limited) : limited
    const retried = backoff ? retrying(() => attempt, backoff, clockPace) : attempt
    if (fallback === undefined) return retried
    return Effect.catchIf(retried, fallback.when ?? (() => true), (error) => toTask(fallback.orElse(error, input)))
  }
}
