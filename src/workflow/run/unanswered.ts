/** What an asker is told in place of an answer. */
import * as Data from "effect/Data"
import { ownError } from "../../base/tags.ts"
import { describeTarget, type Target } from "./target.ts"

const reasons = {
  Timeout: "no answer came in time",
  Ended: "the run has ended, or is being undone",
  NoReply: "the run went on without a reply",
  Unreadable: "the run's Schema for the signal could not read it",
  Sent: "Signal.send had its id first, and a signal that is only sent gets no answer"
} as const

/** A run gave no answer to `Signal.ask`. */
export class Unanswered extends ownError(Data.TaggedError("Unanswered"))<{
  readonly signal: string
  readonly to: Target
  /** Whether the signal may act: the run took it, or `send` has had its id. If not, it was withdrawn and never will act. */
  readonly taken: boolean
  readonly reason: keyof typeof reasons
}> {
  override get message(): string {
    const fate = this.taken ? "The signal stands, and may have acted" : "The signal was withdrawn"
    return `The ${describeTarget(this.to)} did not answer ${JSON.stringify(this.signal)}: ${reasons[this.reason]}. ${fate}`
  }
}
