/** A `child` step in a durable run: it starts a run of its own, and waits for that as for a signal. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Result from "effect/Result"
import { isOwnError } from "../../base/tags.ts"
import type { Task } from "../../base/task.ts"
import { type Child, describePlace, pathOf, type Place, type Plan } from "../../workflow/front.ts"
import { type DefinitionRefused, type KeyConflict, RunCancelled } from "../errors.ts"
import { firstSpelling } from "../journal/renames.ts"
import { childRowOf, encodeEntry, type Entry } from "../journal/rows.ts"
import { never, type Wait } from "../journal/wait.ts"
import { formerChildOf } from "../journal/work.ts"
import { endMade, endUnmade, interrupted, type NamedCall } from "./callEntries.ts"
import { stopped } from "./causes.ts"
import type { Ended, Former } from "./childHost.ts"
import { definitionOf } from "./definition.ts"
import { restoreOutcome, unopenedIn } from "./outcomes.ts"
import type { PassState } from "./passState.ts"
import type { Session } from "./session.ts"
import { WorkStands, WorkUndone } from "./standing.ts"
import { isStopped, Stops } from "./stop.ts"

type Started = Extract<Entry, { readonly _tag: "Started" }>

/** Whether a run of this plan, or one under it, can be found by its key. */
export const canJoin = (plan: Plan): boolean =>
  plan.contract.key !== undefined || definitionOf(plan).children.some(canJoin)

/** A run that is not the step's own does not report its end. It is looked at less often, the longer it takes. */
const nextLook = (since: number, now: number): number => now + Math.min(60_000, Math.max(200, (now - since) / 4))

// These two say that the program is wrong, and an in-process call has neither.
const asExit = (error: unknown): Exit.Exit<never, unknown> =>
  isOwnError<KeyConflict>(error, "KeyConflict") || isOwnError<DefinitionRefused>(error, "DefinitionRefused")
    ? Exit.die(error)
    : Exit.fail(error)

// To take its old result would let the parent succeed on work that has been taken back.
const keyOfUndoneChild = (place: Place, id: string): Error =>
  new WorkUndone(
    `The key of the child at ${describePlace(place)} names the run ${id}, whose work has been undone. ` +
      "Prune that run with Durable.prune({ run }), and every other keyed run that was undone, or give the child " +
      "another key. Then retry again"
  )

// The former child is the step's own, so only what stands in it keeps another from taking its place.
const formerOf = Effect.fnUntraced(function* ({ host }: Session, place: Place): Effect.fn.Return<Former | undefined> {
  const former = yield* formerChildOf(host.journal, pathOf(place), host.children.workIn)
  if (former === undefined) return undefined
  const { row, work } = former
  const id = row.entry.child!
  const message =
    `The run stopped at ${describePlace(place)}, whose request is not the one that it gave its child ${id} before ` +
    `the retry: ${work} still stands. Put back what made the request and retry again, or start a new run for what is left`
  return { id, refusal: work === undefined ? undefined : new WorkStands(row, message) }
})

/** Gives the entry that names the child, or else how starting it failed. */
const startChild = Effect.fnUntraced(function* (
  { frontier, session }: PassState,
  { call, name }: NamedCall,
  child: Child
) {
  const { children, journal } = session.host
  const row = childRowOf(name)
  const start = session.now()
  const firstId = childRowOf({ ...name, key: firstSpelling(journal.upgrades, name.key) }).id
  const unique = `${firstId}/${journal.timesSetAside(row.id)}`
  const former = yield* formerOf(session, call.place)
  const exit = yield* Effect.exit(
    Effect.suspend(() => children.start(definitionOf(child.plan), child.request(call.payload), unique, former))
  )
  if (session.isAborted) return yield* stopped
  if (Exit.isFailure(exit)) return exit
  if (Result.isFailure(exit.value!)) return asExit(exit.value.failure)
  const { id, isOwn } = exit.value!.success
  const link = id === former?.id ? "again" : isOwn ? "new" : "joined"
  const isUndone = journal.undoneChildren.has(id) || (link !== "new" && (yield* children.isUndone(id)))
  if (isUndone) return Exit.die(keyOfUndoneChild(call.place, id))
  const stored = yield* session.store(
    row,
    session.digests.rideIn(encodeEntry({ _tag: "Started", link, child: id, start, end: session.now() }))
  )
  frontier?.passed(name)
  return stored
})

const awaitEnding = Effect.fnUntraced(function* (session: Session, started: Started, path: string) {
  const { children, journal } = session.host
  const id = started.child!
  const isOwn = started.link !== "joined"
  const stops = yield* Stops
  let wait: Wait | undefined
  // A former child may have ended while the run was settled, and so not have told it.
  let timesRead = started.link === "again" ? -1 : 0
  let isStopSent = false
  for (;;) {
    // A wait that was woken just before the pause still has something to look at.
    const hasNews = journal.log.timesEnded(id) > timesRead || (isStopped(stops) && !isStopSent)
    if (session.isPaused)
      return yield* wait && session.left.awaited.has(wait) && !hasNews ? stopped : session.setAside()
    const told = session.nextEndOf(id)
    if (!isOwn || journal.log.timesEnded(id) > timesRead) {
      timesRead = journal.log.timesEnded(id)
      const ending = yield* session.whileWorking(children.ending(id))
      if (ending !== "unfinished") return ending ?? (yield* stopped)
    }
    if (isStopped(stops) && !isOwn) return "stopped"
    if (isStopped(stops) && !isStopSent) {
      yield* session.whileWorking(children.stop(id, journal.stopOfChildren))
      isStopSent = true
      continue
    }
    if (isStopSent && journal.abandoned) return "abandoned"
    wait = { path, child: id, until: isOwn ? never : nextLook(started.end, session.now()) }
    yield* session.block([wait], [told, ...(isStopSent ? [] : stops)])
  }
})

const exitOf = Effect.fnUntraced(function* (
  session: Session,
  place: Place,
  child: Child,
  id: string,
  ending: Ended | "gone" | "stopped"
) {
  if (ending === "stopped") return Exit.failCause(Cause.interrupt())
  if (ending === "gone")
    return Exit.die(new Error(`The run ${id}, which ${describePlace(place)} waits for, has been pruned`))
  if (ending.state === "cancelled") {
    const byOthers = new RunCancelled({ workflow: child.plan.name, id })
    return isStopped(yield* Stops) ? Exit.failCause(Cause.interrupt()) : Exit.fail(byOthers)
  }
  if (session.holdsForKey(unopenedIn(ending))) return yield* stopped
  const exit = yield* session.read(restoreOutcome(definitionOf(child.plan), ending.outcome, ending.request))
  return Exit.map(exit, child.patch)
})

/** Runs a child step that has not ended. While it waits for its child it has no slot, and no call is under way. */
export const runChild: (state: PassState, row: NamedCall, child: Child) => Task = Effect.fnUntraced(
  function* (state, row, child) {
    const { frontier, session } = state
    const { call, name } = row
    const ended = (ending: () => Task): Task =>
      Effect.ensuring(
        session.whileWorking(Effect.suspend(ending)),
        Effect.sync(() => frontier?.passed(name))
      )

    const known = session.host.journal.ended(childRowOf(name).id)
    if (known === undefined) {
      const mayHaveBegun = frontier?.mayHaveBegun(name) === true
      if (session.isPaused) return yield* session.setAside(mayHaveBegun)
      const isSkipped = !mayHaveBegun && isStopped(yield* Stops)
      if (isSkipped) return yield* ended(() => endUnmade(state, row, { _tag: "Skipped", cause: interrupted }))
    }
    const began = session.now()
    const started = known ?? (yield* session.whileWorking(startChild(state, row, child)))
    if (Exit.isExit(started)) return yield* ended(() => endMade(state, row, began, started))

    const id = started.child!
    const ending = yield* awaitEnding(session, started as Started, pathOf(call.place))
    if (ending === "abandoned") {
      return yield* ended(() => endUnmade(state, row, { _tag: "Unknown", cause: interrupted }, started))
    }
    const exit = yield* exitOf(session, call.place, child, id, ending)
    return yield* ended(() => endMade(state, row, started.start, exit, id))
  }
)
