/** A replay must come to what its run came to, whatever was deployed or stopped in between. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Latch, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DatabaseSync } from "node:sqlite"
import { clientOn, runnerOn, runWith } from "./databases.ts"
import { day, go, held, recorder, settled, under } from "./scenes.ts"
import { reaches, scratch, until } from "./support.ts"

const file = scratch()

const bug = (isFixed: boolean) => () => {
  if (!isFixed) throw new TypeError("a bug")
  return 1
}

describe.concurrent("a run that is being undone for a failure outside the journal", () => {
  const twoBranches = { a: (b: any) => b.step("s", () => ({ n: 1 })), b: (b: any) => b.step("s", () => ({ n: 2 })) }
  const failures: Record<string, (b: any, isFixed: boolean) => any> = {
    "a pure step": (b, isFixed) => b.step("format", () => ({ n: bug(isFixed)() }), { pure: true }),
    "a merge": (b, isFixed) => b.parallel("both", twoBranches, { merge: { n: bug(isFixed) } }),
    "a select": (b, isFixed) =>
      b.forEach(
        "each",
        () => [1],
        (b: any) => b.step("s", () => {}),
        { into: "all", select: bug(isFixed) }
      )
  }
  const endings: Record<string, (b: any) => any> = {
    "no returning": (b) => b,
    "a returning and a finally": (b) => b.returning((p: any) => ({ note: p.note })).finally("end", () => {}),
    "an exitIf": (b) =>
      b.exitIf(
        "early",
        () => true,
        (p: any) => ({ note: p.note })
      )
  }
  type Make = (start: (options?: object) => any, isFixed: boolean, ship: () => void) => any
  const cases: Array<[string, Make]> = [
    ...Object.entries(failures).map(([name, add]): [string, Make] => [
      name,
      (start, isFixed, ship) =>
        add(start(), isFixed)
          .detach("side", (b: any) => b.step("mail", ship))
          .step("ship", ship, { onCancel: ship })
    ]),
    ...Object.entries(endings).map(([name, end]): [string, Make] => [
      `a result that does not fit, with ${name}`,
      (start, isFixed) =>
        end(
          start({ success: Schema.Struct({ note: isFixed ? Schema.String : Schema.NonEmptyString }) }).step(
            "note",
            () => ({ note: "" })
          )
        )
    ])
  ]

  for (const repair of ["a restart", "retryUndo"]) {
    it.for(cases)(`stays failed when %s is mended before ${repair}, and can then be retried`, async ([, make]) => {
      const { calls, say } = recorder()
      const [db, refunding] = [file(), Latch.makeUnsafe()]
      const version = (isFixed: boolean) => {
        const release = () => (isFixed || repair === "a restart" ? say("release")() : Effect.fail("down"))
        const refund = () => Effect.andThen(refunding.open, Effect.delay(Effect.sync(say("refund")), 100))
        const start = (options = {}) =>
          Workflow.make("Order", options)
            .step("reserve", say("reserve"), { undo: release })
            .step("charge", say("charge"), { undo: refund })
        return make(start, isFixed, say("ship"))
      }
      const [broken, fixed] = [version(false), version(true)]
      const stop = (id: string) => (repair === "a restart" ? refunding.await : settled(id))
      const id = await under(db, broken, Effect.tap(Durable.start(broken, undefined), stop as never))

      const program = Effect.gen(function* () {
        if (repair === "retryUndo") yield* Durable.retryUndo(id)
        const run = yield* settled(id)
        expect(run).toMatchObject({
          status: "failed",
          error: { message: expect.stringMatching(/a bug|cannot be stored/) }
        })
        expect(calls.splice(0)).toEqual(["reserve", "charge", "refund", "release"])
        yield* Durable.retry(id)
        expect(yield* settled(id)).toMatchObject({ status: "succeeded" })
        expect(calls.slice(0, 2)).toEqual(["reserve", "charge"])
      })
      await under(db, fixed, program)
    })
  }
})

it("a run whose replay fails before a step that it has done is held, and goes on under mended code", async () => {
  const { calls, say } = recorder()
  const db = file()
  const version = (isFixed: boolean) =>
    Workflow.make("Order")
      .step("reserve", say("reserve"), { undo: say("release") })
      .step("format", () => ({ n: bug(isFixed)() }), { pure: true })
      .step("charge", say("charge"), { undo: say("refund") })
      .waitFor("wait", go, day)
  const [sound, broken] = [version(true), version(false)]
  const id = await under(
    db,
    sound,
    Effect.tap(Durable.start(sound, undefined), (id) => reaches(id, "waiting"))
  )
  const { hold } = await under(db, broken, Effect.andThen(Signal.send(go, id, "on"), held(id)))
  expect(hold).toMatchObject({ reason: "Unreadable", message: expect.stringMatching(/"charge".*a bug/) })
  expect(await under(db, sound, settled(id))).toMatchObject({ status: "succeeded" })
  expect(calls).toEqual(["reserve", "charge"])
})

it("so is one whose replay fails before a child that is under way", async () => {
  const { calls, say } = recorder()
  const db = file()
  const pay = Workflow.make("Pay", { key: () => "only" }).waitFor("wait", go, day)
  const version = (isFixed: boolean) =>
    Workflow.make("Order")
      .step("format", () => ({ n: bug(isFixed)() }), { pure: true })
      .child("pay", pay, () => undefined, { undo: say("refund") })
      .step("ship", () => Effect.fail("down"))
  const [sound, broken] = [version(true), version(false)]
  const id = await under(
    db,
    sound,
    Effect.tap(Durable.start(sound, undefined), (id) => reaches(id, "waiting"))
  )
  const paid = Signal.send(go, { workflow: "Pay", key: "only" }, "on")
  expect((await under(db, broken, Effect.andThen(paid, held(id)))).hold?.message).toContain('before "pay"')
  expect(await under(db, sound, settled(id))).toMatchObject({ status: "failed" })
  expect(calls).toEqual(["refund"])
})

it.concurrent.for(["an outbox", "detached work"])(
  "a run that has succeeded is never undone by the replay for %s",
  async (rest) => {
    const { calls, say } = recorder()
    const db = file()
    let isUp = false
    const mail = () => (isUp ? say("mail")() : Effect.fail("down"))
    const version = (isFixed: boolean) => {
      const paid = Workflow.make("Order")
        .step("charge", say("charge"), rest === "an outbox" ? { undo: say("refund") } : {})
        .step("format", () => ({ n: bug(isFixed)() }), { pure: true })
      return rest === "an outbox"
        ? paid.afterSuccess("mail", mail)
        : paid.detach("side", (b) => b.waitFor("wait", go, day).step("mail", mail))
    }
    const [sound, broken] = [version(true), version(false)]
    const stop = (id: string) => (rest === "an outbox" ? held(id) : reaches(id, "succeeded"))
    const id = await under(db, sound, Effect.tap(Durable.start(sound, undefined), stop as never))
    isUp = true
    const wake = rest === "an outbox" ? Durable.resume(id) : Signal.send(go, id, "on")
    const run = await under(db, broken, Effect.andThen(wake as Effect.Effect<void>, held(id)))
    expect(run).toMatchObject({ status: "succeeded", hold: { reason: "Unreadable" } })
    await under(db, sound, settled(id))
    expect(calls).toEqual(["charge", "mail"])
  }
)

it("a run that has failed does not go on when its detached work wakes under mended code", async () => {
  const { calls, say } = recorder()
  const db = file()
  const version = (isFixed: boolean) =>
    Workflow.make("Order")
      .detach("side", (b) => b.waitFor("wait", go, day).step("mail", say("mail")))
      .step("format", () => ({ n: bug(isFixed)() }), { pure: true })
      .step("charge", say("charge"))
  const broken = version(false)
  const id = await under(
    db,
    broken,
    Effect.tap(Durable.start(broken, undefined), (id) => reaches(id, "failed"))
  )
  const run = await under(db, version(true), Effect.andThen(Signal.send(go, id, "on"), settled(id)))
  expect([run.status, calls]).toEqual(["failed", ["mail"]])
})

it("a forEach that has left items out for a failure does not succeed under mended code", async () => {
  const db = file()
  const version = (isFixed: boolean) =>
    Workflow.make("Batch").forEach(
      "each",
      () => [0, 1, 2],
      (b) =>
        b
          .step("load", (p) => Effect.sleep(p.item === 0 ? 100 : 0))
          .step("format", (p) => ({ n: bug(isFixed || p.item > 0)() }), { pure: true })
          .when(
            "slow",
            (p) => p.item === 1,
            (b) => b.waitFor("wait", go, day)
          ),
      { concurrency: 2, failFast: false }
    )
  const broken = version(false)
  const id = await under(
    db,
    broken,
    Effect.tap(Durable.start(broken, undefined), (id) => reaches(id, "waiting"))
  )
  const run = await under(db, version(true), Effect.andThen(Signal.send(go, id, "on"), settled(id)))
  expect(run).toMatchObject({ status: "failed", error: { message: expect.stringContaining("left items out") } })
})

it.concurrent.for(["cancel", "failFast"])(
  "a shutdown during a %s does not leave the undo to wait for detached work",
  async (how) => {
    const { calls, say } = recorder()
    const [db, shipping, tidying] = [file(), Latch.makeUnsafe(), Latch.makeUnsafe()]
    const ship = (b: any) =>
      b.step("ship", () => Effect.andThen(shipping.open, Effect.never), {
        onCancel: () => Effect.andThen(tidying.open, Effect.sleep(300))
      })
    const fail = (b: any) => b.step("fail", () => Effect.andThen(shipping.await, Effect.delay(Effect.fail("no"), 200)))
    const begun = Workflow.make("Order")
      .step("charge", () => {}, { undo: say("refund") })
      .detach("survey", (b) => b.sleep("later", "30 days"))
    const workflow = how === "cancel" ? ship(begun) : begun.parallel("both", { ship, fail }, { failFast: true })
    const first = Effect.gen(function* () {
      const id = yield* Durable.start(workflow, undefined)
      if (how === "cancel") yield* Effect.andThen(shipping.await, Effect.delay(Durable.cancel(id), 200))
      return yield* Effect.as(tidying.await, id)
    })
    const id = await under(db, workflow, first as Effect.Effect<string>)
    await under(db, workflow, reaches(id, how === "cancel" ? "cancelled" : "failed"))
    expect(calls).toEqual(["refund"])
  }
)

it("a shutdown that keeps one item from starting still stores the step of the item beside it", async () => {
  const { calls, say } = recorder()
  const db = file()
  const credit = (p: { item: number }) =>
    Effect.andThen(Effect.sync(say(`credit ${p.item}`)), Effect.sleep(200 + 200 * p.item))
  const workflow = Workflow.make("Payout").forEach(
    "payees",
    () => [0, 1, 2],
    (b) => b.step("credit", credit, { uninterruptible: true, undo: (p) => say(`undo ${p.item}`)() }),
    { concurrency: 2 }
  )
  const id = await under(
    db,
    workflow,
    Effect.tap(Durable.start(workflow, undefined), () => until(() => calls.length === 2))
  )
  await runWith(clientOn(db), Durable.cancel(id))
  expect(await under(db, workflow, settled(id))).toMatchObject({ status: "cancelled" })
  expect(calls).toEqual(["credit 0", "credit 1", "undo 1", "undo 0"])
})

it("a death is excused while a step waits for another run, and counts again once the wait is over", async () => {
  const db = file()
  const query = (sql: string) => {
    using connection = new DatabaseSync(db, { timeout: 5000 })
    return connection.prepare(`${sql} WHERE workflow = 'Report'`).get()
  }
  const deaths = () => query("SELECT recoveries FROM switchyard_runs")!.recoveries
  const exporting = Workflow.make("Export").step("work", () => Effect.asVoid(until(() => deaths() === 0)))
  const report = Workflow.make("Report")
    .step("load", () => Effect.map(Durable.run(exporting, undefined), () => ({ deaths: deaths() })))
    .returning((p) => p.deaths)
  await under(db, report, Effect.void)
  const id = await runWith(clientOn(db), Durable.start(report, undefined))
  query("UPDATE switchyard_runs SET recoveries = 1")
  expect(await runWith(runnerOn(db, { workflows: [report, exporting] }), Durable.result(report, id))).toBe(1)
})

it("a new run on SQLite does not get the number of one that was pruned", async () => {
  const db = file()
  const workflow = Workflow.make("Short")
  const run = Durable.run(workflow, undefined)
  await under(db, workflow, Effect.all([run, Durable.prune({ olderThan: 0 }), run]))
  using connection = new DatabaseSync(db)
  expect(connection.prepare("SELECT seq FROM switchyard_runs").all()).toEqual([{ seq: 2 }])
})

it("a run ends with a large error whose message cannot be made a text", () => {
  const error = { message: Object.create(null), lines: Array.from({ length: 3000 }, (_, i) => `line ${i}`) }
  const workflow = Workflow.make("Import").step("send", () => Effect.fail(error))
  const program = Effect.gen(function* () {
    const id = yield* Durable.start(workflow, undefined)
    yield* until(Effect.map(Durable.status(id), (status) => status !== "running"))
    expect(yield* Durable.list()).toMatchObject([{ status: "failed", error: { message: "{}" } }])
  })
  return under(file(), workflow, program)
})
