import { describe, expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Latch, Option, Schedule, Schema } from "effect"
import { Signal, Step, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { life, reaches, scratch, until } from "./support.ts"

const file = scratch()
const go = Signal.make("go", Schema.Int)
const day = { deadline: "1 day" } as const
const logging = () => {
  const log: Array<string> = []
  return { log, say: (text: string) => () => Effect.sync(() => void log.push(text)) }
}
const untilWaiting = (workflow: Workflow.Runnable<void, unknown, unknown, unknown>) =>
  Effect.tap(Durable.start(workflow, undefined), (id) => reaches(id, "waiting"))
const release = <A, E>(workflow: Workflow.Runnable<void, A, E, unknown>, id: string) =>
  Effect.andThen(Signal.send(go, id, 1), Durable.result(workflow, id))

it.live("a date, a big integer, null, undefined and an Option are the same with and without a restart", () =>
  Effect.gen(function* () {
    const patch = { date: new Date(1e12), big: 2n ** 70n, none: null, nothing: undefined, maybe: Option.some(null) }
    const output = { date: Schema.Date, big: Schema.BigInt, maybe: Schema.Option(Schema.Null) }
    const seen: Array<unknown> = []
    const workflow = Workflow.make("Values")
      .step("make", () => patch, { output })
      .step("before", (p) => void seen.push(p))
      .waitFor("wait", go, day)
      .step("after", (p) => void seen.push(p))
    const live = life(file(), workflow)
    yield* live(release(workflow, yield* live(untilWaiting(workflow))))
    expect(seen).toStrictEqual([patch, { ...patch, go: 1 }])
    expect((seen[0] as typeof patch).date).not.toBe(patch.date)
  })
)

it.live("a wait inside a condition after a parallel block resumes there, and repeats nothing", () =>
  Effect.gen(function* () {
    const { log, say } = logging()
    let large = true
    const workflow = Workflow.make("Resume")
      .guard("guard", say("guard"))
      .step("pure", say("pure"), { pure: true })
      .parallel("both", { a: (b) => b.step("s", say("branch")), b: (b) => b.step("s", say("branch")) })
      .when(
        "large",
        () => large,
        (b) => b.waitFor("wait", go, day).step("then", say("then")),
        (b) => b.step("else", say("else"))
      )
      .step("last", say("last"), { undo: say("undo") })
      .finally("end", say("finally"))
    const live = life(file(), workflow)
    const id = yield* live(untilWaiting(workflow))
    expect(log).toEqual(["guard", "pure", "branch", "branch"])
    large = false
    yield* live(release(workflow, id))
    expect(log.slice(4)).toEqual(["pure", "then", "last", "finally"])
  })
)

describe("a signal completes a wait exactly once", () => {
  const counting = (deadline: number) => {
    const taken: Array<number> = []
    const workflow = Workflow.make<number>("Race")
      .init((lead) => ({ lead }))
      .sleep("lead", (p) => p.lead)
      .waitFor("wait", go, { deadline })
      .step("take", (p) => void taken.push(p.go))
      .returning((p) => p.go)
    return { taken, workflow }
  }

  it.live("before, during and after the run begins to wait", () => {
    const { taken, workflow } = counting(60_000)
    const delays = Array.from({ length: 30 }, (_, i) => i * 12)
    const raced = Effect.fnUntraced(function* (delay: number) {
      const id = yield* Durable.start(workflow, 100)
      yield* delay === delays.at(-1) ? reaches(id, "waiting") : Effect.sleep(delay)
      yield* Signal.send(go, id, delay)
      return yield* Durable.result(workflow, id)
    })
    return Effect.map(life(file(), workflow)(Effect.forEach(delays, raced, { concurrency: 5 })), (results) => {
      expect(results).toEqual(delays)
      expect(taken.toSorted((a, b) => a - b)).toEqual(delays)
    })
  })

  it.live("or the deadline does, never both", () => {
    const { taken, workflow } = counting(150)
    const delays = Array.from({ length: 24 }, (_, i) => i * 15)
    const raced = Effect.fnUntraced(function* (delay: number) {
      const id = yield* Durable.start(workflow, 0)
      yield* Effect.ignore(Effect.delay(Signal.send(go, id, delay), delay))
      return yield* Effect.catchTag(Durable.result(workflow, id), "SignalTimeout", () => Effect.succeed(-1))
    })
    return Effect.map(life(file(), workflow)(Effect.forEach(delays, raced, { concurrency: 4 })), (results) => {
      expect(taken.toSorted((a, b) => a - b)).toEqual(results.filter((result) => result >= 0))
      expect(results.map((result, i) => result === -1 || result === delays[i])).not.toContain(false)
    })
  })

  it.live("sent while no worker is up, it counts if it was in time and not if it was late", () =>
    Effect.gen(function* () {
      const { workflow } = counting(5000)
      const filename = file()
      const live = life(filename, workflow)
      const start = Effect.tap(Durable.start(workflow, 0), (id) => reaches(id, "waiting"))
      const [early, late] = yield* live(Effect.all([start, start]))
      yield* Effect.gen(function* () {
        yield* Signal.send(go, early, 1)
        const { waits } = Option.getOrThrow(yield* Durable.find(late))
        yield* until(() => Date.now() > waits[0]!.until)
        yield* Signal.send(go, late, 2)
      }).pipe(Effect.provide(DurableSqlite.layerClient({ filename })))
      expect(yield* live(Durable.result(workflow, early))).toBe(1)
      expect(yield* live(Effect.flip(Durable.result(workflow, late)))).toBeInstanceOf(Workflow.SignalTimeout)
    })
  )
})

it.live("a sleep and the pause before a retry outlast a restart, and neither starts again", () =>
  Effect.gen(function* () {
    const times: Array<number> = []
    const attempt = () => (times.push(Date.now()) < 3 ? Effect.fail("busy") : Effect.void)
    const workflow = Workflow.make("Timers")
      .step("flaky", attempt, { retry: Schedule.exponential(1200, 1.1) })
      .sleep("nap", 1500)
      .returning(() => Date.now())
    const live = life(file(), workflow)
    const id = yield* live(Durable.start(workflow, undefined))
    const ends = new Map<string, Set<number>>()
    const look = Effect.map(Durable.find(id), (run) => {
      const { status, waits } = Option.getOrThrow(run)
      for (const { path, until } of waits) ends.set(path, (ends.get(path) ?? new Set<number>()).add(until))
      return status
    })
    while ((yield* live(Effect.delay(look, 300))) !== "succeeded");
    const ended = yield* live(Durable.result(workflow, id))
    expect(times.length).toBe(3)
    expect(times[1]! - times[0]!).toBeGreaterThanOrEqual(1200)
    expect(ended - times[2]!).toBeGreaterThanOrEqual(1500)
    expect(ends.get("flaky")?.size ?? 0).toBeLessThanOrEqual(2)
    expect(ends.get("nap")?.size ?? 0).toBeLessThanOrEqual(1)
  })
)

it.live("after failFast, a replay undoes what had finished and starts nothing new", () =>
  Effect.gen(function* () {
    const { log, say } = logging()
    const stuck = Latch.makeUnsafe()
    const workflow = Workflow.make("Fast")
      .group(
        "try",
        (b) =>
          b.forEach(
            "items",
            () => [0, 1, 2, 3],
            (b) =>
              b
                .step("fail", (p) => (p.item === 0 ? Effect.andThen(stuck.await, Effect.fail("no")) : Effect.void))
                .step("book", say("book"), { undo: say("unbook") })
                .step("hang", () => Effect.andThen(stuck.open, Effect.never))
                .step("never", say("never")),
            { concurrency: 2, failFast: true }
          ),
        { recover: (error) => ({ error }) }
      )
      .waitFor("wait", go, day)
    const live = life(file(), workflow)
    expect(yield* live(release(workflow, yield* live(untilWaiting(workflow))))).toEqual({ error: "no", go: 1 })
    expect(log).toEqual(["book", "unbook"])
  })
)

it.live("a branch that is slow outside its steps is not starved by a sibling that waits", () => {
  const slow = Schedule.tap(Schedule.recurs(1), () => Effect.sleep(150))
  let attempts = 0
  const workflow = Workflow.make("Slow").parallel("both", {
    waits: (b) => b.waitFor("wait", go, day),
    works: (b) =>
      b
        .step("flaky", () => (++attempts < 2 ? Effect.fail("busy") : Effect.void), { retry: slow })
        .step("tell", () => Effect.flatMap(Step.current, ({ runId }) => Signal.send(go, runId, 7)))
  })
  return Effect.map(life(file(), workflow)(Durable.run(workflow, undefined)), (result) => {
    expect([result, attempts]).toEqual([{ go: 7 }, 2])
  })
})

it.live("detached work carries on after a restart, and a late cancel does not touch the run", () =>
  Effect.gen(function* () {
    const { log, say } = logging()
    const workflow = Workflow.make("Detached")
      .step("a", say("a"), { undo: say("-a") })
      .detach("later", (b) => b.step("x", say("x")).waitFor("wait", go, day).step("y", say("y")))
      .finally("end", say("end"))
    const live = life(file(), workflow)
    const id = yield* live(Effect.tap(Durable.start(workflow, undefined), (id) => Durable.result(workflow, id)))
    yield* live(
      Effect.gen(function* () {
        expect(yield* Durable.prune({ olderThan: 0 })).toBe(0)
        expect(yield* Durable.cancel(id)).toBe(false)
        yield* Signal.send(go, id, 1)
        yield* until(Effect.map(Durable.find(id), (run) => Option.getOrThrow(run).settled))
        expect(yield* Durable.status(id)).toBe("succeeded")
      })
    )
    expect(log.toSorted()).toEqual(["a", "end", "x", "y"])
  })
)

it.live("a cancel while waiting undoes the steps from before the restart", () =>
  Effect.gen(function* () {
    const { log, say } = logging()
    const workflow = Workflow.make("Cancelled")
      .step("a", () => ({ ticket: "t1" }), { undo: (p) => say(`-${p.ticket}`)() })
      .waitFor("wait", go, day)
    const live = life(file(), workflow)
    const id = yield* live(untilWaiting(workflow))
    const error = yield* live(Effect.andThen(Durable.cancel(id), Effect.flip(Durable.result(workflow, id))))
    expect([error._tag, log]).toEqual(["RunCancelled", ["-t1"]])
  })
)

it.live("a shutdown lets the step under way finish, so that it is not repeated", () =>
  Effect.gen(function* () {
    const { log, say } = logging()
    const began = Latch.makeUnsafe()
    const workflow = Workflow.make("Drain")
      .step("slow", () => began.open.pipe(Effect.andThen(say("slow")), Effect.andThen(Effect.sleep(200))))
      .step("next", say("next"))
    const live = life(file(), workflow)
    const id = yield* live(Effect.tap(Durable.start(workflow, undefined), () => began.await))
    yield* live(Durable.result(workflow, id))
    expect(log).toEqual(["slow", "next"])
  })
)

// Each workflow is grown from a seed, and its worker is shut down again and again while it runs.
it.live(
  "a run that is set aside at any moment ends as it does in-process",
  () =>
    Effect.gen(function* () {
      const grow = (seed: number, log: Array<string>) => {
        let state = seed * 7919 + 1
        const pick = (n: number) => (state = (state * 48_271) % 2_147_483_647) % n
        const note = (what: string) => Effect.map(Step.current, ({ path }) => void log.push(`${what} ${path}`))
        const steps = (builder: any, depth: number): any =>
          Array.from({ length: 1 + pick(3) }).reduce((b: any, _, i) => {
            const body = (b: any) => steps(b, depth + 1)
            const [name, kind, fails, delay] = [`s${i}`, pick(depth < 2 ? 9 : 3), pick(12) === 0, pick(8)]
            if (kind === 3) return b.parallel(name, { left: body, right: body })
            if (kind === 4) return b.forEach(name, () => [1, 2], body, { concurrency: "unbounded" })
            if (kind === 5) return b.group(name, body, { retry: { attempts: 2 }, recover: () => {} })
            if (kind === 6) return b.when(name, () => delay < 4, body, body)
            if (kind === 7)
              return b.step(
                name,
                body(Workflow.make("inner")).finally("end", () => note("finally"))
              )
            if (kind === 8) return b.sleep(name, delay)
            const work = note("do").pipe(Effect.delay(delay), Effect.andThen(fails ? Effect.fail(name) : Effect.void))
            return b.step(name, () => work, { undo: () => note("undo") })
          }, builder)
        return steps(Workflow.make(`Seed ${seed}`), 0)
          .step("last", () => (seed % 2 ? Effect.fail("last") : Effect.void))
          .finally("end", () => note("finally")) as Workflow.Runnable<void, unknown, string>
      }
      const seeds = Array.from({ length: 16 }, (_, seed) => {
        const [expected, log]: [Array<string>, Array<string>] = [[], []]
        return { expected, log, plain: grow(seed, expected), durable: grow(seed, log) }
      })
      const live = life(file(), ...seeds.map(({ durable }) => durable))
      const ids = yield* live(Effect.forEach(seeds, ({ durable }) => Durable.start(durable, undefined)))
      const calls = () => seeds.reduce((sum, { log }) => sum + log.length, 0)
      let lives = 0
      for (let running = true; running; lives++) {
        const before = calls()
        const isRunning = Effect.map(Durable.list({ status: "running" }), (runs) => (running = runs.length > 0))
        yield* live(until(Effect.map(isRunning, (still) => !still || calls() > before)))
      }
      expect(lives).toBeGreaterThan(3)

      const shape = (exit: Exit.Exit<unknown, unknown>) => (Exit.isSuccess(exit) ? "done" : Cause.squash(exit.cause))
      const results = yield* live(
        Effect.forEach(seeds, ({ durable }, i) => Effect.exit(Durable.result(durable, ids[i]!)))
      )
      for (const [i, { expected, log, plain }] of seeds.entries()) {
        expect(shape(results[i]!)).toEqual(shape(yield* Effect.exit(plain.run())))
        expect(log.toSorted()).toEqual(expected.toSorted())
      }
      expect(seeds.flatMap(({ log }) => log).filter((line) => line.startsWith("undo")).length).toBeGreaterThan(20)
    }),
  180_000
)
