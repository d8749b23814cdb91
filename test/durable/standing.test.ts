/** What stands after a `retry`: it happens once, and counts for the item that it was done for. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Schedule, Schema, SchemaGetter } from "effect"
import { Gate, Policy, Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { clientOf, createNotes, note, notes, runnerOf } from "./bank.ts"
import { day, found, go, held, recorder, settled, under } from "./scenes.ts"
import { scratch, silent, until } from "./support.ts"

const file = scratch()

it("a retry repeats an undone step whose output was slow to read", async () => {
  const { calls, say } = recorder()
  const decode = SchemaGetter.transformEffect((text: string) => Effect.delay(Effect.succeed(text), 390))
  const Slow = Schema.String.pipe(Schema.decodeTo(Schema.String, { decode, encode: SchemaGetter.passthrough() }))
  const charge = () => Effect.as(Effect.sync(say("charge")), { token: "t" })
  const workflow = Workflow.make("Order")
    .step("charge", charge, { output: { token: Slow }, undo: say("refund") })
    .step("ship", () => (calls.includes("refund") ? say("ship")() : Effect.fail("down")))
  const failed = Effect.tap(Durable.start(workflow, undefined), settled)
  await under(file(), workflow, Effect.flatMap(Effect.tap(failed, Durable.retry), settled))
  expect(calls).toEqual(["charge", "refund", "charge", "ship"])
})

describe.concurrent("a retry that asks for the items of a forEach again", () => {
  const scene = (body: (b: any) => any, second: Array<string>) => {
    const world = { invoices: ["A", "B"], isUp: false }
    const workflow = Workflow.make("Batch")
      .step("lock", () => ({ invoices: world.invoices }), { undo: () => {} })
      .forEach(
        "each",
        (p) => p.invoices,
        (b) => body(b.step("check", (p) => (p.item === "B" && !world.isUp ? Effect.fail("down") : Effect.void)))
      )
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(workflow, undefined)
      yield* Effect.ignore(Signal.send(go, id, "for A"))
      yield* settled(id)
      const retryWith = (invoices: Array<string>) => {
        Object.assign(world, { invoices, isUp: true })
        return Effect.andThen(Durable.retry(id), settled(id))
      }
      return { run: yield* retryWith(second), retryWith }
    })
    return { workflow, program }
  }
  const collecting = () => {
    const paid: Array<string> = []
    const collect = Workflow.make<{ invoice: string }>("Collect").step("charge", (p) => void paid.push(p.invoice))
    return { paid, body: (b: any) => b.child("collect", collect, (p: any) => ({ invoice: p.item })) }
  }
  const refused = { status: "failed", error: { message: expect.stringContaining('Item 0 of "each" in "Batch"') } }

  it.for([
    ["a signal", (b: any) => b.waitFor("approval", go, day)],
    ["detached work", (b: any) => b.detach("side", (b: any) => b.step("mail", () => {}))]
  ] as const)("does not credit %s to another item", async ([, body]) => {
    const { program, workflow } = scene(body, ["B"])
    expect((await under(file(), workflow, program as Effect.Effect<any>)).run).toMatchObject(refused)
  })

  it("does not credit a child to another item, and goes on once the list is as it was", async () => {
    const { body, paid } = collecting()
    const { program, workflow } = scene(body, ["B"])
    const restored = Effect.flatMap(program, ({ retryWith, run }) => {
      expect([run, paid]).toMatchObject([refused, ["A"]])
      return retryWith(["A", "B"])
    })
    expect(await under(file(), workflow, restored as Effect.Effect<any>)).toMatchObject({ status: "succeeded" })
    expect(paid).toEqual(["A", "B"])
  })

  it("takes other items where no work stands", async () => {
    const { body, paid } = collecting()
    const { program, workflow } = scene(body, ["A", "C", "D"])
    expect((await under(file(), workflow, program as Effect.Effect<any>)).run).toMatchObject({ status: "succeeded" })
    expect(paid).toEqual(["A", "C", "D"])
  })
})

it.concurrent.for(["step", "group"])(
  "a failed child is not retried while its parent's %s may start another",
  (where) => {
    const { calls, say } = recorder()
    let isUp = false
    const collect = Workflow.make("Collect").step("charge", () => (isUp ? say("charge")() : Effect.fail("down")))
    const retry = { attempts: 2, schedule: Schedule.spaced("1 day") }
    const renew =
      where === "step"
        ? Workflow.make("Renew").child("collect", collect, () => undefined, { retry })
        : Workflow.make("Renew").group("g", (b) => b.child("collect", collect, () => undefined), { retry })
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(renew, undefined)
      yield* until(Effect.map(found(id), ({ waits }) => waits.some(({ child }) => child === undefined)))
      const [child] = yield* Durable.list({ parent: id })
      isUp = true
      expect((yield* Effect.flip(Durable.retry(child!.id))).message).toContain("may yet start another run in its place")
      yield* Effect.andThen(Durable.cancel(id), settled(id))
      yield* Effect.andThen(Durable.retry(child!.id), settled(child!.id))
      expect(calls).toEqual(["charge"])
    })
    return under(file(), renew, program)
  }
)

describe.concurrent("a retry that comes to work which stands by another way", () => {
  const pay = Workflow.make("Pay").step("charge", () => note("paid"))
  const payments: Record<string, (b: any) => any> = {
    child: (b) => b.child("pay", pay, () => undefined),
    transaction: (b) => b.step("pay", () => note("paid"), { transaction: true }),
    signal: (b) => b.waitFor("pay", go, day)
  }

  /** Runs `middle` between a step that is undone and one that fails once, and then retries the run. */
  const retried = (middle: (b: any, isFirst: () => boolean) => any) => {
    let [asked, shipped] = [0, 0]
    const begun = Workflow.make("Order").step(
      "reserve",
      () => ({ offers: [{ price: 100 + shipped, terms: "x".repeat(2000) }] }),
      { undo: () => {} }
    )
    const workflow = middle(begun, () => asked++ === 0).step("ship", () =>
      shipped++ === 0 ? Effect.fail("down") : Effect.void
    )
    const program = Effect.gen(function* () {
      yield* createNotes
      const id = yield* Durable.start(workflow, undefined)
      yield* Effect.ignore(Signal.send(go, id, "paid"))
      yield* Effect.andThen(settled(id), Durable.retry(id))
      const result = yield* Effect.catchDefect(Durable.result(workflow, id), Effect.succeed)
      return { result, notes: yield* notes }
    })
    const layer = Layer.provideMerge(runnerOf(file(), [workflow]), Layer.merge(clientOf(file()), silent))
    return Effect.runPromise(Effect.provide(program, layer) as Effect.Effect<any>)
  }

  it.for(Object.keys(payments))("finds a %s in the second attempt of a group", async (kind) => {
    const { notes, result } = await retried((b, isFirst) =>
      b.group(
        "g",
        (b: any) => payments[kind]!(b.step("flaky", () => (isFirst() ? Effect.fail("blip") : Effect.void))),
        { retry: { attempts: 3 } }
      )
    )
    expect(result).toHaveProperty("offers")
    expect(notes).toEqual(kind === "signal" ? [] : ["paid"])
  })

  it("finds detached work in the second attempt of a group", async () => {
    const { calls, say } = recorder()
    const { result } = await retried((b, isFirst) => {
      const attempt = (b: any) =>
        b
          .step("flaky", () => (isFirst() ? Effect.fail("blip") : Effect.void))
          .detach("side", (b: any) => b.step("mail", say("mail")))
      return b.group("g", attempt, { retry: { attempts: 3 } })
    })
    expect(result).toHaveProperty("offers")
    expect(calls).toEqual(["mail"])
  })

  it.for(["child", "transaction"])("does not repeat a %s in another round of a loop", async (kind) => {
    const { notes, result } = await retried((b, isFirst) =>
      b.loop(
        "poll",
        (b: any) => b.step("look", () => ({ ready: !isFirst() })).when("ready", (p: any) => p.ready, payments[kind]),
        {
          until: (p: any) => p.ready,
          max: 5
        }
      )
    )
    expect([result.message, notes]).toEqual([expect.stringContaining("succeeded in another round"), ["paid"]])
  })

  it("reads an earlier attempt that took its patch from the old payload", async () => {
    const { notes } = await retried((b, isFirst) => {
      const attempt = (b: any) =>
        b
          .step("choose", (p: any) => ({ chosen: p.offers.at(-1) }))
          .step("flaky", () => (isFirst() ? Effect.fail("blip") : Effect.void))
      let widened = 0
      const widen = (p: any) => ({ offers: widened++ > 0 ? p.offers : [...p.offers, { terms: "y".repeat(2000) }] })
      return b
        .step("widen", widen)
        .group("g", (b: any) => payments.transaction!(attempt(b)), { retry: { attempts: 3 } })
    })
    expect(notes).toEqual(["paid"])
  })

  it("repeats a transaction that was undone in an attempt of another round", async () => {
    let calls = 0
    const attempt = (b: any) =>
      b
        .step("debit", () => Effect.void, { transaction: true, undo: () => Effect.void })
        .step("flaky", () => (++calls === 2 ? Effect.fail("blip") : Effect.void))
    const round = (b: any) => b.group("g", (b: any) => payments.transaction!(attempt(b)), { retry: { attempts: 3 } })
    const { notes, result } = await retried((b) =>
      b.loop("l", round, { until: (_: unknown, n: number) => n === 2, max: 2 })
    )
    expect(result).toHaveProperty("offers")
    expect(notes).toEqual(["paid", "paid"])
  })

  it("goes through the rounds that stand, and on to new ones", async () => {
    let rounds = 0
    const { notes } = await retried((b) =>
      b.loop("instalments", payments.transaction, { until: () => ++rounds === 2 || rounds === 5, max: 5 })
    )
    expect(notes).toEqual(["paid", "paid", "paid"])
  })

  it("keeps what a transaction took from a payload that has changed since", async () => {
    const { result } = await retried((b) =>
      b.step("book", (p: any) => ({ booked: p.offers[0] }), { transaction: true })
    )
    expect(result).toMatchObject({ offers: [{ price: 101 }], booked: { price: 100 } })
  })

  const priced = Workflow.make("Price").returning(() => 100)
  it.for([
    ["a transaction", (b: any) => b.step("book", () => ({ price: 100 }), { transaction: true }), 100],
    ["a child", (b: any) => b.child("book", priced, () => undefined, { into: "price" }), 100],
    ["no spread payload", (b: any) => b.step("book", (p: any) => ({ ...p, paid: true }), { transaction: true }), 101]
  ] as const)("keeps from %s a value that equalled the old payload's", async ([, book, price]) => {
    const { result } = await retried((b) => book(b.step("quote", (p: any) => ({ price: p.offers[0].price }))))
    expect(result).toMatchObject({ offers: [{ price: 101 }], price })
  })
})

it("a retry does not take a child that was retried alone for another request's", () => {
  const world = { unpaid: ["A", "B"], isUp: false }
  const collect = Workflow.make<{ invoice: string }>("Collect").step("charge", () =>
    world.isUp ? void world.unpaid.shift() : Effect.fail("down")
  )
  const batch = Workflow.make("Batch")
    .step("lock", () => ({ invoices: [...world.unpaid] }), { undo: () => {} })
    .forEach(
      "each",
      (p) => p.invoices,
      (b) => b.child("collect", collect, (p) => ({ invoice: p.item }))
    )
  const program = Effect.gen(function* () {
    const id = yield* Effect.tap(Durable.start(batch, undefined), settled)
    const child = (yield* Durable.list({ parent: id }))[0]!.id
    world.isUp = true
    const retry = (id: string) => Effect.andThen(Durable.retry(id), settled(id))
    yield* retry(child)
    expect(yield* retry(id)).toMatchObject({ status: "failed", error: { message: expect.stringContaining(child) } })
    world.unpaid = ["A", "B"]
    expect([(yield* retry(id)).status, world.unpaid.length]).toEqual(["succeeded", 1])
  })
  return under(file(), batch, program)
})

it("a retry asks the policy that refused the run again", () => {
  let isVerified = false
  const eligible = Policy.make("Eligible").input(Gate.rejectUnless("verified", () => isVerified))
  const workflow = Workflow.make("Open").guard("eligible", eligible)
  const program = Effect.gen(function* () {
    const id = yield* Durable.start(workflow, undefined)
    expect(yield* settled(id)).toMatchObject({ status: "failed" })
    isVerified = true
    expect(yield* Effect.andThen(Durable.retry(id), settled(id))).toMatchObject({ status: "succeeded" })
  })
  return under(file(), workflow, program)
})

it("a retry of a loop that has used its rounds is refused, unless it would run the loop again", async () => {
  const retryOf = (options: object) => {
    const workflow = Workflow.make("Poll")
      .step("open", () => {}, options)
      .loop("poll", (b) => b.step("look", () => {}), { until: () => false, max: 2 })
    const failed = Effect.tap(Durable.start(workflow, undefined), settled)
    return under(
      file(),
      workflow,
      Effect.flatMap(failed, (id) => Durable.preview(id, "retry"))
    )
  }
  await expect(retryOf({})).rejects.toThrow("a loop has used all its rounds")
  expect(await retryOf({ undo: () => {} })).toMatchObject({ rerun: ["open", "poll[0]/look"], ahead: ["poll/look"] })
})

it.concurrent.for(["abandon", "resume"] as const)(
  "a parent that was held for its child's defect keeps that child through %s and a retry",
  (repair) => {
    const { calls, say } = recorder()
    let ship: Effect.Effect<void, string> = Effect.die("a bug")
    const collect = Workflow.make("Collect")
      .step("charge", say("charge"))
      .step("ship", () => ship)
    const renew = Workflow.make("Renew", { onDefect: "hold" }).child("collect", collect, () => undefined)
    const program = Effect.gen(function* () {
      const id = yield* Effect.tap(Durable.start(renew, undefined), held)
      const child = (yield* Durable.list({ parent: id }))[0]!.id
      ship = Effect.fail("down")
      yield* Effect.andThen(Durable.retry(child), settled(child))
      yield* Effect.andThen(Durable[repair](id), settled(id))
      ship = Effect.void
      const run = yield* Effect.andThen(Durable.retry(id), settled(id))
      expect([run.status, run.children, calls]).toEqual(["succeeded", [child], ["charge"]])
    })
    return under(file(), renew, program)
  }
)

it("another attempt of a group does not take the old result of a keyed child whose work was undone", () => {
  const { calls, say } = recorder()
  const collect = Workflow.make("Collect", { key: () => "invoice" }).step("charge", say("charge"))
  const attempt = (b: any) =>
    b
      .child("collect", collect, () => undefined, { undo: say("refund") })
      .step("ship", () => (calls.includes("refund") ? say("ship")() : Effect.fail("down")))
  const order = Workflow.make("Order").group("g", attempt, { retry: { attempts: 2 } })
  const program = Effect.gen(function* () {
    const run = yield* Effect.flatMap(Durable.start(order, undefined), settled)
    expect([calls, run]).toMatchObject([
      ["charge", "refund"],
      { status: "failed", error: { message: expect.stringContaining("whose work has been undone") } }
    ])
  })
  return under(file(), order, program)
})

it("a retry knows the branches of a block whose name ends like an index", () => {
  const { calls, say } = recorder()
  let isUp = false
  const workflow = Workflow.make("Order").parallel(
    "settle [EU]",
    {
      pay: (b) => b.step("charge", () => (isUp ? say("charge")() : Effect.fail("down"))),
      tell: (b) => b.step("draft", say("draft")).step("mail", say("mail"))
    },
    { failFast: false }
  )
  const program = Effect.gen(function* () {
    const id = yield* Effect.tap(Durable.start(workflow, undefined), settled)
    isUp = true
    const { status } = yield* Effect.andThen(Durable.retry(id), settled(id))
    expect([status, calls]).toEqual(["succeeded", ["draft", "mail", "charge"]])
  })
  return under(file(), workflow, program)
})

it("a retry does not succeed on a step that was undone in an attempt which it keeps", () => {
  const { calls, say } = recorder()
  let [limit, price, isUp] = [100, 150, false]
  const attempt = (b: any) =>
    b
      .step("charge", () => ({ price: (price -= 40) }), { undo: say("refund") })
      .step("check", (p: any) => (p.price > p.limit ? Effect.fail("too dear") : Effect.void), { pure: true })
      .waitFor("approval", go, day)
  const workflow = Workflow.make("Order")
    .step("reserve", () => ({ limit }), { undo: say("release") })
    .group("g", attempt, { retry: { attempts: 2 } })
    .step("ship", () => (isUp ? Effect.void : Effect.fail("down")))
  const program = Effect.gen(function* () {
    const id = yield* Durable.start(workflow, undefined)
    yield* Effect.andThen(Signal.send(go, id, "yes"), settled(id))
    limit = 200
    isUp = true
    yield* Effect.andThen(Durable.retry(id), Signal.send(go, id, "yes"))
    expect([yield* settled(id), calls]).toMatchObject([
      { status: "failed", error: { message: expect.stringContaining('"g/charge"') } },
      ["refund", "refund", "release", "release"]
    ])
  })
  return under(file(), workflow, program)
})

it("a retry goes back to the attempt in which a child stands, if the last retry went past it", () => {
  const { calls, say } = recorder()
  const failing = ["ship"]
  const unlessFailing = (name: string) => () => (failing[0] === name ? Effect.fail(failing.shift()) : Effect.void)
  const pay = Workflow.make("Pay").step("charge", say("charge"))
  const attempt = (b: any) =>
    b.step("reserve", unlessFailing("reserve"), { undo: () => {} }).child("pay", pay, () => undefined)
  const order = Workflow.make("Order")
    .group("g", attempt, { retry: { attempts: 3 } })
    .step("ship", unlessFailing("ship"))
  const program = Effect.gen(function* () {
    const id = yield* Effect.tap(Durable.start(order, undefined), settled)
    const retry = Effect.andThen(Durable.retry(id), settled(id))
    failing.push("reserve")
    expect(yield* retry).toMatchObject({ status: "failed" })
    expect([(yield* retry).status, calls]).toEqual(["succeeded", ["charge"]])
  })
  return under(file(), order, program)
})

it("a parent whose child could not be undone goes on once that is repaired, though another branch failed first", () => {
  let isUp = false
  const call = () => (isUp ? Effect.void : Effect.fail("down"))
  const pay = Workflow.make("Pay")
    .step("charge", () => {}, { undo: call })
    .step("book", call)
  const order = Workflow.make("Order").parallel(
    "both",
    { ship: (b) => b.step("ship", call), pay: (b) => b.child("pay", pay, () => undefined) },
    { failFast: false }
  )
  const program = Effect.gen(function* () {
    const id = yield* Durable.start(order, undefined)
    const child = (yield* settled(id)).children![0]!
    isUp = true
    yield* Effect.andThen(Durable.retryUndo(child), settled(child))
    expect(yield* Effect.andThen(Durable.retry(id), settled(id))).toMatchObject({ status: "succeeded" })
  })
  return under(file(), order, program)
})
