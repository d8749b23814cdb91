/** Starts a run for each tick of this runner's schedules. Every runner does so, and the schedule's row lets one through. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { isOwnError } from "../../base/tags.ts"
import { safeCause } from "../../base/walkSafeCopy.ts"
import { summary } from "../../report/print.ts"
import type { StoreError } from "../errors.ts"
import { newRunId } from "../keys.ts"
import { type Settings, tickAfter, tickBefore } from "../schedule.ts"
import type { RunRow } from "../store/rows.ts"
import { pendingTick, problemOf, type ScheduleRow, type Tick } from "../store/scheduleQueries.ts"
import type { Workplace } from "./workplace.ts"

/** A tick counts as missed once it is this late and came before this runner did, or is the longer time late. */
const briefDelay = 1000
const longDelay = 60_000

/** How many milliseconds after a restart the last run may take to end, before the ticks that it overlaps are skipped. */
const timeToRecover = 30_000

/** The most ticks of one schedule that one turn deals with. */
const mostTicks = 100

/** Runs schedules. */
export interface Scheduler {
  /** Deals with the ticks that are due, and gives when the next one is. */
  readonly tick: Effect.Effect<number, unknown>
}

const iso = (millis: number): string => new Date(millis).toISOString()

// A held run ends only once a person has seen to it, so the schedule has stopped until then.
const whyNotEnded = ({ ended_at, hold_reason, id }: RunRow): string =>
  ended_at === null && hold_reason !== null
    ? `the run ${id} was on hold, and so had not ended`
    : `the run ${id} had not ended`

/**
 * Stores the run of a tick that has been claimed, and gives its id, or that of the run which has its key. A tick whose
 * request is refused gives none. Any number of callers may do this for one tick.
 */
export const startTick: (
  workplace: Pick<Workplace, "services" | "start" | "store">,
  settings: Settings,
  tick: Tick
) => Effect.Effect<string | undefined, unknown> = Effect.fnUntraced(function* (workplace, settings, tick) {
  const { services, start, store } = workplace
  const { definition, name, request } = settings
  const started = Effect.suspend(() =>
    start(definition, request(new Date(tick.at)), { id: tick.run, tags: { schedule: name } })
  )
  const exit = yield* Effect.exit(Effect.provideContext(started, services))
  if (Exit.isSuccess(exit)) {
    yield* store.finishTick(name, tick, { run: exit.value })
    return exit.value
  }
  const error = Cause.squash(exit.cause)
  if (isOwnError<StoreError>(error, "StoreError")) return yield* error
  const problem = `The tick at ${iso(tick.at)} has no run: ${summary(error)}`
  const isFirstToKnow = yield* store.finishTick(name, tick, { problem })
  if (isFirstToKnow) yield* Effect.logError(`The schedule ${JSON.stringify(name)}: ${problem}`, safeCause(exit.cause))
  return undefined
})

/** Stores the schedules that are new or have changed, and makes the scheduler. */
export const startScheduler: (
  workplace: Workplace,
  schedules: ReadonlyArray<Settings>
) => Effect.Effect<Scheduler, unknown> = Effect.fnUntraced(function* (workplace, schedules) {
  const { clock, store } = workplace
  const upSince = clock.currentTimeMillisUnsafe()
  if (schedules.length === 0) return { tick: Effect.succeed(Infinity) }

  const stored = yield* store.schedules
  for (const { cron, definition, name, timeZone } of schedules) {
    const row = { name, workflow: definition.name, cron, time_zone: timeZone }
    const old = stored.find((each) => each.name === name)
    if (old?.workflow === row.workflow && old.cron === cron && old.time_zone === timeZone) continue
    yield* store.putSchedule({ ...row, next_at: tickAfter(row, upSince) })
  }

  // The first tick from the row's own on that is to have a run. It may lie ahead.
  const tickToRun = ({ missed }: Settings, row: ScheduleRow, now: number): number => {
    const missedBefore = Math.min(now - briefDelay, Math.max(upSince, now - longDelay))
    if (row.next_at >= missedBefore || missed === "all") return row.next_at
    return missed === "none"
      ? tickAfter(row, missedBefore)
      : Math.max(row.next_at, tickBefore(row, now + 1000 - (now % 1000)))
  }

  // Moves a schedule on to `next`, and says once why a tick has no run.
  const noteProblem = Effect.fnUntraced(function* (row: ScheduleRow, next: number, problem: string) {
    if (next === row.next_at && problem === problemOf(row)) return
    const isFirstToKnow = yield* store.advance(row, next, { problem })
    if (isFirstToKnow) yield* Effect.logWarning(`The schedule ${JSON.stringify(row.name)}: ${problem}`)
  })

  // Gives whether there may be more to do now.
  const claimTick = Effect.fnUntraced(function* (settings: Settings, row: ScheduleRow) {
    const now = clock.currentTimeMillisUnsafe()
    if (row.paused === 1 || row.next_at > now) return false
    const at = tickToRun(settings, row, now)
    if (at > row.next_at) {
      yield* noteProblem(row, at, `It missed its ticks from ${iso(row.next_at)}, and goes on with that of ${iso(at)}`)
      return true
    }

    const last = settings.overlap === "skip" && row.last_run !== null ? yield* store.find(row.last_run) : undefined
    // A run that the lack of a runner held up is given time to end. One that was itself late for an earlier tick is
    // waited for, or catching up would skip all ticks but one.
    const deadline = last !== undefined && last.started_at > at ? Infinity : at < upSince ? upSince + timeToRecover : at
    if (last?.ended_at === null && now < deadline) {
      if (last.hold_reason === null) return false
      yield* noteProblem(row, at, `The tick at ${iso(at)} has no run yet: ${whyNotEnded(last)}`)
      return false
    }
    const next = tickAfter(row, at)
    const overlaps = last !== undefined && (last.ended_at ?? Infinity) > deadline
    if (overlaps) yield* noteProblem(row, next, `The tick at ${iso(at)} was skipped: ${whyNotEnded(last)}`)
    else yield* store.advance(row, next, { at, run: newRunId() })
    return true
  })

  const tick = Effect.gen(function* () {
    for (let round = 0; ; round++) {
      let isMore = false
      let next = Infinity
      for (const row of yield* store.schedules) {
        const settings = schedules.find(({ name }) => name === row.name)
        if (settings === undefined) continue
        if (row.paused === 0) next = Math.min(next, row.next_at)
        const pending = pendingTick(row)
        if (pending !== undefined) yield* startTick(workplace, settings, pending)
        if (pending !== undefined || (yield* claimTick(settings, row))) isMore = true
      }
      if (!isMore || round === 2 * mostTicks) return next
    }
  })

  return { tick }
})
