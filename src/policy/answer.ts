/** What gates answer, and how the reasons of several add up. */
import type { Reason } from "../workflow/front.ts"

/** What a gate says of an item: no objection, let it in at once, or turn it away. */
export type Verdict = "Continue" | "Accept" | "Reject"

/** What one test said: its verdict, or the reason with which it rejects. A durable run stores this. */
export type Said = Verdict | { readonly reason: string }

const longestReason = 1000

/** Cuts a reason short. A reason is stored, logged and sent, and may quote an item of any size. */
export const clipReason = (reason: string): string =>
  reason.length > longestReason ? `${reason.slice(0, longestReason).replace(/\p{Cs}$/u, "")}…` : reason

/** A rejection, with the gate that is to be named for it. */
export interface Objection {
  readonly rejectedBy: string
  readonly reasons?: ReadonlyArray<Reason>
}

/** What a test or an operator came to. */
export type Answer = "Continue" | "Accept" | Objection

/** The verdict in an answer. */
export const verdictOf = (answer: Answer | Said): Verdict => (typeof answer === "string" ? answer : "Reject")

/** The answer of the gate called `gate`. */
export const answerOf = (gate: string, said: Said): Answer => {
  if (typeof said === "object") return { rejectedBy: gate, reasons: [{ gate, reason: said.reason }] }
  return said === "Reject" ? { rejectedBy: gate } : said
}

/** The reason that a test gave for its own answer. */
export const reasonOf = (answer: Answer | undefined): string | undefined =>
  typeof answer === "object" ? answer.reasons?.[0]?.reason : undefined

/** The rejections among some answers. */
export const objectionsIn = (answers: ReadonlyArray<Answer>): Array<Objection> =>
  answers.filter((answer) => typeof answer === "object")

/** One rejection that lists all of these, each by its reasons or else by its gate. */
export const listing = (rejectedBy: string, objections: ReadonlyArray<Objection>): Objection => ({
  rejectedBy,
  reasons: objections.flatMap((objection) => objection.reasons ?? [{ gate: objection.rejectedBy }])
})

/** Like `listing`, but with no list unless one of them has one. */
export const joined = (rejectedBy: string, objections: ReadonlyArray<Objection>): Objection =>
  objections.some(({ reasons }) => reasons) ? listing(rejectedBy, objections) : { rejectedBy }
