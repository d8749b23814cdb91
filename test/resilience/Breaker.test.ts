import { expect, it } from "@effect/vitest"
import { Deferred, Duration, Effect, Exit, Fiber, Layer, Logger, Stream } from "effect"
import { CircuitBreaker } from "effect/persistence"
import { TestClock } from "effect/testing"
import { Breaker, Bulkhead, RateLimit, Resilience } from "effect-switchyard"
import { ending, notFound, Outage, outage, scripted, start } from "./calls.ts"

const test = (name: string, body: () => Generator<Effect.Effect<any, any, Resilience.State>, void, never>) =>
  it.effect(name, () => Effect.provide(Effect.gen(body), Resilience.layer))

const api = Breaker.make("api", {
  failures: 2,
  coolDown: "10 seconds",
  probeTimeout: "5 seconds",
  counts: (error) => error instanceof Outage
})
const through = <A, E extends { _tag: string }>(call: Effect.Effect<A, E, Resilience.State>, breaker = api) =>
  ending(Resilience.apply(call, { breaker }))
const status = (breaker = api) => Effect.map(breaker.status, (status) => status._tag)
const trip = (breaker = api) => Effect.andThen(through(outage, breaker), through(outage, breaker))
const coolDown = TestClock.adjust("10 seconds")

test("opens after failures in a row, and says when to come back", function* () {
  for (const call of [outage, Effect.void, outage]) yield* through(call)
  expect(yield* status()).toBe("Closed")
  yield* through(outage)
  yield* TestClock.adjust("4 seconds")

  const { began, call } = scripted(Effect.void)
  const error = yield* Effect.flip(Resilience.apply(call, { breaker: api }))
  expect(error).toBeInstanceOf(Breaker.BreakerOpen)
  expect(error.message).toBe('The breaker "api" is open: try again in 6s')
  expect(began).toEqual([])
  expect(yield* api.status).toEqual({ _tag: "Open", retryAfter: Duration.seconds(6) })
})

test("opens on a rate, once it has seen enough calls, and forgets those outside its window", function* () {
  const statuses = function* (key: string, pattern: string) {
    const breaker = Breaker.make("rate", { rate: 0.75, window: 4, minimumCalls: 3 }).for(key)
    let seen = ""
    for (const mark of pattern) {
      yield* through(mark === "x" ? outage : Effect.void, breaker)
      seen += (yield* status(breaker))[0]
    }
    return seen
  }
  expect(yield* statuses("early", "xxx")).toBe("CCO")
  expect(yield* statuses("sliding", "xx....x.xx")).toBe("CCCCCCCCCO")
})

test("of 20 callers after the cool-down, one probes and 19 are refused", function* () {
  yield* trip()
  yield* coolDown
  const { began, call } = scripted(Effect.sleep(100))
  const callers = yield* Effect.replicateEffect(start(through(call)), 20)
  expect(yield* status()).toBe("HalfOpen")
  yield* TestClock.adjust(100)
  expect(yield* Fiber.joinAll(callers)).toEqual(["ok", ...Array(19).fill("BreakerOpen")])
  expect(began).toHaveLength(1)
  expect(yield* status()).toBe("Closed")
})

test("a probe that ends in an uncounted error or an interruption lets the next call probe", function* () {
  yield* trip()
  yield* coolDown
  expect(yield* through(notFound)).toBe("NotFound")
  yield* Fiber.interrupt(yield* start(through(Effect.never)))
  expect(yield* status()).toBe("HalfOpen")
  expect(yield* through(Effect.void)).toBe("ok")
  expect(yield* status()).toBe("Closed")
})

test("a probe that fails or dies opens it for one more cool-down", function* () {
  yield* trip()
  for (const probe of [outage, Effect.die("bug")]) {
    yield* coolDown
    yield* Effect.exit(through(probe))
    expect(yield* api.status).toEqual({ _tag: "Open", retryAfter: Duration.seconds(10) })
  }
  yield* coolDown
  expect(yield* through(Effect.void)).toBe("ok")
})

test("a probe that hangs loses its place, runs on, and decides nothing", function* () {
  yield* trip()
  yield* coolDown
  const hung = yield* start(through(Effect.delay(outage, "6 seconds")))
  yield* TestClock.adjust(4999)
  expect(yield* through(Effect.void)).toBe("BreakerOpen")
  yield* TestClock.adjust(1)
  const next = yield* start(through(Effect.sleep("2 seconds")))
  yield* TestClock.adjust("2 seconds")
  expect(yield* Fiber.joinAll([hung, next])).toEqual(["Outage", "ok"])
  expect(yield* status()).toBe("Closed")
})

test("a filter that throws is a defect, and does not jam it", function* () {
  const careless = Breaker.make("careless", {
    failures: 1,
    coolDown: "10 seconds",
    counts: () => {
      throw new Error("bad filter")
    }
  })
  yield* Effect.exit(through(Effect.die("bug"), careless))
  yield* coolDown
  expect(Exit.hasDies(yield* Effect.exit(through(outage, careless)))).toBe(true)
  expect(yield* through(Effect.void, careless)).toBe("ok")
})

test("interrupted calls do not trip it, and its own timeouts do, whatever the filter", function* () {
  const call = Resilience.apply(Effect.never, { breaker: api, timeout: 100 })
  for (let n = 0; n < 5; n++) yield* Fiber.interrupt(yield* start(call))
  expect(yield* status()).toBe("Closed")
  yield* Effect.replicateEffect(start(call), 2)
  yield* TestClock.adjust(100)
  expect(yield* status()).toBe("Open")
})

test("an uncounted error neither adds to a streak nor ends it", function* () {
  for (const call of [outage, notFound, notFound]) yield* through<void, { _tag: string }>(call)
  expect(yield* status()).toBe("Closed")
  yield* through(outage)
  expect(yield* status()).toBe("Open")
})

test("refusals of a bulkhead or rate limit inside it are not counted", function* () {
  const breaker = Breaker.make("touchy", { failures: 1 })
  const bulkhead = Bulkhead.make("one", { concurrency: 1 })
  const rateLimit = RateLimit.make("two", { limit: 2, per: "1 hour" })
  const call = ending(Resilience.apply(Effect.never, { breaker, bulkhead, rateLimit }))
  yield* start(call)
  expect([yield* call, yield* call]).toEqual(["BulkheadFull", "RateLimited"])
  expect(yield* status(breaker)).toBe("Closed")
})

test("late results of calls begun before a change decide nothing", function* () {
  const late = function* (result: Effect.Effect<void, Outage>) {
    const gate = yield* Deferred.make<void>()
    const fiber = yield* start(through(Effect.andThen(Deferred.await(gate), result)))
    return Effect.andThen(Deferred.succeed(gate, undefined), Fiber.join(fiber))
  }
  const [whileOpen, whileProbing] = [yield* late(Effect.void), yield* late(Effect.void)]
  const failures = [yield* late(outage), yield* late(outage)]
  yield* trip()
  yield* whileOpen
  expect(yield* status()).toBe("Open")
  yield* coolDown
  const probe = yield* late(Effect.void)
  yield* whileProbing
  expect(yield* status()).toBe("HalfOpen")
  yield* probe
  yield* Effect.all(failures)
  expect(yield* status()).toBe("Closed")
})

test("keys never meet, whatever they hold", function* () {
  const named = (name: string) => Breaker.make(name, { failures: 2 })
  const a = named("a")
  const parts = ["", "b", "b/c", "b%2fc", "/", "%", "\ud800", "\ud801", "\ufffd", "__proto__"]
  const all = [a, named("a/b"), named("a/"), a.for("b").for("c"), a.for("").for(""), ...parts.map((key) => a.for(key))]
  for (const breaker of all) {
    expect(yield* status(breaker)).toBe("Closed")
    yield* trip(breaker)
    expect(yield* status(breaker)).toBe("Open")
  }
  expect(new Set(all.map(({ key }) => Buffer.from(key).toString("hex"))).size).toBe(all.length)
  expect(() => a.for(undefined as never)).toThrow("for(key) takes a string")
})

test("forgets a key that has been idle for an hour", function* () {
  yield* trip(api.for("gone"))
  yield* TestClock.adjust("61 minutes")
  expect(yield* status(api.for("gone"))).toBe("Closed")
})

test("streams its own transitions and those of its keys", function* () {
  const watcher = yield* start(Stream.runCollect(Stream.take(api.transitions, 4)))
  yield* trip(Breaker.make("api2", { failures: 2 }))
  yield* trip()
  yield* trip(api.for("acme"))
  yield* coolDown
  yield* through(Effect.void)
  expect(yield* Fiber.join(watcher)).toEqual([
    { key: "api", from: "Closed", to: "Open" },
    { key: "api/acme", from: "Closed", to: "Open" },
    { key: "api", from: "Open", to: "HalfOpen" },
    { key: "api", from: "HalfOpen", to: "Closed" }
  ])
})

test("equal definitions under one name share a state, and different ones are a defect", function* () {
  yield* trip(Breaker.make("twice", { failures: 2 }))
  expect(yield* status(Breaker.make("twice", { failures: 2, coolDown: 30_000 }))).toBe("Open")
  const exit = yield* Effect.exit(through(Effect.void, Breaker.make("twice", { failures: 3 }).for("acme")))
  expect(Exit.hasDies(exit)).toBe(true)
  expect(String(exit)).toContain('Breaker "twice" is defined twice')
})

it.effect("keeps no state outside its layer, and says so when the layer is missing", () =>
  Effect.gen(function* () {
    expect(yield* Effect.provide(Effect.andThen(trip(), status()), Resilience.layer)).toBe("Open")
    expect(yield* Effect.provide(status(), Resilience.layer)).toBe("Closed")
    expect(String(yield* Effect.exit(status()))).toContain("Resilience.layer")
  })
)

it.effect("lets calls through, with a warning, when a store hangs", () =>
  Effect.gen(function* () {
    const logs: Array<string> = []
    const hang = () => Effect.never
    const store = Layer.succeed(CircuitBreaker.CircuitBreakerStore, { admit: hang, record: hang, state: hang })
    const logger = Logger.layer([Logger.make(({ message }) => logs.push(String(message)))])
    const fiber = yield* start(Effect.provide(through(Effect.void), [Layer.provide(Resilience.layer, store), logger]))
    yield* TestClock.adjust("1 second")
    expect(yield* Fiber.join(fiber)).toBe("ok")
    expect(logs).toEqual([expect.stringContaining('breaker "api" did not answer')])
  })
)

it.each([
  { failures: 0 },
  { failures: 1.5 },
  { failures: 2, rate: 0.5 },
  { rate: 0 },
  { rate: 50 },
  { rate: NaN },
  { rate: 0.5, window: 0 },
  { rate: 0.5, window: 5, minimumCalls: 6 },
  { window: 10 },
  { coolDown: 0 },
  { coolDown: Infinity },
  { probeTimeout: -1 },
  { counts: true },
  { threshold: 3 }
])("refuses %j when it is defined", (settings) => {
  expect(() => Breaker.make("api", settings as never)).toThrow(RangeError)
  expect(() => Breaker.make("api", settings as never)).toThrow('Breaker "api"')
})

it("needs a name", () => {
  expect(() => Breaker.make("")).toThrow(RangeError)
  expect(() => Breaker.make({ failures: 2 } as never)).toThrow("needs a name")
})
