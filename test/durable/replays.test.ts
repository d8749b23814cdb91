/** A replay must come to what its run came to, whatever was deployed, repaired or stopped in between. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Latch, Option, Schedule, Schema, SchemaGetter } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DatabaseSync } from "node:sqlite"
import { clientOn, runnerOn, runWith } from "./databases.ts"
import { reaches, scratch, until } from "./support.ts"

const file = scratch()
const go = Signal.make("go", Schema.String)
const day = { deadline: "1 day" } as const
const found = (id: string) => Effect.map(Durable.find(id), Option.getOrThrow)
const settled = (id: string) => Effect.andThen(until(Effect.map(found(id), (run) => run.settled)), found(id))
const held = (id: string) => Effect.andThen(until(Effect.map(found(id), (run) => run.onHold)), found(id))

const recorder = () => {
  const calls: Array<string> = []
  return { calls, say: (what: string) => () => void calls.push(what) }
}

const under = <A, E>(db: string, workflow: any, program: Effect.Effect<A, E, Durable.Durable | Signal.Sender>) =>
  runWith(runnerOn(db, { workflows: [workflow] }), program)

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
