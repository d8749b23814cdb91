/** When a schedule ticks. Times are milliseconds since the epoch. */
import * as Cron from "effect/Cron"
import * as DateTime from "effect/DateTime"
import * as Option from "effect/Option"

/** An expression and its time zone, as a schedule's row has them. */
export interface StoredCron {
  readonly cron: string
  readonly time_zone: string
}

/** An endless series of moments. */
export interface Ticks {
  /** The first tick after a moment. */
  readonly after: (moment: number) => number
  /** The last tick before a moment. */
  readonly before: (moment: number) => number
}

const day = 86_400_000

/** A stretch of time in which a zone's clocks change once or not at all. */
interface Stretch {
  /** The zone's offsets from UTC, before the change and after it. */
  readonly early: number
  readonly late: number
  /** The time on the wall from which the late offset applies. Skipped and repeated times lie before it. */
  readonly border: number
}

// The two days on either side of a moment. No zone changes its clocks twice in that time.
const stretchAround = (zone: DateTime.TimeZone, moment: number): Stretch => {
  const offsetAt = (second: number): number =>
    DateTime.zonedOffset(DateTime.makeZonedUnsafe(second * 1000, { timeZone: zone }))
  let [from, to] = [Math.floor((moment - 2 * day) / 1000), Math.ceil((moment + 2 * day) / 1000)]
  const [early, late] = [offsetAt(from), offsetAt(to)]
  if (early === late) return { early, late, border: moment + early }
  while (to - from > 1) {
    const middle = Math.floor((from + to) / 2)
    if (offsetAt(middle) === early) from = middle
    else to = middle
  }
  return { early, late, border: to * 1000 + Math.max(early, late) }
}

/**
 * The ticks of a cron expression. A time that the clocks skip ticks as much later as they jump, and one that comes twice
 * ticks the first time.
 *
 * Effect's `Cron` loses ticks where the clocks go forward. So it is asked only for times on the wall, as if in UTC.
 */
export const ticksOf = ({ cron, time_zone }: StoredCron): Ticks => {
  const onWall = Cron.parseUnsafe(cron, "UTC")
  const zone = Option.getOrThrow(DateTime.zoneFromString(time_zone))
  const next = (wall: number): number => Cron.next(onWall, wall).getTime()
  const previous = (wall: number): number => Cron.prev(onWall, wall).getTime()

  // A tick that is far away may lie beyond the stretch, so it is worked out again from nearby.
  const after = (moment: number): number => {
    const { border, early, late } = stretchAround(zone, moment)
    const earlyWall = next(moment + early)
    const lateTick = next(Math.max(moment + late, border - 1)) - late
    const tick = earlyWall < border ? Math.min(earlyWall - early, lateTick) : lateTick
    return tick - moment > 1.5 * day ? after(tick - day) : tick
  }
  const before = (moment: number): number => {
    const { border, early, late } = stretchAround(zone, moment)
    const lateWall = previous(moment + late)
    const earlyTick = previous(Math.min(moment + early, border)) - early
    const tick = lateWall >= border ? Math.max(lateWall - late, earlyTick) : earlyTick
    return moment - tick > 1.5 * day ? before(tick + day) : tick
  }
  return { after, before }
}

/** The ticks of one series up to a moment, and those of another after it. */
export const joinTicks = (earlier: Ticks, until: number, later: Ticks): Ticks => ({
  after: (moment) => {
    const tick = moment < until ? earlier.after(moment) : Infinity
    return tick <= until ? tick : later.after(Math.max(moment, until))
  },
  before: (moment) => {
    const tick = moment > until ? later.before(moment) : -Infinity
    return tick > until ? tick : earlier.before(Math.min(moment, until + 1))
  }
})
