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
  /** What a tick does while a run of the schedule has not ended, as one on hold has not. Default `"skip"`. */
  readonly overlap?: "skip" | "allow" | undefined
  /** Which of the ticks that passed while no runner was up get a run. Default `"latest"`. */
  readonly missed?: "latest" | "all" | "none" | undefined
}

/** Ticks in a row that got no run. Times are milliseconds since the epoch. */
export interface DroppedTicks {
  /** The first of them and the last, which may be the same. */
  readonly from: number
  readonly to: number
  /**
   * `overlap`: a run of the schedule had not ended. `missed`: no runner was up, and `missed` leaves them out.
   * `edited`: they were overdue, or next to come, when the cron changed to one that lacks them.
   * `refused`: their request failed.
   * `paused`: the schedule was paused. Those are noted when it is resumed.
   */
  readonly reason: "overlap" | "missed" | "edited" | "refused" | "paused"
}
