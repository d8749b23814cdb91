/**
 * A place is a path in a family of runs, as a preview gives it: `each[1]/checkout/charge`. This says how two places lie
 * to each other, from the scenario alone.
 */
import { type Body, bodiesOf, type Part } from "./scenario.ts"

/** One of the parts around a place, or its own: where it is written, and in which item or round the place lies. */
export interface Level {
  readonly part: Part
  readonly arm: number
  readonly position: number
  readonly index: number | undefined
}

/** `beside` is another branch or item, and `instead` another arm. One of two places that `overlap` holds the other. */
export type Relation = "before" | "after" | "beside" | "instead" | "overlap"

export const withoutIndexes = (place: string): string => place.replace(/\[\d+\]/g, "")

export class Places {
  private readonly written = new Map<string, Omit<Level, "index">>()
  private readonly known = new Map<string, Array<Level>>()

  constructor(root: Body) {
    const visit = (body: Body, arm: number): void =>
      body.forEach((part, position) => {
        this.written.set(part.name, { part, arm, position })
        bodiesOf(part).forEach(visit)
      })
    visit(root, 0)
  }

  /** The parts around a place, from the outermost to its own. */
  levelsOf(place: string): Array<Level> {
    if (!this.known.has(place)) {
      const levels = place.split("/").flatMap((segment) => {
        const [name, index] = segment.split(/[[\]]/)
        const written = this.written.get(name!)
        return written ? [{ ...written, index: index === undefined ? undefined : Number(index) }] : []
      })
      this.known.set(place, levels)
    }
    return this.known.get(place)!
  }

  /** How many levels two places have in common. */
  shared(a: string, b: string): number {
    const [ours, theirs] = [this.levelsOf(a), this.levelsOf(b)]
    const depth = ours.findIndex(({ index, part }, at) => part !== theirs[at]?.part || index !== theirs[at].index)
    return depth === -1 ? ours.length : depth
  }

  /** How `a` lies to `b`. */
  relation(a: string, b: string): Relation {
    const depth = this.shared(a, b)
    const [ours, theirs] = [this.levelsOf(a)[depth], this.levelsOf(b)[depth]]
    if (ours === undefined || theirs === undefined) return "overlap"
    if (ours.part === theirs.part) {
      if (ours.part.kind === "forEach") return "beside"
      return ours.index! < theirs.index! ? "before" : "after"
    }
    if (ours.arm === theirs.arm) return ours.position < theirs.position ? "before" : "after"
    return this.levelsOf(a)[depth - 1]!.part.kind === "parallel" ? "beside" : "instead"
  }

  isDetached(place: string): boolean {
    return this.levelsOf(place).some(({ part }) => part.kind === "detach")
  }
}
