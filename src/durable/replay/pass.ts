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
  ownerOf,
  type Place,
  placeIn,
  type Plan,
  type PolicyOutcome,
  resumedAt,
  runPlan,
  type Seam
} from "../../workflow/front.ts"
import { firstSpelling } from "../journal/renames.ts"
import { idOf, named, nameOfCall, type Row, valueOf } from "../journal/rows.ts"
import type { State } from "../store/rows.ts"
import { encodeCause, stopped } from "./causes.ts"
import { DefectHolds } from "./defects.ts"
import type { Definition } from "./definition.ts"
import { Frontier } from "./frontier.ts"
import { journaling } from "./journaling.ts"
import { afterKeptEntry, endsAtOnce } from "./lastStep.ts"
import { makeOutbox } from "./outbox.ts"
import { encodeResult, type Outcome, restoreRequest } from "./outcomes.ts"
import type { PassState, Reader } from "./passState.ts"
import { type Coding, makesResult, restoreCall } from "./results.ts"
import { Rollback } from "./rollback.ts"
import type { Session } from "./session.ts"
import { Standing } from "./standing.ts"
import { Stops } from "./stop.ts"
import { StoredValues } from "./storedValues.ts"

/** How a run ended. */
export interface Ending {
  readonly state: State
  readonly outcome: Outcome
}

/** What a rehearsal attaches to a pass. */
export interface Attached {
  /** In place of the definition's Schemas. */
  readonly reader?: Reader | undefined
  /** Goes around the journal's seam, and so sees every call. */
  readonly around?: ((journaled: Seam) => Seam) | undefined
  /** Goes inside the journal's seam, and so sees the calls that are made. */
  readonly inside?: Seam | undefined
  /** Follows the last `afterSuccess` step, whether or not they all passed. */
  readonly afterOutbox?: Task | undefined
}

const finish = named({ _tag: "Finish", key: "" })

const plansToRun = new WeakMap<Plan, Plan>()

// A result that cannot be stored must fail the run while it can still be undone, which is in `returning`.
// The request needs no check, as it was decoded when it was read.
const planToRun = (plan: Plan): Plan => {
  if (!plansToRun.has(plan)) {
    const lastPayload = plan.admission ? (item: unknown) => ({ _tag: "Processed", item }) : Effect.succeed
    plansToRun.set(plan, {
      ...plan,
      returning: plan.returning ? afterKeptEntry(plan.returning) : lastPayload,
      decode: undefined
    })
  }
  return plansToRun.get(plan)!
}

const isResult = (place: Place): boolean => place.kind === "returning" && place.parent!.parent === undefined

// What succeeded in an earlier pass has had its span, and has been counted. An added `returning` is not the user's.
const forNewWork = (seam: Seam | undefined, { host }: Session, plan: Plan): Seam | undefined => {
  const part = seam?.part
  if (part === undefined) return seam
  return {
    ...seam,
    part: (place, task, run) => {
      if (!plan.returning && isResult(place)) return task
      const entry = host.journal.ended(idOf(nameOfCall({ place, role: "run", attempt: 1 })))
      return entry && (entry._tag === "Unkept" || !("cause" in entry)) ? task : part(place, task, run)
    }
  }
}

const readerOf = (coding: Coding, request: string): Reader => ({
  request: Effect.tap(restoreRequest(coding.definition, request), (read) =>
    Effect.sync(() => {
      coding.stored.add(read)
      coding.stored.concealed.addRequest(coding.definition.plan.contract.input, request, read)
    })
  ),
  exit: (call, stored) => {
    if (call.place.kind === "checkpoint" && stored.cause === undefined) {
      coding.sources.length = 0
      coding.stored.forget()
    }
    return restoreCall(coding, stored, [call.payload])
  },
  outcome: (place, result, request) => encodeResult(coding, place, result, request)
})

// Whether work stands in a child is a fact about its whole family, which only the store knows.
const standingOf = Effect.fnUntraced(function* (session: Session, { outline }: Definition) {
  const { journal } = session.host
  const workOfChildren = new Map<Row, string>()
  for (const [path, row] of journal.formerChildren) {
    const work = journal.setAsideBy.has(row.n)
      ? yield* session.whileWorking(session.host.children.workIn(row.entry.child!, path))
      : undefined
    if (work !== undefined) workOfChildren.set(row, work)
  }
  return new Standing({ journal, outline }, workOfChildren)
})

const stateOf = (
  session: Session,
  definition: Definition,
  standing: Standing | undefined,
  reader: Reader | undefined
): PassState => {
  const { endedAs, journal, limits } = session.host
  const coding: Coding = { definition, limits, sources: [], stored: new StoredValues() }
  const rollback = new Rollback(session, definition)
  const isGivenUp = journal.abandoned !== undefined || journal.isDefectGivenUp
  const canBeHeld = !isGivenUp && !rollback.hasBegun && endedAs === undefined
  return {
    session,
    coding,
    reader: reader ?? readerOf(coding, journal.request!),
    rollback,
    outbox: makeOutbox(session),
    standing,
    frontier: session.inDoubt ? new Frontier(definition.outline) : undefined,
    defects: definition.plan.contract.onDefect === "hold" && canBeHeld ? new DefectHolds(session) : undefined
  }
}

/** The plan and the request that a replay begins with. One that begins at a checkpoint gets its payload from there. */
const beginningOf = ({ coding, reader, session }: PassState): Task<readonly [Plan, unknown]> => {
  const { checkpoint, origin } = session.host.journal
  const plan = planToRun(coding.definition.plan)
  if (origin === undefined) return Effect.map(reader.request, (request) => [plan, request])
  const rest = checkpoint && resumedAt(plan, checkpoint.name.key)
  return rest ? Effect.succeed([rest, {}]) : Effect.fail(new TypeError("The run's last checkpoint is missing"))
}

const replay = Effect.fnUntraced(function* (state: PassState, id: string, { around, inside }: Attached) {
  const { reader, rollback, session, standing } = state
  const { definition } = state.coding
  const { plan } = definition
  const { journal } = session.host
  const journaled = journaling(state)
  const read = yield* Effect.exit(session.read(beginningOf(state)))
  if (Exit.isFailure(read)) return undefined
  const [planLeft, request] = read.value

  let outcome: Outcome | undefined
  const resultPlace = placeIn(placeIn(undefined, "workflow", plan.name), "returning", "")
  const noteResult = (value: unknown, place: Place = resultPlace): Task =>
    Effect.flatMap(
      Effect.orDie(reader.outcome(place, value, journaled.hasPassedCheckpoint() ? undefined : request)),
      (encoded) => {
        if (rollback.hasBegun) return stopped
        outcome = encoded
        return Effect.succeed(value)
      }
    )

  // With nothing after it, the run's outcome is the only record that its success needs. This is also the last
  // moment for a cancel to take effect.
  const isLast = endsAtOnce(definition)
  const callResult = (call: Call, task: Task): Task => {
    const isCancelled = session.cancelled.isOpen()
    const direct = Effect.flatMap(task, noteResult)
    if (isLast && plan.returning) return journaled.lastCall(call, direct)
    // A refusal is stored as the ending of a call, also of the `returning` that the user did not write.
    const isRefused =
      session.host.endedAs === undefined && standing?.refusal(named(nameOfCall(call)), call.place) !== undefined
    if (plan.returning || isRefused) return Effect.flatMap(journaled.call(call, task), noteResult)
    if (isLast && !isCancelled && !journal.live.has(finish.id)) return direct
    const decision = session.entry(finish, () => session.at({ _tag: "Succeeded", value: !isCancelled }))
    return Effect.flatMap(decision, (entry) => (valueOf(entry) ? direct : stopped))
  }
  const callAny = (call: Call, task: Task): Task => {
    if (isResult(call.place)) return callResult(call, task)
    const isEarlyResult = makesResult(call) && ownerOf(call.place).parent === undefined
    if (!isEarlyResult) return journaled.call(call, task)
    return Effect.flatMap(journaled.call(call, task), (value) => noteResult(value, call.place))
  }
  const own: Seam = { part: journaled.part, journal: journaled.journal, call: callAny as Seam["call"] }

  // A Layer's seam goes inside the journal, so that it sees only the calls that really run.
  const seam = combineSeams(own, inside ?? forNewWork((yield* AmbientSeam)?.(plan), session, plan))!
  const formerPath = journal.upgrades.length === 0 ? undefined : (path: string) => firstSpelling(journal.upgrades, path)
  const attachment = { seam: around?.(seam) ?? seam, alone: true, id, undone: journal.timesUndone, formerPath }
  const run = runPlan(planLeft, request, attachment)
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
  // The replay that is to stop a held run meets the defect again.
  const cause = journal.isDefectGivenUp && Cause.hasDies(exit.cause) ? Cause.interrupt() : journaled.mend(exit.cause)
  const endsAs = Cause.hasInterruptsOnly(cause) ? "cancelled" : "failed"
  return { state: endsAs, outcome: { cause: encodeCause(cause, definition.errors) } } satisfies Ending
})

/**
 * One pass over the run with this id. It calls `end` to store the run's ending, unless the session pauses first, and
 * after a success it runs the `afterSuccess` steps.
 */
export const pass: (
  session: Session,
  definition: Definition,
  id: string,
  end: (ending: Ending) => Task,
  attached?: Attached
) => Task = Effect.fnUntraced(function* (session, definition, id, end, attached = {}) {
  if (!definition.isSkeleton && session.holdsForKey(session.host.journal.unopened)) return
  const standing = definition.isSkeleton ? undefined : yield* standingOf(session, definition)
  const state = stateOf(session, definition, standing, attached.reader)
  const ending = yield* replay(state, id, attached)
  if (ending === undefined) return
  yield* end(ending)
  if (ending.state === "succeeded" && definition.plan.hasOutbox)
    yield* state.outbox.run(attached.afterOutbox ?? Effect.void)
})
