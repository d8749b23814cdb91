/** Fills a database with runs in every state, for the inspector to show. */
import { DateTime, Effect, Layer, Schedule } from "effect"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { applicant } from "./applicants.ts"
import { schedules, workflows } from "./billing.ts"
import { checkout } from "./checkout.ts"
import { prices } from "./domain.ts"
import { badRelease, incident } from "./incident.ts"
import { overdue } from "./overdue.ts"
import { payment } from "./payment.ts"
import { monthly } from "./renewal.ts"
import { signUp } from "./signUp.ts"

// Nothing in billing takes long, so this stands in for a step that does. A second run of it has to queue.
const archive = Workflow.make("Archive", { concurrency: { limit: 1 } }).step("upload", () => Effect.sleep("1 day"))

const ordinaryDay = Effect.gen(function* () {
  const now = yield* DateTime.now
  const pence = prices.standard
  const tooYoung = applicant("di", { age: 15, country: "US" })

  yield* Durable.run(checkout, applicant("ada"), { tags: { customer: "ada" } })
  yield* Durable.run(signUp, tooYoung, { key: "di", tags: { customer: "di" } })
  yield* Durable.start(checkout, applicant("ed", { method: { _tag: "Card", token: "expired" } }))
  yield* Durable.start(archive, undefined, { key: "invoices" })
  yield* Durable.start(archive, undefined, { key: "receipts" })
  yield* Durable.start(
    payment,
    { id: "early-1", customer: "ada", pence, source: "visa" },
    { at: DateTime.add(now, { days: 1 }) }
  )
  yield* Durable.start(overdue, { id: "late-1", customer: "ivy", pence, due: DateTime.toDate(now) })
  yield* Durable.cancel(
    yield* Durable.start(overdue, { id: "late-2", customer: "jo", pence, due: DateTime.toDate(now) })
  )
  // The renewal has done all that it can once it waits for the three customers whose cards have expired.
  const renewal = yield* Effect.flatMap(Durable.triggerSchedule(monthly.name), Effect.fromOption)
  yield* Effect.repeat(Durable.list({ parent: renewal, workflow: overdue.name, status: "waiting" }), {
    until: (chased) => chased.length === 3,
    schedule: Schedule.spaced("200 millis"),
    times: 300
  })
})

/** A worker runs the bad release and stops. This is the worker after it, which has the mended services. */
export const everyState = (filename: string) => {
  const worker = () => DurableSqlite.layer({ filename, workflows: [...workflows, archive], schedules })
  const before = Effect.provide(incident, Layer.provide(worker(), badRelease))
  return Layer.provideMerge(Layer.effectDiscard(ordinaryDay), Layer.unwrap(Effect.as(before, worker())))
}
