/**
 * The entry of a run's last step, kept back so that it shares a commit with the run's ending. If anything else is to
 * happen first, the entry is stored by itself before that.
 */
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type { JournalRow } from "../store/rows.ts"
import type { Saved } from "./ownedRun.ts"

/** One such entry. */
export class KeptEntry {
  private readonly row: JournalRow
  private readonly storeAlone: Effect.Effect<unknown>
  /** Present once a write of the entry has begun, and open once that has ended. */
  private written: Latch.Latch | undefined

  constructor(row: JournalRow, storeAlone: Effect.Effect<unknown>) {
    this.row = row
    this.storeAlone = storeAlone
  }

  get isWritten(): boolean {
    return this.written?.isOpen() === true
  }

  // A write that was interrupted could still commit, after rows that are to follow it.
  private writeOnce<A>(write: Effect.Effect<A>): Effect.Effect<A> {
    const written = (this.written = Latch.makeUnsafe())
    return Effect.uninterruptible(Effect.ensuring(write, written.open))
  }

  /** Stores the entry by itself, or waits for the write that has it. */
  get flush(): Effect.Effect<unknown> {
    return Effect.suspend(() => this.written?.await ?? this.writeOnce(this.storeAlone))
  }

  /** Makes a write with the entry in it. It gives `undefined` where the entry has gone alone: before, or after a refusal. */
  storeWith(write: (row: JournalRow) => Effect.Effect<Saved>): Effect.Effect<Saved | undefined> {
    return Effect.suspend(() => {
      if (this.written !== undefined) return Effect.as(this.written.await, undefined)
      const together = Effect.flatMap(write(this.row), (saved) =>
        typeof saved === "string" ? Effect.succeed(saved) : Effect.as(this.storeAlone, undefined)
      )
      return this.writeOnce(together)
    })
  }
}
