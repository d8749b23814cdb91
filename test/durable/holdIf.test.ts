/** `holdIf` and `require` in stored runs: holds, repairs, previews and history. */
import { Effect, Option, Redacted, Schema } from "effect"
import { Gate, Policy, Report, Step, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { describe, expect, test } from "vitest"
import { clientOn, databases, runnerOn, runWith } from "./databases.ts"
import { reaches, until } from "./support.ts"

const { kinds, sqlite } = databases()
const find = (id: string) => Effect.map(Durable.find(id), Option.getOrThrow)
const held = (id: string) => until(Effect.map(find(id), ({ onHold }) => onHold))

const bank = () => {
  const state = { error: "Outage" as string | undefined, log: [] as Array<string>, keys: new Set<string>() }
  const say = (text: string) => () => void state.log.push(text)
  const debit = Effect.flatMap(Step.current, ({ idempotencyKey }) => {
    state.keys.add(idempotencyKey)
    state.log.push("debit")
    return state.error === undefined ? Effect.void : Effect.fail(state.error)
  })
  const loan = Workflow.make("Loan")
    .step("reserve", say("reserve"), { undo: say("release") })
    .step("debit", () => debit, { retry: { attempts: 2 }, holdIf: (error) => error === "Outage" })
    .step("confirm", say("confirm"))
    .returning(() => "paid")
  return { state, loan, debit }
}

describe.each(kinds)("on $name", (kind) => {
  test("an outage holds the run with nothing undone, and each resume has fresh retries and the same key", async () => {
    const { loan, state } = bank()
    const db = await kind.create()
    const id = await runWith(runnerOn(db, { workflows: [loan] }), Effect.tap(Durable.start(loan, undefined), held))
    const looked = Effect.all([
      find(id),
      Durable.preview(id, "resume"),
      Durable.preview(id, "cancel"),
      Durable.history(id)
    ])
    const [run, resume, cancel, history] = await runWith(clientOn(db), looked)
    expect(run.hold).toEqual({ reason: "StepFailed", path: "debit", message: 'its step "debit" failed: Outage' })
    expect(resume).toMatchObject({ rerun: ["debit"], ahead: ["confirm"], undo: [] })
    expect(cancel).toMatchObject({ rerun: [], undo: ["reserve"], endsAs: "cancelled" })
    expect(history.entries[1]).toMatchObject({ path: "debit", status: "failed", attempts: 2, held: true })

    const program = Effect.gen(function* () {
      yield* Durable.resume(id)
      yield* held(id)
      state.error = undefined
      yield* Durable.resume(id)
      expect(yield* Durable.result(loan, id)).toBe("paid")
      expect((yield* Durable.history(id)).repairs).toMatchObject([{ entries: [{ held: true }] }, { action: "resume" }])
    })
    await runWith(runnerOn(db, { workflows: [loan] }), program)
    expect([state.log.join(), state.keys.size]).toEqual(["reserve,debit,debit,debit,debit,debit,confirm", 1])
  })

  test.each(["cancel", "abandon"] as const)("%s undoes a held run, which can then be retried", async (stop) => {
    const { loan, state } = bank()
    const program = Effect.gen(function* () {
      const id = yield* Effect.tap(Durable.start(loan, undefined), held)
      yield* Durable[stop](id)
      yield* reaches(id, "cancelled")
      expect(state.log.splice(0)).toEqual(["reserve", "debit", "debit", "release"])
      state.error = undefined
      yield* Durable.retry(id)
      expect([yield* Durable.result(loan, id), state.log]).toEqual(["paid", ["reserve", "debit", "confirm"]])
    })
    await runWith(runnerOn(await kind.create(), { workflows: [loan] }), program)
  })
})

const onSqlite = async (workflows: Array<any>, program: Effect.Effect<unknown, unknown, Durable.Durable>) =>
  runWith(runnerOn(await sqlite.create(), { workflows }), program)

test("another error fails the run, as any does in-process", async () => {
  const { loan, state } = bank()
  expect(await Effect.runPromise(Effect.flip(loan.run()))).toBe("Outage")
  state.error = "Declined"
  expect(await onSqlite([loan], Effect.flip(Durable.run(loan, undefined)))).toBe("Declined")
})

test("one resume frees every held item, before any fallback or retry around them", async () => {
  const { debit, state } = bank()
  const batch = Workflow.make("Batch").group(
    "all",
    (b) =>
      b.forEach(
        "each",
        () => [1, 2, 3],
        (b) => b.step("debit", () => debit, { holdIf: () => true, fallback: () => Effect.die("not asked") }),
        { concurrency: 3 }
      ),
    { retry: { attempts: 2 } }
  )
  const program = Effect.gen(function* () {
    const id = yield* Effect.tap(Durable.start(batch, undefined), held)
    state.error = undefined
    yield* Durable.resume(id)
    yield* until(Effect.map(find(id), ({ onHold, settled }) => settled || onHold))
    expect([(yield* find(id)).status, state.keys.size]).toEqual(["succeeded", 3])
  })
  await onSqlite([batch], program)
})

test("a parent's cancel reaches a child that is held", async () => {
  const { loan, state } = bank()
  const parent = Workflow.make("Parent").child("loan", loan, () => {})
  const program = Effect.gen(function* () {
    const id = yield* Durable.start(parent, undefined)
    yield* until(Effect.map(Durable.list({ onHold: true }), ({ length }) => length === 1))
    yield* Durable.cancel(id)
    yield* reaches(id, "cancelled")
  })
  await onSqlite([parent], program)
  expect(state.log.at(-1)).toBe("release")
})

test("reports and history explain a require as a guard, with the version that decided, and a retry asks again", async () => {
  const loanOf = (version: number, least: number) => {
    const policy = Policy.make<{ score: number }>("Scored", { version }).input(
      Gate.rejectIf("low", (it) => it.score < least, { reason: `below ${least}` })
    )
    return Workflow.make<{ score: number }>("Loan")
      .guard("screen", policy)
      .step("rescore", () => ({ score: 550 }))
      .require("eligible", policy)
      .step("pay", () => ({ paid: true }))
  }
  const [strict, lenient] = [loanOf(3, 600), loanOf(4, 500)]
  const refused = [
    { path: "screen", kind: "guard", status: "done", policyVersion: 3 },
    { path: "screen/low", verdict: "Continue" },
    { path: "rescore" },
    { path: "eligible", kind: "guard", status: "failed", policyVersion: 3 },
    { path: "eligible/low", kind: "gate", verdict: "Reject", reason: "below 600" }
  ]
  const { report } = await Effect.runPromise(Report.run(strict, { score: 700 }))
  expect(report.entries.slice(0, 5)).toMatchObject(refused)
  expect(String(report)).toMatch(/eligible .*policy version 3/)

  const db = await sqlite.create()
  const failed = Effect.tap(Durable.start(strict, { score: 700 }), (id) => reaches(id, "failed"))
  const id = await runWith(runnerOn(db, { workflows: [strict] }), failed)
  const program = Effect.gen(function* () {
    expect((yield* Durable.history(id, { values: true })).entries).toMatchObject(refused)
    expect(yield* Durable.preview(id, "retry")).toMatchObject({ rerun: [], ahead: ["pay"] })
    yield* Durable.retry(id)
    expect(yield* Durable.result(lenient, id)).toMatchObject({ paid: true })
    const guards = (yield* Durable.history(id)).entries.filter(({ kind }) => kind === "guard")
    expect(guards.map(({ policyVersion }) => policyVersion)).toEqual([3, 4])
  })
  await runWith(runnerOn(db, { workflows: [lenient] }), program)
})

test("the outcome of a policy that is a child is stored through the policy's Schemas, and keeps its secrets", async () => {
  class Card extends Schema.Class<Card>("Card")({ name: Schema.String, pin: Schema.Redacted(Schema.String) }) {}
  const policyOn = (input: Schema.Codec<any, unknown>, name: string) =>
    Policy.make(name, { input })
      .input(Gate.rejectIf("blank", (it: Card) => it.name === "", { reason: "no name" }))
      .process("stamp", () => ({ tier: 2, at: new Date(5) }), { output: { at: Schema.Date } })
  const card = (name: string) => () => ({ name, pin: Redacted.make("4711") })
  const [plain, classy] = [policyOn(Schema.Struct(Card.fields), "Plain"), policyOn(Card, "Classy")]
  const seen: Array<any> = []
  const parent = Workflow.make("Parent")
    .child("admitted", plain, card("Ada"), { into: "a" })
    .child("rejected", plain, card(""), { into: "b" })
    .child("class", classy, () => new Card(card("Bo")()), { into: "c" })
    .step("look", (p) => void seen.push(p.a, p.b, p.c))
    .returning((p) => p.a.item.name)
  const program = Effect.gen(function* () {
    const id = yield* Durable.start(parent, undefined)
    expect(yield* Durable.result(parent, id)).toBe("Ada")
    const shown = JSON.stringify(yield* Durable.history(id, { values: true }))
    expect([shown.includes("4711"), shown.includes("<redacted>")]).toEqual([false, true])
  })
  await onSqlite([parent], program)
  expect(seen).toMatchObject([
    { _tag: "Processed", item: { name: "Ada", tier: 2, at: new Date(5) } },
    { _tag: "Rejected", gate: "blank", reasons: [{ reason: "no name" }], item: { name: "" } },
    { _tag: "Processed", item: { name: "Bo", tier: 2 } }
  ])
  expect(seen.map(({ item }) => Redacted.value(item.pin))).toEqual(["4711", "4711", "4711"])
  expect(seen[2].item).toBeInstanceOf(Card)
})
