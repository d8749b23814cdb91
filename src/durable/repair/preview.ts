/**
 * What an action would do. Its event is added to a copy of the journal, and the run is rehearsed on its skeleton to its
 * end, with every new call succeeding. Where a choice is yet to be made, all that it could lead to is listed as possible.
 */
import * as Effect from "effect/Effect"
import type { Task } from "../../base/task.ts"
import {
  type Call,
  combineSeams,
  isDetached,
  type Journal,
  keyOf,
  ownerOf,
  pathIn,
  pathOf,
  type Place,
  type Seam,
  signalsOf
} from "../../workflow/front.ts"
import type { StoreError } from "../errors.ts"
import type { Event } from "../journal/events.ts"
import { holdOf } from "../journal/hold.ts"
import { isChild, type Part, within } from "../journal/outline.ts"
import type { PositionMap } from "../journal/positionMap.ts"
import { positionOf } from "../journal/positions.ts"
import { childRowOf, type Entry, idOf, isCall, isStepCall, nameOfCall, type Row } from "../journal/rows.ts"
import type { RunJournal } from "../journal/runJournal.ts"
import type { RunReader, StoredRun } from "../journal/storedRun.ts"
import { byPosition, formerChildOf, standingWork } from "../journal/work.ts"
import { rehearseOnSkeleton } from "../rehearsal/onSkeleton.ts"
import { decodeCause, stopped } from "../replay/causes.ts"
import { cannotBeStopped } from "../replay/newCall.ts"
import { isStopped, Stops } from "../replay/stop.ts"
import { summaryOf } from "../replay/summary.ts"
import type { RunRow, State } from "../store/rows.ts"
import type { Family } from "./family.ts"
import { Forecast, isListed, type Preview } from "./forecast.ts"
import { type Action, ownRefusalOf } from "./refusals.ts"
import { isHeldAtCheckpoint, repairEventOf } from "./voids.ts"

/** How many children one preview rehearses. All that the rest could call is listed as possible. */
const mostChildren = 200

/** What all the runs of one preview share. */
interface Shared {
  readonly reader: RunReader
  readonly family: Family
  readonly forecast: Forecast
  childrenLeft: number
  /** Whether a failure that came before a stop may decide how the run ends, in a way that no rehearsal can tell. */
  isEndingOpen: boolean
  /** A read that failed. The interpreter would take it for the failure of a step. */
  problem: StoreError | undefined
}

const isStop = (action: Action): boolean => action === "cancel" || action === "abandon"

/** A signal adds nothing: the run goes on as it is, and each of its waits is taken to get one. */
const eventOf = (run: StoredRun, action: Action): Event | undefined => {
  if (action === "signal") return undefined
  return action === "cancel"
    ? { _tag: "Cancel", at: 0, hold: holdOf(run.row) }
    : repairEventOf(run, action, 0, "parent")
}

const wasCutOff = ({ entry, name }: Row): boolean =>
  entry._tag === "Unknown" ||
  (isStepCall(name) && entry._tag === "Failed" && entry.cause.every((it) => "interrupt" in it))

/** The rehearsal of one run of the family. */
class Previewing {
  private readonly shared: Shared
  private readonly run: StoredRun
  private readonly action: Action
  private readonly prefix: string
  private readonly journal: RunJournal
  private readonly standing: PositionMap<Row>
  private readonly calledBefore: ReadonlySet<string>
  /** The keys of the places whose remaining calls depend on a choice that is yet to be made. */
  private readonly doubts = new Set<string>()
  /** Whether a call has been made anew, so that later payloads may differ. */
  private hasNewData = false

  constructor(shared: Shared, run: StoredRun, action: Action, prefix: string, isCertain: boolean) {
    this.shared = shared
    this.run = run
    this.action = action
    this.prefix = prefix
    this.journal = run.journalAfter(eventOf(run, action))
    this.standing = byPosition(
      run.outline,
      standingWork(run).map(({ at }) => at)
    )
    const made = run.journal.rows.filter(
      (row) => isCall(row) && row.entry._tag !== "Skipped" && row.entry._tag !== "Refused"
    )
    this.calledBefore = new Set(made.map(({ name }) => pathIn(name.key)))
    if (!isCertain) this.doubts.add("")
  }

  private isCertain(place: Place | undefined): boolean {
    return place === undefined || (!this.doubts.has(keyOf(place)) && this.isCertain(place.parent))
  }

  private reading<A>(query: Effect.Effect<A, StoreError>): Task<A> {
    return Effect.catch(query, (problem) => {
      this.shared.problem ??= problem
      return Effect.die(problem)
    })
  }

  private mayRun(part: Part): Task {
    return this.reading(this.shared.forecast.mayRun("ahead", this.prefix, part))
  }

  /** Notes what the options of a place, and of the blocks around it, would call if it failed. */
  private mayFail(place: Place): Task {
    const { forecast } = this.shared
    const noted = Effect.forEach(this.run.outline.visits(keyOf(place)), ({ part }) => {
      forecast.mayCallHooks("onFailure", this.prefix, part)
      return part.flags.has("retry") ? forecast.mayRun("onFailure", this.prefix, part) : Effect.void
    })
    return this.reading(noted)
  }

  /** Answers a test, a gate or the items of a `forEach`, and lists what any other answer would lead to. */
  private choose(call: Call, part: Part): Task {
    const { outline } = this.run
    const owner = ownerOf(call.place)
    const canEndOwner =
      part.kind === "gate" ? owner.kind === "policy" : within(part).some(({ kind }) => kind === "exit")
    if (canEndOwner) this.doubts.add(keyOf(owner))
    if (part.kind === "gate") return Effect.succeed("Continue")
    if (part.kind === "exit") return Effect.succeed(false)
    if (part.kind === "loop") return Effect.as(this.mayRun(part), true)
    if (part.kind === "forEach") return Effect.as(this.mayRun(part), [])
    this.doubts.add(keyOf(call.place))
    // Any side but that of the work which stands would stop the run.
    const work = this.standing.within(positionOf(outline, nameOfCall(call)))
    const side = work && outline.visits(work.name.key).find((visit) => visit.part.parent === part)!.part
    const answer = part.kind === "match" ? side?.name : side?.kind !== "else"
    if (side === undefined) return Effect.as(this.mayRun(part), answer)
    // A nested workflow in which the run is stopped still has its `finally` steps called.
    const finalizers = within(part).filter(({ kind }) => kind === "finally")
    for (const { path } of finalizers) this.shared.forecast.may("onFailure", this.prefix + path)
    return Effect.succeed(answer)
  }

  /** Notes a call that the journal has let through, and gives what it is to give. */
  private make(call: Call): Task {
    const { forecast } = this.shared
    const { place, role } = call
    const part = this.run.outline.partAt(keyOf(place))
    if (part === undefined || (role === "run" && part.flags.has("pure"))) return Effect.void
    // Only a step that was under way gets past a cancel, and it may not finish.
    if (isStop(this.action) && !cannotBeStopped(nameOfCall(call)) && !isDetached(place)) return stopped
    const path = this.prefix + pathOf(place)
    const { hasNewData } = this
    this.hasNewData = true
    switch (role) {
      case "test":
      case "items":
        return this.choose(call, part)
      case "duration":
        return Effect.succeed(0)
      case "state":
        return Effect.void
      case "undo":
      case "cancel":
      case "fallback":
      case "recover":
        if (role === "undo" && this.isCertain(place)) forecast.undo.add(path)
        else forecast.may("ahead", `${path}/#${role}`)
        return Effect.void
      case "run":
        if (part.kind === "gate") return this.choose(call, part)
        if (!isListed(part)) return Effect.void
        if (this.isCertain(place) && this.calledBefore.has(pathOf(place))) forecast.rerun.add(path)
        else forecast.may("ahead", path)
        return isChild(part) ? this.startChild(place, part, hasNewData) : Effect.void
    }
  }

  private previewChild(place: Place, row: RunRow, action: Action, isCertain: boolean): Task {
    const { shared } = this
    const { forecast, reader } = shared
    const prefix = `${this.prefix}${pathOf(place)}/`
    const previewed = Effect.gen(function* () {
      if (shared.childrenLeft-- <= 0) {
        const { root } = yield* reader.outlineOf(row.definition)
        for (const part of isStop(action) ? within(root) : []) forecast.mayCallHooks("ahead", prefix, part)
        return yield* forecast.mayRun("ahead", prefix, root)
      }
      const child = yield* reader.load(row)
      const isAllowed =
        ownRefusalOf(child, action === "abandon" && row.hold_reason === null ? "cancel" : action) === undefined
      if (isAllowed) yield* new Previewing(shared, child, action, prefix, isCertain).rehearse()
    })
    return this.reading(previewed)
  }

  // A step goes on with its former child, unless its request has changed and no work of that child stands.
  private startChild(place: Place, part: Part, mayDiffer: boolean): Task {
    return Effect.gen({ self: this }, function* () {
      const { family, reader } = this.shared
      const found = yield* this.reading(formerChildOf(this.journal, pathOf(place), family.workIn))
      const former = found && (yield* this.reading(reader.find(found.row.entry.child!)))
      const mayBeNew = former === undefined || (mayDiffer && found!.work === undefined)
      if (mayBeNew) yield* this.mayRun(part)
      if (former === undefined) return
      const action = former.state === "failed" || former.state === "cancelled" ? "retry" : "signal"
      yield* this.previewChild(place, former, action, action === "retry" && !mayBeNew && this.isCertain(place))
    })
  }

  /** Ends a step whose child has been started, as that child will make it end. */
  private awaitChild(place: Place, started: Entry): Task {
    return Effect.gen({ self: this }, function* () {
      const row = yield* this.reading(this.shared.reader.find(started.child!))
      const isStopping = isStopped(yield* Stops)
      yield* this.mayFail(place)
      if (row === undefined || row.state === "succeeded") return
      if (row.state === "failed") return yield* Effect.failCause(decodeCause(summaryOf(row).cause!))
      if (row.state === "cancelled") return yield* isStopping ? stopped : Effect.fail(row.state)
      const isOwn = started._tag === "Started" && started.link !== "joined"
      const stop = this.journal.stopOfChildren
      const isAbandoned = stop === "abandon" || (stop === "abandonIfHeld" && row.hold_reason !== null)
      const action = !isStopping ? "signal" : isAbandoned ? "abandon" : "cancel"
      if (isOwn) yield* this.previewChild(place, row, action, isStopping && this.isCertain(place))
      if (!isStopping) return
      this.shared.forecast.underWay.add(this.prefix + pathOf(place))
      return yield* stopped
    })
  }

  private around(journaled: Seam): Seam {
    const { journal, prefix, run, shared } = this
    const call = (it: Call, task: Task): Task => {
      const name = nameOfCall(it)
      if (!isStepCall(name)) return task
      const part = run.outline.partAt(name.key)!
      const mayBeUndone = run.row.state !== "succeeded" || isDetached(it.place)
      if (part.flags.has("undo") && mayBeUndone) shared.forecast.may("onFailure", `${prefix}${part.path}/#undo`)
      const started = journal.ended(idOf(name)) ? undefined : journal.ended(childRowOf(name).id)
      return started === undefined ? task : this.awaitChild(it.place, started)
    }
    const receive: Journal["receive"] = (place, node, limit) => {
      const received = journaled.journal!.receive(place, node, limit)
      if (journal.live.has(idOf(nameOfCall({ place, role: "run", attempt: 1 })))) return received
      return Effect.as(Effect.andThen(this.mayFail(place), received), { name: signalsOf(node)[0]!.name, value: null })
    }
    return combineSeams({ call: call as Seam["call"], journal: { ...journaled.journal!, receive } }, journaled)!
  }

  /** Fills in the forecast, and gives how the run ended. */
  rehearse(): Effect.Effect<State | undefined> {
    const { action, journal, prefix, run, shared } = this
    const { row } = run
    const known = journal.rows.length
    const make = (call: Call): Task => Effect.flatMap(this.mayFail(call.place), () => this.make(call))
    const rehearsed = rehearseOnSkeleton({
      id: row.id,
      outline: run.outline,
      journal,
      state: action === "retry" || action === "retryUndo" ? "running" : row.state,
      goesOn: { inDoubt: row.in_doubt === 1 || (isStop(action) && row.owner !== null) },
      around: (journaled) => this.around(journaled),
      inside: { call: make as Seam["call"] }
    })
    return Effect.map(rehearsed, ({ ending }) => {
      const cutOff = isStop(action) ? journal.rows.slice(known).filter(wasCutOff) : []
      for (const { name } of cutOff) shared.forecast.underWay.add(prefix + pathIn(name.key))
      // A step that still finishes may lead into a nested workflow, which is then stopped and has its `finally` called.
      const finalizers = cutOff.length === 0 ? [] : within(run.outline.root).filter(({ kind }) => kind === "finally")
      for (const { path } of finalizers) shared.forecast.may("ahead", prefix + path)
      // The skeleton does not know whether a block has attempts left, nor what a parent makes of its child's error.
      const hasGuessed = journal.rows.slice(known).some(({ name }) => name._tag === "RetryDelay")
      const isAboutToBeHeld =
        row.hold_reason === null && [...run.journal.live.values()].some(({ entry }) => entry._tag === "Held")
      if (hasGuessed || isAboutToBeHeld || (prefix !== "" && ending?.state === "failed")) shared.isEndingOpen = true
      return ending?.state
    })
  }
}

/** What an action would do to a run that allows it, and to the runs under it. */
export const previewOf: (
  reader: RunReader,
  family: Family,
  run: StoredRun,
  action: Action
) => Effect.Effect<Preview, StoreError> = Effect.fnUntraced(function* (reader, family, given, asked) {
  // Such a run goes on from there, as one does that is sent a signal.
  const goesOn = asked === "abandon" && isHeldAtCheckpoint(given)
  const unheld = { ...given.row, hold_reason: null }
  const run = goesOn ? given.after(repairEventOf(given, asked, 0), given.outline, unheld) : given
  const action = goesOn ? "signal" : asked
  const shared: Shared = {
    reader,
    family,
    forecast: new Forecast(reader),
    childrenLeft: mostChildren,
    isEndingOpen: false,
    problem: undefined
  }
  const ending = yield* new Previewing(shared, run, action, "", true).rehearse()
  if (shared.problem !== undefined) return yield* shared.problem
  const preview = shared.forecast.finish(!isStop(action) && action !== "retryUndo")
  const foreseen = shared.isEndingOpen ? undefined : ending
  const endsAs = run.row.ended_at === null ? foreseen : run.row.state
  return isStop(action) && endsAs !== undefined
    ? { ...preview, endsAs: endsAs as NonNullable<Preview["endsAs"]> }
    : preview
})
