/**
 * A loan's life, as one run: 36 monthly collections, with payment holidays and early repayment. Version 2 sends a notice
 * before each instalment. The checkpoint makes each month final, so a failure undoes only its own.
 */
import { Effect } from "effect"
import { Step, Workflow } from "effect-switchyard"
import { cutOff, dueDate, holiday, Loan, nextInstalment, open, repay } from "./servicingDomain.ts"
import { Post } from "./servicingServices.ts"
import { collect, contract, takeHoliday } from "./servicingSteps.ts"

const announce = Effect.fn(function* (p: Loan & { readonly cents: number }) {
  const { idempotencyKey } = yield* Step.current
  const post = yield* Post
  yield* post.announce({ loan: p.id, cents: p.cents, at: dueDate(p) }, idempotencyKey)
})

export const servicingV2 = Workflow.make("Servicing", { ...contract, version: 2 })
  .step("open", open, { pure: true })
  .loop(
    "life",
    (b) =>
      b.waitForAny("next", [holiday, repay], { deadline: cutOff }).match("on", "next", {
        holiday: (b) =>
          b.step("grant", takeHoliday, { pure: true }).reply("answer", holiday, ({ granted }) => ({ granted })),
        repay: (b) =>
          b
            .step("plan", ({ balance, paid }) => ({ cents: balance, after: { balance: 0, paid } }), { pure: true })
            .step(collect),
        Timeout: (b) =>
          b
            .step("plan", nextInstalment, { pure: true })
            .step("notice", announce, { since: 2, output: {} })
            .sleepUntil("due", dueDate)
            .step(collect)
      }),
    { until: (p) => p.balance === 0, checkpoint: Loan }
  )
  .returning(({ holidays, paid }) => ({ paid, holidays }))
