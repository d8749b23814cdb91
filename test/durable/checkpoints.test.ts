/** Checkpoints in a durable run: what they make final, and that a run begins again at its last. */
import { Effect, Schema } from "effect"
import { Signal, Step, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { describe, expect, test } from "vitest"
import { databases, runnerOn, runWith } from "./databases.ts"
import { day, found, go, held, recorder, settled, under } from "./scenes.ts"
import { until } from "./support.ts"

const { kinds } = databases()
const Loan = Schema.Struct({ paid: Schema.Int })
const waitingAt = (id: string, path: string) =>
  until(Effect.map(found(id), (run) => run.waits.some((wait) => wait.path === path)))
const send = (id: string, times: number) =>
  Effect.forEach(Array.from({ length: times }), () => Signal.send(go, id, "due"))

describe.each(kinds)("on $name", (kind) => {
  test("an outage in month 20 undoes only that month, and a retry goes on from there", async () => {
    const world = { isUp: false, debits: [] as Array<string>, refunds: [] as Array<number> }
    const debit = Effect.map(Step.current, (step) => void world.debits.push(step.idempotencyKey.replace(/^.*?\//, "")))
    const loan = Workflow.make("Loan", { input: Loan }).loop(
      "life",
      (b) =>
        b
          .waitFor("due", go, day)
          .step("debit", () => debit, { undo: (p) => void world.refunds.push(p.paid + 1) })
          .step("book", (p) =>
            p.paid === 19 && !world.isUp ? Effect.fail("down") : Effect.succeed({ paid: p.paid + 1 })
          ),
      { until: (p) => p.paid === 22, checkpoint: Loan }
    )
    const db = await kind.create()
    const id = await under(
      db,
      loan,
      Effect.tap(Durable.start(loan, { paid: 0 }), (id) => Effect.andThen(send(id, 10), waitingAt(id, "life[10]/due")))
    )
    expect(await under(db, loan, Effect.andThen(send(id, 12), settled(id)))).toMatchObject({ status: "failed" })
    expect(world.refunds).toEqual([20])

    world.isUp = true
    const preview = await under(db, loan, Durable.preview(id, "retry"))
    expect(JSON.stringify(preview)).not.toContain("life[18]")
    expect(await under(db, loan, Effect.andThen(Durable.retry(id), Durable.result(loan, id)))).toMatchObject({
      paid: 22
    })
    const months = Array.from({ length: 22 }, (_, month) => `life[${month}]/debit`)
    expect(world.debits).toEqual(months.toSpliced(20, 0, "life[19]/debit/#again[1]"))
  })

  test("a wake reads nothing from before the last checkpoint, and queued signals stay queued", async () => {
    const other = Signal.make("other", Schema.String)
    let pureCalls = 0
    const version = (input: any) =>
      Workflow.make("Loan", { input })
        .init(() => ({ paid: 0 }))
        .loop("life", (b) => b.step("count", (p) => (pureCalls++, { paid: p.paid + 1 }), { pure: true }), {
          until: (p) => p.paid === 60,
          checkpoint: Loan
        })
        .waitFor("last", go, day)
        .waitFor("early", other, day)
    const [first, renamed] = [version(Schema.Struct({ id: Schema.Int })), version(Schema.Struct({ loan: Schema.Int }))]
    const db = await kind.create()
    const started = Effect.gen(function* () {
      const id = yield* Durable.start(first, { id: 1 })
      yield* Signal.send(other, id, "kept")
      yield* waitingAt(id, "last")
      return id
    })
    const id = await under(db, first, started as any as Effect.Effect<string>)
    pureCalls = 0
    const result = await under(db, renamed, Effect.andThen(send(id, 1), Durable.result(renamed, id)) as any)
    expect(result).toEqual({ paid: 60, go: "due", other: "kept" })
    expect(pureCalls).toBe(1)
  })

  test("maxRunBytes counts from the last checkpoint", async () => {
    const body = (b: any) => b.step("grow", (p: any) => ({ paid: p.paid + 1, note: String(p.paid).padEnd(1000, "x") }))
    const until = (p: any) => p.paid === 60
    const kept = Workflow.make("Kept", { input: Loan }).loop("life", body, { until, checkpoint: Loan })
    const grown = Workflow.make("Grown", { input: Loan }).loop("life", body, { until, max: 60 })
    const runner = runnerOn(await kind.create(), { workflows: [kept, grown], maxRunBytes: 20_000, maxValueBytes: 5000 })
    const both = Effect.forEach([kept, grown], (each: any) => Effect.exit(Durable.run(each, { paid: 0 })))
    expect(((await runWith(runner, both as any)) as Array<any>).map(({ _tag }) => _tag)).toEqual(["Success", "Failure"])
  })

  test("it releases the afterSuccess steps before it, and one that fails holds the run until it is resumed", async () => {
    const { calls, say } = recorder()
    const world = { isUp: false }
    const loan = Workflow.make("Loan", { input: Loan })
      .step("fund", say("fund"), { undo: say("unfund") })
      .afterSuccess("mail", () => (world.isUp ? Effect.sync(say("mail")) : Effect.fail("down")))
      .afterSuccess("text", say("text"))
      .checkpoint("funded", Loan)
      .step("collect", () => Effect.andThen(Effect.sync(say("collect")), Effect.fail("bounced")))
    const db = await kind.create()
    const run = await under(db, loan, Effect.flatMap(Durable.start(loan, { paid: 0 }), held))
    expect(run.hold).toMatchObject({ reason: "AfterSuccess", path: "mail" })
    world.isUp = true
    expect(await under(db, loan, Effect.andThen(Durable.resume(run.id), settled(run.id)))).toMatchObject({
      status: "failed"
    })
    expect(calls).toEqual(["fund", "text", "mail", "collect"])
  })

  test.each([
    [false, "succeeded", ["collect"]],
    [true, "cancelled", []]
  ])("abandon gives up such a step, and ends the run only if it was cancelled (%s)", async (cancels, status, made) => {
    const { calls, say } = recorder()
    const loan = Workflow.make("Loan", { input: Loan })
      .afterSuccess("mail", () => Effect.fail("down"))
      .checkpoint("funded", Loan)
      .step("collect", say("collect"))
    const program = Effect.gen(function* () {
      const id = yield* Effect.tap(Durable.start(loan, { paid: 0 }), held)
      if (cancels) yield* Durable.cancel(id)
      expect((yield* Durable.preview(id, "abandon")).ahead).toEqual(made)
      return yield* Effect.andThen(Durable.abandon(id), settled(id))
    })
    expect(await under(await kind.create(), loan, program)).toMatchObject({ status })
    expect(calls).toEqual(made)
  })

  test("detached work that is under way at a checkpoint goes on after a restart, once", async () => {
    const { calls, say } = recorder()
    const other = Signal.make("other", Schema.String)
    const loan = Workflow.make("Loan", { input: Loan })
      .detach("side", (b) => b.step("first", say("first")).waitFor("wait", other, day).step("second", say("second")))
      .checkpoint("funded", Loan)
      .step("debit", say("debit"))
      .waitFor("one", go, day)
      .waitFor("two", go, day)
    const db = await kind.create()
    const id = await under(
      db,
      loan,
      Effect.tap(Durable.start(loan, { paid: 0 }), (id) => waitingAt(id, "one"))
    )
    const finishSide = Effect.andThen(Signal.send(other, id, ""), until(Effect.sync(() => calls.includes("second"))))
    await under(db, loan, Effect.all([finishSide, send(id, 1), waitingAt(id, "two")]))
    expect(await under(db, loan, Effect.andThen(send(id, 1), settled(id)))).toMatchObject({ status: "succeeded" })
    expect(calls.toSorted()).toEqual(["debit", "first", "second"])
  })

  test("a retry of a parent goes on with a child that has passed a checkpoint", async () => {
    const { calls, say } = recorder()
    const world = { isUp: false }
    const child = Workflow.make("Child", { input: Loan })
      .step("fund", say("fund"), { undo: say("unfund") })
      .checkpoint("funded", Loan)
      .step("book", () => (world.isUp ? Effect.void : Effect.fail("down")))
    const parent = Workflow.make("Parent").child("loan", child, () => ({ paid: 0 }))
    const program = Effect.gen(function* () {
      const id = yield* Effect.tap(Durable.start(parent, undefined), settled)
      world.isUp = true
      return yield* Effect.andThen(Durable.retry(id), settled(id))
    })
    expect(await under(await kind.create(), parent, program)).toMatchObject({ status: "succeeded" })
    expect(calls).toEqual(["fund"])
  })

  describe("a pure step whose fee changes under a run that has charged it", () => {
    const scene = async () => {
      const world = { fee: 1000, moves: [] as Array<number> }
      const order = Workflow.make<{}>("Order")
        .step("price", () => ({ fee: world.fee }), { pure: true })
        .step("charge", (p) => void world.moves.push(p.fee), { undo: (p) => void world.moves.push(-p.fee) })
        .waitFor("shipped", go, day)
      const db = await kind.create()
      const id = await under(
        db,
        order,
        Effect.tap(Durable.start(order, {}), (id) => waitingAt(id, "shipped"))
      )
      world.fee = 10
      const { problems } = await under(db, order, Durable.rehearse([order]))
      const { hold } = await under(db, order, Effect.andThen(Durable.cancel(id), held(id)))
      return { db, id, hold, order, problems, world }
    }

    test("is found by a rehearsal, holds the run, and refunds in full once it is put back", async () => {
      const { db, id, hold, order, problems, world } = await scene()
      expect(problems).toMatchObject([{ run: id, path: "price" }])
      expect(hold).toMatchObject({ reason: "Definition", path: "price" })
      world.fee = 1000
      expect(await under(db, order, settled(id))).toMatchObject({ status: "cancelled" })
      expect(world.moves).toEqual([1000, -1000])
    })

    test("is accepted by a resume", async () => {
      const { db, id, order, world } = await scene()
      const resumed = Effect.all([Effect.sleep(200), held(id), Durable.resume(id), settled(id)])
      await under(db, order, resumed)
      expect(world.moves).toEqual([1000, -10])
    })
  })

  test("a pure step may give another patch when a retry gives it other data", async () => {
    const world = { rate: 1, isUp: false }
    const order = Workflow.make<{}>("Order")
      .step("quote", () => ({ rate: world.rate }), { undo: () => {} })
      .step("price", (p) => ({ fee: 10 * p.rate }), { pure: true })
      .waitFor("approved", go, day)
      .step("ship", () => (world.isUp ? Effect.void : Effect.fail("down")))
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(order, {})
      yield* Effect.andThen(send(id, 1), settled(id))
      Object.assign(world, { rate: 2, isUp: true })
      return yield* Effect.andThen(Durable.retry(id), Durable.result(order, id))
    })
    expect(await under(await kind.create(), order, program)).toMatchObject({ fee: 20 })
  })
})

test("a long journal with no checkpoint is read in turns, and replays whole", async () => {
  let calls = 0
  const items = Array.from({ length: 2100 }, (_, i) => i)
  const batch = Workflow.make<{}>("Batch")
    .forEach(
      "each",
      () => items,
      (b) => b.step("price", (p) => (calls++, { price: p.item, note: "x".repeat(100) })),
      {
        concurrency: 500,
        into: "prices",
        select: (p) => p.price
      }
    )
    .waitFor("due", go, day)
    .returning((p) => p.prices)
  const db = await kinds[0]!.create()
  const id = await under(
    db,
    batch,
    Effect.tap(Durable.start(batch, {}), (id) => waitingAt(id, "due"))
  )
  expect(await under(db, batch, Effect.andThen(send(id, 1), Durable.result(batch, id)))).toEqual(items)
  expect(calls).toBe(items.length)
})
