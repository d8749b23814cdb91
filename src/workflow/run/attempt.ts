/** One step that has options, or that runs with a seam attached. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { identity } from "effect/Function"
import { hasTypeId } from "../../base/tags.ts"
import { type Task, toTask } from "../../base/task.ts"
import { type Place, placeOf } from "../plan/place.ts"
import type { Code, StepNode } from "../plan/plan.ts"
import { runChild } from "./child.ts"
import { withHandling, type Restore } from "./handling.ts"
import { aroundCall, invoke, isPause, type Line, whenEnded } from "./line.ts"
import { asPatch, type Fields, merge } from "./patch.ts"
import { transact } from "./transaction.ts"
import { discard, logAndContinue } from "./undo.ts"

const PatchNotStoredId = "~effect-switchyard/PatchNotStored"

/** A step did its work, but a journal could not store its patch. The step is undone with `patch`, and the run fails. */
export class PatchNotStored extends Error {
  readonly patch: Fields | undefined
  readonly defect: unknown
  constructor(patch: Fields | undefined, defect: unknown) {
    super("The step's result could not be kept", { cause: defect })
    this.patch = patch
    this.defect = defect
  }
  get [PatchNotStoredId](): string {
    return PatchNotStoredId
  }
}

const isPatchNotStored = (value: unknown): value is PatchNotStored => hasTypeId(value, PatchNotStoredId)

// What is wrong with the value that the code gives must be found before the commit.
const checked = (code: Code, payload: unknown, place: Place, check: (value: unknown, place: Place) => unknown): Task =>
  Effect.suspend(() => Effect.map(toTask(code(payload)), (value) => check(value, place)))

const undoOf = (node: StepNode, undo: Code, line: Line, place: Place): Code =>
  node.transaction ? (payload) => transact(line, checked(undo, payload, place, discard)) : undo

/** Merges what a step gave into the payload, and puts its undo on the trail, even if the value is not a valid patch. */
export const complete = (
  node: StepNode,
  line: Line,
  value: unknown,
  place: Place = placeOf(line.place, node)
): void => {
  try {
    line.payload = merge(line.payload, asPatch(value, place), place)
  } finally {
    if (node.undo) line.trail.entries.push({ place, code: undoOf(node, node.undo, line, place), payload: line.payload })
  }
}

const wasCutOff = (node: StepNode, cause: Cause.Cause<unknown>): boolean =>
  Cause.hasInterrupts(cause) || (Boolean(node.options.timeout) && Cause.isTimeoutError(Cause.squash(cause)))

/** Whether a step must know for certain how it ended, also when it is interrupted. */
export const mustKnowOutcome = (node: StepNode): boolean =>
  Boolean(node.undo || node.onCancel || node.transaction || node.child) || node.uninterruptible

/** Runs a step. `first` is its first attempt, if the interpreter has called the function already. */
export const runStep = (node: StepNode, line: Line, first?: Task): Task => {
  const place = placeOf(line.place, node)
  const { payload } = line
  const limit = node.handling?.limit
  const throughSeam = (n: number, task: Task): Task =>
    line.run.seam ? aroundCall(line, { place, role: "run", attempt: n, payload }, task) : task

  if (!mustKnowOutcome(node)) {
    const body = Effect.suspend(() => toTask(node.code(payload)))
    const limited = limit ? Effect.suspend(() => limit(body, payload)) : body
    const attempt = (n: number): Task =>
      Effect.map(throughSeam(n, n === 1 && first ? first : limited), (value) => complete(node, line, value, place))
    return withHandling(line, place, node.handling, attempt, identity)
  }

  // Work that ran to its end counts as done, even if a timeout or an interruption arrived at that same moment.
  const runAttempt = (begun: Task | undefined, restore: Restore): Task =>
    Effect.suspend(() => {
      let done: Exit.Exit<unknown, unknown> | undefined
      const noteEnding = (exit: Exit.Exit<unknown, unknown>): undefined => {
        if (!Exit.hasInterrupts(exit)) done = exit
      }
      const task =
        begun ??
        Effect.suspend(() => {
          if (node.transaction) return transact(line, checked(node.code, payload, place, asPatch), noteEnding)
          if (node.child) return runChild(node.child, line, place, payload, noteEnding)
          const outcome = toTask(node.code(payload))
          // A function that gave its patch at once is done now, and not only when the fiber next moves.
          if (Exit.isExit(outcome)) done = outcome
          return outcome
        })
      const marked = Effect.onExitPrimitive(task, noteEnding, true)
      const shielded = node.uninterruptible ? Effect.uninterruptible(marked) : marked
      const limited = limit ? Effect.suspend(() => limit(shielded, payload, () => done)) : shielded
      return Effect.catchCause(restore(limited), (cause) => (done?._tag === "Success" ? done : Effect.failCause(cause)))
    })

  return Effect.uninterruptibleMask((restore) => {
    // A journal runs the call on an uninterruptible fiber of its own, which takes the place of this mask.
    const inner: Restore = line.run.seam?.journal ? Effect.interruptible : restore
    const outer: Restore = line.run.seam?.journal ? restore : identity
    const attempt = (n: number): Task =>
      whenEnded(outer(throughSeam(n, runAttempt(n === 1 ? first : undefined, inner))), (exit) => {
        if (Exit.isSuccess(exit)) return Effect.succeed(complete(node, line, exit.value, place))
        const defect = Cause.squash(exit.cause)
        if (isPatchNotStored(defect)) {
          complete(node, line, defect.patch, place)
          return Effect.die(defect.defect)
        }
        if (!node.onCancel || !wasCutOff(node, exit.cause) || isPause(line, exit.cause)) return exit
        const hook = invoke(line, place, "cancel", node.onCancel, payload, discard, n)
        return Effect.andThen(logAndContinue(line, "The onCancel hook of", place, hook), exit)
      })
    return withHandling(line, place, node.handling, attempt, restore)
  })
}
