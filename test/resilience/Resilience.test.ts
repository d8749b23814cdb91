import { describe, expect, it } from "@effect/vitest"
import { Cause, Clock, Duration, Effect, Exit, Fiber, Random, Result, Schedule } from "effect"
import { Breaker, Bulkhead, RateLimit, Resilience } from "effect-switchyard"
import { ending, finish, NotFound, notFound, Outage, outage, scripted, start } from "./calls.ts"

describe("retry", () => {
  it.effect("follows a schedule, afresh for each run", () =>
    Effect.gen(function* () {
      const { began, call } = scripted(outage)
      const retried = Resilience.apply(call, { retry: { schedule: Schedule.exponential(100), attempts: 3 } })
      expect(yield* finish(ending(retried))).toBe("Outage")
      yield* finish(ending(retried))
      expect(began).toEqual([0, 100, 300, 3_600_000, 3_600_100, 3_600_300])
    })
  )

  it.effect("gives the last error when the schedule ends", () =>
    Effect.gen(function* () {
      const { began, call } = scripted(outage, outage, notFound, Effect.void)
      expect(yield* finish(ending(Resilience.apply(call, { retry: Schedule.recurs(2) })))).toBe("NotFound")
      expect(began).toHaveLength(3)
    })
  )

  it.effect("stops at an error that the filter refuses", () =>
    Effect.gen(function* () {
      const { began, call } = scripted(outage, notFound, Effect.void)
      const retried = call.pipe(Resilience.apply({ retry: { attempts: 5, while: (e) => e._tag === "Outage" } }))
      expect(yield* finish(ending(retried))).toBe("NotFound")
      expect(began).toHaveLength(2)
    })
  )

  it.effect("retries neither a defect nor an interruption", () =>
    Effect.gen(function* () {
      for (const end of [Effect.die("bug"), Effect.interrupt]) {
        const { began, call } = scripted(end, Effect.void)
        expect(Exit.isFailure(yield* Effect.exit(Resilience.apply(call, { retry: { attempts: 3 } })))).toBe(true)
        expect(began).toHaveLength(1)
      }
    })
  )

  it.effect("waits the longer of the error's delay and the schedule's, and passes over nonsense", () =>
    Effect.gen(function* () {
      const waits = ["2 seconds", 10, NaN, -5, Infinity, "Wed, 21 Oct"] as Array<Duration.Input>
      const { began, call } = scripted(...waits.map((wait) => Effect.fail(new Outage({ wait }))), Effect.void)
      yield* finish(Resilience.apply(call, { retry: { schedule: Schedule.spaced(100), retryAfter: (e) => e.wait } }))
      expect(began).toEqual([0, 2000, 2100, 2200, 2300, 2400, 2500])
    })
  )

  it.effect("keeps 5,000 jittered delays finite and under their cap", () =>
    Effect.gen(function* () {
      const clock = yield* Clock.Clock
      const delays: Array<number> = []
      const sleep = (delay: Duration.Duration) => Effect.sync(() => void delays.push(Duration.toMillis(delay)))
      const growing = Schedule.exponential(100)
      for (const schedule of [
        Schedule.min([Schedule.jittered(growing), Schedule.spaced("30 seconds")]),
        Schedule.jittered(Schedule.min([growing, Schedule.spaced("25 seconds")]))
      ]) {
        delays.length = 0
        yield* ending(Resilience.apply(outage, { retry: { schedule, attempts: 5001 } })).pipe(
          Effect.provideService(Clock.Clock, { ...clock, sleep }),
          Random.withSeed(7)
        )
        expect(delays).toHaveLength(5000)
        expect(delays.filter((delay) => !(delay > 0 && delay <= 30_000))).toEqual([])
        expect(delays.at(-1)).toBeGreaterThanOrEqual(20_000)
      }
    })
  )
})

describe("timeout", () => {
  it.effect("limits each attempt", () =>
    Effect.gen(function* () {
      const { began, call } = scripted(Effect.never)
      const error = yield* finish(Effect.flip(Resilience.apply(call, { retry: { attempts: 3 }, timeout: 1500 })))
      expect(error).toBeInstanceOf(Cause.TimeoutError)
      expect(error.message).toBe("Timed out after 1s 500ms")
      expect(began).toEqual([0, 1500, 3000])
    })
  )

  it.effect("passes on what a call in time gives", () =>
    Effect.gen(function* () {
      for (const end of [Exit.succeed(1), Exit.fail("no"), Exit.die("bug")] as Array<Exit.Exit<number, string>>) {
        expect(yield* Effect.exit(Resilience.apply(end, { timeout: 10 }))).toEqual(end)
        expect(yield* finish(Effect.exit(Resilience.apply(Effect.delay(end, 10), { timeout: 10 })))).toEqual(end)
      }
    })
  )

  it.effect("waits for the call to stop", () =>
    Effect.gen(function* () {
      const call = Effect.onInterrupt(Effect.never, () => Effect.sleep(500))
      const [took, end] = yield* finish(Effect.timed(ending(Resilience.apply(call, { timeout: 100 }))))
      expect([Duration.toMillis(took), end]).toEqual([600, "TimeoutError"])
    })
  )

  it.effect("keeps a defect raised while the call stops", () =>
    Effect.gen(function* () {
      const call = Effect.onInterrupt(Effect.never, () => Effect.die("leak"))
      const exit = yield* finish(Effect.exit(Resilience.apply(call, { timeout: 100 })))
      expect(Exit.findDefect(exit)).toEqual(Result.succeed("leak"))
      expect(Exit.hasInterrupts(exit)).toBe(false)
    })
  )

  it.effect("starts nothing after the deadline, when an uninterruptible part ends", () =>
    Effect.gen(function* () {
      const part = Effect.sleep(500)
      const { began, call: next } = scripted(Effect.void)
      for (const call of [
        Effect.andThen(Effect.uninterruptible(part), next),
        Effect.acquireUseRelease(
          part,
          () => next,
          () => Effect.void
        ),
        Effect.forever(Effect.uninterruptible(part), { disableYield: true })
      ]) {
        const [took, end] = yield* finish(Effect.timed(ending(Resilience.apply(call, { timeout: 100 }))))
        expect([Duration.toMillis(took), end]).toEqual([500, "TimeoutError"])
      }
      expect(began).toEqual([])
    })
  )

  it.effect("works where the caller is uninterruptible", () =>
    Effect.gen(function* () {
      const call = Effect.uninterruptible(Resilience.apply(Effect.never, { timeout: 100 }))
      expect(yield* finish(ending(call))).toBe("TimeoutError")
    })
  )

  it.effect("stops and awaits the call when the caller is interrupted", () =>
    Effect.gen(function* () {
      const log: Array<string> = []
      const note = (text: string) => Effect.sync(() => log.push(text))
      const call = Effect.onInterrupt(Effect.never, () => Effect.delay(note("call"), 500))
      const fiber = yield* start(Effect.ensuring(Resilience.apply(call, { timeout: 100 }), note("caller")))
      yield* finish(Fiber.interrupt(fiber))
      expect(log).toEqual(["call", "caller"])
      expect(Exit.hasInterrupts(yield* Fiber.await(fiber))).toBe(true)
    })
  )
})

describe("fallback", () => {
  it.effect("takes a value, a Result or an Effect, once the retries are spent", () =>
    Effect.gen(function* () {
      for (const substitute of [1, Result.succeed(1), Effect.succeed(1)]) {
        const { began, call } = scripted(outage)
        expect(yield* finish(Resilience.apply(call, { fallback: () => substitute, retry: { attempts: 2 } }))).toBe(1)
        expect(began).toHaveLength(2)
      }
    })
  )

  it.effect("for outages leaves a not-found error and a defect alone", () =>
    Effect.gen(function* () {
      const cached = Resilience.apply({ fallback: { when: (e) => e instanceof Outage, orElse: () => "cached" } })
      expect(yield* cached(outage)).toBe("cached")
      expect(yield* Effect.flip(cached(notFound))).toBeInstanceOf(NotFound)
      expect(yield* Effect.exit(cached(Effect.die("bug")))).toEqual(Exit.die("bug"))
    })
  )

  it.effect("runs once for a timeout that a late rejection follows", () =>
    Effect.gen(function* () {
      const late = Promise.withResolvers<string>()
      const seen: Array<string> = []
      const call = Effect.tryPromise(() => late.promise)
      yield* finish(Resilience.apply(call, { timeout: 100, fallback: (error) => seen.push(error._tag) }))
      late.reject(new Error("late"))
      yield* Effect.promise(() => new Promise((resolve) => setImmediate(resolve)))
      expect(seen).toEqual(["TimeoutError"])
    })
  )
})

describe("hedge", () => {
  const hedged = Resilience.apply({ hedge: { after: 100, attempts: 3 } })
  const timed = <A, E>(call: Effect.Effect<A, E>) =>
    Effect.map(finish(Effect.timed(Effect.exit(hedged(call)))), ([took, exit]) => [Duration.toMillis(took), exit])

  it.effect("starts no copy of a call that ends in time, even by failing", () =>
    Effect.gen(function* () {
      for (const end of [Exit.succeed(1), Exit.fail("no")] as Array<Exit.Exit<number, string>>) {
        const { began, call } = scripted(Effect.delay(end, 50))
        expect(yield* timed(call)).toEqual([50, end])
        expect(began).toHaveLength(1)
      }
    })
  )

  it.effect("takes the first success, and waits for the losers to stop", () =>
    Effect.gen(function* () {
      const loser = Effect.onInterrupt(Effect.never, () => Effect.sleep(30))
      const { began, call } = scripted(loser, loser, Effect.succeed("third"))
      expect(yield* timed(call)).toEqual([230, Exit.succeed("third")])
      expect(began).toEqual([0, 100, 200])
    })
  )

  it.effect("fails as soon as the first copy does, with its error", () =>
    Effect.gen(function* () {
      const { call } = scripted(Effect.delay(Effect.fail("first"), 250), Effect.fail("second"), Effect.never)
      expect(yield* timed(call)).toEqual([250, Exit.fail("first")])
    })
  )

  it.effect("does not hide a later copy's defect", () =>
    Effect.gen(function* () {
      expect(yield* timed(scripted(Effect.never, Effect.die("bug")).call)).toEqual([100, Exit.die("bug")])
    })
  )

  it.effect("goes on when a bulkhead refuses a copy", () =>
    Effect.gen(function* () {
      const { began, call } = scripted(Effect.sleep(500))
      const bulkhead = Bulkhead.make("one", { concurrency: 1 })
      expect(yield* finish(ending(Resilience.apply(call, { hedge: { after: 100 }, bulkhead })))).toBe("ok")
      expect(began).toEqual([0])
    }).pipe(Effect.provide(Resilience.layer))
  )
})

describe("together", () => {
  it.effect("each attempt meets the breaker, and the fallback gets its refusal", () =>
    Effect.gen(function* () {
      const { began, call } = scripted(Effect.never)
      const guarded = Resilience.apply(call, {
        timeout: 100,
        breaker: Breaker.make("api", { failures: 2 }),
        retry: { attempts: 5 },
        fallback: (error) => error._tag
      })
      expect(yield* finish(guarded)).toBe("BreakerOpen")
      expect(began).toEqual([0, 100])
    }).pipe(Effect.provide(Resilience.layer))
  )

  it.effect("time in a queue is not charged to the timeout", () =>
    Effect.gen(function* () {
      const call = Resilience.apply(Effect.sleep(90), {
        timeout: 100,
        bulkhead: Bulkhead.make("api", { concurrency: 1, queue: 2 }),
        rateLimit: RateLimit.make("api", { limit: 2, per: "1 second", queue: 1 })
      })
      const calls = Effect.all([call, call, call].map(ending), { concurrency: "unbounded" })
      expect(yield* finish(calls)).toEqual(["ok", "ok", "ok"])
    }).pipe(Effect.provide(Resilience.layer))
  )
})

it.each([
  [{ retries: 3 }, 'has no option "retries"'],
  [{ retry: 3 }, "retry takes { schedule, attempts"],
  [{ retry: null }, "retry takes"],
  [{ retry: {} }, "a schedule or a number of attempts"],
  [{ retry: { attempts: 0 } }, "retry.attempts must be a whole number of at least 1"],
  [{ retry: { attempts: 1.5 } }, "retry.attempts"],
  [{ retry: { attempts: 2, while: true } }, "retry.while must be a function"],
  [{ retry: { attempts: 2, retryAfter: 5 } }, "retry.retryAfter must be a function"],
  [{ timeout: 0 }, "timeout must be a duration above zero"],
  [{ timeout: NaN }, "timeout"],
  [{ timeout: "soon" }, "timeout"],
  [{ hedge: { after: -1 } }, "hedge.after"],
  [{ hedge: { after: 1, attempts: 1 } }, "hedge.attempts"],
  [{ hedge: { after: 1, attempts: 101 } }, "at most 100"],
  [{ fallback: 0 }, "fallback takes { when, orElse }"],
  [{ fallback: { when: () => true } }, "fallback must be a function"],
  [{ breaker: { failures: 3 } }, "must come from Breaker.make"],
  [{ rateLimit: Breaker.make("api") }, "must come from RateLimit.make"],
  [{ bulkhead: 0 }, "must come from Bulkhead.make"],
  [undefined, "Resilience.apply takes"]
])("refuses %j when it is defined", (options, message) => {
  for (const define of [() => Resilience.apply(options as never), () => Resilience.apply(outage, options as never)]) {
    expect(define).toThrow(RangeError)
    expect(define).toThrow(message)
  }
})
