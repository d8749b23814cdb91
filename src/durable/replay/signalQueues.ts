/** The signals of a run that no wait has taken, oldest first. */
import type { Json } from "./values.ts"
import type { RunJournal } from "../journal/runJournal.ts"

/** A signal, and the number of its event. */
export interface Queued {
  readonly n: number
  readonly signal: string
  readonly at: number
  readonly json: Json
  readonly asked?: true | undefined
}

/** The queues of one pass, by the signal's name. */
export class SignalQueues {
  private readonly journal: RunJournal
  private readonly queues = new Map<string, Set<Queued>>()
  /** Branches replay in any order, so what a wait took in an earlier pass is never offered to another. */
  private readonly takenBefore: ReadonlySet<number | undefined>
  private eventsQueued = 0

  constructor(journal: RunJournal) {
    this.journal = journal
    this.takenBefore = new Set(
      Array.from(journal.live.values(), ({ entry }) => (entry._tag === "Took" ? entry.event : undefined))
    )
  }

  private queueNewEvents(): void {
    const { log } = this.journal
    const posted = log.after(this.eventsQueued)
    this.eventsQueued = log.count
    for (const { event, n } of posted) {
      if (event._tag !== "Signal" || this.takenBefore.has(n)) continue
      const queue = this.queues.get(event.signal) ?? new Set<Queued>()
      this.queues.set(event.signal, queue.add({ n, ...event }))
    }
  }

  private oldest(name: string, until: number): Queued | undefined {
    for (const queued of this.queues.get(name) ?? []) if (queued.at <= until) return queued
    return undefined
  }

  /** Whether a signal with this name is queued that was asked. */
  hasQuestion(name: string): boolean {
    this.queueNewEvents()
    return Array.from(this.queues.get(name) ?? []).some(({ asked }) => asked)
  }

  /** The oldest signal of each of these names that has any. */
  firstOfEach(names: ReadonlyArray<string>): ReadonlyArray<Queued> {
    this.queueNewEvents()
    return names.flatMap((name) => this.oldest(name, Infinity) ?? [])
  }

  /** Takes the oldest signal that has one of these names and was sent by `until`. */
  take(names: ReadonlyArray<string>, until: number): Queued | undefined {
    this.queueNewEvents()
    const [first] = names.flatMap((name) => this.oldest(name, until) ?? []).sort((a, b) => a.n - b.n)
    if (first) this.queues.get(first.signal)!.delete(first)
    return first
  }
}
