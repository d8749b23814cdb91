/** What would go wrong at a run's next wake, under code that has the definition which the run is under. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Schema from "effect/Schema"
import type { Task } from "../../base/task.ts"
import { summary } from "../../report/print.ts"
import { type Call, combineSeams, pathIn, pathOf, type Place, type Seam } from "../../workflow/front.ts"
import { holdOf } from "../journal/hold.ts"
import { idOf, nameOfCall, type Row } from "../journal/rows.ts"
import type { StoredRun } from "../journal/storedRun.ts"
import type { Definition } from "../replay/definition.ts"
import type { Session } from "../replay/session.ts"
import { unreadSignal } from "./queuedSignals.ts"
import { rehearse } from "./rehearse.ts"

/** A fault in one run. */
export interface Fault {
  /**
   * `Definition` and `Unreadable` would hold the run. `Throws`: a pure step or a merge would fail it, or hold it for a defect.
   * `Signal`: a wait would pass over a signal that is queued.
   */
  readonly reason: "Definition" | "Unreadable" | "Throws" | "Signal"
  /** It is empty where the fault lies with the run as a whole. */
  readonly path: string
  readonly message: string
}

/** What a rehearsal shows beside its result. */
interface Observed {
  /** The call or the wait during which the hold came. */
  heldAt?: string
  /** The first pure step that failed, and whether the replay came to a stored call after it. */
  pure?: { readonly path: string; readonly cause: Cause.Cause<unknown>; wentOn: boolean }
  /** The first part that met a defect. */
  failure?: { readonly path: string; readonly cause: Cause.Cause<unknown> }
  /** The ids of the calls and waits that the replay came to. */
  readonly reached: Set<string>
}

/** Whether a call is that of a pure step. */
export const isPure = ({ place: { node }, role }: Call): boolean =>
  role === "run" && node?._tag === "Step" && node.declared.pure === true

const observing = (observed: Observed, inner: Seam, session: Session): Seam => {
  const { journal } = session.host
  const noteHold = (place: Place): void => {
    if (session.hold !== undefined) observed.heldAt ??= pathOf(place)
  }
  const stored = <A>(call: Omit<Call, "payload">, task: Task<A>): Task<A> =>
    Effect.onExitPrimitive(task, (exit) => {
      const id = idOf(nameOfCall(call))
      observed.reached.add(id)
      if (observed.pure !== undefined && journal.live.has(id)) observed.pure.wentOn = true
      if (Exit.isFailure(exit)) noteHold(call.place)
      return undefined
    })
  const pure = <A>({ place }: Call, task: Task<A>): Task<A> =>
    Effect.onExitPrimitive(task, (exit) => {
      if (Exit.isSuccess(exit)) return undefined
      if (Cause.hasInterruptsOnly(exit.cause)) noteHold(place)
      else observed.pure ??= { path: pathOf(place), cause: exit.cause, wentOn: false }
      return undefined
    })
  const { receive } = inner.journal!
  return {
    ...inner,
    part: (place, task, run) =>
      Effect.onExitPrimitive(inner.part?.(place, task, run) ?? task, (exit) => {
        if (Exit.isFailure(exit) && Cause.hasDies(exit.cause))
          observed.failure ??= { path: pathOf(place), cause: exit.cause }
        return undefined
      }),
    call: (call, task) => (isPure(call) ? pure : stored)(call, inner.call!(call, task)),
    journal: {
      ...inner.journal!,
      receive: (place, node, limit) => stored({ place, role: "run", attempt: 1 }, receive(place, node, limit))
    }
  }
}

/** An error, on one line. */
export const lineOf = (cause: Cause.Cause<unknown>): string => {
  const error = Cause.squash(cause)
  return summary(Schema.isSchemaError(error) ? error.message.replace(/\s*\n\s*/g, " ") : error)
}

// A sleep is the one call with a row that the seam is not shown.
const isShown = ({ name }: Row): boolean => name._tag === "Call" && (name.kind !== "sleep" || name.role !== "run")

// A pure step and a merge leave no row, so only the rows around them show whether they failed under the deployed code.
const newFailure = ({ journal, row }: StoredRun, { failure, pure, reached }: Observed): Fault | undefined => {
  if (pure === undefined && failure === undefined) return undefined
  const rows = [...journal.live.values()].filter(({ n }) => n > journal.lastRepaired)
  const missed = rows.find((each) => isShown(each) && !reached.has(each.id))
  const isFailing = row.state === "failed" || rows.some(({ name }) => name._tag === "Rollback")
  if (pure !== undefined && (missed !== undefined || (!isFailing && !pure.wentOn && Cause.hasDies(pure.cause)))) {
    const message = `its pure step ${JSON.stringify(pure.path)} now fails: ${lineOf(pure.cause)}`
    return { reason: "Throws", path: pure.path, message }
  }
  if (failure === undefined || missed === undefined || isFailing) return undefined
  const where = JSON.stringify(pathIn(missed.name.key))
  const message = `its replay now fails before ${where}, which it had come to: ${lineOf(failure.cause)}`
  return { reason: "Throws", path: failure.path, message }
}

const faultOf = (run: StoredRun, observed: Observed, hold: Session["hold"]): Fault | undefined => {
  const { failure, heldAt, pure } = observed
  if (hold?.reason === "Definition" || hold?.reason === "Unreadable") {
    const isFromRead = hold.cause !== undefined && !hold.message.includes(summary(Cause.squash(hold.cause)))
    const message = isFromRead ? `${hold.message}: ${lineOf(hold.cause!)}` : hold.message
    return { reason: hold.reason, path: hold.path ?? heldAt ?? pure?.path ?? failure?.path ?? "", message }
  }
  // A stored call that holds the run did so under the deployed code too.
  if (hold?.reason === "Defect" && ![...run.journal.live.values()].some(({ entry }) => entry._tag === "Held")) {
    const had = holdOf(run.row)
    const isKnown = had?.reason === "Defect" && had.path === hold.path
    return isKnown ? undefined : { reason: "Throws", path: hold.path ?? "", message: hold.message }
  }
  return newFailure(run, observed)
}

/** Rehearses a run, and gives its first fault. The run must have been read with its request. `watching` sees each call. */
export const faultAtNextWake: (
  definition: Definition,
  run: StoredRun,
  watching?: Seam
) => Effect.Effect<Fault | undefined> = Effect.fnUntraced(function* (definition, run, watching) {
  const { journal, row } = run
  const observed: Observed = { reached: new Set() }
  const { hold } = yield* rehearse(definition, {
    id: row.id,
    journal,
    state: row.state,
    around: (journaled, session) => observing(observed, combineSeams(watching, journaled)!, session)
  })
  const fault = faultOf(run, observed, hold)
  if (fault !== undefined || journal.isStopping) return fault
  const unread = yield* unreadSignal(definition, run)
  if (unread === undefined) return undefined
  const message = `its Schemas no longer read a ${JSON.stringify(unread.signal)} signal that it has yet to take: ${lineOf(unread.cause)}`
  return { reason: "Signal", path: unread.path, message } satisfies Fault
})
