import { Cause, Effect, Exit, Option, Schedule, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { describe, expect, test } from "vitest"
import { clientOn, databases, runnerOn, runWith } from "./databases.ts"
import { reaches } from "./support.ts"

const { kinds, sqlite } = databases()
const mebibyte = 1 << 20
const upload = Signal.make("upload", Schema.String)

const messageOf = (exit: Exit.Exit<unknown, unknown>) =>
  Exit.isFailure(exit) ? (Cause.squash(exit.cause) as Error).message : "It succeeded"
const failureOf = <R>(effect: Effect.Effect<unknown, unknown, R>) => Effect.map(Effect.exit(effect), messageOf)

const sized = (calls: Array<string>) =>
  Workflow.make<{ text?: string; patch?: number; result?: number }>("Sized")
    .step("reserve", () => {}, { undo: () => void calls.push("release") })
    .step("make", (p) => ({ ticket: 7, made: "p".repeat(p.patch ?? 0) }), {
      undo: (p) => void calls.push(`void ${p.ticket}`)
    })
    .returning((p) => "r".repeat(p.result ?? 0))

describe.each(kinds)("on $name", (kind) => {
  test("a request, patch, signal and result of 17 MiB are stored, and read after a restart", async () => {
    const db = await kind.create()
    const large = (mark: string) => `${mark}"\\\0${"x".repeat(17 * mebibyte)}`
    // A long text is read in pieces, and one of their cuts falls inside a character of these three bytes.
    const text = "€".repeat(6 * mebibyte)
    const workflow = Workflow.make<{ text: string }>("Large")
      .step("make", () => ({ made: large("patch") }))
      .waitFor("file", upload, { deadline: "1 day" })
      .returning((p) => large(`${p.text === text} ${p.made === large("patch")} ${p.upload === large("signal")}`))
    const small = Workflow.make("Small").returning(() => "small")
    // On a busy machine such values keep the event loop for seconds, and a statement has only takeoverAfter to answer.
    const runner = () => runnerOn(db, { workflows: [workflow, small] }, [], 30_000)

    const start = Durable.start(workflow, { text })
    const id = await runWith(
      runner(),
      Effect.tap(start, (id) => reaches(id, "waiting"))
    )
    await runWith(clientOn(db), Signal.send(upload, id, large("signal")))
    expect(await runWith(runner(), Effect.tap(Durable.run(small, undefined), reaches(id, "succeeded")))).toBe("small")
    const [result, runs] = await runWith(clientOn(db), Effect.all([Durable.result(workflow, id), Durable.list()]))
    expect(result.slice(0, 14)).toBe("true true true")
    expect(result === large("true true true")).toBe(true)
    expect(runs).toHaveLength(2)
  })

  test("a request of 9 MB is the result of a workflow with no returning", async () => {
    const workflow = Workflow.make<{ text: string }>("Echo").step("count", (p) => ({ length: p.text.length }))
    const db = await kind.create()
    const text = "x".repeat(9_000_000)
    const id = await runWith(clientOn(db), Durable.start(workflow, { text }))
    await runWith(runnerOn(db, { workflows: [workflow] }), reaches(id, "succeeded"))
    const result = await runWith(clientOn(db), Durable.result(workflow, id))
    expect([result.length, result.text === text]).toEqual([9_000_000, true])
  })

  test("past maxValueBytes a request is refused, and a patch or a result fails its run with undo", async () => {
    const calls: Array<string> = []
    const workflow = sized(calls)
    const refusal = /larger than the limit of 100,000 bytes.*raise maxValueBytes/
    await runWith(
      runnerOn(await kind.create(), { workflows: [workflow], maxValueBytes: 100_000 }),
      Effect.gen(function* () {
        // The limit is in bytes, of which this character has three.
        const error = yield* Effect.flip(Durable.start(workflow, { text: "€".repeat(40_000) }))
        expect(error).toMatchObject({ _tag: "SchemaError", message: expect.stringMatching(refusal) })
        expect(yield* Durable.list()).toEqual([])

        for (const request of [{ patch: 100_001 }, { result: 100_001 }]) {
          expect(yield* failureOf(Durable.run(workflow, request))).toMatch(refusal)
          expect(calls.splice(0)).toEqual(["void 7", "release"])
        }
        const fits = { text: "t".repeat(99_000), patch: 99_000, result: 99_000 }
        expect(yield* Durable.run(workflow, fits)).toHaveLength(99_000)
      })
    )
  })

  test("a signal past either limit is refused, and the run still takes another and a cancel", async () => {
    const workflow = Workflow.make("Inbox").sleep("nap", "1 day").waitFor("file", upload, { deadline: "1 day" })
    await runWith(
      runnerOn(await kind.create(), { workflows: [workflow], maxValueBytes: 10_000, maxRunBytes: 25_000 }),
      Effect.gen(function* () {
        const id = yield* Durable.start(workflow, undefined)
        const send = (length: number) => Signal.send(upload, id, "x".repeat(length))
        expect(yield* Effect.flip(send(10_001))).toMatchObject({
          reason: "Full",
          message: expect.stringContaining("maxValueBytes")
        })
        yield* Effect.all([send(9000), send(9000)])
        yield* reaches(id, "waiting")
        expect(yield* failureOf(send(9000))).toMatch(/limit of 25,000 bytes.*raise maxRunBytes/)
        yield* send(10)
        yield* Durable.cancel(id)
        yield* reaches(id, "cancelled")
      })
    )
  })

  test("a run that passes maxRunBytes fails, and each step that ran is undone", async () => {
    const done: Array<number> = []
    const undone: Array<number> = []
    const pages = Workflow.make("Pages").forEach(
      "pages",
      () => Array.from({ length: 50 }, (_, i) => i),
      (b) =>
        b.step("fetch", (p) => ({ page: String(done.push(p.index)).padEnd(5000, ".") }), {
          undo: (p) => void undone.unshift(p.index)
        })
    )
    const endless = Workflow.make("Endless").step("try", () => Effect.fail("busy"), {
      retry: { attempts: 1_000_000, schedule: Schedule.spaced(0) }
    })
    await runWith(
      runnerOn(await kind.create(), { workflows: [pages, endless], maxRunBytes: 30_000 }),
      Effect.gen(function* () {
        expect(yield* failureOf(Durable.run(pages, undefined))).toMatch(/limit of 30,000 bytes.*raise maxRunBytes/)
        expect(done).toEqual([0, 1, 2, 3, 4, 5])
        expect(undone).toEqual(done)
        expect(yield* failureOf(Durable.run(endless, undefined))).toMatch(/raise maxRunBytes/)
      })
    )
  })

  test("list and status read no payload", async () => {
    const db = await kind.create()
    const failing = Workflow.make<{ size: number }>("Failing").step("fail", (p) =>
      Effect.fail({
        _tag: "Declined",
        message: "no",
        pages: Array.from({ length: p.size }, (_, i) => `${i}`.repeat(500))
      })
    )
    const fine = sized([])
    await runWith(
      runnerOn(db, { workflows: [failing, fine] }),
      Effect.gen(function* () {
        const id = yield* Effect.tap(Durable.start(failing, { size: 40 }), (id) => reaches(id, "failed"))
        expect(Option.getOrThrow(yield* Durable.find(id)).error).toHaveProperty("pages.length", 40)
        yield* Effect.flip(Durable.run(failing, { size: 1 }))
        yield* Durable.run(fine, { text: "t".repeat(100_000), result: 100_000 })

        yield* kind.query(db, "DROP TABLE switchyard_journal")
        yield* kind.query(db, "DROP TABLE switchyard_events")
        expect(yield* Durable.status(id)).toBe("failed")
        const runs = yield* Durable.list()
        expect(runs.map(({ error }) => (error as { _tag?: string })?._tag).toSorted()).toEqual([
          "Declined",
          "Declined",
          undefined
        ])
        expect(JSON.stringify(runs).length).toBeLessThan(5000)
      })
    )
  })

  test("a forEach with into and no select stores about ten times as much for ten times the items", async () => {
    const db = await kind.create()
    const workflow = Workflow.make<{ lines: Array<{ sku: string }> }>("Lines").forEach(
      "lines",
      (p) => p.lines,
      (b) => b.step("price", (p) => ({ pence: p.index })),
      { into: "priced", concurrency: 50 }
    )
    const storedBy = Effect.fnUntraced(function* (length: number) {
      const lines = Array.from({ length }, (_, i) => ({ sku: `sku ${i}` }))
      const { priced } = yield* Durable.run(workflow, { lines })
      expect(priced.at(-1)).toMatchObject({ pence: length - 1, item: lines.at(-1) })
      const total = yield* kind.query(db, "SELECT sum(length(name) + length(entry)) FROM switchyard_journal")
      yield* Durable.prune({ olderThan: 0 })
      return Number(total)
    })
    const [few, many] = await runWith(runnerOn(db, { workflows: [workflow] }), Effect.forEach([100, 1000], storedBy))
    expect(many! / few!).toBeLessThan(12)
  })
})

describe("a value that holds one part many times, and goes through a Schema,", () => {
  interface Tree {
    readonly children: ReadonlyArray<Tree>
  }
  const Tree: Schema.Codec<Tree> = Schema.Struct({ children: Schema.Array(Schema.suspend(() => Tree)) })
  const doubled = (levels: number): Tree => {
    const child = levels === 0 ? undefined : doubled(levels - 1)
    return { children: child ? [child, child] : [] }
  }
  const calls: Array<string> = []
  const planted = Signal.make("planted", Tree)
  const workflow = Workflow.make("Forest", {
    input: Schema.Struct({ patch: Schema.Int, result: Schema.Int, tree: Schema.optional(Tree) }),
    success: Tree
  })
    .step("grow", (p) => ({ grown: doubled(p.patch) }), {
      output: { grown: Tree },
      undo: () => void calls.push("fell")
    })
    .when(
      "waits",
      (p) => p.patch === 0,
      (b) => b.waitFor("plant", planted, { deadline: "1 day" })
    )
    .returning((p) => doubled(p.result))

  test("is refused at once if it would be too large written out, and works if not", async () => {
    await runWith(
      runnerOn(await sqlite.create(), { workflows: [workflow] }),
      Effect.gen(function* () {
        for (const request of [
          { patch: 40, result: 1 },
          { patch: 1, result: 40 }
        ]) {
          expect(yield* failureOf(Durable.run(workflow, request))).toMatch(/raise maxValueBytes/)
          expect(calls.splice(0)).toEqual(["fell"])
        }
        expect(yield* failureOf(Durable.start(workflow, { patch: 1, result: 1, tree: doubled(40) }))).toMatch(
          /raise maxValueBytes/
        )
        const id = yield* Durable.start(workflow, { patch: 0, result: 6, tree: doubled(6) })
        expect(yield* failureOf(Signal.send(planted, id, doubled(40)))).toMatch(/raise maxValueBytes/)
        yield* Signal.send(planted, id, doubled(6))
        expect(yield* Durable.result(workflow, id)).toEqual(doubled(6))
      })
    )
  })
})

test("a limit that makes no sense is refused by its name", () => {
  for (const name of ["maxValueBytes", "maxRunBytes", "maxActiveRuns", "maxRecoveries"]) {
    for (const value of [0, 1.5, Number.NaN]) {
      expect(() => runnerOn("runs.db", { workflows: [], [name]: value })).toThrow(name)
    }
  }
  expect(() => runnerOn("runs.db", { workflows: [], maxValueBytes: 201 * mebibyte })).toThrow("at most")
})

test("a request, a signal or a patch that its Schema passes, and that is too deep to write, is refused", async () => {
  const deep = JSON.parse("[".repeat(50_000) + "]".repeat(50_000))
  let undone = 0
  const anything = Signal.make("anything", Schema.Json)
  const workflow = Workflow.make("Deep", { input: Schema.Json })
    .waitFor("wait", anything, { deadline: "1 day" })
    .step("give", () => ({ deep }), { output: { deep: Schema.Json }, undo: () => void undone++ })
  await runWith(
    runnerOn(":memory:", { workflows: [workflow] }),
    Effect.gen(function* () {
      const message = expect.stringContaining("too deep")
      expect(yield* Effect.flip(Durable.start(workflow, deep))).toMatchObject({ _tag: "SchemaError", message })
      const id = yield* Durable.start(workflow, {})
      expect(yield* Effect.flip(Signal.send(anything, id, deep))).toMatchObject({ _tag: "Undeliverable", message })
      yield* Signal.send(anything, id, 1)
      expect(yield* failureOf(Durable.result(workflow, id))).toMatch(/"give".*too deep/s)
      expect(undone).toBe(1)
    })
  )
})
