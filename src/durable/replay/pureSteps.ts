/** A pure step has no row, and runs again in every replay. The digest of its patch tells if it still gives the same. */
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Predicate from "effect/Predicate"
import * as Redacted from "effect/Redacted"
import * as Result from "effect/Result"
import type { Task } from "../../base/task.ts"
import { summary } from "../../report/print.ts"
import { asPatch, type Call, changes, keyOf, pathOf, type StepNode } from "../../workflow/front.ts"
import { holdFor } from "./callEntries.ts"
import { stopped } from "./causes.ts"
import { digestOf } from "./items.ts"
import type { PassState } from "./passState.ts"
import { stoppable } from "./stop.ts"
import { nearest } from "./values.ts"

/** Stands for a failure that the step's own options get past. */
const failed = "failed"

// An instance that keeps its fields private, as an amount of money may, is known by what it shows of itself.
const showing: typeof nearest = (value, nested) => {
  const isClosed = Predicate.isObject(value) && Object.keys(value).length === 0 && !Redacted.isRedacted(value)
  if (!isClosed || value instanceof Date) return nearest(value, nested)
  const shown = Result.try(() => (typeof value.toJSON === "function" ? value.toJSON() : String(value)))
  return [nearest(value, nested), nested(Result.getOrNull(shown))]
}

const digestOfExit = ({ payload, place }: Call, exit: Exit.Exit<unknown, unknown>): string => {
  if (Exit.isFailure(exit)) return failed
  const patch = asPatch(exit.value, place)
  return digestOf((patch && changes(payload, patch)) ?? {}, showing)
}

const holdForChange = ({ session }: PassState, { place }: Call, exit: Exit.Exit<unknown, unknown>): Task<never> => {
  const path = pathOf(place)
  const change = Exit.isFailure(exit)
    ? `now fails, where it had passed: ${summary(Cause.squash(exit.cause))}`
    : "gives another patch than the one that the run has acted on"
  const message = `its pure step ${JSON.stringify(path)} ${change}. Put its code back, or resume the run to accept that`
  session.hold ??= { reason: "Definition", message, path }
  session.pause()
  return stopped
}

/** Runs a pure step, and holds the run if the step would rewrite its past. */
export const runPure = (state: PassState, call: Call, context: Context.Context<never>, task: Task): Task => {
  const { coding, defects, session } = state
  const { handling } = call.place.node as StepNode
  return Effect.flatMap(session.whileWorking(stoppable(session, context, [], task)), (exit) => {
    const cause = Exit.isFailure(exit) ? exit.cause : undefined
    const isDefect = cause !== undefined && Cause.hasDies(cause)
    if (isDefect && defects?.covers(call)) return holdFor(state, call, cause)
    const isRetried = cause !== undefined && !isDefect && handling?.backoff !== undefined
    if (coding.definition.isSkeleton || isRetried || (cause && Cause.hasInterrupts(cause))) return exit

    const key = keyOf(call.place)
    const digest = digestOfExit(call, exit)
    const known = session.host.journal.digests.get(key)
    if (known !== undefined && known !== failed && isDefect && state.rollback.holdsFor(cause)) return stopped
    if (known !== undefined) return known === digest ? exit : holdForChange(state, call, exit)
    if (cause === undefined || (handling !== undefined && !isDefect)) session.digests.add(key, digest)
    return exit
  })
}
