/** A stored outline as the parts of a drawing. */
import { isChild, type Outline, type Part as OutlinedPart } from "../durable/journal/outline.ts"
import type { Kind, Part } from "./protocol.ts"

const depthOf = ({ parent }: OutlinedPart): number => (parent === undefined ? -1 : depthOf(parent) + 1)

/** Every part but the run itself, in the order written. One that the library named goes by its kind. */
export const partsOf = ({ parts }: Outline): Array<Part> =>
  Array.from(parts.values(), (part) => {
    const { flags, kind, name, path } = part
    const trait = isChild(part) ? "child" : flags.has("pure") ? "pure" : undefined
    return { path, name: name || kind, kind: kind as Kind, depth: depthOf(part), trait }
  })

/** Finds the index of the part that a path in a run stands for. */
export const partFinder = (outline: Outline): ((path: string) => number | undefined) => {
  const indexes = new Map<OutlinedPart | undefined, number>(
    Array.from(outline.parts.values(), (part, index) => [part, index])
  )
  return (path) => indexes.get(outline.partAt(path))
}
