/** A preview is a promise: it names every call that follows, and what it gives as certain happens. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Latch } from "effect"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { databases } from "./databases.ts"
import { lastRunOf, makeProvider, once, retried, runOn } from "./provider.ts"
import { day, found, go, held, settled } from "./scenes.ts"
import { until } from "./support.ts"

const { kinds } = databases()
const nothing = () => undefined

/** Each step's call is named for its path. */
const sceneOf = () => {
  const provider = makeProvider()
  /** Starts a run, and lets it come to rest with the trouble that it has been given. */
  const begin = Effect.fnUntraced(function* (workflow: any, rests: typeof settled = settled) {
    const id = yield* Effect.tap(Durable.start(workflow, undefined), rests)
    provider.mend()
    provider.takeCalls()
    return id
  })
  return { ...provider, begin }
}

const waitsForSignal = (id: string) =>
  Effect.andThen(
    until(Effect.map(Durable.list(), (runs) => runs.some(({ waits }) => waits.some(({ signal }) => signal)))),
    found(id)
  )

describe.concurrent.each(kinds)("on $name", (kind) => {
  const check = (workflow: any, program: () => Generator<Effect.Effect<any, any, any>, void>) =>
    runOn(kind, [workflow], Effect.gen(program))

  it("a retry's preview has the steps of a failed child, and not those that stand in it", () => {
    const { begin, call, fails, takeCalls } = sceneOf()
    const checkout = Workflow.make("Checkout")
      .step("quote", call("checkout/quote"))
      .step("charge", call("checkout/charge"), { undo: call("refund") })
      .step("book", call("checkout/book"))
      .step("receipt", call("checkout/receipt"))
    const order = Workflow.make("Order").child("checkout", checkout, nothing).step("ship", call("ship"))
    return check(order, function* () {
      fails("checkout/book")
      const id = yield* begin(order)
      const preview = yield* Durable.preview(id, "retry")
      expect(preview).toMatchObject({ ahead: ["checkout/receipt", "ship"], onFailure: ["checkout/charge/#undo"] })
      expect(preview.rerun.filter((path) => path !== "checkout")).toEqual(["checkout/charge", "checkout/book"])
      yield* retried(id)
      expect(takeCalls()).toEqual(["checkout/charge", "checkout/book", "checkout/receipt", "ship"])
    })
  })

  it("a retry's preview has the steps of a child that was undone, and of one that has yet to start", () => {
    const { begin, call, fails, takeCalls } = sceneOf()
    const childOf = (name: string) => Workflow.make(name).step("charge", call(`${name}/charge`))
    const order = Workflow.make("Order")
      .child("deposit", childOf("deposit"), nothing, { undo: call("refund") })
      .step("ship", call("ship"))
      .child("balance", childOf("balance"), nothing)
    return check(order, function* () {
      fails("ship")
      const id = yield* begin(order)
      const { ahead, rerun } = yield* Durable.preview(id, "retry")
      yield* retried(id)
      const calls = takeCalls()
      expect(calls).toEqual(["deposit/charge", "ship", "balance/charge"])
      expect([...rerun, ...ahead]).toEqual(expect.arrayContaining(calls))
      expect(ahead).toContain("balance/charge")
    })
  })

  it("a retry's preview has the finally steps of the run and of its child", () => {
    const { begin, call, fails, takeCalls } = sceneOf()
    const pay = Workflow.make("Pay").step("charge", call("pay/charge")).finally("audit", call("pay/audit"))
    const order = Workflow.make("Order").child("pay", pay, nothing).finally("close", call("close"))
    return check(order, function* () {
      fails("pay/charge")
      const id = yield* begin(order)
      const { ahead, rerun } = yield* Durable.preview(id, "retry")
      yield* retried(id)
      const calls = takeCalls()
      expect(calls).toEqual(["pay/charge", "pay/audit", "close"])
      expect([...rerun, ...ahead]).toEqual(expect.arrayContaining(calls))
    })
  })

  it("a retry's preview gives both sides of a when that is asked again as possible, and neither as certain", () => {
    const { begin, call, fails, read, takeCalls } = sceneOf()
    const data = { hasCredit: true }
    const order = Workflow.make("Order")
      .step("reserve", read("reserve", data), { undo: call("release") })
      .when(
        "pay",
        (p) => p.hasCredit,
        (b) => b.step("note", call("pay/note")),
        (b) => b.step("charge", call("pay/#else/charge"))
      )
      .step("ship", call("ship"))
    return check(order, function* () {
      fails("ship")
      const id = yield* begin(order)
      data.hasCredit = false
      const preview = yield* Durable.preview(id, "retry")
      expect(preview).toMatchObject({ rerun: ["reserve", "ship"], ahead: ["pay/note", "pay/#else/charge"] })
      yield* retried(id)
      expect(takeCalls()).toEqual(["reserve", "pay/#else/charge", "ship"])
    })
  })

  it("a retry's preview gives nothing after an exitIf that is asked again as certain", () => {
    const { begin, call, fails, read, takeCalls } = sceneOf()
    const data = { isFree: false }
    const order = Workflow.make("Order")
      .step("reserve", read("reserve", data), { undo: call("release") })
      .exitIf("free", (p) => p.isFree, nothing)
      .step("charge", call("charge"))
    return check(order, function* () {
      fails("charge")
      const id = yield* begin(order)
      data.isFree = true
      expect(yield* Durable.preview(id, "retry")).toMatchObject({ rerun: ["reserve"], ahead: ["charge"] })
      yield* retried(id)
      expect(takeCalls()).toEqual(["reserve"])
    })
  })

  it("a retry's preview has the finally step of a nested workflow in which the run would be stopped", () => {
    const { begin, call, fails, pay, read, takeCalls } = sceneOf()
    const data = { hasCredit: true }
    const byCard = Workflow.make("Card").step("charge", call("charge")).finally("audit", call("pay/#else/card/audit"))
    const order = Workflow.make("Order")
      .step("reserve", read("reserve", data), { undo: call("reserve/#undo") })
      .when(
        "pay",
        (p) => p.hasCredit,
        (b) => b.step("debit", pay("debit"), once),
        (b) => b.step("card", byCard)
      )
      .step("ship", call("ship"))
    return check(order, function* () {
      fails("ship")
      const id = yield* begin(order)
      data.hasCredit = false
      const { onFailure = [], rerun } = yield* Durable.preview(id, "retry")
      expect(yield* retried(id)).toMatchObject({ status: "failed" })
      expect([...rerun, ...onFailure]).toEqual(expect.arrayContaining(takeCalls()))
    })
  })

  it("a retry's preview has a step that only an earlier attempt of its block came to", () => {
    const { begin, call, fails, takeCalls } = sceneOf()
    let outages = 0
    const charge = () =>
      Effect.andThen(
        Effect.sync(() => (outages++ === 0 ? fails("pay/check") : undefined)),
        call("pay/charge")
      )
    const order = Workflow.make("Order").group(
      "pay",
      (b) => b.step("check", call("pay/check")).step("charge", charge),
      {
        retry: { attempts: 2 }
      }
    )
    return check(order, function* () {
      fails("pay/charge")
      const id = yield* begin(order)
      const { ahead, rerun } = yield* Durable.preview(id, "retry")
      yield* retried(id)
      const calls = takeCalls()
      expect(calls).toContain("pay/charge")
      expect([...rerun, ...ahead]).toEqual(expect.arrayContaining(calls))
      expect(calls).toEqual(expect.arrayContaining([...rerun]))
    })
  })

  it("a preview does not have a step that once held the run, and has since passed, as under way", () => {
    const { begin, call, dies, takeCalls } = sceneOf()
    const order = Workflow.make("Order", { onDefect: "hold" }).step("charge", call("charge")).step("ship", call("ship"))
    return check(order, function* () {
      dies("charge")
      const id = yield* begin(order, held)
      dies("ship")
      yield* Durable.resume(id)
      yield* until(Effect.map(found(id), ({ hold }) => hold?.path === "ship"))
      expect(takeCalls()).toEqual(["charge", "ship"])
      expect(yield* Durable.preview(id, "resume")).toMatchObject({ rerun: ["ship"], ahead: [] })
      expect(yield* Durable.preview(id, "abandon")).toMatchObject({ underWay: ["ship"], endsAs: "cancelled" })
    })
  })

  it("a retry's preview has a step that held the run until it was abandoned", () => {
    const { begin, call, dies, takeCalls } = sceneOf()
    const order = Workflow.make("Order", { onDefect: "hold" })
      .step("quote", call("quote"))
      .step("charge", call("charge"))
    return check(order, function* () {
      dies("charge")
      const id = yield* begin(order, held)
      yield* Effect.andThen(Durable.abandon(id), settled(id))
      expect(yield* Durable.preview(id, "retry")).toMatchObject({ rerun: ["charge"], ahead: [] })
      yield* retried(id)
      expect(takeCalls()).toEqual(["charge"])
    })
  })

  it("a cancel's preview has the undos of children at any depth, newest first, and the finally steps", () => {
    const { begin, call, takeCalls } = sceneOf()
    const step = (path: string) => [call(path), { undo: call(`undo ${path}`) }] as const
    const pay = Workflow.make("Pay")
      .step("charge", ...step("checkout/pay/charge"))
      .waitFor("confirm", go, day)
    const checkout = Workflow.make("Checkout")
      .step("hold", ...step("checkout/hold"))
      .child("pay", pay, nothing)
      .finally("audit", call("checkout/audit"))
    const order = Workflow.make("Order")
      .step("reserve", ...step("reserve"))
      .child("checkout", checkout, nothing)
    return check(order, function* () {
      const id = yield* begin(order, waitsForSignal)
      expect(yield* Durable.preview(id, "cancel")).toMatchObject({
        undo: ["checkout/pay/charge", "checkout/hold", "reserve"],
        ahead: ["checkout/audit"],
        rerun: [],
        endsAs: "cancelled"
      })
      yield* Effect.andThen(Durable.cancel(id), settled(id))
      expect(takeCalls()).toEqual(["undo checkout/pay/charge", "undo checkout/hold", "checkout/audit", "undo reserve"])
    })
  })

  it.for(["child", "last attempt"])(
    "a cancel's preview does not say cancelled if a branch has failed in a %s",
    (where) => {
      const { begin, call, fails } = sceneOf()
      const branches = {
        ask: (b: any) => b.waitFor("confirm", go, day),
        pay: (b: any) => b.step("charge", call("charge"))
      }
      const both = (b: any) => b.parallel("both", branches)
      const order =
        where === "child"
          ? Workflow.make("Order").child("checkout", both(Workflow.make("Checkout")), nothing)
          : Workflow.make("Order").group("g", (b) => both(b.step("check", call("check"))), { retry: { attempts: 2 } })
      return check(order, function* () {
        fails("check", 1)
        fails("charge")
        const id = yield* begin(order, waitsForSignal)
        const { endsAs = "failed" } = yield* Durable.preview(id, "cancel")
        expect(yield* Effect.andThen(Durable.cancel(id), settled(id))).toMatchObject({ status: endsAs })
      })
    }
  )

  it("a cancel's preview has the finally step of a nested workflow that follows the step under way", () => {
    const { call, takeCalls } = sceneOf()
    const [begun, answered] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
    const order = Workflow.make("Order")
      .step("charge", () => Effect.andThen(begun.open, answered.await), { uninterruptible: true })
      .step("ship", Workflow.make("Ship").step("label", call("ship/label")).finally("audit", call("ship/audit")))
    return check(order, function* () {
      const id = yield* Effect.tap(Durable.start(order, undefined), () => begun.await)
      const { ahead } = yield* Durable.preview(id, "cancel")
      yield* Effect.all([Durable.cancel(id), answered.open, settled(id)])
      expect([ahead, takeCalls()]).toEqual([["ship/audit"], expect.arrayContaining(["ship/audit"])])
    })
  })

  it("a cancel's preview has no undo of a keyed run that was only joined", () => {
    const { begin, call, takeCalls } = sceneOf()
    const pay = Workflow.make("Pay", { key: () => "invoice" })
      .step("charge", call("charge"), { undo: call("refund") })
      .waitFor("confirm", go, day)
    const order = Workflow.make("Order").child("pay", pay, nothing)
    return check(order, function* () {
      yield* begin(pay, waitsForSignal)
      const id = yield* Durable.start(order, undefined)
      yield* until(Effect.map(Durable.history(id), ({ entries }) => entries.some(({ child }) => child)))
      expect(yield* Durable.preview(id, "cancel")).toMatchObject({ undo: [] })
      yield* Effect.andThen(Durable.cancel(id), settled(id))
      expect([takeCalls(), yield* Durable.status(yield* lastRunOf("Pay"))]).toEqual([[], "waiting"])
    })
  })

  it("a preview has no undo for a run that has succeeded", () => {
    const { begin, call, fails } = sceneOf()
    const order = Workflow.make("Order")
      .step("charge", call("charge"), { undo: call("refund") })
      .afterSuccess("mail", call("mail"))
    return check(order, function* () {
      fails("mail")
      const preview = yield* Durable.preview(yield* begin(order, held), "resume")
      expect(preview).toEqual({ rerun: ["mail"], ahead: [], undo: [], underWay: [] })
    })
  })

  it("a preview has the fallbacks and undos that a failure would bring", () => {
    const { begin, call, fails } = sceneOf()
    const order = Workflow.make("Order")
      .step("reserve", call("reserve"), { undo: call("release") })
      .step("quote", call("quote"), { fallback: call("list price") })
      .group("insure", (b) => b.step("ask", call("ask")), { recover: call("go without") })
    return check(order, function* () {
      fails("reserve")
      const { onFailure } = yield* Durable.preview(yield* begin(order), "retry")
      expect(onFailure?.toSorted()).toEqual(["insure/#recover", "quote/#fallback", "reserve/#undo"])
    })
  })
})
