/** Runs the interpreter over a stored run, and works out what to store of its ending. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Latch from "effect/Latch"
import type { Task } from "../../base/task.ts"
import {
  AmbientSeam,
  type Call,
  combineSeams,
  keyOf,
  ownerOf,
  type Place,
  placeIn,
  type Plan,
  type PolicyOutcome,
  runPlan,
  type Seam
} from "../../workflow/front.ts"
import { encodeCause, stopped } from "./causes.ts"
import type { State } from "../store/rows.ts"
import type { Definition } from "./definition.ts"
import { nameOf } from "./entries.ts"
import { journaling } from "./journaling.ts"
import { makeOutbox, type Outbox } from "./outbox.ts"
import { encodeResult, type Outcome, restoreRequest } from "./outcomes.ts"
import { type Coding, makesResult } from "./results.ts"
import { Rollback } from "./rollback.ts"
import type { Session } from "./session.ts"
import { Stops } from "./stop.ts"
import { StoredValues } from "./storedValues.ts"

/** How a run ended. */
export interface Ending {
  readonly state: State
  readonly outcome: Outcome
}

const plansToRun = new WeakMap<Plan, Plan>()

// A result that cannot be stored must fail the run while it can still be undone, which is in `returning`.
// The request needs no check, as it was decoded when it was read.
const planToRun = (plan: Plan): Plan => {
  if (!plansToRun.has(plan)) {
    const lastPayload = plan.admission ? (item: unknown) => ({ _tag: "Processed", item }) : Effect.succeed
    plansToRun.set(plan, { ...plan, returning: plan.returning ?? lastPayload, decode: undefined })
  }
  return plansToRun.get(plan)!
}

const isResult = (place: Place): boolean => place.kind === "returning" && place.parent!.parent === undefined

// What succeeded in an earlier pass has had its span, and has been counted. An added `returning` is not the user's.
const forNewWork = (seam: Seam | undefined, { entries }: Session, plan: Plan): Seam | undefined => {
  const part = seam?.part
  if (part === undefined) return seam
  return {
    ...seam,
    part: (place, task, run) => {
      if (!plan.returning && isResult(place)) return task
      const entry = entries.get(nameOf(keyOf(place), place.kind, "run", 1))
      return entry && !entry.cause ? task : part(place, task, run)
    }
  }
}

const replay = Effect.fnUntraced(function* (session: Session, definition: Definition, id: string, outbox: Outbox) {
  const { plan } = definition
  const { journal, limits } = session.host
  const coding: Coding = { definition, limits, sources: [], stored: new StoredValues() }
  const rollback = new Rollback(session, definition)
  const journaled = journaling(session, coding, outbox, rollback)
  const read = yield* Effect.exit(session.read(restoreRequest(definition, journal.request)))
  if (Exit.isFailure(read)) return undefined
  const request = read.value
  coding.stored.add(request)

  let outcome: Outcome | undefined
  const resultPlace = placeIn(placeIn(undefined, "workflow", plan.name), "returning", "")
  const noteResult = (value: unknown, place: Place = resultPlace): Task =>
    Effect.flatMap(Effect.orDie(encodeResult(coding, place, value, request)), (encoded) => {
      if (rollback.hasBegun) return stopped
      const defect = session.host.endedAs === undefined ? rollback.defectAt(place) : undefined
      if (defect !== undefined) return Effect.die(defect)
      outcome = encoded
      return Effect.succeed(value)
    })

  // With nothing after it, the run's outcome is the only record that its success needs. This is also the last
  // moment for a cancel to take effect.
  const isLast = plan.finalizers.size === 0 && !definition.outlasts
  const callResult = (call: Call, task: Task): Task => {
    const isCancelled = session.cancelled.isOpen()
    const direct = Effect.flatMap(task, noteResult)
    if (isLast && plan.returning) return journaled.lastCall(call, direct)
    if (isLast && !isCancelled && !journal.entries.has(nameOf("#finish"))) return direct
    if (plan.returning) return Effect.flatMap(journaled.call(call, task), noteResult)
    return Effect.flatMap(journaled.journal.remember("#finish", !isCancelled), (goesOn) => (goesOn ? direct : stopped))
  }
  const callAny = (call: Call, task: Task): Task => {
    if (isResult(call.place)) return callResult(call, task)
    const isEarlyResult = makesResult(call) && ownerOf(call.place).parent === undefined
    if (!isEarlyResult) return journaled.call(call, task)
    return Effect.flatMap(journaled.call(call, task), (value) => noteResult(value, call.place))
  }
  const own: Seam = { journal: journaled.journal, call: callAny as Seam["call"] }

  // A Layer's seam goes inside the journal, so that it sees only the calls that really run.
  const seam = combineSeams(own, forNewWork((yield* AmbientSeam)?.(plan), session, plan))
  const run = runPlan(planToRun(plan), request, { seam, alone: true, id, undone: journal.undone })
  // A policy's rejection has no `returning`, and one that was replayed has not been noted.
  const noted = Effect.tap(run, (value) => (outcome ? Effect.void : noteResult(value)))
  const stop = rollback.hasBegun ? Latch.makeUnsafe(true) : session.cancelled
  const exit = yield* Effect.exit(Effect.provideService(noted, Stops, [stop]))

  if (Exit.isSuccess(exit)) {
    const decided = plan.admission && (exit.value as PolicyOutcome)
    const rejection = decided?._tag === "Rejected" ? { rejectedBy: decided.gate, reasons: decided.reasons } : {}
    return { state: "succeeded", outcome: { ...outcome, ...rejection } } satisfies Ending
  }
  if (journaled.journal.isPause(exit.cause) || rollback.holdsFor(exit.cause)) return undefined
  // A defect outside every call is met again by the replay that is to abandon the run that it held.
  const isHoldGivenUp = journal.abandoned?.hold?.reason === "Defect" && Cause.hasDies(exit.cause)
  const cause = isHoldGivenUp ? Cause.interrupt() : journaled.mend(exit.cause)
  const state = Cause.hasInterruptsOnly(cause) ? "cancelled" : "failed"
  return { state, outcome: { cause: encodeCause(cause, definition.errors) } } satisfies Ending
})

/**
 * One pass over the run with this id. It calls `end` to store the run's ending, unless the session pauses first, and
 * after a success it runs the `afterSuccess` steps.
 */
export const pass = (session: Session, definition: Definition, id: string, end: (ending: Ending) => Task): Task => {
  const outbox = makeOutbox(session)
  return Effect.flatMap(replay(session, definition, id, outbox), (ending) => {
    if (ending === undefined) return Effect.void
    const hasOutbox = ending.state === "succeeded" && definition.plan.hasOutbox
    return hasOutbox ? Effect.andThen(end(ending), outbox.run()) : end(ending)
  })
}
