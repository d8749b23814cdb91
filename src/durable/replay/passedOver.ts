/** The parts that an upgrade brought to a run which was already past their place. It goes without them there. */
import * as Effect from "effect/Effect"
import { keyOf, pathOf, type Place, type Seam, withoutIndexes } from "../../workflow/front.ts"
import type { PositionMap } from "../journal/positionMap.ts"
import { positionOf } from "../journal/positions.ts"
import { renamedKey } from "../journal/renames.ts"
import type { Row } from "../journal/rows.ts"
import { byPosition, type Recorded } from "../journal/work.ts"

/** Makes the test for such places, or gives `undefined` if the run has none. */
export const passedOverIn = ({ journal, outline }: Recorded): ((place: Place) => boolean) | undefined => {
  const { upgrades } = journal
  /** By the path of each part that was added, the rows that the run had by then. */
  const rowsBefore = new Map<string, PositionMap<Row>>()
  for (const [i, { added, after }] of upgrades.entries()) {
    // What the run has decided as a whole, and its `finally` steps, say nothing of how far it had come.
    const isProgress = ({ n, name }: Row): boolean =>
      n <= after &&
      name.key !== "" &&
      outline.partAt(name.key) !== undefined &&
      !("kind" in name && name.kind === "finally")
    const rows = byPosition(outline, [...journal.live.values()].filter(isProgress))
    const nowAt = (path: string): string =>
      upgrades.slice(i + 1).reduce((at, { renames }) => renamedKey(renames, at), path)
    for (const path of rows.isEmpty ? [] : added) rowsBefore.set(nowAt(path), rows)
  }
  if (rowsBefore.size === 0) return undefined
  return (place) => {
    const rows = rowsBefore.get(pathOf(place)) ?? rowsBefore.get(withoutIndexes(pathOf(place)))
    const position = rows && positionOf(outline, { _tag: "Start", key: keyOf(place) })
    return position !== undefined && rows!.within(position) === undefined && rows!.after(position) !== undefined
  }
}

/** Leaves out the parts at such places. A gate there has no objection. A checkpoint is passed, and stores nothing. */
export const passingOver =
  (isPassed: (place: Place) => boolean): NonNullable<Seam["part"]> =>
  (place, task) => {
    if (place.kind === "checkpoint" || !isPassed(place)) return task
    return Effect.succeed((place.kind === "gate" ? "Continue" : undefined) as never)
  }
