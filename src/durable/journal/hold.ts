import type { HoldReason, RunRow } from "../store/rows.ts"

/** Why a run is on hold. */
export interface Hold {
  /**
   * `Definition`: no runner has its definition, or the pure step at `path` has changed. `Unreadable`: its definition
   * cannot read what it stored, or the runner lacks its key. Both end when a runner that can replay it comes up.
   * `Defect`: its workflow has `onDefect: "hold"`, and met one.
   * `StepFailed`: a step has used up its retries, and its `holdIf` passed for the error.
   * `CrashLoop`: its process kept dying. `Unwritable`: the database refuses its progress.
   * `AfterSuccess`: it has succeeded or passed a checkpoint, and an `afterSuccess` step has failed for good.
   */
  readonly reason: HoldReason
  readonly message: string
  /** The step at fault, where that is known. */
  readonly path?: string | undefined
}

/** Why the run in a row is on hold, if it is. */
export const holdOf = ({ hold, hold_reason: reason }: RunRow): Hold | undefined => {
  if (reason === null) return undefined
  const { message, path } = JSON.parse(hold!) as Hold
  return path === undefined ? { reason, message } : { reason, message, path }
}
