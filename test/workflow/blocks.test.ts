import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Schema } from "effect"
import { Workflow } from "effect-switchyard"
import { TestClock } from "effect/testing"
import { Boom, captureLogs, defectOf, makeLedger, problemOf } from "./support.ts"

const start = Workflow.make<{ n: number }>("W")
const after =
  <A>(seconds: number, value: A) =>
  () =>
    Effect.as(Effect.sleep(seconds * 1000), value)
const settle = <A, E>(run: Effect.Effect<A, E>) =>
  Effect.flatMap(Effect.forkChild(run), (fiber) => Effect.andThen(TestClock.adjust("1 hour"), Fiber.join(fiber)))

describe("parallel", () => {
  it.effect.each([
    [1, 2],
    [2, 1]
  ] as const)("keeps both branches' fields when they take %i and %i seconds", ([first, second]) =>
    Effect.gen(function* () {
      const workflow = start.parallel("p", {
        tax: (b) => b.step("s", after(first, { tax: 1 })),
        shipping: (b) => b.step("s", after(second, { shipping: 2 }))
      })
      const fiber = yield* Effect.forkChild(workflow.run({ n: 0 }))
      yield* TestClock.adjust("2 seconds")
      expect(yield* Fiber.join(fiber)).toEqual({ n: 0, tax: 1, shipping: 2 })
    })
  )

  it.effect.each([0, false, null, undefined, ""])(
    "takes %s for a real write, and an untouched copy for none",
    (value) =>
      Effect.gen(function* () {
        const result = yield* Workflow.make<{ x: unknown }>("W")
          .parallel("p", {
            write: (b) => b.step("s", () => ({ x: value, fresh: value })),
            copy: (b) => b.step("s", (p) => ({ ...p }))
          })
          .run({ x: 5 })
        expect(result).toStrictEqual({ x: value, fresh: value })
      })
  )

  it.effect("dies of two different writes to a field, naming it and the branches, and undoes both", () =>
    Effect.gen(function* () {
      const { events, note } = makeLedger()
      const writing = (left: number, right: number) =>
        start.parallel("p", {
          a: (b) => b.step("s", () => ({ n: left }), { undo: note("undo a") }),
          b: (b) => b.step("s", () => ({ n: right }), { undo: note("undo b") })
        })
      const defect = yield* defectOf(writing(1, 2).run({ n: 0 }))
      expect(defect).toMatchObject({ _tag: "MergeConflict", path: "p", field: "n", branches: ["a", "b"] })
      expect(events).toEqual(["undo b", "undo a"])
      expect(yield* writing(1, 1).run({ n: 0 })).toEqual({ n: 1 })
    })
  )

  it.effect("does not take two instances with hidden state for one value", () =>
    Effect.gen(function* () {
      const write = (query: string) => (b: Workflow.Block<{ q: URLSearchParams }>) =>
        b.step("s", () => ({ q: new URLSearchParams(query) }))
      const run = Workflow.make<{ q: URLSearchParams }>("W")
        .parallel("p", { a: write("a=1"), b: write("b=2") })
        .run({ q: new URLSearchParams() })
      expect((yield* defectOf(run))._tag).toBe("MergeConflict")
    })
  )

  it.effect("lets merge decide, also between equal writes", () =>
    Effect.gen(function* () {
      const add = (b: Workflow.Block<{ n: number }>) => b.step("add", (p) => ({ n: p.n + 5 }))
      const workflow = start.parallel(
        "p",
        { a: add, b: add, c: add },
        { merge: { n: (left, right, before) => left + right - before.n } }
      )
      expect(yield* workflow.run({ n: 10 })).toEqual({ n: 25 })
    })
  )

  it.effect(
    "runs every branch to its end, raises the first failure as written, and undoes in reverse written order",
    () =>
      Effect.gen(function* () {
        const { events, fail, note, undoable } = makeLedger()
        const { layer, logs } = captureLogs()
        const workflow = start.parallel("p", {
          a: (b) =>
            b
              .step("wait", after(3, {}))
              .step(...undoable("a"))
              .step("bad", fail("bad a")),
          b: (b) => b.step(...undoable("b")).step("bad", () => Effect.die("bug in b")),
          c: (b) => b.step("wait", after(5, {})).step("c", note("c"), { undo: note("undo c") })
        })
        expect(yield* settle(workflow.run({ n: 0 }).pipe(Effect.flip, Effect.provide(layer)))).toEqual(
          new Boom({ at: "bad a" })
        )
        expect(events).toEqual(["b", "a", "bad a", "c", "undo c", "undo b", "undo a"])
        expect(logs).toEqual([expect.stringContaining("bug in b")])
      })
  )

  it.effect("interrupts the siblings with failFast, and undoes what they had finished", () =>
    Effect.gen(function* () {
      const { events, fail, note, undoable } = makeLedger()
      const workflow = start.parallel(
        "p",
        {
          slow: (b) => b.step(...undoable("a")).step("hang", () => Effect.never, { onCancel: note("cancel") }),
          bad: (b) => b.step("wait", after(1, {})).step("bad", fail("bad"))
        },
        { failFast: true }
      )
      expect(yield* settle(Effect.flip(workflow.run({ n: 0 })))).toEqual(new Boom({ at: "bad" }))
      expect(events).toEqual(["a", "bad", "cancel", "undo a"])
    })
  )

  it.effect("does nothing with no branches", () =>
    Effect.map(start.parallel("p", {}).run({ n: 1 }), (result) => expect(result).toEqual({ n: 1 }))
  )
})

describe("when", () => {
  it.effect("asks once, on the payload of the moment, and takes one side", () =>
    Effect.gen(function* () {
      const workflow = start
        .step("double", (p) => ({ n: p.n * 2 }))
        .when(
          "big",
          (p) => Effect.succeed(p.n > 5),
          (b) => b.step("s", () => ({ n: 0, size: "big" })),
          (b) => b.step("s", () => ({ size: "small" }))
        )
      expect([yield* workflow.run({ n: 3 }), yield* workflow.run({ n: 2 })]).toEqual([
        { n: 0, size: "big" },
        { n: 4, size: "small" }
      ])
    })
  )

  it.effect("does not take a Promise for true", () =>
    Effect.gen(function* () {
      const defect = yield* defectOf(start.when("w", (async () => false) as never, (b) => b).run({ n: 1 }))
      expect(defect.message).toMatch(/"w" in "W".*Promise/)
    })
  )
})

describe("local", () => {
  it.effect("drops its fields and restores those it hid, also for finally after a failure", () =>
    Effect.gen(function* () {
      const seen: Array<unknown> = []
      const workflow = start
        .local(
          "l",
          (p) => ({ count: p.n, n: 100 }),
          (b) =>
            b
              .step("a", (p) => ({ count: p.count + 1 }))
              .step("b", (p) => ({ total: p.count + p.n }))
              .step("c", (p) => (p.count > 5 ? Effect.fail("no") : Effect.void))
        )
        .finally("f", (p) => seen.push(p))
      yield* workflow.run({ n: 1 })
      yield* Effect.flip(workflow.run({ n: 9 }))
      expect(seen).toStrictEqual([
        { n: 1, total: 102 },
        { n: 9, total: 110 }
      ])
    })
  )
})

describe("forEach", () => {
  it.effect("keeps to its concurrency, and collects in the items' order", () =>
    Effect.gen(function* () {
      let [now, most] = [0, 0]
      const work = (seconds: number) =>
        Effect.suspend(() => ((most = Math.max(most, ++now)), Effect.map(Effect.sleep(seconds * 1000), () => now--)))
      const workflow = start.forEach(
        "e",
        () => new Set([5, 1, 3, 2]),
        (b) => b.step("s", (p) => Effect.as(work(p.seconds), { label: `${p.index}:${p.seconds}` })),
        { as: "seconds", into: "labels", select: ({ label }) => ({ label }), concurrency: 2 }
      )
      const result = yield* settle(workflow.run({ n: 0 }))
      expect(result).toEqual({ n: 0, labels: ["0:5", "1:1", "2:3", "3:2"].map((label) => ({ label })) })
      expect(most).toBe(2)
    })
  )

  it.effect.each([
    [false, [1, 0]],
    [true, []]
  ] as const)("starts no item after a failure (failFast: %s)", ([failFast, expected]) =>
    Effect.gen(function* () {
      const undone: Array<number> = []
      const workflow = start.forEach(
        "e",
        () => [3, 2, 0, 1],
        (b) =>
          b.step("s", (p) => (p.item === 0 ? Effect.fail("no") : Effect.sleep(p.item * 1000)), {
            undo: (p) => undone.push(p.index)
          }),
        { concurrency: 3, failFast }
      )
      expect(yield* settle(Effect.flip(workflow.run({ n: 0 })))).toBe("no")
      expect(undone).toEqual(expected)
    })
  )

  it.effect("collects a write that equals the parent's value, and leaves the parent's as it was", () =>
    Effect.gen(function* () {
      const { all, n } = yield* start
        .forEach(
          "e",
          () => [3, 5],
          (b) => b.step("s", (p) => ({ n: p.item })),
          { into: "all" }
        )
        .run({ n: 5 })
      expect([n, all]).toEqual([
        5,
        [
          { n: 3, item: 3, index: 0 },
          { n: 5, item: 5, index: 1 }
        ]
      ])
    })
  )

  it.effect("gives an empty array for no items, and refuses text or nothing as items", () =>
    Effect.gen(function* () {
      expect(
        yield* start
          .forEach(
            "e",
            () => [],
            (b) => b,
            { into: "all" }
          )
          .run({ n: 0 })
      ).toEqual({ n: 0, all: [] })
      for (const items of ["abc", undefined]) {
        expect(
          (yield* defectOf(
            start
              .forEach(
                "e",
                () => items as never,
                (b) => b
              )
              .run({ n: 0 })
          )).message
        ).toContain("iterable")
      }
    })
  )
})

describe("loop", () => {
  const counting = start.loop("l", (b) => b.step("s", (p) => ({ n: p.n + 1 })), { until: (p) => p.n >= 3, max: 3 })

  it.effect("runs at least once, and may pass its test in the last round", () =>
    Effect.gen(function* () {
      expect([yield* counting.run({ n: 9 }), yield* counting.run({ n: 0 })]).toEqual([{ n: 10 }, { n: 3 }])
    })
  )

  it.effect("fails at its cap", () =>
    Effect.gen(function* () {
      expect(yield* Effect.flip(counting.run({ n: -1 }))).toMatchObject({ _tag: "LoopLimitReached", path: "l", max: 3 })
    })
  )
})

describe("sleep", () => {
  it.effect("follows the Clock, for a fixed time or one from the payload", () =>
    Effect.gen(function* () {
      const fiber = yield* Effect.forkChild(
        start
          .sleep("a", "1 hour")
          .sleep("b", (p) => p.n)
          .run({ n: 500 })
      )
      yield* TestClock.adjust(3_600_499)
      expect(fiber.pollUnsafe()).toBeUndefined()
      yield* TestClock.adjust(1)
      expect(yield* Fiber.join(fiber)).toEqual({ n: 500 })
    })
  )
})

describe("a nested workflow", () => {
  it.effect("has its input checked without losing the parent's fields, and adds only its result", () =>
    Effect.gen(function* () {
      const inner = Workflow.make("Inner", { input: Schema.Struct({ n: Schema.Int }) })
        .step("s", (p) => ({ secret: p.n }))
        .returning((p) => ({ shown: p.secret + 1 }))
      const outer = start.step("a", () => ({ a: 1 })).step(inner)
      expect(yield* outer.run({ n: 1 })).toEqual({ n: 1, a: 1, shown: 2 })
      expect((yield* problemOf(outer.run({ n: 1.5 })))._tag).toBe("SchemaError")
    })
  )
})
