/** A repair does what it says, in the run's children too, or is refused with the action that would work. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Latch } from "effect"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { notes } from "./bank.ts"
import { clientOn, databases, runnerOn, runWith } from "./databases.ts"
import { lastRunOf, makeProvider, once, retried, runOn } from "./provider.ts"
import { day, found, go, held, settled } from "./scenes.ts"
import { reaches, until } from "./support.ts"

const { kinds } = databases()
const nothing = () => undefined
const holding = { onDefect: "hold" } as const
const twice = { attempts: 2 }

/** Waits until a run is settled or held, so that a repair which misses its ending fails the test at once. */
const rests = (id: string) =>
  Effect.andThen(until(Effect.map(found(id), (run) => run.settled || run.onHold)), found(id))

const heldRunOf = (workflow: string) =>
  Effect.andThen(
    until(Effect.map(Durable.list({ workflow, onHold: true }), (runs) => runs.length > 0)),
    lastRunOf(workflow)
  )

describe.concurrent.each(kinds)("on $name", (kind) => {
  const check = (workflow: any, program: () => Generator<Effect.Effect<any, any, any>, void>) =>
    runOn(kind, [workflow], Effect.gen(program))

  describe("resume", () => {
    it("calls a step again whose fallback died once its retries had run out", () => {
      const { call, dies, fails, mend, takeCalls } = makeProvider()
      const order = Workflow.make("Order", holding).step("charge", call("charge"), {
        retry: twice,
        fallback: call("fallback")
      })
      return check(order, function* () {
        fails("charge")
        dies("fallback")
        const id = yield* Effect.tap(Durable.start(order, undefined), held)
        expect(takeCalls()).toEqual(["charge", "charge", "fallback"])
        mend()
        dies("fallback")
        expect((yield* Durable.preview(id, "resume")).rerun).toEqual(["charge"])
        expect(yield* Effect.andThen(Durable.resume(id), rests(id))).toMatchObject({ status: "succeeded" })
        expect(takeCalls()).toEqual(["charge"])
      })
    })

    it("runs a block again whose recover died, but not the payment that stands in it", () => {
      const { call, dies, fails, mend, pay, takeCalls } = makeProvider()
      const order = Workflow.make("Order", holding).group(
        "pay",
        (b) =>
          b
            .step("hold", call("hold"), { undo: call("release") })
            .step("debit", pay("debit"), once)
            .step("book", call("book")),
        { recover: call("recover") }
      )
      return check(order, function* () {
        fails("book")
        dies("recover")
        const id = yield* Effect.tap(Durable.start(order, undefined), held)
        expect(takeCalls()).toEqual(["hold", "debit", "book", "release", "recover"])
        mend()
        dies("recover")
        expect(yield* Effect.andThen(Durable.resume(id), rests(id))).toMatchObject({ status: "succeeded" })
        expect([takeCalls(), yield* notes]).toEqual([["hold", "book"], ["debit"]])
      })
    })

    it("goes on with the failed child of a step whose fallback died", () => {
      const { call, dies, fails, mend, pay } = makeProvider()
      const checkout = Workflow.make("Checkout").step("debit", pay("debit"), once).step("book", call("book"))
      const order = Workflow.make("Order", holding).child("checkout", checkout, nothing, { fallback: call("fallback") })
      return check(order, function* () {
        fails("book")
        dies("fallback")
        const id = yield* Effect.tap(Durable.start(order, undefined), held)
        mend()
        dies("fallback")
        expect(yield* Effect.andThen(Durable.resume(id), rests(id))).toMatchObject({ status: "succeeded" })
        expect(yield* notes).toEqual(["debit"])
      })
    })

    it.for(["child", "grandchild"])("of a parent that is held for the defect of its %s retries that run", (which) => {
      const { call, dies, mend, pay, takeCalls } = makeProvider()
      const checkout = Workflow.make("Checkout").step("debit", pay("debit"), once).step("book", call("book"))
      const child: any = which === "child" ? checkout : Workflow.make("Between").child("checkout", checkout, nothing)
      const order = Workflow.make("Order", holding).child("child", child, nothing).step("ship", call("ship"))
      return check(order, function* () {
        dies("book")
        const id = yield* Effect.tap(Durable.start(order, undefined), held)
        mend()
        expect(yield* Effect.andThen(Durable.resume(id), rests(id))).toMatchObject({ status: "succeeded" })
        expect([takeCalls(), yield* notes]).toEqual([["debit", "book", "book", "ship"], ["debit"]])
      })
    })
  })

  describe("retry", () => {
    it.for(["child", "grandchild"])("names the %s whose undo failed, and goes on once that is repaired", (which) => {
      const { call, fails, mend, takeCalls } = makeProvider()
      const checkout = Workflow.make("Checkout")
        .step("charge", call("charge"), { undo: call("refund") })
        .step("book", call("book"))
      const child: any = which === "child" ? checkout : Workflow.make("Between").child("checkout", checkout, nothing)
      const order = Workflow.make("Order").child("child", child, nothing)
      return check(order, function* () {
        fails("book")
        fails("refund")
        const id = yield* Effect.tap(Durable.start(order, undefined), settled)
        const atFault = yield* Effect.tap(lastRunOf("Checkout"), settled)
        mend()
        for (const refused of [Durable.retry(id), Durable.preview(id, "retry"), Durable.retryUndo(id)]) {
          const { message } = yield* Effect.flip<unknown, Error, Durable.Durable>(refused)
          expect([message.includes(atFault), message.split(":").at(-1)]).toEqual([
            true,
            expect.stringContaining("retryUndo")
          ])
        }
        yield* Effect.andThen(Durable.retryUndo(atFault), settled(atFault))
        expect(yield* retried(id)).toMatchObject({ status: "succeeded" })
        expect(takeCalls()).toEqual(["charge", "book", "refund", "refund", "charge", "book"])
      })
    })

    it("goes on with a keyed child that failed in every attempt of a block", () => {
      const { call, fails, mend, pay } = makeProvider()
      const checkout = Workflow.make("Checkout", { key: () => "cart" })
        .step("debit", pay("debit"), once)
        .step("book", call("book"))
      const order = Workflow.make("Order").group("pay", (b) => b.child("checkout", checkout, nothing), { retry: twice })
      return check(order, function* () {
        fails("book")
        const id = yield* Effect.tap(Durable.start(order, undefined), settled)
        mend()
        expect(yield* retried(id)).toMatchObject({ status: "succeeded" })
        expect(yield* notes).toEqual(["debit"])
      })
    })

    it("reaches a failed keyed grandchild that the child of an earlier attempt started", () => {
      const { call, fails, mend, takeCalls } = makeProvider()
      const charge = Workflow.make("Charge", { key: () => "invoice" }).step("charge", call("charge"))
      const checkout = Workflow.make("Checkout").child("charge", charge, nothing)
      const order = Workflow.make("Order").child("checkout", checkout, nothing, { retry: twice })
      return check(order, function* () {
        fails("charge")
        const id = yield* Effect.tap(Durable.start(order, undefined), settled)
        expect(takeCalls()).toEqual(["charge"])
        mend()
        expect(yield* retried(id)).toMatchObject({ status: "succeeded" })
        expect(takeCalls()).toEqual(["charge"])
      })
    })

    it("of a grandchild alone is refused once its parent has been replaced", () => {
      const { call, fails, pay } = makeProvider()
      const charge = Workflow.make("Charge").step("check", call("check")).step("debit", pay("debit"), once)
      const checkout = Workflow.make("Checkout").child("charge", charge, nothing)
      const order = Workflow.make("Order").child("checkout", checkout, nothing, { retry: twice })
      return check(order, function* () {
        fails("check", 1)
        yield* Durable.run(order, undefined)
        const [first] = yield* Durable.list({ workflow: "Charge", status: "failed" })
        expect(yield* Effect.flip(Durable.retry(first!.id))).toMatchObject({ _tag: "RepairRefused" })
        expect(yield* notes).toEqual(["debit"])
      })
    })
  })

  describe("cancel and abandon", () => {
    it("a cancel ends a held run at once, and does not call the held step again", () => {
      const { call, dies, takeCalls } = makeProvider()
      const order = Workflow.make("Order", holding)
        .step("charge", call("charge"), { undo: call("refund") })
        .step("book", call("book"))
      return check(order, function* () {
        dies("book")
        const id = yield* Effect.tap(Durable.start(order, undefined), held)
        expect(yield* Durable.preview(id, "cancel")).toMatchObject({ undo: ["charge"], endsAs: "cancelled" })
        expect(yield* Effect.andThen(Durable.cancel(id), settled(id))).toMatchObject({ status: "cancelled" })
        expect(takeCalls()).toEqual(["charge", "book", "refund"])
      })
    })

    it("a cancel reaches a child that is held", () => {
      const { call, dies, takeCalls } = makeProvider()
      const checkout = Workflow.make("Checkout", holding)
        .step("charge", call("charge"), { undo: call("refund") })
        .step("book", call("book"))
      const order = Workflow.make("Order")
        .step("reserve", call("reserve"), { undo: call("release") })
        .child("checkout", checkout, nothing)
      return check(order, function* () {
        dies("book")
        const id = yield* Durable.start(order, undefined)
        const child = yield* heldRunOf("Checkout")
        expect(yield* Effect.andThen(Durable.cancel(id), settled(id))).toMatchObject({ status: "cancelled" })
        expect(yield* settled(child)).toMatchObject({ status: "cancelled" })
        expect(takeCalls()).toEqual(["reserve", "charge", "book", "refund", "release"])
      })
    })

    it("abandon reaches a child whose step outlasts the cancel", () => {
      const { call, takeCalls } = makeProvider()
      const [begun, answered] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
      const checkout = Workflow.make("Checkout")
        .step("charge", call("charge"), { undo: call("refund") })
        .step("book", () => Effect.andThen(begun.open, answered.await), { uninterruptible: true })
      const order = Workflow.make("Order").child("checkout", checkout, nothing)
      return check(order, function* () {
        const id = yield* Durable.start(order, undefined)
        yield* Effect.all([begun.await, Durable.cancel(id), Durable.abandon(id)])
        expect(yield* settled(id)).toMatchObject({ status: "cancelled" })
        expect(yield* settled(yield* lastRunOf("Checkout"))).toMatchObject({ status: "cancelled" })
        expect(takeCalls()).toEqual(["charge", "refund"])
        yield* answered.open
      })
    })

    it("abandon ends a failed run whose undo hangs as its preview says", () => {
      const { call, fails, takeCalls } = makeProvider()
      const [begun, answered] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
      const order = Workflow.make("Order")
        .step("reserve", call("reserve"), { undo: call("release") })
        .step("charge", call("charge"), { undo: () => Effect.andThen(begun.open, answered.await) })
        .step("ship", call("ship"))
      return check(order, function* () {
        fails("ship")
        const id = yield* Durable.start(order, undefined)
        yield* Effect.andThen(begun.await, Durable.cancel(id))
        const { endsAs, undo } = yield* Durable.preview(id, "abandon")
        const run = yield* Effect.andThen(Durable.abandon(id), settled(id))
        expect([endsAs, undo]).toEqual(["failed", ["reserve"]])
        expect(run).toMatchObject({ status: "failed", rollbackFailed: true })
        expect(takeCalls()).toEqual(["reserve", "charge", "ship", "release"])
        yield* answered.open
      })
    })

    it("abandon is refused for a run whose definition no runner has", async () => {
      const db = await kind.create()
      const order = Workflow.make("Order").waitFor("approval", go, day)
      const waiting = Effect.tap(Durable.start(order, undefined), (id) => reaches(id, "waiting"))
      const id = await runWith(runnerOn(db, { workflows: [order] }), waiting)
      const next = Workflow.make("Order", { version: 2 }).waitFor("consent", go, day)
      await runWith(runnerOn(db, { workflows: [next] }), Effect.andThen(Durable.cancel(id), held(id)))
      const refusals = Effect.all([Effect.flip(Durable.abandon(id)), Effect.flip(Durable.preview(id, "abandon"))])
      const refused = { _tag: "RepairRefused", why: expect.stringContaining("runner") }
      expect(await runWith(clientOn(db), refusals)).toMatchObject([refused, refused])
    })
  })
})
