/** A `child` step in-process: an ordinary run, whose ending its parent learns of even when both are interrupted. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Task } from "../../base/task.ts"
import { pathOf, type Place } from "../plan/place.ts"
import type { Child } from "../plan/plan.ts"
import type { RollbackFailed } from "./errors.ts"
import type { Line, OnEnd } from "./line.ts"

/** Runs a child, and gives its step's patch. `onSuccess` is told of that patch as soon as the child has succeeded. */
export const runChild = (child: Child, line: Line, place: Place, payload: unknown, onSuccess: OnEnd): Task => {
  let failedRollback: RollbackFailed | undefined
  const onEnd: OnEnd = (exit) => {
    if (Exit.isSuccess(exit)) onSuccess(Exit.map(exit, child.patch))
    else failedRollback = Cause.squash(exit.cause) as RollbackFailed
  }
  // An interrupted fiber cannot fail. On the trail, these keep a block around the step from trying it again.
  const leaveFailedUndos = (exit: Exit.Exit<unknown, unknown>): undefined => {
    if (!Exit.hasInterrupts(exit)) return
    for (const { cause, path } of failedRollback?.failures ?? []) {
      line.trail.entries.push({ path: `${pathOf(place)}/${path}`, cause })
    }
  }
  const run = line.run.runChild(child.plan, child.request(payload), { onEnd })
  return Effect.map(Effect.onExitPrimitive(run, leaveFailedUndos), child.patch)
}
