/** What keeps a run from moving although a replay would not show it: the meaning of a row that it has would change. */
import { pathIn } from "../../workflow/front.ts"
import { happensOnce, type Part } from "../journal/outline.ts"
import { hasEnded, hasRole, isStepCall, type Row, tookEffect, valueOf } from "../journal/rows.ts"
import { type Recorded, stands } from "../journal/work.ts"
import { type Change, signalsOf } from "./change.ts"

/** Why a run stays, and the part at fault. That is `""` where it is the run as a whole. */
export interface Obstacle {
  readonly path: string
  readonly message: string
}

/** The words for a part that a run has a row of, and that the new definition lacks. */
export const isGone = "is gone, and the run has come to it. If it has a new name, give that the option was"

/** The words for a new part at a place that a run has passed. */
export const isNew = (version: number): string =>
  `is new, and the run is past its place. Give it, or a group around it, the option since: ${version}`

const childOf = (part: Part): string | undefined => (part.kind === "step" ? part.child : undefined)

const problemWith = (run: Recorded, row: Row, old: Part, next: Part | undefined): string | undefined => {
  const { entry, name } = row
  const undo = run.journal.undos.get(name.key)?.entry
  const mayHaveEffect = isStepCall(name) && (tookEffect(row) || !hasEnded(entry))
  const needsUndo = (mayHaveEffect || name._tag === "Child") && old.flags.has("undo") && undo?._tag !== "Succeeded"
  if (next === undefined) return needsUndo || name._tag === "Child" || stands(run, row) ? isGone : undefined
  if (needsUndo && !next.flags.has("undo")) return "has lost its undo, and its work stands. Keep the undo"
  if (isStepCall(name) && !hasEnded(entry) && old.flags.has("onCancel") && !next.flags.has("onCancel")) {
    return "has lost its onCancel, and may have begun"
  }
  if ((mayHaveEffect || name._tag === "Child") && childOf(old) !== childOf(next)) {
    return "no longer starts the workflow that it has started in this run, or has become a child"
  }
  if (mayHaveEffect && happensOnce(old) && !happensOnce(next)) {
    return "is no longer a transaction step, so a retry could repeat what it has committed"
  }
  if (hasRole(name, "duration") && (["until", "any"] as const).some((it) => old.flags.has(it) !== next.flags.has(it))) {
    return "has become another kind of wait, and the run has begun it"
  }
  const arm = next.kind === "match" && hasRole(name, "test") ? valueOf(entry) : undefined
  if (typeof arm === "string" && !next.inside.some((each) => each.name === arm)) {
    return `has lost the arm ${JSON.stringify(arm)}, which the run has taken`
  }
  return undefined
}

const pastLastRound = ({ outline }: Recorded, { name }: Row, { successors }: Change): Obstacle | undefined => {
  for (const { index = 0, part } of outline.visits(name.key)) {
    const next = successors.get(part)
    if (next?.kind !== "loop" || index < next.max) continue
    return {
      path: next.path,
      message: `${JSON.stringify(next.path)} has a max of ${next.max}, and the run has had more rounds`
    }
  }
  return undefined
}

const recurs = ({ parent }: Part): boolean =>
  parent !== undefined && (parent.kind === "loop" || parent.kind === "forEach" || recurs(parent))

// A signal that is queued for a wait which is still to come must not be left with none.
const strandedSignal = ({ journal, outline }: Recorded, { signals }: Change): Obstacle | undefined => {
  const rows = [...journal.live.values()]
  const taken = new Set(rows.map(({ entry }) => entry._tag === "Took" && entry.event))
  const isToCome = (wait: Part): boolean =>
    recurs(wait) || !rows.some(({ name }) => hasRole(name, "run") && outline.partAt(name.key) === wait)
  for (const { event, n } of journal.log.posted) {
    if (event._tag !== "Signal" || taken.has(n) || signals.has(event.signal)) continue
    const wait = [...outline.parts.values()].find((part) => signalsOf(part).includes(event.signal) && isToCome(part))
    const message = `a ${JSON.stringify(event.signal)} signal is queued for it, which the new definition never waits for`
    if (wait !== undefined) return { path: wait.path, message }
  }
  return undefined
}

/** The first such obstacle in a run, which is read by its old outline. */
export const obstacleIn = (run: Recorded, change: Change): Obstacle | undefined => {
  const { journal, outline } = run
  for (const row of [...journal.live.values(), ...journal.formerChildren.values()]) {
    const old = outline.partAt(row.name.key)
    const problem = old && problemWith(run, row, old, change.successors.get(old))
    const path = pathIn(row.name.key)
    if (problem !== undefined) return { path, message: `${JSON.stringify(path)} ${problem}` }
  }
  const last = journal.rows.findLast(({ name }) => name.key.includes("["))
  return (last && pastLastRound(run, last, change)) ?? strandedSignal(run, change)
}
