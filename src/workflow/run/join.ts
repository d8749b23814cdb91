/** Runs branches side by side and settles on one outcome. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Latch from "effect/Latch"
import * as Semaphore from "effect/Semaphore"
import type { Task } from "../../base/task.ts"
import { isFinal } from "../../resilience/final.ts"
import { describePlace, keyOf, type Place } from "../plan/place.ts"
import { isPause, type Line, whenEnded } from "./line.ts"
import { logFailure } from "./undo.ts"

/** Branches to run, numbered from 0. */
export interface Branches {
  readonly count: number
  /** Below `count`, branches start in order, and none starts once one has failed. */
  readonly concurrency: number
  /** Whether a failure interrupts the branches under way. Otherwise they run to their end. */
  readonly failFast: boolean
  /** Called in the order of the numbers. */
  readonly start: (index: number) => Task
}

type Failed = readonly [index: number, cause: Cause.Cause<unknown>]

const raise = (line: Line, place: Place, failed: Array<Failed>): Task => {
  const causes = failed.sort(([a], [b]) => a - b).map(([, cause]) => cause)
  // A pause comes first, as its branch has not ended. Then a failed rollback, which must not hide behind an error that
  // might be retried. An interruption comes last, as another branch's failure is what caused it.
  const final = (cause: Cause.Cause<unknown>): boolean => isFinal(Cause.squash(cause))
  const raised =
    causes.find((cause) => isPause(line, cause)) ??
    causes.find(final) ??
    causes.find((cause) => !Cause.hasInterruptsOnly(cause)) ??
    causes[0]!
  const hidden = causes.filter((cause) => cause !== raised && (Cause.hasDies(cause) || final(cause)))
  const logs = Effect.forEach(hidden, (cause) => logFailure("Another branch of", place, cause))
  return Effect.andThen(logs, Effect.failCause(raised))
}

/** Runs the branches, waits for every one that started, and raises the first failure in written order. */
export const join = (line: Line, place: Place, { concurrency, count, failFast, start }: Branches): Task =>
  Effect.suspend(() => {
    const journal = line.run.seam?.journal
    const failed: Array<Failed> = []
    const stop = failFast && concurrency > 1 ? Latch.makeUnsafe() : undefined
    let stopped = false
    let isCutShort = false
    let taken = 0

    // Gives whether its worker may take another branch. A paused branch has not ended, so it keeps its worker.
    const branch = (index: number): Task<boolean> => {
      const task = start(index)
      const stoppable =
        stop && (journal?.until(stop, task) ?? Effect.raceFirst(task, Effect.andThen(stop.await, Effect.interrupt)))
      return whenEnded(stoppable ?? task, (exit) => {
        if (Exit.isSuccess(exit)) return Effect.succeed(true)
        failed.push([index, exit.cause])
        if (isPause(line, exit.cause)) return Effect.succeed(false)
        stopped = true
        stop?.openUnsafe()
        return Effect.succeed(true)
      })
    }

    // Whether an item starts depends on timing, so a durable run records it, one item at a time. A replay meets an
    // earlier failure sooner, and would otherwise pass over items that ran and must be undone.
    const startLock = journal && concurrency > 1 && concurrency < count ? Semaphore.makeUnsafe(1) : undefined
    const next = (starts: boolean): Task<boolean> | undefined => {
      if (starts) return branch(taken++)
      taken = count
      isCutShort = true
      return undefined
    }
    const take: Task<Task<boolean> | undefined> = Effect.suspend(() => {
      if (taken === count) return Effect.undefined
      if (startLock === undefined) return Effect.succeed(next(!stopped))
      return Effect.map(journal!.remember({ _tag: "Start", key: `${keyOf(place)}[${taken}]` }, !stopped), next)
    })
    // A pause can come in place of that record. A worker that failed with it would cut off the calls of the others.
    const notePause = (cause: Cause.Cause<unknown>): Task<undefined> => {
      failed.push([taken, cause])
      return Effect.undefined
    }
    const takeInTurn = startLock ? Effect.catchCause(startLock.withPermit(take), notePause) : take
    const worker: Task = Effect.flatMap(takeInTurn, (task) =>
      task ? Effect.flatMap(task, (free) => (free ? worker : Effect.void)) : Effect.void
    )

    const workers = Array.from({ length: Math.min(concurrency, count) }, (_, i) =>
      concurrency < count ? worker : branch(i)
    )
    return Effect.flatMap(Effect.all(workers, { concurrency: "unbounded", discard: true }), () => {
      if (failed.length > 0) return raise(line, place, failed)
      // Only a replay under mended code comes to this.
      return isCutShort
        ? Effect.die(new Error(`${describePlace(place)} left items out after one had failed`))
        : Effect.void
    })
  })
