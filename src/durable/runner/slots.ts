/** The slots of `maxActiveRuns`. A run holds one while it works, and gives it up while it waits. */
import * as Latch from "effect/Latch"
import { getHeapStatistics } from "node:v8"

/** A run that has stored no more than this takes no memory to speak of. */
const smallRun = 16_384

/** Stands for one run. */
export interface Ticket {
  /** Open while the run has a slot. */
  readonly hasSlot: Latch.Latch
  /** What it counts for in the budget of large runs. */
  readonly bytes: number
}

/** The slots of one runner. A run that is in memory and wants its slot back comes before any that is not. */
export class Slots {
  private readonly count: number
  private readonly onFree: () => void
  private readonly holders = new Set<Ticket>()
  private readonly waiting = new Set<Ticket>()
  /** A stored byte takes several in memory: as text, as JSON and as a value. */
  private readonly budget = getHeapStatistics().heap_size_limit / 16
  private bytes = 0

  /** `onFree` is called when a slot is given up and no run in memory wants it. */
  constructor(count: number, onFree: () => void) {
    this.count = count
    this.onFree = onFree
  }

  get free(): number {
    return this.count - this.holders.size
  }

  /** The most that a run may have stored to be taken now. While large runs fill their budget, only small ones are. */
  get mostBytes(): number | undefined {
    return this.bytes < this.budget ? undefined : smallRun
  }

  /** The ticket of a run that has stored this much. No run fills the budget alone. */
  ticketFor(bytes: number): Ticket {
    return { hasSlot: Latch.makeUnsafe(), bytes: bytes <= smallRun ? 0 : Math.ceil(Math.min(bytes, this.budget / 2)) }
  }

  /** Gives a ticket a slot, now or as soon as there is one. */
  request(ticket: Ticket): void {
    if (this.holders.has(ticket)) return
    if (this.free === 0) {
      this.waiting.add(ticket)
      return
    }
    this.holders.add(ticket)
    this.bytes += ticket.bytes
    ticket.hasSlot.openUnsafe()
  }

  /** Takes back a ticket's slot, or its request for one. */
  release(ticket: Ticket): void {
    this.waiting.delete(ticket)
    if (!this.holders.delete(ticket)) return
    this.bytes -= ticket.bytes
    ticket.hasSlot.closeUnsafe()
    const [next] = this.waiting
    if (next === undefined) return this.onFree()
    this.waiting.delete(next)
    this.request(next)
  }
}
