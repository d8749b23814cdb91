/** Whether a run can be repaired in some way, and what that would do. None of it needs the run's definition. */
import * as Cause from "effect/Cause"
import { ownErrorTag } from "../../base/tags.ts"
import { withoutIndexes } from "../../workflow/front.ts"
import { decodeCause } from "../replay/causes.ts"
import type { Row } from "../replay/definition.ts"
import { type Event, isCancelAsked, type Repair } from "../replay/entries.ts"
import type { Hold } from "../replay/hold.ts"
import { type Summary, undoFailedIn } from "../replay/summary.ts"
import { type RunRow, Stage } from "../store/rows.ts"
import { isCleanUp, isStepCall, type Line, traitsIn } from "./lines.ts"
import { ancestorsOf, isDetached } from "./sequence.ts"
import { passedOver } from "./sides.ts"
import { failedCalls, failedUndos, standingSteps, unendedSteps, voidsOfResume, voidsOfRetry } from "./voids.ts"

/** What can be done to a run from outside. */
export type Action = Repair | "cancel" | "signal"

/** What an action would do to a run, as paths of steps. */
export interface Preview {
  /** Those that were called before, and are called again. */
  readonly rerun: ReadonlyArray<string>
  /** Those that the run has not come to, and calls if its way leads there. They have no indexes. */
  readonly ahead: ReadonlyArray<string>
  /** Those that are undone, newest first. */
  readonly undo: ReadonlyArray<string>
  /** Those under way. A cancel undoes one that still finishes, and `abandon` leaves its outcome unknown. */
  readonly underWay: ReadonlyArray<string>
}

/** All that is stored of a run, but its request and its outcome. */
export interface Subject {
  readonly row: RunRow
  readonly outline: ReadonlyArray<Row>
  readonly lines: ReadonlyArray<Line>
  readonly events: ReadonlyArray<Event>
}

const hasEnded = ({ row }: Subject): boolean => row.ended_at !== null

const unsettled = "it still has work to finish after its end. Try again once it is settled"

const stateOf = ({ state }: RunRow): string =>
  state === "succeeded" || state === "failed" ? `it has ${state}` : `it is ${state}`

// A retry goes on with that same child, which fails as before until its own undo has been repaired.
const isUndoOfChild = ({ lines, outline }: Subject): boolean => {
  const traitsAt = traitsIn(outline)
  const failed = failedCalls(traitsAt, lines).filter(({ entry }) => undoFailedIn(entry!) !== null)
  const areChildren = failed.length > 0 && failed.every(({ path }) => traitsAt(path).includes("child"))
  return areChildren && failedUndos(traitsAt, lines).length === 0
}

const isOutOfRounds = ({ lines, outline, row }: Subject): boolean => {
  const { cause } = JSON.parse(row.summary ?? "{}") as Summary
  if (cause === undefined || ownErrorTag(Cause.squash(decodeCause(cause))) !== "LoopLimitReached") return false
  return voidsOfRetry(traitsIn(outline), lines).every((line) => line.kind === undefined || isCleanUp(line))
}

const refusals: Record<Action, (subject: Subject) => string | false> = {
  resume: ({ row }) => row.hold_reason === null && `${stateOf(row)}, and is not on hold`,
  retry: (subject) => {
    const { row } = subject
    if (row.state !== "failed" && row.state !== "cancelled")
      return `${stateOf(row)}, and only a failed or cancelled run can be retried`
    if (row.undo_failed !== null && !isUndoOfChild(subject)) {
      return "an undo failed, so some of its effects still stand. Use retryUndo first"
    }
    if (row.done === 0) return unsettled
    return isOutOfRounds(subject) && "a loop has used all its rounds, and a retry would repeat none. Start a new run"
  },
  retryUndo: ({ lines, outline, row }) => {
    if (row.state !== "failed" || row.undo_failed === null) return `${stateOf(row)}, with no failed undo`
    if (row.done === 0) return unsettled
    return (
      failedUndos(traitsIn(outline), lines).length === 0 && "the undo that failed is that of another run. Repair that"
    )
  },
  abandon: (subject) => {
    if (subject.row.hold_reason !== null) return false
    if (hasEnded(subject)) return `it has ${subject.row.state === "cancelled" ? "been cancelled" : subject.row.state}`
    if (subject.row.undo_failed !== null && subject.row.stage !== Stage.admitted)
      return "it is queued to try an undo again"
    return !isCancelAsked(subject.events) && "it is not on hold, and has not been asked to stop. Cancel it first"
  },
  cancel: (subject) => hasEnded(subject) && "it has ended",
  signal: ({ row }) => row.done === 1 && "it has ended"
}

/** Why an action cannot be done to a run as it stands, if it cannot. */
export const refusalOf = (subject: Subject, action: Action): string | undefined =>
  refusals[action](subject) || undefined

/** Whether a run may yet start another child in place of one that has failed, as its step or a block around it retries. */
export const mayReplace = (subject: Subject, child: string): boolean => {
  const { lines, outline, row } = subject
  const own = lines.filter(({ entry }) => entry?.child === child)
  // A parent that is held before it has taken the failure in looks at the child again when it goes on.
  const looksAgain = row.hold_reason !== null && !own.some(isStepCall)
  if (row.done === 1 || own.length === 0 || looksAgain) return false
  const traitsAt = traitsIn(outline)
  const { key, path } = own[0]!
  if (hasEnded(subject) && !isDetached(traitsAt, key)) return false
  return ancestorsOf(path).some((each) => traitsAt(each).includes("retry"))
}

/** The lines that an action sets aside. */
export const voidsOf = ({ lines, outline }: Subject, action: Action): Array<Line> => {
  if (action === "retry") return voidsOfRetry(traitsIn(outline), lines)
  return action === "resume" ? voidsOfResume(lines) : []
}

const isWork = (kind: string | undefined): boolean => kind === "step" || kind === "afterSuccess"

const pathsOf = (lines: ReadonlyArray<Line>): Array<string> => [...new Set(lines.map(({ path }) => path))]

const kindIn = ([, traits]: Row): string | undefined => traits.split(" ")[0]
const repeats = (row: Row): boolean => kindIn(row) === "forEach" || kindIn(row) === "loop"

// The parts that the outline has after the first place from which the run goes on, and that it has never called. A block
// around that place may have other branches, items or rounds to come, and every outbox step waits for the end.
const aheadOf = ({ lines, outline, row }: Subject, from: ReadonlyArray<string>): Array<string> => {
  const called = new Set(lines.filter(({ entry }) => !entry?.skipped).map(({ path }) => withoutIndexes(path)))
  const waits = JSON.parse(row.waiting_for ?? "[]") as Array<{ readonly path: string }>
  const known = [...from, ...waits.map(({ path }) => path)]
  const paths = known.length === 0 ? [lines.at(-1)?.path ?? ""] : known
  const origins = new Set(paths.map((path) => withoutIndexes(path).replace(/\/#start$/, "")))
  const around = new Set([...origins].flatMap(ancestorsOf))
  const leadsOn = (part: Row): boolean =>
    origins.has(part[0]) || (around.has(part[0]) && (repeats(part) || kindIn(part) === "parallel"))
  const rest = outline.slice(Math.max(outline.findIndex(leadsOn), 0))
  const repeating = new Set(rest.filter(repeats).map(([path]) => path))
  const isToCome = ([path]: Row): boolean => !called.has(path) || ancestorsOf(path).some((it) => repeating.has(it))
  const steps = new Set(rest.filter((part) => kindIn(part) === "step"))
  const isPassedOver = passedOver(traitsIn(outline), [...called, ...origins], origins)
  return outline
    .filter((part) => (steps.has(part) || kindIn(part) === "afterSuccess") && isToCome(part))
    .map(([path]) => path)
    .filter((path) => !isPassedOver(path))
}

/** What an action would do to a run that allows it. */
export const previewOf = (subject: Subject, action: Action): Preview => {
  const { events, lines, outline, row } = subject
  const traitsAt = traitsIn(outline)
  const heldAt = (JSON.parse(row.hold ?? "{}") as Partial<Hold>).path
  const unfinished = pathsOf(lines.filter(({ entry, key }) => entry === undefined && !isDetached(traitsAt, key)))
  const underWay = [...new Set([...unfinished, ...(heldAt === undefined || hasEnded(subject) ? [] : [heldAt])])]
  const standing = hasEnded(subject) ? [] : pathsOf(standingSteps(traitsAt, lines))
  const voids = voidsOf(subject, action).filter((line) => !isCleanUp(line))
  const called = pathsOf(voids.filter(({ entry, kind }) => isWork(kind) && !entry?.skipped))
  const nothing = { rerun: [], ahead: [], undo: [], underWay: [] }
  switch (action) {
    case "retry":
      return { ...nothing, rerun: called, ahead: aheadOf(subject, pathsOf(voids)) }
    case "retryUndo":
      return { ...nothing, undo: pathsOf(failedUndos(traitsAt, lines)) }
    case "resume":
      if (hasEnded(subject)) return { ...nothing, rerun: called }
      // A cancel that came during the hold takes effect now.
      if (isCancelAsked(events)) return { ...nothing, rerun: underWay, undo: standing }
      return { ...nothing, rerun: underWay, ahead: aheadOf(subject, underWay) }
    case "signal":
      return { ...nothing, ahead: aheadOf(subject, []) }
    case "cancel":
    case "abandon":
      return {
        ...nothing,
        undo: standing,
        underWay: [...new Set([...underWay, ...pathsOf(unendedSteps(traitsAt, lines))])]
      }
  }
}
