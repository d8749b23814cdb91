/** Listing, pausing and triggering schedules. None of it needs their definitions. */
import * as Effect from "effect/Effect"
import { ScheduleNotFound, StoreError } from "../errors.ts"
import { newRunId } from "../keys.ts"
import { tickAfter } from "../schedule.ts"
import { pendingTick, problemOf, type ScheduleRow, type Tick } from "../store/scheduleQueries.ts"
import type { ClientParts, Stored } from "./parts.ts"

/** A schedule as it is stored. Times are milliseconds since the epoch. */
export interface ScheduleState {
  readonly name: string
  readonly workflow: string
  readonly cron: string
  readonly timeZone: string
  readonly paused: boolean
  /** Absent while it is paused. It lies in the past while no runner has the schedule. */
  readonly nextAt: number | undefined
  /** The id of the last run that it started, or found by its key. */
  readonly lastRun: string | undefined
  /** Why its last tick has no run, if it has none: it was missed, an earlier run had not ended, or its request failed. */
  readonly problem: string | undefined
}

/** What can be done with schedules. */
export interface Schedules {
  readonly schedules: Stored<ReadonlyArray<ScheduleState>>
  readonly pauseSchedule: (name: string) => Stored<void, ScheduleNotFound>
  readonly resumeSchedule: (name: string) => Stored<void, ScheduleNotFound>
  readonly triggerSchedule: (name: string) => Stored<string | undefined, ScheduleNotFound>
}

/** Stores the run of a claimed tick, if this process has the schedule, and gives its id if there is one. */
export type StartTick = (schedule: string, tick: Tick) => Effect.Effect<string | undefined, unknown>

/** A trigger has to come between two ticks, each of which takes a few milliseconds. */
const mostTries = 5

const stateOf = (row: ScheduleRow): ScheduleState => ({
  name: row.name,
  workflow: row.workflow,
  cron: row.cron,
  timeZone: row.time_zone,
  paused: row.paused === 1,
  nextAt: row.paused === 1 ? undefined : row.next_at,
  lastRun: row.last_run ?? undefined,
  problem: problemOf(row)
})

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
      if (pending !== undefined) return pending
      const tick = { at: clock.currentTimeMillisUnsafe(), run: newRunId() }
      if (yield* guard(store.trigger(name, tick))) return tick
    }
    const message = `The schedule ${JSON.stringify(name)} was busy with other ticks each time that it was triggered`
    return yield* new StoreError({ reason: "Unavailable", message })
  })

  const triggerSchedule: Schedules["triggerSchedule"] = Effect.fnUntraced(function* (name) {
    const tick = yield* claim(name)
    // Inside a transaction the claim has yet to commit, and a runner finds it when it next looks.
    if (yield* store.inTransaction) return undefined
    return yield* guard(startTick(name, tick))
  })

  return {
    schedules: Effect.map(guard(store.schedules), (rows) => rows.map(stateOf)),
    pauseSchedule: (name) => Effect.asVoid(Effect.andThen(get(name), guard(store.pauseSchedule(name)))),
    resumeSchedule: (name) =>
      Effect.flatMap(get(name), (row) =>
        Effect.asVoid(guard(store.resumeSchedule(name, tickAfter(row, clock.currentTimeMillisUnsafe()))))
      ),
    triggerSchedule
  }
}
