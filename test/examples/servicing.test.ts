import { SqliteClient } from "@effect/sql-sqlite-node"
import { expect, it } from "@effect/vitest"
import { DateTime, Effect, Layer, Option } from "effect"
import { Check, Signal } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { Faults } from "effect-switchyard/testing"
import { SqlClient } from "effect/sql"
import { TestClock } from "effect/testing"
import { execFile } from "node:child_process"
import { promisify } from "node:util"
import { BankDown, Bounced, holiday, repay } from "../../examples/lending/servicingDomain.ts"
import { Bank, ledgerLayer, Post } from "../../examples/lending/servicingServices.ts"
import { servicingV1 } from "../../examples/lending/servicingV1.ts"
import { servicingV2 } from "../../examples/lending/servicingV2.ts"
import { Service } from "../../src/durable/service.ts"
import { progressOf } from "../../src/inspector/page/progress.ts"
import { dataView, runView } from "../../src/inspector/run.ts"
import { silent } from "../durable/support.ts"

const terms = { id: "L", principal: 800_000, apr: 9.9, firstDue: DateTime.makeUnsafe("1970-01-31") }
const database = Layer.provideMerge(ledgerLayer, SqliteClient.layer({ filename: ":memory:" }))
const services = (bank = Bank.layerDemo) => Layer.mergeAll(database, bank, Post.layerDemo, silent)
const runner = (bank?) =>
  Layer.provideMerge(DurableSqlite.layerTest({ workflows: [servicingV1, servicingV2] }), services(bank))

const on = (day) =>
  Effect.flatMap(DateTime.now, (now) => TestClock.adjust(DateTime.distance(now, DateTime.makeUnsafe(day))))
const daysOf = (payments) => payments.map(({ at }) => DateTime.formatIsoDateUtc(at))
const statement = Bank.use((bank) => bank.statement)
const debitDays = Effect.map(statement, daysOf)
const booked = SqlClient.SqlClient.use((sql) => sql`SELECT cents FROM ledger ORDER BY rowid`)

const troubledBank = (world) =>
  Layer.effect(
    Bank,
    Bank.useSync((bank) => ({
      ...bank,
      debit: (...args) => (world.error ? Effect.fail(world.error) : bank.debit(...args))
    }))
  ).pipe(Layer.provide(Bank.layerDemo))

it("runs", { timeout: 120_000 }, async () => {
  const args = ["--conditions=switchyard-source", "examples/lending/servicingMain.ts"]
  const { stdout } = await promisify(execFile)(process.execPath, args)
  expect(stdout).toMatch(/6 runs: 2 with a problem\n.*\/plan" gives another patch[^]*6 runs: 0 with a problem/)
  expect(stdout).toContain("6 runs moved, 0 stayed")
  expect(stdout.match(/\w+(?=: 36 debits in 36 months)/g)).toEqual(["ada", "bo", "cy", "di", "fay"])
  expect(stdout).toMatch(/ed: 20 debits in 20 months.*instalments 19/)
})

it("passes its check with no warning", () => {
  for (const version of [servicingV1, servicingV2]) expect(Check.run(version)).toEqual({ errors: [], warnings: [] })
})

it.effect("grants two holidays, and collects the balance on an early repayment", () =>
  Effect.gen(function* () {
    const id = yield* Durable.start(servicingV2, terms)
    yield* on("1970-02-01")
    const answers = yield* Effect.forEach([1, 2, 3], () => Signal.ask(holiday, id, {}))
    expect(answers.map(({ granted }) => granted)).toEqual([true, true, false])
    yield* on("1970-05-10")
    yield* Signal.send(repay, id, {})
    expect(yield* Durable.result(servicingV2, id)).toEqual({ paid: 2, holidays: 2 })
    expect(yield* debitDays).toEqual(["1970-01-31", "1970-04-30", "1970-05-10"])
    // $8,000, with interest of $66.00 and $64.42.
    expect(yield* booked).toEqual([25_777, 25_777, 761_488].map((cents) => ({ cents })))
  }).pipe(Effect.provide(runner()))
)

it.effect("sends no notice late to a loan that is upgraded just before a collection", () =>
  Effect.gen(function* () {
    yield* Durable.start(servicingV1, terms)
    yield* on("1970-02-27")
    expect(yield* Durable.upgrade(servicingV2, { from: 1 })).toEqual({ moved: 1, stayed: [] })
    yield* on("1970-04-01")
    expect(yield* debitDays).toEqual(["1970-01-31", "1970-02-28", "1970-03-31"])
    expect(daysOf(yield* Post.use((post) => post.announced))).toEqual(["1970-03-31"])
  }).pipe(Effect.provide(runner()))
)

it.effect("refunds no earlier month when a debit bounces, as the inspector shows, and goes on at a retry", () => {
  const world = { error: undefined }
  return Effect.gen(function* () {
    const id = yield* Durable.start(servicingV2, terms)
    yield* on("1970-03-01")
    world.error = new Bounced({ loan: "L" })
    yield* on("1970-04-02")
    expect(yield* Durable.status(id)).toBe("failed")
    expect(yield* debitDays).toEqual(["1970-01-31", "1970-02-28"])

    const view = yield* runView(yield* Service, id)
    const checkpoint = view.parts.findIndex(({ kind }) => kind === "checkpoint")
    const { culprit, linesOf } = progressOf(view)
    expect(linesOf(checkpoint).map(({ status }) => status)).toEqual(["done", "done", "done"])
    expect(culprit.path).toBe("life[2]/on/Timeout/collect/debit")
    expect(view.lines.filter(({ status }) => status === "undone").map(({ path }) => path)).toEqual([
      "life[2]/on/Timeout/collect/key"
    ])
    expect(yield* dataView(yield* Service, id, "life[2]/#checkpoint", 0)).toMatchObject({ output: { paid: 2 } })

    world.error = undefined
    yield* Durable.retry(id)
    yield* on("1970-05-01")
    expect(yield* debitDays).toEqual(["1970-01-31", "1970-02-28", "1970-04-02", "1970-04-30"])
  }).pipe(Effect.provide(runner(troubledBank(world))))
})

it.effect("is held by an outage, and collects once when it is resumed", () => {
  const world = { error: new BankDown() }
  return Effect.gen(function* () {
    const id = yield* Durable.start(servicingV2, terms)
    yield* on("1970-02-02")
    expect(Option.getOrThrow(yield* Durable.find(id)).hold).toMatchObject({ reason: "StepFailed" })
    world.error = undefined
    yield* Durable.resume(id)
    yield* on("1970-03-01")
    expect(yield* debitDays).toEqual(["1970-02-02", "1970-02-28"])
  }).pipe(Effect.provide(runner(troubledBank(world))))
})

it.effect("keeps the bank and the ledger in step with the last checkpoint, whatever goes wrong", () =>
  Effect.gen(function* () {
    // Three instalments of one cent pay this off.
    const scenarios = yield* Faults.explore(
      servicingV2,
      { ...terms, principal: 3 },
      {
        layer: Layer.merge(services(), Signal.layer()),
        lost: ["life/on/Timeout/collect/debit"],
        invariant: Effect.fnUntraced(function* (exit, { checkpoint }) {
          const paid = exit._tag === "Success" ? 3 : (checkpoint?.state.paid ?? 0)
          expect([(yield* statement).length, (yield* booked).length]).toEqual([paid, paid])
        })
      }
    )
    expect(scenarios.filter(({ lost }) => lost)).toHaveLength(3)
  })
)
