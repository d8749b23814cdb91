import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Latch, Option, Schedule, Schema, Stream } from "effect"
import { Gate, Policy, Report, Signal, Step, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { clientOn, databases, runnerOn, runWith } from "./databases.ts"
import { reaches, silent, until } from "./support.ts"

const { kinds } = databases()
const go = Signal.make("go", Schema.Struct({ by: Schema.String }))
const stop = Signal.make("stop", Schema.Int)
const day = { deadline: "1 day" } as const
const long = "x".repeat(300)

const entryAt = (report: Pick<Report.Report, "entries">, path: string) => report.entries.find((it) => it.path === path)!
const statuses = ({ entries }: Pick<Report.Report, "entries">) => entries.map(({ path, status }) => `${path} ${status}`)
const isHeld = (id: string) => Effect.map(Durable.find(id), (run) => Option.getOrThrow(run).onHold)

/** Steps that note the payload that they were really given. */
const witness = () => {
  const given = new Map<string, unknown>()
  const noting =
    (code: (p: any) => any = () => {}, suffix = "") =>
    (p: any): Effect.Effect<any, unknown> =>
      Effect.flatMap(Step.current, ({ path }) => {
        given.set(path + suffix, JSON.parse(JSON.stringify(p)))
        const outcome = code(p)
        return Effect.isEffect(outcome) ? (outcome as Effect.Effect<any, unknown>) : Effect.succeed(outcome)
      })
  const shown = (report: Report.Report) =>
    new Map([...given.keys()].map((path) => [path, report.entries.findLast((it) => it.path === path)?.input]))
  return { given, noting, shown }
}

/** Runs a workflow to its end, and reads its history from a process that lacks it. */
const historyOf = async (db: string, workflow: any, request: unknown, signals: Array<[string, Schema.Json]> = []) => {
  const id = await runWith(
    runnerOn(db, { workflows: [workflow] }),
    Effect.gen(function* () {
      const id = yield* Durable.start(workflow, request)
      for (const [name, json] of signals) yield* Durable.signal(id, name, json)
      yield* until(Effect.map(Durable.find(id), (run) => Option.getOrThrow(run).settled))
      return id
    })
  )
  return runWith(clientOn(db), Durable.history(id, { values: true }))
}

describe("values", () => {
  const [sqlite] = kinds
  const make = (name: string, options = {}): any => Workflow.make(name, options)

  it("gives each step the input that it really had, in every kind of block", async () => {
    const { given, noting, shown } = witness()
    let tries = 0
    const inner = make("Inner")
      .init((r: any) => ({ only: r.n, text: r.text }))
      .step(
        "in",
        noting((p) => ({ twice: p.only * 2 }))
      )
    const returning = make("Returns")
      .step(
        "a",
        noting(() => ({ dropped: 1 }))
      )
      .exitIf(
        "early",
        () => true,
        () => ({ kept: 1 })
      )
      .step("never", noting())
    const workflow = make("All")
      .step(
        "first",
        noting((p) => ({ n: 1, copy: p.lines, again: [p.text, p.text] })),
        { undo: noting(undefined, "/#undo") }
      )
      .when(
        "yes",
        () => true,
        (b: any) =>
          b.step(
            "a/b",
            noting(() => ({ n: 2 }))
          )
      )
      .match("pick", "kind", {
        big: (b: any) =>
          b.step(
            "arm",
            noting(() => ({ arm: true }))
          ),
        _: (b: any) => b
      })
      .local(
        "with",
        () => ({ n: 50, temporary: 1 }),
        (b: any) =>
          b.step(
            "in",
            noting((p) => ({ saw: p.n }))
          )
      )
      .parallel("both", {
        l: (b: any) =>
          b.step(
            "l",
            noting(() => ({ l: 1 }))
          ),
        r: (b: any) =>
          b.step(
            "r",
            noting(() => ({ r: 1 }))
          )
      })
      .forEach(
        "each",
        (p: any) => p.lines,
        (b: any) =>
          b
            .step(
              "one",
              noting((p) => ({ own: p.item }))
            )
            .step("two", noting()),
        { concurrency: 2 }
      )
      .loop(
        "count",
        (b: any) =>
          b.step(
            "add",
            noting((p) => ({ n: p.n + 1 }))
          ),
        { until: (p: any) => p.n === 4, max: 5 }
      )
      .group(
        "retried",
        (b: any) =>
          b
            .step(
              "set",
              noting(() => (tries++ === 0 ? { stale: 1 } : { fresh: 1 }))
            )
            .step(
              "flaky",
              noting(() => (tries === 1 ? Effect.fail("no") : {}))
            ),
        { retry: Schedule.recurs(1) }
      )
      .group(
        "lost",
        (b: any) =>
          b
            .step(
              "set",
              noting(() => ({ lost: 1 }))
            )
            .step("no", () => Effect.fail("no")),
        { fallback: () => ({ instead: 1 }) }
      )
      .step("inner", inner)
      .step("returns", returning)
      .waitFor("approval", go, day)
      .waitForAny("either", [go, stop], day)
      .detach("aside", (b: any) =>
        b.step(
          "own",
          noting(() => ({ aside: 1 }))
        )
      )
      .step(
        "last",
        noting(() => Effect.fail("declined"))
      )
      .finally("end", noting())
    const request = { kind: "big", text: long, lines: [{ sku: long }, { sku: "b", $: 1 }, { sku: "c" }] }
    const report = await historyOf(await sqlite!.empty(), workflow, request, [
      ["go", { by: "Ann" }],
      ["stop", 7]
    ])
    expect(report.error).toBe("declined")
    expect(given.size).toBeGreaterThan(20)
    expect(shown(report)).toEqual(given)
    expect(report.request).toEqual(request)
    expect(entryAt(report, "first").output).toEqual({ n: 1, copy: request.lines, again: [long, long] })
    expect(entryAt(report, "approval").output).toEqual({ by: "Ann" })
    const json = JSON.parse(JSON.stringify(report))
    expect(Schema.decodeSync(Report.schema)(json)).toMatchObject({ request, entries: json.entries })
  })

  it("says what it cannot know: a pure step's fields, the results of a forEach, and a merged field", async () => {
    const workflow = make("Gaps")
      .parallel(
        "both",
        { l: (b: any) => b.step("l", () => ({ sum: 1 })), r: (b: any) => b.step("r", () => ({ sum: 1 })) },
        {
          merge: { sum: (a: number, b: number) => a + b }
        }
      )
      .forEach(
        "each",
        () => [1],
        (b: any) => b.step("one", () => {}),
        { into: "all", select: () => 1 }
      )
      .step("sure", () => {})
      .step("price", () => ({ order: new Date(0) }), { pure: true })
      .step("unsure", (p: any) => ({ copy: p.order, own: 1 }))
      .returning(({ all, sum }: any) => ({ all, sum }))
    const report = await historyOf(await sqlite!.empty(), workflow, { order: { id: 1 } })
    const known = { order: { id: 1 }, sum: "[Not stored]", all: "[Not stored]" }
    expect(entryAt(report, "sure").input).toEqual(known)
    expect(entryAt(report, "unsure")).toMatchObject({
      partialInput: { known, lacks: ["price"] },
      output: { copy: "[Not stored]", own: 1 }
    })
    expect(entryAt(report, "unsure")).not.toHaveProperty("input")
    expect(report.result).toEqual({ sum: 2, all: [1] })
  })

  it("does not take the fields of a transformed request for those of the payload", async () => {
    const input = Schema.Struct({ a: Schema.Array(Schema.String), b: Schema.Array(Schema.String) }).pipe(
      Schema.encodeKeys({ a: "b", b: "a" })
    )
    const workflow = make("Swapped", { input })
      .step("copy", (p: any) => ({ copy: p.a }))
      .step("next", () => {})
    const report = await historyOf(await sqlite!.empty(), workflow, { a: [long], b: ["b"] })
    expect(entryAt(report, "next").partialInput).toEqual({ known: { copy: "[Not stored]" }, lacks: ["#request"] })
  })

  it("goes on past a policy that rejects, and shows its gate's reason", async () => {
    const large = Gate.rejectUnless("large", (p: { n: number }) => p.n > 5, { reason: (p) => `only ${p.n}` })
    const screen = Policy.make<{ n: number }>("Screen")
      .input(large)
      .process("mark", () => ({ marked: true }))
    const workflow = make("Screens")
      .step("screen", screen)
      .step("next", () => {})
    const report = await historyOf(await sqlite!.empty(), workflow, { n: 1 })
    expect(entryAt(report, "screen/large")).toMatchObject({ verdict: "Reject", reason: "only 1", input: { n: 1 } })
    expect(entryAt(report, "next").input).toEqual({ n: 1 })
  })

  it("bounds what it gives, however large the payload grows, and shows the failed step in full", async () => {
    const workflow = make("Large")
      .loop("many", (b: any) => b.step("add", (p: any) => ({ n: p.n + 1, [`field${p.n}`]: p.n })), {
        until: (p: any) => p.n === 300,
        max: 300
      })
      .step("last", () => Effect.fail("no"))
    const report = await historyOf(await sqlite!.empty(), workflow, { n: 0, big: Array(5000).fill("a word") })
    expect(JSON.stringify(report).length).toBeLessThan(9_000_000)
    expect(entryAt(report, "many[0]/add").input).toMatchObject({
      n: 0,
      big: expect.arrayContaining([expect.stringMatching(/^\[\d+ more\]$/)])
    })
    expect(entryAt(report, "last").input).toMatchObject({ n: 300, field299: 299 })
  })
})

describe.each(kinds)("on $name", (kind) => {
  it("says so if a restore has lost the definition of a run, and reads it once a runner has stored that again", async () => {
    const db = await kind.create()
    const workflow = Workflow.make("Order").step("ship", () => Effect.fail("down"))
    const failed = Effect.tap(Durable.start(workflow, undefined), (id) => reaches(id, "failed"))
    const id = await runWith(runnerOn(db, { workflows: [workflow] }), failed)
    await Effect.runPromise(kind.query(db, "DELETE FROM switchyard_definitions"))
    for (const call of [Durable.history(id), Durable.preview(id, "retry"), Durable.retry(id)]) {
      const error = await runWith(clientOn(db), Effect.flip<unknown, unknown, Durable.Durable>(call))
      expect(error).toMatchObject({ _tag: "StoreError", message: expect.stringContaining("lacks the definition") })
    }
    expect(statuses(await runWith(runnerOn(db, { workflows: [workflow] }), Durable.history(id)))).toEqual([
      "ship failed"
    ])
  })

  const scene = async (workflows: Array<any>, test: (db: string) => Generator<any, void, any>) => {
    const db = await kind.create()
    return runWith(runnerOn(db, { workflows }), Effect.gen(() => test(db)) as never)
  }

  it("keeps each retry, with what it set aside, and its entries are those that count", () => {
    const broken = new Set(["ship", "refund"])
    const call = (name: string) => () => (broken.has(name) ? Effect.fail(`${name} is down`) : Effect.void)
    let charges = 0
    const workflow = Workflow.make("Order")
      .step("check", call("check"))
      .step("charge", () => ({ charge: ++charges }), { undo: call("refund") })
      .step("ship", call("ship"))
    return scene([workflow], function* () {
      const id = yield* Durable.start(workflow, undefined)
      yield* Effect.exit(Durable.result(workflow, id))
      expect(yield* Durable.history(id)).not.toHaveProperty("repairs")
      broken.delete("refund")
      yield* Effect.andThen(Durable.retryUndo(id), Effect.exit(Durable.result(workflow, id)))
      const undone = ["charge undone", "charge/#undo failed", "charge/#undo done", "ship failed"]
      expect(statuses(yield* Durable.history(id))).toEqual(["check done", ...undone])
      broken.clear()
      yield* Effect.andThen(Durable.retry(id), Durable.result(workflow, id))

      const report: Report.Report = yield* Durable.history(id, { values: true })
      expect(statuses(report)).toEqual(["check done", "charge done", "ship done"])
      expect(entryAt(report, "ship").input).toEqual({ charge: 2 })
      expect(report.repairs).toMatchObject([
        { action: "retryUndo", was: "failed", error: { _tag: "RollbackFailed" }, entries: [] },
        { action: "retry", was: "failed", error: "ship is down", at: expect.any(Number) }
      ])
      expect(statuses(report.repairs![1]!)).toEqual(undone)
      expect(entryAt(report.repairs![1]!, "ship").input).toEqual({ charge: 1 })
      expect(String(report)).toMatch(/retry at 20.*, when it was failed: ship is down. It set aside:\n.*charge +undone/)
      expect(Schema.decodeSync(Report.schema)(JSON.parse(JSON.stringify(report))).repairs).toHaveLength(2)
    })
  })

  it("shows a held defect, a child's run, and the unknown outcome that abandon leaves", () => {
    const child = Workflow.make("Child").waitFor("wait", stop, day)
    const workflow = Workflow.make("Held", { onDefect: "hold" })
      .child("child", child, () => undefined)
      .step("ship", () => Effect.die(new TypeError("a bug")))
    return scene([workflow], function* () {
      const id = yield* Durable.start(workflow, undefined)
      yield* reaches(id, "waiting")
      const [started] = yield* Durable.list({ parent: id })
      expect((yield* Durable.history(id)).entries).toMatchObject([{ status: "pending", child: started.id }])
      yield* Effect.andThen(Signal.send(stop, started.id, 1), until(isHeld(id)))
      const held = { path: "ship", held: true, error: { message: "a bug" } }
      expect((yield* Durable.history(id)).entries).toMatchObject([{ status: "done", child: started.id }, held])
      yield* Effect.andThen(Durable.resume(id), until(isHeld(id)))
      yield* Effect.andThen(Durable.abandon(id), reaches(id, "cancelled"))

      const report: Report.Report = yield* Durable.history(id)
      expect(entryAt(report, "ship")).toMatchObject({ status: "cancelled", outcomeUnknown: true })
      expect(String(report)).toContain("outcome unknown")
      const before = { was: "waiting", hold: expect.stringContaining("a bug"), entries: [held] }
      expect(report.repairs).toMatchObject([
        { action: "resume", ...before },
        { action: "abandon", ...before }
      ])
    })
  })

  it("watch follows a run from another process, step by step, through an outage, to its end", () => {
    const gate = Latch.makeUnsafe()
    const workflow = Workflow.make("Watched")
      .step("first", () => gate.await)
      .waitFor("wait", stop, day)
    return scene([workflow], function* (db) {
      const id = yield* Durable.start(workflow, undefined)
      const seen: Array<string> = []
      const watching = Stream.runForEach(Durable.watch(id), ({ status }) => Effect.sync(() => seen.push(status)))
      const fiber = yield* Effect.forkChild(
        Effect.promise(() => runWith(clientOn(db), Effect.provide(watching, silent)))
      )
      yield* Effect.andThen(
        until(() => seen.includes("running")),
        gate.open
      )
      yield* until(() => seen.includes("waiting"))
      yield* kind.query(db, "ALTER TABLE switchyard_runs RENAME TO away")
      yield* Effect.sleep(400)
      yield* kind.query(db, "ALTER TABLE away RENAME TO switchyard_runs")
      yield* Effect.andThen(Signal.send(stop, id, 1), Fiber.join(fiber))
      expect(seen.at(-1)).toBe("succeeded")
      expect(seen.length).toBeLessThan(10)
      expect(yield* Stream.runCollect(Durable.watch(id))).toMatchObject([{ id, status: "succeeded" }])
      expect(yield* Effect.flip(Stream.runDrain(Durable.watch("none")))).toMatchObject({ _tag: "RunNotFound" })
    })
  })
})
