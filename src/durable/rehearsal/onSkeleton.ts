/**
 * Rehearses a run without its code. The journal gives every answer that steers the interpreter, but one: a `pure` step,
 * the check of a nested workflow's input and the test of a fallback can fail without leaving a row. Such a failure shows
 * only in that the journal goes on somewhere else, and is played here.
 */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Json } from "effect/Schema"
import type { Task } from "../../base/task.ts"
import { type Call, combineSeams, type Journal, keyOf, type Place, type Seam } from "../../workflow/front.ts"
import { sealedItems } from "../encryption/readable.ts"
import { positionOf } from "../journal/positions.ts"
import { type CallName, childRowOf, idOf, isCleanUp, nameOfCall, type Row } from "../journal/rows.ts"
import { byPosition, type Recorded } from "../journal/work.ts"
import { decodeCause } from "../replay/causes.ts"
import type { Reader } from "../replay/passState.ts"
import { rehearse, type Rehearsed, type Script } from "./rehearse.ts"
import { skeletonOf } from "./skeleton.ts"

/** A run to rehearse on its skeleton. */
export interface SkeletonScript extends Recorded, Omit<Script, "reader"> {
  /** The first payload. Without it, and without `read`, the payload stays empty. */
  readonly request?: object
  /** Is told of each call and each taken signal that has ended, and gives what it is to have given. */
  readonly read?: (call: Call, stored: Json | undefined) => unknown
}

const unrecordedFailure = Effect.fail("a failure that left no row")

/** Whether the interpreter goes by what a call gives, and does not only merge it. */
const steers = ({ place, role }: Call): boolean => role === "test" || role === "duration" || place.kind === "gate"

const readerOf = ({ read, request = {} }: SkeletonScript): Reader => ({
  request: Effect.succeed(request),
  exit: (call, { cause, value }) =>
    Effect.sync(() => {
      const given = read?.(call, value)
      if (cause !== undefined) return Exit.failCause(decodeCause(cause))
      if (call.role === "items") return Exit.succeed([given, value].find(Array.isArray) ?? sealedItems(value))
      return Exit.succeed(steers(call) ? value : given)
    }),
  outcome: () => Effect.succeed({})
})

const playingFailures = ({ journal, outline }: Recorded, inner: Seam): Seam => {
  const rows = [...journal.live.values()].filter(({ name }) => !isCleanUp(name))
  const { lastRepaired } = journal
  const all = byPosition(outline, rows)
  const sinceRepair =
    lastRepaired === 0
      ? all
      : byPosition(
          outline,
          rows.filter(({ n }) => n > lastRepaired)
        )
  // Beyond the point that a repair went back to, older rows are only work that stands.
  const latest = journal.repairs.findLastIndex(({ voids }) => voids !== undefined)
  const setAside = byPosition(
    outline,
    journal.rows.filter(({ n, name }) => journal.setAsideBy.get(n) === latest && !isCleanUp(name))
  )
  // An upgrade may have put a new step just before that point, and such work does not show that the run was past it.
  const showsProgress = ({ n, name }: Row): boolean =>
    n > lastRepaired || setAside.behind(positionOf(outline, name)) === undefined
  let later = journal.upgrades.length === 0 ? all : byPosition(outline, rows.filter(showsProgress))

  const hasGoneOnFrom = (name: CallName): boolean => {
    const position = positionOf(outline, name)
    return (all.after(position, "attempts") ?? later.after(position)) !== undefined
  }

  const wasHandled = (place: Place, attempt: number): boolean =>
    (["RetryTime", "Hold"] as const).some((_tag) => journal.live.has(idOf({ _tag, key: keyOf(place), attempt }))) ||
    (["fallback", "recover"] as const).some((role) => journal.live.has(idOf(nameOfCall({ place, role, attempt: 1 }))))

  const hasFailed = (call: Call): boolean => {
    const { attempt, place, role } = call
    if (role === "run" && place.node?._tag === "Step" && place.node.declared.pure) return wasHandled(place, attempt)
    const name = nameOfCall(call)
    const id = idOf(name)
    if (journal.timesSetAside(id) > 0) later = sinceRepair
    // An `afterSuccess` step is called at the end, wherever it is written.
    if (isCleanUp(name) || name.kind === "afterSuccess") return false
    // A checkpoint that an upgrade brought to a run which was past it has no row.
    if (name.kind === "checkpoint") return false
    return !journal.live.has(id) && !journal.live.has(childRowOf(name).id) && hasGoneOnFrom(name)
  }

  // The real schedule is not known, so a retry that has yet to be decided is taken to be made, but only once.
  const guessed = new Set<string>()
  const remember: Journal["remember"] = (decision, value) => {
    const isGuess = decision._tag === "RetryDelay" && !journal.live.has(idOf(decision))
    const givesUp = isGuess && guessed.has(decision.key)
    if (isGuess) guessed.add(decision.key)
    return inner.journal!.remember(decision, givesUp ? (null as never) : value)
  }

  const seam: Seam = {
    journal: { ...inner.journal!, remember },
    call: (call, task) => (hasFailed(call) ? unrecordedFailure : task),
    attempt: <A>(place: Place, attempt: number, task: Task<A>): Task<A> =>
      wasHandled(place, attempt) ? Effect.andThen(task, unrecordedFailure) : task
  }
  return combineSeams(seam, inner)!
}

/** Rehearses a run on the skeleton of its outline. */
export const rehearseOnSkeleton = (script: SkeletonScript): Effect.Effect<Rehearsed> =>
  rehearse(skeletonOf(script.outline), {
    ...script,
    reader: readerOf(script),
    around: (journaled, session) => playingFailures(script, script.around?.(journaled, session) ?? journaled)
  })
