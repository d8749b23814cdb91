/** Replies, progress and `require` in the tools that read a plan, and the limits of asking in-process. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Schema, Tracer } from "effect"
import { Check, Diagram, Gate, Policy, Report, Signal, Telemetry, Workflow } from "effect-switchyard"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { Faults } from "effect-switchyard/testing"
import { TestClock } from "effect/testing"

const double = Signal.make("double", Schema.Int, { reply: Schema.Int })
const hour = { deadline: "1 hour" } as const
const small = Policy.make<{ double: number }>("Small").input(Gate.rejectIf("large", (it) => it.double > 9))
const Request = Schema.Struct({ id: Schema.String })

const desk = Workflow.make("Desk", { input: Request, key: (it) => it.id, progress: Schema.String })
  .progress("open", () => "open")
  .waitFor("asked", double, hour)
  .require("small", small)
  .step("work", () => Effect.void, { holdIf: () => true })
  .reply("answer", double, (p) => p.double * 2)
const to = { workflow: "Desk", key: "a" }

it.effect("a report and telemetry show each part, and a question may come before its run", () =>
  Effect.gen(function* () {
    const spans: Array<string> = []
    const tracer = Tracer.make({ span: (options) => (spans.push(options.name), new Tracer.NativeSpan(options)) })
    const asked = yield* Effect.forkChild(Signal.ask(double, to, 4), { startImmediately: true })
    const { report } = yield* Effect.withTracer(Report.run(desk, { id: "a" }), tracer)
    expect(yield* Fiber.join(asked)).toBe(8)
    expect(report.entries.map(({ kind, path, variant }) => `${path} ${variant ?? kind}`)).toEqual([
      "open progress",
      "asked wait",
      "small guard",
      "small/large gate",
      "work step",
      "answer reply"
    ])
    expect(report.toJSON()).toMatchObject({ entries: { 5: { kind: "step", variant: "reply", status: "done" } } })
    expect(spans).toEqual(expect.arrayContaining(["Desk/open", "Desk/small", "Desk/answer"]))
  }).pipe(Effect.provide([Signal.layer(), Telemetry.layer()]))
)

it("a diagram names them", () => {
  const drawn = Diagram.mermaid(desk)
  for (const note of ["progress", "require Small", "Refused", "with holdIf", "reply to double"])
    expect(drawn).toContain(note)
})

it.effect("exploration sends its signals in-process, even beside a durable Layer", () =>
  Effect.gen(function* () {
    const layer = DurableSqlite.layerTest({ workflows: [] })
    const scenarios = yield* Faults.explore(
      desk,
      { id: "a" },
      { layer, invariant: () => Effect.void, signals: [[double, 4]] }
    )
    expect(scenarios[0]!.report.status).toBe("done")
    expect([...new Set(scenarios.map(({ path }) => path))]).toEqual([undefined, "asked", "work"])
    expect(Faults.unreached(scenarios)).toEqual([])
  })
)

it.effect("a withdrawn question frees its room, and an id is forgotten after `keep`", () =>
  Effect.gen(function* () {
    const asked = yield* Effect.forkChild(Effect.flip(Signal.ask(double, to, 1, { timeout: "5 seconds" })))
    yield* TestClock.adjust("1 second")
    expect(yield* Effect.flip(Signal.send(double, to, 2))).toMatchObject({ reason: "Full" })
    yield* TestClock.adjust("4 seconds")
    expect((yield* Fiber.join(asked)).message).toBe(
      'The run of "Desk" with the key "a" did not answer "double": no answer came in time. The signal was withdrawn'
    )
    for (const n of [2, 3]) {
      yield* Signal.send(double, to, n, { id: "x" })
      expect((yield* desk.run({ id: "a" })).double).toBe(n)
      yield* TestClock.adjust("1 minute")
    }
  }).pipe(Effect.provide(Signal.layer({ capacity: 1, keep: "1 minute" })))
)

it.effect.each(["", " ", "x".repeat(257), "a\0", "\ud800", 7])("the id %j is a SchemaError", (id) =>
  Effect.map(Effect.flip(Signal.send(double, to, 1, { id: id as string })), (error) => {
    expect(error).toMatchObject({ _tag: "SchemaError", message: expect.stringContaining("id") })
  }).pipe(Effect.provide(Layer.fresh(Signal.layer())))
)

it("nonsense is refused where it is written", () => {
  const [plain, workflow] = [Signal.make("plain", Schema.Int) as never, Workflow.make("W") as any]
  expect(() => Signal.ask(plain, to, 1)).toThrow(/reply Schema/)
  expect(() => Signal.ask(double, to, 1, { timeout: Infinity })).toThrow(/finite duration/)
  expect(() => Signal.make("s", Schema.Int, { replies: Schema.Int } as never)).toThrow(/no option "replies"/)
  expect(() => workflow.reply("r", plain, () => 1)).toThrow(/signal with a reply/)
  expect(() => workflow.group("g", (b) => b.progress("p", () => 1))).toThrow(/workflow with a progress/)
  expect(() => workflow.require("r", desk)).toThrow(/needs a policy/)
  expect(() => workflow.step("s", () => {}, { holdIf: true })).toThrow(/holdIf must be a function/)
  expect(() => workflow.waitFor("w", double, { deadline: new Date(NaN) })).toThrow(/finite duration/)
})

describe("a check", () => {
  const warnings = (workflow: Parameters<typeof Check.run>[0]) =>
    Check.run(workflow).warnings.map(({ path, rule }) => `${rule} ${path}`)
  const asked = Workflow.make("W").waitFor("first", double, hour)
  const priced = small.process("price", () => ({ price: 1 }))

  it("warns once of a reply that no step gives", () => {
    expect(warnings(asked.waitForAny("second", [double], hour))).toEqual(["unanswered first"])
    expect(warnings(desk)).toEqual([])
    const early = Workflow.make("W").reply("answer", double, () => 1)
    expect(warnings(early.waitFor("late", double, hour))).toEqual(["unanswered late"])
    const rounds = Workflow.make("W").loop(
      "l",
      (b) => b.reply("answer", double, () => 1).waitFor("next", double, hour),
      { until: () => true, max: 2 }
    )
    expect(warnings(rounds)).toEqual([])
  })

  it("warns of a policy whose rejection nothing looks at", () => {
    const start = asked.reply("answer", double, () => 1)
    expect(Check.run(start.step("p", small)).warnings[0]!.message).toMatch(/"p" is the policy "Small".*use \.require/)
    const pays = start.step("p", priced).step("pay", () => {})
    const looksLate = pays.when(
      "unpriced",
      (p) => p.price === undefined,
      (b) => b.step("note", () => {})
    )
    expect([warnings(pays), warnings(looksLate)]).toEqual([["unheeded p"], ["unheeded p"]])
    expect(warnings(start.child("p", small, (p) => p))).toEqual(["unheeded p"])
    expect(warnings(start.child("p", small, (p) => p, { into: "outcome" }))).toEqual([])
    const looks = start.step("p", priced).exitIf(
      "unpriced",
      (p) => p.price === undefined,
      () => "no"
    )
    expect([warnings(looks), warnings(Policy.make<{ double: number }>("Outer").process("p", priced))]).toEqual([[], []])
  })
})
