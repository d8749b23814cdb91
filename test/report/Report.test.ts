import { describe, expect, it } from "@effect/vitest"
import { Data, Deferred, Effect, Exit, Fiber, Layer, Logger, Result, Schedule, Schema } from "effect"
import { Background, Gate, Policy, Report, Step, Workflow } from "effect-switchyard"
import { TestClock } from "effect/testing"
import { inspect } from "node:util"
import { nested, row } from "./support.ts"

class Down extends Data.TaggedError("Down")<{ message: string }> {}
const down = (message = "no answer") => new Down({ message })
const nothing = () => undefined
const services = Layer.merge(Background.layer(), Logger.layer([]))
const run = Effect.fnUntraced(function* (workflow, request = {}, options = undefined) {
  const fiber = yield* Effect.forkChild(Report.run(workflow, request, options))
  yield* TestClock.adjust("1 hour")
  return yield* Fiber.join(fiber)
}, Effect.provide(services))
const statuses = ({ entries }) => entries.map(({ path, status }) => `${path} ${status}`)
const at = ({ entries }, path) => entries.find((entry) => entry.path === path)

const order = Workflow.make("Order")
  .validate("has lines", nothing)
  .step("reserve", () => Effect.sleep(100), { undo: () => Effect.sleep(100) })
  .step("charge", () => Effect.delay(Effect.fail(down()), 100), { retry: Schedule.recurs(1) })
  .step("ship", nothing)
  .finally("audit", nothing)

describe("Report.run", () => {
  it.effect("gives the Exit and every part of a failed run, timed by the Clock", () =>
    Effect.gen(function* () {
      yield* TestClock.setTime(5000)
      const { exit, report } = yield* run(order)
      expect(exit).toEqual(Exit.fail(down()))
      expect(report).toMatchObject({
        name: "Order",
        status: "failed",
        startedAt: 5000,
        durationMillis: 400,
        error: down()
      })
      expect(report.memory.before).toBeGreaterThan(1e6)
      expect(report.memory.after).toBeGreaterThan(1e6)
      expect(
        report.entries.map((e) => [e.path, e.kind, e.depth, e.status, e.attempts, e.startMillis, e.durationMillis])
      ).toEqual([
        ["has lines", "validation", 0, "done", 1, 0, 0],
        ["reserve", "step", 0, "undone", 1, 0, 100],
        ["reserve/#undo", "undo", 1, "done", 1, 300, 100],
        ["charge", "step", 0, "failed", 2, 100, 200],
        ["ship", "step", 0, "skipped", 0, undefined, 0],
        ["audit", "finally", 0, "done", 1, 400, 0]
      ])
      expect(at(report, "charge").error).toEqual(down())
    })
  )

  it.effect("lists items, rounds and both sides of a condition", () =>
    Effect.gen(function* () {
      const workflow = Workflow.make("Blocks")
        .init(() => ({}))
        .when(
          "big",
          () => false,
          (b) => b.step("review", nothing),
          (b) => b.step("wave", nothing)
        )
        .loop("poll", (b) => b.step("ask", nothing), { until: (_, round) => round === 2, max: 5 })
        .forEach(
          "lines",
          () => [1, 2, 3],
          (b) => b.step("price", (p) => (p.item === 2 ? Effect.fail(down()) : undefined))
        )
        .forEach(
          "later",
          () => [1],
          (b) => b.step("pack", nothing)
        )
        .returning(nothing)
      expect(statuses((yield* run(workflow)).report)).toEqual([
        "#init done",
        "big done",
        "big/review skipped",
        "big/#else done",
        "big/#else/wave done",
        "poll done",
        "poll[0] done",
        "poll[0]/ask done",
        "poll[1] done",
        "poll[1]/ask done",
        "lines failed",
        "lines[0] done",
        "lines[0]/price done",
        "lines[1] failed",
        "lines[1]/price failed",
        "lines[2] skipped",
        "lines[2]/price skipped",
        "later skipped",
        "later/pack skipped",
        "#returning skipped"
      ])
    })
  )

  it.effect("keeps the errors that the caller never sees", () =>
    Effect.gen(function* () {
      const workflow = Workflow.make("Hidden")
        .step("optional", () => Effect.fail(down("continued")), { continueOnFailure: true })
        .step("cached", () => Effect.fail(down("fell back")), { fallback: nothing })
        .group("slow", (b) => b.sleep("nap", 500), { timeout: 100, recover: nothing })
        .parallel("both", {
          a: (b) => b.step("x", () => Effect.fail(down("first"))),
          b: (b) => b.step("y", () => Effect.fail(down("second")))
        })
        .finally("audit", () => Effect.fail(down("audit")))
      const { report } = yield* run(workflow)
      const seen = (path) => `${at(report, path).status}: ${at(report, path).error?.message}`
      expect(["optional", "cached", "cached/#fallback", "slow", "both/a/x", "both/b/y", "audit"].map(seen)).toEqual([
        "failed: continued",
        "done: fell back",
        "done: undefined",
        "done: Timed out after 100ms",
        "failed: first",
        "failed: second",
        "failed: audit"
      ])
    })
  )

  it.effect("shows each attempt of a retried group", () =>
    Effect.gen(function* () {
      let calls = 0
      const workflow = Workflow.make("Again").group(
        "g",
        (b) =>
          b.step("hold", nothing, { undo: nothing }).step("pay", () => (calls++ ? undefined : Effect.fail(down()))),
        { retry: { attempts: 3 } }
      )
      const { report } = yield* run(workflow)
      expect(statuses(report)).toEqual([
        "g done",
        "g/#attempt[1] failed",
        "g/hold undone",
        "g/hold/#undo done",
        "g/pay failed",
        "g/#attempt[2] done",
        "g/hold done",
        "g/pay done"
      ])
      expect(at(report, "g").attempts).toBe(2)
    })
  )

  it.effect("leaves a step done when its undo failed", () =>
    Effect.gen(function* () {
      const workflow = Workflow.make("Stuck").group(
        "g",
        (b) =>
          b.step("hold", nothing, { undo: () => Effect.fail(down("undo")) }).step("pay", () => Effect.fail(down())),
        { recover: nothing }
      )
      const { report } = yield* run(workflow)
      expect(statuses(report)).toEqual(["g failed", "g/hold done", "g/hold/#undo failed", "g/pay failed"])
      expect([report.error._tag, at(report, "g").error]).toEqual(["RollbackFailed", down()])
    })
  )

  it.effect("gives the verdict of each gate that was asked", () =>
    Effect.gen(function* () {
      const gate = (verdict) => Gate.make(verdict, () => verdict)
      const policy = Policy.make("Door")
        .input(gate("Continue"), Gate.and(gate("Reject"), gate("Accept")))
        .process("enter", nothing)
      const { report } = yield* run(policy)
      expect(report).toMatchObject({ status: "done", rejectedBy: "Reject" })
      expect(report.entries.map((e) => e.verdict ?? e.status)).toEqual([
        "Continue",
        "Reject",
        "Reject",
        "skipped",
        "skipped"
      ])
    })
  )

  it.effect("skips everything when the input is refused", () =>
    Effect.gen(function* () {
      const { report } = yield* run(
        Workflow.make("Typed", { input: Schema.Struct({ n: Schema.Int }) }).step("a", nothing)
      )
      expect([report.error._tag, ...statuses(report)]).toEqual(["SchemaError", "a skipped"])
    })
  )

  it.effect("hands over the report of an interrupted run, after its undos", () =>
    Effect.gen(function* () {
      const got = yield* Deferred.make()
      const fiber = yield* Effect.forkChild(
        Report.run(order, {}, { onReport: (report) => Deferred.succeed(got, report) })
      )
      yield* TestClock.adjust(150)
      yield* Effect.forkChild(Fiber.interrupt(fiber))
      yield* TestClock.adjust(100)
      const report = yield* Deferred.await(got)
      expect(report.status).toBe("cancelled")
      expect(statuses(report).slice(1)).toEqual([
        "reserve undone",
        "reserve/#undo done",
        "charge cancelled",
        "ship skipped",
        "audit done"
      ])
    })
  )

  it.effect("shows detached work as pending, however late it is read, or waits for it", () =>
    Effect.gen(function* () {
      const workflow = Workflow.make("Mail").detach("notify", (b) =>
        b.step("send", () => Effect.delay(Effect.fail(down()), 50))
      )
      expect(statuses((yield* run(workflow)).report)).toEqual(["notify pending", "notify/send pending"])
      const { exit, report } = yield* run(workflow, {}, { awaitDetached: true })
      expect([exit._tag, report.status, report.durationMillis]).toEqual(["Success", "done", 50])
      expect(statuses(report)).toEqual(["notify failed", "notify/send failed"])
    })
  )

  it.effect("takes a caller's correlation id without making it the run's id", () =>
    Effect.gen(function* () {
      const workflow = Workflow.make("Ids").step("who", () => Step.current)
      const own = yield* run(workflow)
      expect([own.report.correlationId, own.report.runId]).toEqual([own.exit.value.runId, own.exit.value.runId])
      const [a, b] = [
        yield* run(workflow, {}, { correlationId: "c" }),
        yield* run(workflow, {}, { correlationId: "c" })
      ]
      expect([a.report.correlationId, b.report.correlationId, a.report.runId]).toEqual(["c", "c", a.exit.value.runId])
      expect(a.exit.value.idempotencyKey).not.toBe(b.exit.value.idempotencyKey)
    })
  )

  it.effect("ends as a plain run does, for every pair of things that steps can give", () =>
    Effect.gen(function* () {
      class Request {
        n = 1
      }
      const bodies = [
        nothing,
        () => ({ a: 1 }),
        () => JSON.parse('{"__proto__": {"x": 1}}'),
        () => new Request(),
        () => Effect.succeed({ b: 2 }),
        () => Effect.succeed(3),
        () => Effect.sync(() => ({ c: 3 })),
        () => Result.succeed({ d: 4 }),
        () => Result.fail(down()),
        () => [1],
        () => {
          throw down("thrown")
        }
      ]
      for (const request of [{}, new Request(), undefined]) {
        for (const [first, second] of bodies.flatMap((a) => bodies.map((b) => [a, b]))) {
          const undone = []
          const undo = (p) => void undone.push(p)
          const workflow = Workflow.make("Same").step("1", first, { undo }).step("2", second)
          const plain = [yield* Effect.exit(workflow.run(request)), undone.splice(0)]
          const { exit, report } = yield* Report.run(workflow, request)
          expect([exit, undone]).toStrictEqual(plain)
          expect(report.entries.some(({ status }) => status === "failed")).toBe(Exit.isFailure(exit))
        }
      }
    })
  )

  it.effect("keeps steps apart when one wakes another branch", () =>
    Effect.gen(function* () {
      const signal = Deferred.makeUnsafe()
      const workflow = Workflow.make("Wake").parallel("p", {
        a: (b) => b.step("wait", () => Deferred.await(signal)).step("fail", () => Effect.fail(down())),
        b: (b) => b.step("wake", () => void Deferred.doneUnsafe(signal, Effect.void))
      })
      expect(statuses((yield* run(workflow)).report).slice(2)).toEqual([
        "p/a/wait done",
        "p/a/fail failed",
        "p/b done",
        "p/b/wake done"
      ])
    })
  )

  it("refuses what is no workflow, and an unknown option", () => {
    expect(() => Report.run(Effect.void, {})).toThrow("Report.run takes a workflow or a policy")
    expect(() => Report.run(order, {}, { id: "x" })).toThrow('no option "id"')
  })
})

describe("a report", () => {
  it.effect("prints as a tree with timeline bars", () =>
    Effect.gen(function* () {
      const { report } = yield* run(order, {}, { correlationId: "c-1" })
      expect(inspect(report)).toBe(String(report))
      expect(
        String(report)
          .replace(/heap .* MB/, "heap")
          .split("\n")
      ).toEqual([
        "Order: failed, 400 ms, heap, id c-1",
        "├─ ✓ has lines  done       0.000 ms │▏                       │",
        "├─ ↩ reserve    undone       100 ms │██████                  │",
        "│  └─ ✓ undo    done         100 ms │                  ██████│",
        "├─ ✗ charge     failed       200 ms │      ████████████      │ 2 attempts, Down: no answer",
        "├─ · ship       skipped             │                        │",
        "└─ ✓ audit      done       0.000 ms │                       ▏│",
        "Down: no answer"
      ])
    })
  )

  it.effect("prints control characters as text", () =>
    Effect.gen(function* () {
      const odd = "a\n\u001b[2Jb"
      const { report } = yield* run(
        Workflow.make(odd).step(odd, () => Effect.fail(down(odd))),
        {},
        { correlationId: odd }
      )
      expect(String(report).split("\n")).toHaveLength(3)
      expect(String(report)).not.toContain("\u001b")
    })
  )

  it.effect("goes through JSON and back, with no payload in it", () =>
    Effect.gen(function* () {
      const { report } = yield* run(order, { card: "4111-secret" })
      const text = JSON.stringify(yield* Schema.encodeEffect(Report.schema)(report))
      expect(text).toBe(JSON.stringify(report))
      expect(text).not.toContain("secret")
      const back = yield* Schema.decodeEffect(Schema.fromJsonString(Report.schema))(text)
      expect([String(back), JSON.stringify(back)]).toEqual([String(report), text])
      const wrong = yield* Effect.flip(
        Schema.decodeUnknownEffect(Report.schema)({ ...JSON.parse(text), status: "fine" })
      )
      expect(wrong.message).toContain("status")
    })
  )

  it.effect("encodes an error that JSON cannot hold", () =>
    Effect.gen(function* () {
      const error = { big: 1n }
      error.self = error
      const { report } = yield* Report.run(
        Workflow.make("Odd").step("a", () => Effect.fail(error)),
        {}
      )
      expect(JSON.stringify(JSON.parse(JSON.stringify(report)).error)).toContain("big")
      expect(String(report)).toContain("big")
    })
  )

  it.effect("holds 1,000 levels and 50,000 steps", () =>
    Effect.gen(function* () {
      for (const [workflow, count] of [
        [nested(1000, () => Effect.fail(down())), 1001],
        [row(50_000), 50_000]
      ]) {
        const { report } = yield* Report.run(workflow, {})
        const back = Schema.decodeUnknownSync(Report.schema)(JSON.parse(JSON.stringify(report)))
        expect(back.entries.filter(({ status }) => status === report.status)).toHaveLength(count)
        expect(String(report).length).toBeLessThan(count * 250)
      }
    })
  )
})
