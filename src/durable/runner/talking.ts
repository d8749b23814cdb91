/** What a runner does for the questions and the progress of one run. */
import * as Effect from "effect/Effect"
import type { Event } from "../journal/events.ts"
import type { RunJournal } from "../journal/runJournal.ts"
import type { Talk } from "../replay/talkHost.ts"
import type { Message } from "../store/messageQueries.ts"
import type { Aside } from "../store/rows.ts"
import type { OwnedRun } from "./ownedRun.ts"
import type { Workplace } from "./workplace.ts"

/** The talking side of a run's host. Each write is tried until the database has done it, or `isUnwanted`. */
export class RunTalk implements Talk {
  private readonly workplace: Workplace
  private readonly run: OwnedRun
  private readonly journal: RunJournal
  private readonly isUnwanted: () => boolean
  private readonly asides = new Map<string, Aside>()
  /** The questions that have no answer yet, each with its time if this runner took it. */
  private readonly open = new Map<number, number | undefined>()
  /** Whether `open` also has those of earlier owners. */
  private knowsAll = false
  private readonly closed = new Set<string>()
  private isEnding = false

  constructor(workplace: Workplace, run: OwnedRun, journal: RunJournal, isUnwanted: () => boolean) {
    this.workplace = workplace
    this.run = run
    this.journal = journal
    this.isUnwanted = isUnwanted
  }

  attach(id: string, aside: Aside | undefined): void {
    if (aside === undefined) this.asides.delete(id)
    else this.asides.set(id, aside)
  }

  /** Gives up what was attached to the row with this id. */
  detach(id: string): Aside | undefined {
    const aside = this.asides.get(id)
    this.asides.delete(id)
    return aside
  }

  private sentAt(event: number): number {
    return this.journal.log.after(event - 1)[0]!.event.at
  }

  private telling(write: Effect.Effect<unknown, unknown>): Effect.Effect<void> {
    const written = this.run.untilDone("tell an asker", write, this.isUnwanted)
    return Effect.map(written, this.workplace.listeners.askers.lookNow)
  }

  /** Notes that an aside is on disk. */
  noteStored(aside: Aside): void {
    if (aside._tag === "Progress") return
    const { event } = aside
    if (aside._tag === "Take") {
      this.open.set(event, this.sentAt(event))
      return
    }
    const { askers } = this.workplace.listeners
    const sent_at = this.open.get(event)
    this.open.delete(event)
    if (sent_at === undefined) return askers.lookNow()
    const message: Message = { number: event, sent_at, taken: 1, ending: "NoReply", answer: aside.text }
    askers.tell(({ at, number, run }) => run === this.run.row.seq && number === event && at === sent_at, message)
  }

  // A replay goes past every question that the run has ever taken, so it must not write for each.
  pass(event: number, isNew: boolean): Effect.Effect<void> {
    const { run, workplace } = this
    return Effect.gen({ self: this }, function* () {
      if (!isNew && !this.knowsAll) {
        const read = workplace.store.openQuestions(run.row.seq)
        for (const number of (yield* run.untilDone("read its questions", read, this.isUnwanted)) ?? [])
          this.open.set(number, this.open.get(number))
        this.knowsAll = true
      }
      if (!this.open.delete(event)) return
      yield* this.telling(workplace.store.pass({ run: run.row.seq, number: event }))
    })
  }

  refuse(event: number): Effect.Effect<unknown> {
    const withdrawal = this.workplace.store.withdraw(
      { run: this.run.row.seq, number: event, at: this.sentAt(event) },
      "Unreadable"
    )
    return this.telling(withdrawal)
  }

  get endAll(): Effect.Effect<unknown> {
    return Effect.suspend(() => {
      this.isEnding = true
      return this.telling(this.workplace.store.endQuestions(this.run.row.seq))
    })
  }

  close(signal: string, hasAny: boolean): Effect.Effect<unknown> {
    this.closed.add(signal)
    return hasAny ? this.telling(this.workplace.store.closeSignal(this.run.row.seq, signal)) : Effect.void
  }

  /** Withdraws the questions among some new events that have come too late. */
  refuseLatecomers(events: ReadonlyArray<Event>): Effect.Effect<void> {
    const asked = new Set(events.flatMap((event) => (event._tag === "Signal" && event.asked ? [event.signal] : [])))
    if (asked.size > 0 && this.isEnding) return Effect.asVoid(this.endAll)
    const late = [...asked].filter((signal) => this.closed.has(signal))
    return Effect.forEach(late, (signal) => this.close(signal, true), { discard: true })
  }
}
