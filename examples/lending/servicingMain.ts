/**
 * `npm run example:lending` takes six loans through three years, and two deploys, in seconds. Time is a `TestClock`, so
 * the runner is `layerTest`. In production it is `layerSql`, and a pipeline does what the two deploys do here with
 * `switchyard check --db` and `switchyard runs upgrade`.
 */
import { NodeRuntime } from "@effect/platform-node"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Console, DateTime, Effect, Layer } from "effect"
import { Signal } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { TestClock } from "effect/testing"
import { holiday, repay, type Terms } from "./servicingDomain.ts"
import { Bank, ledgerLayer, Post } from "./servicingServices.ts"
import { servicingV1 } from "./servicingV1.ts"
import { servicingV2 } from "./servicingV2.ts"
import { servicingWithFee } from "./servicingWithFee.ts"

const loan = (id: string, principal: number, firstDue: string): Terms => ({
  id,
  principal,
  apr: 9.9,
  firstDue: DateTime.makeUnsafe(firstDue)
})

const loans = [
  loan("ada", 800_000, "2030-01-05"),
  loan("bo", 1_200_000, "2030-01-12"),
  loan("cy", 350_000, "2030-01-16"),
  loan("di", 2_000_000, "2030-01-17"),
  loan("ed", 500_000, "2030-01-24"),
  loan("fay", 950_000, "2030-01-31")
]

const runOf = (key: string) => ({ workflow: "Servicing", key })

const on = Effect.fn(function* (day: string, what: string) {
  yield* TestClock.adjust(DateTime.distance(yield* DateTime.now, DateTime.makeUnsafe(day)))
  yield* Console.log(`${day}  ${what}`)
})

const rehearse = Effect.fn(function* (release: Parameters<typeof Durable.rehearse>[0]) {
  const { problems, runs } = yield* Durable.rehearse(release)
  yield* Console.log(`  Rehearsed ${runs} runs: ${problems.length} with a problem`)
  for (const { message, run } of problems) yield* Console.log(`  ${run}: ${message}`)
})

const firstRelease = Effect.gen(function* () {
  yield* on("2030-01-01", `${loans.length} loans begin under version 1`)
  yield* Effect.forEach(loans, (terms) => Durable.start(servicingV1, terms))

  yield* on("2030-06-01", "bo asks for a payment holiday")
  const { granted } = yield* Signal.ask(holiday, runOf("bo"), {})
  yield* Console.log(`  It is ${granted ? "granted" : "refused"}`)

  yield* on("2030-09-15", "A release adds a fee to a pure step. The check stops it")
  yield* rehearse([servicingWithFee])

  yield* on("2031-01-15", "A release adds version 2, with a notice before each collection")
  yield* rehearse([servicingV1, servicingV2])
})

const secondRelease = Effect.gen(function* () {
  const { moved, stayed } = yield* Durable.upgrade(servicingV2, { from: 1 })
  yield* Console.log(`  ${moved} runs moved, ${stayed.length} stayed`)

  yield* on("2031-08-01", "ed repays early")
  yield* Signal.send(repay, runOf("ed"), {})

  yield* on("2033-03-01", "All are paid off")
  yield* Effect.forEach(loans, ({ id }) => summarize(id))
})

const summarize = Effect.fn(function* (id: string) {
  const { holidays, paid } = yield* Durable.result(servicingV2, runOf(id))
  const debits = (yield* Bank.use((bank) => bank.statement)).filter(({ loan }) => loan === id)
  const notices = (yield* Post.use((post) => post.announced)).filter(({ loan }) => loan === id)
  const months = new Set(debits.map(({ at }) => DateTime.formatIsoDateUtc(at).slice(0, 7)))
  const dollars = (debits.reduce((sum, { cents }) => sum + cents, 0) / 100).toFixed(2)
  const taken = `${debits.length} debits in ${months.size} months, $${dollars}`
  yield* Console.log(`  ${id}: ${taken}; instalments ${paid}, holidays ${holidays}, notices ${notices.length}`)
})

const database = Layer.provideMerge(ledgerLayer, SqliteClient.layer({ filename: ":memory:" }))

Effect.gen(function* () {
  yield* Effect.provide(firstRelease, DurableSqlite.layerTest({ workflows: [servicingV1] }))
  yield* Effect.provide(secondRelease, DurableSqlite.layerTest({ workflows: [servicingV1, servicingV2] }))
}).pipe(Effect.provide([database, Bank.layerDemo, Post.layerDemo, TestClock.layer()]), NodeRuntime.runMain)
