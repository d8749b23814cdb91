/** Which rows of a journal a repair sets aside, so that a replay makes those calls again. The rows stay, as history. */
import { pathIn } from "../../workflow/front.ts"
import type { Repair, RepairEvent } from "../journal/events.ts"
import { holdOf } from "../journal/hold.ts"
import { isChild, isIrreversible } from "../journal/outline.ts"
import { PositionMap } from "../journal/positionMap.ts"
import { positionOf } from "../journal/positions.ts"
import { childRowOf, hasFailed, hasRole, isCall, isCleanUp, isStepCall, type Row, valueOf } from "../journal/rows.ts"
import type { StoredRun } from "../journal/storedRun.ts"
import {
  byPosition,
  failedUndos,
  lastRows,
  ownRows,
  type Recorded,
  standingWork,
  stands,
  startsDetachedWork
} from "../journal/work.ts"
import { summaryOf } from "../replay/summary.ts"

const isSubstitute = ({ name }: Row): boolean => hasRole(name, "fallback") || hasRole(name, "recover")

/** Makes the test for the rows at the places of some calls. A fallback stands for its whole step or block. */
const atPlacesOf = (calls: ReadonlyArray<Row>): ((row: Row) => boolean) => {
  const keys = new Set(calls.map(({ name }) => name.key))
  const blocks = calls.filter(isCall).filter((call) => isSubstitute(call) && call.name.kind !== "step")
  return ({ name }) => keys.has(name.key) || blocks.some((block) => name.key.startsWith(`${block.name.key}/`))
}

/** The rows that `isFirst` holds for, and all that followed from them. */
const following = ({ outline }: Recorded, own: ReadonlyArray<Row>, isFirst: (row: Row) => boolean): Array<Row> => {
  const earlier = new PositionMap<Row>()
  return own.filter((row) => {
    const position = positionOf(outline, row.name)
    const follows = isFirst(row) || earlier.inSequence(position) !== undefined
    if (follows) earlier.set(position, row)
    return follows
  })
}

/** Whether a row is of a wait whose time ran out, or of a step that failed with errors alone. */
const cameToNothing = ({ entry, name }: Row): boolean => {
  if (hasRole(name, "run") && name.kind === "wait") return entry._tag === "Missed" || entry._tag === "Succeeded"
  return isStepCall(name) && entry._tag === "Failed" && entry.cause.every((reason) => "fail" in reason)
}

const isOlder = (row: Row, than: Row | undefined): boolean => than !== undefined && row.n < than.n

/** Takes out of some rows those that no repair sets aside: work that stands, and what a replay needs to come to it. */
const withoutKept = (run: Recorded, own: ReadonlyArray<Row>, rows: ReadonlyArray<Row>): Array<Row> => {
  const { outline } = run
  const standing = standingWork(run).map(({ at }) => at)
  const starts = own.filter((row) => startsDetachedWork(outline, row))
  const firstStarts = new Map(starts.toReversed().map((row) => [pathIn(row.name.key), row]))
  const work = byPosition(outline, standing)
  const targets = byPosition(outline, [...firstStarts.values(), ...standing])

  // If such a call succeeded now, the run might do twice what it went on to do in another way.
  const ledToWork = (row: Row): boolean => {
    const part = outline.partAt(row.name.key)
    if (part === undefined || !cameToNothing(row) || !isIrreversible(part)) return false
    return isOlder(row, work.afterChoice(positionOf(outline, row.name)))
  }
  const keys = new Set([...standing, ...starts, ...rows.filter(ledToWork)].map(({ name }) => name.key))
  // A replay finds a row only in the attempt that made it, and gets there by failing as before.
  const isInEarlierAttempt = (row: Row): boolean =>
    isOlder(row, targets.after(positionOf(outline, row.name), "attempts"))
  return rows.filter((row) => !keys.has(row.name.key) && !isInEarlierAttempt(row))
}

// The run stopped at these: a step that was then undone, a call that failed, an item that was not started, and the
// gates of a guard.
const isWhereItStopped = ({ outline }: Recorded, { entry, name }: Row): boolean => {
  if (hasRole(name, "undo") || (hasFailed(entry) && !isCleanUp(name))) return true
  if (name._tag !== "Call") return valueOf(entry) === false
  return name.kind === "gate" && outline.visits(name.key).some(({ part }) => part.kind === "guard")
}

/** Makes the test for the rows that came after the work for whose sake the run was stopped, if it was. */
const sinceRefusedWork = ({ journal, outline }: Recorded, last: ReadonlyArray<Row>): ((row: Row) => boolean) => {
  const numbers = new Set(last.flatMap(({ entry }) => (entry._tag === "Refused" ? [entry.stands] : [])))
  const work = byPosition(
    outline,
    journal.rows.filter(({ n }) => numbers.has(n))
  )
  return ({ n, name }) => !work.isEmpty && n >= (work.inSequence(positionOf(outline, name))?.n ?? Infinity)
}

/** What `retry` sets aside: where the run stopped, all that followed from there, and the run's own `finally` steps. */
export const voidsOfRetry = (run: Recorded): Array<Row> => {
  const { outline } = run
  const own = ownRows(run)
  const last = lastRows(outline, own)
  const isSinceRefusedWork = sinceRefusedWork(run, last)
  // The run goes back to the attempt of the refused work, so what failed that attempt in another branch is made again.
  const untilRefused = own.filter((row) => !isSinceRefusedWork(row) || isCleanUp(row.name) || stands(run, row))
  const stops = untilRefused.length === own.length ? last : [...last, ...lastRows(outline, untilRefused)]
  const isAtStop = atPlacesOf(stops.filter((row) => isWhereItStopped(run, row)))
  const isOwnFinally = ({ name }: Row): boolean => {
    const part = outline.partAt(name.key)
    return part?.kind === "finally" && part.parent === outline.root
  }
  const isFirst = (row: Row): boolean => isAtStop(row) || isSinceRefusedWork(row) || isOwnFinally(row)
  return withoutKept(run, own, following(run, own, isFirst))
}

/**
 * What `resume` sets aside, beside the held call, which is made again in any case: each `afterSuccess` step whose last
 * try failed, each step whose error holds the run, the step or the block of a held fallback, and the start of a child whose defect held the run.
 */
const voidsOfResume = (run: Recorded): Array<Row> => {
  const { journal, outline } = run
  const own = ownRows(run)
  const calls = own.filter(isCall)
  const outbox = new Map(calls.filter(({ name }) => name.kind === "afterSuccess").map((row) => [row.name.key, row]))
  const isAtFailedOutbox = atPlacesOf([...outbox.values()].filter(({ entry }) => hasFailed(entry)))
  const held = journal.isStopping ? [] : calls.filter(({ entry }) => entry._tag === "Held")
  const children = held.filter(({ name }) => isStepCall(name) && isChild(outline.partAt(name.key)))
  const failed = journal.isStopping
    ? []
    : own.filter(({ entry, name }) => name._tag === "Hold" && valueOf(entry) === true)
  return [
    ...own.filter(isAtFailedOutbox),
    ...own.filter(atPlacesOf(failed)),
    ...withoutKept(run, own, own.filter(atPlacesOf(held.filter(isSubstitute)))),
    ...children.flatMap((step) => [step, journal.live.get(childRowOf(step.name).id) ?? []].flat())
  ]
}

const numbersOf = (rows: ReadonlyArray<Row>): Array<number> | undefined =>
  rows.length === 0 ? undefined : rows.map(({ n }) => n)

/** Whether an operator's `abandon` would give up only the `afterSuccess` steps that hold a run at a checkpoint. */
export const isHeldAtCheckpoint = ({ journal, row }: StoredRun): boolean =>
  row.hold_reason === "AfterSuccess" && row.ended_at === null && !journal.isStopping

/** The event that carries out a repair. A parent abandons its child in order to stop it. */
export const repairEventOf = (run: StoredRun, repair: Repair, at: number, by?: "parent"): RepairEvent => ({
  _tag: "Repair",
  at,
  repair,
  after: run.lastRow,
  voids: numbersOf(repair === "retry" ? voidsOfRetry(run) : repair === "resume" ? voidsOfResume(run) : []),
  undos: numbersOf(repair === "retryUndo" ? failedUndos(run) : []),
  goesOn: (repair === "abandon" && by === undefined && isHeldAtCheckpoint(run)) || undefined,
  was: run.row.state,
  cause: summaryOf(run.row).cause,
  hold: holdOf(run.row)
})
