/** What can go wrong around a durable run, as against inside one. */
import * as Data from "effect/Data"
import { ownError } from "../base/tags.ts"
import { describeTarget, type Target } from "../workflow/front.ts"

/** The database cannot be used. The message never holds a password. */
export class StoreError extends ownError(Data.TaggedError("StoreError"))<{
  /**
   * `Locked`: another process runs work on the SQLite file, or the caller's own transaction is in the way.
   * `NewerFormat`: a later release wrote it. `Encryption`: a key is wrong or missing, or a value was altered.
   */
  readonly reason: "Unavailable" | "Missing" | "Locked" | "NewerFormat" | "Encryption"
  readonly message: string
}> {}

/** A workflow or policy cannot be run durably as it is defined. Nothing stored was changed. */
export class DefinitionRefused extends ownError(Data.TaggedError("DefinitionRefused"))<{
  readonly reason: "NotReplayable" | "Changed" | "Duplicate" | "NotRegistered"
  readonly workflow: string
  readonly version: number
  /** The part at fault, where there is one. */
  readonly path?: string | undefined
  readonly message: string
}> {}

/** The key belongs to a run that was started with another input. */
export class KeyConflict extends ownError(Data.TaggedError("KeyConflict"))<{
  readonly workflow: string
  readonly key: string
  /** The run that has the key. */
  readonly id: string
}> {
  override get message(): string {
    return `The ${describeTarget(this)} was started with another input: use a new key, or prune the run ${this.id}`
  }
}

/** No such run is stored: it was never started, or it was pruned. */
export class RunNotFound extends ownError(Data.TaggedError("RunNotFound"))<{ readonly run: Target }> {
  override get message(): string {
    return `There is no ${describeTarget(this.run)}`
  }
}

/** The run was cancelled, and what it had done was undone. */
export class RunCancelled extends ownError(Data.TaggedError("RunCancelled"))<{
  readonly workflow: string
  readonly id: string
}> {
  override get message(): string {
    return `The run ${this.id} of ${JSON.stringify(this.workflow)} was cancelled`
  }
}

/** A run is in no state for what was asked. Nothing was changed. */
export class RepairRefused extends ownError(Data.TaggedError("RepairRefused"))<{
  readonly action: "resume" | "retry" | "retryUndo" | "abandon" | "cancel" | "signal" | "prune"
  readonly workflow: string
  readonly id: string
  readonly why: string
}> {
  override get message(): string {
    return `Cannot ${this.action} the run ${this.id} of ${JSON.stringify(this.workflow)}: ${this.why}`
  }
}

/** No runner has ever had a schedule of this name, or it has been removed. */
export class ScheduleNotFound extends ownError(Data.TaggedError("ScheduleNotFound"))<{ readonly schedule: string }> {
  override get message(): string {
    return `There is no schedule ${JSON.stringify(this.schedule)}`
  }
}

/** A schedule was not removed, as a live runner has it and would store it again. */
export class ScheduleInUse extends ownError(Data.TaggedError("ScheduleInUse"))<{ readonly schedule: string }> {
  override get message(): string {
    const name = JSON.stringify(this.schedule)
    return `A live runner has the schedule ${name}: pause it, or take it out of the code of every runner and then remove it`
  }
}
