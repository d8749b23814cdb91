/** Explains two decisions, and then tries next month's prices on a file of applicants. */
import { NodeRuntime, NodeServices } from "@effect/platform-node"
import { Console, Effect, Stream } from "effect"
import { Policy } from "effect-switchyard"
import { Records } from "effect-switchyard/records"
import { DecisionTable, TableFile } from "effect-switchyard/tables"
import { join } from "node:path"
import { quote } from "./quote.ts"
import { Applicant, pricing, tablesLayer } from "./tables.ts"

const applicants = Records.fromFile(join(import.meta.dirname, "applicants.csv"), Applicant).pipe(
  Stream.mapEffect(({ result }) => Effect.fromResult(result))
)

const program = Effect.gen(function* () {
  const applicant: Applicant = { id: "A-1", age: 34, score: 712, employment: "employed", amount: 9000, term: 36 }
  const current = yield* pricing.rules
  yield* Console.log(String(current.explain(applicant)))
  yield* Console.log(`\n${yield* quote.explain({ ...applicant, age: 17, score: 540 })}`)

  const proposed = yield* TableFile.read(pricing, join(import.meta.dirname, "pricing-proposed.csv"))
  yield* Console.log("\nThe proposed prices:")
  for (const { message } of [...DecisionTable.diff(current, proposed), ...proposed.check().gaps]) {
    yield* Console.log(`  ${message}`)
  }

  const { changed, newlyFailed, total } = yield* Policy.compare(quote, quote, applicants, {
    after: DecisionTable.layer(pricing, proposed)
  })
  yield* Console.log(
    `\n${changed} of ${total} applicants would fare differently, and ${newlyFailed} would get no price.`
  )
})

program.pipe(Effect.provide([tablesLayer, NodeServices.layer]), NodeRuntime.runMain)
