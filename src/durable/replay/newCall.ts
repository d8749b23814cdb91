/** Makes a call that the journal has no ending for, unless the run has been stopped meanwhile. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Latch from "effect/Latch"
import type { Task } from "../../base/task.ts"
import type { StepNode } from "../../workflow/front.ts"
import { type CallName, causeOf, isCleanUp, isStepCall, type Named, type Result } from "../journal/rows.ts"
import { endAs, endMade, endUnmade, interrupted, type NamedCall } from "./callEntries.ts"
import { encodeCause } from "./causes.ts"
import type { PassState } from "./passState.ts"
import { refuseCall } from "./results.ts"
import { runTooLarge } from "./sizes.ts"
import { isStopped, stoppable, Stops } from "./stop.ts"
import { CurrentTransactionCall, isTransactional, TransactionCall } from "./transactionCall.ts"

/** Whether a call is made even if the run has been cancelled or has grown too large. */
export const cannotBeStopped = (name: CallName): boolean =>
  isCleanUp(name) || (name.kind === "afterSuccess" && name.attempt === 1)

/** Whether a call that has not ended may have taken effect under an earlier owner. */
export const mayHaveBegun = ({ frontier, session }: PassState, { id, name }: Named): boolean =>
  session.host.journal.live.has(id) || frontier?.mayHaveBegun(name) === true

/** The result of a call that a cancel, an `abandon` or a `failFast` keeps from being made, if one does. */
const stoppedResult = (
  { session }: PassState,
  { id, name }: NamedCall,
  stops: ReadonlyArray<Latch.Latch>,
  inDoubt: boolean
): Result | undefined => {
  const { abandoned, live } = session.host.journal
  if (abandoned !== undefined && !cannotBeStopped(name) && inDoubt) return { _tag: "Unknown", cause: interrupted }
  // The cleaning up that follows an `abandon` is not its to stop.
  if (abandoned !== undefined && (live.get(id)?.n ?? Infinity) <= abandoned.after) {
    const defect = new Error("The run was abandoned while this was under way, and whether it took effect is unknown")
    return { _tag: "Unknown", cause: encodeCause(Cause.die(defect), new Map()) }
  }
  return isStopped(stops) ? { _tag: inDoubt ? "Failed" : "Skipped", cause: interrupted } : undefined
}

const hasTimedOut = (exit: Exit.Exit<unknown, unknown>): boolean =>
  Exit.isFailure(exit) && Cause.isTimeoutError(Cause.squash(exit.cause))

/** Makes a call, stores how it ended, and ends so. With `isLast`, the run's outcome is the record of its success. */
export const makeCall = (
  state: PassState,
  row: NamedCall,
  task: Task,
  services: Context.Context<never>,
  isLast: boolean
): Task => {
  const { coding, frontier, session } = state
  const { host } = session
  const { call, id, name } = row
  const inDoubt = mayHaveBegun(state, row)
  // A step that a crash cut off may have taken effect. Unless its onCancel can see to that, it must run to its end.
  const mustEnd = inDoubt && isStepCall(name) && !(call.place.node as StepNode).onCancel
  const stops = cannotBeStopped(name) || mustEnd ? [] : Context.get(services, Stops)

  const made = (): Task => {
    const start = session.now()
    const transaction = isTransactional(call) ? new TransactionCall(session, coding, call, row) : undefined
    const context = transaction ? Context.add(services, CurrentTransactionCall, transaction) : services
    return Effect.flatMap(stoppable(session, context, stops, task), (exit) => {
      transaction?.end()
      if (transaction?.entry) return endAs(state, call, transaction.entry)
      // Trouble with the database pauses a step, and does not use up its `timeout`.
      if (transaction?.wasPaused && hasTimedOut(exit) && !isStopped(stops)) {
        return session.isPaused ? session.setAside() : made()
      }
      if (isLast && Exit.isSuccess(exit) && !host.journal.hasBegun(id)) return exit
      return endMade(state, row, start, exit)
    })
  }

  const work = Effect.flatMap(host.beginCall(id), () => {
    if (session.isPaused) return session.setAside(inDoubt)
    const result = stoppedResult(state, row, stops, inDoubt)
    if (result !== undefined) return endUnmade(state, row, result)
    // A step that fails and is retried for ever would otherwise grow its run for ever.
    if (host.journal.bytes <= host.limits.maxRunBytes || inDoubt || cannotBeStopped(name)) return made()
    const refusal = refuseCall(coding, call, undefined, runTooLarge(host.limits.maxRunBytes))
    return Effect.flatMap(refusal, (outcome) => endUnmade(state, row, { _tag: "Skipped", cause: causeOf(outcome)! }))
  })
  return Effect.onExitPrimitive(session.whileWorking(work), () => {
    host.endCall(id)
    if (frontier !== undefined && host.journal.ended(id)) frontier.passed(name)
    return undefined
  })
}
