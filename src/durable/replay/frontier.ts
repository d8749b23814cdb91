/**
 * Which calls may have begun before a crash. No row is written before a call, so the first call on each line that has
 * no entry may have taken effect. A call that follows something which ended only in this pass cannot have.
 */
import type { Outline } from "../journal/outline.ts"
import { PositionMap } from "../journal/positionMap.ts"
import { insideWork, positionOf } from "../journal/positions.ts"
import type { Name } from "../journal/rows.ts"

/** The progress of one pass over a run whose last owner did not stop cleanly. */
export class Frontier {
  private readonly outline: Outline
  private progress = new PositionMap<true>()

  constructor(outline: Outline) {
    this.outline = outline
  }

  /** Notes that a call or a wait has ended during this pass, or that an item or detached work has started. */
  passed(name: Name): void {
    const position = positionOf(this.outline, name)
    this.progress.set(position, true)
    if (name._tag === "Start") this.progress.set(insideWork(position), true)
  }

  /** Lets a checkpoint stand for all the progress before it. */
  forgetBefore(checkpoint: Name): void {
    const position = positionOf(this.outline, checkpoint)
    if ((this.progress.behind(position) ?? this.progress.within(position)) === undefined) return
    this.progress = new PositionMap()
    this.progress.set(position, true)
  }

  /** Whether a call that has no entry may have begun. Where that cannot be told, it may have. */
  mayHaveBegun(name: Name): boolean {
    return this.progress.inSequence(positionOf(this.outline, name)) === undefined
  }
}
