import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Exit, Fiber, Latch, Layer, Metric, Option, Random, Schedule, Schema } from "effect"
import { Chunk, HashMap, HashSet, Redacted, Result } from "effect"
import { TestClock } from "effect/testing"
import { Behavior, ExecutionError, RateLimit, Resilience, UseCase, Workflow } from "effect-switchyard"
import { withLogs } from "../data/logs.ts"
import { start } from "./support.ts"

class User extends Context.Service<User, { readonly id: string }>()("User") {}

const Ask = UseCase.make("Ask", { input: Schema.Unknown, success: Schema.Unknown, error: Schema.Unknown })
/** Its input is the effect to run. */
const obliging = Ask.toLayer((effect) => effect)

describe("logging", () => {
  const logsOf = (effect, options?) =>
    Effect.map(withLogs(Effect.provide(effect, [obliging, Behavior.layer(Behavior.logging(options))])), (r) => r.logs)

  it.effect("writes a success without its payloads, and annotates the handler's entries", () =>
    Effect.gen(function* () {
      expect(yield* logsOf(Ask.run(Effect.as(Effect.logWarning("working"), "secret")))).toEqual([
        expect.objectContaining({ level: "Warn", message: ["working"], annotations: { "switchyard.use_case": "Ask" } }),
        expect.objectContaining({
          level: "Info",
          message: ["Ask succeeded"],
          annotations: { "switchyard.use_case": "Ask" }
        })
      ])
    })
  )

  it.effect("writes payloads on request", () =>
    Effect.gen(function* () {
      const input = Effect.succeed("secret")
      expect(yield* logsOf(Ask.run(input), { payloads: true, level: "Debug" })).toMatchObject([
        { level: "Debug", message: ["Ask started", input] },
        { level: "Debug", message: ["Ask succeeded", "secret"] }
      ])
    })
  )

  it.effect("writes a failure at its own level, once through nested use cases, and again on the next call", () =>
    Effect.gen(function* () {
      const error = ExecutionError.make("Sold out", { logLevel: "Warn", code: "E7" })
      const nested = Effect.exit(Ask.run(Ask.run(Effect.fail(error))))
      const entry = {
        level: "Warn",
        message: ["Ask failed"],
        error,
        annotations: { "switchyard.use_case": "Ask", code: "E7" }
      }
      expect(yield* logsOf(Effect.andThen(nested, nested))).toEqual([entry, entry])
    })
  )

  it.effect("tells a defect from an interruption", () =>
    Effect.gen(function* () {
      expect(yield* logsOf(Ask.run(Effect.die("bug")))).toMatchObject([{ level: "Error", error: "bug" }])
      expect(yield* logsOf(Effect.flatMap(start(Ask.run(Effect.never)), Fiber.interrupt))).toMatchObject([
        { level: "Info", message: ["Ask was interrupted"] }
      ])
    })
  )
})

it.effect("times each ending apart", () =>
  Effect.gen(function* () {
    const calls = [Effect.sleep(30), Effect.sleep(12), Effect.fail("no"), Effect.die("bug"), Effect.never]
    const fibers = yield* Effect.forEach(calls, (call) => start(Ask.run(call)))
    yield* TestClock.adjust(50)
    yield* Fiber.interruptAll(fibers)
    const rows = (yield* Metric.snapshot)
      .filter(({ id }) => id === "switchyard_use_case_duration")
      .map(({ attributes, state }) => `${attributes.use_case} ${attributes.status} ${state.count} ${state.sum}`)
    expect(rows.sort()).toEqual(["Ask cancelled 1 50", "Ask done 2 42", "Ask failed 2 0"])
  }).pipe(
    Effect.provide([obliging, Behavior.layer(Behavior.timing())]),
    Effect.provideService(Metric.MetricRegistry, new Map())
  )
)

it.effect("traces a call under the caller's span", () =>
  Effect.gen(function* () {
    const span = yield* Effect.withSpan(Ask.with(Behavior.tracing()).run(Effect.currentSpan), "request")
    expect([span.name, Option.getOrThrow(span.parent).name, span.status._tag]).toEqual(["Ask", "request", "Ended"])
  }).pipe(Effect.provide(obliging))
)

describe("validation", () => {
  const input = Schema.Struct({ name: Schema.NonEmptyString, ages: Schema.Array(Schema.FiniteFromString) })
  const Join = UseCase.make("Join", { input, success: Schema.String }).with(
    Behavior.validation(({ name }) => (name === "root" ? Effect.fail("reserved") : Effect.void))
  )
  const join = (value) =>
    Effect.provide(
      Join.run(value),
      Join.toLayer(({ name }) => Effect.succeed(name))
    )

  it.effect("checks the decoded input, then the rule", () =>
    Effect.gen(function* () {
      expect(yield* join({ name: "Ada", ages: [36] })).toBe("Ada")
      expect(yield* Effect.flip(join({ name: "root", ages: [] }))).toBe("reserved")
      const { issues } = yield* Effect.flip(join({ name: "", ages: [1, NaN] }))
      expect(issues.map(({ path }) => path)).toEqual([["name"], ["ages", 1]])
    })
  )

  it.effect("keeps 100 issues at most", () =>
    Effect.gen(function* () {
      expect((yield* Effect.flip(join({ name: "Ada", ages: Array(500).fill(NaN) }))).issues).toHaveLength(100)
    })
  )
})

describe("cache", () => {
  /** A use case that answers with the number of its run. */
  const counting = (behavior, before = Effect.void, requires = []) => {
    const Count = UseCase.make("Count", { input: Schema.Unknown, success: Schema.Int, error: Schema.Unknown, requires })
    let runs = 0
    const live = Count.toLayer(() => Effect.as(before, ++runs), behavior)
    return Effect.map(Layer.build(live), (built) => (input?) => Effect.provideContext(Count.run(input), built))
  }
  const cache = (options?) => Behavior.cache({ capacity: 100, timeToLive: "1 minute", ...options })

  it.effect("keys by value, until the time is up or it is cleared", () =>
    Effect.gen(function* () {
      const behavior = cache()
      const count = yield* counting(behavior)
      const inputs = () => [{ a: 1, b: [new Date(0)] }, { a: 1, b: [new Date(1)] }, 1, "1", 1n, null, undefined, [], {}]
      const all = Effect.suspend(() => Effect.forEach(inputs(), count))
      expect([yield* all, yield* all]).toEqual(Array(2).fill([1, 2, 3, 4, 5, 6, 7, 8, 9]))
      yield* TestClock.adjust("59 seconds")
      expect(yield* count({ b: [new Date(0)], a: 1 })).toBe(1)
      yield* TestClock.adjust("1 second")
      expect([yield* count(1), yield* count(1)]).toEqual([10, 10])
      yield* behavior.clear
      expect(yield* count(1)).toBe(11)
    })
  )

  it.effect("sees that an input object has changed", () =>
    Effect.gen(function* () {
      const count = yield* counting(cache())
      const query = { filter: { page: 1 } }
      yield* count(query)
      query.filter.page = 2
      expect([yield* count(query), yield* count({ filter: { page: 1 } })]).toEqual([2, 1])
    })
  )

  it.effect("compares Schema classes by value, and never confuses objects whose state is private", () =>
    Effect.gen(function* () {
      class Id extends Schema.Class<Id>("Id")({ id: Schema.Int }) {}
      class Session {
        readonly #user: string
        constructor(user: string) {
          this.#user = user
        }
        who() {
          return this.#user
        }
      }
      const count = yield* counting(cache())
      const [ada, bo] = [new Session("ada"), new Session("bo")]
      const loop = { self: {} }
      loop.self = loop
      const pairs = [
        [new Id({ id: 1 }), new Id({ id: 1 }), true],
        [new Id({ id: 1 }), { id: 1 }, false],
        [{ ada }, { ada }, true],
        [loop, loop, true],
        [new URL("http://localhost/a"), new URL("http://localhost/a"), true],
        [new URL("http://localhost/a"), new URL("http://localhost/b"), false],
        [ada, bo, false],
        [Option.some(ada), Option.some(bo), false],
        [new Map([[1, ada]]), new Map([[1, bo]]), false],
        [{ user: Effect.succeed(ada) }, { user: Effect.succeed(bo) }, false],
        [Chunk.of(1), [1], false]
      ]
      for (const hold of [Chunk.of, HashSet.make, (user) => HashMap.make([1, user]), Redacted.make, Result.succeed]) {
        pairs.push([hold(ada), hold(bo), false], [hold({ id: 1 }), hold({ id: 1 }), true])
      }
      for (const [one, other, same] of pairs) expect((yield* count(one)) === (yield* count(other))).toBe(same)
    })
  )

  it.effect("agrees with a model over random calls and waits", () =>
    Effect.gen(function* () {
      const count = yield* counting(cache({ capacity: 4, timeToLive: 100 }))
      const model = new Map<number, { run: number; until: number }>()
      let [now, runs] = [0, 0]
      for (let n = 0; n < 500; n++) {
        const [id, wait] = [yield* Random.nextIntBetween(0, 6), yield* Random.nextIntBetween(0, 20)]
        yield* TestClock.setTime((now += wait))
        const kept = model.get(id)
        const entry = kept && now < kept.until ? kept : { run: ++runs, until: now + 100 }
        model.delete(id)
        if (model.set(id, entry).size > 4) model.delete(model.keys().next().value)
        expect(yield* count({ id })).toBe(entry.run)
      }
    }).pipe(Random.withSeed("cache"))
  )

  it.effect("drops the least recently used", () =>
    Effect.gen(function* () {
      const count = yield* counting(cache({ capacity: 2 }))
      expect(yield* Effect.forEach([..."abacab"], count)).toEqual([1, 2, 1, 3, 1, 4])
    })
  )

  it.effect("keeps use cases, and builds of one handler, apart", () =>
    Effect.gen(function* () {
      const shared = cache()
      const answer = (useCase, text) =>
        Effect.provide(
          useCase.run(1),
          useCase.toLayer(() => Effect.succeed(text), shared)
        )
      const Twin = UseCase.make("Ask", { input: Schema.Unknown, success: Schema.Unknown })
      expect(yield* Effect.all([answer(Ask, "a"), answer(Twin, "b"), answer(Ask, "c")])).toEqual(["a", "b", "c"])
    })
  )

  it.effect("remembers no failure and no defect", () =>
    Effect.gen(function* () {
      const endings = [Effect.fail("no"), Effect.die("bug"), Effect.void]
      const count = yield* counting(
        cache(),
        Effect.suspend(() => endings.shift())
      )
      const exits = yield* Effect.replicateEffect(Effect.exit(count()), 4)
      expect(exits.map((exit) => Exit.isSuccess(exit) && exit.value)).toEqual([false, false, 3, 3])
    })
  )

  it.effect("runs concurrent equal calls once, and goes on when the first caller leaves", () =>
    Effect.gen(function* () {
      const gate = yield* Latch.make()
      const count = yield* counting(cache(), gate.await)
      const [first, ...others] = yield* Effect.forEach([1, 1, 1, 2], (id) => start(count({ id })))
      yield* Fiber.interrupt(first)
      yield* gate.open
      expect(yield* Fiber.joinAll(others)).toEqual([1, 1, 2])
    })
  )

  it.effect("stops the run when every caller has left", () =>
    Effect.gen(function* () {
      const gate = yield* Latch.make()
      let stopped = 0
      const count = yield* counting(
        cache(),
        Effect.onInterrupt(gate.await, () => Effect.sync(() => stopped++))
      )
      yield* Fiber.interruptAll([yield* start(count()), yield* start(count())])
      yield* gate.open
      expect([stopped, yield* count()]).toEqual([1, 2])
    })
  )

  it.effect("keeps users apart, by what the use case requires or by a key", () =>
    Effect.gen(function* () {
      const keyed = cache({ key: (input) => Effect.map(User, ({ id }) => [id, input]) })
      for (const count of [yield* counting(cache(), Effect.void, [User]), yield* counting(keyed)]) {
        const as = (id) => Effect.provideService(count("inbox"), User, { id })
        expect(yield* Effect.forEach(["ada", "bo", "ada"], as)).toEqual([1, 2, 1])
      }
    })
  )

  it.effect("lends the first caller's services to no later one", () =>
    Effect.gen(function* () {
      const live = Ask.toLayer(() => Effect.serviceOption(User), cache())
      const calls = Effect.andThen(Effect.provideService(Ask.run(1), User, { id: "ada" }), Ask.run(2))
      expect(yield* Effect.provide(calls, live)).toEqual(Option.none())
    })
  )
})

describe("resilience", () => {
  it.effect("times out each attempt, undoes it, retries, and then falls back with the input", () =>
    Effect.gen(function* () {
      const notes = []
      const slow = Workflow.make<string>("Slow")
        .init((word) => ({ word }))
        .step("hold", () => void notes.push("hold"), { undo: () => void notes.push("free") })
        .step("wait", () => Effect.never)
      const fallback = (error, input) => `${error._tag} for ${input}`
      const patient = Ask.with(Behavior.resilience({ timeout: 10, retry: Schedule.recurs(1), fallback }))
      const fiber = yield* start(Effect.provide(patient.run("tea"), Ask.toLayer(slow)))
      yield* TestClock.adjust(20)
      expect([yield* Fiber.join(fiber), notes]).toEqual(["TimeoutError for tea", ["hold", "free", "hold", "free"]])
    })
  )

  it.effect("does not pass off a rollback that failed after a timeout as the timeout", () =>
    Effect.gen(function* () {
      let charges = 0
      const slow = Workflow.make<{}>("Slow")
        .step("charge", () => void charges++, { undo: () => Effect.fail("the bank is down") })
        .step("wait", () => Effect.never)
      const patient = Ask.with(Behavior.resilience({ timeout: 10, retry: Schedule.recurs(1), fallback: () => "fine" }))
      const fiber = yield* start(withLogs(Effect.provide(patient.run({}), Ask.toLayer(slow))))
      yield* TestClock.adjust(20)
      const { exit } = yield* Fiber.join(fiber)
      expect([charges, exit.cause?.reasons.map(({ defect }) => defect?._tag)]).toEqual([1, ["RollbackFailed"]])
    })
  )

  it.effect("chooses a limiter by the input", () =>
    Effect.gen(function* () {
      const rateLimit = RateLimit.make("ask", { limit: 1, per: "1 minute" }).for
      const limited = Ask.with(Behavior.resilience({ rateLimit }))
      const ask = (user) => Effect.catch(limited.run(user), (error) => Effect.succeed(error._tag))
      expect(yield* Effect.forEach(["ada", "bo", "ada"], ask)).toEqual(["ada", "bo", "RateLimited"])
    }).pipe(Effect.provide([Ask.toLayer(Effect.succeed), Resilience.layer]))
  )
})
