/** Schedules through outages, edits and rolls. */
import { describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Option, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { TestClock } from "effect/testing"
import { hasPostgres } from "../support/postgres.ts"
import { clientOn, databases, runnerOn, runWith } from "./databases.ts"
import { inOneDatabase, virtualLife } from "./lives.ts"
import { startRunner, withClient } from "./runners.ts"
import { reaches, until } from "./support.ts"

const { kinds, server } = databases()
type Timing = Omit<Parameters<typeof Durable.schedule>[2], "request">

const go = Signal.make("go", Schema.Null)
const theSchedule = Effect.map(Durable.schedules, ([it]) => it!)
const scheduleIs = (test: (schedule: Durable.ScheduleState) => boolean) =>
  Effect.andThen(until(Effect.map(theSchedule, test)), theSchedule)

describe("in virtual time", () => {
  const clock = (at: number) => new Date(at).toISOString().slice(11, 19)
  const hours = (count: number) => count * 3_600_000
  /** Each run lasts as long as the next of `lengths` says. */
  let made = 0
  const timed = (...lengths: Array<number>) => {
    const runs: Array<string> = []
    const noting = Workflow.make(`Noting ${++made}`, { input: Schema.Struct({ at: Schema.Int }) })
      .step("note", ({ at }) =>
        Effect.map(Clock.currentTimeMillis, (now) => void runs.push(`${clock(at)} ${clock(now)}`))
      )
      .sleep("work", () => lengths.shift() ?? 60_000)
    const scheduled = (timing: Timing, name = "timed") => [
      Durable.schedule(name, noting, { ...timing, request: (at) => ({ at: at.getTime() }) })
    ]
    return { runs, scheduled }
  }

  it.effect("missed ticks run in turn, however long the run before them still needs", () => {
    const { runs, scheduled } = timed(hours(3.5) + 36_000)
    const schedules = scheduled({ cron: "0 * * * *", missed: "all" })
    return Effect.gen(function* () {
      yield* virtualLife(schedules, TestClock.adjust("61 minutes"))
      yield* TestClock.setTime(hours(4.5))
      const waiting = Effect.andThen(TestClock.adjust("35 seconds"), theSchedule)
      const { problem } = yield* virtualLife(schedules, Effect.tap(waiting, TestClock.adjust("10 minutes")))
      expect(problem).toMatch(/tick at .*02:00.* is late, and waits for the run \w+ to end/)
      expect(runs).toEqual(["01:00:00 01:00:00", "02:00:00 04:30:36", "03:00:00 04:31:36", "04:00:00 04:32:36"])
    }).pipe(inOneDatabase)
  })

  it.effect("a late tick that waits gives way to the next, and keeps no other schedule from its times", () => {
    const [slow, quick] = [timed(hours(3)), timed()]
    const schedules = [...slow.scheduled({ cron: "0 * * * *" }), ...quick.scheduled({ cron: "45 2 * * *" }, "quick")]
    return Effect.gen(function* () {
      yield* virtualLife(schedules, TestClock.adjust("61 minutes"))
      yield* TestClock.setTime(hours(2.5))
      const listed = yield* virtualLife(schedules, Effect.andThen(TestClock.adjust("1 hour"), Durable.schedules))
      expect([slow.runs, quick.runs]).toEqual([["01:00:00 01:00:00"], ["02:45:00 02:45:00"]])
      expect(listed[1]!.dropped).toMatchObject([
        { to: hours(2), reason: "missed" },
        { to: hours(3), reason: "overlap" }
      ])
    }).pipe(inOneDatabase)
  })

  it.effect("a tick that a short outage has made late waits for the run in its way", () => {
    const { runs, scheduled } = timed(hours(1) + 30_000)
    const test = (outer: TestClock.TestClock) =>
      Effect.gen(function* () {
        yield* TestClock.adjust("61 minutes")
        // The runner does not keep up with this clock, as it would not with a database that is away.
        yield* outer.setTime(hours(2) + 20_000)
        yield* TestClock.adjust("1 minute")
        expect(runs).toEqual(["01:00:00 01:00:00", "02:00:00 02:00:30"])
      })
    return inOneDatabase(TestClock.testClockWith((outer) => virtualLife(scheduled({ cron: "0 * * * *" }), test(outer))))
  })

  it.effect("no tick starts beside a long run, though a short one was triggered since", () => {
    const { runs, scheduled } = timed(hours(4.9))
    const test = Effect.gen(function* () {
      yield* TestClock.adjust("90 minutes")
      yield* Durable.triggerSchedule("timed")
      yield* TestClock.setTime(hours(6.5))
      expect(runs.map((run) => run.slice(0, 5))).toEqual(["01:00", "01:30", "06:00"])
      expect(yield* theSchedule).toMatchObject({ dropped: [{ from: hours(2), to: hours(5), reason: "overlap" }] })
    })
    return inOneDatabase(virtualLife(scheduled({ cron: "0 * * * *" }), test))
  })

  it.effect("after an edit, the missed ticks that the new cron has too get their runs, and the rest a trace", () => {
    const { runs, scheduled } = timed()
    const logs: Array<string> = []
    return Effect.gen(function* () {
      yield* virtualLife(scheduled({ cron: "0 3,4 * * *", missed: "all" }), TestClock.adjust("2 hours"))
      yield* TestClock.setTime(hours(6))
      const test = Effect.andThen(TestClock.adjust("12 hours"), theSchedule)
      const { dropped } = yield* virtualLife(scheduled({ cron: "0 3,5,15 * * *", missed: "all" }), test, logs)
      expect(runs).toEqual(["03:00:00 06:00:00", "15:00:00 15:00:00"])
      expect(dropped).toEqual([{ from: hours(4), to: hours(4), reason: "edited" }])
      expect(logs).toContainEqual(expect.stringMatching(/^Warn: .*no longer has its ticks from 1970-01-01T04:00/))
    }).pipe(inOneDatabase)
  })

  it.effect("an edit that puts the next run off says so, and one that brings its tick back takes that back", () => {
    const { runs, scheduled } = timed()
    const [before, after] = [scheduled({ cron: "0 4 1 * *" }), scheduled({ cron: "0 3 1 * *" })]
    const logs: Array<string> = []
    return Effect.gen(function* () {
      yield* virtualLife(before, TestClock.setTime(hours(3.5)))
      const { dropped } = yield* virtualLife(after, theSchedule, logs)
      expect(dropped).toEqual([{ from: hours(4), to: hours(4), reason: "edited" }])
      expect(logs).toContainEqual(
        expect.stringMatching(/^Warn: .*next tick is at 1970-02-01T03:00.*not at 1970-01-01T04:00/)
      )
      const restored = yield* virtualLife(before, Effect.andThen(TestClock.adjust("1 hour"), theSchedule))
      expect([runs, restored.dropped]).toEqual([["04:00:00 04:00:00"], undefined])
    }).pipe(inOneDatabase)
  })

  it.effect("an edit by a clock that is behind does not bring back a tick that has had its run", () => {
    const { runs, scheduled } = timed(0, 0)
    return Effect.gen(function* () {
      yield* virtualLife(scheduled({ cron: "0 * * * *" }), TestClock.adjust("1 hour"))
      yield* TestClock.setTime(hours(1) - 5000)
      yield* virtualLife(scheduled({ cron: "0,30 * * * *" }), TestClock.adjust("40 minutes"))
      expect(runs.map((run) => run.slice(0, 5))).toEqual(["01:00", "01:30"])
    }).pipe(inOneDatabase)
  })

  it.effect("a tick that had its run is in no stretch of dropped ticks, though the new cron lacks it", () => {
    const { runs, scheduled } = timed()
    return Effect.gen(function* () {
      const old = scheduled({ cron: "0 1,2 * * *", missed: "none" })
      yield* virtualLife(old, Effect.void)
      yield* TestClock.setTime(hours(1.5))
      yield* virtualLife(old, TestClock.adjust("1 hour"))
      const edited = scheduled({ cron: "0 1,3 * * *", missed: "none" })
      yield* virtualLife(edited, Effect.void)
      yield* TestClock.setTime(hours(3.5))
      const { dropped } = yield* virtualLife(edited, Effect.andThen(TestClock.adjust(0), theSchedule))
      expect([runs.length, dropped?.map(({ from, to }) => [from, to])]).toEqual([
        1,
        [
          [hours(1), hours(1)],
          [hours(3), hours(3)]
        ]
      ])
    }).pipe(inOneDatabase)
  })

  it.effect("a day of ticks that two crons never share is dropped as one stretch", () => {
    const { runs, scheduled } = timed()
    return Effect.gen(function* () {
      yield* virtualLife(scheduled({ cron: "0 * * * * *", missed: "all" }), Effect.void)
      yield* TestClock.setTime(hours(24) + 1000)
      const test = Effect.andThen(TestClock.adjust("30 seconds"), theSchedule)
      const { dropped } = yield* virtualLife(scheduled({ cron: "30 * * * * *", missed: "all" }), test)
      expect([runs, dropped]).toEqual([["00:00:30 00:00:30"], [{ from: 60_000, to: hours(24), reason: "edited" }]])
    }).pipe(inOneDatabase)
  })

  it.effect("both times that the clocks skip tick an hour later", () => {
    const { runs, scheduled } = timed()
    const life = virtualLife(scheduled({ cron: "0,30 1 * * *", timeZone: "Europe/London" }), TestClock.adjust("1 day"))
    return Effect.gen(function* () {
      yield* Effect.andThen(TestClock.setTime(Date.parse("2027-03-27T12:00Z")), life)
      expect(runs).toEqual(["01:00:00 01:00:00", "01:30:00 01:30:00"])
    }).pipe(inOneDatabase)
  })
})

const yearly = (timing: Timing, version = 1) => {
  const years: Array<number> = []
  const workflow = Workflow.make("Yearly", { input: Schema.Struct({ year: Schema.Int }), version })
    .step("note", ({ year }) => void years.push(year))
    .waitFor("wait", go, { deadline: "1 day" })
  const request = (at: Date) => ({ year: at.getUTCFullYear() })
  return {
    years,
    options: { workflows: [], schedules: [Durable.schedule("yearly", workflow, { ...timing, request })] }
  }
}
const thisYear = new Date().getUTCFullYear()
const finish = (id: string) => Effect.andThen(Signal.send(go, id, null), reaches(id, "succeeded"))

describe.concurrent.each(kinds)("on $name", (kind) => {
  const wasDueIn = (db: string, year: number) =>
    Effect.runPromise(kind.query(db, `UPDATE switchyard_schedules SET next_at = ${Date.UTC(year, 0, 1)}`))

  it("missed ticks outlast an edit, and wait in turn for every run of the schedule", async ({ expect }) => {
    const db = await kind.create()
    const trigger = Effect.map(Durable.triggerSchedule("yearly"), Option.getOrThrow)
    const [long, short] = await runWith(
      runnerOn(db, yearly({ cron: "0 0 1 1 *", missed: "all" }).options),
      Effect.all([trigger, trigger])
    )
    await wasDueIn(db, thisYear - 1)
    const { options, years } = yearly({ cron: "0 0 1 1,7 *", missed: "all" })
    const test = Effect.gen(function* () {
      yield* finish(short)
      yield* scheduleIs(({ problem }) => problem?.includes(`waits for the run ${long}`) === true)
      years.length = 0
      let last = short
      yield* finish(long)
      for (const year of [thisYear - 1, thisYear]) {
        last = (yield* scheduleIs(({ lastRun }) => lastRun !== last)).lastRun!
        yield* reaches(last, "waiting")
        expect(years.splice(0)).toEqual([year])
        yield* finish(last)
      }
      const { dropped, nextAt } = yield* theSchedule
      expect([dropped, nextAt! > Date.now()]).toEqual([undefined, true])
    })
    await runWith(runnerOn(db, options), test)
  })

  it("a schedule that no live runner has says so, and only then can be removed", async ({ expect }) => {
    const db = await kind.create()
    const { options } = yearly({ cron: "0 0 1 1 *" })
    const logs: Array<string> = []
    await withClient(db, function* () {
      const runner = yield* startRunner(db, options)
      expect(yield* theSchedule).not.toHaveProperty("orphaned")
      expect(yield* Effect.flip(Durable.removeSchedule("yearly"))).toEqual(
        new Durable.ScheduleInUse({ schedule: "yearly" })
      )
      yield* runner.stop
      yield* Durable.triggerSchedule("yearly")
      expect(yield* theSchedule).toMatchObject({
        orphaned: true,
        pendingAt: expect.any(Number),
        problem: "No live runner has this schedule, so it starts no runs"
      })

      yield* startRunner(db, { workflows: [] }, logs, 2000)
      yield* until(() => logs.some((line) => /^Warn: No live runner has the schedule "yearly".*remove/.test(line)))
      yield* Durable.pauseSchedule("yearly")
      expect(yield* theSchedule).toMatchObject({ orphaned: true, problem: undefined })
      yield* Durable.removeSchedule("yearly")
      expect(yield* Durable.schedules).toEqual([])
      expect(yield* Effect.flip(Durable.removeSchedule("yearly"))).toBeInstanceOf(Durable.ScheduleNotFound)
    })
  })

  it("a runner stores its schedule anew if the row is gone", async ({ expect }) => {
    const db = await kind.create()
    const test = Effect.gen(function* () {
      yield* kind.query(db, "DELETE FROM switchyard_schedules")
      yield* until(Effect.map(Durable.schedules, (all) => all.length > 0))
      expect(yield* theSchedule).toMatchObject({ name: "yearly", nextAt: Date.UTC(thisYear + 1, 0, 1) })
    })
    await runWith(runnerOn(db, yearly({ cron: "0 0 1 1 *" }).options), test)
  })

  it("a runner that was killed counts as gone once its time has run out", async ({ expect }) => {
    const db = await kind.create()
    await runWith(runnerOn(db, yearly({ cron: "0 0 1 1 *" }).options), Effect.void)
    const offer = `{"definitions":[],"schedules":[{"name":"yearly","terms":""}]}`
    const lastsFor = (seconds: number) =>
      kind.query(
        db,
        kind.name === "SQLite"
          ? `UPDATE switchyard_schedules SET served_until = ${Date.now() + seconds * 1000}`
          : `DELETE FROM switchyard_runners; INSERT INTO switchyard_runners (address, runner, healthy, renewed_at, offer, lasts)
            VALUES ('gone:1', '', true, now() - interval '100 seconds', '${offer}', ${(100 + seconds) * 1000})`
      )
    const orphaned = (seconds: number) =>
      Effect.andThen(
        lastsFor(seconds),
        Effect.map(theSchedule, (it) => it.orphaned)
      )
    expect(await runWith(clientOn(db), Effect.forEach([60, -1], orphaned))).toEqual([undefined, true])
  })
})

describe.skipIf(!hasPostgres).concurrent("in a roll", () => {
  const [before, after] = ["0 0 1 6 *", "0 0 1 1 *"]
  const disagreements = (logs: Array<string>) => logs.filter((line) => line.includes("disagree"))

  it("a new cron stays though an old runner restarts, and a roll back restores the old", async ({ expect }) => {
    const db = await server.create()
    const [old, next] = [yearly({ cron: before }).options, yearly({ cron: after }).options]
    const [oldLogs, newLogs]: [Array<string>, Array<string>] = [[], []]
    await withClient(db, function* () {
      const first = yield* startRunner(db, old)
      const newer = yield* startRunner(db, next, newLogs)
      expect(yield* theSchedule).toMatchObject({ cron: after, nextAt: Date.UTC(thisYear + 1, 0, 1) })
      yield* until(() => disagreements(newLogs).length > 0)
      yield* first.stop
      yield* startRunner(db, old, oldLogs)
      expect(disagreements(oldLogs)).toEqual([
        expect.stringMatching(/^Warn: .*"yearly". This one has "0 0 1 6 \*".* has "0 0 1 1 \*".* follows the second$/)
      ])
      expect(yield* theSchedule).toMatchObject({ cron: after })
      yield* newer.stop
      yield* scheduleIs(({ cron }) => cron === before)
      expect(disagreements(oldLogs)).toHaveLength(1)
    })
  })

  it("the terms of a runner that has left give way to those of one that stays", async ({ expect }) => {
    const db = await server.create()
    await withClient(db, function* () {
      yield* startRunner(db, yearly({ cron: after }).options)
      const visitor = yield* startRunner(db, yearly({ cron: before }).options)
      expect(yield* theSchedule).toMatchObject({ cron: before })
      yield* visitor.stop
      expect(yield* scheduleIs(({ cron }) => cron === after)).toMatchObject({ nextAt: Date.UTC(thisYear + 1, 0, 1) })
    })
  })

  it("ticks start the version of the release that the schedule follows", async ({ expect }) => {
    const db = await server.create()
    const timing = { cron: "* * * * * *", overlap: "allow" } as const
    await withClient(db, function* () {
      yield* startRunner(db, yearly(timing, 1).options)
      const { options, years } = yearly(timing, 2)
      yield* startRunner(db, options)
      yield* until(() => years.length >= 3)
      const versions = (yield* Durable.list()).map(({ version }) => version)
      expect(versions).toEqual(versions.toSorted().reverse())
    })
  })
})
