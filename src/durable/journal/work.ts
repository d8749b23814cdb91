/** What a journal says of its run's work: what stands, what is still to be undone, and where the run stopped. */
import * as Effect from "effect/Effect"
import { pathIn } from "../../workflow/front.ts"
import { happensOnce, type Outline } from "./outline.ts"
import { PositionMap } from "./positionMap.ts"
import { insideWork, positionOf } from "./positions.ts"
import {
  causeOf,
  hasEnded,
  hasFailed,
  isCheckpoint,
  isCleanUp,
  isStepCall,
  type Row,
  stepIdOf,
  tookEffect,
  valueOf
} from "./rows.ts"
import type { RunJournal } from "./runJournal.ts"

/** A journal, with the outline by which it is read. */
export interface Recorded {
  readonly outline: Outline
  readonly journal: RunJournal
}

/** The live rows that are not inside detached work. The decision to start that work is the run's own. */
export const ownRows = ({ journal, outline }: Recorded): Array<Row> =>
  [...journal.live.values()].filter(({ name }) => positionOf(outline, name).work === "")

/** Rows by their positions. */
export const byPosition = (outline: Outline, rows: Iterable<Row>): PositionMap<Row> => {
  const map = new PositionMap<Row>()
  for (const row of rows) map.set(positionOf(outline, row.name), row)
  return map
}

/** Whether a live row is of work that stands: a checkpoint, a taken signal, or a transaction or child that is not undone. */
export const stands = ({ journal, outline }: Recorded, row: Row): boolean => {
  const { entry, name } = row
  if (entry._tag === "Took" || isCheckpoint(row)) return true
  if (entry._tag !== "Succeeded" || !isStepCall(name) || !happensOnce(outline.partAt(name.key))) return false
  return journal.undos.get(name.key)?.entry._tag !== "Succeeded"
}

/** Work that stands, as a message names it. `prefix` is the path of the run, if that is a child, and a slash. */
export const describeWork = ({ entry, name }: Row, prefix: string = ""): string => {
  const path = JSON.stringify(prefix + pathIn(name.key))
  if (entry._tag === "Took") return `the signal that ${path} took`
  if ("kind" in name && name.kind === "checkpoint") return `what came before the checkpoint ${path}`
  return entry.child === undefined ? `the transaction ${path}` : `the child ${entry.child} of ${path}`
}

/** Whether a row says that detached work was started. */
export const startsDetachedWork = (outline: Outline, { entry, name }: Row): boolean =>
  name._tag === "Start" && valueOf(entry) === true && outline.partAt(name.key)?.kind === "detach"

/** Work that stands, and the row at which the run itself comes to it: its own, or the start of its detached work. */
export interface StandingWork {
  readonly work: Row
  readonly at: Row
}

/** All the work in a run's own journal that stands, oldest first. */
export const standingWork = (run: Recorded): Array<StandingWork> => {
  const { journal, outline } = run
  const rows = [...journal.live.values()]
  const starts = rows.filter((row) => startsDetachedWork(outline, row))
  const startOf = new Map(starts.map((row) => [insideWork(positionOf(outline, row.name)).work, row]))
  const ownRowOf = (row: Row): Row => {
    const start = startOf.get(positionOf(outline, row.name).work)
    return start === undefined ? row : ownRowOf(start)
  }
  return rows.filter((row) => stands(run, row)).map((work) => ({ work, at: ownRowOf(work) }))
}

/** A child that a step had before a repair, and the name of some work that stands in it. */
export interface FormerChild {
  readonly row: Row
  readonly work: string | undefined
}

/**
 * The child with which the step at `path` goes on: its last, unless that holds no work and the child of an earlier
 * attempt does. Any other would do that work again.
 */
export const formerChildOf: <E>(
  journal: RunJournal,
  path: string,
  workIn: (id: string, path: string) => Effect.Effect<string | undefined, E>
) => Effect.Effect<FormerChild | undefined, E> = Effect.fnUntraced(function* (journal, path, workIn) {
  const last = journal.formerChildren.get(path)
  const others = journal.earlierChildren(path).filter(({ entry }) => entry.child !== last?.entry.child)
  for (const row of last === undefined ? others : [last, ...others]) {
    const work = yield* workIn(row.entry.child!, path)
    if (work !== undefined) return { row, work }
  }
  return last && { row: last, work: undefined }
})

// Every member of a `validateAll` is asked, and every gate of some operators, so these say nothing of the one before.
const showsProgress = ({ entry, name }: Row): boolean => {
  if (name._tag !== "Call") return name._tag === "Start" && valueOf(entry) === true
  return !isCleanUp(name) && name.kind !== "validation" && name.kind !== "guard" && name.kind !== "gate"
}

/** Of a run's own rows, those that nothing but cleaning up came after. What failed or was undone there ended the run. */
export const lastRows = (outline: Outline, own: ReadonlyArray<Row>): Array<Row> => {
  const later = new PositionMap<Row>()
  const last: Array<Row> = []
  for (const row of own.toReversed()) {
    const position = positionOf(outline, row.name)
    if (later.inSequence(position) === undefined) last.push(row)
    if (showsProgress(row)) later.set(position, row)
  }
  return last.reverse()
}

/** The calls whose failures ended a run, oldest first. Each branch may have one. */
export const failedCalls = (run: Recorded): Array<Row> =>
  lastRows(run.outline, ownRows(run)).filter(
    ({ entry, name }) =>
      hasFailed(entry) && !isCleanUp(name) && !causeOf(entry)?.every((reason) => "interrupt" in reason)
  )

/** The run's own undos that failed, and that have not passed since. */
export const failedUndos = ({ journal, outline }: Recorded): Array<Row> =>
  [...journal.undos.values()].filter(({ entry, name }) => hasFailed(entry) && !outline.isDetached(name.key))

/** Whether a live row is one that a rollback must know of: a checkpoint, or a step with an undo or a child under way. */
export const needsRollback = ({ journal, outline }: Recorded, row: Row): boolean => {
  const { entry, name } = row
  if (outline.isDetached(name.key)) return false
  if (isCheckpoint(row)) return true
  if (name._tag === "Child") return journal.ended(stepIdOf(name)) === undefined
  if (!isStepCall(name) || !outline.partAt(name.key)?.flags.has("undo")) return false
  const undo = journal.undos.get(name.key)?.entry
  return !hasEnded(entry) || (tookEffect(row) && (undo === undefined || !hasEnded(undo)))
}
