/**
 * A schedule's way through its ticks, as changes to its row. Nothing here reads a clock or a database.
 *
 * Each tick of the cron that was in force at its time is either claimed for a run, or noted among the `dropped`. An edit
 * adds no tick to the past, and a tick from before an edit gets a run only if the new cron has it too.
 */
import type { DroppedTicks } from "./scheduleTypes.ts"
import type { ScheduleChange, ScheduleRow } from "./store/scheduleQueries.ts"
import { joinTicks, type StoredCron, type Ticks, ticksOf } from "./ticks.ts"

/** A former cron, and the last moment at which it was in force. */
interface Edit extends StoredCron {
  readonly until: number
}

/** How many stretches of dropped ticks a schedule keeps, and how many edits while its ticks are behind. */
const mostDropped = 20
const mostEdits = 100

/** The most steps in one search for a tick that two crons share. They may share none. */
const longestSearch = 200

const listIn = <A>(text: string | null): ReadonlyArray<A> => JSON.parse(text ?? "[]") as ReadonlyArray<A>

/** The last stretches of a schedule's ticks that got no run, oldest first. */
export const droppedOf = ({ dropped }: ScheduleRow): ReadonlyArray<DroppedTicks> => listIn(dropped)

/** Why the last tick of a schedule has no run, if it has none. */
export const problemOf = ({ problem }: ScheduleRow): string | undefined =>
  problem === null ? undefined : (JSON.parse(problem) as string)

const storing = (dropped: ReadonlyArray<DroppedTicks>): ScheduleChange => ({
  dropped: dropped.length === 0 ? null : JSON.stringify(dropped.toSorted((a, b) => a.from - b.from).slice(-mostDropped))
})

/** What a new cron does to a schedule. */
export interface Edited {
  readonly change: ScheduleChange
  /** The tick that was to come next, and the later one that now does, if the edit puts the next run off. */
  readonly putOff?: { readonly from: number; readonly to: number }
}

/** The ticks of one schedule, from the first that has not been dealt with. */
export class Timeline {
  private readonly row: ScheduleRow
  private readonly edits: ReadonlyArray<Edit>
  /** Those of the schedule's cron, and those of whichever cron was in force at the time. */
  private readonly current: Ticks
  readonly inForce: Ticks

  constructor(row: ScheduleRow) {
    this.row = row
    this.edits = listIn<Edit>(row.edits).filter(({ until }) => until >= row.next_at)
    this.current = ticksOf(row)
    this.inForce = this.edits.reduceRight((later, edit) => joinTicks(ticksOf(edit), edit.until, later), this.current)
  }

  /** The first tick that the current cron has too, or one on the way to it if that is far. */
  get firstKept(): number {
    let at = this.row.next_at
    for (let steps = 0; steps < longestSearch && at <= (this.edits.at(-1)?.until ?? -Infinity); steps++) {
      const own = this.current.after(at - 1)
      if (own === at) break
      at = this.inForce.after(own - 1)
    }
    return at
  }

  /** The last tick up to `now` that the current cron has too. The first tick must be such a one. */
  lastKept(now: number): number {
    let at = this.inForce.before(now + 1)
    for (let steps = 0; steps < longestSearch && at > this.row.next_at; steps++) {
      const own = this.current.before(at + 1)
      if (own === at) return at
      at = this.inForce.before(own + 1)
    }
    return this.row.next_at
  }

  private movedTo(next_at: number): ScheduleChange {
    const edits = this.edits.filter(({ until }) => until >= next_at)
    return { next_at, edits: edits.length === 0 ? null : JSON.stringify(edits) }
  }

  /** Claims the first tick for the run with this id. */
  claim(run: string): ScheduleChange {
    const at = this.row.next_at
    return { ...this.movedTo(this.inForce.after(at)), last_at: at, pending_at: at, pending_run: run }
  }

  // After an edit, the cron does not tell which ticks came since. A refused tick was claimed, and only a run clears its problem.
  private hasRunSince({ reason, to }: DroppedTicks): boolean {
    return reason === "refused" ? this.row.problem === null : (this.row.last_at ?? to) > to
  }

  /** Notes that some ticks get no run. Those that follow on the last stretch, for the same reason, lengthen it. */
  noting(ticks: DroppedTicks): ScheduleChange {
    const all = droppedOf(this.row)
    const last = all.findLast(({ to }) => to < ticks.from)
    const followsOn =
      last?.reason === ticks.reason && !this.hasRunSince(last) && this.inForce.after(last.to) === ticks.from
    return storing(followsOn ? all.with(all.indexOf(last), { ...last, to: ticks.to }) : [...all, ticks])
  }

  /** Drops every tick before the one at `next`. */
  drop(next: number, reason: DroppedTicks["reason"]): ScheduleChange {
    const from = this.row.next_at
    return { ...this.movedTo(next), ...this.noting({ from, to: Math.max(from, this.inForce.before(next)), reason }) }
  }

  /** Lets a paused schedule go on from its next tick. */
  resume(now: number): ScheduleChange {
    // By a clock that is behind, the next tick may be one that has had its run.
    if (this.row.next_at > now) return { paused: 0 }
    return { ...this.drop(this.inForce.after(now), "paused"), paused: 0 }
  }

  /** Puts another cron in force from now on. */
  edit({ cron, time_zone }: StoredCron, now: number): Edited {
    const { row } = this
    if (cron === row.cron && time_zone === row.time_zone) return { change: {} }
    // A runner whose clock is ahead may have claimed a later tick, or made a later edit.
    const until = Math.max(now, row.last_at ?? now, this.edits.at(-1)?.until ?? now)
    const edited = ticksOf({ cron, time_zone })
    const [from, to] = [this.inForce.after(until), edited.after(until)]
    const edits = [...this.edits, { cron: row.cron, time_zone: row.time_zone, until }].slice(-mostEdits)
    const moved = row.next_at > until ? { next_at: to, edits: null } : { edits: JSON.stringify(edits) }
    // A tick that an earlier edit dropped ahead of its time is back if this cron has it.
    const dropped = droppedOf(row).filter(({ from }) => from <= until || edited.after(from - 1) !== from)
    // To move a monthly tick to an hour that has just passed costs a whole month, which must not go unnoticed.
    const isPutOff = from < to && row.paused === 0
    const noted = storing(isPutOff ? [...dropped, { from, to: from, reason: "edited" }] : dropped)
    return { change: { cron, time_zone, ...moved, ...noted }, ...(isPutOff && { putOff: { from, to } }) }
  }
}
