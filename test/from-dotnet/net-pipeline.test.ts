import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Logger, Option, Schedule } from "effect"
import { Breaker, Check, Report, Resilience, Resources, Step, Workflow } from "effect-switchyard"
import { TestClock } from "effect/testing"

const nothing = () => undefined
const pipeline = Workflow.make("Pipeline")
const adds = (name) => Step.make(name, (p) => ({ trail: [...p.trail, name] }))
const later = Effect.fnUntraced(function* (effect) {
  const fiber = yield* Effect.forkChild(effect)
  yield* TestClock.adjust("1 hour")
  return yield* Fiber.join(fiber)
})
const failing = (times) => () => (times-- > 0 ? Effect.fail("down") : Effect.succeed({ ok: true }))

it.effect("runs pipes in order, under conditions, and from a sub-pipeline", () =>
  Effect.gen(function* () {
    const workflow = pipeline
      .step(adds("one"))
      .when(
        "wanted",
        (p) => p.two,
        (b) => b.step(adds("two")),
        (b) => b.step(adds("three"))
      )
      .step(Workflow.make("Sub").steps([adds("transform"), adds("enrich")]))
      .returning((p) => p.trail)
    expect(yield* workflow.run({ trail: [], two: true })).toEqual(["one", "two", "transform", "enrich"])
    expect(yield* workflow.run({ trail: [], two: false })).toEqual(["one", "three", "transform", "enrich"])
  })
)

it.effect("runs pipes side by side, and measures them", () =>
  Effect.gen(function* () {
    const slow = (field) => (b) => b.step("work", () => Effect.as(Effect.sleep(100), { [field]: true }))
    const workflow = pipeline.parallel("all", { a: slow("a"), b: slow("b"), c: slow("c") })
    const { exit, report } = yield* later(Report.run(workflow, {}, { correlationId: "request-9" }))
    expect(exit.value).toEqual({ a: true, b: true, c: true })
    expect(report).toMatchObject({ correlationId: "request-9", durationMillis: 100 })
    expect(Object.keys(report.memory)).toEqual(["before", "after"])
    expect(String(report)).toMatch(/work +done +100 ms/)
  })
)

it.effect("shares resources between pipes", () =>
  Effect.gen(function* () {
    const userId = Resources.key("userId")
    const uses = [
      Resources.tryAdd(userId, 0),
      Resources.update(userId, (id) => id + 1),
      Resources.get(userId),
      Resources.remove(userId),
      Resources.getOption(userId)
    ]
    const workflow = pipeline.step("add", () => Resources.add(userId, 41)).returning(() => Effect.all(uses))
    expect(yield* workflow.run({})).toEqual([false, undefined, 42, true, Option.none()])
  })
)

it.effect("retries at a fixed pace, with backoff, and for the whole pipeline", () =>
  Effect.gen(function* () {
    const took = (workflow) =>
      Effect.map(later(Report.run(workflow, {})), ({ report }) => [report.status, report.durationMillis])
    const fixed = { attempts: 3, schedule: Schedule.spaced("1 second") }
    const backoff = { attempts: 3, schedule: Schedule.exponential("1 second") }
    expect(yield* took(pipeline.step("call", failing(2), { retry: fixed }))).toEqual(["done", 2000])
    expect(yield* took(pipeline.step("call", failing(3), { retry: backoff }))).toEqual(["failed", 3000])
    expect(yield* took(pipeline.defaults({ retry: fixed }).step("a", failing(1)).step("b", failing(2)))).toEqual([
      "done",
      3000
    ])
  })
)

it.effect("opens a circuit across runs, and closes it after the cool-down", () =>
  Effect.gen(function* () {
    const breaker = Breaker.make("database", { failures: 2, coolDown: "1 minute" })
    const run = pipeline.step("query", failing(2), { breaker }).run({})
    const errors = yield* Effect.replicateEffect(Effect.flip(run), 3)
    expect(errors.map((error) => error._tag ?? error)).toEqual(["down", "down", "BreakerOpen"])
    yield* TestClock.adjust("1 minute")
    expect(yield* run).toEqual({ ok: true })
  }).pipe(Effect.provide(Resilience.layer))
)

it.effect("falls back, goes on after a failure, and lists the errors", () =>
  Effect.gen(function* () {
    const workflow = pipeline
      .defaults({ continueOnFailure: true })
      .step("primary", failing(1), { fallback: () => ({ cached: true }) })
      .step("optional", failing(1))
      .step("last", () => ({ last: true }))
    const { exit, report } = yield* Report.run(workflow, {})
    expect(exit.value).toEqual({ cached: true, last: true })
    expect(report.entries.filter((entry) => entry.status === "failed")).toMatchObject([
      { path: "optional", error: "down" }
    ])
  }).pipe(Effect.provide(Logger.layer([])))
)

it.effect("validates declared resources, with a failing form and a custom validator", () =>
  Effect.gen(function* () {
    const workflow = pipeline
      .step("sign in", nothing, { provides: ["user"] })
      .step("process", nothing, { requires: ["user", "token"] })
    const short = (parts) => (parts.length < 3 ? [{ severity: "warning", rule: "short", message: "few steps" }] : [])
    expect(Check.run(workflow, { rules: [short] })).toMatchObject({
      errors: [{ key: "token" }],
      warnings: [{ rule: "short" }]
    })
    expect((yield* Effect.flip(Check.assert(workflow)))._tag).toBe("CheckFailed")
    expect(yield* Check.assert(workflow, { provided: ["token"] })).toEqual([])
  })
)

it("carries a cancellation into a sub-pipeline, and lets its pipe clean up", async () => {
  const events = []
  const controller = new AbortController()
  const started = Promise.withResolvers()
  const sub = Workflow.make("Sub").step("long", () => (started.resolve(), Effect.never), {
    onCancel: () => void events.push("cleanup")
  })
  const workflow = pipeline.step(sub).step("after", () => void events.push("after"))
  const running = Effect.runPromise(workflow.run({}), { signal: controller.signal })
  await started.promise
  controller.abort()
  await expect(running).rejects.toThrow(/interrupted/i)
  expect(events).toEqual(["cleanup"])
})
