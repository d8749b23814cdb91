/** What a prune reads of a run and its descendants before it deletes them. It changes nothing. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Query } from "../store/database.ts"
import type { Join } from "../store/familyQueries.ts"
import type { Claimed } from "../store/pruneQueries.ts"
import type { Member, Pages } from "../store/relativeQueries.ts"
import type { RunRow } from "../store/rows.ts"
import type { Store } from "../store/store.ts"

/** Why a run stays. */
export type Obstacle =
  /** `run` is the run itself or one of its family. */
  | { readonly _tag: "Unsettled" | "Recent" | "UndoFailed" | "Awaited" | "Later"; readonly run: Member }
  /** `joined` was joined by `root` or a descendant of it, and `root` stays. */
  | { readonly _tag: "Joined"; readonly joined: string; readonly root: string }
  /** It cannot go without its relatives, as it is not spent. */
  | { readonly _tag: "Stands"; readonly root: string }
  /** Joins tie it to more than `mostLinked` other runs. */
  | { readonly _tag: "Crowded" }
  /** A repair or a join came first. */
  | { readonly _tag: "Changed" }

/** The most families that are deleted together because they joined each other's runs. */
export const mostLinked = 2000

/** A run and its stored ancestors, the root last. */
export type Lineage = ReadonlyArray<RunRow>

/** A run with all its descendants. */
export interface Tree {
  readonly top: Claimed
  /** How many descendants it has. */
  size: number
  obstacle: Obstacle | undefined
  /** For each root outside it whose family joined a run inside it, that run. */
  readonly joiners: Map<string, string>
  /** The other roots that a run inside it joined. */
  readonly joinedRoots: Set<string>
}

/** What keeps a tree. */
export interface Rules {
  /** What keeps a run of the family, and so all of it. */
  readonly ofMember: (run: Member) => Obstacle | undefined
  /** What a run outside the tree does to it by having joined `joined`: keep it, go with it, or nothing. */
  readonly ofJoiner: (joiner: Lineage, joined: string) => Obstacle | "GoesAlong" | undefined
}

const idsAtOnce = 500

/** The lineage of each of these runs that is stored. A definition cannot start itself, so a lineage is short. */
export const lineagesOf: (store: Store, ids: Iterable<string>) => Query<Map<string, Lineage>> = Effect.fnUntraced(
  function* (store, ids) {
    const wanted = [...new Set(ids)]
    const rows: Array<RunRow> = []
    for (const some of Arr.chunksOf(wanted, idsAtOnce)) rows.push(...(yield* store.findAll(some)))
    const parents = rows.flatMap(({ parent }) => parent ?? [])
    const above = parents.length === 0 ? undefined : yield* lineagesOf(store, parents)
    return new Map(rows.map((row) => [row.id, [row, ...((row.parent !== null && above?.get(row.parent)) || [])]]))
  }
)

/** Reads the trees under these runs, each only until it meets an obstacle. */
export const survey = (store: Store, rules: Rules, tops: ReadonlyArray<Claimed>): Query<Array<Tree>> => {
  /** Some runs, each with the tree that it is in. */
  type Generation = ReadonlyMap<string, Tree>

  // SQLite answers without leaving the event loop, so other work is let in after each page.
  const forEachPage = <Row>(pages: Pages<Row>, runs: Generation, visit: (rows: ReadonlyArray<Row>) => Query<void>) => {
    const open = (): Array<string> => [...runs].flatMap(([id, { obstacle }]) => (obstacle === undefined ? id : []))
    return Stream.runForEachWhile(pages(open()), (rows) =>
      Effect.andThen(visit(rows), Effect.yieldNow).pipe(Effect.map(() => open().length > 0))
    )
  }

  const isInside = (tree: Tree, lineage: Lineage): boolean => lineage.some(({ id }) => id === tree.top.id)

  const noteJoiners = Effect.fnUntraced(function* (runs: Generation, joins: ReadonlyArray<Join>) {
    const joiners = joins.map(({ joiner }) => joiner)
    const lineages = yield* lineagesOf(store, joiners)
    for (const { joined, joiner } of joins) {
      const [tree, lineage] = [runs.get(joined)!, lineages.get(joiner)]
      if (lineage === undefined || isInside(tree, lineage)) continue
      const verdict = rules.ofJoiner(lineage, joined)
      if (verdict === "GoesAlong") tree.joiners.set(lineage.at(-1)!.id, joined)
      else tree.obstacle ??= verdict
      if (tree.joiners.size > mostLinked) tree.obstacle ??= { _tag: "Crowded" }
    }
  })

  const noteJoined = Effect.fnUntraced(function* (runs: Generation, joins: ReadonlyArray<Join>) {
    const joinedRuns = joins.map(({ joined }) => joined)
    const lineages = yield* lineagesOf(store, joinedRuns)
    for (const { joined, joiner } of joins) {
      const [tree, lineage] = [runs.get(joiner)!, lineages.get(joined)]
      if (lineage === undefined || isInside(tree, lineage)) continue
      tree.obstacle ??= rules.ofMember(lineage[0]!)
      if (lineage.length === 1) tree.joinedRoots.add(joined)
    }
  })

  // A run is read before its children and its joins. Only an unsettled run adds to those, and it keeps the tree.
  const readUnder: (runs: Generation) => Query<void> = Effect.fnUntraced(function* (runs) {
    yield* forEachPage(store.joinsTo, runs, (joins) => noteJoiners(runs, joins))
    yield* forEachPage(store.joinsBy, runs, (joins) => noteJoined(runs, joins))
    yield* forEachPage(store.childPages, runs, (children) => {
      const next = new Map(children.map(({ id, parent }) => [id, runs.get(parent!)!]))
      for (const child of children) {
        const tree = next.get(child.id)!
        tree.size++
        tree.obstacle ??= rules.ofMember(child)
      }
      return readUnder(next)
    })
  })

  const trees = tops.map((top): Tree => ({
    top,
    size: 0,
    obstacle: rules.ofMember(top),
    joiners: new Map(),
    joinedRoots: new Set()
  }))
  return Effect.as(readUnder(new Map(trees.map((tree) => [tree.top.id, tree]))), trees)
}
