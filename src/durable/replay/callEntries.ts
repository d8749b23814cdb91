/** From how a call ended to its entry, and back again. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Task } from "../../base/task.ts"
import {
  asPatch,
  type Call,
  type Fields,
  mustKnowOutcome,
  PatchNotStored,
  type StepNode
} from "../../workflow/front.ts"
import {
  type CallName,
  causeOf,
  encodeEntry,
  type Entry,
  type Named,
  type Outcome,
  type Reasons,
  type Result,
  valueOf,
  withDigests
} from "../journal/rows.ts"
import { decodeCause, encodeCause, stopped } from "./causes.ts"
import { digestsOf, type Items } from "./items.ts"
import { mayKeep } from "./lastStep.ts"
import type { PassState } from "./passState.ts"
import { encodeCall, policyVersionAt, refuseCall } from "./results.ts"
import { byteLength, sizeProblem } from "./sizes.ts"
import { isStop, WorkStands } from "./standing.ts"

/** A call, and the name of its row. */
export interface NamedCall extends Named<CallName> {
  readonly call: Call
}

/** The cause of what was stopped. */
export const interrupted: Reasons = [{ interrupt: true }]

/** The result of what the check for work that stands has refused. */
export const refusedFor = (defect: WorkStands): Result => ({
  _tag: "Refused",
  cause: encodeCause(Cause.die(defect), new Map()),
  stands: defect.row
})

/** Fails with a stored cause. It holds no run, as a replay would only meet it again. */
export const failWith = ({ defects }: PassState, reasons: Reasons): Task<never> => {
  const cause = decodeCause(reasons)
  defects?.noteStored(cause)
  return Effect.failCause(cause)
}

/** Holds the run for the defect of a call. */
export const holdFor = ({ defects }: PassState, { place }: Call, cause: Cause.Cause<unknown>): Task<never> => {
  defects!.hold(cause, place)
  return stopped
}

const restored = ({ reader, session }: PassState, call: Call, entry: Entry, given: unknown): Task => {
  const stored = { value: valueOf(entry), cause: entry._tag === "Unkept" ? undefined : causeOf(entry) }
  const read = Effect.flatten(session.read(reader.exit(call, stored)))
  if (entry._tag !== "Unkept") return read
  const defect = Cause.squash(decodeCause(entry.cause))
  if (!mustKnowOutcome(call.place.node as StepNode)) return Effect.die(defect)
  // The undo gets the real patch while this process has it, and after a restart the nearest that could be stored.
  return Effect.flatMap(read, (nearest) => {
    const patch = given !== undefined && entry.value !== undefined ? asPatch(given, call.place) : nearest
    return Effect.die(new PatchNotStored(patch as Fields | undefined, defect))
  })
}

/** Ends as an entry says that its call did. `given` is what the call gave, if it ran in this pass. */
export const endAs = (state: PassState, call: Call, entry: Entry, given?: unknown): Task => {
  const { defects } = state
  if (entry._tag === "Held") return holdFor(state, call, decodeCause(entry.outcome.cause))
  const task = restored(state, call, entry, given)
  return defects ? Effect.tapCause(task, (cause) => Effect.sync(() => defects.noteStored(cause))) : task
}

/** Stores the result of a call that is not made, and ends as that says. `started` names the child that it had. */
export const endUnmade = (state: PassState, row: NamedCall, result: Result, started?: Entry): Task => {
  const { session } = state
  const now = session.now()
  const stored = session.store(
    row,
    session.digests.rideIn(encodeEntry({ ...result, start: started?.start ?? now, end: now, child: started?.child }))
  )
  return Effect.flatMap(stored, (entry) => endAs(state, row.call, entry))
}

const resultOf = (
  { coding, defects }: PassState,
  { call, name }: NamedCall,
  outcome: Outcome,
  exit: Exit.Exit<unknown, unknown>
): Result => {
  if (outcome._tag === "Succeeded") {
    const given = Exit.isSuccess(exit) ? exit.value : undefined
    if (name.role !== "items") return outcome
    return { ...outcome, digests: digestsOf(coding.definition.outline.partAt(name.key)!, given as Items) }
  }
  const isDefect = outcome.cause.some((reason) => "die" in reason)
  const isBug = isDefect && !(Exit.isFailure(exit) && isStop(Cause.squash(exit.cause)))
  return isBug && defects?.covers(call) ? { _tag: "Held", outcome } : outcome
}

/** Stores how a call that began at `start` has ended, and ends as its entry then says. */
export const endMade = (
  state: PassState,
  row: NamedCall,
  start: number,
  exit: Exit.Exit<unknown, unknown>,
  child?: string
): Task => {
  const { coding, session } = state
  const { call } = row
  const problem = Exit.isFailure(exit) ? Cause.squash(exit.cause) : undefined
  if (problem instanceof WorkStands) return endUnmade(state, row, refusedFor(problem))

  const end = session.now()
  const given = Exit.isSuccess(exit) ? exit.value : undefined
  const ruled = session.takeRuling(call.place)
  const policy = policyVersionAt(coding.definition, call.place)
  const digests = session.digests.take()
  const textOf = (outcome: Outcome): string => {
    const result = resultOf(state, row, outcome, exit)
    const text = encodeEntry({ ...result, start, end, child, ruled, policy })
    // The mend for a call that holds its run may lie in a pure step before it.
    return result._tag === "Held" ? text : withDigests(text, digests)
  }
  const standIn = (why: string): Effect.Effect<string> => Effect.map(refuseCall(coding, call, exit, why), textOf)
  const stored = Effect.flatMap(encodeCall(coding, call, exit), (outcome) => {
    const text = textOf(outcome)
    if (outcome._tag !== "Succeeded") return session.store(row, text)
    const { host } = session
    const hasValue = outcome.value !== undefined
    const tooLarge = hasValue ? sizeProblem(coding.limits, byteLength(text), host.journal.bytes) : undefined
    if (tooLarge !== undefined) return Effect.flatMap(standIn(tooLarge), (small) => session.store(row, small))
    const ifRefused = hasValue ? standIn : undefined
    const isKept = mayKeep(state, call, text) && host.keep?.(row.id, text, ifRefused)
    return isKept ? Effect.succeed(host.journal.add(row, text)) : session.store(row, text, ifRefused)
  })
  return Effect.flatMap(stored, (entry) => endAs(state, call, entry, given))
}
