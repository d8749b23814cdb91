/** The seam of a durable run: every call of user code is answered from the journal, or runs and is added to it. */
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Task } from "../../base/task.ts"
import {
  type Call,
  type Child,
  isDetached,
  type Journal,
  keyOf,
  mustKnowOutcome,
  type Seam,
  type StepNode
} from "../../workflow/front.ts"
import {
  childRowOf,
  type Entry,
  hasEnded,
  idOf,
  isStepCall,
  nameOfCall,
  type Result,
  stepIdOf
} from "../journal/rows.ts"
import { endAs, endUnmade, type NamedCall, refusedFor } from "./callEntries.ts"
import { stopped } from "./causes.ts"
import { checkpointOf } from "./checkpoints.ts"
import { canJoin, runChild } from "./children.ts"
import { forksOf } from "./forks.ts"
import { failOrHoldOf } from "./holdIf.ts"
import type { Items } from "./items.ts"
import { cannotBeStopped, makeCall } from "./newCall.ts"
import { passedOverIn, passingOver } from "./passedOver.ts"
import type { PassState } from "./passState.ts"
import { runPure } from "./pureSteps.ts"
import { RetriedUndos } from "./retriedUndos.ts"
import { atEndOfJournal } from "./session.ts"
import { closeOf, tellOf } from "./tell.ts"
import { CurrentTransactionCall } from "./transactionCall.ts"
import { waitsOf } from "./waits.ts"

/** A seam that journals. */
export interface Journaling extends Seam {
  readonly call: NonNullable<Seam["call"]>
  /** `call` for a call whose success the run's outcome records, so that it mostly needs no entry. */
  readonly lastCall: (call: Call, task: Task) => Task
  readonly journal: Journal
  readonly hasPassedCheckpoint: () => boolean
  /** The cause that the run ends with, once the undos that were tried again are taken into account. */
  readonly mend: (cause: Cause.Cause<unknown>) => Cause.Cause<unknown>
}

/** What is done about a call. */
type Course =
  | { readonly _tag: "Replay"; readonly entry: Entry }
  /** It is not made and gets no row, and ends as `ending` does. */
  | { readonly _tag: "PassOver"; readonly ending: Task }
  /** It is not made, and this result is stored. */
  | { readonly _tag: "Record"; readonly result: Result }
  | { readonly _tag: "AwaitChild"; readonly child: Child }
  | { readonly _tag: "Make" }

/** Makes the seam for one pass over a run. */
export const journaling = (state: PassState): Journaling => {
  const { defects, outbox, rollback, session, standing } = state
  const { journal, stopsAtEnd } = session.host
  const retriedUndos = new RetriedUndos(session)
  const { isSkeleton, outline } = state.coding.definition
  const isPassed = passedOverIn({ journal, outline })
  const checkpoint = checkpointOf(state)
  let hasPassedCheckpoint = false

  // New work after the undos have begun gets no row, which would tell a retry that the run had gone on from them.
  const comesTooLate = ({ call, name }: Pick<NamedCall, "call" | "name">): boolean =>
    rollback.hasBegun && !cannotBeStopped(name) && !isDetached(call.place)

  const wasStepCalled = ({ call, name }: NamedCall): boolean => {
    const entry = journal.ended(stepIdOf(name))
    return entry === undefined ? !comesTooLate({ call, name: { ...name, role: "run" } }) : entry._tag !== "Skipped"
  }

  // The first of these that applies decides.
  const courseOf = (row: NamedCall, child: Child | undefined): Course => {
    const { call, id, name } = row
    const entry = journal.live.get(id)?.entry
    if (name.role === "cancel" && !wasStepCalled(row)) return { _tag: "PassOver", ending: Effect.void }
    if (entry !== undefined && hasEnded(entry)) return { _tag: "Replay", entry }
    if (comesTooLate(row)) return { _tag: "PassOver", ending: stopped }
    if (stopsAtEnd) return { _tag: "PassOver", ending: atEndOfJournal }
    const hasBegun = entry !== undefined || (child !== undefined && journal.live.has(childRowOf(name).id))
    const refusal = hasBegun ? undefined : standing?.refusal(row, call.place)
    if (refusal !== undefined) return { _tag: "Record", result: refusedFor(refusal) }
    if (child !== undefined) return { _tag: "AwaitChild", child }
    // A cancel does not make a held call again: the call keeps its defect. An `abandon` leaves its outcome unknown.
    if (entry?._tag === "Held" && journal.isDefectGivenUp && !journal.abandoned)
      return { _tag: "Record", result: entry.outcome }
    return { _tag: "Make" }
  }

  const journaled = (call: Call, given: Task, isLast = false): Task =>
    Effect.withFiber(({ context }) => {
      const name = nameOfCall(call)
      const step = isStepCall(name) ? (call.place.node as StepNode) : undefined
      // A step that must know its outcome says for itself where it can be interrupted.
      const task = step && mustKnowOutcome(step) ? given : Effect.interruptible(given)
      if (step?.declared.pure) return runPure(state, call, context, task)

      const row: NamedCall = { call, name, id: idOf(name) }
      session.markActive()
      standing?.reached(row)
      rollback.unreplayed.delete(row.id)
      if (step?.child) rollback.unreplayed.delete(childRowOf(name).id)
      const course = courseOf(row, step?.child)
      switch (course._tag) {
        case "Replay":
          return endAs(state, call, course.entry)
        case "PassOver":
          return course.ending
        case "Record":
          return session.isPaused
            ? session.setAside()
            : session.whileWorking(Effect.suspend(() => endUnmade(state, row, course.result)))
        case "AwaitChild":
          return runChild(state, row, course.child)
        case "Make":
          return makeCall(state, row, task, context, isLast)
      }
    })

  const withSameItems = ({ place }: Call, task: Task): Task =>
    Effect.tap(task, (items) => {
      const refusal = standing?.itemsRefusal(place, items as Items)
      return refusal === undefined ? Effect.void : Effect.die(refusal)
    })

  const undo = (call: Call, task: Task): Task => {
    const { node } = call.place
    const needsNote = node?._tag === "Step" && node.child && (outline.hasCheckpoint || canJoin(node.child.plan))
    const child = needsNote ? journal.childOf(keyOf(call.place)) : undefined
    const noted = child === undefined ? task : Effect.andThen(session.host.children.noteUndo(child), task)
    return retriedUndos.call(call, (tried) => journaled(tried, noted))
  }

  const anyCall = (call: Call, task: Task): Task => {
    if (call.role === "undo") return undo(call, task)
    if (call.place.kind === "checkpoint" && isPassed?.(call.place)) {
      return isSkeleton ? Effect.succeed(call.payload) : task
    }
    return journaled(call, call.role === "items" ? withSameItems(call, task) : task)
  }

  // Undoing may take long, and no asker is to wait for it.
  const endQuestions = (): Task => {
    const ended = state.coding.definition.plan.awaits?.reply && session.host.talk?.endAll
    return ended ? session.whileWorking(ended) : Effect.void
  }

  return {
    call: anyCall as Journaling["call"],
    part: isPassed && passingOver(isPassed),
    hasPassedCheckpoint: () => hasPassedCheckpoint,
    mend: (cause) => retriedUndos.mend(cause),
    lastCall: (call, task) => journaled(call, task, true),
    journal: {
      ...waitsOf(state),
      ...forksOf(state),
      tell: tellOf(state),
      close: closeOf(state),
      failOrHold: failOrHoldOf(state),
      beginRollback: (cause) => Effect.tap(rollback.begin(cause), endQuestions),
      afterSuccess: (steps) => outbox.keep(steps),
      checkpoint: (place, steps, holdsQuestions) => {
        hasPassedCheckpoint = true
        return checkpoint(place, steps, holdsQuestions)
      },
      transact: (code) => Effect.flatMap(CurrentTransactionCall, (call) => call!.commit(code)),
      ruled: (place, decision) => session.noteRuling(place, decision),
      isPause: (cause) => defects?.holdsFor(cause) === true || session.isPause(cause)
    }
  }
}
