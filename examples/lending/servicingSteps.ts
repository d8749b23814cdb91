/** What the versions of servicing share. A change to the steps of `collect` is a change to each of them. */
import { Effect, Schedule, Schema } from "effect"
import { Step, Workflow } from "effect-switchyard"
import { SqlClient, SqlError } from "effect/sql"
import { BankDown, Bounced, Closed, type Loan, mostHolidays, Terms } from "./servicingDomain.ts"
import { Bank } from "./servicingServices.ts"

export const contract = {
  input: Terms,
  key: (terms: Terms) => terms.id,
  success: Closed,
  error: Schema.Union([Bounced, BankDown, SqlError.SqlError]),
  onDefect: "hold"
} as const

export const takeHoliday = ({ holidays }: Loan) =>
  holidays < mostHolidays ? { granted: true, holidays: holidays + 1 } : { granted: false, holidays }

const backoff = Schedule.exponential("1 second")

const cancel = (key: string) =>
  Bank.use((bank) => bank.cancel(key)).pipe(Effect.timeout("10 seconds"), Effect.retry({ schedule: backoff, times: 5 }))

interface Collection {
  readonly id: string
  readonly cents: number
  /** The fields of the loan that change once the money is in. */
  readonly after: Pick<Loan, "balance" | "paid">
}

/** A safe payment. A long outage holds the run for `resume`. A debit that bounces fails it, for `Durable.retry`. */
export const collect = Workflow.make<Collection>("collect")
  .step("key", () => Effect.map(Step.current, (step) => ({ key: step.idempotencyKey })), {
    undo: (p) => cancel(p.key),
    output: { key: Schema.String }
  })
  .step("debit", (p) => Bank.use((bank) => bank.debit(p.id, p.cents, p.key)), {
    timeout: "10 seconds",
    retry: { attempts: 5, schedule: backoff, while: (error) => error._tag !== "Bounced" },
    holdIf: (error) => error._tag !== "Bounced"
  })
  .step(
    "book",
    ({ cents, id, key }) =>
      SqlClient.SqlClient.use((sql) => Effect.asVoid(sql`INSERT INTO ledger VALUES (${key}, ${id}, ${cents})`)),
    {
      transaction: true,
      undo: ({ key }) => SqlClient.SqlClient.use((sql) => sql`DELETE FROM ledger WHERE key = ${key}`)
    }
  )
  .returning((p) => p.after)
