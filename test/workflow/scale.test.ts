import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Result } from "effect"
import { Gate, Policy, Workflow } from "effect-switchyard"
import { execFileSync } from "node:child_process"
import { makeHang } from "./support.ts"

type Count = { n: number }
const start = Workflow.make<Count>("W")
const next = (p: Count) => ({ n: p.n + 1 })

describe("50,000", () => {
  it.effect.each([
    ["plain", next],
    ["Result", (p: Count) => Result.succeed(next(p))],
    ["Effect", (p: Count) => Effect.sync(() => next(p))]
  ] as const)("%s steps run, and are undone", ([, step]) =>
    Effect.gen(function* () {
      let undone = 0
      let plain: any = start
      let undoable: any = start
      for (let i = 0; i < 50_000; i++) {
        plain = plain.step(`s${i}`, step)
        undoable = undoable.step(`s${i}`, step, { undo: () => undone++ })
      }
      expect(yield* plain.run({ n: 0 })).toEqual({ n: 50_000 })
      yield* Effect.flip(undoable.step("bad", () => Effect.fail("no")).run({ n: 0 }))
      expect(undone).toBe(50_000)
    })
  )

  it.effect("items and rounds run", () =>
    Effect.gen(function* () {
      const items = () => Array.from({ length: 50_000 }, (_, i) => i)
      for (const concurrency of [1, 8, "unbounded"] as const) {
        const { all } = yield* start
          .forEach("e", items, (b) => b.step("s", (p) => ({ x: p.item })), {
            into: "all",
            select: ({ x }) => ({ x }),
            concurrency
          })
          .run({ n: 0 })
        expect(all.at(-1)).toEqual({ x: 49_999 })
      }
      const loop = start.loop("l", (b) => b.step("s", next), { until: (p) => p.n === 50_000, max: 50_000 })
      expect(yield* loop.run({ n: 0 })).toEqual({ n: 50_000 })
    })
  )

  it.effect.each([false, true])(
    "gates run and are explained, in a row or in one operator (effectful: %s)",
    (effectful) =>
      Effect.gen(function* () {
        const gates = Array.from({ length: 50_000 }, (_, i) =>
          Gate.rejectIf(`g${i}`, (p: Count) => (effectful ? Effect.sync(() => p.n === i) : p.n === i))
        )
        const empty = Policy.make<Count>("P")
        const row = gates.reduce((policy, gate) => policy.input(gate), empty)
        const left = empty.input(gates.reduce((a, b) => Gate.and(a, b)))
        const right = empty.input(gates.reduceRight((b, a) => Gate.and(a, b)))
        for (const policy of [row, left, right]) {
          expect(yield* policy.run({ n: 49_999 })).toMatchObject({ gate: "g49999" })
          expect(String(yield* policy.explain({ n: 49_999 }))).toContain("g49999: Reject")
        }
      })
  )

  it.effect("synchronous steps can be interrupted", () =>
    Effect.gen(function* () {
      let ran = 0
      let workflow = start
      for (let i = 0; i < 50_000; i++) workflow = workflow.step(`s${i}`, () => void ran++)
      yield* Fiber.interrupt(yield* Effect.forkChild(workflow.run({ n: 0 }), { startImmediately: true }))
      expect(ran).toBeGreaterThan(0)
      expect(ran).toBeLessThan(5000)
    })
  )
})

describe("1,000 levels", () => {
  const wrappers: Record<string, (inner: any) => any> = {
    workflows: (inner) => start.step("in", inner).finally("f", () => {}),
    policies: (inner) => Policy.make("P").process("in", inner),
    groups: (inner) => start.group("g", (b) => b.step("in", inner), { timeout: "1 hour", retry: { attempts: 1 } }),
    branches: (inner) => start.parallel("p", { a: (b) => b.step("in", inner), b: (b) => b }, { failFast: true })
  }

  it.effect.each(Object.keys(wrappers))("of %s succeed, fail and are interrupted", (kind) =>
    Effect.gen(function* () {
      let undone = 0
      const { hang, interrupt } = makeHang()
      const nest = (last: () => Effect.Effect<void, string>): Effect.Effect<Count, unknown> => {
        let inner: any = start.step("s", next, { undo: () => undone++ }).step("last", last)
        for (let i = 0; i < 1000; i++) inner = wrappers[kind]!(inner)
        return start.step("top", inner).run({ n: 0 }) as never
      }
      expect(yield* nest(() => Effect.promise(async () => {}))).toEqual({ n: 1 })
      expect(yield* Effect.flip(nest(() => Effect.fail("no")))).toBe("no")
      const exit = yield* interrupt(nest(hang))
      expect([Exit.hasInterrupts(exit), Exit.hasDies(exit), undone]).toEqual([true, false, 2])
    })
  )

  it.effect("of blocks written inside one another run", () =>
    Effect.gen(function* () {
      for (const block of [
        (b: any, body: any) => b.group("g", body),
        (b: any, body: any) => b.when("w", () => true, body),
        (b: any, body: any) => b.parallel("p", { only: body })
      ]) {
        const nest = (depth: number) => (b: any) => (depth === 0 ? b.step("s", next) : block(b, nest(depth - 1)))
        expect(yield* nest(1000)(start).run({ n: 0 })).toEqual({ n: 1 })
      }
    })
  )
})

it("leaves the heap where it began after 100,000 runs that end in every way", () => {
  const flags = ["--expose-gc", "--conditions=switchyard-source"]
  const env = { ...process.env, GLIBC_TUNABLES: undefined }
  const { endings, grewBytes } = JSON.parse(
    execFileSync(process.execPath, [...flags, "test/workflow/heap.ts"], { encoding: "utf8", env })
  )
  expect(Object.keys(endings).sort()).toEqual(["Die", "Fail", "Interrupt", "RollbackFailed", "Success"])
  // One pointer kept for each run would be 800 kB.
  expect(grewBytes).toBeLessThan(500_000)
}, 180_000)
