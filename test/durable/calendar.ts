/** Ticks worked out minute by minute from the platform's own clocks. It shares nothing with the scheduler, or with `Cron`. */
import { below, type Chance } from "./faults/chance.ts"

export const [minute, hour, day] = [60_000, 3_600_000, 86_400_000]

/** A cron expression as its sets. An empty one stands for `*`. */
export interface Calendar {
  readonly minutes: ReadonlyArray<number>
  readonly hours: ReadonlyArray<number>
  readonly days: ReadonlyArray<number>
  readonly timeZone: string
}

export const cronOf = ({ days, hours, minutes }: Calendar) =>
  `${[minutes, hours, days].map((field) => field.join(",") || "*").join(" ")} * *`

/** Each change of the clocks, by its zone and a moment of its day. Lord Howe's are of half an hour, and Santiago's at midnight. */
export const changes = [
  ["Europe/London", "2027-03-28T01:00Z"],
  ["Europe/London", "2027-10-31T01:00Z"],
  ["America/New_York", "2027-03-14T07:00Z"],
  ["America/New_York", "2027-11-07T06:00Z"],
  ["Australia/Lord_Howe", "2027-10-02T15:30Z"],
  ["Australia/Lord_Howe", "2027-04-03T15:00Z"],
  ["America/Santiago", "2022-09-11T04:00Z"],
  ["America/Santiago", "2022-04-03T03:00Z"]
].map(([timeZone, at]) => ({ timeZone: timeZone!, at: Date.parse(at!) }))

/** A cron whose times crowd round the hours at which clocks change. */
export const calendarBy = (chance: Chance, timeZone: string): Calendar => {
  const some = (values: Array<number>) => [
    ...new Set([...values.filter(() => chance() < 0.4), values[below(chance, values.length)]!])
  ]
  return {
    minutes: some([0, 20, 30, 40]),
    hours: chance() < 0.2 ? [] : some([23, 0, 1, 2, 3, 12]),
    days: [],
    timeZone
  }
}

const formats = new Map<string, Intl.DateTimeFormat>()
const offsets = new Map<string, number>()

/** What the clock on the wall says, as if it were UTC. */
export const wallTime = (timeZone: string, at: number) => {
  // Every offset lasts for whole half hours.
  const from = at - (at % (hour / 2))
  const key = `${timeZone} ${from}`
  if (!offsets.has(key)) {
    const style = { timeZone, dateStyle: "short", timeStyle: "medium" } as const
    if (!formats.has(timeZone)) formats.set(timeZone, new Intl.DateTimeFormat("sv-SE", style))
    offsets.set(key, Date.parse(`${formats.get(timeZone)!.format(from).replace(" ", "T")}Z`) - from)
  }
  return at + offsets.get(key)!
}

/** The ticks after `from`, up to `to`. */
export const ticksBetween = ({ days, hours, minutes, timeZone }: Calendar, from: number, to: number) => {
  const has = (field: ReadonlyArray<number>, value: number) => field.length === 0 || field.includes(value)
  const matches = (wall: Date) =>
    has(minutes, wall.getUTCMinutes()) && has(hours, wall.getUTCHours()) && has(days, wall.getUTCDate())
  const ticks = new Set<number>()
  const first = from - (from % minute) - 3 * hour
  let reached = wallTime(timeZone, first)
  for (let at = first + minute; at <= to; at += minute) {
    const wall = wallTime(timeZone, at)
    // The wall has shown this time before.
    if (wall <= reached) continue
    for (let skipped = reached + minute, late = 0; skipped < wall; skipped += minute, late += minute) {
      if (matches(new Date(skipped))) ticks.add(at + late)
    }
    if (matches(new Date(wall))) ticks.add(at)
    reached = wall
  }
  return [...ticks].filter((at) => at > from && at <= to).sort((a, b) => a - b)
}
