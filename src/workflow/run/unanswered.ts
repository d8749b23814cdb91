/** What an asker is told in place of an answer. */
import * as Data from "effect/Data"
import { ownError } from "../../base/tags.ts"
import { describeTarget, type Target } from "./target.ts"

const reasons = {
  Timeout: "no answer came in time",
  Ended: "the run has ended, or is being undone",
  NoReply: "the run went on without a reply",
  Unreadable: "the run's Schema for the signal could not read it"
} as const

/** A run gave no answer to `Signal.ask`. */
export class Unanswered extends ownError(Data.TaggedError("Unanswered"))<{
  readonly signal: string
  readonly to: Target
  /** Whether the run took the signal, and so may have acted on it. If not, the signal was withdrawn and never will act. */
  readonly taken: boolean
  readonly reason: keyof typeof reasons
}> {
  override get message(): string {
    const fate = this.taken ? "The run took the signal, and may have acted on it" : "The signal was withdrawn"
    return `The ${describeTarget(this.to)} did not answer ${JSON.stringify(this.signal)}: ${reasons[this.reason]}. ${fate}`
  }
}
