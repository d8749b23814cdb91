/** A release that must not go out. It adds a fee in a pure step, and so to instalments that are already planned. */
import { Workflow } from "effect-switchyard"
import { cutOff, dueDate, holiday, Loan, nextInstalment, open, repay } from "./servicingDomain.ts"
import { collect, contract, takeHoliday } from "./servicingSteps.ts"

const withFee = (loan: Loan) => {
  const { after, cents } = nextInstalment(loan)
  return { after, cents: cents + 150 }
}

export const servicingWithFee = Workflow.make("Servicing", { ...contract, version: 1 })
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
        Timeout: (b) => b.step("plan", withFee, { pure: true }).sleepUntil("due", dueDate).step(collect)
      }),
    { until: (p) => p.balance === 0, checkpoint: Loan }
  )
  .returning(({ holidays, paid }) => ({ paid, holidays }))
