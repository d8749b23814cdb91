/** A run that could not be undone must not be tried again or passed over: a retry after a failed refund charges twice. */
import * as Context from "effect/Context"

/** The error of such a run, which is defined a layer above this one. */
export interface Final {
  readonly _tag: "RollbackFailed"
}

/** Whether no retry or fallback may handle this error. */
export const isFinal = (error: unknown): boolean => (error as Partial<Final> | null)?._tag === "RollbackFailed"

/** What a run can tell the timeouts around it, where an interruption would hide how it ended. */
export interface Deadline {
  /** Hands over a final error, with which an interrupted fiber cannot end. */
  readonly fail: (error: unknown) => void
  /** Puts the deadline off, for work that has succeeded and is only tidying up. Call the result when that is done. */
  readonly hold: () => () => void
}

/** The nearest timeout. It passes on what it is told. */
export const Deadline: Context.Reference<Deadline | undefined> = Context.Reference<Deadline | undefined>(
  "effect-switchyard/Deadline",
  { defaultValue: () => undefined }
)
