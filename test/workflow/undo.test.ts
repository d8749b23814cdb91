import { describe, expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Fiber, Latch, Scheduler } from "effect"
import { Report, Resilience, Telemetry, Workflow } from "effect-switchyard"
import { TestClock } from "effect/testing"
import { Boom, captureLogs, makeHang, makeLedger, problemOf } from "./support.ts"

const start = Workflow.make("W")

describe("undo", () => {
  it.effect("runs newest first and one at a time, however slow one is", () =>
    Effect.gen(function* () {
      const { events, fail, note, undoable } = makeLedger()
      const refund = () =>
        note("refund begins")().pipe(Effect.andThen(Effect.sleep("1 hour")), Effect.andThen(note("refund ends")))
      const fiber = yield* start
        .step(...undoable("reserve"))
        .step("charge", () => {}, { undo: refund })
        .step(...undoable("label"))
        .step("ship", fail("ship"))
        .run()
        .pipe(Effect.flip, Effect.forkChild)
      yield* TestClock.adjust("59 minutes")
      expect(events.slice(3)).toEqual(["undo label", "refund begins"])
      yield* TestClock.adjust("1 minute")
      expect(yield* Fiber.join(fiber)).toEqual(new Boom({ at: "ship" }))
      expect(events.slice(5)).toEqual(["refund ends", "undo reserve"])
    })
  )

  it.effect.each([
    ["fails", () => Effect.fail("no")],
    ["dies", () => Effect.die("bug")],
    [
      "throws",
      () => {
        throw new Error("bug")
      }
    ],
    ["interrupts itself", () => Effect.interrupt]
  ] as const)("undoes only the first step when the second %s before it returns", ([, second]) =>
    Effect.gen(function* () {
      const { events, note, undoable } = makeLedger()
      yield* problemOf(
        start
          .step(...undoable("a"))
          .step("b", second, { undo: note("undo b") })
          .run()
      )
      expect(events).toEqual(["a", "undo a"])
    })
  )

  it.effect("gets the payload as its own step left it", () =>
    Effect.gen(function* () {
      const seen: Array<unknown> = []
      const undo = (p: unknown) => seen.push(p)
      yield* start
        .step("a", () => ({ id: 1 }), { undo })
        .step("b", () => Effect.sync(() => ({ id: 2 })), { undo })
        .returning(() => Effect.fail("no"))
        .run()
        .pipe(Effect.flip)
      expect(seen).toEqual([{ id: 2 }, { id: 1 }])
    })
  )

  it.effect("goes on past an undo that fails, and ends with both errors", () =>
    Effect.gen(function* () {
      const { events, fail, undoable } = makeLedger()
      const error = yield* start
        .step(...undoable("a"))
        .step("b", () => {}, { undo: fail("undo b") })
        .step(...undoable("c"))
        .step("d", fail("d"))
        .run()
        .pipe(
          Effect.catchTag("Boom", () => Effect.void),
          problemOf
        )
      expect(events.slice(-3)).toEqual(["undo c", "undo b", "undo a"])
      expect(error).toBeInstanceOf(Workflow.RollbackFailed)
      expect(Cause.squash(error.cause)).toEqual(new Boom({ at: "d" }))
      expect(error.failures.map((each: any) => [each.path, Cause.squash(each.cause)])).toEqual([
        ["b", new Boom({ at: "undo b" })]
      ])
      expect(error.message).toBe('"W" failed (Boom) and could not undo "b" (Boom): repair by hand')
    })
  )

  it.effect.each([
    ["an array of Effects", () => [Effect.sync(() => {})]],
    ["an Effect inside an Effect", () => Effect.map(Effect.void, () => Effect.sync(() => {}))],
    ["a generator", function* () {}],
    ["a function", () => () => {}]
  ] as const)("does not take %s, which nothing would run, for a clean rollback", ([, undo]) =>
    Effect.gen(function* () {
      const error = yield* problemOf(
        start
          .step("a", () => {}, { undo })
          .step("b", () => Effect.fail({ _tag: "Declined" }))
          .run()
      )
      expect(error.message).toMatch(/failed \(Declined\) and could not undo "a".*nothing would run it/)
    })
  )

  it.effect("stops at a failure inside a condition, and undoes the steps inside and before it", () =>
    Effect.gen(function* () {
      const { events, fail, note, undoable } = makeLedger()
      yield* start
        .step(...undoable("before"))
        .when(
          "w",
          () => true,
          (b) =>
            b
              .step(...undoable("inside"))
              .step("bad", fail("bad"))
              .step("later", note("later"))
        )
        .step("after", note("after"))
        .run()
        .pipe(Effect.flip)
      expect(events).toEqual(["before", "inside", "bad", "undo inside", "undo before"])
    })
  )

  it.effect("brings an error up from two workflows deep, whole, to the parent's retry filter", () =>
    Effect.gen(function* () {
      const { events, fail, undoable } = makeLedger()
      const boom = new Boom({ at: "deep" })
      const seen: Array<unknown> = []
      const deep = Workflow.make("Deep")
        .step(...undoable("a"))
        .step("bad", fail("deep"))
      const middle = Workflow.make("Middle").step(deep)
      const retry = { attempts: 5, while: (error: Boom) => (seen.push(error), error.at !== "deep") }
      expect(yield* Effect.flip(start.step("middle", middle, { retry }).run())).toEqual(boom)
      expect(seen).toEqual([boom])
      expect(events).toEqual(["a", "deep", "undo a"])
    })
  )

  it.effect("undoes a nested workflow that had succeeded, and each round of a loop", () =>
    Effect.gen(function* () {
      const undone: Array<unknown> = []
      const inner = Workflow.make<{}>("Inner").step("s", () => ({ n: 0 }), { undo: () => undone.push("inner") })
      yield* start
        .init(() => ({}))
        .step(inner)
        .loop("l", (b) => b.step("s", (p) => ({ n: p.n + 1 }), { undo: (p) => undone.push(p.n) }), {
          until: () => false,
          max: 3
        })
        .run()
        .pipe(Effect.flip)
      expect(undone).toEqual([3, 2, 1, "inner"])
    })
  )
})

describe("interruption", () => {
  it.effect("runs onCancel of the step in flight, not its undo, and then the earlier undos", () =>
    Effect.gen(function* () {
      const { events, note, undoable } = makeLedger()
      const { hang, interrupt } = makeHang()
      const workflow = start
        .step("a", note("a"), { undo: note("undo a"), onCancel: note("cancel a") })
        .step("b", hang, { undo: note("undo b"), onCancel: note("cancel b") })
        .step(...undoable("c"))
      expect(Exit.hasInterrupts(yield* interrupt(workflow.run()))).toBe(true)
      expect(events).toEqual(["a", "cancel b", "undo a"])
    })
  )

  it.effect("runs onCancel for each attempt that times out, and not for a failure", () =>
    Effect.gen(function* () {
      const { events, fail, note } = makeLedger()
      const options = { onCancel: note("cancel"), timeout: "1 second", retry: { attempts: 2 } } as const
      const fiber = yield* Effect.forkChild(Effect.flip(start.step("a", () => Effect.never, options).run()))
      yield* TestClock.adjust("2 seconds")
      yield* Fiber.join(fiber)
      yield* Effect.flip(start.step("a", fail("a"), options).run())
      expect(events).toEqual(["cancel", "cancel", "a", "a"])
    })
  )

  it.effect("lets an uninterruptible step finish, and then undoes it", () =>
    Effect.gen(function* () {
      const { events, note, undoable } = makeLedger()
      const charge = () => Effect.andThen(Effect.sleep("1 second"), note("charged"))
      const workflow = start
        .step("charge", charge, { undo: note("refund"), uninterruptible: true })
        .step(...undoable("next"))
      const fiber = yield* Effect.forkChild(workflow.run(), { startImmediately: true })
      fiber.interruptUnsafe()
      yield* TestClock.adjust("1 second")
      expect(Exit.hasInterrupts(yield* Fiber.await(fiber))).toBe(true)
      expect(events).toEqual(["charged", "refund"])
    })
  )

  it.effect("cannot cut a rollback short, and logs an undo that fails where no caller is left to hear", () =>
    Effect.gen(function* () {
      const { events, fail, undoable } = makeLedger()
      const { layer, logs } = captureLogs()
      const slow = () => Effect.andThen(Effect.sleep("1 second"), fail("undo b"))
      const workflow = start
        .step(...undoable("a"))
        .step("b", () => {}, { undo: slow })
        .step("c", fail("c"))
      const fiber = yield* Effect.forkChild(Effect.provide(workflow.run(), layer))
      yield* TestClock.adjust("500 millis")
      fiber.interruptUnsafe()
      yield* TestClock.adjust("500 millis")
      yield* Fiber.await(fiber)
      expect(events).toEqual(["a", "c", "undo b", "undo a"])
      expect(logs).toEqual([expect.stringMatching(/"W" was interrupted.*could not undo "b"/s)])
    })
  )

  it.effect("is not retried or replaced from outside when the timeout that caused it left an undo failed", () =>
    Effect.gen(function* () {
      const { events, fail, note } = makeLedger()
      const charged = start.step("charge", note("charge"), { undo: fail("refund") })
      const again = { timeout: "1 second", retry: { attempts: 3 }, fallback: note("fallback") } as const
      const hangs = charged.step("hang", () => Effect.never).run()
      for (const call of [
        Resilience.apply(hangs, again),
        Resilience.apply(Resilience.apply(hangs, { timeout: "1 hour" }), again),
        Resilience.apply(charged.step("bad", () => Effect.fail("no")).run(), again),
        start.step("call", () => hangs, again).run()
      ] as Array<Effect.Effect<unknown, unknown>>) {
        const fiber = yield* Effect.forkChild(Effect.provide(problemOf(call), captureLogs().layer))
        yield* TestClock.adjust("5 seconds")
        expect(yield* Fiber.join(fiber)).toBeInstanceOf(Workflow.RollbackFailed)
        expect(events.splice(0)).toEqual(["charge", "refund"])
      }
    })
  )

  it.effect("by a timeout waits for the finally steps of a run that has succeeded, and gives its result", () =>
    Effect.gen(function* () {
      const { events, undoable } = makeLedger()
      const paid = start
        .step(...undoable("charge"))
        .returning(() => ({ paid: true }))
        .finally("audit", () => Effect.sleep("5 seconds"))
        .run()
      const again = { timeout: "1 second", retry: { attempts: 3 } } as const
      for (const call of [
        Resilience.apply(Resilience.apply(paid, { timeout: "2 seconds" }), again),
        start.step("call", () => paid, again).run()
      ]) {
        const fiber = yield* Effect.forkChild(call)
        yield* TestClock.adjust("1 minute")
        expect(yield* Fiber.join(fiber)).toEqual({ paid: true })
        expect(events.splice(0)).toEqual(["charge"])
      }
      const more = yield* Effect.forkChild(
        Effect.flip(Resilience.apply(Effect.andThen(paid, Effect.never), { timeout: "1 second" }))
      )
      yield* TestClock.adjust("1 minute")
      expect((yield* Fiber.join(more))._tag).toBe("TimeoutError")
    })
  )

  it.effect("does not undo a run whose finally steps were told that it succeeded", () =>
    Effect.gen(function* () {
      const { events, note, undoable } = makeLedger()
      const latch = Latch.makeUnsafe()
      const workflow = start.step(...undoable("a")).finally("f", () => Effect.andThen(latch.await, note("finally")))
      const fiber = yield* Effect.forkChild(workflow.run(), { startImmediately: true })
      fiber.interruptUnsafe()
      yield* latch.open
      yield* Fiber.await(fiber)
      expect(events).toEqual(["a", "finally"])
    })
  )

  it.each(["plain", "reported", "traced"])("loses no undo in a %s run, at whichever instruction it comes", (mode) => {
    let held = 0
    let told: string | undefined
    const take = [() => Effect.sync(() => void held++), { undo: () => held--, uninterruptible: true }] as const
    const inner = Workflow.make<{}>("Inner")
      .step("s", ...take)
      .finally("f", () => {})
    // A class instance as the payload takes a step off the shortest path.
    const request = mode === "plain" ? {} : new (class Order {})()
    const workflow = Workflow.make<{}>("W")
      .step("plain", () => ({ n: held++ }), { undo: () => held-- })
      .parallel("p", { a: (b) => b.step("s", ...take), b: (b) => b.step(inner) }, { failFast: true })
      .group(
        "g",
        (b) =>
          b.forEach(
            "e",
            () => [1, 2, 3],
            (b) => b.step("s", ...take),
            { concurrency: 2 }
          ),
        { retry: { attempts: 2 }, timeout: "1 hour" }
      )
      .finally("f", (_, exit) => (told = exit._tag))
    const bare: Effect.Effect<unknown, unknown> =
      mode === "reported" ? Report.run(workflow, request) : workflow.run(request)
    const run = mode === "traced" ? Effect.provide(bare, Telemetry.layer()) : bare

    // This scheduler pauses every fiber before every instruction, and moves only when it is told to.
    const tasks: Array<() => void> = []
    const scheduler: Scheduler.Scheduler = {
      executionMode: "async",
      shouldYield: () => true,
      makeDispatcher: () => ({ scheduleTask: (task) => void tasks.push(task), flush: () => {} })
    }
    const outcomes = new Set<string>()
    let ticks = 0
    for (let ended = false; !ended; ticks++) {
      told = undefined
      held = 0
      const fiber = Effect.runFork(run, { scheduler })
      for (let tick = 0; tick < ticks; tick++) tasks.shift()?.()
      ended = fiber.pollUnsafe() !== undefined
      fiber.interruptUnsafe()
      while (tasks.length > 0) tasks.shift()!()
      outcomes.add(`${told} ${held}`)
    }
    expect(ticks).toBeGreaterThan(200)
    expect([...outcomes].sort()).toEqual(["Failure 0", "Success 6", "undefined 0"])
  })
})

describe("a group", () => {
  it.effect("undoes its own steps before recover, which starts from the payload before the group", () =>
    Effect.gen(function* () {
      const { events, fail, note, undoable } = makeLedger()
      const result = yield* start
        .step("a", () => ({ n: 1 }), { undo: note("undo a") })
        .group("g", (b) => b.step("b", () => ({ n: 2, b: 1 }), { undo: note("undo b") }).step("c", fail("c")), {
          recover: (error, p) => Effect.as(note("recover")(), { why: `${error.at} ${p.n}` })
        })
        .step(...undoable("d"))
        .run()
      expect(result).toEqual({ n: 1, why: "c 1" })
      expect(events).toEqual(["c", "undo b", "recover", "d"])
    })
  )

  it.effect("undoes each attempt once, and the attempt that succeeded when a later step fails", () =>
    Effect.gen(function* () {
      const { events, fail, undoable } = makeLedger()
      let tries = 0
      const flaky = () => (++tries < 2 ? Effect.fail("flaky") : Effect.void)
      yield* start
        .group("g", (b) => b.step(...undoable("a")).step("b", flaky), { retry: { attempts: 3 } })
        .step("c", fail("c"))
        .run()
        .pipe(Effect.flip)
      expect(events).toEqual(["a", "undo a", "a", "c", "undo a"])
    })
  )

  it.effect("does not let another branch's error hide a run inside a step that could not be undone", () =>
    Effect.gen(function* () {
      const { events, fail, note } = makeLedger()
      const pay = start.step("charge", note("charge"), { undo: fail("refund") }).step("bad", () => Effect.fail("no"))
      const both = start.parallel("p", {
        a: (b) => b.step("s", () => Effect.fail("first")),
        b: (b) => b.step("s", () => pay.run())
      })
      const error = yield* problemOf(
        start.group("g", (b) => b.step(both), { retry: { attempts: 3 }, recover: () => {} }).run()
      )
      expect([error._tag, events]).toEqual(["RollbackFailed", ["charge", "refund"]])
    })
  )

  it.effect("does not recover from a defect", () =>
    Effect.gen(function* () {
      const workflow = start.group("g", (b) => b.step("a", () => Effect.die("bug")), { recover: () => {} })
      expect(yield* problemOf(workflow.run())).toBe("bug")
    })
  )

  it.effect("is neither retried nor recovered, at any level, once its rollback has failed", () =>
    Effect.gen(function* () {
      const { events, fail, note, undoable } = makeLedger()
      const lenient = { retry: { attempts: 3 }, recover: note("recover"), continueOnFailure: true } as const
      const inner = Workflow.make("Inner").group(
        "g",
        (b) => b.step("b", note("b"), { undo: fail("undo b") }).step("c", fail("c")),
        lenient
      )
      const error = yield* start
        .step(...undoable("a"))
        .group("outer", (b) => b.step(inner), lenient)
        .run()
        .pipe(Effect.flip)
      expect(events).toEqual(["a", "b", "c", "undo b", "undo a"])
      expect([Cause.squash(error.cause), error.failures.map((each) => each.path)]).toEqual([
        new Boom({ at: "c" }),
        ["outer/Inner/g/b"]
      ])

      events.length = 0
      const calling = start.step("call", () => inner.run(), {
        retry: { attempts: 3 },
        fallback: () => {},
        continueOnFailure: true
      })
      expect((yield* Effect.flip(calling.run()))._tag).toBe("RollbackFailed")
      expect(events).toEqual(["b", "c", "undo b"])
    })
  )
})
