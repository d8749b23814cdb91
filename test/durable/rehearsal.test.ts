/** `Durable.rehearse`: what new code would do to the runs in flight, and that a runner then agrees. */
import { Effect, Latch, Option, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { describe, expect, test } from "vitest"
import { clientOn, databases, readerOn, runnerOn, runWith } from "./databases.ts"
import { underA } from "./sealing.ts"
import { reaches, until } from "./support.ts"

const { kinds, sqlite } = databases()
const go = Signal.make("go", Schema.Boolean)
const day = { deadline: "1 day" } as const
const Request = Schema.Struct({ n: Schema.Int })
const make = (options: object = {}, name = "Loan"): any => Workflow.make(name, { input: Request, ...options })
const nothing = () => {}
const throws = () => {
  throw new Error("no rate")
}

const found = (id: string) => Effect.map(Durable.find(id), Option.getOrThrow)
const isHeld = (id: string) => until(Effect.map(found(id), ({ onHold }) => onHold))

/** Starts runs, and stops their runner once they wait. */
const inFlight = (db: string, workflow: any, numbers = [1]) =>
  runWith(
    runnerOn(db, { workflows: [workflow] }),
    Effect.forEach(numbers, (n) => Effect.tap(Durable.start(workflow, { n }), (id) => reaches(id, "waiting")))
  )

const rehearse = (db: string, ...workflows: Array<any>) => runWith(readerOn(db), Durable.rehearse(workflows))

/** Deploys a workflow, wakes a run, and gives the hold that it comes to. */
const holdAtWake = (db: string, workflow: any, id: string) =>
  runWith(
    runnerOn(db, { workflows: [workflow] }),
    Effect.gen(function* () {
      yield* Effect.ignore(Signal.send(go, id, true))
      yield* isHeld(id)
      return (yield* found(id)).hold!
    })
  )

describe.each(kinds)("on $name", (kind) => {
  test("code that can go on has no problem, is given no settled run, and has no step called", async () => {
    const db = await kind.create()
    let calls = 0
    const loan = make()
      .step("charge", () => ({ call: ++calls }), { undo: () => void calls++ })
      .step("fee", () => ({ fee: 1000 }), { pure: true })
      .waitFor("wait", go, day)
      .step("debit", () => void calls++)
    const [first, second] = await inFlight(db, loan, [1, 2, 3])
    await runWith(
      runnerOn(db, { workflows: [loan] }),
      Effect.andThen(Signal.send(go, first!, true), Durable.result(loan, first!))
    )
    await runWith(clientOn(db), Effect.andThen(Signal.send(go, second!, true), Durable.start(loan, { n: 4 })))
    await runWith(clientOn(db), Durable.start(make({}, "Other"), { n: 1 }))
    const before = calls
    expect(await rehearse(db, loan)).toEqual({ runs: 3, problems: [] })
    expect(calls).toBe(before)
  })

  test("a renamed field of the input is found, in the words of the hold that it would bring", async () => {
    const db = await kind.create()
    const loanOf = (input: unknown) => make({ input }).waitFor("wait", go, day)
    const [id] = await inFlight(db, loanOf(Request))
    const renamed = loanOf(Schema.Struct({ amount: Schema.Int }))
    const { problems } = await rehearse(db, renamed)
    const message = 'its Schemas no longer read what it stored: Missing key at ["amount"]'
    expect(problems).toEqual([{ run: id, workflow: "Loan", version: 1, path: "", message }])
    expect(message).toContain((await holdAtWake(db, renamed, id!)).message)
  })

  test("a version that is missing, or changed under its number, is found", async () => {
    const db = await kind.create()
    const loan = make().waitFor("wait", go, day)
    const [id] = await inFlight(db, loan)
    const next = make({ version: 2 }).step("notice", nothing).waitFor("wait", go, day)
    expect((await rehearse(db, loan, next)).problems).toEqual([])
    expect((await rehearse(db, next)).problems).toMatchObject([
      { run: id, version: 1, path: "", message: expect.stringContaining('version 1 of "Loan" is among the workflows') }
    ])
    const edited = make().step("notice", nothing).waitFor("wait", go, day)
    const refusal: any = await Effect.runPromise(
      Effect.flip(Effect.provide(Effect.void, runnerOn(db, { workflows: [edited] })))
    )
    expect((await rehearse(db, edited)).problems).toMatchObject([{ run: id, path: "notice", message: refusal.message }])
  })

  test("a fee that changes under a run that has charged it is found, and the run is then held", async () => {
    const db = await kind.create()
    const loanOf = (fee: (p: any) => number) =>
      make()
        .step("fee", (p: any) => ({ fee: fee(p) }), { pure: true })
        .step("charge", nothing, { undo: nothing })
        .waitFor("wait", go, day)
    const [, id] = await inFlight(
      db,
      loanOf(() => 1000),
      [1, 2]
    )
    const mended = loanOf(({ n }) => (n === 2 ? 10 : 1000))
    const { problems } = await rehearse(db, mended)
    expect(problems).toMatchObject([{ run: id, path: "fee", message: expect.stringContaining("gives another patch") }])
    const { message, path } = problems[0]!
    expect(await holdAtWake(db, mended, id!)).toEqual({ reason: "Definition", message, path })
  })

  test("a run is tried from its last checkpoint, with its state and the signals that are still queued", async () => {
    const db = await kind.create()
    const loanOf = (paid: unknown, repay: any, opening: unknown = nothing) =>
      make()
        .step("open", opening, { pure: true })
        .step("begin", () => ({ paid: 0 }))
        .loop("life", (b: any) => b.waitFor("due", go, day).step("debit", (p: any) => ({ paid: p.paid + 1 })), {
          until: (p: any) => p.paid === 5,
          checkpoint: Schema.Struct({ paid } as any)
        })
        .waitFor("close", Signal.make("repay", repay), day)
    const loan = loanOf(Schema.Int, Schema.Int)
    const aged = Effect.gen(function* () {
      const id = yield* Durable.start(loan, { n: 1 })
      yield* Durable.signal(id, "repay", 5)
      for (let month = 0; month < 3; month++) yield* Signal.send(go, id, true)
      yield* until(Effect.map(found(id), ({ waits }) => waits[0]?.path === "life[3]/due"))
    })
    await runWith(runnerOn(db, { workflows: [loan] }), aged)
    const pathsUnder = async (workflow: unknown) => (await rehearse(db, workflow)).problems.map(({ path }) => path)
    expect(await pathsUnder(loanOf(Schema.Int, Schema.Int, throws))).toEqual([])
    expect(await pathsUnder(loanOf(Schema.String, Schema.Int))).toEqual([expect.stringMatching(/^life\[3\]/)])
    expect(await pathsUnder(loanOf(Schema.Int, Schema.String))).toEqual(["close"])
  })

  test("a pure step that throws is found for just the runs in which it does", async () => {
    const db = await kind.create()
    const loanOf = (fee: (p: any) => unknown) =>
      make().step("fee", fee, { pure: true }).step("charge", nothing, { undo: nothing }).waitFor("wait", go, day)
    const [, id] = await inFlight(db, loanOf(nothing), [1, 2])
    const broken = loanOf(({ n }) => (n === 2 ? throws() : undefined))
    const { problems, runs } = await rehearse(db, broken)
    expect({ runs, problems }).toMatchObject({ runs: 2, problems: [{ run: id, path: "fee" }] })
    expect(problems[0]!.message).toBe((await holdAtWake(db, broken, id!)).message)
  })
})

describe("what is stored", () => {
  const only = async (before: any, after: any, prepare: (id: string) => any = () => Effect.void) => {
    const db = await sqlite.create()
    const [id] = await inFlight(db, before)
    await runWith(clientOn(db), prepare(id!))
    expect((await rehearse(db, before)).problems).toEqual([])
    return (await rehearse(db, after)).problems.map(({ message, path }) => `${path}: ${message}`)
  }

  test("an output that its Schema no longer reads is named by its step", async () => {
    const loanOf = (due: unknown) =>
      make()
        .group("month", (b: any) => b.step("plan", () => ({ due: "soon" }), { output: { due } }))
        .waitFor("wait", go, day)
    expect(await only(loanOf(Schema.String), loanOf(Schema.Int))).toEqual([
      "month/plan: its Schemas no longer read what it stored: Expected number"
    ])
  })

  test("so is an error", async () => {
    const loanOf = (error: unknown) =>
      make({ error })
        .step("debit", () => Effect.fail({ code: 51 }), { fallback: nothing })
        .waitFor("wait", go, day)
    expect(await only(loanOf(Schema.Struct({ code: Schema.Int })), loanOf(Schema.Struct({ why: Schema.Int })))).toEqual(
      [expect.stringMatching(/^debit: its Schemas no longer read what it stored: .*why/)]
    )
  })

  const waiting = (schema: any) =>
    make().waitFor("wait", go, day).waitFor("repay", Signal.make("repay", schema), day).waitFor("close", go, day)

  test("so is a signal that is queued for a later wait", async () => {
    expect(await only(waiting(Schema.Int), waiting(Schema.String), (id) => Durable.signal(id, "repay", 5))).toEqual([
      'repay: its Schemas no longer read a "repay" signal that it has yet to take: Expected string'
    ])
  })

  test("and a signal that was taken, but not one that the deployed code passed over", async () => {
    const db = await sqlite.create()
    const before = waiting(Schema.Int)
    const [taken, passed] = await inFlight(db, before, [1, 2])
    const waitsAt = (id: string, path: string) =>
      until(Effect.map(found(id), (run) => run.status === "waiting" && run.waits?.[0]?.path === path))
    const program = Effect.gen(function* () {
      for (const id of [taken!, passed!]) yield* Durable.signal(id, "repay", { sent: "without the Schema" })
      yield* Durable.signal(taken!, "repay", 5)
      for (const id of [taken!, passed!]) yield* Signal.send(go, id, true)
      yield* Effect.andThen(waitsAt(taken!, "close"), waitsAt(passed!, "repay"))
    })
    await runWith(runnerOn(db, { workflows: [before] }), program)
    expect((await rehearse(db, before)).problems).toEqual([])
    expect((await rehearse(db, waiting(Schema.String))).problems).toMatchObject([{ run: taken, path: "repay" }])
  })

  test.each([
    ["nothing to undo", {}, 'fee: its pure step "fee" now fails, where it had passed: Error: no rate'],
    ["a hold for defects", { onDefect: "hold" }, 'fee: it met a defect at "fee": Error: no rate']
  ])("a pure step that throws is found in a run with %s", async (_, options, problem) => {
    const loanOf = (fee: unknown) => make(options).step("fee", fee, { pure: true }).sleep("month", "30 days")
    expect(await only(loanOf(nothing), loanOf(throws))).toEqual([expect.stringContaining(problem)])
  })

  test("a pure step that fails where it did before is no problem, and one that newly does is", async () => {
    const loanOf = (fee: unknown) => make().step("fee", fee, { pure: true, fallback: nothing }).waitFor("wait", go, day)
    const fails = () => Effect.fail("no rate")
    expect(await only(loanOf(fails), loanOf(fails))).toEqual([])
    expect(await only(loanOf(nothing), loanOf(fails))).toEqual([expect.stringMatching(/^fee: /)])
  })

  test("a select that throws is found", async () => {
    const loanOf = (select: unknown) =>
      make()
        .forEach(
          "each",
          () => [1],
          (b: any) => b.step("rate", nothing),
          { into: "rates", select }
        )
        .waitFor("wait", go, day)
    expect(
      await only(
        loanOf(() => 1),
        loanOf(throws)
      )
    ).toEqual([expect.stringMatching(/^each\S*: its replay now fails before "wait".*no rate/)])
  })
})

test("a pure step that throws is found in a run that has yet to come to it", async () => {
  const db = await sqlite.create()
  const loanOf = (fee: unknown) => make().step("fee", fee, { pure: true }).step("charge", nothing)
  await runWith(clientOn(db), Durable.start(loanOf(nothing), { n: 1 }))
  expect((await rehearse(db, loanOf(throws))).problems).toMatchObject([
    { path: "fee", message: 'its pure step "fee" now fails: Error: no rate' }
  ])
})

test("the runs of a child are tried with its parent", async () => {
  const db = await sqlite.create()
  const parentOf = (version: number) =>
    make().child("collect", make({ version }, "Collect").waitFor("wait", go, day), (p: unknown) => p)
  await inFlight(db, parentOf(1))
  expect(await rehearse(db, parentOf(1))).toEqual({ runs: 2, problems: [] })
  expect((await rehearse(db, parentOf(2))).problems).toMatchObject([{ workflow: "Collect", version: 1 }])
})

test.each([
  ["an afterSuccess step", make().afterSuccess("publish", () => Effect.fail("down"))],
  ["a step's defect", make({ onDefect: "hold" }).step("debit", throws)],
  ["a pure step's defect", make({ onDefect: "hold" }).step("fee", throws, { pure: true })],
  ["a failed step", make().step("debit", () => Effect.fail("down"), { holdIf: () => true })]
])("a run that is held already for %s is no problem of the deploy", async (_, loan) => {
  const db = await sqlite.create()
  await runWith(runnerOn(db, { workflows: [loan] }), Effect.flatMap(Durable.start(loan, { n: 1 }), isHeld))
  expect(await rehearse(db, loan)).toEqual({ runs: 1, problems: [] })
})

test("a run that is being undone for a pure step that threw is no problem", async () => {
  const db = await sqlite.create()
  const [began, done] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
  const loan = make()
    .step("charge", nothing, { undo: () => Effect.andThen(began.open, done.await) })
    .step("fee", throws, { pure: true })
  const midway = Effect.gen(function* () {
    yield* Durable.start(loan, { n: 1 })
    yield* began.await
    return yield* Effect.ensuring(Durable.rehearse([loan]), done.open)
  })
  expect(await runWith(runnerOn(db, { workflows: [loan] }), midway)).toEqual({ runs: 1, problems: [] })
})

test("a run whose rows are damaged is a problem, and the others are still tried", async () => {
  const db = await sqlite.create()
  const loan = make().waitFor("wait", go, day)
  const [id] = await inFlight(db, loan, [1, 2])
  await Effect.runPromise(sqlite.query(db, "UPDATE switchyard_journal SET entry = '{' WHERE run = 1 AND n = 1"))
  expect(await rehearse(db, loan)).toMatchObject({
    runs: 2,
    problems: [{ run: id, message: expect.stringContaining("it could not be replayed") }]
  })
})

test("encrypted runs are rehearsed with their keys, and are never passed without them", async () => {
  const db = await sqlite.create()
  const loan = make({ onDefect: "hold" })
    .step("charge", () => ({ receipt: "r" }))
    .step("fee", throws, { pure: true })
  await runWith(
    runnerOn(db, { workflows: [loan], encryption: underA }),
    Effect.flatMap(Durable.start(loan, { n: 1 }), isHeld)
  )
  expect(await runWith(readerOn(db, { encryption: underA }), Durable.rehearse([loan]))).toEqual({
    runs: 1,
    problems: []
  })
  expect((await rehearse(db, loan)).problems).toMatchObject([{ message: expect.stringContaining('key "a"') }])
})

test("workflows that no runner would take are refused", async () => {
  const twice = Durable.rehearse([make(), make().step("notice", nothing)])
  expect(await runWith(readerOn(await sqlite.create()), Effect.flip(twice))).toMatchObject({ reason: "Duplicate" })
  expect(() => Durable.rehearse([{}] as never)).toThrow("Durable.rehearse: each of workflows needs a workflow")
})
