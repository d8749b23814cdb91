/** From an application to a loan that is paid out. `originationHttp.ts` is its front end. */
import { Effect, Layer, Schedule, Schema } from "effect"
import { Step, Workflow } from "effect-switchyard"
import * as Loan from "./originationDomain.ts"
import { quote } from "./quote.ts"
import { pricing, tablesLayer } from "./tables.ts"

const { changeAmount, decision, document, Lender, signed } = Loan

const mostAmount = 40_000
const lapsed = () => ({ _tag: "Lapsed" as const })

/** A short outage is waited out. A long one holds the run for `resume`, and loses nothing. */
const throughOutages = {
  retry: { schedule: Schedule.exponential("1 second"), attempts: 5 },
  holdIf: (error: Loan.Outage) => error._tag === "Outage"
}

const tell = (who: "underwriter" | "head of credit" | "applicant", what: string) => (p: { readonly id: string }) =>
  Lender.use((lender) => lender.tell(who, `${what} ${p.id}`))

// A field that crosses a wait has an `output`, so that a deploy which renames it is caught.
const addsNothing = { output: {} }
const addsMissing = { output: { missing: Schema.Array(Loan.DocumentKind) } }

const score = (p: { readonly id: string }) => Lender.use((lender) => Effect.bindTo(lender.score(p.id), "score"))

const payOut = (p: { readonly amount: number }) =>
  Effect.flatMap(Step.current, (step) => Lender.use((lender) => lender.payOut(p.amount, step.idempotencyKey)))

export const origination = Workflow.make("Origination", {
  input: Loan.Application,
  key: (application) => application.id,
  progress: Loan.Progress,
  success: Loan.Outcome,
  error: Loan.Outage
})
  .step("open", () => ({ missing: [...Loan.DocumentKind.literals] }), addsMissing)
  .loop(
    "documents",
    (b) =>
      b
        .progress("missing", ({ amount, missing }) => ({ _tag: "Documents", amount, missing }))
        .waitForAny("next", [document, changeAmount], { deadline: (p) => p.expiresAt })
        .match("on", "next", {
          document: (b) =>
            b.step("file", (p) => ({ missing: p.missing.filter((kind) => kind !== p.next.value.kind) }), {
              ...addsMissing,
              requires: ["missing"]
            }),
          changeAmount: (b) =>
            b
              .step(
                "change",
                ({ amount, next }) => ({
                  amount: next.value.amount <= mostAmount ? next.value.amount : amount
                }),
                { requires: ["amount"], output: { amount: Loan.Application.fields.amount } }
              )
              .reply("answer", changeAmount, ({ amount, next }) => ({
                accepted: amount === next.value.amount,
                amount
              })),
          Timeout: (b) => b.exitIf("lapse", () => true, lapsed)
        }),
    { until: (p) => p.missing.length === 0, max: 100 }
  )

  .progress("scoring", () => ({ _tag: "Scoring" }))
  .step("score", score, { ...throughOutages, output: { score: Schema.Int } })
  .require("eligible", quote)
  .step("price", pricing)

  .progress("underwriting", () => ({ _tag: "Underwriting", escalated: false }))
  .step("refer", tell("underwriter", "Please decide on"), addsNothing)
  .waitForAny("review", [decision], { deadline: "2 days" })
  .when(
    "overdue",
    (p) => p.review._tag === "Timeout",
    (b) =>
      b
        .step("remind", tell("underwriter", "Still waiting for"), addsNothing)
        .waitForAny("review", [decision], { deadline: "1 day" })
  )
  .when(
    "long overdue",
    (p) => p.review._tag === "Timeout",
    (b) =>
      b
        .progress("escalated", () => ({ _tag: "Underwriting", escalated: true }))
        .step("escalate", tell("head of credit", "Nobody has decided on"), addsNothing)
        .waitForAny("review", [decision], { deadline: (p) => p.expiresAt })
  )
  .match("decided", "review", {
    decision: (b) =>
      b.exitIf(
        "decline",
        (p) => !p.review.value.approved,
        (p) => ({ _tag: "Declined", by: p.review.value.by })
      ),
    Timeout: (b) => b.exitIf("lapse", () => true, lapsed)
  })

  .progress("signing", ({ amount, apr, fee }) => ({ _tag: "Signing", amount, apr, fee }))
  .step("offer", tell("applicant", "Please sign the contract for"), addsNothing)
  .waitForAny("signature", [signed], { deadline: (p) => p.expiresAt })
  .exitIf("unsigned", (p) => p.signature._tag === "Timeout", lapsed)

  .progress("paying out", () => ({ _tag: "PayingOut" }))
  .step("pay out", payOut, throughOutages)
  .returning(({ amount, apr, fee }) => ({ _tag: "Funded" as const, amount, apr, fee }))

export default origination
export const layer = Layer.merge(tablesLayer, Lender.layerDemo)
