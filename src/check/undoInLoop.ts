/** Warns of a loop that waits, and whose failure would undo all its earlier rounds. */
import { pathOf, type Place, type Slot } from "../workflow/front.ts"
import { type Finding, quote, warning } from "./finding.ts"
import { waits } from "./waits.ts"

// Detached work neither keeps a loop waiting nor is undone with it.
const noteInBlocksAround = (place: Place, firstIn: Map<Place, Place>): void => {
  for (let at = place.parent; at !== undefined && at.kind !== "detach" && !firstIn.has(at); at = at.parent) {
    firstIn.set(at, place)
  }
}

const refusesCheckpoint = ({ kind, node }: Place): boolean =>
  node?._tag === "Group"
    ? node.handling !== undefined || node.since !== undefined
    : node?._tag === "Nested" || ["parallel", "forEach", "detach", "local"].includes(kind)

const remedyFor = (loop: Place): string => {
  let around = loop.parent
  while (around !== undefined && !refusesCheckpoint(around)) around = around.parent
  return around === undefined
    ? "give the loop a checkpoint"
    : `give the loop a checkpoint, and move it out of ${quote(pathOf(around))} or into a child`
}

/** The findings of the rule `undoInLoop`. */
export const findUndoInLoops = (slots: ReadonlyArray<Slot>): Array<Finding> => {
  const places = slots.map(({ place }) => place)
  const firstWait = new Map<Place, Place>()
  const firstUndo = new Map<Place, Place>()
  for (const place of places) {
    if (waits(place.node)) noteInBlocksAround(place, firstWait)
    if (place.node?._tag === "Step" && place.node.undo) noteInBlocksAround(place, firstUndo)
  }
  return places.flatMap((place) => {
    const { node } = place
    const [wait, undo] = [firstWait.get(place), firstUndo.get(place)]
    if (node?._tag !== "Loop" || node.hasCheckpoint || node.max === 1 || !wait || !undo) return []
    const risk = `waits at ${quote(pathOf(wait))}, and a failure undoes ${quote(pathOf(undo))} in every earlier round`
    return [warning("undoInLoop", place, `${risk}: if those are to stand, ${remedyFor(place)}`)]
  })
}
