/**
 * Decides which runs with relatives go, and deletes them.
 *
 * 1. A root goes with all its descendants or not at all, and so does every root whose family joined one of them.
 * 2. A run that the family joined goes after it, unless that has a parent or another joiner that stays.
 * 3. A spent run may go, with its descendants, from among relatives that are settled.
 */
import * as Effect from "effect/Effect"
import type { Query } from "../store/database.ts"
import { type Claimed, mostAtOnce, pruneBatch, type Pruned, type Removal } from "../store/pruneQueries.ts"
import type { Member } from "../store/relativeQueries.ts"
import type { RunRow } from "../store/rows.ts"
import type { Store } from "../store/store.ts"
import { lineagesOf, mostLinked, type Obstacle, type Rules, survey, type Tree } from "./pruneSurvey.ts"

type Work<A> = Effect.Effect<A, unknown>

/** What one prune works with. */
export interface Pruner {
  readonly store: Store
  /** Whether the prune was asked to delete this root. */
  readonly isChosen: (root: RunRow) => boolean
  readonly obstacleOf: (run: Member) => Obstacle | undefined
  readonly isSpent: (run: RunRow) => Work<boolean>
  /** Is told of each batch once it is deleted. */
  readonly onPruned: (runs: ReadonlyArray<Pruned>) => Effect.Effect<void>
}

/** The runs that stay, by id. */
export type Kept = Map<string, Obstacle>

/** The ways to delete runs. Each takes at most `pruneBatch` ids. */
export interface Families {
  readonly pruneRoots: (ids: ReadonlyArray<string>) => Work<Kept>
  readonly pruneSpent: (ids: ReadonlyArray<string>) => Work<Kept>
  /** Deletes what is under tombstones, which a prune that was interrupted may have left. */
  readonly finish: Query<void>
}

const changed: Obstacle = { _tag: "Changed" }

/** Trees by the ids of their tops. */
type Forest = Map<string, Tree>

const going = (forest: Forest): Array<Tree> => [...forest.values()].filter(({ obstacle }) => obstacle === undefined)

const goes = (forest: Forest, id: string): boolean => forest.has(id) && forest.get(id)!.obstacle === undefined

/** Keeps each tree in which a run was joined by a tree that stays. */
const spreadObstacles = (forest: Forest): void => {
  for (let isSpreading = true; isSpreading;) {
    isSpreading = false
    for (const tree of going(forest)) {
      const stays = [...tree.joiners].find(([root]) => !goes(forest, root))
      if (stays === undefined) continue
      const [root, joined] = stays
      const isCrowded = forest.get(root)?.obstacle?._tag === "Crowded"
      tree.obstacle = isCrowded ? { _tag: "Crowded" } : { _tag: "Joined", joined, root }
      isSpreading = true
    }
  }
}

/** The trees that go, in groups that no join leads out of. */
const groupsOf = (forest: Forest): Array<Array<Tree>> => {
  const groupOf = new Map(going(forest).map((tree) => [tree.top.id, [tree]]))
  for (const { joiners, top } of going(forest)) {
    for (const id of joiners.keys()) {
      const [own, other] = [groupOf.get(top.id)!, groupOf.get(id)]
      if (other === undefined || other === own) continue
      for (const tree of own) groupOf.set(tree.top.id, other)
      other.push(...own)
    }
  }
  return [...new Set(groupOf.values())]
}

/** Fills transactions with groups. A group with at most `mostAtOnce` descendants is deleted in one. */
const inTransactions = (groups: ReadonlyArray<Array<Tree>>): Array<Array<Array<Tree>>> => {
  const transactions: Array<Array<Array<Tree>>> = []
  let room = 0
  for (const group of groups) {
    const size = group.reduce((sum, tree) => sum + 1 + tree.size, 0)
    if (size > room) {
      transactions.push([])
      room = mostAtOnce
    }
    transactions.at(-1)!.push(group)
    room -= size
  }
  return transactions
}

/** The roots that the deleted trees had joined, and that have not been looked at with them. */
const joinedRootsOf = (forest: Forest): Array<string> =>
  [...new Set(going(forest).flatMap(({ joinedRoots }) => [...joinedRoots]))].filter((id) => !forest.has(id))

/** Makes the ways to delete runs, for one prune. */
export const makeFamilies = ({ isChosen, obstacleOf, isSpent, onPruned, store }: Pruner): Families => {
  const finish: Families["finish"] = Effect.gen(function* () {
    for (let removed = yield* store.removeRemains; removed !== undefined; removed = yield* store.removeRemains) {
      yield* onPruned(removed)
    }
  })

  /** Deletes the trees that have no obstacle. `claimsOf` gives the claims that a tree's deletion rests on. */
  const remove = Effect.fnUntraced(function* (forest: Forest, claimsOf: (tree: Tree) => ReadonlyArray<Claimed>) {
    for (const groups of inTransactions(groupsOf(forest))) {
      const removals = groups.map((trees): Removal => ({
        tops: trees.map(({ top }) => top.id),
        claims: trees.flatMap(claimsOf)
      }))
      const removed = yield* store.remove(removals)
      yield* onPruned(removed)
      const gone = new Set(removed.map(({ id }) => id))
      for (const tree of groups.flat()) if (!gone.has(tree.top.id)) tree.obstacle = changed
    }
    yield* finish
  })

  const amongSettled: Rules = {
    ofMember: obstacleOf,
    ofJoiner: ([joiner]) => (joiner!.done === 1 ? undefined : { _tag: "Unsettled", run: joiner! })
  }

  // Rule 3. The ancestors are claimed too, as a retry of one of them would go on with the run.
  const pruneSpent: Families["pruneSpent"] = Effect.fnUntraced(function* (ids) {
    const kept: Kept = new Map()
    if (ids.length === 0) return kept
    const lineages = yield* lineagesOf(store, ids)
    const relatives = new Set([...lineages.values()].flat().map(({ id }) => id))
    const claims = new Map((yield* store.claim([...relatives])).map((run) => [run.id, run]))
    const spent: Array<Claimed> = []
    for (const [id, lineage] of lineages) {
      const unsettled = lineage.find((each) => !claims.has(each.id))
      if (unsettled !== undefined) kept.set(id, { _tag: "Unsettled", run: unsettled })
      else if (yield* isSpent(claims.get(id)!)) spent.push(claims.get(id)!)
      else kept.set(id, { _tag: "Stands", root: lineage.at(-1)!.id })
    }

    const trees = yield* survey(store, amongSettled, spent)
    const forest: Forest = new Map(trees.map((tree) => [tree.top.id, tree]))
    yield* remove(forest, ({ top }) => lineages.get(top.id)!.map(({ id }) => claims.get(id)!))
    for (const { obstacle, top } of trees) if (obstacle !== undefined) kept.set(top.id, obstacle)
    return kept
  })

  const whole: Rules = {
    ofMember: obstacleOf,
    ofJoiner: (lineage, joined) => {
      const root = lineage.at(-1)!
      const unsettled = lineage.find(({ done }) => done === 0)
      if (unsettled !== undefined) return { _tag: "Unsettled", run: unsettled }
      return isChosen(root) && obstacleOf(root) === undefined ? "GoesAlong" : { _tag: "Joined", joined, root: root.id }
    }
  }

  // Rule 1: the trees under these roots, and under those that must go with them.
  const surveyLinked = Effect.fnUntraced(function* (ids: ReadonlyArray<string>, mayGo: (root: RunRow) => boolean) {
    const forest: Forest = new Map()
    const seen = new Set(ids)
    const first = (yield* store.claim(ids)).filter(mayGo)
    for (let roots = first; roots.length > 0;) {
      const trees = yield* survey(store, whole, roots)
      const next: Array<string> = []
      for (const tree of trees) {
        forest.set(tree.top.id, tree)
        const unseen = [...tree.joiners.keys()].filter((id) => !seen.has(id))
        if (seen.size + unseen.length > ids.length + mostLinked) tree.obstacle ??= { _tag: "Crowded" }
        if (tree.obstacle !== undefined) continue
        for (const id of unseen) seen.add(id)
        next.push(...unseen)
      }
      roots = next.length === 0 ? [] : (yield* store.claim(next)).filter(isChosen)
    }
    return forest
  })

  const pruneWhole = Effect.fnUntraced(function* (ids: ReadonlyArray<string>, mayGo: (root: RunRow) => boolean) {
    const forest = yield* surveyLinked(ids, mayGo)
    spreadObstacles(forest)
    yield* remove(forest, ({ top }) => [top])
    return forest
  })

  const pruneRoots: Families["pruneRoots"] = Effect.fnUntraced(function* (ids) {
    if (ids.length === 0) return new Map()
    const forest = yield* pruneWhole(ids, isChosen)
    // Rule 2. Only a deletion adds to the list, so it comes to an end.
    const joined = joinedRootsOf(forest)
    while (joined.length > 0) {
      const next = yield* pruneWhole(joined.splice(0, pruneBatch), () => true)
      for (const id of joinedRootsOf(next)) joined.push(id)
    }
    const stay = ids.filter((id) => !goes(forest, id))
    return new Map(stay.map((id) => [id, forest.get(id)?.obstacle ?? changed]))
  })

  return { pruneRoots, pruneSpent, finish }
}
