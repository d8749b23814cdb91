/**
 * Schedules. A tick is first claimed, which moves the schedule on and notes the id that its run will have. Any runner
 * then stores that run and clears the claim, so a tick has one run whoever dies in between.
 */
import * as Effect from "effect/Effect"
import type { Fragment } from "effect/sql/Statement"
import type { Database, Query } from "./database.ts"
import { liveOffers } from "./leases.ts"
import type { RunRow } from "./rows.ts"

/** A row of `switchyard_schedules`. */
export interface ScheduleRow {
  readonly name: string
  readonly workflow: string
  readonly cron: string
  readonly time_zone: string
  readonly paused: number
  /** The first tick that has not been dealt with. */
  readonly next_at: number
  /** The last tick that has been claimed. */
  readonly last_at: number | null
  /** The time of a tick that has been claimed, and the id for its run. */
  readonly pending_at: number | null
  readonly pending_run: string | null
  readonly last_run: string | null
  /** Why the last tick has no run. */
  readonly problem: string | null
  /** All that the code says of it, but for its request. Only the runners that have these terms deal with its ticks. */
  readonly terms: string | null
  /** The terms that it had before. */
  readonly replaced_terms: string | null
  /** The former crons whose ticks have not all been dealt with. */
  readonly edits: string | null
  /** The last stretches of ticks that got no run. */
  readonly dropped: string | null
}

/** New values for some of the columns of a schedule. */
export type ScheduleChange = Partial<Omit<ScheduleRow, "name">>

/** A tick, and the id for its run. */
export interface Tick {
  readonly at: number
  readonly run: string
}

/** A run of a schedule that has not ended. */
export type UnderWay = Pick<RunRow, "id" | "started_at" | "hold_reason">

/** The tick that a schedule has claimed, if that has yet to get its run. */
export const pendingTick = ({ pending_at, pending_run }: ScheduleRow): Tick | undefined =>
  pending_run === null ? undefined : { at: pending_at!, run: pending_run }

/** The queries. Those that give a boolean give whether they changed the row. */
export interface ScheduleQueries {
  readonly schedules: Query<ReadonlyArray<ScheduleRow>>
  /** The names of those that are not paused. */
  readonly activeSchedules: Query<ReadonlyArray<string>>
  /** The names of those that a live runner has. */
  readonly servedSchedules: Query<ReadonlySet<string>>
  /**
   * SQLite has no table of runners. There, this notes which schedules the runner has, until a time by the machine's clock.
   */
  readonly serveSchedules: ((names: ReadonlyArray<string>, until: number) => Query<unknown>) | undefined
  /** Stores a schedule, unless one has its name. */
  readonly addSchedule: (
    row: Pick<ScheduleRow, "name" | "workflow" | "cron" | "time_zone" | "next_at" | "terms">
  ) => Query<unknown>
  /** Changes a schedule, if it is still as the caller read it. */
  readonly changeSchedule: (row: ScheduleRow, change: ScheduleChange) => Query<boolean>
  /** Claims a tick that is none of the schedule's own. */
  readonly trigger: (name: string, tick: Tick) => Query<boolean>
  /** Clears a claim, and notes the run that stands for its tick. */
  readonly finishTick: (name: string, tick: Tick, run: string) => Query<boolean>
  readonly pauseSchedule: (name: string) => Query<boolean>
  readonly removeSchedule: (name: string) => Query<unknown>
  /** The oldest unfinished run of a schedule, among the runs of these workflows and its last run. */
  readonly oldestUnderWay: (row: ScheduleRow, workflows: ReadonlyArray<string>) => Query<UnderWay | undefined>
}

/** The queries, on one database. */
export const scheduleQueries = (database: Database): ScheduleQueries => {
  const { commit, dialect, read, sql, table } = database
  const schedules = table("schedules")
  const update = (name: string, change: ScheduleChange, condition: Fragment): Query<boolean> =>
    Effect.map(
      commit([sql`UPDATE ${schedules} SET ${sql.update(change)} WHERE name = ${name} AND ${condition} RETURNING name`]),
      ([changed]) => changed.length > 0
    )
  const namesWhere = (condition: Fragment): Query<ReadonlyArray<string>> =>
    Effect.map(read([sql<{ readonly name: string }>`SELECT name FROM ${schedules} WHERE ${condition}`]), ([rows]) =>
      rows.map(({ name }) => name)
    )

  const isAsRead = (row: ScheduleRow): Fragment => {
    const texts = (["pending_run", "last_run", "terms", "dropped", "problem"] as const).map(
      (column) => sql`coalesce(${sql.literal(column)}, '') = ${row[column] ?? ""}`
    )
    return sql.and([sql`next_at = ${row.next_at}`, sql`paused = ${row.paused}`, ...texts])
  }

  const served =
    dialect === "sqlite"
      ? Effect.suspend(() => namesWhere(sql`served_until > ${Date.now()}`))
      : Effect.map(liveOffers(database), (offers) => offers.flatMap((it) => it.schedules.map(({ name }) => name)))

  const serve = (names: ReadonlyArray<string>, until: number): Query<unknown> =>
    commit([
      sql`UPDATE ${schedules}
        SET served_until = CASE WHEN name IN (SELECT value FROM json_each(${JSON.stringify(names)})) THEN ${until} END`
    ])

  // The index by workflow leads, as the one by tag holds every run that the schedule has had. Adding '' sees to that.
  const oldestUnderWay: ScheduleQueries["oldestUnderWay"] = ({ last_run, name }, workflows) => {
    const select = sql`SELECT id, started_at, hold_reason FROM ${table("runs")} AS r`
    const oldest = sql<UnderWay>`${select} WHERE id = ${last_run ?? ""} AND ended_at IS NULL
      UNION ALL ${select} WHERE ${sql.in("workflow", workflows)} AND state IN ('running', 'waiting') AND EXISTS (
        SELECT 1 FROM ${table("tags")} WHERE run = r.seq AND name = 'schedule' AND value || '' = ${name})
      ORDER BY started_at LIMIT 1`
    return Effect.map(read([oldest]), ([[run]]) => run)
  }

  return {
    schedules: Effect.map(read([sql<ScheduleRow>`SELECT * FROM ${schedules} ORDER BY name`]), ([rows]) => rows),
    activeSchedules: namesWhere(sql`paused = 0`),
    servedSchedules: Effect.map(served, (names) => new Set(names)),
    serveSchedules: dialect === "sqlite" ? serve : undefined,
    addSchedule: (row) => commit([sql`INSERT INTO ${schedules} ${sql.insert({ ...row })} ON CONFLICT DO NOTHING`]),
    changeSchedule: (row, change) => update(row.name, change, isAsRead(row)),
    trigger: (name, { at, run }) => update(name, { pending_at: at, pending_run: run }, sql`pending_run IS NULL`),
    finishTick: (name, tick, run) =>
      update(
        name,
        { pending_at: null, pending_run: null, last_run: run, problem: null },
        sql`pending_run = ${tick.run}`
      ),
    pauseSchedule: (name) => update(name, { paused: 1 }, sql`paused = 0`),
    removeSchedule: (name) => commit([sql`DELETE FROM ${schedules} WHERE name = ${name}`]),
    oldestUnderWay
  }
}
