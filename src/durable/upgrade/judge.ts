/** Whether a run can move: the new definition must replay all that it has done since its last checkpoint. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Schema from "effect/Schema"
import {
  type Call,
  combineSeams,
  type Fields,
  keyOf,
  type Kind,
  pathIn,
  pathOf,
  type StepNode,
  type Seam
} from "../../workflow/front.ts"
import type { UpgradeEvent } from "../journal/events.ts"
import { childRowOf, hasRole, idOf, isCall, isCleanUp, isStepCall, nameOfCall, type Row } from "../journal/rows.ts"
import type { StoredRun } from "../journal/storedRun.ts"
import { startsDetachedWork } from "../journal/work.ts"
import { faultAtNextWake, isPure } from "../rehearsal/nextWake.ts"
import { rehearseOnSkeleton } from "../rehearsal/onSkeleton.ts"
import { repairEventOf } from "../repair/voids.ts"
import type { Definition } from "../replay/definition.ts"
import type { JournalRow } from "../store/rows.ts"
import { type Change, goneMark, isPrecondition, onlyTells } from "./change.ts"
import { isGone, isNew, type Obstacle, obstacleIn } from "./obstacles.ts"
import { changeInPast } from "./samePast.ts"

/** A definition to move to, and how it differs from the run's. */
export interface Goal {
  readonly definition: Definition
  readonly digest: string
  readonly change: Change
}

/** What to store, to move a run. */
export interface Move {
  readonly event: UpgradeEvent
  /** Rows for the calls that a crash may have cut off. Under the new definition they might no longer come first. */
  readonly began: ReadonlyArray<JournalRow>
  /** Whether it has something to do at once, or names what it waits for in another way. */
  readonly wakes: boolean
}

const hasNoRow = ({ journal }: StoredRun, call: Call): boolean => {
  const name = nameOfCall(call)
  return !isPure(call) && !journal.live.has(idOf(name)) && !journal.live.has(childRowOf(name).id)
}

const callsInDoubt = Effect.fnUntraced(function* (run: StoredRun, now: number) {
  const { journal, outline, row } = run
  const rows: Array<JournalRow> = []
  if (row.in_doubt === 0 || row.done === 1) return rows
  const call: Seam["call"] = (it, task) => {
    const name = nameOfCall(it)
    const hasEffects = isStepCall(name) || isCleanUp(name) || name.kind === "afterSuccess"
    if (hasEffects && hasNoRow(run, it))
      rows.push({ n: run.lastRow + 1 + rows.length, name: idOf(name), began: now, entry: null })
    return task
  }
  const around = (journaled: Seam): Seam => combineSeams({ call }, journaled)!
  yield* rehearseOnSkeleton({ id: row.id, journal, outline, state: row.state, around })
  return rows
})

/** What the replay under the new definition came to. */
interface Seen {
  /** The ids of the calls, and the keys of the places. */
  readonly reached: Set<string>
  readonly entered: Set<string>
  /** The paths of the calls that had no row. */
  readonly unanswered: Array<string>
  misfit?: Obstacle
}

// A field that was stored as plain data is not read through a Schema that it has been given since.
const misfitOf = (run: StoredRun, { change }: Goal, { payload, place }: Call, patch: unknown): Obstacle | undefined => {
  const { child, declared } = place.node as StepNode
  const { output } = declared
  const fields = Object.keys(patch ?? {})
  if (child?.into !== undefined && fields.length > 0 && !fields.includes(child.into)) {
    const path = pathOf(place)
    return {
      path,
      message: `${JSON.stringify(path)} has stored its child's result, and not as ${JSON.stringify(child.into)}`
    }
  }
  const before = output && change.predecessors.get(run.outline.partAt(keyOf(place))!)
  for (const [field, schema] of Object.entries(before ? output! : {})) {
    const value = (patch as Fields | undefined)?.[field] ?? (payload as Fields | undefined)?.[field]
    if (before!.outputs.includes(field) || Schema.is(Schema.toType(schema as Schema.Top))(value)) continue
    const path = pathOf(place)
    const message = `what ${JSON.stringify(path)} stored does not fit the output Schema of its field ${JSON.stringify(field)}`
    return { path, message }
  }
  return undefined
}

const lostRollback = ({ journal, row }: StoredRun, { place }: Call): Obstacle | undefined => {
  const path = pathOf(place)
  const message = `it has been asked to stop, and the new checkpoint ${JSON.stringify(path)} would keep it from being undone`
  return journal.isStopping && row.ended_at === null ? { path, message } : undefined
}

const watching = (run: StoredRun, goal: Goal, seen: Seen): Seam => ({
  part: (place, task) => {
    seen.entered.add(keyOf(place))
    // A later attempt of a block has a key of its own.
    if (place.parent !== undefined) seen.entered.add(keyOf(place.parent))
    return task
  },
  call: (call, task) => {
    const name = nameOfCall(call)
    seen.reached.add(idOf(name))
    if (name.role === "duration") seen.reached.add(idOf({ ...name, role: "run" }))
    if (isStepCall(name)) seen.reached.add(childRowOf(name).id)
    if (hasNoRow(run, call)) seen.unanswered.push(pathOf(call.place))
    return Effect.onExitPrimitive(task, (exit) => {
      const isStored = Exit.isSuccess(exit) && isStepCall(name) && !isPure(call)
      const isPassedOver = Exit.isSuccess(exit) && name.kind === "checkpoint" && hasNoRow(run, call)
      const misfit = isStored
        ? misfitOf(run, goal, call, exit.value)
        : isPassedOver
          ? lostRollback(run, call)
          : undefined
      if (misfit !== undefined) seen.misfit ??= misfit
      return undefined
    })
  }
})

const mustBeReached = (call: { readonly kind: Kind }): boolean => !isPrecondition(call) && !onlyTells(call)

/** The key of the first thing that the run has done, and that the replay did not come to. */
const firstMissed = ({ journal, outline }: StoredRun, { entered, reached }: Seen): string | undefined => {
  const isMissed = (row: Row): boolean => {
    // A replay after a repair has yet to come back to the work that stands.
    if (row.n <= journal.lastRepaired && outline.partAt(row.name.key) !== undefined) return false
    if (startsDetachedWork(outline, row)) return !entered.has(row.name.key)
    const counts = isCall(row) ? mustBeReached(row.name) : row.name._tag === "Child"
    // The interpreter calls an undo once, however often `retryUndo` has had it tried.
    return counts && !reached.has(hasRole(row.name, "undo") ? idOf({ ...row.name, attempt: 1 }) : row.id)
  }
  return [...journal.live.values()].find(isMissed)?.name.key
}

const obstacleAt = ({ outline }: StoredRun, { change, definition }: Goal, key: string, seen: Seen): Obstacle => {
  const missed = pathIn(key).replace(goneMark, "")
  if (outline.partAt(key) === undefined) return { path: missed, message: `${JSON.stringify(missed)} ${isGone}` }
  const path = seen.unanswered.find(
    (each) => outline.partAt(each)?.kind !== "checkpoint" && outline.partAt(each)?.kind !== "afterSuccess"
  )
  if (path === undefined)
    return { path: missed, message: `the new definition does not come to ${JSON.stringify(missed)}, as the run has` }
  const message = change.predecessors.has(outline.partAt(path)!)
    ? `${JSON.stringify(path)} now comes before ${JSON.stringify(missed)}, and the run has come only to the second`
    : `${JSON.stringify(path)} ${isNew(definition.version)}`
  return { path, message }
}

// What matters of a run that has failed is what its retry keeps.
const asItWillGoOn = (run: StoredRun, now: number): StoredRun => {
  const { done, state, undo_failed } = run.row
  if (done === 0 || state === "succeeded" || undo_failed !== null) return run
  return run.after(repairEventOf(run, "retry", now), run.outline, {
    ...run.row,
    state: "running",
    ended_at: null,
    done: 0
  })
}

/** Gives the move of a run to a goal, or why it stays. The run must have been read with its request. */
export const judge: (given: StoredRun, goal: Goal, now: number) => Effect.Effect<Move | Obstacle> = Effect.fnUntraced(
  function* (given, goal, now) {
    const { change, definition, digest } = goal
    const began = yield* callsInDoubt(given, now)
    const old = given.withCalls(began)
    const obstacle = obstacleIn(old, change)
    if (obstacle !== undefined) return obstacle

    const event: UpgradeEvent = {
      _tag: "Upgrade",
      at: now,
      upgrade: digest,
      version: definition.version,
      from: { definition: old.row.definition, version: old.row.version },
      after: old.lastRow,
      checkpoint: old.journal.origin?.checkpoint ?? 0,
      renames: change.renames,
      added: change.added
    }
    const run = asItWillGoOn(old.after(event, definition.outline), now)
    const seen: Seen = { reached: new Set(), entered: new Set(), unanswered: [] }
    const fault = yield* faultAtNextWake(definition, run, watching(run, goal, seen))
    if (seen.misfit !== undefined) return seen.misfit
    if (fault !== undefined) return { path: fault.path, message: fault.message }
    const missed = firstMissed(run, seen) ?? (yield* missedAfterRepair(old, run, seen, now))
    const changed = changeInPast(run, change, seen.entered, definition.version)
    if (changed !== undefined) return changed
    if (missed !== undefined) return obstacleAt(run, goal, missed, seen)
    return { event, began, wakes: seen.unanswered.length > 0 || change.changesWaits }
  }
)

/**
 * After a repair, a replay may end before rows that stand. Of the rows from before the repair, the new definition must
 * come to as many as the old one does.
 */
const missedAfterRepair = Effect.fnUntraced(function* (old: StoredRun, run: StoredRun, { reached }: Seen, now: number) {
  if (run.journal.lastRepaired === 0) return undefined
  const { journal, outline, row } = asItWillGoOn(old, now)
  const numbers = new Set<number | undefined>()
  const call: Seam["call"] = (it, task) => {
    numbers.add(journal.live.get(idOf(nameOfCall(it)))?.n)
    return task
  }
  const around = (journaled: Seam): Seam => combineSeams({ call }, journaled)!
  yield* rehearseOnSkeleton({ id: row.id, journal, outline, state: row.state, around })
  const isMissed = (each: Row): boolean =>
    numbers.has(each.n) && isCall(each) && mustBeReached(each.name) && !reached.has(each.id)
  return [...run.journal.live.values()].find(isMissed)?.name.key
})
