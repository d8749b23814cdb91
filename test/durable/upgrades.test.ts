/** `Durable.upgrade`: which runs move to another definition, and what they then do. */
import { Deferred, Effect, Fiber, Schema, SchemaGetter } from "effect"
import { Gate, Policy, Signal, Step, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { describe, expect, test } from "vitest"
import { clientOn, databases, runnerOn, runWith } from "./databases.ts"
import { storedIn } from "./formats.ts"
import { day, found, go, held, recorder, settled, under } from "./scenes.ts"
import { until } from "./support.ts"

const { kinds, sqlite } = databases()
const Loan = Schema.Struct({ paid: Schema.Int })
const make = (version: number): any => Workflow.make("Loan", { input: Loan, version })
const waitingAt = (id: string, path: string) =>
  until(Effect.map(found(id), (run) => run.waits.some((wait) => wait.path === path)))
const send = (id: string, times = 1) => Effect.forEach(Array.from({ length: times }), () => Signal.send(go, id, "due"))
const startedUntil = (db: string, workflow: any, path: string, signals = 0): Promise<string> =>
  under(
    db,
    workflow,
    Effect.tap(Durable.start(workflow, { paid: 0 }) as Effect.Effect<string>, (id) =>
      Effect.andThen(send(id, signals), waitingAt(id, path))
    )
  )
const upgraded = (db: string, workflow: any, options?: Durable.UpgradeOptions) =>
  runWith(clientOn(db), Durable.upgrade(workflow, options))
const finished = (db: string, workflow: any, id: string, signals = 1) =>
  under(db, workflow, Effect.andThen(send(id, signals), settled(id)))
const keyOfStep = Effect.map(Step.current, (step) => step.idempotencyKey.replace(/^.*?\//, ""))

describe.each(kinds)("on $name", (kind) => {
  test("a loan with no checkpoint gets one, and a notice in later months only", async () => {
    const calls: Array<string> = []
    const say = (what: string) => (p: any) => void calls.push(`${what} ${p.paid}`)
    const rest = (b: any) =>
      b
        .step("debit", say("debit"), { undo: say("refund") })
        .step("book", (p: any) => (p.paid === 3 ? Effect.fail("down") : Effect.succeed({ paid: p.paid + 1 })))
    const never = () => false
    const v1 = make(1).loop("life", (b: any) => rest(b.waitFor("due", go, day)), { until: never, max: 36 })
    const v2 = make(2).loop(
      "life",
      (b: any) => rest(b.step("notice", say("notice"), { since: 2 }).waitFor("due", go, day)),
      { until: never, checkpoint: Loan }
    )
    const db = await kind.create()
    const id = await startedUntil(db, v1, "life[2]/due", 2)
    expect(await upgraded(db, v2, { from: 1, dryRun: true })).toEqual({ moved: 1, stayed: [] })
    expect(await upgraded(db, v2, { from: 1 })).toEqual({ moved: 1, stayed: [] })
    expect(await upgraded(db, v2)).toEqual({ moved: 0, stayed: [] })
    expect(await finished(db, v2, id, 2)).toMatchObject({ status: "failed", version: 2 })
    expect(calls).toEqual(["debit 0", "debit 1", "debit 2", "notice 3", "debit 3", "refund 3"])
    expect((await under(db, v2, Durable.history(id))).upgrades).toMatchObject([{ from: 1, to: 2 }])
  })

  test("the preview of a retry has a step that an upgrade put before the undone ones", async () => {
    const rest = (b: any) =>
      b
        .step("hold", () => {}, { undo: () => {} })
        .waitFor("due", go, day)
        .step("book", () => Effect.fail("down"))
    const [v1, v2] = [rest(make(1)), rest(make(2).step("notice", () => {}))]
    const db = await kind.create()
    const id = await startedUntil(db, v1, "due")
    await finished(db, v1, id)
    expect(await upgraded(db, v2)).toMatchObject({ moved: 1 })
    const preview = await runWith(clientOn(db), Durable.preview(id, "retry"))
    expect(preview).toMatchObject({ ahead: ["notice"], rerun: ["hold", "book"] })
  })

  test("a run that waits in memory says so again once it has moved", async () => {
    const asked = Signal.make("asked", Schema.Int, { reply: Schema.Int })
    const [v1, v2] = [1, 2].map((version) =>
      make(version)
        .waitFor("due", asked, day)
        .reply("answer", asked, () => 0)
    )
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(v1, { paid: 0 })
      yield* waitingAt(id, "due")
      expect(yield* Durable.upgrade(v2)).toEqual({ moved: 1, stayed: [] })
      yield* Effect.timeout(waitingAt(id, "due"), "30 seconds")
    })
    await runWith(runnerOn(await kind.create(), { workflows: [v1, v2] }), program)
  })

  test("a failed run moves though it detached work after a step that was undone", async () => {
    const [v1, v2] = [1, 2].map((version) =>
      make(version)
        .step("hold", () => {}, { undo: () => {} })
        .detach("mail", (b: any) => b.step("send", () => {}))
        .step("book", () => Effect.fail("down"))
    )
    const db = await kind.create()
    await under(db, v1, Effect.flatMap(Durable.start(v1, { paid: 0 }), settled))
    expect(await upgraded(db, v2)).toEqual({ moved: 1, stayed: [] })
  })

  test("a run moves whose undo has failed again on retryUndo", async () => {
    const [v1, v2] = [1, 2].map((version) =>
      make(version)
        .step("hold", () => {}, { undo: () => Effect.fail("down") })
        .step("book", () => Effect.fail("down"))
    )
    const db = await kind.create()
    const failed = Effect.tap(Durable.start(v1, { paid: 0 }), settled)
    await under(db, v1, Effect.flatMap(Effect.tap(failed, Durable.retryUndo), settled))
    expect(await upgraded(db, v2)).toEqual({ moved: 1, stayed: [] })
  })

  test("a busy run finishes its step, moves, and repeats nothing", async () => {
    const { calls, say } = recorder()
    const gate = Deferred.makeUnsafe<void>()
    const slow = () => Effect.andThen(Effect.sync(say("debit")), Deferred.await(gate))
    const v1 = make(1).step("debit", slow).step("book", say("book"))
    const v2 = make(2).step("debit", slow).step("notice", say("notice")).step("book", say("book"))
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(v1, { paid: 0 })
      yield* until(() => calls.length > 0)
      const upgrade = yield* Effect.forkChild(Durable.upgrade(v2))
      yield* Effect.andThen(Effect.sleep(700), Deferred.succeed(gate, undefined))
      return [yield* Fiber.join(upgrade), yield* settled(id)]
    })
    const [result, run] = (await runWith(runnerOn(await kind.create(), { workflows: [v1, v2] }), program as any)) as any
    expect(result).toEqual({ moved: 1, stayed: [] })
    expect(run).toMatchObject({ status: "succeeded", version: 2 })
    expect(calls).toEqual(["debit", "notice", "book"])
  })

  test("a step that a crash may have cut off stays ahead of a new one, and cannot be dropped", async () => {
    const { calls, say } = recorder()
    const v1 = make(1).step("debit", say("debit"), { undo: say("refund") })
    const v2 = make(2)
      .step("notice", say("notice"), { since: 2 })
      .step("debit", say("debit"), { undo: say("refund") })
    const db = await kind.create()
    const id = (await runWith(clientOn(db), Durable.start(v1, { paid: 0 }) as any)) as string
    await Effect.runPromise(kind.query(db, "UPDATE switchyard_runs SET in_doubt = 1"))
    expect((await upgraded(db, make(2).step("other", say("other")))).stayed).toMatchObject([{ run: id, path: "debit" }])
    expect((await upgraded(db, v2)).moved).toBe(1)
    expect(await under(db, v2, settled(id))).toMatchObject({ status: "succeeded" })
    expect(calls).toEqual(["debit"])
  })

  test("a run whose version is gone is no longer held once it has moved", async () => {
    const [v1, v2] = [1, 2].map((version) => make(version).waitFor("due", go, day))
    const db = await kind.create()
    const id = await startedUntil(db, v1, "due")
    const program = Effect.all([send(id), held(id), Durable.upgrade(v2), settled(id)])
    expect((await under(db, v2, program))[3]).toMatchObject({ status: "succeeded", version: 2 })
  })
})

describe("a run that has debited and waits", () => {
  const [debit, undo] = [() => ({ amount: 5 }), () => {}]
  const waiting = (b: any) => b.waitFor("due", go, day).step("close", () => {})
  const v1 = waiting(
    make(1)
      .step("price", () => ({ fee: 1 }), { pure: true })
      .step("debit", debit, { undo })
  )
  const priced = (fee = 1) => make(2).step("price", () => ({ fee }), { pure: true })

  test.each([
    ["a new step", waiting(priced().step("notice", undo).step("debit", debit, { undo })), "notice", "since: 2"],
    ["a step that is gone", waiting(priced()), "debit", "is gone"],
    ["a name with no was", waiting(priced().step("collect", debit, { undo })), "debit", "was"],
    ["a lost undo", waiting(priced().step("debit", debit)), "debit", "lost its undo"],
    [
      "another order",
      priced().step("close", undo).step("debit", debit, { undo }).waitFor("due", go, day),
      "close",
      "now comes before"
    ],
    ["another fee", waiting(priced(2).step("debit", debit, { undo })), "price", "another patch"],
    ["a pure step that is gone", waiting(make(2).step("debit", debit, { undo })), "price", "is gone"],
    [
      "a renamed field",
      waiting(priced().step("debit", debit, { undo, output: { cents: Schema.Int } })),
      "debit",
      '"cents"'
    ],
    [
      "a state that it does not fit",
      waiting(
        priced()
          .step("debit", debit, { undo })
          .checkpoint("paid", Schema.Struct({ cents: Schema.Int }))
      ),
      "paid",
      "does not fit"
    ]
  ])("stays for %s", async (_, v2, path, words) => {
    const db = await sqlite.create()
    const id = await startedUntil(db, v1, "due")
    expect(await upgraded(db, v2)).toEqual({
      moved: 0,
      stayed: [{ run: id, path, message: expect.stringContaining(words) }]
    })
    expect(await finished(db, v1, id)).toMatchObject({ status: "succeeded", version: 1 })
  })

  test("is not asked a new validation, guard or gate", async () => {
    const refuse = () => Effect.fail("no")
    const closed = Policy.make<any>("Closed").input(Gate.rejectIf("always", () => true))
    const v2 = waiting(
      make(2)
        .validate("new", refuse)
        .guard("closed", closed)
        .step("price", () => ({ fee: 1 }), { pure: true })
        .step("debit", debit, { undo })
    )
    const db = await sqlite.create()
    const id = await startedUntil(db, v1, "due")
    expect((await upgraded(db, v2)).moved).toBe(1)
    expect(await finished(db, v2, id)).toMatchObject({ status: "succeeded" })
  })
})

test("was keeps rows, stored values and idempotency keys, there and back", async () => {
  const keys: Array<string> = []
  const note = () => Effect.map(keyOfStep, (key) => (keys.push(key), { at: new Date(7) }))
  const output = { at: Schema.Date }
  const loop = { until: (_: unknown, round: number) => round === 3, max: 3 }
  const v1 = make(1).loop("life", (b: any) => b.waitFor("due", go, day).step("collect", note, { output }), loop)
  const v2 = make(2).loop(
    "months",
    (b: any) =>
      b
        .waitFor("date", go, { ...day, was: "due" })
        .step("debit", note, { output, was: "collect" })
        .step("collect", note, { since: 2, output }),
    { ...loop, was: "life" }
  )
  const db = await sqlite.create()
  const id = await startedUntil(db, v1, "life[1]/due", 1)
  expect(await upgraded(db, v2)).toEqual({ moved: 1, stayed: [] })
  expect(await upgraded(db, v1)).toEqual({ moved: 0, stayed: [] })
  expect(await upgraded(db, v1, { from: 2 })).toEqual({ moved: 1, stayed: [] })
  expect(await upgraded(db, v2)).toEqual({ moved: 1, stayed: [] })
  await under(db, v2, Effect.andThen(send(id), waitingAt(id, "months[2]/date")))
  expect((await upgraded(db, v1, { from: 2, dryRun: true })).stayed).toHaveLength(1)
  expect(await finished(db, v2, id)).toMatchObject({ status: "succeeded" })
  expect(keys).toEqual([
    "life[0]/collect",
    "life[1]/collect",
    "life[1]/collect#2",
    "life[2]/collect",
    "life[2]/collect#2"
  ])
})

test("a state changes shape through its Schema", async () => {
  const Current = Schema.Struct({ months: Schema.Int })
  const decode = SchemaGetter.transform(({ paid }: typeof Loan.Type) => ({ months: paid }))
  const encode = SchemaGetter.transform(({ months }: typeof Current.Type) => ({ paid: months }))
  const v1 = make(1)
    .step("pay", () => ({ paid: 4 }))
    .checkpoint("funded", Loan)
    .waitFor("due", go, day)
  const v2 = (state: any) =>
    make(2)
      .step("count", () => ({ months: 0 }))
      .checkpoint("funded", state)
      .waitFor("due", go, day)
  const db = await sqlite.create()
  const id = await startedUntil(db, v1, "due")
  expect((await upgraded(db, v2(Current))).stayed).toMatchObject([{ path: "funded" }])
  const migrating = v2(Schema.Union([Current, Loan.pipe(Schema.decodeTo(Current, { decode, encode }))]))
  expect((await upgraded(db, migrating)).moved).toBe(1)
  expect(await under(db, migrating, Effect.andThen(send(id), Durable.result(migrating, id)) as any)).toMatchObject({
    months: 4
  })
})

test("a failed run moves before its retry, and loses the step that failed it", async () => {
  const { calls, say } = recorder()
  const start = (version: number) => make(version).step("open", say("open")).waitFor("due", go, day)
  const v1 = start(1)
    .step("debit", say("debit"), { undo: say("refund") })
    .step("fax", () => Effect.fail("gone"))
  const v2 = start(2)
    .step("debit", say("debit"), { undo: say("refund") })
    .step("mail", say("mail"))
  const db = await sqlite.create()
  const id = await startedUntil(db, v1, "due")
  expect(await finished(db, v1, id)).toMatchObject({ status: "failed" })
  const inserted = make(2).step("first", say("first")).step("open", say("open")).waitFor("due", go, day)
  expect((await upgraded(db, inserted, { dryRun: true })).stayed).toMatchObject([{ path: "first" }])
  expect(await upgraded(db, v2)).toEqual({ moved: 1, stayed: [] })
  expect(await under(db, v2, Effect.andThen(Durable.retry(id), settled(id)))).toMatchObject({ status: "succeeded" })
  expect(calls).toEqual(["open", "debit", "refund", "debit", "mail"])
})

test("a run keeps its child, its time to begin and its place under a limit", async () => {
  const { calls, say } = recorder()
  const child = Workflow.make("Child").step("open", say("open")).waitFor("due", go, day)
  const version = (version: number, name: string, options = {}) =>
    (Workflow.make("Loan", { input: Loan, version, concurrency: { limit: 1 } }) as any).child(
      name,
      child,
      () => undefined,
      options
    )
  const [v1, v2] = [version(1, "side"), version(2, "cover", { was: "side" })]
  const program = Effect.gen(function* () {
    const first = yield* Durable.start(v1, { paid: 0 })
    yield* Effect.andThen(
      waitingAt(first, "side"),
      until(() => calls.length > 0)
    )
    const queued = yield* Durable.start(v1, { paid: 1 })
    const later = yield* Durable.start(v1, { paid: 2 }, { at: new Date(Date.now() + 86_400_000) })
    expect(yield* Durable.upgrade(v2)).toEqual({ moved: 3, stayed: [] })
    yield* waitingAt(first, "cover")
    expect([(yield* found(queued)).queued, (yield* found(later)).queued, calls]).toEqual(["limit", "time", ["open"]])
    yield* Effect.andThen(send((yield* found(first)).children![0]!), settled(first))
    yield* waitingAt(queued, "cover")
  })
  await runWith(runnerOn(await sqlite.create(), { workflows: [v1, v2] }), program as any)
})

describe("what a run has passed must be the same parts in the same order", () => {
  const nothing = () => {}
  const parts: Record<string, (b: any) => any> = {
    quote: (b) => b.step("quote", () => ({ fee: 1000 })),
    charge: (b) => b.step("charge", nothing, { undo: nothing }),
    discount: (b) => b.step("discount", () => ({ fee: 10 })),
    rebate: (b) => b.step("rebate", () => ({ fee: 10 }), { pure: true }),
    grouped: (b) => b.group("extras", parts.rebate),
    empty: (b) => b.group("extras", (b: any) => b.step("same", () => ({}), { pure: true })),
    receipt: (b) => b.afterSuccess("receipt", nothing),
    side: (b) => b.detach("side", parts.quote),
    funded: (b) => b.checkpoint("funded", Loan),
    due: (b) => b.waitFor("due", go, day)
  }
  const built = (version: number, names: string) => names.split(" ").reduce((b, name) => parts[name](b), make(version))

  test.each([
    ["quote charge due", "quote rebate charge due", "rebate"],
    ["quote charge due", "quote grouped charge due", "extras/rebate"],
    ["grouped charge due", "empty charge due", "extras/same"],
    ["quote charge rebate due", "quote rebate charge due", "rebate"],
    ["quote charge discount due", "quote discount charge due", "discount"],
    ["quote charge due", "quote charge receipt due", "receipt"],
    ["quote receipt charge due", "quote charge due", "receipt"],
    ["quote charge due", "quote side charge due", "side"],
    ["charge funded due", "funded due charge", "funded"],
    ["funded due charge", "charge funded due", "charge"],
    ["quote charge funded due", "rebate charge quote funded due", undefined],
    ["quote due charge discount", "quote due rebate discount charge receipt", undefined]
  ])("%s, to %s", async (before, after, path) => {
    const db = await sqlite.create()
    await startedUntil(db, built(1, before), "due")
    expect((await upgraded(db, built(2, after))).stayed.map((run) => run.path)).toEqual(path ? [path] : [])
  })

  test("a new checkpoint takes no undo from a run that has been cancelled, and a preview knows of it", async () => {
    const db = await sqlite.create()
    const [v1, v2] = [built(1, "quote charge due"), built(2, "quote funded charge due")]
    const [cancelled, other] = [await startedUntil(db, v1, "due"), await startedUntil(db, v1, "due")]
    await runWith(clientOn(db), Durable.cancel(cancelled))
    expect(await upgraded(db, v2)).toMatchObject({ moved: 1, stayed: [{ run: cancelled, path: "funded" }] })
    const preview = await runWith(clientOn(db), Durable.preview(other, "cancel"))
    expect(preview).toMatchObject({ undo: ["charge"], endsAs: "cancelled" })
  })
})

test("an afterSuccess step with since is left out of the rounds that are past", async () => {
  const receipts: Array<number> = []
  const version = (version: number, rest: (b: any) => any) =>
    make(version).loop(
      "life",
      (b: any) => rest(b.waitFor("due", go, day).step("book", (p: any) => ({ paid: p.paid + 1 }))),
      { until: (p: any) => p.paid === 3, max: 3 }
    )
  const v2 = version(2, (b) => b.afterSuccess("receipt", (p: any) => void receipts.push(p.paid), { since: 2 }))
  const db = await sqlite.create()
  const id = await startedUntil(
    db,
    version(1, (b) => b),
    "life[2]/due",
    2
  )
  expect((await upgraded(db, v2)).moved).toBe(1)
  await finished(db, v2, id)
  expect(receipts).toEqual([3])
})

test("a queued signal is taken by a wait that now wants it, and is never left with none", async () => {
  const early = Signal.make("early", Schema.String)
  const v1 = make(1).waitFor("due", go, day).waitFor("next", early, day)
  const db = await sqlite.create()
  const id = await startedUntil(db, v1, "due")
  await under(db, v1, Effect.andThen(Signal.send(early, id, ""), waitingAt(id, "due")))
  expect((await upgraded(db, make(2).waitFor("due", go, day), { dryRun: true })).stayed).toMatchObject([
    { path: "next" }
  ])
  const v2 = make(2).waitFor("due", early, day)
  expect((await upgraded(db, v2)).moved).toBe(1)
  expect(await under(db, v2, settled(id))).toMatchObject({ status: "succeeded" })
})

test("a run stays if its child's result is now wanted under another name", async () => {
  const rate = Workflow.make("Rate").returning(() => 5)
  const version = (version: number, into: string) =>
    make(version)
      .child("rate", rate, () => undefined, { into })
      .waitFor("due", go, day)
  const db = await sqlite.create()
  await startedUntil(db, version(1, "rate"), "due")
  expect((await upgraded(db, version(2, "apr"))).stayed).toMatchObject([{ path: "rate" }])
})

test.each(kinds)(
  "on $name, an upgrade that is cut off and repeated among signals and cancels loses nothing",
  async (kind) => {
    const ledger = new Map<string, Array<string>>()
    const note = (what: string) => (p: any) =>
      Effect.map(
        Step.current,
        ({ runId }) => void ledger.set(runId, [...(ledger.get(runId) ?? []), `${what} ${p.paid}`])
      )
    const version = (version: number, name: string, was?: string) =>
      make(version).loop(
        "life",
        (b: any) =>
          b
            .waitFor("due", go, day)
            .step(name, note("debit"), { undo: note("refund"), ...(was && { was }) })
            .step("book", (p: any) => ({ paid: p.paid + 1 })),
        { until: () => false, max: 9 }
      )
    const [v1, v2] = [version(1, "collect"), version(2, "debit", "collect")]
    const isCancelled = (i: number) => i % 4 === 0
    const program = Effect.gen(function* () {
      const ids: Array<string> = yield* Effect.forEach(Array.from({ length: 24 }), () => Durable.start(v1, { paid: 0 }))
      const life = (id: string, i: number) =>
        Effect.gen(function* () {
          for (const month of [1, 2, 3]) yield* Effect.andThen(send(id), waitingAt(id, `life[${month}]/due`))
          if (isCancelled(i)) yield* Effect.andThen(Durable.cancel(id), settled(id))
        })
      const lives = yield* Effect.forkChild(Effect.forEach(ids, life, { concurrency: "unbounded" }))
      const someHaveMoved = until(Effect.map(Durable.list({ workflow: "Loan", version: 2 }), (runs) => runs.length > 0))
      yield* Effect.raceFirst(Effect.andThen(Durable.upgrade(v2), Effect.never), someHaveMoved)
      expect((yield* Durable.upgrade(v2)).stayed).toEqual([])
      yield* Fiber.join(lives)
      expect(yield* Durable.list({ workflow: "Loan", version: 1, settled: false })).toEqual([])
      return ids
    })
    const ids = (await runWith(runnerOn(await kind.create(), { workflows: [v1, v2] }), program as any)) as Array<string>
    const debits = ["debit 0", "debit 1", "debit 2"]
    const refunded = [...debits, "refund 2", "refund 1", "refund 0"]
    expect(ids.map((id) => ledger.get(id))).toEqual(ids.map((_, i) => (isCancelled(i) ? refunded : debits)))
  }
)

test.each(kinds)("on $name, a held run that was stored in format 2 moves, and keeps its keys", async (kind) => {
  const keys: Array<string> = []
  const note = () => Effect.map(keyOfStep, (key) => void keys.push(key))
  const order = (Workflow.make("Order", { onDefect: "hold", version: 2 }) as any)
    .step("twice", () => Effect.die("it has been done"))
    .step("notice", note, { since: 2 })
    .step("reserve", note, { undo: note })
    .match("send", "by", { post: (b: any) => b.step("label", note), _: (b: any) => b }, { was: "ship" })
    .step("track", note)
    .afterSuccess("publish", note)
  const target = { workflow: "Order", key: "held" }
  const program = Effect.gen(function* () {
    expect(yield* Durable.upgrade(order, { key: "held" })).toEqual({ moved: 1, stayed: [] })
    yield* Durable.resume(target)
    return yield* settled(target as any)
  })
  expect(await under(await storedIn(kind, 2), order, program)).toMatchObject({ status: "succeeded", version: 2 })
  expect(keys).toEqual(["ship/post/label", "track", "publish"])
})
