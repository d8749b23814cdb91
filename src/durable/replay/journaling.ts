/** The seam of a durable run: every call of user code is answered from the journal, or runs and is added to it. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Latch from "effect/Latch"
import type { Task } from "../../base/task.ts"
import {
  asPatch,
  type Call,
  type Child,
  type Fields,
  type Journal,
  keyOf,
  mustKnowOutcome,
  PatchNotStored,
  type Seam,
  type StepNode
} from "../../workflow/front.ts"
import { decodeCause, encodeCause, stopped } from "./causes.ts"
import { childName, runChild } from "./children.ts"
import { DefectHolds, isDetached } from "./defects.ts"
import { type Entry, nameOf } from "./entries.ts"
import { forksOf } from "./forks.ts"
import { digestsOf, type Items, makeItemCheck } from "./items.ts"
import type { Outbox } from "./outbox.ts"
import { type Coding, encodeCall, isStep, refuseCall, restoreCall, type StoredOutcome } from "./results.ts"
import { RetriedUndos } from "./retriedUndos.ts"
import type { Rollback } from "./rollback.ts"
import { makeRoundCheck } from "./rounds.ts"
import type { Session } from "./session.ts"
import { byteLength, runTooLarge, sizeProblem } from "./sizes.ts"
import { isStopped, stoppable, Stops } from "./stop.ts"
import { CurrentTransactionCall, isTransactional, TransactionCall } from "./transactionCall.ts"
import { waitsOf } from "./waits.ts"

/** A seam that journals. */
export interface Journaling extends Seam {
  readonly call: NonNullable<Seam["call"]>
  /** `call` for a call whose success the run's outcome records, so that it mostly needs no entry. */
  readonly lastCall: (call: Call, task: Task) => Task
  readonly journal: Journal
  /** The cause that the run ends with, once the undos that were tried again are taken into account. */
  readonly mend: (cause: Cause.Cause<unknown>) => Cause.Cause<unknown>
}

/** A call, and the name of its entry. */
interface Named {
  readonly call: Call
  readonly name: string
}

/** A call that has no entry yet. */
interface NewCall extends Named {
  readonly task: Task
  readonly context: Context.Context<never>
  readonly stops: ReadonlyArray<Latch.Latch>
  /** Whether it may have taken effect under an earlier owner. */
  readonly mayHaveBegun: boolean
  readonly isLast: boolean
}

/** Whether a call is made even if the run has been cancelled or has grown too large. */
const isCleanUp = ({ attempt, place, role }: Call): boolean =>
  role === "undo" || role === "cancel" || place.kind === "finally" || (place.kind === "afterSuccess" && attempt === 1)

const isDefect = ({ cause, unkept }: StoredOutcome): boolean =>
  unkept !== undefined || cause?.some((reason) => "die" in reason) === true

const interrupted: StoredOutcome = { cause: [{ interrupt: true }] }

/** Makes the seam for one pass over a run. */
export const journaling = (session: Session, coding: Coding, outbox: Outbox, rollback: Rollback): Journaling => {
  const { frontier, host } = session
  const { journal, limits } = host
  const canGoOn = journal.abandoned === undefined && !rollback.hasBegun && host.endedAs === undefined
  const holdsOnDefect = coding.definition.plan.contract.onDefect === "hold" && canGoOn
  const defects = holdsOnDefect ? new DefectHolds(session) : undefined
  const retriedUndos = new RetriedUndos(session)
  const checkItems = makeItemCheck(journal)
  const checkRound = makeRoundCheck(journal, coding.definition, rollback.unreplayed)

  const holdFor = ({ place }: Call, cause: Cause.Cause<unknown>): Task => {
    defects!.hold(cause, place)
    return stopped
  }

  // `live` is what the call gave, if it ran in this pass.
  const storedOutcomeOf = (call: Call, entry: Entry, live?: unknown): Task => {
    if (entry.held) return holdFor(call, decodeCause(entry.cause ?? entry.unkept!))
    const restored = Effect.flatten(session.read(restoreCall(coding, entry, [call.payload])))
    if (entry.unkept === undefined) return restored
    const defect = Cause.squash(decodeCause(entry.unkept))
    if (!mustKnowOutcome(call.place.node as StepNode)) return Effect.die(defect)
    // The undo gets the real patch while this process has it, and after a restart the nearest that could be stored.
    return Effect.flatMap(restored, (nearest) => {
      const patch = live !== undefined && entry.value !== undefined ? asPatch(live, call.place) : nearest
      return Effect.die(new PatchNotStored(patch as Fields | undefined, defect))
    })
  }

  const outcomeOf: typeof storedOutcomeOf =
    defects === undefined
      ? storedOutcomeOf
      : (call, entry, live) =>
          Effect.tapCause(storedOutcomeOf(call, entry, live), (cause) => Effect.sync(() => defects.noteStored(cause)))

  const storeExit = (
    { call, name }: Named,
    start: number,
    exit: Exit.Exit<unknown, unknown>,
    more?: Partial<Entry>
  ): Task<Entry> => {
    const end = session.now()
    const textOf = (outcome: StoredOutcome): string => {
      const isHeld = defects?.covers(call) === true && isDefect(outcome)
      return JSON.stringify({ start, end, ...outcome, ...more, ...(isHeld && { held: true }) } satisfies Entry)
    }
    const refused = (problem: string): Effect.Effect<string> =>
      Effect.map(refuseCall(coding, call, exit, problem), textOf)
    return Effect.flatMap(encodeCall(coding, call, exit), (outcome) => {
      const text = textOf(outcome)
      const hasValue = outcome.value !== undefined && outcome.unkept === undefined
      const problem = hasValue ? sizeProblem(limits, byteLength(text), journal.bytes) : undefined
      if (problem !== undefined) return Effect.flatMap(refused(problem), (text) => session.store(name, text))
      return session.store(name, text, hasValue ? refused : undefined)
    })
  }

  const storeUnrun = (
    { call, mayHaveBegun, name }: Named & Pick<NewCall, "mayHaveBegun">,
    outcome: Partial<Entry>
  ): Task => {
    const now = session.now()
    const entry: Entry = { start: now, end: now, ...outcome, ...(!mayHaveBegun && { skipped: true }) }
    return Effect.flatMap(session.store(name, JSON.stringify(entry)), (stored) => outcomeOf(call, stored))
  }

  const refuse = (it: Named, defect: Error): Task =>
    session.isPaused
      ? session.setAside()
      : Effect.flatMap(session.whileWorking(storeExit(it, session.now(), Exit.die(defect))), (entry) =>
          outcomeOf(it.call, entry)
        )

  // What `abandon` makes of a call that was under way. The cleaning up that follows it is not its to stop.
  const unknownOutcome = ({ call, mayHaveBegun, name }: NewCall, lastRow: number): Partial<Entry> | undefined => {
    if (!isCleanUp(call)) return mayHaveBegun ? { ...interrupted, unknown: true } : undefined
    if ((journal.cutOff.get(name) ?? Infinity) > lastRow) return undefined
    const defect = new Error("The run was abandoned while this was under way, and whether it took effect is unknown")
    return { cause: encodeCause(Cause.die(defect), new Map()), unknown: true }
  }

  // It waits for its child with no place and no call under way.
  const runChildStep = Effect.fnUntraced(function* (call: Call, name: string, child: Child) {
    const mayHaveBegun = journal.entries.has(childName(call)) || frontier?.mayHaveBegun(call.place) === true
    if (!journal.entries.has(childName(call))) {
      session.hasDoubtLeft ||= session.isPaused && mayHaveBegun
      if (session.isPaused) return yield* session.setAside()
      if (!mayHaveBegun && isStopped(yield* Stops)) {
        return yield* session.whileWorking(storeUnrun({ call, name, mayHaveBegun }, interrupted))
      }
    }
    const ended = yield* runChild(session, call, child)
    const more = { ...(ended.child && { child: ended.child }), ...(!ended.exit && { unknown: true as const }) }
    const exit = ended.exit ?? Exit.failCause(Cause.interrupt())
    const entry = yield* session.whileWorking(storeExit({ call, name }, ended.start, exit, more))
    frontier?.passed(call.place)
    return yield* outcomeOf(call, entry, Exit.isSuccess(exit) ? exit.value : undefined)
  })

  const runPure = (call: Call, context: Context.Context<never>, task: Task): Task =>
    Effect.flatMap(session.whileWorking(stoppable(session, context, [], task)), (exit) =>
      Exit.isFailure(exit) && Cause.hasDies(exit.cause) && defects?.covers(call) ? holdFor(call, exit.cause) : exit
    )

  const runAndStore = (it: NewCall): Task => {
    const { call, context, mayHaveBegun, stops, task } = it
    if (session.isPaused) {
      session.hasDoubtLeft ||= mayHaveBegun
      return session.setAside()
    }
    const abandoned = journal.abandoned && unknownOutcome(it, journal.abandoned.after)
    if (abandoned) return storeUnrun(it, abandoned)
    if (isStopped(stops)) return storeUnrun(it, interrupted)
    // Without this, a step that fails and is retried for ever would grow its run for ever.
    if (journal.bytes > limits.maxRunBytes && !mayHaveBegun && !isCleanUp(call)) {
      const refusal = refuseCall(coding, call, undefined, runTooLarge(limits.maxRunBytes))
      return Effect.flatMap(refusal, (outcome) => storeUnrun(it, outcome))
    }
    const start = session.now()
    const transaction = isTransactional(call) ? new TransactionCall(session, coding, call, it.name) : undefined
    const services = transaction ? Context.add(context, CurrentTransactionCall, transaction) : context
    return Effect.flatMap(stoppable(session, services, stops, task), (exit) => {
      if (transaction?.entry) return outcomeOf(call, transaction.entry)
      if (it.isLast && Exit.isSuccess(exit) && !journal.hasBegun(it.name)) return exit
      const hasItems = call.role === "items" && Exit.isSuccess(exit)
      const more = hasItems ? { digests: digestsOf(coding.definition, call.place, exit.value as Items) } : undefined
      return Effect.flatMap(storeExit(it, start, exit, more), (entry) =>
        outcomeOf(call, entry, Exit.isSuccess(exit) ? exit.value : undefined)
      )
    })
  }

  // Such a call gets no row. One after the undos would tell a retry that the run had gone on from them.
  const comesTooLate = (call: Call): boolean => rollback.hasBegun && !isCleanUp(call) && !isDetached(call.place)

  const wasNotCalled = (call: Call): boolean => {
    const entry = journal.entries.get(nameOf(keyOf(call.place), call.place.kind, "run", call.attempt))
    return entry === undefined ? comesTooLate({ ...call, role: "run" }) : entry.skipped === true
  }

  const journaled = (call: Call, given: Task, isLast = false): Task =>
    Effect.withFiber((fiber) => {
      const { attempt, place, role } = call
      const { context } = fiber
      const step = isStep(call) ? (place.node as StepNode) : undefined
      // A step that must know its outcome says for itself where it can be interrupted.
      const task = step && mustKnowOutcome(step) ? given : Effect.interruptible(given)
      if (step?.declared.pure) return runPure(call, context, task)
      const key = keyOf(place)
      if (role === "cancel" && wasNotCalled(call)) return Effect.void

      const name = nameOf(key, place.kind, role, attempt)
      const known = journal.entries.get(name)
      session.markActive()
      rollback.reached(call, name)
      if (step?.child) rollback.unreplayed.delete(childName(call))
      if (known !== undefined) return outcomeOf(call, known)
      if (comesTooLate(call)) return stopped
      const defect = isCleanUp(call) ? undefined : (checkRound(call) ?? rollback.defectAt(place))
      if (defect !== undefined) return refuse({ call, name }, defect)
      if (step?.child) return runChildStep(call, name, step.child)

      // A step that a crash cut off may have taken effect. Unless its onCancel can see to that, it must run to its end.
      const mayHaveBegun = journal.cutOff.has(name) || frontier?.mayHaveBegun(place) === true
      const stops = isCleanUp(call) || (mayHaveBegun && step && !step.onCancel) ? [] : fiber.getRef(Stops)
      const work = Effect.flatMap(host.beginCall(name), () =>
        runAndStore({ call, name, task, context, stops, mayHaveBegun, isLast })
      )
      return Effect.onExitPrimitive(session.whileWorking(work), () => {
        host.endCall(name)
        if (journal.entries.has(name)) frontier?.passed(place)
        return undefined
      })
    })

  const anyCall = (call: Call, task: Task): Task => {
    if (call.role === "undo") return retriedUndos.call(call, (tried) => journaled(tried, task))
    if (call.role !== "items") return journaled(call, task)
    const checked = Effect.flatMap(task, (items) => checkItems(call.place, items as Items))
    return journaled(call, checked)
  }

  return {
    call: anyCall as Journaling["call"],
    mend: (cause) => retriedUndos.mend(cause),
    lastCall: (call, task) => journaled(call, task, true),
    journal: {
      ...waitsOf(session, coding),
      ...forksOf(session, outbox),
      beginRollback: (cause) => rollback.begin(cause),
      afterSuccess: (steps) => outbox.keep(steps),
      transact: (code) => Effect.flatMap(CurrentTransactionCall, (call) => call!.commit(code)),
      isPause: (cause) => defects?.holdsFor(cause) === true || (session.isPaused && Cause.hasInterrupts(cause))
    }
  }
}
