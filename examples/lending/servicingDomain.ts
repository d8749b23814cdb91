/** What a loan is made of once it has been paid out, what can be said to it, and its arithmetic. Money is in cents. */
import { DateTime, Schema } from "effect"
import { Signal } from "effect-switchyard"

export const instalments = 36
export const mostHolidays = 2

const Cents = Schema.Int.check(Schema.isGreaterThanOrEqualTo(0))
const agreed = { id: Schema.String, apr: Schema.Finite.check(Schema.isGreaterThan(0)), firstDue: Schema.DateTimeUtc }

export const Terms = Schema.Struct({ ...agreed, principal: Schema.Int.check(Schema.isGreaterThan(0)) })
export type Terms = typeof Terms.Type

/** All that one month hands to the next. It is the state of the loop's checkpoint. */
export const Loan = Schema.Struct({
  ...agreed,
  instalment: Cents,
  balance: Cents,
  paid: Schema.Int,
  holidays: Schema.Int
})
export type Loan = typeof Loan.Type

export const Closed = Schema.Struct({ paid: Schema.Int, holidays: Schema.Int })

/** Puts off the next instalment, and all later ones, by a month that bears no interest. */
export const holiday = Signal.make("holiday", Schema.Struct({}), { reply: Schema.Struct({ granted: Schema.Boolean }) })

/** Has the whole balance collected now. */
export const repay = Signal.make("repay", Schema.Struct({}))

export class Bounced extends Schema.TaggedError<Bounced>()("Bounced", { loan: Schema.String }) {}
export class BankDown extends Schema.TaggedError<BankDown>()("BankDown", {}) {}

const monthlyRate = (apr: number): number => apr / 1200

/** A loan before its first instalment, which is that of an annuity. */
export const open = ({ apr, principal }: Terms) => {
  const rate = monthlyRate(apr)
  const instalment = Math.ceil((principal * rate) / (1 - (1 + rate) ** -instalments))
  return { instalment, balance: principal, paid: 0, holidays: 0 }
}

/** What the next instalment takes, and the loan after it. The last one takes what is left. */
export const nextInstalment = ({ apr, balance, instalment, paid }: Loan) => {
  const owed = balance + Math.round(balance * monthlyRate(apr))
  const cents = paid + 1 === instalments ? owed : Math.min(instalment, owed)
  return { cents, after: { balance: owed - cents, paid: paid + 1 } }
}

export const dueDate = ({ firstDue, holidays, paid }: Loan): DateTime.Utc =>
  DateTime.add(firstDue, { months: paid + holidays })

/** A request that comes after this counts for the month after. */
export const cutOff = (loan: Loan): DateTime.Utc => DateTime.subtract(dueDate(loan), { days: 3 })
