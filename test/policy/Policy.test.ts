import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Latch, Result, Schema, Stream } from "effect"
import { Gate, Policy, Workflow } from "effect-switchyard"
import { TestClock } from "effect/testing"
import { defectOf, makeLedger } from "../workflow/support.ts"

const empty = Policy.make<{ n: number }>("P")
const verdicts = ["Reject", "Continue", "Accept"] as const
const says = (verdict: Gate.Verdict, name: string = verdict) => Gate.make(name, () => verdict)
const verdictOf = (gate: Gate.Gate<unknown>) =>
  Effect.map(empty.input(gate).explain({ n: 0 }), ({ gates }) => gates[0]!.verdict)

describe("operators", () => {
  // Rows are the left side and columns the right, each as Reject, Continue, Accept.
  const tables = { and: ["RRR", "RCC", "RCA"], or: ["RCA", "CCA", "AAA"], xor: ["RCA", "CRA", "AAR"] }
  const forms = [(v: Gate.Verdict) => v, (v: Gate.Verdict) => Effect.sync(() => v), Result.succeed<Gate.Verdict>]

  it.effect.each(["and", "or", "xor"] as const)(
    "%s follows its table, for any mix of plain and effectful sides",
    (name) =>
      Effect.gen(function* () {
        for (const [i, left] of verdicts.entries()) {
          for (const [j, right] of verdicts.entries()) {
            for (const [f, g] of forms.flatMap((f) => forms.map((g) => [f, g] as const))) {
              let asked = 0
              const gate = Gate[name](
                Gate.make("l", () => f(left)),
                Gate.make("r", () => (asked++, g(right)))
              )
              const expected = tables[name][i]![j]
              expect((yield* verdictOf(gate))[0]).toBe(expected)
              // Accept skips the gate after it, Continue reaches it, and Reject names another.
              const outcome = yield* empty.input(gate, says("Reject", "next")).run({ n: 0 })
              expect(outcome._tag === "Processed" ? "A" : outcome.gate === "next" ? "C" : "R").toBe(expected)
              expect(asked).toBe((name === "and" && left === "Reject") || (name === "or" && left === "Accept") ? 0 : 2)
            }
          }
        }
      })
  )

  it.effect("not gives Continue for Reject, and Reject otherwise", () =>
    Effect.gen(function* () {
      expect(yield* Effect.forEach(verdicts, (v) => verdictOf(Gate.not(says(v))))).toEqual([
        "Continue",
        "Reject",
        "Reject"
      ])
    })
  )

  it.effect("parallel asks all at once, and Accept beats Reject beats Continue", () =>
    Effect.gen(function* () {
      const of = (...all: Array<Gate.Verdict>) => verdictOf(Gate.parallel(all.map((v) => says(v))))
      expect(yield* Effect.all([of("Reject", "Accept"), of("Continue", "Reject"), of("Continue"), of()])).toEqual([
        "Accept",
        "Reject",
        "Continue",
        "Continue"
      ])
      const latch = Latch.makeUnsafe()
      const waits = Gate.make("waits", () => Effect.as(latch.await, "Reject" as const))
      const opens = Gate.make("opens", () => Effect.as(latch.open, "Reject" as const))
      expect(yield* empty.input(Gate.parallel([waits, opens])).run({ n: 0 })).toMatchObject({ gate: "waits" })
    })
  )

  it.effect("a rejection names the side that decided, or else the operator", () =>
    Effect.gen(function* () {
      const [yes, no] = [says("Continue", "yes"), says("Reject", "no")]
      const gates = [Gate.and(yes, no), no.pipe(Gate.or(no)), Gate.not(yes), Gate.xor(yes, yes)]
      const outcomes = yield* Effect.forEach(gates, (gate) => empty.input(gate).run({ n: 0 }))
      expect(outcomes.map((each) => each._tag === "Rejected" && each.gate)).toEqual([
        "no",
        "or(no, no)",
        "not(yes)",
        "xor(yes, yes)"
      ])
    })
  )
})

describe("a run", () => {
  it.effect("asks the gates, then runs processors, then outputs, wherever each is written", () =>
    Effect.gen(function* () {
      const { events, note } = makeLedger()
      const policy = empty
        .output("out", (p) => Effect.as(note("out")(), { sent: p.n }))
        .process("double", (p) => Effect.as(note("double")(), { n: p.n * 2 }))
        .input(
          Gate.acceptIf("vip", (p) => p.n === -7),
          Gate.rejectUnless("positive", (p) => p.n > 0)
        )
      expect(yield* policy.run({ n: -1 })).toEqual({ _tag: "Rejected", item: { n: -1 }, gate: "positive" })
      expect(events).toEqual([])
      expect(yield* policy.run({ n: 2 })).toEqual({ _tag: "Processed", item: { n: 4, sent: 4 } })
      expect(events).toEqual(["double", "out"])
      expect([(yield* policy.run({ n: -7 }))._tag, (yield* empty.run({ n: 0 }))._tag]).toEqual([
        "Processed",
        "Processed"
      ])
    })
  )

  it.effect("takes a gate's failure for an error, and a throw or an unknown verdict for a defect", () =>
    Effect.gen(function* () {
      const run = (gate: Gate.Gate<unknown, unknown>) => empty.input(gate).run({ n: 0 })
      const down = Gate.rejectIf("down", () => Effect.fail("down"))
      for (const gate of [down, Gate.not(down), Gate.parallel([says("Accept"), down])])
        expect(yield* Effect.flip(run(gate))).toBe("down")
      expect(
        yield* defectOf(
          run(
            Gate.make("throws", () => {
              throw "bug"
            })
          )
        )
      ).toBe("bug")
      for (const value of ["Maybe", undefined, true, Effect.succeed("accept"), Promise.resolve("Accept")]) {
        expect((yield* defectOf(run(Gate.make("odd", () => value as never)))).message).toContain(
          'The gate "odd" in "P"'
        )
      }
      for (const value of ["Accept", undefined, 1, Promise.resolve(false)]) {
        expect((yield* defectOf(run(Gate.rejectIf("odd", () => value as never)))).message).toContain(
          'The gate "odd" in "P"'
        )
      }
    })
  )

  it.effect("runs processors and outputs side by side, and undoes them when an output fails", () =>
    Effect.gen(function* () {
      const { events, fail, undoable } = makeLedger()
      const latch = Latch.makeUnsafe()
      const policy = empty.processParallel("both", {
        waits: () => Effect.as(latch.await, { a: 1 }),
        opens: Workflow.make<{}>("Opens")
          .step("open", () => Effect.as(latch.open, { b: 2 }))
          .step(...undoable("hold"))
      })
      expect((yield* policy.run({ n: 0 })).item).toEqual({ n: 0, a: 1, b: 2 })
      yield* Effect.flip(policy.outputParallel("out", { fine: () => {}, bad: fail("bad") }).run({ n: 0 }))
      expect(events).toEqual(["hold", "hold", "bad", "undo hold"])
    })
  )

  it.effect("skips only a nested policy that rejects, in a policy or a workflow", () =>
    Effect.gen(function* () {
      const odd = Policy.make<{ n: number }>("Odd")
        .input(Gate.rejectIf("even", (p) => p.n % 2 === 0))
        .process("s", () => ({ odd: true }))
      expect(
        (yield* empty
          .process(odd)
          .output("s", () => ({ out: 1 }))
          .run({ n: 2 })).item
      ).toEqual({ n: 2, out: 1 })
      expect(yield* Workflow.make<{ n: number }>("W").step(odd).run({ n: 1 })).toEqual({ n: 1, odd: true })
    })
  )

  it.effect("decodes its input, and takes items that are no objects", () =>
    Effect.gen(function* () {
      const policy = Policy.make("P", { input: Schema.FiniteFromString }).input(Gate.rejectIf("big", (n) => n > 9))
      expect(yield* policy.run("10")).toEqual({ _tag: "Rejected", item: 10, gate: "big" })
      expect((yield* Effect.flip(policy.explain("ten")))._tag).toBe("SchemaError")
    })
  )

  it("refuses two gates with one name, and what is no gate", () => {
    expect(() => empty.input(says("Accept"), says("Accept"))).toThrow('already has something named "Accept"')
    expect(() => empty.input((() => true) as never)).toThrow("takes gates")
  })
})

it.effect("explains every gate, marks the skipped ones, runs no processor, and prints names as text", () =>
  Effect.gen(function* () {
    const { events, note } = makeLedger()
    const why = yield* empty
      .input(
        says("Continue", "red\u001b[31m\n"),
        Gate.and(Gate.or(says("Reject", "a"), says("Reject", "b")), Gate.not(says("Accept", "c"))),
        says("Accept", "last")
      )
      .process("p", note("p"))
      .explain({ n: 0 })
    expect(String(why).split("\n")).toEqual([
      "P: rejected by or(a, b)",
      "├─ ✓ red\\u001b[31m\\n: Continue",
      "├─ ✗ and: Reject",
      "│  ├─ ✗ or: Reject",
      "│  │  ├─ ✗ a: Reject",
      "│  │  └─ ✗ b: Reject",
      "│  └─ · not: Skipped",
      "│     └─ · c: Skipped",
      "└─ · last: Skipped"
    ])
    expect(JSON.parse(JSON.stringify(why))).toMatchObject({ policy: "P", admitted: false, rejectedBy: "or(a, b)" })
    expect((yield* empty.process("p", note("p")).explain({ n: 0 })).admitted).toBe(true)
    expect(events).toEqual([])
  })
)

describe("a batch", () => {
  const policy = empty
    .input(Gate.rejectIf("zero", (p) => p.n === 0))
    .process("work", (p) => (p.n < 0 ? Effect.fail("negative") : Effect.sleep(p.n * 1000)))

  it.effect("gives one entry for each item, in order, with that many at once, and goes on after an error", () =>
    Effect.gen(function* () {
      const items = [3, 0, -1, 3, 1].map((n) => ({ n }))
      const fiber = yield* Effect.forkChild(Stream.runCollect(Policy.batch(policy, items, { concurrency: 5 })))
      yield* Effect.replicateEffect(Effect.yieldNow, 20)
      yield* TestClock.adjust("3 seconds")
      const entries = yield* Fiber.join(fiber)
      expect(entries.map(({ item }) => item)).toEqual(items)
      expect(entries.map(({ result }) => (Result.isSuccess(result) ? result.success._tag : result.failure))).toEqual([
        "Processed",
        "Rejected",
        "negative",
        "Processed",
        "Processed"
      ])
    })
  )

  it.effect("reads an endless iterable or Stream only a bounded way ahead", () =>
    Effect.gen(function* () {
      let read = 0
      const endless = {
        *[Symbol.iterator]() {
          for (;;) yield { n: 0, number: read++ }
        }
      }
      for (const items of [endless, Stream.fromIterable(endless, { chunkSize: 1 })]) {
        read = 0
        expect(yield* policy.pipe(Policy.batch(items, { concurrency: 4 }), Stream.take(3), Stream.runCount)).toBe(3)
        expect(read).toBeLessThan(100)
      }
    })
  )
})
