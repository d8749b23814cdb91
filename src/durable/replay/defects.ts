/** `onDefect: "hold"`: a defect pauses the run where it stands, in place of undoing it. */
import * as Cause from "effect/Cause"
import { summary } from "../../report/print.ts"
import { type Call, isDetached, isUnrecoverable, pathOf, type Place } from "../../workflow/front.ts"
import type { Session } from "./session.ts"

const defectOf = (cause: Cause.Cause<unknown>): unknown => cause.reasons.find(Cause.isDieReason)?.defect

/** The defects of one pass over a run whose workflow asks for holds. */
export class DefectHolds {
  private readonly session: Session
  /** Those that the journal has as the end of a call. A hold could not mend them, as no replay makes that call again. */
  private readonly stored = new Set<unknown>()

  constructor(session: Session) {
    this.session = session
  }

  /** Whether a defect in this call holds the run. Cleaning up and detached work deal with their own failures. */
  covers({ place, role }: Call): boolean {
    const isOwnWork = role !== "undo" && role !== "cancel" && place.kind !== "finally" && place.kind !== "afterSuccess"
    return isOwnWork && !isDetached(place)
  }

  noteStored(cause: Cause.Cause<unknown>): void {
    if (Cause.hasDies(cause)) this.stored.add(defectOf(cause))
  }

  /** Holds the run for a defect. */
  hold(cause: Cause.Cause<unknown>, place: Place | undefined): void {
    const path = place && pathOf(place)
    const where = path === undefined ? "" : ` at ${JSON.stringify(path)}`
    this.session.hold ??= {
      reason: "Defect",
      message: `it met a defect${where}: ${summary(defectOf(cause))}`,
      path,
      cause
    }
    this.session.pause()
  }

  /** Holds the run if the interpreter itself has met a defect, as in a merge, and gives whether this cause is one. */
  holdsFor(cause: Cause.Cause<unknown>): boolean {
    if (!Cause.hasDies(cause)) return false
    const defect = defectOf(cause)
    if (this.stored.has(defect) || isUnrecoverable(defect)) return false
    this.hold(cause, undefined)
    return true
  }
}
