/** What stands, and what has been undone, in a whole family of runs. No one journal can tell that. */
import * as Effect from "effect/Effect"
import type { StoreError } from "../errors.ts"
import { isChild } from "../journal/outline.ts"
import { hasEnded, isCheckpoint, tookEffect } from "../journal/rows.ts"
import type { RunReader, StoredRun } from "../journal/storedRun.ts"
import { describeWork, standingWork } from "../journal/work.ts"
import type { RunRow } from "../store/rows.ts"

/** The questions. A run that is gone has no work. */
export interface Family {
  /** Names some work that stands in the child of the step at `path`, or under it. One that has not ended may yet do some. */
  readonly workIn: (id: string, path: string) => Effect.Effect<string | undefined, StoreError>
  /** Whether a step that waited for this run, or for one above it, has been undone. */
  readonly isUndone: (id: string) => Effect.Effect<boolean, StoreError>
  /**
   * Whether the run `joiner` is to retry a keyed run that it has found failed: both have one root, and the joiner or a
   * run above it has been repaired. The keyed run's own parent may have been replaced, and then nobody else could.
   */
  readonly isLeftToJoiner: (id: string, joiner: string) => Effect.Effect<boolean, StoreError>
  /** Whether nothing is left of what a settled run did, so that no relative can come to need it. */
  readonly isSpent: (row: RunRow) => Effect.Effect<boolean, StoreError>
}

/** How many parents' lists of undone children are kept. Siblings are mostly asked about one after another. */
const mostRemembered = 16

/** The children that a run started, and whose steps it has not undone, each with the path of its step. */
const ownChildren = ({ journal }: StoredRun): Array<readonly [id: string, path: string]> =>
  [...journal.ownChildren].filter(([id]) => !journal.undoneChildren.has(id))

/** Whether a run that failed with no undo failed has left anything behind, or may have. */
const hasLeftEffects = ({ journal, outline }: StoredRun): boolean =>
  journal.rows.some((row) => {
    const { entry, id, name } = row
    if (entry._tag === "Took" || entry._tag === "Unknown" || isCheckpoint(row)) return true
    if (!tookEffect(row)) return !hasEnded(entry) && journal.live.get(id) === row
    // Detached work is undone only by a failure of its own.
    return outline.isDetached(name.key) ? !journal.undos.has(name.key) : !outline.partAt(name.key)?.flags.has("undo")
  })

/** Makes the questions. A child's id is made from its parent's, so no family has a circle. */
export const makeFamily = ({ find, load, outlineOf }: RunReader): Family => {
  const workIn: Family["workIn"] = Effect.fnUntraced(function* (id, path) {
    const row = yield* find(id)
    const named = `the child ${id} of ${JSON.stringify(path)}`
    if (row === undefined) return undefined
    if (row.state === "succeeded") return named
    if (row.ended_at === null) return `the unfinished work of ${named}`
    if (row.undo_failed !== null) return `what ${named} could not undo`
    const run = yield* load(row)
    const [own] = standingWork(run)
    if (own !== undefined) return `${describeWork(own.work, `${path}/`)} in the child ${id}`
    for (const [child, step] of ownChildren(run)) {
      const work = yield* workIn(child, `${path}/${step}`)
      if (work !== undefined) return work
    }
    return undefined
  })

  const remembered = new Map<string, ReadonlySet<string>>()
  const hasUndone = Effect.fnUntraced(function* (parent: RunRow, child: string) {
    const { parts } = yield* outlineOf(parent.definition)
    if (![...parts.values()].some((part) => isChild(part) && part.flags.has("undo"))) return false
    const version = `${parent.id}/${parent.epoch}`
    const undone = remembered.get(version) ?? (yield* load(parent)).journal.undoneChildren
    // A journal changes only while its run has an owner, and each owner has an epoch of its own.
    if (parent.owner === null) remembered.set(version, undone)
    if (remembered.size > mostRemembered) remembered.delete(remembered.keys().next().value!)
    return undone.has(child)
  })

  const isUndone: Family["isUndone"] = Effect.fnUntraced(function* (id) {
    for (let row = yield* find(id); row !== undefined;) {
      if (row.undone_by !== null) return true
      const parent: RunRow | undefined = row.parent === null ? undefined : yield* find(row.parent)
      if (parent !== undefined && (yield* hasUndone(parent, row.id))) return true
      row = parent
    }
    return false
  })

  /** A run and its ancestors, upwards. */
  const lineOf = Effect.fnUntraced(function* (id: string) {
    const line: Array<RunRow> = []
    for (
      let row = yield* find(id);
      row !== undefined;
      row = row.parent === null ? undefined : yield* find(row.parent)
    ) {
      line.push(row)
    }
    return line
  })

  const isLeftToJoiner: Family["isLeftToJoiner"] = Effect.fnUntraced(function* (id, joiner) {
    const state = (yield* find(id))?.state
    if (state !== "failed" && state !== "cancelled") return false
    const [theirs, ours] = [yield* lineOf(id), yield* lineOf(joiner)]
    if (theirs.at(-1)?.id !== ours.at(-1)?.id || (yield* isUndone(id))) return false
    for (const row of ours) if ((yield* load(row)).journal.lastRepaired > 0) return true
    return false
  })

  const hasLeftNothing: (row: RunRow | undefined) => Effect.Effect<boolean, StoreError> = Effect.fnUntraced(
    function* (row) {
      if (row === undefined) return true
      if (row.done === 0 || row.state === "succeeded" || row.undo_failed !== null) return false
      const run = yield* load(row)
      if (hasLeftEffects(run)) return false
      for (const [child] of ownChildren(run)) if (!(yield* hasLeftNothing(yield* find(child)))) return false
      return true
    }
  )

  // A child counts as undone from the moment that the undo begins, so the runs that began one are asked how it went.
  const isSpent: Family["isSpent"] = Effect.fnUntraced(function* (row) {
    if (!(yield* isUndone(row.id))) return yield* hasLeftNothing(row)
    const line = yield* lineOf(row.id)
    const undoers = yield* Effect.forEach(
      line.flatMap(({ undone_by }) => undone_by ?? []),
      find
    )
    return [...line.slice(1), ...undoers].every((run) => run === undefined || run.undo_failed === null)
  })

  return {
    workIn,
    isUndone,
    isLeftToJoiner,
    isSpent
  }
}
