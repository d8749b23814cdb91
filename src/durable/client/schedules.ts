/** Listing, pausing, triggering and removing schedules. None of it needs their definitions. */
import * as Effect from "effect/Effect"
import { ScheduleInUse, ScheduleNotFound, StoreError } from "../errors.ts"
import { newRunId } from "../keys.ts"
import type { DroppedTicks } from "../scheduleTypes.ts"
import { pendingTick, type ScheduleRow, type Tick } from "../store/scheduleQueries.ts"
import { droppedOf, problemOf, Timeline } from "../timeline.ts"
import type { ClientParts, Stored } from "./parts.ts"

/** A schedule as it is stored. Times are milliseconds since the epoch. */
export interface ScheduleState {
  readonly name: string
  readonly workflow: string
  readonly cron: string
  readonly timeZone: string
  readonly paused: boolean
  /** Absent while it is paused. It lies in the past while the schedule is catching up, or no runner has it. */
  readonly nextAt: number | undefined
  /** The id of the last run that it started, or found by its key. */
  readonly lastRun: string | undefined
  /**
   * Why it starts no runs though it is not paused, or why its last tick has none: no live runner has it, the tick was
   * missed, an earlier run had not ended, or its request failed.
   */
  readonly problem: string | undefined
  /** No live runner has it, so it starts no runs, and can be removed. */
  readonly orphaned?: true | undefined
  /** The time of a tick or a trigger that a runner has yet to start the run for. */
  readonly pendingAt?: number | undefined
  /** The last 20 stretches of its ticks that got no run, oldest first, if there are any. */
  readonly dropped?: ReadonlyArray<DroppedTicks> | undefined
}

/** What can be done with schedules. */
export interface Schedules {
  readonly schedules: Stored<ReadonlyArray<ScheduleState>>
  readonly pauseSchedule: (name: string) => Stored<void, ScheduleNotFound>
  readonly resumeSchedule: (name: string) => Stored<void, ScheduleNotFound>
  readonly triggerSchedule: (name: string) => Stored<string | undefined, ScheduleNotFound>
  readonly removeSchedule: (name: string) => Stored<void, ScheduleNotFound | ScheduleInUse>
}

/** Stores the run of a claimed tick, if this process has the schedule, and gives its id if there is one. */
export type StartTick = (schedule: string, tick: Tick) => Effect.Effect<string | undefined, unknown>

/** A change has to come between two ticks, each of which takes a few milliseconds. */
const mostTries = 5

const problemIn = (row: ScheduleRow, isOrphaned: boolean): string | undefined =>
  isOrphaned && row.paused === 0
    ? ["No live runner has this schedule, so it starts no runs", problemOf(row)].filter(Boolean).join(". ")
    : problemOf(row)

const stateOf = (row: ScheduleRow, isOrphaned: boolean): ScheduleState => ({
  name: row.name,
  workflow: row.workflow,
  cron: row.cron,
  timeZone: row.time_zone,
  paused: row.paused === 1,
  nextAt: row.paused === 1 ? undefined : row.next_at,
  lastRun: row.last_run ?? undefined,
  problem: problemIn(row, isOrphaned),
  ...(isOrphaned && { orphaned: true }),
  ...(row.pending_at !== null && { pendingAt: row.pending_at }),
  ...(row.dropped !== null && { dropped: droppedOf(row) })
})

const busy = (name: string, action: string): StoreError => {
  const message = `The schedule ${JSON.stringify(name)} was busy with other ticks each time that it was ${action}`
  return new StoreError({ reason: "Unavailable", message })
}

/** Makes the functions on schedules. */
export const makeSchedules = ({ clock, guard, store }: ClientParts, startTick: StartTick): Schedules => {
  const get = (schedule: string): Stored<ScheduleRow, ScheduleNotFound> =>
    Effect.flatMap(guard(store.schedules), (rows) => {
      const row = rows.find(({ name }) => name === schedule)
      return row ? Effect.succeed(row) : new ScheduleNotFound({ schedule })
    })

  // A tick that is claimed and has no run yet is about to get one, so that serves for the trigger too.
  const claim = Effect.fnUntraced(function* (name: string) {
    for (let tries = 0; tries < mostTries; tries++) {
      const pending = pendingTick(yield* get(name))
      if (pending !== undefined) return yield* Effect.as(guard(store.confirm), pending)
      const tick = { at: clock.currentTimeMillisUnsafe(), run: newRunId() }
      if (yield* guard(store.trigger(name, tick))) return tick
    }
    return yield* busy(name, "triggered")
  })

  const triggerSchedule: Schedules["triggerSchedule"] = Effect.fnUntraced(function* (name) {
    const tick = yield* claim(name)
    // Inside a transaction the claim has yet to commit, and a runner finds it when it next looks.
    if (yield* store.inTransaction) return undefined
    return yield* guard(startTick(name, tick))
  })

  const resumeSchedule: Schedules["resumeSchedule"] = Effect.fnUntraced(function* (name) {
    for (let tries = 0; tries < mostTries; tries++) {
      const row = yield* get(name)
      if (row.paused === 0) return yield* guard(store.confirm)
      if (yield* guard(store.changeSchedule(row, new Timeline(row).resume(clock.currentTimeMillisUnsafe())))) return
    }
    return yield* busy(name, "resumed")
  })

  // A runner that starts with the schedule at this very moment stores it anew.
  const removeSchedule: Schedules["removeSchedule"] = Effect.fnUntraced(function* (name) {
    yield* get(name)
    if ((yield* guard(store.servedSchedules)).has(name)) return yield* new ScheduleInUse({ schedule: name })
    yield* guard(store.removeSchedule(name))
  })

  return {
    schedules: Effect.zipWith(guard(store.schedules), guard(store.servedSchedules), (rows, served) =>
      rows.map((row) => stateOf(row, !served.has(row.name)))
    ),
    pauseSchedule: (name) => Effect.asVoid(Effect.andThen(get(name), guard(store.pauseSchedule(name)))),
    resumeSchedule,
    triggerSchedule,
    removeSchedule
  }
}
