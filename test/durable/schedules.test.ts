import { describe, expect, it } from "@effect/vitest"
import { Effect, Option, Schedule, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { TestClock } from "effect/testing"
import { clientOn, databases, isPostgres, runnerOn, runWith } from "./databases.ts"
import { silent, until } from "./support.ts"

const { kinds } = databases()
type Timing = Omit<Parameters<typeof Durable.schedule>[2], "request">

const ticking = (timing: Timing, lasts: number = 0) => {
  const ticks: Array<number> = []
  const workflow = Workflow.make("Tick", { input: Schema.Struct({ at: Schema.Date }) })
    .step("note", ({ at }) => void ticks.push(at.getTime()))
    .sleep("work", lasts)
  const schedule = Durable.schedule("ticks", workflow, { ...timing, request: (at) => ({ at }) })
  return {
    ticks,
    options: { workflows: [], schedules: [schedule] },
    shown: () => ticks.map((at) => new Date(at).toISOString().slice(5, 16))
  }
}

const from = <A, E>(
  start: string,
  options: ReturnType<typeof ticking>["options"],
  test: Effect.Effect<A, E, Durable.Durable>
) =>
  Effect.andThen(TestClock.setTime(Date.parse(start)), Effect.provide(test, DurableSqlite.layerTest(options))).pipe(
    Effect.provide(silent)
  )

describe("in virtual time", () => {
  it.effect("31 days of sleeps, retries, deadlines and children pass at their own times", () => {
    const days: Array<string> = []
    const note = (what: string) =>
      Effect.clockWith((clock) =>
        Effect.sync(() => void days.push(`${what} ${clock.currentTimeMillisUnsafe() / 86_400_000}`))
      )
    const card = Signal.make("card", Schema.String)
    const dunning = Workflow.make("Dunning")
      .waitForAny("reply", [card], { deadline: "3 days" })
      .step("remind", () => Effect.andThen(Effect.sleep("1 day"), note("reminded")))
    const trial = Workflow.make("Trial")
      .sleep("trial", "14 days")
      .step(
        "charge",
        () => Effect.flatMap(note("charged"), () => (days.length < 2 ? Effect.fail("no") : Effect.void)),
        { retry: { attempts: 2, schedule: Schedule.spaced("2 days") } }
      )
      .child("dunning", dunning, () => undefined)
      .sleep("grace", "12 days")
    return Effect.gen(function* () {
      const id = yield* Durable.start(trial, undefined)
      yield* TestClock.adjust("31 days")
      expect([days, yield* Durable.status(id)]).toEqual([["charged 14", "charged 16", "reminded 20"], "waiting"])
      yield* TestClock.adjust("1 day")
      expect(yield* Durable.status(id)).toBe("succeeded")
    }).pipe(Effect.provide(DurableSqlite.layerTest({ workflows: [trial] })))
  })

  it.effect("a delayed start and a limit follow the clock too", () => {
    const began: Array<number> = []
    const workflow = Workflow.make("Hourly", { concurrency: { limit: 1 } })
      .step("note", () =>
        Effect.clockWith((clock) => Effect.sync(() => void began.push(clock.currentTimeMillisUnsafe() / 3_600_000)))
      )
      .sleep("work", "1 hour")
    return Effect.gen(function* () {
      yield* Effect.replicateEffect(Durable.start(workflow, undefined, { at: new Date(5 * 3_600_000) }), 3)
      yield* TestClock.adjust("1 day")
      expect(began).toEqual([5, 6, 7])
    }).pipe(Effect.provide(DurableSqlite.layerTest({ workflows: [workflow] })))
  })

  it.effect.each([
    ["forward", "2026-03-28T00:00Z", ["03-28T01:30", "03-29T01:30", "03-30T00:30"]],
    ["back", "2026-10-24T00:00Z", ["10-24T00:30", "10-25T00:30", "10-26T01:30"]]
  ] as const)("a daily tick comes once on the night that the clocks go %s", ([, start, expected]) => {
    const { options, shown } = ticking({ cron: "30 1 * * *", timeZone: "Europe/London" })
    return Effect.map(from(start, options, TestClock.adjust("3 days")), () => expect(shown()).toEqual(expected))
  })

  it.effect.each([
    ["skip", ["01:00", "04:00"]],
    ["allow", ["01:00", "02:00", "03:00", "04:00", "05:00"]]
  ] as const)("overlap: %s", ([overlap, expected]) => {
    const { options, shown } = ticking({ cron: "0 * * * *", overlap }, 150 * 60_000)
    return Effect.map(from("2026-01-01T00:00Z", options, TestClock.adjust("5 hours")), () =>
      expect(shown().map((time) => time.slice(6))).toEqual(expected)
    )
  })

  it.effect("a schedule is listed, paused, triggered and resumed, and its runs are tagged", () => {
    const { options, shown } = ticking({ cron: "0 3 1 * *", missed: "all" })
    const test = Effect.gen(function* () {
      expect(yield* Durable.schedules).toMatchObject([
        { name: "ticks", workflow: "Tick", timeZone: "UTC", paused: false, nextAt: Date.parse("2026-02-01T03:00Z") }
      ])
      yield* Durable.pauseSchedule("ticks")
      yield* TestClock.adjust("60 days")
      const id = Option.getOrThrow(yield* Durable.triggerSchedule("ticks"))
      expect(Option.getOrThrow(yield* Durable.find(id)).tags).toEqual({ schedule: "ticks" })
      expect(yield* Durable.schedules).toMatchObject([{ paused: true, nextAt: undefined, lastRun: id }])
      yield* Durable.resumeSchedule("ticks")
      yield* TestClock.adjust("30 days")
      expect(shown()).toEqual(["03-16T00:00", "04-01T03:00"])
      expect(yield* Effect.flip(Durable.pauseSchedule("tick"))).toEqual(
        new Durable.ScheduleNotFound({ schedule: "tick" })
      )
    })
    return from("2026-01-15T00:00Z", options, test)
  })

  it.effect("a resume by a clock that is behind does not bring back a tick that has had its run", () => {
    const { options, shown } = ticking({ cron: "0 * * * *" })
    const test = Effect.gen(function* () {
      yield* TestClock.adjust("1 hour")
      yield* Durable.pauseSchedule("ticks")
      yield* TestClock.setTime(Date.parse("2026-01-01T00:59Z"))
      yield* Durable.resumeSchedule("ticks")
      yield* TestClock.adjust("90 minutes")
      expect(shown()).toEqual(["01-01T01:00", "01-01T02:00"])
    })
    return from("2026-01-01T00:00Z", options, test)
  })

  it.effect("a tick whose request is refused says so, and the next one runs", () => {
    const workflow = Workflow.make("Strict", { input: Schema.Int })
    const schedule = Durable.schedule("strict", workflow, { cron: "0 * * * *", request: (at) => at.getUTCHours() / 2 })
    return Effect.gen(function* () {
      yield* TestClock.adjust("1 hour")
      expect((yield* Durable.schedules)[0]!.problem).toMatch(/tick at 1970-01-01T01:00.*integer/s)
      yield* TestClock.adjust("1 hour")
      expect([(yield* Durable.schedules)[0]!.problem, (yield* Durable.list()).length]).toEqual([undefined, 1])
    }).pipe(Effect.provide(DurableSqlite.layerTest({ workflows: [], schedules: [schedule] })), Effect.provide(silent))
  })

  it.effect("a trigger gives the run that has its key, and none for a request that is refused", () => {
    const close = Workflow.make<{ day: number; hour: number }>("Close", { key: ({ day }) => day })
    const request = (at: Date) => ({ day: at.getUTCDate(), hour: at.getUTCHours() })
    const schedules = [Durable.schedule("daily", close, { cron: "0 6 * * *", request })]
    return Effect.gen(function* () {
      yield* TestClock.adjust("390 minutes")
      const [first] = yield* Durable.list()
      expect(yield* Durable.triggerSchedule("daily")).toEqual(Option.some(first!.id))
      yield* TestClock.adjust("1 hour")
      expect(yield* Durable.triggerSchedule("daily")).toEqual(Option.none())
      expect(yield* Durable.schedules).toMatchObject([
        { lastRun: first!.id, problem: expect.stringContaining("another input") }
      ])
      expect(yield* Durable.list()).toHaveLength(1)
    }).pipe(Effect.provide(DurableSqlite.layerTest({ workflows: [], schedules })), Effect.provide(silent))
  })

  it.effect("a schedule that a held run has stopped says so, until a tick has a run again", () => {
    let isMended = false
    const workflow = Workflow.make("Buggy", { onDefect: "hold" }).step("work", () =>
      isMended ? Effect.void : Effect.die("a bug")
    )
    const schedules = [Durable.schedule("daily", workflow, { cron: "0 6 * * *" })]
    return Effect.gen(function* () {
      yield* TestClock.adjust("5 days")
      const [{ lastRun, problem }] = yield* Durable.schedules
      expect(problem).toBe(
        `The tick at 1970-01-05T06:00:00.000Z was skipped: the run ${lastRun} was on hold, and so had not ended`
      )
      isMended = true
      yield* Durable.resume(lastRun!)
      yield* TestClock.adjust("1 day")
      expect(yield* Durable.schedules).toMatchObject([{ problem: undefined }])
      expect(yield* Durable.list({ status: "succeeded" })).toHaveLength(2)
    }).pipe(Effect.provide(DurableSqlite.layerTest({ workflows: [], schedules })), Effect.provide(silent))
  })
})

describe.concurrent.each(kinds)("on $name", (kind) => {
  it("each tick has one run, with several runners and across a restart", async ({ expect }) => {
    const { options, ticks } = ticking({ cron: "* * * * * *", missed: "all", overlap: "allow" })
    const db = await kind.create()
    const second = isPostgres(db) ? runnerOn(db, options) : clientOn(db)
    await runWith(
      runnerOn(db, options),
      Effect.provide(
        until(() => ticks.length >= 2),
        second
      )
    )
    await Effect.runPromise(Effect.sleep(2000))
    await runWith(
      runnerOn(db, options),
      Effect.provide(
        until(() => ticks.length >= 6),
        second
      )
    )
    ticks.sort((a, b) => a - b)
    expect(ticks).toEqual(ticks.map((_, i) => ticks[0]! + i * 1000))
  })

  it.for([
    ["latest", [0]],
    ["all", [3, 2, 1, 0]],
    ["none", []]
  ] as const)("missed: %s", async ([missed, yearsAgo], { expect }) => {
    const { options, ticks } = ticking({ cron: "0 0 1 1 *", missed })
    const db = await kind.create()
    const newYear = (ago: number) => Date.UTC(new Date().getUTCFullYear() - ago, 0, 1)
    await runWith(runnerOn(db, options), Effect.void)
    await Effect.runPromise(kind.query(db, `UPDATE switchyard_schedules SET next_at = ${newYear(3)}`))
    const caughtUp = Effect.map(
      Durable.schedules,
      ([it]) => it!.nextAt === newYear(-1) && ticks.length >= yearsAgo.length
    )
    const [{ problem }] = await runWith(runnerOn(db, options), Effect.andThen(until(caughtUp), Durable.schedules))
    expect(ticks).toEqual(yearsAgo.map(newYear))
    if (missed === "none") expect(problem).toContain(`missed its ticks from ${new Date(newYear(3)).toISOString()}`)
  })

  it("missed ticks that wait their turn behind a held run say so, once", async ({ expect }) => {
    const workflow = Workflow.make("Buggy", { onDefect: "hold" }).step("work", () => Effect.die("a bug"))
    const schedules = [Durable.schedule("yearly", workflow, { cron: "0 0 1 1 *", missed: "all" })]
    const [db, logs] = [await kind.create(), [] as Array<string>]
    await runWith(runnerOn(db, { workflows: [], schedules }), Effect.void)
    await Effect.runPromise(kind.query(db, `UPDATE switchyard_schedules SET next_at = ${Date.UTC(2020, 0, 1)}`))
    const warned = () => logs.filter((line) => line.includes("has no run yet"))
    const noticed = Effect.andThen(
      until(() => warned().length > 0),
      Effect.sleep(500)
    )
    const listed = await runWith(
      runnerOn(db, { workflows: [], schedules }, logs),
      Effect.andThen(noticed, Durable.schedules)
    )
    expect(listed).toMatchObject([{ problem: expect.stringMatching(/2021-01-01.*has no run yet.*on hold/) }])
    expect(warned()).toHaveLength(1)
  })

  it("an old version's unsettled runs are listed, and a runner that lacks it warns at its start", async ({
    expect
  }) => {
    const go = Signal.make("go", Schema.Null)
    const v1 = Workflow.make("Trial").waitFor("wait", go, { deadline: "90 days" })
    const v2 = Workflow.make<boolean>("Trial", { version: 2 }).afterSuccess("mail", () => Effect.fail("no address"))
    const other = Workflow.make("Other").waitFor("wait", go, { deadline: "90 days" })
    const db = await kind.create()
    const ids = (options: Durable.ListOptions) =>
      Effect.map(Durable.list(options), (runs) => runs.map(({ id }) => id).sort())
    const test = Effect.gen(function* () {
      const waiting = yield* Durable.start(v1, undefined, { tags: { plan: "pro" } })
      const ended = yield* Durable.start(v1, undefined, { tags: { plan: "pro" } })
      const unrelated = yield* Durable.start(other, undefined)
      const unsent = yield* Durable.start(v2, true)
      yield* Signal.send(go, ended, null)
      yield* Durable.result(v2, unsent)
      yield* until(Effect.map(ids({ settled: true }), (settled) => settled.length > 0))

      expect(yield* ids({ workflow: "Trial", version: 1, settled: false })).toEqual([waiting])
      expect(yield* ids({ workflow: "Trial", version: 1 })).toEqual([waiting, ended].sort())
      expect(yield* ids({ settled: true })).toEqual([ended])
      expect(yield* ids({ settled: false })).toEqual([waiting, unrelated, unsent].sort())
      expect(yield* ids({ settled: false, status: "succeeded" })).toEqual([unsent])
      expect(yield* ids({ settled: false, version: 1, tags: { plan: "pro" } })).toEqual([waiting])
      expect(yield* ids({ settled: false, version: 3 })).toEqual([])
      const [first, second] = yield* Durable.list({ settled: false })
      expect(yield* ids({ settled: false, after: first, limit: 1 })).toEqual([second!.id])
    })
    await runWith(runnerOn(db, { workflows: [v1, v2, other] }), test)
    expect(() => Durable.list({ version: "1" as never })).toThrow(/version must be/)

    const warningsWith = async (...workflows: Array<typeof v1 | typeof v2>) => {
      const logs: Array<string> = []
      await runWith(runnerOn(db, { workflows }, logs), Effect.void)
      return logs.filter((line) => line.includes("unsettled runs"))
    }
    expect(await warningsWith(v1, v2)).toEqual([])
    expect(await warningsWith(v2)).toEqual([expect.stringMatching(/^Warn: Version 1 of "Trial" has unsettled runs/)])
  })

  it("a client triggers it, and a changed expression takes effect", async ({ expect }) => {
    const { options, ticks } = ticking({ cron: "0 0 1 1 *" })
    const db = await kind.create()
    await runWith(runnerOn(db, ticking({ cron: "0 0 1 6 *" }).options), Effect.void)
    expect(await runWith(clientOn(db), Durable.triggerSchedule("ticks"))).toEqual(Option.none())
    const listed = await runWith(
      runnerOn(db, options),
      Effect.andThen(
        until(Effect.map(Durable.schedules, ([it]) => ticks.length === 1 && it!.lastRun !== undefined)),
        Durable.schedules
      )
    )
    expect(listed).toMatchObject([{ cron: "0 0 1 1 *", nextAt: Date.UTC(new Date().getUTCFullYear() + 1, 0, 1) }])
    expect(await runWith(clientOn(db), Durable.list())).toMatchObject([{ id: listed[0]!.lastRun }])
  })
})

it("a bad schedule is refused where it is written", () => {
  const workflow = Workflow.make("Any")
  for (const [timing, message] of [
    [{ cron: "every day" }, /"every day".*segments/],
    [{ cron: "0 0 30 2 *" }, /no date matches/],
    [{ cron: "* * * * *", timeZone: "Europe/Atlantis" }, /Atlantis.*time zone/],
    [{ cron: "* * * * *", overlap: "queue" }, /overlap must be one of skip, allow/],
    [{ cron: "* * * * *", tz: "UTC" }, /no option "tz"/]
  ] as const) {
    expect(() => Durable.schedule("bad", workflow, timing as never)).toThrow(message)
  }
  const schedule = Durable.schedule("twice", workflow, { cron: "* * * * *" })
  expect(() => DurableSqlite.layerTest({ workflows: [], schedules: [schedule, schedule] })).toThrow(/two schedules/)
})
