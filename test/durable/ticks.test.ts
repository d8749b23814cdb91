/** When schedules tick, beside an independent calculation. */
import { describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Schema } from "effect"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { TestClock } from "effect/testing"
import { ticksOf } from "../../src/durable/ticks.ts"
import { type Calendar, calendarBy, changes, cronOf, day, hour, minute, ticksBetween, wallTime } from "./calendar.ts"
import { below, chanceOf } from "./faults/chance.ts"
import { inOneDatabase, virtualLife } from "./lives.ts"

const iso = (at: number) => new Date(at).toISOString()
const ticksBy = (calendar: Calendar) => ticksOf({ cron: cronOf(calendar), time_zone: calendar.timeZone })

describe("the ticks of a cron", () => {
  it.each([
    ["0,30 1 * * *", "2027-03-27T12:00Z", ["2027-03-28T01:00Z", "2027-03-28T01:30Z", "2027-03-29T00:00Z"]],
    ["30 1 28 * *", "2027-03-28T01:10Z", ["2027-03-28T01:30Z", "2027-04-28T00:30Z"]],
    ["30 1 28 3 *", "2026-06-01T00:00Z", ["2027-03-28T01:30Z", "2028-03-28T00:30Z"]],
    ["30 * * * *", "2027-03-28T00:00Z", ["2027-03-28T00:30Z", "2027-03-28T01:30Z", "2027-03-28T02:30Z"]],
    ["*/30 * * * * *", "2027-10-31T00:59:10Z", ["2027-10-31T00:59:30Z", "2027-10-31T02:00Z"]]
  ])("%s in London, from %s", (cron, from, expected) => {
    const { after } = ticksOf({ cron, time_zone: "Europe/London" })
    let at = Date.parse(from)
    expect(expected.map(() => iso((at = after(at))))).toEqual(expected.map((each) => iso(Date.parse(each))))
  })

  it.each(changes)("agree with the calendar from any moment, in both directions: $timeZone at $at", (change) => {
    const { at, timeZone } = change
    expect(wallTime(timeZone, at) - wallTime(timeZone, at - minute)).not.toBe(minute)
    const chance = chanceOf(`${timeZone} ${at}`)
    for (let round = 0; round < 5; round++) {
      const isMonthly = round === 0
      const days = isMonthly ? [1, new Date(wallTime(timeZone, at)).getUTCDate()] : []
      const calendar = { ...calendarBy(chance, timeZone), days }
      const reach = isMonthly ? 37 * day : 6 * day
      const expected = ticksBetween(calendar, at - reach, at + reach)
      const { after, before } = ticksBy(calendar)
      const near = Array.from({ length: 19 }, (_, i) => at + (i - 9) * 10 * minute)
      const far = Array.from({ length: 10 }, () => at - 4 * day + below(chance, 8 * day))
      for (const moment of [...near, ...near.map((each) => each + 1), ...far]) {
        expect([before(moment), after(moment)], `${cronOf(calendar)} at ${iso(moment)}`).toEqual([
          expected.findLast((tick) => tick < moment),
          expected.find((tick) => tick > moment)
        ])
      }
    }
  })
})

type Reason = Durable.DroppedTicks["reason"]

/** A tick, and what is to become of it if no run is in its way. */
interface Expected {
  readonly at: number
  readonly fate: "run" | "dropped"
  /** When a runner was first up to deal with it. */
  readonly seenAt: number
}

const overlaps = ["allow", "skip"] as const
const misses = ["all", "latest", "none"] as const

/** Plays a few days round a change of the clocks, with outages, edits, pauses and triggers. */
const play = Effect.fnUntraced(function* (seed: number) {
  const chance = chanceOf(`ticks ${seed}`)
  const [overlap, missed] = [overlaps[seed % 2]!, misses[seed % 3]!]
  const change = changes[Math.floor(seed / 6) % changes.length]!
  const runs: Array<{ readonly at: number; readonly began: number; ended: number }> = []
  const lengths = [1000, 1000, 25 * minute + 1000, 5 * hour + 1000]
  const workflow = Workflow.make("Tick", { input: Schema.Struct({ at: Schema.Int }) })
    .step("begin", ({ at }) =>
      Effect.map(Clock.currentTimeMillis, (began) => ({
        n: runs.push({ at, began, ended: Infinity }) - 1,
        lasts: overlap === "allow" ? 0 : lengths[below(chance, lengths.length)]!
      }))
    )
    .sleep("work", (p) => p.lasts)
    .step("end", ({ n }) => Effect.map(Clock.currentTimeMillis, (now) => void (runs[n]!.ended = now)))

  const expected: Array<Expected> = []
  const triggers: Array<number> = []
  /** The ticks that were to come next when an edit put the next run off. */
  const putOff: Array<number> = []
  const traces: Array<Durable.DroppedTicks> = []
  let calendar = calendarBy(chance, change.timeZone)
  let isPaused = false
  // What the operator does falls between the minutes, so that a trigger is never taken for a tick.
  let now = change.at - 14 * hour + 17_000
  const wait = (most: number) => (1 + below(chance, most / minute)) * minute
  const readTraces = Effect.map(Durable.schedules, ([it]) =>
    traces.push(...(it!.dropped ?? []).filter(({ from }) => from <= now))
  )

  const stayUp = Effect.fnUntraced(function* (millis: number) {
    const fate = isPaused ? "dropped" : "run"
    expected.push(...ticksBetween(calendar, now, now + millis).map((at): Expected => ({ at, fate, seenAt: at })))
    now += millis
    yield* Effect.andThen(TestClock.setTime(now), readTraces)
  })
  const operate = Effect.gen(function* () {
    for (let acts = 1 + below(chance, 3); acts > 0; acts--) {
      yield* stayUp(wait(3 * hour))
      const act = chance()
      if (act < 0.3) {
        triggers.push(now)
        yield* Durable.triggerSchedule("ticks")
      } else if (isPaused || act < 0.4) {
        yield* isPaused ? Durable.resumeSchedule("ticks") : Durable.pauseSchedule("ticks")
        isPaused = !isPaused
      }
    }
    yield* stayUp(minute)
  })
  const live = <A, E>(work: Effect.Effect<A, E, Durable.Durable>) => {
    const timing = { cron: cronOf(calendar), timeZone: calendar.timeZone, overlap, missed }
    const schedule = Durable.schedule("ticks", workflow, { ...timing, request: (at) => ({ at: at.getTime() }) })
    return virtualLife([schedule], work)
  }

  yield* TestClock.setTime(now)
  while (now < change.at + 14 * hour) {
    yield* live(operate)
    const back = now + (chance() < 0.3 ? 0 : wait(6 * hour))
    const during = ticksBetween(calendar, now, back)
    const nextTick = () => ticksBetween(calendar, back, back + 2 * day)[0]!
    const wasNext = nextTick()
    if (chance() < 0.4) calendar = calendarBy(chance, chance() < 0.2 ? "UTC" : change.timeZone)
    if (wasNext < nextTick() && !isPaused) putOff.push(wasNext)
    const kept = ticksBetween(calendar, now, back).filter((at) => during.includes(at))
    const madeUp = isPaused || missed === "none" ? [] : missed === "all" ? kept : kept.slice(-1)
    expected.push(
      ...during.map((at): Expected => ({ at, fate: madeUp.includes(at) ? "run" : "dropped", seenAt: back }))
    )
    yield* TestClock.setTime((now = back))
  }
  // The pause leaves a trace of the ticks that are still waiting for a run to end.
  const finish = [stayUp(minute), Durable.pauseSchedule("ticks"), Durable.resumeSchedule("ticks"), readTraces]
  yield* live(Effect.all(finish))
  return { end: now, expected, missed, overlap, putOff, runs, traces, triggers }
})

it.effect("through outages, edits, pauses and triggers, each tick has the run that is due to it, or else a trace", () =>
  Effect.gen(function* () {
    const seen = new Set<Reason | "made up" | "waited">()
    for (let seed = 0; seed < Number(process.env.TICK_SEEDS ?? 24); seed++) {
      const { end, expected, missed, overlap, putOff, runs, traces, triggers } = yield* inOneDatabase(play(seed))
      const ticked = runs.filter(({ at }) => !triggers.includes(at))
      // Runs that may overlap may also begin in any order.
      if (overlap === "allow") ticked.sort((a, b) => a.at - b.at)
      const isBusyAt = (moment: number) => runs.some(({ began, ended }) => began <= moment && moment < ended)
      const times = expected.map(({ at }) => at)
      expect(runs.length - ticked.length, `seed ${seed}: triggers`).toBe(triggers.length)
      expect(
        ticked.map(({ at }) => iso(at)),
        `seed ${seed}: each run is of one tick, in order`
      ).toEqual(times.filter((at) => ticked.some((run) => run.at === at)).map(iso))
      for (const { from, to } of traces)
        expect([...times, ...putOff], `seed ${seed}`).toEqual(expect.arrayContaining([from, to]))
      for (const at of putOff.filter((at) => at < end && !times.includes(at))) {
        expect(
          traces.find(({ from, to }) => from <= at && at <= to),
          `seed ${seed}, put off from ${iso(at)}`
        ).toBeDefined()
      }

      for (const { at, fate, seenAt } of expected) {
        const what = `seed ${seed} (${overlap}, ${missed}), the tick at ${iso(at)}`
        const run = ticked.find((each) => each.at === at)
        const reason = traces.find(({ from, to }) => from <= at && at <= to)?.reason
        expect([run !== undefined, reason !== undefined], `${what} has a run or a trace`).toEqual([!reason, !run])
        if (reason !== undefined) seen.add(reason)
        if (run !== undefined && at < seenAt) seen.add(run.began > seenAt ? "waited" : "made up")
        if (missed === "all") expect(reason, what).not.toBe("missed")
        if (overlap === "allow") expect(run?.began, what).toBe(fate === "run" ? seenAt : undefined)
        else if (run !== undefined) {
          const beside = runs.filter((other) => other !== run && other.began < run.began && run.began < other.ended)
          expect([fate, beside], what).toEqual(["run", []])
        } else if (fate === "run") {
          expect(isBusyAt(seenAt), `${what} had a run in its way`).toBe(true)
          if (at < seenAt) expect(reason, what).not.toBe("overlap")
        }
      }
    }
    expect([...seen].sort()).toEqual(["edited", "made up", "missed", "overlap", "paused", "waited"])
  })
)
