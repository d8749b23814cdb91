/** Pruning: which runs it begins from, and why one that was named stays. */
import * as Effect from "effect/Effect"
import type { Target } from "../../workflow/front.ts"
import { RepairRefused, type RunNotFound } from "../errors.ts"
import { describeRun } from "../runner/ownedRun.ts"
import { type Candidate, type Prunable, pruneBatch, type Pruned } from "../store/pruneQueries.ts"
import type { Member } from "../store/relativeQueries.ts"
import { knownRevision, type RunRow, type State } from "../store/rows.ts"
import { hasNul } from "../store/runQueries.ts"
import { type ClientParts, getRow, type Stored } from "./parts.ts"
import { type Families, type Kept, makeFamilies } from "./pruneFamilies.ts"
import { mostLinked, type Obstacle } from "./pruneSurvey.ts"
import { trimRuns } from "./trim.ts"

/** Which runs to prune. */
export interface Pruning {
  /** In milliseconds. */
  readonly olderThan: number | undefined
  readonly workflow: string | undefined
  readonly state: State | undefined
  readonly keepFailedRollbacks: boolean
}

/** The two ways to prune. Each gives how many runs it deleted. */
export interface Prunes {
  readonly prune: (which: Pruning) => Stored<number>
  readonly pruneRun: (run: Target, which: Pruning) => Stored<number, RunNotFound | RepairRefused>
}

/** The states in which a run can be pruned. */
export const endings: ReadonlyArray<State> = ["succeeded", "failed", "cancelled"]

const warnOfFailedRollbacks = (pruned: ReadonlyArray<Pruned>): Effect.Effect<void> =>
  Effect.forEach(
    pruned.filter(({ undo_failed }) => undo_failed !== null),
    (run) =>
      Effect.logWarning(
        `${describeRun(run)} was pruned though an undo of it had failed. Its effects still stand, and starting its key ` +
          `again would repeat them. To spare such runs, prune with keepFailedRollbacks (--keep-failed-rollbacks)`
      ),
    { discard: true }
  )

const crowded = `tied by joins to more than ${mostLinked} other runs, which are too many to delete at once`

/** Why the run with this id stays, and what would work. */
export const explainObstacle = (id: string, obstacle: Obstacle): string => {
  const named = (run: Member): string => (run.id === id ? "it" : `the run ${run.id} of its family`)
  switch (obstacle._tag) {
    case "Unsettled":
      return `${named(obstacle.run)} is not settled. Wait for that run to settle, or cancel it. If it has ended and is on hold, resume or abandon it`
    case "Recent":
      return `${named(obstacle.run)} ended too recently. Wait, or leave out olderThan (--older-than)`
    case "UndoFailed":
      return (
        `${named(obstacle.run)} has a failed undo. ` +
        "Use retryUndo on that run, or leave out keepFailedRollbacks (--keep-failed-rollbacks)"
      )
    case "Awaited":
      return `${named(obstacle.run)} has a caller that has yet to read its result. Try again`
    case "Later":
      return `${named(obstacle.run)} was stored by a later release. Prune it with that release`
    case "Joined":
      return (
        `the family of the run ${obstacle.root} joined ${obstacle.joined === id ? "it" : `its descendant ${obstacle.joined}`} ` +
        `by its key. Prune the run ${obstacle.root} first, or both at once by their age`
      )
    case "Stands":
      return (
        `it is a child whose work stands, and a retry of its parent would do that work again. ` +
        `Prune the run ${obstacle.root}, which takes the whole family`
      )
    case "Crowded":
      return `it is ${crowded}. Prune the runs that joined it first`
    case "Changed":
      return "a run of its family was repaired or joined at that very moment. Look at it again"
  }
}

/** What keeps a run from being deleted, whatever was asked for. */
export const obstacleToAny = (watcher: ClientParts["watcher"], run: Member): Obstacle | undefined => {
  if (run.done === 0) return { _tag: "Unsettled", run }
  if (run.revision! > knownRevision) return { _tag: "Later", run }
  return watcher.isAwaited(run) ? { _tag: "Awaited", run } : undefined
}

/** Makes the two ways to prune. */
export const makePrunes = (parts: ClientParts): Prunes => {
  const { clock, family, guard, store, watcher } = parts
  const { isSpent } = family

  const begin = ({ keepFailedRollbacks, olderThan }: Pruning, isChosen: (root: RunRow) => boolean) => {
    const endedBy = olderThan === undefined ? Number.MAX_SAFE_INTEGER : clock.currentTimeMillisUnsafe() - olderThan
    const obstacleOf = (run: Member): Obstacle | undefined => {
      const obstacle = obstacleToAny(watcher, run)
      if (obstacle !== undefined && obstacle._tag !== "Awaited") return obstacle
      if (run.ended_at! > endedBy) return { _tag: "Recent", run }
      if (keepFailedRollbacks && run.undo_failed !== null) return { _tag: "UndoFailed", run }
      return obstacle
    }
    const tally = { pruned: 0 }
    // SQLite answers without leaving the event loop, so other work is let in after each batch.
    const onPruned = (runs: ReadonlyArray<Pruned>): Effect.Effect<void> => {
      tally.pruned += runs.length
      return Effect.andThen(warnOfFailedRollbacks(runs), Effect.yieldNow)
    }
    return { endedBy, tally, onPruned, families: makeFamilies({ store, isChosen, obstacleOf, isSpent, onPruned }) }
  }

  // Runs that were asked for by their id or their workflow, and so may go without their relatives if they are spent.
  const pruneNamed = Effect.fnUntraced(function* (
    families: Families,
    runs: ReadonlyArray<Pick<RunRow, "id" | "parent">>
  ) {
    const parents = [...new Set(runs.flatMap(({ parent }) => parent ?? []))]
    const stored = new Set(parents.length === 0 ? [] : (yield* store.findAll(parents)).map(({ id }) => id))
    const children = runs.flatMap(({ id, parent }) => (stored.has(parent!) ? id : []))
    const roots = yield* families.pruneRoots(runs.flatMap(({ id, parent }) => (stored.has(parent!) ? [] : id)))
    const joined = [...roots].flatMap(([id, { _tag }]) => (_tag === "Joined" ? id : []))
    const kept: Kept = yield* families.pruneSpent([...children, ...joined])
    for (const [id, obstacle] of roots) {
      if (obstacle._tag !== "Joined" || kept.get(id)?._tag === "Stands") kept.set(id, obstacle)
    }
    return kept
  })

  const prune = Effect.fnUntraced(function* (which: Pruning) {
    const { keepFailedRollbacks, state, workflow } = which
    if (hasNul(workflow)) return 0
    const isChosen = (root: RunRow): boolean =>
      root.workflow === (workflow ?? root.workflow) && root.state === (state ?? root.state)
    const { endedBy, families, onPruned, tally } = begin(which, isChosen)

    const pruneSome = Effect.fnUntraced(function* (prunable: Prunable, found: ReadonlyArray<Candidate>) {
      const free = found.filter((run) => !watcher.isAwaited(run))
      const lone = free.length === 0 ? [] : yield* store.removeLone(prunable, free)
      yield* onPruned(lone)
      const gone = new Set(lone.map(({ id }) => id))
      const related = free.filter(({ id }) => !gone.has(id))
      return yield* workflow === undefined
        ? families.pruneRoots(related.map(({ id }) => id))
        : pruneNamed(families, related)
    })

    // Newest first, as a run mostly joins older ones. It gives a run that was left for its many joiners, if any was.
    const pruneAll = Effect.gen(function* () {
      let left: string | undefined
      for (const each of state === undefined ? endings : [state]) {
        const prunable = { workflow, state: each, endedBy, keepFailedRollbacks, withChildren: workflow !== undefined }
        let found: ReadonlyArray<Candidate> = []
        do {
          found = yield* store.candidates(prunable, found.at(-1))
          for (const [id, { _tag }] of yield* pruneSome(prunable, found)) if (_tag === "Crowded") left = id
        } while (found.length === pruneBatch)
      }
      return left
    })

    yield* families.finish
    for (;;) {
      const before = tally.pruned
      const left = yield* pruneAll
      if (left === undefined) return tally.pruned
      if (tally.pruned > before) continue
      yield* Effect.logWarning(`The run ${left} was not pruned, as it is ${crowded}`)
      return tally.pruned
    }
  })

  const pruneRun: Prunes["pruneRun"] = Effect.fnUntraced(function* (run, which) {
    // A prune of this run that was interrupted has deleted the run itself first.
    yield* guard(begin(which, () => false).families.finish)
    const row = yield* getRow(parts, run)
    const { id, workflow } = row
    const refuse = (why: string): RepairRefused => new RepairRefused({ action: "prune", id, workflow, why })
    if (row.done === 0) return yield* refuse(explainObstacle(id, { _tag: "Unsettled", run: row }))
    if (workflow !== (which.workflow ?? workflow)) return yield* refuse("it is of another workflow than the one given")
    if (row.state !== (which.state ?? row.state)) return yield* refuse(`its status is ${row.state}, not ${which.state}`)

    const { families, tally } = begin(which, (root) => root.id === id && root.state === row.state)
    const obstacle = (yield* guard(pruneNamed(families, [row]))).get(id)
    return obstacle === undefined ? tally.pruned : yield* refuse(explainObstacle(id, obstacle))
  })

  const trim = ({ olderThan = 0, state, workflow }: Pruning): Stored<void> =>
    state === undefined ? trimRuns(parts, workflow, clock.currentTimeMillisUnsafe() - olderThan) : Effect.void

  return { prune: (which) => Effect.tap(guard(prune(which)), () => trim(which)), pruneRun }
}
