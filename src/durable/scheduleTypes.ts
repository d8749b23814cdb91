/** Schedules as users see them. */

/** The key under which a schedule holds its settings. */
export const ScheduleId = "~effect-switchyard/Schedule"

/** A workflow `W` that is started at each tick of a cron expression. Give it to the `schedules` of a durable Layer. */
export interface Schedule<out W = unknown> {
  readonly [ScheduleId]: unknown
  readonly name: string
  readonly workflow: W
}

/** When a schedule ticks, and what it does about trouble. */
export interface Timing {
  /** Five fields, or six with seconds first, as Effect's `Cron` reads them. */
  readonly cron: string
  /** Such as `"Europe/London"`. Default `"UTC"`. */
  readonly timeZone?: string | undefined
  /** What a tick does while the schedule's last run has not ended, as one on hold has not. Default `"skip"`. */
  readonly overlap?: "skip" | "allow" | undefined
  /** Which of the ticks that passed while no runner was up get a run. Default `"latest"`. */
  readonly missed?: "latest" | "all" | "none" | undefined
}
