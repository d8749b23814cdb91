import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Logger, Schedule } from "effect"
import { TestClock } from "effect/testing"
import { Breaker, Bulkhead, RateLimit, Resilience, Step, Workflow } from "effect-switchyard"
import { ending, finish, notFound, outage, scripted, start } from "./calls.ts"

const withState = Effect.provide(Resilience.layer)
const flow = Workflow.make<{ tenant: string }>("Flow")
const acme = { tenant: "acme" }

const diary = () => {
  const log: Array<string> = []
  const note = (text: string) => () => void log.push(text)
  const logger = Logger.layer([Logger.make(({ logLevel, message }) => log.push(`${logLevel} ${message}`))])
  return { log, note, logged: Effect.provide(logger) }
}

describe("on a step", () => {
  it.effect("retries that step alone, and undoes it once", () =>
    Effect.gen(function* () {
      const { log, note } = diary()
      const { began, call } = scripted(outage, Effect.never, Effect.succeed({ id: 7 }))
      const workflow = flow
        .step("before", note("before"))
        .step("book", () => call, { retry: Schedule.spaced(10), timeout: 100, undo: (p) => note(`undo ${p.id}`)() })
        .step("fail", () => notFound)
      expect(yield* finish(ending(workflow.run(acme)))).toBe("NotFound")
      expect([began, log]).toEqual([
        [0, 10, 120],
        ["before", "undo 7"]
      ])
    })
  )

  it.effect("falls back with the payload, only for the errors named, and does not undo the substitute", () =>
    Effect.gen(function* () {
      const { log, note } = diary()
      const { call } = scripted(outage, notFound, outage)
      const quoted = flow.step("quote", () => call, {
        fallback: { when: (error) => error._tag === "Outage", orElse: (_, p) => ({ quote: p.tenant }) },
        undo: note("undo")
      })
      expect(yield* quoted.run(acme)).toEqual({ tenant: "acme", quote: "acme" })
      expect(yield* ending(quoted.run(acme))).toBe("NotFound")
      expect(yield* ending(quoted.step("fail", () => outage).run(acme))).toBe("Outage")
      expect(log).toEqual([])
    })
  )

  it.effect("keeps a breaker for each tenant across runs, tripped by timeouts and not by interruptions", () =>
    Effect.gen(function* () {
      const payments = Breaker.make("payments", { failures: 2, coolDown: "1 day" })
      const workflow = flow.step("charge", () => Effect.never, { breaker: (p) => payments.for(p.tenant), timeout: 100 })
      for (let n = 0; n < 3; n++) yield* Fiber.interrupt(yield* start(workflow.run(acme)))
      const endings = yield* Effect.forEach(["acme", "acme", "acme", "zenith"], (tenant) =>
        Effect.flatMap(start(ending(workflow.run({ tenant }))), (run) =>
          Effect.andThen(TestClock.adjust(100), Fiber.join(run))
        )
      )
      expect(endings).toEqual(["TimeoutError", "TimeoutError", "BreakerOpen", "TimeoutError"])
    }).pipe(withState)
  )

  it.effect("does not call the function of a refused step", () =>
    Effect.gen(function* () {
      const { log, note } = diary()
      const workflow = flow.step("send", () => (note("send")(), Effect.sleep(10)), {
        rateLimit: RateLimit.make("sms", { limit: 2, per: "1 hour" }),
        bulkhead: Bulkhead.make("sms", { concurrency: 1 })
      })
      const runs = Effect.replicateEffect(ending(workflow.run(acme)), 3, { concurrency: 3 })
      expect(yield* finish(runs)).toEqual(["ok", "BulkheadFull", "RateLimited"])
      expect(log).toEqual(["send"])
    }).pipe(withState)
  )

  it.effect("takes the patch of the hedged copy that wins", () =>
    Effect.gen(function* () {
      const { call } = scripted(Effect.delay(Effect.succeed({ copy: 1 }), 500), Effect.succeed({ copy: 2 }))
      expect(yield* finish(flow.step("read", () => call, { hedge: { after: 100 } }).run(acme))).toMatchObject({
        copy: 2
      })
    })
  )

  it.effect("an uninterruptible step that outlasts its timeout is a success, to the breaker too", () =>
    Effect.gen(function* () {
      const breaker = Breaker.make("payments", { failures: 1, coolDown: "1 day" })
      const charge = () => Effect.delay(Effect.succeed({ paid: true }), 500)
      const workflow = flow.step("charge", charge, { uninterruptible: true, timeout: 100, breaker })
      expect(yield* finish(workflow.run(acme))).toMatchObject({ paid: true })
      expect(yield* breaker.status).toEqual({ _tag: "Closed" })
    }).pipe(withState)
  )

  it("refuses nonsense where it is defined, naming the step", () => {
    expect(() => flow.step("charge", () => {}, { retry: { attempts: 0 } })).toThrow(/"charge".*retry.attempts/)
    expect(() => Step.make("charge", () => {}, { timeout: -1 })).toThrow(/"charge".*timeout/)
    expect(() => flow.step("charge", () => {}, { hedge: { after: 5 }, undo: () => {} })).toThrow(RangeError)
    expect(() => flow.group("pay", (steps) => steps.step("a", () => {}), { timeout: 0 })).toThrow(/"pay".*timeout/)
    expect(() => flow.defaults({ retry: { attempts: -1 } })).toThrow(RangeError)
  })
})

describe("on a group", () => {
  it.effect("undoes a failed attempt before the next, which starts from the earlier payload", () =>
    Effect.gen(function* () {
      const { log, note } = diary()
      const { call } = scripted(outage, Effect.void)
      const workflow = flow
        .step("outside", () => ({ n: 0 }), { undo: note("undo outside") })
        .group(
          "pay",
          (steps) =>
            steps
              .step("a", (p) => (note("a")(), { n: p.n + 1 }), { undo: note("undo a") })
              .step("b", note("b"), { undo: note("undo b") })
              .step("c", () => call),
          { retry: { attempts: 2 } }
        )
      expect(yield* finish(workflow.run(acme))).toEqual({ tenant: "acme", n: 1 })
      expect(log).toEqual(["a", "b", "undo b", "undo a", "a", "b"])
    })
  )

  it.effect("times out as a whole, starts no further step, and is undone before its fallback", () =>
    Effect.gen(function* () {
      const { log, note } = diary()
      const workflow = flow.group(
        "pay",
        (steps) =>
          steps
            .step("a", () => Effect.sleep(60), { undo: note("undo a") })
            .step("b", () => Effect.sleep(60), { undo: note("undo b"), uninterruptible: true })
            .step("c", note("c")),
        { timeout: 100, fallback: (error) => note(error._tag)() }
      )
      yield* finish(workflow.run(acme))
      expect(log).toEqual(["undo b", "undo a", "TimeoutError"])
    })
  )

  it.effect("is neither retried nor passed over when an undo fails", () =>
    Effect.gen(function* () {
      const { began, call } = scripted(outage)
      const workflow = flow.group(
        "pay",
        (steps) => steps.step("a", () => {}, { undo: () => notFound }).step("b", () => call),
        {
          retry: { attempts: 3 },
          fallback: () => {},
          continueOnFailure: true
        }
      )
      expect(yield* finish(ending(workflow.run(acme)))).toBe("RollbackFailed")
      expect(began).toHaveLength(1)
    })
  )

  it.effect("counts as one call to a breaker", () =>
    Effect.gen(function* () {
      const workflow = flow.group("pay", (steps) => steps.step("a", () => outage, { retry: { attempts: 3 } }), {
        breaker: Breaker.make("pay", { failures: 2 })
      })
      expect(yield* Effect.replicateEffect(ending(workflow.run(acme)), 3)).toEqual(["Outage", "Outage", "BreakerOpen"])
    }).pipe(withState)
  )
})

describe("as defaults", () => {
  const thrice = flow.defaults({ retry: { attempts: 3 }, timeout: 100 })
  const attempts = (
    build: (hang: () => Effect.Effect<void>) => { run: (request: typeof acme) => Effect.Effect<unknown, unknown> }
  ) => {
    const { began, call } = scripted(Effect.sleep(200))
    return Effect.map(finish(Effect.exit(build(() => call).run(acme))), (exit) => [exit._tag, began.length])
  }

  it.effect("reach every step, once", () =>
    Effect.gen(function* () {
      for (const build of [
        (hang) => thrice.step("a", hang),
        (hang) => thrice.step(Step.make("a", hang)),
        (hang) => thrice.step("a", flow.step("b", hang)),
        (hang) => thrice.group("g", (steps) => steps.step("a", hang)),
        (hang) =>
          thrice.when(
            "w",
            () => true,
            (steps) => steps.step("a", hang)
          ),
        (hang) => thrice.parallel("p", { left: (steps) => steps.step("a", hang) })
      ] satisfies Array<Parameters<typeof attempts>[0]>) {
        expect(yield* attempts(build)).toEqual(["Failure", 3])
      }
    })
  )

  it.effect("give way to a step's own options, one option at a time", () =>
    Effect.gen(function* () {
      expect(yield* attempts((hang) => thrice.step("a", hang, { retry: false }))).toEqual(["Failure", 1])
      expect(yield* attempts((hang) => thrice.step("a", hang, { retry: Schedule.recurs(4) }))).toEqual(["Failure", 5])
      expect(yield* attempts((hang) => thrice.step("a", hang, { timeout: false }))).toEqual(["Success", 1])
      expect(yield* attempts((hang) => thrice.step(Step.make("a", hang, { retry: false })))).toEqual(["Failure", 1])
    })
  )
})

describe("continueOnFailure", () => {
  it.effect("logs a step's error once its retries are spent, and goes on without its patch or undo", () =>
    Effect.gen(function* () {
      const { log, logged, note } = diary()
      const { began, call } = scripted(outage)
      const workflow = flow
        .step("extras", () => call, { retry: { attempts: 2 }, continueOnFailure: true, undo: note("undo") })
        .step("next", () => ({ done: true }))
      expect(yield* logged(workflow.run(acme))).toEqual({ tenant: "acme", done: true })
      expect(began).toHaveLength(2)
      expect(log).toEqual([expect.stringMatching(/^Warn .*extras/)])
      yield* logged(ending(workflow.step("fail", () => outage).run(acme)))
      expect(log).not.toContain("undo")
    })
  )

  it.effect("undoes a group and drops its fields", () =>
    Effect.gen(function* () {
      const { log, logged, note } = diary()
      const workflow = flow.group(
        "gift",
        (steps) => steps.step("a", () => ({ a: 1 }), { undo: note("undo a") }).step("b", () => outage),
        {
          continueOnFailure: true
        }
      )
      expect(yield* logged(workflow.run(acme))).toEqual(acme)
      expect(log).toEqual(["undo a", expect.stringMatching(/^Warn .*gift/)])
    })
  )

  it.effect("as a default passes over every error, but not a step that opts out or a defect", () =>
    Effect.gen(function* () {
      const { log, logged } = diary()
      const lenient = flow
        .defaults({ continueOnFailure: true })
        .step("a", () => outage)
        .step("b", () => notFound)
        .step("c", () => ({ c: 1 }))
      expect(yield* logged(lenient.run(acme))).toEqual({ tenant: "acme", c: 1 })
      expect(log).toHaveLength(2)
      expect(yield* logged(ending(lenient.step("d", () => outage, { continueOnFailure: false }).run(acme)))).toBe(
        "Outage"
      )
      expect(Exit.hasDies(yield* logged(Effect.exit(lenient.step("d", () => Effect.die("bug")).run(acme))))).toBe(true)
    })
  )
})
