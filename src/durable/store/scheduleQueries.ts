/**
 * Schedules. A tick is first claimed, which moves the schedule on and notes the id that its run will have. Any runner
 * then stores that run and clears the claim, so a tick has one run whoever dies in between.
 */
import * as Effect from "effect/Effect"
import type { Fragment } from "effect/sql/Statement"
import type { Database, Query } from "./database.ts"

/** A row of `switchyard_schedules`. */
export interface ScheduleRow {
  readonly name: string
  readonly workflow: string
  readonly cron: string
  readonly time_zone: string
  readonly paused: number
  readonly next_at: number
  /** The time of a tick that has been claimed, and the id for its run. */
  readonly pending_at: number | null
  readonly pending_run: string | null
  readonly last_run: string | null
  /** Why the last tick has no run. */
  readonly problem: string | null
}

/** A tick, and the id for its run. */
export interface Tick {
  readonly at: number
  readonly run: string
}

/** Why a tick has no run. */
export interface Problem {
  readonly problem: string
}

/** The tick that a schedule has claimed, if that has yet to get its run. */
export const pendingTick = ({ pending_at, pending_run }: ScheduleRow): Tick | undefined =>
  pending_run === null ? undefined : { at: pending_at!, run: pending_run }

/** Why the last tick of a schedule has no run, if it has none. */
export const problemOf = ({ problem }: ScheduleRow): string | undefined =>
  problem === null ? undefined : (JSON.parse(problem) as string)

/** The queries. Those that give a boolean give whether the row was still as the caller had read it. */
export interface ScheduleQueries {
  readonly schedules: Query<ReadonlyArray<ScheduleRow>>
  /** Stores a schedule that is new or has changed. Whether it is paused stays as it was. */
  readonly putSchedule: (
    row: Pick<ScheduleRow, "name" | "workflow" | "cron" | "time_zone" | "next_at">
  ) => Query<unknown>
  /** Moves a schedule on to `next`, and either claims a tick or notes why one has no run. */
  readonly advance: (row: ScheduleRow, next: number, tick: Tick | Problem) => Query<boolean>
  /** Claims a tick that is none of the schedule's own. */
  readonly trigger: (name: string, tick: Tick) => Query<boolean>
  /** Clears a claim, and notes its run or else the problem. */
  readonly finishTick: (name: string, tick: Tick, result: { readonly run: string } | Problem) => Query<boolean>
  readonly pauseSchedule: (name: string) => Query<boolean>
  readonly resumeSchedule: (name: string, next: number) => Query<boolean>
}

/** The queries, on one database. */
export const scheduleQueries = ({ commit, read, sql, table }: Database): ScheduleQueries => {
  const schedules = table("schedules")
  const update = (name: string, assignments: Fragment, condition: Fragment): Query<boolean> =>
    Effect.map(
      commit([sql`UPDATE ${schedules} SET ${assignments} WHERE name = ${name} AND ${condition} RETURNING name`]),
      ([changed]) => changed.length > 0
    )
  const claiming = (tick: Tick | undefined): Fragment =>
    sql`pending_at = ${tick?.at ?? null}, pending_run = ${tick?.run ?? null}`
  const noting = ({ problem }: Problem): Fragment => sql`problem = ${JSON.stringify(problem)}`

  return {
    schedules: Effect.map(read([sql<ScheduleRow>`SELECT * FROM ${schedules} ORDER BY name`]), ([rows]) => rows),
    putSchedule: (row) =>
      commit([
        sql`INSERT INTO ${schedules} AS s ${sql.insert({ ...row })} ON CONFLICT (name) DO UPDATE SET
          workflow = excluded.workflow, cron = excluded.cron, time_zone = excluded.time_zone,
          next_at = CASE WHEN s.cron = excluded.cron AND s.time_zone = excluded.time_zone
            THEN s.next_at ELSE excluded.next_at END`
      ]),
    advance: ({ last_run, name, next_at }, next, tick) =>
      update(
        name,
        sql`next_at = ${next}, ${"problem" in tick ? noting(tick) : claiming(tick)}`,
        sql`next_at = ${next_at} AND paused = 0 AND pending_run IS NULL AND coalesce(last_run, '') = ${last_run ?? ""}`
      ),
    trigger: (name, tick) => update(name, claiming(tick), sql`pending_run IS NULL`),
    finishTick: (name, tick, result) => {
      const noted = "run" in result ? sql`last_run = ${result.run}, problem = NULL` : noting(result)
      return update(name, sql`${claiming(undefined)}, ${noted}`, sql`pending_run = ${tick.run}`)
    },
    pauseSchedule: (name) => update(name, sql`paused = 1`, sql`paused = 0`),
    // By a clock that is behind, the next tick may be one that has had its run.
    resumeSchedule: (name, next) =>
      update(
        name,
        sql`paused = 0, next_at = CASE WHEN next_at > ${next} THEN next_at ELSE ${next} END`,
        sql`paused = 1`
      )
  }
}
