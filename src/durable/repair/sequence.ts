/** Which lines of a journal are in sequence: one must have come before the other, and they did not run side by side. */
import { pathIn } from "../replay/entries.ts"
import type { TraitsAt } from "./lines.ts"

/** Stands among a place's children for its own code, which never runs at the same time as they do. */
const itself = "#"

/** A key, and the keys of the places around it, outwards. An index is a level of its own. */
export const ancestorsOf = (key: string): Array<string> => {
  const levels = key.match(/\/?(?:\\.|[^\\/[])+|\[\d+\]/gs) ?? []
  let length = 0
  return ["", ...levels.map((level) => key.slice(0, (length += level.length)))].reverse()
}

// A name may end in `]` too, but its `[` is escaped.
const isItem = (key: string): boolean => /\[\d+\]$/.test(pathIn(key).replace(/\\./gs, "_"))

/** Whether a key lies in detached work, which is in sequence with nothing outside it. */
export const isDetached = (traitsAt: TraitsAt, key: string): boolean =>
  ancestorsOf(key).some((ancestor) => traitsAt(pathIn(ancestor))[0] === "detach")

/** A set of keys, which answers whether another is in sequence with any of them. */
export class Sequence {
  private readonly traitsAt: TraitsAt
  /** For the key of a place, those of its children that hold a key of the set. */
  private readonly children = new Map<string, Set<string>>()

  constructor(traitsAt: TraitsAt) {
    this.traitsAt = traitsAt
  }

  private forks(key: string): boolean {
    const traits = isItem(key) ? [] : this.traitsAt(pathIn(key))
    return traits[0] === "parallel" || (traits[0] === "forEach" && !traits.includes("concurrency=1"))
  }

  add(key: string): void {
    let child = itself
    for (const ancestor of ancestorsOf(key)) {
      this.children.set(ancestor, (this.children.get(ancestor) ?? new Set<string>()).add(child))
      child = ancestor
    }
  }

  meets(key: string): boolean {
    let child = itself
    for (const ancestor of ancestorsOf(key)) {
      const children = this.children.get(ancestor)
      if (children !== undefined) {
        if (child === itself || children.has(itself)) return true
        if (!this.forks(ancestor) && children.size > (children.has(child) ? 1 : 0)) return true
      }
      child = ancestor
    }
    return false
  }
}
