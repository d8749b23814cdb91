/** Rollback. Call everything here uninterruptibly. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { hasTypeId } from "../../base/tags.ts"
import type { Task } from "../../base/task.ts"
import { Deadline } from "../../resilience/final.ts"
import { describePlace, pathOf, type Place } from "../plan/place.ts"
import { safeCause } from "../../base/walkSafeCopy.ts"
import { RollbackFailed } from "./errors.ts"
import { type FailedUndo, invoke, isPause, type Line, type Trail, whenEnded } from "./line.ts"
import { badReturn, notPromise } from "./patch.ts"

// An Exit and a yieldable error are Effects too, but they stand for work that has been done.
const isUnstartedWork = (value: unknown): boolean =>
  Effect.isEffect(value)
    ? !Exit.isExit(value) && !(value instanceof Error)
    : typeof value === "function" || /Generator|Promise/.test(Object.prototype.toString.call(value))

/** Accepts whatever a hook gave and keeps none of it, unless that is work which nothing would run or wait for. */
export const discard = (value: unknown, place: Place): undefined => {
  if (!isUnstartedWork(notPromise(value, place)) && !(Array.isArray(value) && value.some(isUnstartedWork)))
    return undefined
  throw badReturn(
    place,
    value,
    "nothing would run it. Return one Effect, made with Effect.flatMap, Effect.all or Effect.gen"
  )
}

/** Logs a failure that no caller will see, under the path where it happened. */
export const logFailure = (what: string, place: Place, cause: Cause.Cause<unknown>): Task<void> =>
  Effect.logError(`${what} ${describePlace(place)} failed`, safeCause(cause))

/** Runs a task whose failure must change nothing: it is logged, and the caller goes on. */
export const logAndContinue = (line: Line, what: string, place: Place, task: Task): Task =>
  Effect.catchCause(task, (cause) => (isPause(line, cause) ? Effect.failCause(cause) : logFailure(what, place, cause)))

/**
 * Undoes what is on a trail, newest first, and gives the undos that failed. Those stay on the trail, so that an
 * enclosing rollback reports them too, and does not run them again.
 */
export const rollback = (line: Line, trail: Trail): Task<ReadonlyArray<FailedUndo>> => {
  const failures: Array<FailedUndo> = []
  const next = (): Task<ReadonlyArray<FailedUndo>> => {
    const entry = trail.entries.pop()
    if (entry === undefined) {
      const { finalize } = trail
      trail.finalize = undefined
      for (let i = failures.length - 1; i >= 0; i--) trail.entries.push(failures[i]!)
      return finalize ? Effect.as(finalize(failures), failures) : Effect.succeed(failures)
    }
    if ("node" in entry) return Effect.suspend(next)
    if ("code" in entry) {
      return whenEnded(invoke(line, entry.place, "undo", entry.code, entry.payload, discard), (exit) => {
        const path = pathOf(entry.place)
        if (Exit.isFailure(exit)) {
          if (isPause(line, exit.cause)) return Effect.failCause(exit.cause)
          failures.push({ path, cause: exit.cause })
        }
        const owner = line.detached ?? line.run
        owner.undone ??= new Map()
        owner.undone.set(path, (owner.undone.get(path) ?? 0) + 1)
        return next()
      })
    }
    return Effect.flatMap("entries" in entry ? rollback(line, entry) : Effect.succeed([entry]), (found) => {
      for (const failure of found) failures.push(failure)
      return next()
    })
  }
  return Effect.suspend(next)
}

/** The cause that a run ends with: its own after a clean rollback, and `RollbackFailed` after any other. */
export const afterRollback = (
  workflow: string,
  cause: Cause.Cause<unknown>,
  failures: ReadonlyArray<FailedUndo>
): Cause.Cause<unknown> => {
  if (failures.length === 0) return cause
  const first = Cause.squash(cause)
  const original = isUnrecoverable(first) ? first.original : cause
  return Cause.fail(new RollbackFailed({ workflow, cause: original, failures }))
}

const UnrecoverableId = "~effect-switchyard/Unrecoverable"

/**
 * The defect that carries a failure out of a group whose rollback failed. Being a defect, it passes every retry,
 * fallback and `recover` on its way up, and the run then reports it as `RollbackFailed`.
 */
export class Unrecoverable extends Error {
  readonly original: Cause.Cause<unknown>
  constructor(original: Cause.Cause<unknown>) {
    super("An undo failed, so this failure cannot be retried or recovered from", { cause: Cause.squash(original) })
    this.name = "RollbackFailed"
    this.original = original
  }
  get [UnrecoverableId](): string {
    return UnrecoverableId
  }
}

/** Whether a defect is an `Unrecoverable`. */
export const isUnrecoverable = (value: unknown): value is Unrecoverable => hasTypeId(value, UnrecoverableId)

const undoAndFail = (line: Line, cause: Cause.Cause<unknown>, restore: (task: Task) => Task): Task<never> =>
  Effect.flatMap(rollback(line, line.trail), (failures) => {
    const end = afterRollback(line.run.plan.name, cause, failures)
    if (failures.length === 0) return Effect.failCause(end)
    if (line.depth === 0) line.run.onEnd?.(Exit.failCause(end))
    // Effect ends an interrupted fiber with the interruption alone, and the failed undos would be lost.
    const reportFailedUndos = Effect.flatMap(Deadline, (deadline) => {
      if (line.depth === 0) deadline?.fail(Cause.squash(end))
      return Effect.logError(`${JSON.stringify(line.run.plan.name)} was interrupted`, safeCause(end))
    })
    return Effect.andThen(
      Effect.catchCause(restore(Effect.void), () => reportFailedUndos),
      Effect.failCause(end)
    )
  })

const tellingOfSuccess = <A>({ depth, run: { onEnd } }: Line, task: Task<A>): Task<A> => {
  if (onEnd === undefined || depth > 0) return task
  return Effect.map(task, (value) => {
    onEnd(Exit.succeed(value))
    return value
  })
}

/** Runs the outermost line of a run or of detached work, and rolls it back unless it succeeds. */
export const orRollback = <A>(line: Line, task: Task<A>): Task<A> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.catchCause(tellingOfSuccess(line, restore(task)), (cause) => {
      if (isPause(line, cause)) return Effect.failCause(cause)
      const journal = line.detached ? undefined : line.run.seam?.journal
      if (journal === undefined) return undoAndFail(line, cause, restore)
      return Effect.flatMap(journal.beginRollback(cause), (stored) => undoAndFail(line, stored, restore))
    })
  )
