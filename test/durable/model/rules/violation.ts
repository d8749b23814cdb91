/** The rules that the model holds the library to. */
export type Rule =
  /** Work that stood at a repair was done again. */
  | "doneAgain"
  /** A call, or a success, relied on work that had been undone. */
  | "undoneTakenAsDone"
  /** A step was called although the run had left the way to work that stands, or might yet have to. */
  | "stoppedLate"
  /** A success lacks an effect of its way or has another, or a rollback left something out. */
  | "wrongEffects"
  | "wrongKey"
  /** A run was stopped with no cause, or is stuck though its data is as it was. */
  | "stoppedWithoutCause"
  /** A repair was accepted and did not come to its ending, or the one that should work was refused. */
  | "noEnding"
  | "falsePreview"
  | "wrongPrune"
  /** A rehearsal or an upgrade gave a wrong answer. */
  | "wrongDeploy"

export interface Violation {
  readonly rule: Rule
  readonly message: string
}

export type Violations = Generator<Violation>

export const violation = (rule: Rule, message: string): Violation => ({ rule, message })
