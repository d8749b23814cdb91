/**
 * What a run has passed must be the same parts in the same order under the new definition. A replay cannot show all of
 * that: it finds rows by their names in any order, and pure steps and waiting `afterSuccess` steps have no rows.
 */
import { pathIn } from "../../workflow/front.ts"
import { type Part, within } from "../journal/outline.ts"
import { positionOf } from "../journal/positions.ts"
import { idOf, isCleanUp, valueOf } from "../journal/rows.ts"
import { byPosition, type Recorded } from "../journal/work.ts"
import { type Change, isPrecondition } from "./change.ts"
import { isGone, isNew, type Obstacle } from "./obstacles.ts"

const hasNoRow = (part: Part): boolean => part.kind === "afterSuccess" || part.flags.has("pure")

const isStep = (part: Part): boolean => !isPrecondition(part) && part.kind !== "finally" && part.kind !== "else"

const obstacle = (key: string, problem: string): Obstacle => ({
  path: pathIn(key),
  message: `${JSON.stringify(pathIn(key))} ${problem}`
})

/** The first difference in the blocks that a replay has entered, which are given by their keys. */
export const changeInPast = (
  { journal, outline }: Recorded,
  { predecessors, successors }: Change,
  entered: Iterable<string>,
  version: number
): Obstacle | undefined => {
  const own = [...journal.live.values()].filter(({ name }) => outline.partAt(name.key) && !isCleanUp(name))
  const rows = byPosition(outline, own)
  const checkpointKey = journal.checkpoint?.name.key
  const wayToCheckpoint = checkpointKey === undefined ? [] : outline.visits(checkpointKey).map(({ part }) => part)
  const isLeft = (key: string): boolean => rows.after(positionOf(outline, { _tag: "Start", key })) !== undefined
  const isReached = (key: string): boolean =>
    isLeft(key) || rows.within(positionOf(outline, { _tag: "Start", key })) !== undefined

  const changeIn = (block: Part, key: string): Obstacle | undefined => {
    const keyOf = ({ segment }: Part): string => (key === "" ? segment : `${key}/${segment}`)
    const holdsCheckpoint = key === "" || checkpointKey?.startsWith(`${key}/`)
    const resumed = holdsCheckpoint ? wayToCheckpoint.find(({ parent }) => parent === block) : undefined
    const test = journal.ended(idOf({ _tag: "Call", key, kind: "when", role: "test", attempt: 1 }))
    if (block.kind === "when" && (resumed ? resumed.kind === "else" : !test || !valueOf(test))) return undefined
    // What lies before the checkpoint at which the run begins, in both definitions, is free to change.
    const first = resumed?.rank ?? 0
    const firstBefore = (resumed && predecessors.get(resumed)?.rank) ?? 0
    const parts = block.inside.filter(isStep)
    const kept = parts.filter((part) => predecessors.has(part))
    const rankBefore = (part: Part): number => predecessors.get(part)!.rank

    for (const part of parts.filter((each) => each.rank >= first && !predecessors.has(each))) {
      const mustHaveSince = part.since === undefined && (hasNoRow(part) || part.kind === "detach")
      if (mustHaveSince && isLeft(keyOf(part))) return obstacle(keyOf(part), isNew(version))
    }
    for (const [i, part] of block.kind === "parallel" ? [] : kept.entries()) {
      const isFree = (other: Part): boolean => other.rank < first && rankBefore(part) < firstBefore
      const overtaken = kept.slice(i + 1).find((other) => rankBefore(other) < rankBefore(part) && !isFree(other))
      if (overtaken === undefined || !isReached(keyOf(part))) continue
      const other = JSON.stringify(pathIn(keyOf(overtaken)))
      return obstacle(keyOf(part), `now comes before ${other}, and the run has come that far in the old order`)
    }
    for (const old of predecessors.get(block)?.inside.filter(isStep) ?? []) {
      if (old.rank < firstBefore || successors.has(old) || !within(old).some(hasNoRow)) continue
      const wasPassed = kept.some((part) => rankBefore(part) > old.rank && isReached(keyOf(part)))
      const wasLeftOut = old.since !== undefined && old.flags.has("pure") && !journal.digests.has(keyOf(old))
      if ((wasPassed || (key !== "" && isLeft(key))) && !wasLeftOut) return obstacle(keyOf(old), isGone)
    }
    return undefined
  }

  const isChanged = (block: Part): boolean => {
    const before = predecessors.get(block)?.inside
    return (
      before?.length !== block.inside.length || block.inside.some((part, i) => predecessors.get(part) !== before[i])
    )
  }
  for (const key of entered) {
    const visit = outline.visits(key).at(-1)
    const block = key === "" ? outline.root : visit?.part
    // The steps of a loop or a `forEach` lie in its rounds and items. A run takes only one arm of a `match`.
    const hasOwnSteps =
      block?.kind === "loop" || block?.kind === "forEach" ? visit!.index !== undefined : block?.kind !== "match"
    const found = block && hasOwnSteps && isChanged(block) ? changeIn(block, key) : undefined
    if (found !== undefined) return found
  }
  return undefined
}
