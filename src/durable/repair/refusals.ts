/** Why an action cannot be done to a run. An action is refused if its ending would not come, with what would work. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { ownErrorTag } from "../../base/tags.ts"
import { pathIn } from "../../workflow/front.ts"
import type { StoreError } from "../errors.ts"
import type { Repair } from "../journal/events.ts"
import { holdOf } from "../journal/hold.ts"
import { causeOf, isCall, isCleanUp, isStepCall, type Row } from "../journal/rows.ts"
import type { RunReader, StoredRun } from "../journal/storedRun.ts"
import { waitsOf } from "../journal/wait.ts"
import { failedCalls, failedUndos } from "../journal/work.ts"
import { decodeCause } from "../replay/causes.ts"
import { summaryOf, undoFailedIn } from "../replay/summary.ts"
import { type RunRow, Stage } from "../store/rows.ts"
import { voidsOfRetry } from "./voids.ts"

/** What can be done to a run from outside. */
export type Action = Repair | "cancel" | "signal"

/** Every action. */
export const actions: ReadonlyArray<Action> = ["resume", "retryUndo", "retry", "abandon", "cancel", "signal"]

type Found = Effect.Effect<string | undefined, StoreError>

const unsettled = "it still has work to finish after its end. Try again once it is settled"

const stateOf = ({ state }: RunRow): string =>
  state === "succeeded" || state === "failed" ? `it has ${state}` : `it is ${state}`

/** Whether a run's only failed undos are those of runs that its child steps waited for. */
const isUndoOfChild = (run: StoredRun): boolean => {
  const failed = failedCalls(run).filter(({ entry }) => undoFailedIn({ cause: causeOf(entry) }) !== null)
  return failed.length > 0 && failed.every(({ entry }) => entry.child !== undefined) && failedUndos(run).length === 0
}

const isOutOfRounds = (run: StoredRun): boolean => {
  const { cause } = summaryOf(run.row)
  if (cause === undefined || ownErrorTag(Cause.squash(decodeCause(cause))) !== "LoopLimitReached") return false
  return voidsOfRetry(run).every((row) => !isCall(row) || isCleanUp(row.name))
}

/** Why a run that is held cannot be stopped now, if it cannot. */
export const whyNotStoppable = (row: RunRow, action: "cancel" | "abandon"): string | false => {
  const { hold_reason, version } = row
  if (hold_reason === "Definition" && holdOf(row)!.path !== undefined) {
    return "it is on hold for a pure step that has changed. Put that step's code back, or resume the run to accept the change"
  }
  if (action === "cancel" && hold_reason === "AfterSuccess") {
    return "it is on hold for an afterSuccess step that a checkpoint released. Resume it, or abandon it to give that step up"
  }
  if (hold_reason === "Definition" || hold_reason === "Unreadable") {
    return `it is on hold, and only its own code can stop it. Start a runner that has version ${version} as the run began under it`
  }
  const isStuck = action === "cancel" && (hold_reason === "CrashLoop" || hold_reason === "Unwritable")
  return isStuck && "it is on hold in the middle of a step. Abandon it, or mend the cause and resume it"
}

const byState: Record<Action, (run: StoredRun) => string | false> = {
  resume: ({ row }) => row.hold_reason === null && `${stateOf(row)}, and is not on hold`,
  retry: (run) => {
    const { row } = run
    if (row.state !== "failed" && row.state !== "cancelled") {
      return `${stateOf(row)}, and only a failed or cancelled run can be retried`
    }
    if (row.undo_failed !== null && !isUndoOfChild(run)) {
      return "an undo failed, so some of its effects still stand. Use retryUndo first"
    }
    if (row.done === 0) return unsettled
    return isOutOfRounds(run) && "a loop has used all its rounds, and a retry would repeat none. Start a new run"
  },
  retryUndo: (run) => {
    const { row } = run
    if (row.state !== "failed" || row.undo_failed === null) return `${stateOf(row)}, with no failed undo`
    if (row.done === 0) return unsettled
    return (
      failedUndos(run).length === 0 &&
      "the undo that failed is that of another run. Once that is repaired, retry this one"
    )
  },
  abandon: ({ journal, row }) => {
    if (row.hold_reason !== null) return whyNotStoppable(row, "abandon")
    if (row.ended_at !== null) return `it has ${row.state === "cancelled" ? "been cancelled" : row.state}`
    if (row.undo_failed !== null && row.stage !== Stage.admitted) return "it is queued to try an undo again"
    return !journal.isStopping && "it is not on hold, and has not been asked to stop. Cancel it first"
  },
  cancel: ({ row }) => (row.ended_at === null ? whyNotStoppable(row, "cancel") : "it has ended"),
  signal: ({ row }) => row.done === 1 && "it has ended"
}

/** Why an action cannot be done to a run, whatever its relatives are like. */
export const ownRefusalOf = (run: StoredRun, action: Action): string | undefined => byState[action](run) || undefined

/** The id of a run under this one that has a failed undo of its own. */
const failedUndoUnder: (reader: RunReader, run: StoredRun) => Found = Effect.fnUntraced(function* (
  reader,
  { journal }
) {
  const unfinished = [...journal.live.values()].filter(
    ({ entry, name }) => isStepCall(name) && entry._tag !== "Succeeded"
  )
  for (const { entry } of [...unfinished, ...journal.formerChildren.values()]) {
    const row = entry.child === undefined ? undefined : yield* reader.find(entry.child)
    if (row === undefined || row.undo_failed === null) continue
    const child = yield* reader.load(row)
    const found = isUndoOfChild(child) ? yield* failedUndoUnder(reader, child) : row.id
    if (found !== undefined) return found
  }
  return undefined
})

/** The id of a held run that this one waits for, at any depth. Runs that wait for each other's keys can form a circle. */
const heldUnder: (reader: RunReader, row: RunRow, seen: Set<string>) => Found = Effect.fnUntraced(
  function* (reader, row, seen) {
    for (const { child } of waitsOf(row)) {
      const found = child === undefined || seen.has(child) ? undefined : yield* reader.find(child)
      if (found === undefined) continue
      const held = found.hold_reason === null ? yield* heldUnder(reader, found, seen.add(found.id)) : found.id
      if (held !== undefined) return held
    }
    return undefined
  }
)

/** Why a failed child cannot go on beside what its parent has done, or may do, in its place. */
const refusalByParent = ({ journal, outline, row }: StoredRun, child: string): string | undefined => {
  const starts = journal.rows.filter(({ name }) => name._tag === "Child")
  const own = starts.findLast(({ entry }) => entry.child === child)
  if (own === undefined) {
    return (
      journal.origin && `the run ${row.id} above it has gone on without ${child}, and has passed a checkpoint since`
    )
  }
  const latest = starts.findLast(({ name }) => pathIn(name.key) === pathIn(own.name.key))!.entry.child
  if (latest !== child) return `the run ${row.id} above it has since started the run ${latest} in place of ${child}`
  if (row.done === 1) return undefined

  const takesItIn = ({ entry, name }: Row): boolean =>
    isStepCall(name) && entry.child === child && entry._tag !== "Held"
  // A parent that is held before it has taken the failure in looks at the child again when it goes on.
  if (row.hold_reason !== null && ![...journal.live.values()].some(takesItIn)) return undefined
  if (row.ended_at !== null && !outline.isDetached(own.name.key)) return undefined
  const mayReplace =
    journal.setAsideBy.has(own.n) || outline.visits(own.name.key).some(({ part }) => part.flags.has("retry"))
  return mayReplace
    ? `the run ${row.id} above it may yet start another run in its place. Wait for that to end`
    : undefined
}

// Two children of one step must not both succeed, nor two runs under them.
const refusalByAncestors: (reader: RunReader, row: RunRow) => Found = Effect.fnUntraced(function* (reader, row) {
  const parent = row.parent === null ? undefined : yield* reader.find(row.parent)
  if (parent === undefined) return undefined
  const run = yield* reader.load(parent)
  if (run.journal.undoneChildren.has(row.id) || row.undone_by === parent.id)
    return `the run ${parent.id} above it has undone the work of ${row.id}`
  const hasFailed = row.state === "failed" || row.state === "cancelled"
  return (hasFailed ? refusalByParent(run, row.id) : undefined) ?? (yield* refusalByAncestors(reader, parent))
})

/** Why an operator cannot do an action to a run, if that is so. */
export const refusalOf: (reader: RunReader, run: StoredRun, action: Action) => Found = Effect.fnUntraced(
  function* (reader, run, action) {
    const own = ownRefusalOf(run, action)
    if (action === "resume" && own !== undefined) {
      const held = yield* heldUnder(reader, run.row, new Set())
      return held === undefined ? own : `${own}. The run ${held}, which it waits for, is on hold: resume that run`
    }
    const isAboutUndos = action === "retry" ? own === undefined : action === "retryUndo" && own !== undefined
    const notUndone = isAboutUndos ? yield* failedUndoUnder(reader, run) : undefined
    if (notUndone !== undefined) {
      return `the undo that failed is that of another run, ${notUndone}. Use retryUndo on that run, and then retry this one`
    }
    return own ?? (action === "retry" ? yield* refusalByAncestors(reader, run.row) : undefined)
  }
)
