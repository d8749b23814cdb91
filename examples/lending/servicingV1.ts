/** Servicing as it was first deployed. It stays as it is, and registered, until its last run has moved or ended. */
import { Workflow } from "effect-switchyard"
import { cutOff, dueDate, holiday, Loan, nextInstalment, open, repay } from "./servicingDomain.ts"
import { collect, contract, takeHoliday } from "./servicingSteps.ts"

export const servicingV1 = Workflow.make("Servicing", { ...contract, version: 1 })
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
        Timeout: (b) => b.step("plan", nextInstalment, { pure: true }).sleepUntil("due", dueDate).step(collect)
      }),
    { until: (p) => p.balance === 0, checkpoint: Loan }
  )
  .returning(({ holidays, paid }) => ({ paid, holidays }))
