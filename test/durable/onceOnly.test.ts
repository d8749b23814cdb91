/** Work that stands is not done again, and work that was undone is not taken for it, whatever a retry finds changed. */
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { notes } from "./bank.ts"
import { databases } from "./databases.ts"
import { lastRunOf, makeProvider, once, type Provider, retried, runOn } from "./provider.ts"
import { day, go, settled } from "./scenes.ts"

const { kinds } = databases()

const stoppedFor = (work: string) => ({
  status: "failed",
  onHold: false,
  error: { message: expect.stringContaining(work) }
})

/** Adds parts that go by the field `way`. The work that stands is called `wallet`, and lies on the way `old`. */
type Middle = (b: any, provider: Provider) => any

const isOld = (p: { way: string }) => p.way === "old"
const wallet: Middle = (b, { pay }) => b.step("wallet", pay("wallet"), once)
const credit: Middle = (b, { pay }) => b.step("credit", pay("credit"), once)
const sides = (name: string, old: Middle, other?: Middle): Middle => {
  return (b, provider) => b.when(name, isOld, (b: any) => old(b, provider), other && ((b: any) => other(b, provider)))
}

const turns: Record<string, Middle> = {
  "a match takes another arm": (b, provider) =>
    b.match("pay", "way", { old: (b: any) => wallet(b, provider), _: (b: any) => credit(b, provider) }),
  "a when takes its other side": sides("pay", wallet, credit),
  "a when no longer passes": sides("pay", wallet),
  "the other side has only a plain step": sides("pay", wallet, (b, { call }) => b.step("invoice", call("invoice"))),
  "an exitIf now exits": (b, provider) =>
    wallet(
      b.exitIf("free", (p: any) => !isOld(p), Object),
      provider
    ),
  "a nested workflow now exits": (b, provider) =>
    b.step(
      "pay",
      wallet(
        Workflow.make<any>("Pay").exitIf("free", (p) => !isOld(p), Object),
        provider
      )
    ),
  "a list has lost the item": (b, provider) =>
    b.forEach(
      "each",
      (p: any) => (isOld(p) ? ["A"] : []),
      (b: any) => wallet(b, provider)
    ),
  "the item has moved to another index": (b, provider) =>
    b.forEach(
      "each",
      (p: any) => (isOld(p) ? ["free", "A"] : ["A"]),
      (b: any) =>
        b.when(
          "due",
          (p: any) => p.item === "A",
          (b: any) => wallet(b, provider)
        )
    ),
  "a loop ends sooner": (b, provider) =>
    b.loop(
      "poll",
      (b: any) =>
        b
          .step("count", (p: any) => ({ round: (p.round ?? 0) + 1 }), { pure: true })
          .when(
            "due",
            (p: any) => p.round === 2,
            (b: any) => wallet(b, provider)
          ),
      { until: (p: any) => !isOld(p) || p.round === 2, max: 2 }
    ),
  "a new payment comes before the decision": (b, provider) =>
    sides("second", wallet)(
      b.when(
        "first",
        (p: any) => !isOld(p),
        (b: any) => credit(b, provider)
      ),
      provider
    ),
  "a child that succeeded is on the other side": sides(
    "pay",
    (b, provider) => b.child("wallet", wallet(Workflow.make("Wallet"), provider), () => undefined),
    credit
  ),
  "a branch turns": (b, provider) =>
    b.parallel("both", { pay: (b: any) => sides("side", wallet, credit)(b, provider), idle: (b: any) => b })
}

describe.concurrent.each(kinds)("on $name", (kind) => {
  const orderWith = (middle: Middle, options = {}) => {
    const provider = makeProvider()
    const data = { way: "old" }
    const { call, read } = provider
    const begun = Workflow.make("Order", options).step("reserve", read("reserve", data), { undo: call("release") })
    const order: Workflow.Runnable<void, unknown, unknown> = middle(begun, provider).step("ship", call("ship"))
    const start = Durable.start(order, undefined)
    /** Starts the order, and lets it fail at the call `name`. */
    const failAt = Effect.fnUntraced(function* (name: string) {
      provider.fails(name)
      const id = yield* start
      yield* Effect.ignore(Signal.send(go, id, "yes"))
      expect(yield* settled(id)).toMatchObject({ status: "failed", error: `${name} is down` })
      provider.mend()
      provider.takeCalls()
      return id
    })
    const run = (program: () => Generator<Effect.Effect<any, any, any>, void>) =>
      runOn(kind, [order], Effect.gen(program))
    return { ...provider, data, start, failAt, run }
  }

  /** The retry stops with nothing called on the new way, and another succeeds once the data is as it was. */
  const expectStop = (order: ReturnType<typeof orderWith>, failing: string, work: string, paid = ["wallet"]) =>
    order.run(function* () {
      const id = yield* order.failAt(failing)
      order.data.way = "new"
      expect(yield* retried(id)).toMatchObject(stoppedFor(work))
      expect(order.takeCalls()).toEqual(["reserve", "release"])
      order.data.way = "old"
      expect(yield* retried(id)).toMatchObject({ status: "succeeded" })
      expect(yield* notes).toEqual(paid)
    })

  it.for(Object.keys(turns))("a retry stops before its new way if %s", (turn) =>
    expectStop(orderWith(turns[turn]!), "ship", "wallet")
  )

  it("a retry stops before it leaves a signal that was taken", () =>
    expectStop(orderWith(sides("pay", (b) => b.waitFor("approval", go, day), credit)), "ship", "approval", []))

  it("a stop fails a run that is held for other defects", () =>
    expectStop(orderWith(sides("pay", wallet, credit), { onDefect: "hold" }), "ship", "wallet"))

  it("a stop in a child fails a parent that is held for other defects", () => {
    const provider = makeProvider()
    const { call, read } = provider
    const data = { way: "old" }
    const begun = Workflow.make("Checkout").step("reserve", read("reserve", data), { undo: call("release") })
    const checkout = sides("pay", wallet, credit)(begun, provider).step("book", call("book"))
    const order = Workflow.make("Order", { onDefect: "hold" }).child("checkout", checkout, () => undefined)
    const program = Effect.gen(function* () {
      provider.fails("book", 1)
      const id = yield* Effect.tap(Durable.start(order, undefined), settled)
      data.way = "new"
      expect(yield* retried(id)).toMatchObject(stoppedFor("wallet"))
      data.way = "old"
      expect(yield* retried(id)).toMatchObject({ status: "succeeded" })
    })
    return runOn(kind, [order], program)
  })

  it("a retry takes another arm if the work of the old one was undone", () => {
    const undoable: Middle = (b, { pay }) => b.step("wallet", pay("wallet"), { ...once, undo: pay("refund") })
    const order = orderWith(sides("pay", undoable, credit))
    return order.run(function* () {
      const id = yield* order.failAt("ship")
      order.data.way = "new"
      expect(yield* retried(id)).toMatchObject({ status: "succeeded" })
      expect(yield* notes).toEqual(["credit", "refund", "wallet"])
    })
  })

  it.for([
    ["its recover", (provider: Provider) => ({ recover: provider.call("recover") })],
    ["its next attempt", () => ({ retry: { attempts: 2 } })]
  ] as const)("a block that fails before the work that stands in it does not go on to %s", ([, optionsOf]) => {
    const order = orderWith((b, provider) => {
      const body = (b: any) => wallet(b.step("check", provider.call("check")), provider)
      return b.group("pay", body, optionsOf(provider))
    })
    return order.run(function* () {
      const id = yield* order.failAt("ship")
      order.fails("check", 1)
      expect(yield* retried(id)).toMatchObject(stoppedFor("wallet"))
      expect(order.takeCalls()).toEqual(["reserve", "check", "release"])
      expect(yield* retried(id)).toMatchObject({ status: "succeeded" })
      expect(yield* notes).toEqual(["wallet"])
    })
  })

  it("a retry does not pay in the last attempt of a block for what stands in its first", () => {
    let outages = 0
    const order = orderWith((b, provider) => {
      const { call, fails } = provider
      const body = (b: any) =>
        wallet(b.step("check", call("check")), provider)
          .step("outage", () => (outages++ === 0 ? fails("check", 1) : undefined))
          .step("book", call("book"))
      return b.group("pay", body, { retry: { attempts: 2 } })
    })
    return order.run(function* () {
      order.fails("book", 1)
      const id = yield* order.start
      expect(yield* settled(id)).toMatchObject({ status: "failed", error: "check is down" })
      expect(yield* retried(id)).toMatchObject({ status: "succeeded" })
      expect(yield* notes).toEqual(["wallet"])
    })
  })

  it("a retry after a stop goes back to the attempt of a payment, though another branch failed that attempt", () => {
    const provider = makeProvider()
    const branches = { pay: (b: any) => wallet(b, provider), book: (b: any) => b.step("book", provider.call("book")) }
    const order = Workflow.make("Order").group("g", (b: any) => b.parallel("both", branches), {
      retry: { attempts: 2 }
    })
    const program = Effect.gen(function* () {
      provider.dies("book")
      const id = yield* Effect.tap(Durable.start(order, undefined), settled)
      provider.fails("book", 1)
      expect(yield* retried(id)).toMatchObject(stoppedFor("wallet"))
      expect(yield* retried(id)).toMatchObject({ status: "succeeded" })
      expect(yield* notes).toEqual(["wallet"])
    })
    return runOn(kind, [order], program)
  })

  describe("a failed child that holds a payment", () => {
    const checkoutOf = (provider: Provider, pays: Middle, options = {}) =>
      pays(Workflow.make<{ way: string }>("Checkout", options), provider).step("book", provider.call("book"))
    const asks = (p: any) => ({ way: p.way })
    const throughChild: Middle = (b, provider) =>
      b.child("pay", wallet(Workflow.make("Pay"), provider), () => undefined)
    const children: Record<string, Middle> = {
      "its own": (b, provider) => b.child("checkout", checkoutOf(provider, wallet), asks),
      "that of its child": (b, provider) => b.child("checkout", checkoutOf(provider, throughChild), asks),
      "its own, under a key": (b, provider) =>
        b.child("checkout", checkoutOf(provider, wallet, { key: (request: any) => request.way }), asks),
      "its own, two levels down": (b, provider) =>
        b.child("outer", Workflow.make<any>("Outer").child("checkout", checkoutOf(provider, wallet), asks), asks)
    }

    it.for(Object.keys(children))("is not replaced for a new request, if the payment is %s", (which) =>
      expectStop(orderWith(children[which]!), "book", "checkout")
    )

    it.for(["step", "group"])("is gone back to, if the next attempt of its %s failed before it paid", (retries) => {
      const retry = { attempts: 2 }
      const order = orderWith((b, provider) => {
        let outages = 0
        const pays: Middle = (b) =>
          wallet(b.step("check", provider.call("check")), provider).step("outage", () =>
            outages++ === 0 ? provider.fails("check", 1) : undefined
          )
        const checkout = checkoutOf(provider, pays)
        if (retries === "step") return b.child("checkout", checkout, asks, { retry })
        return b.group("pay", (b: any) => b.child("checkout", checkout, asks), { retry })
      })
      return order.run(function* () {
        order.fails("book", 1)
        const id = yield* order.start
        expect(yield* settled(id)).toMatchObject({ status: "failed", error: "check is down" })
        expect(yield* retried(id)).toMatchObject({ status: "succeeded" })
        expect(yield* notes).toEqual(["wallet"])
      })
    })

    it("is not left behind by a when that turns", () =>
      expectStop(orderWith(sides("side", children["its own"]!, credit)), "book", "checkout"))

    it("is replaced for a new request once the payment has been undone", () => {
      const undoable: Middle = (b, { pay }) => b.step("wallet", pay("wallet"), { ...once, undo: pay("refund") })
      const order = orderWith((b, provider) => b.child("checkout", checkoutOf(provider, undoable), asks))
      return order.run(function* () {
        const id = yield* order.failAt("book")
        order.data.way = "new"
        expect(yield* retried(id)).toMatchObject({ status: "succeeded", children: { length: 2 } })
        expect(yield* notes).toEqual(["refund", "wallet", "wallet"])
      })
    })
  })

  describe("a keyed run under a child that was undone", () => {
    const chargeOf = ({ pay }: Provider) =>
      Workflow.make("Charge", { key: () => "invoice" }).step("charge", pay("charge"), once)
    const around = (name: string, inner: any) => Workflow.make(name).child("inner", inner, () => undefined)
    const refundable =
      (wrap: (charge: any) => any): Middle =>
      (b, provider) =>
        b.child("checkout", wrap(chargeOf(provider)), () => undefined, { undo: provider.pay("refund") })
    const checkout = refundable((charge) => around("Checkout", charge))

    it.for([
      ["a grandchild", checkout],
      ["a great-grandchild", refundable((charge) => around("Checkout", around("Payment", charge)))]
    ] as const)("is not taken for a payment, as %s, and pruning it frees its key", ([, middle]) => {
      const order = orderWith(middle)
      return order.run(function* () {
        const id = yield* order.failAt("ship")
        expect(yield* retried(id)).toMatchObject(stoppedFor(yield* lastRunOf("Charge")))
        expect(order.takeCalls()).toEqual(["reserve", "release"])
        expect(yield* Durable.prune({ olderThan: 0, workflow: "Charge" })).toBe(1)
        expect(yield* retried(id)).toMatchObject({ status: "succeeded" })
        expect(yield* notes).toEqual(["charge", "charge", "refund"])
      })
    })

    it("is not taken for a payment by the next attempt of a block", () => {
      const order = orderWith((b, provider) =>
        b.group("pay", (b: any) => checkout(b, provider).step("book", provider.call("book")), {
          retry: { attempts: 2 }
        })
      )
      return order.run(function* () {
        order.fails("book", 1)
        expect(yield* settled(yield* order.start)).toMatchObject(stoppedFor(yield* lastRunOf("Charge")))
        expect(yield* notes).toEqual(["charge", "refund"])
      })
    })

    it("fails a run that is held for other defects, so that it can be pruned", () => {
      const order = orderWith(checkout, { onDefect: "hold" })
      return order.run(function* () {
        const id = yield* order.failAt("ship")
        const charge = yield* lastRunOf("Charge")
        expect(yield* retried(id)).toMatchObject(stoppedFor(charge))
        yield* Durable.prune({ run: charge })
        expect(yield* retried(id)).toMatchObject({ status: "succeeded" })
      })
    })

    it("cannot be pruned while the undo is failed", () => {
      const order = orderWith(checkout)
      return order.run(function* () {
        order.fails("ship")
        order.fails("refund", 1)
        const id = yield* Effect.tap(order.start, settled)
        const prune = Durable.prune({ olderThan: 0, workflow: "Charge" })
        expect(yield* prune).toBe(0)
        yield* Effect.andThen(Durable.retryUndo(id), settled(id))
        expect(yield* prune).toBe(1)
      })
    })

    it("is not taken for a payment by the child of an earlier attempt, which had started it", () => {
      const order = orderWith((b, provider) => {
        const checkout = around("Checkout", chargeOf(provider)).step("book", provider.call("book"))
        return b.child("checkout", checkout, () => undefined, { retry: { attempts: 2 }, undo: provider.pay("refund") })
      })
      return order.run(function* () {
        order.fails("book", 1)
        const id = yield* order.failAt("ship")
        expect(yield* retried(id)).toMatchObject(stoppedFor(yield* lastRunOf("Charge")))
      })
    })

    it("is not taken for a payment by another order", () => {
      const order = orderWith(checkout)
      return order.run(function* () {
        yield* order.failAt("ship")
        expect(yield* settled(yield* order.start)).toMatchObject(stoppedFor(yield* lastRunOf("Charge")))
        expect(yield* notes).toEqual(["charge", "refund"])
      })
    })

    it("is not taken for a payment after an order that had only joined it has refunded it", () => {
      const order = orderWith(checkout)
      return order.run(function* () {
        expect(yield* settled(yield* order.start)).toMatchObject({ status: "succeeded" })
        const second = yield* order.failAt("ship")
        expect(yield* retried(second)).toMatchObject(stoppedFor(yield* lastRunOf("Charge")))
        expect(yield* notes).toEqual(["charge", "refund"])
      })
    })
  })
})
