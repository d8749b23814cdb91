/** Runs a file of order lines through the shop, one after another, and keeps count. */
import { Console, Effect, Result, Stream } from "effect"
import { type Policy, Report } from "effect-switchyard"
import { Records } from "effect-switchyard/records"
import { OrderLine } from "./domain.ts"
import { Credit, Stock } from "./services.ts"
import { orders } from "./shop.ts"

export interface Totals {
  readonly rows: number
  readonly fulfilled: number
  readonly rejected: Readonly<Record<string, number>>
  readonly failed: Readonly<Record<string, number>>
  /** Rows that could not be read. Absent when there are none. */
  readonly invalid?: number
  readonly revenuePence: number
  readonly unitsReserved: number
}

export interface Day {
  readonly totals: Totals
  /** The first line that was rejected, and the first that had a step undone. */
  readonly rejection: { readonly line: number; readonly why: Policy.Explanation } | undefined
  readonly rollback: { readonly line: number; readonly report: Report.Report } | undefined
}

export const runDay = Effect.fnUntraced(function* (file: string) {
  const counts = { rows: 0, fulfilled: 0, invalid: 0 }
  const rejected: Record<string, number> = { cancellation: 0, quantity: 0, price: 0, customer: 0 }
  const failed: Record<string, number> = { OutOfStock: 0, CreditExceeded: 0 }
  let rejection: Day["rejection"]
  let rollback: Day["rollback"]

  const runLine = Effect.fnUntraced(function* ({ line, result }: Records.Entry<OrderLine>) {
    counts.rows++
    if (Result.isFailure(result)) {
      counts.invalid++
      return yield* Console.error(`${file}, ${result.failure.message}`)
    }
    const { exit, report } = yield* Report.run(orders, result.success)
    // An error is an outcome of the line. A defect is a bug, and ends the day.
    const outcome = yield* Effect.result(exit)
    if (Result.isFailure(outcome)) {
      const { _tag } = outcome.failure
      failed[_tag] = (failed[_tag] ?? 0) + 1
      if (rollback === undefined && report.entries.some((entry) => entry.status === "undone"))
        rollback = { line, report }
    } else if (outcome.success._tag === "Rejected") {
      rejected[outcome.success.gate] = (rejected[outcome.success.gate] ?? 0) + 1
      rejection ??= { line, why: yield* Effect.orDie(orders.explain(result.success)) }
    } else counts.fulfilled++
  })
  yield* Stream.runForEach(Records.fromFile(file, OrderLine), runLine)

  const totals: Totals = {
    rows: counts.rows,
    fulfilled: counts.fulfilled,
    rejected,
    failed,
    ...(counts.invalid > 0 && { invalid: counts.invalid }),
    revenuePence: yield* Credit.use((credit) => credit.revenuePence),
    unitsReserved: yield* Stock.use((stock) => stock.unitsReserved)
  }
  return { totals, rejection, rollback } satisfies Day
})
