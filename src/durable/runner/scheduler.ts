/** Starts a run for each tick of this runner's schedules. Every runner does so, and the schedule's row lets one through. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import { isOwnError } from "../../base/tags.ts"
import { safeCause } from "../../base/walkSafeCopy.ts"
import { summary } from "../../report/print.ts"
import type { StoreError } from "../errors.ts"
import { newRunId } from "../keys.ts"
import { type Settings, workflowIn } from "../schedule.ts"
import {
  pendingTick,
  type ScheduleChange,
  type ScheduleRow,
  type Tick,
  type UnderWay
} from "../store/scheduleQueries.ts"
import { problemOf, Timeline } from "../timeline.ts"
import type { Peers } from "./peers.ts"
import { makeWarner } from "./retrying.ts"
import { makeFollowTerms } from "./scheduleTerms.ts"
import type { Workplace } from "./workplace.ts"

/** A tick counts as missed once it is this late and came before this runner did, or is the longer time late. */
const briefDelay = 1000
const longDelay = 60_000

/** A tick that no runner has dealt with for this many milliseconds has met an outage, if only a short one. */
const stalledFor = 5000

/** The most ticks of one schedule that one turn deals with. */
const mostTicks = 100

/** A runner on SQLite says that it has its schedules for this many milliseconds, and does so three times as often. */
const servedFor = 15_000

/** What the schedules wait for. */
export interface Outlook {
  /** When the next tick comes. */
  readonly next: number
  /** Whether a tick that has come is still to be dealt with, as when it waits for a run to end. */
  readonly isBehind: boolean
}

/** Runs schedules. */
export interface Scheduler {
  /** Deals with the ticks that are due. */
  readonly tick: Effect.Effect<Outlook, unknown>
}

type Parts = Pick<Workplace, "clock" | "explain" | "services" | "start" | "store">

const iso = (millis: number): string => new Date(millis).toISOString()

// A held run ends only once a person has seen to it, so the schedule has stopped until then.
const whyNotEnded = ({ hold_reason, id }: UnderWay): string =>
  hold_reason === null ? `the run ${id} had not ended` : `the run ${id} was on hold, and so had not ended`

const about = (name: string, problem: string): string => `The schedule ${JSON.stringify(name)}: ${problem}`

/**
 * Stores the run of a tick that has been claimed, and gives its id, or that of the run which has its key. A tick whose
 * request is refused gives none. Any number of callers may do this for one tick.
 */
export const startTick: (parts: Parts, settings: Settings, tick: Tick) => Effect.Effect<string | undefined, unknown> =
  Effect.fnUntraced(function* ({ services, start, store }, { definition, name, request }, tick) {
    const started = Effect.suspend(() =>
      start(definition, request(new Date(tick.at)), { id: tick.run, tags: { schedule: name } })
    )
    const exit = yield* Effect.exit(Effect.provideContext(started, services))
    if (Exit.isSuccess(exit)) {
      yield* store.finishTick(name, tick, exit.value)
      return exit.value
    }
    const error = Cause.squash(exit.cause)
    if (isOwnError<StoreError>(error, "StoreError")) return yield* error
    const row = (yield* store.schedules).find(({ pending_run }) => pending_run === tick.run)
    if (row === undefined) return undefined
    const problem = `The tick at ${iso(tick.at)} has no run: ${summary(error)}`
    const noted = new Timeline(row).noting({ from: tick.at, to: tick.at, reason: "refused" })
    const change = { ...noted, pending_at: null, pending_run: null, problem: JSON.stringify(problem) }
    if (yield* store.changeSchedule(row, change)) yield* Effect.logError(about(name, problem), safeCause(exit.cause))
    return undefined
  })

// The runner of a SQLite file has no lease, so it keeps telling other processes which schedules it has.
const keepServing = Effect.fnUntraced(function* ({ explain, store }: Parts, names: ReadonlyArray<string>) {
  const { serveSchedules } = store
  if (serveSchedules === undefined) return
  const warn = makeWarner()
  const serveFor = (millis: number): Effect.Effect<unknown> =>
    Effect.catch(
      Effect.suspend(() => serveSchedules(names, Date.now() + millis)),
      (error) => warn(() => `This runner cannot note which schedules it has. ${explain(error).message}`)
    )
  yield* Effect.acquireRelease(serveFor(servedFor), () => serveFor(-servedFor))
  yield* Effect.forkScoped(Effect.forever(Effect.delay(serveFor(servedFor), servedFor / 3)))
})

/** Makes the work of dealing with a schedule's first tick, if that is due. It gives whether there may be more to do now. */
const makeClaimTick = ({ clock, store }: Parts, upSince: number) => {
  // Changes a schedule, and says once why a tick has no run.
  const noteProblem = Effect.fnUntraced(function* (
    row: ScheduleRow,
    change: ScheduleChange,
    problem: string,
    log: (text: string) => Effect.Effect<void> = Effect.logWarning
  ) {
    if (change.next_at === undefined && problem === problemOf(row)) return
    const isFirstToKnow = yield* store.changeSchedule(row, { ...change, problem: JSON.stringify(problem) })
    if (isFirstToKnow) yield* log(about(row.name, problem))
  })

  // The first tick that is to have a run, by `missed`. It may lie ahead.
  const firstToRun = ({ missed }: Settings, row: ScheduleRow, timeline: Timeline, now: number): number => {
    const missedBefore = Math.min(now - briefDelay, Math.max(upSince, now - longDelay))
    if (row.next_at >= missedBefore || missed === "all") return row.next_at
    return missed === "none" ? timeline.inForce.after(missedBefore - 1) : timeline.lastKept(now)
  }

  // A late tick looks five times a second, for as long as a run takes. So the run that it last found is looked at first.
  const lastFound = new Map<string, string>()
  const findUnderWay = Effect.fnUntraced(function* (row: ScheduleRow) {
    const known = lastFound.has(row.name) ? yield* store.find(lastFound.get(row.name)!) : undefined
    if (known?.ended_at === null) return known
    const workflows = [row.workflow, ...(row.replaced_terms === null ? [] : [workflowIn(row.replaced_terms)])]
    const run = yield* store.oldestUnderWay(row, workflows)
    if (run === undefined) lastFound.delete(row.name)
    else lastFound.set(row.name, run.id)
    return run
  })

  return Effect.fnUntraced(function* (settings: Settings, row: ScheduleRow) {
    const now = clock.currentTimeMillisUnsafe()
    const at = row.next_at
    if (row.paused === 1 || at > now) return false
    const timeline = new Timeline(row)

    const kept = timeline.firstKept
    if (kept > at) {
      const problem = `Its cron has changed, and no longer has its ticks from ${iso(at)}. It goes on with that of ${iso(kept)}`
      yield* noteProblem(row, timeline.drop(kept, "edited"), problem)
      return true
    }
    const first = firstToRun(settings, row, timeline, now)
    if (first > at) {
      const problem = `It missed its ticks from ${iso(at)}, and goes on with that of ${iso(first)}`
      yield* noteProblem(row, timeline.drop(first, "missed"), problem)
      return true
    }

    const run = settings.overlap === "skip" ? yield* findUnderWay(row) : undefined
    if (run === undefined) return yield* Effect.as(store.changeSchedule(row, timeline.claim(newRunId())), true)
    // An outage that made the tick late has held up the run too, and a run that began after the tick is catching up.
    const isLate = at < Math.max(upSince, now - stalledFor) || run.started_at > at
    if (!isLate) {
      const problem = `The tick at ${iso(at)} was skipped: ${whyNotEnded(run)}`
      yield* noteProblem(row, timeline.drop(timeline.inForce.after(at), "overlap"), problem)
      return true
    }
    yield* run.hold_reason === null
      ? noteProblem(row, {}, `The tick at ${iso(at)} is late, and waits for the run ${run.id} to end`, Effect.logInfo)
      : noteProblem(row, {}, `The tick at ${iso(at)} has no run yet: ${whyNotEnded(run)}`)
    return false
  })
}

const outlookOf = (rows: ReadonlyArray<ScheduleRow>, now: number): Outlook => {
  const nextOf = (row: ScheduleRow): number => (row.next_at > now ? row.next_at : new Timeline(row).inForce.after(now))
  return {
    next: rows.reduce((soonest, row) => Math.min(soonest, nextOf(row)), Infinity),
    isBehind: rows.some(({ next_at }) => next_at <= now)
  }
}

/** Stores the schedules that are new or have changed, and makes the scheduler. */
export const startScheduler: (
  parts: Parts,
  peers: Peers,
  schedules: ReadonlyArray<Settings>
) => Effect.Effect<Scheduler, unknown, Scope.Scope> = Effect.fnUntraced(function* (parts, peers, schedules) {
  const { clock, store } = parts
  if (schedules.length === 0) return { tick: Effect.succeed({ next: Infinity, isBehind: false }) }
  const claimTick = makeClaimTick(parts, clock.currentTimeMillisUnsafe())
  const followTerms = makeFollowTerms(parts, peers)
  const readRows = Effect.map(store.schedules, (rows) => new Map(rows.map((row) => [row.name, row])))

  const tick = Effect.gen(function* () {
    for (let round = 0; ; round++) {
      const now = clock.currentTimeMillisUnsafe()
      let isMore = false
      const active: Array<ScheduleRow> = []
      const rows = yield* readRows
      for (const settings of schedules) {
        const row = rows.get(settings.name)
        if (yield* followTerms(settings, row)) isMore = true
        if (row?.terms !== settings.terms) continue
        if (row.paused === 0) active.push(row)
        const pending = pendingTick(row)
        if (pending !== undefined) yield* startTick(parts, settings, pending)
        if (pending !== undefined || (yield* claimTick(settings, row))) isMore = true
      }
      if (!isMore || round === 2 * mostTicks) return outlookOf(active, now)
    }
  })

  const rows = yield* readRows
  for (const settings of schedules) yield* followTerms(settings, rows.get(settings.name))
  yield* keepServing(
    parts,
    schedules.map(({ name }) => name)
  )
  return { tick }
})
