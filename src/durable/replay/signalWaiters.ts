/** The waits of one pass that a signal could end. A signal ends one wait, so it wakes one. */
import * as Latch from "effect/Latch"

/** A wait for any of some signals. */
export interface SignalWaiter {
  readonly names: ReadonlyArray<string>
  /** A signal that was sent later than this is not for it. */
  readonly until: number
  /** Opens when there may be a signal for it. The wait closes it before it looks. */
  readonly woken: Latch.Latch
}

/** A signal's name, and when it was sent. */
interface Sent {
  readonly signal: string
  readonly at: number
}

/** The waiters, by the signal's name and in the order in which they came. */
export class SignalWaiters {
  private readonly lines = new Map<string, Set<SignalWaiter>>()
  private readonly toWakeFor: Array<Sent> = []

  join(names: ReadonlyArray<string>, until: number): SignalWaiter {
    const waiter = { names, until, woken: Latch.makeUnsafe() }
    for (const name of names) this.lines.set(name, (this.lines.get(name) ?? new Set<SignalWaiter>()).add(waiter))
    return waiter
  }

  leave(waiter: SignalWaiter): void {
    for (const name of waiter.names) this.lines.get(name)!.delete(waiter)
  }

  /** Wakes the first waiter that could take a signal, and has not been woken for another. */
  wakeOne(sent: Sent): void {
    // A waiter runs at once, and may wake the next. With thousands of signals that would overflow the stack.
    if (this.toWakeFor.push(sent) > 1) return
    for (const { at, signal } of this.toWakeFor) {
      for (const { until, woken } of this.lines.get(signal) ?? []) if (at <= until && woken.openUnsafe()) break
    }
    this.toWakeFor.length = 0
  }
}
