/** What happens when a step, a group or a nested workflow fails: retry, fallback, recover, continue. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Task } from "../../base/task.ts"
import { type Fallback, handlesError } from "../../resilience/compile.ts"
import { isFinal } from "../../resilience/final.ts"
import { type Backoff, clockTiming, type RetryTiming, retrying } from "../../resilience/retry.ts"
import { describePlace, keyOf, onAttempt, type Place } from "../plan/place.ts"
import type { Handling } from "../plan/plan.ts"
import { safeCause } from "../../base/walkSafeCopy.ts"
import { invoke, isPause, type Line, lineIn, onLine, part, trailIn, whenEnded } from "./line.ts"
import { asPatch, merge } from "./patch.ts"
import type { Journal } from "./seam.ts"
import { rollback, Unrecoverable } from "./undo.ts"

/** Makes a task as interruptible as the caller of the enclosing mask was. */
export type Restore = <A>(task: Task<A>) => Task<A>

// A replay steps the schedule again, at the recorded time, to rebuild its state. The recorded decision stands.
const journalTiming = (journal: Journal, place: Place): RetryTiming => {
  const key = keyOf(place)
  return {
    decide: (backoff, error, attempt) =>
      Effect.clockWith((clock) =>
        journal.remember({ _tag: "RetryTime", key, attempt }, clock.currentTimeMillisUnsafe())
      ).pipe(
        Effect.flatMap((now) => backoff(error, attempt, now)),
        Effect.flatMap((delay) => journal.remember({ _tag: "RetryDelay", key, attempt }, delay))
      ),
    sleep: (millis, attempt) => journal.sleep(place, millis, attempt)
  }
}

const retry = (
  line: Line,
  place: Place,
  start: Task<Backoff>,
  attempt: (n: number) => Task,
  restore: Restore
): Task => {
  const journal = line.run.seam?.journal
  const timing = journal ? journalTiming(journal, place) : clockTiming
  return retrying(attempt, start, {
    decide: (backoff, error, n) => restore(timing.decide(backoff, error, n)),
    sleep: (millis, n) => restore(timing.sleep(millis, n))
  })
}

/** Runs attempts that write their result to `line`, with everything that `handling` puts around them. */
export const withHandling = (
  line: Line,
  place: Place,
  handling: Handling | undefined,
  attempt: (n: number) => Task,
  restore: Restore
): Task => {
  if (handling === undefined) return part(line, place, attempt(1))
  const before = line.payload
  const substitute = (task: Task, role: "fallback" | "recover", handler: Fallback | undefined): Task => {
    if (handler === undefined) return task
    return Effect.catch(task, (error) => {
      if (!handlesError(handler, error)) return Effect.fail(error)
      const call = invoke(line, place, role, (payload) => handler.orElse(error, payload), before, asPatch)
      return Effect.map(restore(call), (patch) => {
        line.payload = merge(before, patch, place)
      })
    })
  }
  let attempts = 1
  const counted = (n: number): Task => attempt((attempts = n))
  const retried = handling.backoff ? retry(line, place, handling.backoff, counted, restore) : attempt(1)
  const journal = handling.holdIf && line.run.seam?.journal
  const tried = journal ? Effect.catch(retried, (error) => journal.failOrHold(place, attempts, error)) : retried
  const task = part(
    line,
    place,
    substitute(substitute(tried, "fallback", handling.fallback), "recover", handling.recover)
  )
  if (!handling.continueOnFailure) return task
  return Effect.catch(task, (error) =>
    isFinal(error)
      ? Effect.fail(error)
      : Effect.logWarning(`${describePlace(place)} failed, and the run goes on`, safeCause(Cause.fail(error)))
  )
}

/** Runs a group or a nested workflow. An attempt that fails is undone before anything is done about its failure. */
export const runHandledBlock = (
  line: Line,
  place: Place,
  handling: Handling,
  start: (inner: Line) => Task | undefined
): Task =>
  Effect.uninterruptibleMask((restore) => {
    const before = line.payload
    const { backoff, continueOnFailure, fallback, limit, recover } = handling
    const handlesFailure = continueOnFailure || (backoff ?? fallback ?? recover) !== undefined
    const attempt = (n: number): Task => {
      const trail = trailIn(line.trail)
      // A hedge runs this more than once, so each copy has its own line.
      const body = Effect.suspend(() => {
        const inner = lineIn(line, onAttempt(place, n), before, trail)
        return Effect.as(
          onLine(inner, () => start(inner)),
          inner
        )
      })
      const task = restore(limit ? Effect.suspend(() => limit(body, before)) : body)
      return whenEnded(line.run.seam?.attempt?.(place, n, task) ?? task, (exit) => {
        if (Exit.isSuccess(exit)) {
          const inner = exit.value as Line
          line.payload = inner.payload
          if (inner.exit) line.exit = inner.exit
          return Effect.void
        }
        if (!handlesFailure || Cause.hasDies(exit.cause) || !Cause.hasFails(exit.cause) || isPause(line, exit.cause))
          return exit
        return Effect.flatMap(rollback(line, trail), (failures) =>
          failures.length === 0 ? exit : Effect.die(new Unrecoverable(exit.cause))
        )
      })
    }
    return withHandling(line, place, handling, attempt, restore)
  })
