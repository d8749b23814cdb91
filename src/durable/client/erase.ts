/** Erasing: a prune of chosen families whatever their age, after which nothing of them is left in a SQLite file. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Target } from "../../workflow/front.ts"
import type { RunNotFound } from "../errors.ts"
import type { Query } from "../store/database.ts"
import { type Claimed, pruneBatch, type Pruned } from "../store/pruneQueries.ts"
import type { RunRow } from "../store/rows.ts"
import { scrub } from "../store/scrub.ts"
import type { Store } from "../store/store.ts"
import { type ClientParts, getRow, outsideTransactions, type Stored } from "./parts.ts"
import { explainObstacle, obstacleToAny } from "./prune.ts"
import { type Kept, makeFamilies } from "./pruneFamilies.ts"
import { lineagesOf, type Obstacle } from "./pruneSurvey.ts"

/** A run that was erased. */
interface ErasedRun {
  readonly id: string
  readonly workflow: string
  readonly key: string | undefined
}

/** What `erase` did, or would do. */
export interface Erasure {
  /** The runs that were asked for, and all of their families. */
  readonly erased: ReadonlyArray<ErasedRun>
  /** The runs that were asked for and stay, with their families. `why` also says what would work. */
  readonly refused: ReadonlyArray<ErasedRun & { readonly why: string }>
}

/** Which runs to erase. */
export type Erasing = { readonly run: Target } | { readonly tags: Readonly<Record<string, string>> }

/** Erases runs. */
export type Erase = (which: Erasing, isDryRun: boolean) => Stored<Erasure, RunNotFound>

const viewOf = ({ id, run_key, workflow }: Pick<RunRow, "id" | "run_key" | "workflow">): ErasedRun => ({
  id,
  workflow,
  key: run_key ?? undefined
})

/** A store in which a prune writes nothing, and what it has deleted only seems to be gone. */
const pretending = (store: Store): Store => {
  const gone = new Set<string>()
  const findAll: Store["findAll"] = (ids) =>
    Effect.map(store.findAll(ids), (rows) => rows.filter(({ id }) => !gone.has(id)))
  const claim: Store["claim"] = (ids) =>
    Effect.map(findAll(ids), (rows) => rows.filter(({ done }) => done === 1) as Array<Claimed>)
  const remove: Store["remove"] = Effect.fnUntraced(function* (removals) {
    const removed: Array<Pruned> = [...(yield* findAll(removals.flatMap(({ tops }) => tops)))]
    for (let seen = 0; seen < removed.length;) {
      const parents = removed.slice(seen, seen + pruneBatch).map(({ id }) => id)
      seen += parents.length
      yield* Stream.runForEach(store.childPages(parents), (children) =>
        Effect.sync(() => removed.push(...children.map((child) => ({ ...child, concurrency_key: null, stage: null }))))
      )
    }
    for (const { id } of removed) gone.add(id)
    return removed
  })
  return { ...store, findAll, claim, remove, removeRemains: Effect.undefined }
}

const withTags: (store: Store, tags: Readonly<Record<string, string>>) => Query<Array<RunRow>> = Effect.fnUntraced(
  function* (store, tags) {
    const runs: Array<RunRow> = []
    for (;;) {
      const last = runs.at(-1)
      const after = last && { startedAt: last.started_at, id: last.id }
      const page = yield* store.list({ tags, after, limit: pruneBatch })
      runs.push(...page)
      if (page.length < pruneBatch) return runs
    }
  }
)

const whyRefused = (id: string, obstacle: Obstacle): string =>
  obstacle._tag === "Joined"
    ? `the family of the run ${obstacle.root} joined the run ${obstacle.joined} by its key, and has its result. ` +
      `Erase the run ${obstacle.root} first`
    : explainObstacle(id, obstacle)

/** Makes `erase`. */
export const makeErase = (parts: ClientParts): Erase => {
  const { database, family, guard, watcher } = parts

  const eraseFamilies = Effect.fnUntraced(function* (store: Store, asked: ReadonlyArray<RunRow>) {
    const lineages = yield* lineagesOf(
      store,
      asked.map(({ id }) => id)
    )
    const roots = new Map([...lineages.values()].map((lineage) => [lineage.at(-1)!.id, lineage.at(-1)!]))
    const erased: Array<Pruned> = []
    const families = makeFamilies({
      store,
      isChosen: ({ id }) => roots.has(id),
      obstacleOf: (run) => obstacleToAny(watcher, run),
      isSpent: family.isSpent,
      onPruned: (runs) =>
        Effect.andThen(
          Effect.sync(() => erased.push(...runs)),
          Effect.yieldNow
        )
    })
    yield* families.finish
    // What an earlier prune had left is not of these families.
    erased.length = 0

    const kept: Kept = new Map()
    for (const ids = [...roots.keys()]; ids.length > 0;) {
      for (const [id, obstacle] of yield* families.pruneRoots(ids.splice(0, pruneBatch))) kept.set(id, obstacle)
    }
    const gone = new Set(erased.map(({ id }) => id))
    const refused = asked.flatMap((run) => {
      const root = lineages.get(run.id)?.at(-1)
      if (root === undefined || gone.has(run.id)) return []
      const obstacle: Obstacle =
        root.done === 0 ? { _tag: "Unsettled", run: root } : (kept.get(root.id) ?? { _tag: "Changed" })
      return [{ ...viewOf(run), why: whyRefused(run.id, obstacle) }]
    })
    return { erased, refused }
  })

  // Keys and tags may be personal, so the line has only counts.
  const log = (erased: ReadonlyArray<Pruned>, refused: number): Effect.Effect<void> => {
    const line = `Erased ${erased.length} ${erased.length === 1 ? "run" : "runs"}, and refused ${refused}`
    const notUndone = erased.filter(({ undo_failed }) => undo_failed !== null).length
    if (notUndone === 0) return Effect.logInfo(line)
    return Effect.logWarning(
      `${line}. An undo had failed in ${notUndone} of those erased, and their effects still stand`
    )
  }

  return Effect.fnUntraced(function* (which, isDryRun) {
    const { store } = parts
    if (!isDryRun) yield* outsideTransactions(parts, "erase runs")
    const asked = "run" in which ? [yield* getRow(parts, which.run)] : yield* guard(withTags(store, which.tags))
    const { erased, refused } = yield* guard(eraseFamilies(isDryRun ? pretending(store) : store, asked))
    if (!isDryRun) {
      yield* log(erased, refused.length)
      yield* guard(scrub(database, "The runs are deleted. Erase again, by any tag, to clear the file"))
    }
    return { erased: erased.map(viewOf), refused }
  })
}
