/** A month in seconds: five applicants check out, and then 200 invoices are renewed. */
import { Console, Duration, Effect, Schedule } from "effect"
import { Signal } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { applicant } from "./applicants.ts"
import { schedules, workflows } from "./billing.ts"
import { checkout } from "./checkout.ts"
import type { Application } from "./domain.ts"
import { cancelled, cardUpdated, overdue } from "./overdue.ts"
import { monthly, monthOf, renewal } from "./renewal.ts"
import { GracePeriod, Payments } from "./services.ts"

const applications = [
  applicant("ada"),
  applicant("bo", { plan: "free" }),
  applicant("cy", { plan: "team", method: { _tag: "Sepa", iban: "DE02120300000000202051" } }),
  applicant("di", { age: 15, country: "US" }),
  applicant("ed", { method: { _tag: "Card", token: "expired" } })
]

const checkOut = (application: Application) =>
  Durable.run(checkout, application).pipe(
    Effect.map((result) => JSON.stringify(result)),
    Effect.catchTag(["Refused", "Declined"], (error) => Effect.succeed(error.message)),
    Effect.flatMap((text) => Console.log(`${application.customer}: ${text}`))
  )

// An invoice can be answered only once it is being chased.
const answer = <A>(invoice: string, signal: Signal.Signal<string, A>, value: A) =>
  Signal.send(signal, { workflow: overdue.name, key: invoice }, value).pipe(
    Effect.retry({ schedule: Schedule.spaced("100 millis"), times: 1200 })
  )

const renew = Effect.gen(function* () {
  const id = yield* Effect.flatMap(Durable.triggerSchedule(monthly.name), Effect.fromOption)
  const month = monthOf(new Date())
  // Of the three customers whose cards have expired, one sends a new card, one cancels and one says nothing.
  const answers = [answer(`${month}-90`, cardUpdated, { token: "mastercard" }), answer(`${month}-140`, cancelled, {})]
  yield* Effect.all(answers, { concurrency: 2 })
  const { invoices, lapsed, paid, paidLate, pence } = yield* Durable.result(renewal, id)

  for (const run of (yield* Durable.list({ workflow: overdue.name })).toReversed()) {
    yield* Console.log(`Invoice ${run.key}: ${JSON.stringify(yield* Durable.result(overdue, run.id))}`)
  }
  yield* Console.log(
    `Of ${invoices} invoices, ${paid} were paid (${paidLate} late) and ${lapsed} lapsed: ${pence} pence`
  )
})

const program = Effect.gen(function* () {
  yield* Effect.forEach(applications, checkOut)
  yield* Console.log(`\n${yield* Durable.history({ workflow: checkout.name, key: "ed" })}\n`)
  yield* renew
  yield* Console.log(`The provider holds ${yield* Payments.use((payments) => payments.balance)} pence`)
})

/** Runs it all on a new SQLite file, and prints what happened. */
export const runMonth = (filename: string) =>
  program.pipe(
    Effect.provide(DurableSqlite.layer({ filename, workflows, schedules })),
    Effect.provideService(GracePeriod, Duration.seconds(2))
  )
