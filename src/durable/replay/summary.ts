/** What a run's own row holds of its outcome, so that listing runs reads no payload. */
import * as Cause from "effect/Cause"
import { ownErrorTag } from "../../base/tags.ts"
import { summary } from "../../report/print.ts"
import type { Reason } from "../journal/rows.ts"
import type { RunRow } from "../store/rows.ts"
import { decodeCause, encodeCause } from "./causes.ts"
import type { Outcome } from "./outcomes.ts"

/** The part of an outcome that a list shows. */
export interface Summary {
  readonly cause?: ReadonlyArray<Reason>
  /** The cause is only its error's name, tag and message, or the reasons are left out. The outcome has the whole. */
  readonly abridged?: true
  readonly rejectedBy?: string
  readonly reasons?: Outcome["reasons"]
}

/** What a run's row says of its outcome. */
export const summaryOf = (row: RunRow): Summary => JSON.parse(row.summary ?? "{}") as Summary

const longestSummary = 16_000
const longestText = 2000

// `String` throws at an object that has no prototype, or a field called `toString`.
const cut = (text: unknown): string => (Object(text) === text ? summary(text) : String(text).slice(0, longestText))

const abridge = (reasons: ReadonlyArray<Reason>): ReadonlyArray<Reason> => {
  const whole = Cause.squash(decodeCause(reasons))
  if (typeof whole !== "object" || whole === null) return encodeCause(Cause.fail(cut(whole)), new Map())
  const { _tag, message = "", name = "Error" } = whole as Readonly<Record<string, unknown>>
  const error = Object.assign(new Error(cut(message)), _tag === undefined ? {} : { _tag: cut(_tag) })
  Object.defineProperties(error, { name: { value: cut(name) }, stack: { value: undefined } })
  return encodeCause(Cause.fail(error), new Map())
}

/** The text of an outcome's summary, or `null` for one of which there is nothing to say. */
export const summarize = ({ cause, reasons, rejectedBy }: Outcome): string | null => {
  if (rejectedBy !== undefined) {
    const withReasons = JSON.stringify({ rejectedBy, reasons } satisfies Summary)
    return withReasons.length <= longestSummary
      ? withReasons
      : JSON.stringify({ rejectedBy, abridged: true } satisfies Summary)
  }
  if (cause === undefined) return null
  const whole = JSON.stringify({ cause } satisfies Summary)
  if (whole.length <= longestSummary) return whole
  return JSON.stringify({ cause: abridge(cause), abridged: true } satisfies Summary)
}

/** What a run's row holds in `undo_failed`: 1 if the run ended with `RollbackFailed`, its own or another run's. */
export const undoFailedIn = ({ cause }: Outcome): 1 | null => {
  const problems = cause === undefined ? [] : decodeCause(cause).reasons
  const isRollbackFailed = (reason: Cause.Reason<unknown>): boolean =>
    reason._tag !== "Interrupt" &&
    ownErrorTag(reason._tag === "Fail" ? reason.error : reason.defect) === "RollbackFailed"
  return problems.some(isRollbackFailed) ? 1 : null
}
