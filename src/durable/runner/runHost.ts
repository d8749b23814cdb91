/** What a pass over a run needs of the runner: a slot to work in, and a journal to write to. */
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Task } from "../../base/task.ts"
import type { Limits } from "../options.ts"
import { stopped } from "../replay/causes.ts"
import type { Children } from "../replay/childHost.ts"
import type { RunJournal } from "../journal/runJournal.ts"
import { type Host, Session, type StandIn } from "../replay/session.ts"
import { isRefusal } from "../store/failures.ts"
import { type Change, type JournalRow, type State, withdrawn } from "../store/rows.ts"
import { childrenOf } from "./children.ts"
import type { Done } from "../store/stepTransactions.ts"
import { KeptEntry } from "./keptEntry.ts"
import { describeRun, type OwnedRun, type Patience, type Saved } from "./ownedRun.ts"
import { pauseAfter } from "./retrying.ts"
import type { Ticket } from "./slots.ts"
import { RunTalk } from "./talking.ts"
import { commitCall } from "./transacting.ts"
import type { Caller, Workplace } from "./workplace.ts"

/** A call that has lasted this many milliseconds gets a row, by which a history shows it as under way. */
const longCall = 400

/** No run is taken over in fewer milliseconds than this after its last write. */
const longSlotWait = 1000

/** How many milliseconds the database may refuse an entry, and then the small one that stands in for it. */
const entryPatience = 20_000
const standInPatience = 5000

/** The size in a run's row is brought up to date whenever it is this many bytes behind. */
const staleBytes = 16_384

/** The host of every pass over one run. */
export class RunHost implements Host, Caller {
  readonly journal: RunJournal
  readonly limits: Limits
  readonly clock: Clock.Clock
  readonly talk: RunTalk
  readonly startedAt: number
  session: Session
  /** Why the database would not take the run's progress. */
  refusal: string | undefined

  private readonly workplace: Workplace
  private readonly run: OwnedRun
  private readonly ticket: Ticket
  private readonly calls = new Map<string, { readonly began: number; hasRow: boolean }>()
  /** One for each of the run's fibers that is waiting for another run. */
  private readonly waitsForRuns = new Set<{ readonly run: string }>()
  /** How many are waiting for a slot. */
  private waitsForSlot = 0
  private isSavingProgress = false
  private isReadingEvents = false
  private madeChildren: Children | undefined
  private kept: KeptEntry | undefined
  /** How many of its owners have died since the run last stored an entry, but for those that died during a wait. */
  private deaths: number
  /** The run's row leaves those deaths out, as a step is waiting for another run. */
  private isExcused = false

  constructor(workplace: Workplace, run: OwnedRun, journal: RunJournal, ticket: Ticket) {
    this.workplace = workplace
    this.run = run
    this.journal = journal
    this.ticket = ticket
    this.limits = workplace.limits
    this.clock = workplace.clock
    this.talk = new RunTalk(workplace, run, journal, () => this.session.isAborted)
    this.startedAt = run.row.started_at
    this.deaths = run.row.recoveries
    this.session = new Session(this, run.row.in_doubt === 1)
  }

  get children(): Children {
    return (this.madeChildren ??= childrenOf(this.workplace, this.run, () => this.session.isAborted))
  }

  get endedAs(): State | undefined {
    const { ended_at, state } = this.run.current
    return ended_at === null ? undefined : state
  }

  /** The calls under way, as the rows that say so. */
  get underWay(): ReadonlyArray<JournalRow> {
    return Array.from(this.calls, ([name, { began }]) => ({ n: Infinity, name, began, entry: null }))
  }

  /** The runs that it waits for, if a step waits for one and the run does nothing else. */
  get awaitedRuns(): ReadonlyArray<string> {
    if (this.waitsForRuns.size === 0 || this.waitsForRuns.size < this.calls.size) return []
    const children = Array.from(this.session.waits).flatMap(({ child }) => child ?? [])
    return children.length < this.session.waits.size
      ? []
      : [...Array.from(this.waitsForRuns, ({ run }) => run), ...children]
  }

  private beganRow(name: string): JournalRow {
    const call = this.calls.get(name)!
    call.hasRow = true
    return { n: this.journal.numberOf(name), name, began: call.began, entry: null }
  }

  private save(rows: ReadonlyArray<JournalRow>, update?: Partial<Change>, refusedFor?: number): Effect.Effect<Saved> {
    const { session } = this
    return this.run.save(rows, update, { isUnwanted: () => session.isAborted, refusedFor })
  }

  private takeSlot(): Effect.Effect<void> {
    if (this.session.isPaused) return Effect.void
    this.workplace.slots.request(this.ticket)
    if (this.ticket.hasSlot.isOpen()) return Effect.void
    const woken = Effect.raceFirst(this.ticket.hasSlot.await, this.session.paused.await)
    const counted = Effect.acquireUseRelease(
      Effect.sync(() => this.waitsForSlot++),
      () => woken,
      () => Effect.sync(() => this.waitsForSlot--)
    )
    return Effect.flatMap(counted, () => this.takeSlot())
  }

  // A step that waits for two runs counts twice, which frees the slot too soon rather than never.
  private lendSlotIfUnused(): void {
    const isUnused = this.waitsForRuns.size > 0 && this.waitsForRuns.size >= this.calls.size
    if (isUnused && this.waitsForSlot === 0) this.workplace.slots.release(this.ticket)
  }

  withoutPlace<A, E>(wait: Effect.Effect<A, E>, run: string): Effect.Effect<A, E> {
    const awaited = { run }
    const lent = Effect.acquireUseRelease(
      Effect.sync(() => {
        this.waitsForRuns.add(awaited)
        this.lendSlotIfUnused()
      }),
      () => Effect.exit(wait),
      () => Effect.sync(() => this.waitsForRuns.delete(awaited))
    )
    // A fiber that has outlived its step must not take a slot that nothing would give back.
    const resume = Effect.suspend(() => (this.calls.size > this.waitsForRuns.size ? this.takeSlot() : Effect.void))
    return Effect.flatMap(lent, (exit) => Effect.andThen(Effect.andThen(resume, this.endExcuse), exit))
  }

  throughTrouble<A, R>(query: Effect.Effect<A, unknown, R>, failures: number = 0): Effect.Effect<A, unknown, R> {
    const { run, workplace } = this
    const isPassing = (error: unknown): boolean => !isRefusal(error) && !this.session.isAborted && this.calls.size > 0
    return Effect.catchIf(query, isPassing, (error) =>
      run
        .warn(
          () => `${describeRun(run.row)} has a step that waits for the database. ${workplace.explain(error).message}`
        )
        .pipe(
          Effect.andThen(pauseAfter(failures)),
          Effect.andThen(() => this.throughTrouble(query, failures + 1))
        )
    )
  }

  // Or a step that kills its process after every wait would never be held.
  private get endExcuse(): Effect.Effect<unknown> {
    return Effect.suspend(() => {
      if (!this.isExcused || this.waitsForRuns.size > 0 || this.calls.size === 0) return Effect.void
      this.isExcused = false
      return this.deaths === 0 ? Effect.void : this.save([], { recoveries: this.deaths }, 0)
    })
  }

  beginCall(name: string): Effect.Effect<void> {
    // The call counts from now, so that no sibling lends out the slot that it is waiting for.
    const began = this.session.now()
    this.calls.set(name, { began, hasRow: false })
    return Effect.flatMap(this.takeSlot(), () => {
      // If a suspect's call kills the process, its row tells which one it was. And a run that has waited long for its
      // slot may have been taken over meanwhile, which only a write can tell.
      const needsRow = this.workplace.quarantine.has(this.run.row.id) || this.session.now() - began >= longSlotWait
      if (!needsRow || this.session.isPaused) return Effect.void
      return Effect.map(this.save([this.beganRow(name)]), (saved) => {
        if (saved !== "Stored") this.session.abort()
      })
    })
  }

  endCall(name: string): void {
    this.calls.delete(name)
    this.lendSlotIfUnused()
  }

  /** Lets the run out of quarantine, and gives whether it was in it. */
  clearSuspicion(): boolean {
    const wasSuspect = this.workplace.quarantine.leave(this.run.row.id)
    if (wasSuspect) this.workplace.lookNow()
    return wasSuspect
  }

  private noteProgress(): void {
    this.deaths = 0
    this.clearSuspicion()
  }

  /** What the run's row should say, if it does not, now that the run has made progress. */
  private progress(): Partial<Change> | undefined {
    const { bytes, recoveries, seen, state } = this.run.current
    const { bytes: bytesNow, log } = this.journal
    if (recoveries === 0 && state !== "waiting" && seen === log.count && Math.abs(bytesNow - bytes) < staleBytes)
      return undefined
    return { state: "running", waiting_for: null, recoveries: 0, seen: log.count, bytes: bytesNow }
  }

  // Changes are stored in turn. If each entry of a wide fan-out brought one, each would need a commit of its own.
  private saveWithProgress(row: JournalRow, patience: number): Effect.Effect<Saved> {
    return Effect.suspend(() => {
      const update = this.isSavingProgress ? undefined : this.progress()
      if (update === undefined) return this.save([row], undefined, patience)
      this.isSavingProgress = true
      return Effect.ensuring(
        this.save([row], update, patience),
        Effect.sync(() => (this.isSavingProgress = false))
      )
    })
  }

  private entryRow(name: string, entry: string): JournalRow {
    // Its call lasts until the entry has been read back. A row that said so would come after the entry, and hide it.
    const call = this.calls.get(name)
    if (call !== undefined) call.hasRow = true
    return { n: this.journal.numberOf(name), name, began: null, entry }
  }

  private storeRow(row: JournalRow, standIn: StandIn | undefined): Effect.Effect<string | undefined> {
    const attempt = (entry: string, patience: number, next: StandIn | undefined): Effect.Effect<string | undefined> =>
      Effect.flatMap(this.saveWithProgress({ ...row, entry }, patience), (saved) => {
        if (saved === "Lost") return Effect.undefined
        if (saved === "Stored") {
          this.noteProgress()
          return Effect.succeed(entry)
        }
        if (next) return Effect.flatMap(next(saved.refused), (small) => attempt(small, standInPatience, undefined))
        this.refusal ??= saved.refused
        return Effect.undefined
      })
    return attempt(row.entry!, entryPatience, standIn)
  }

  private storeWithAside(row: JournalRow): Effect.Effect<string | undefined, typeof withdrawn> {
    return Effect.flatMap(this.saveWithProgress(row, entryPatience), (saved) => {
      if (saved === withdrawn) return Effect.fail(withdrawn)
      if (saved !== "Stored") {
        if (saved !== "Lost") this.refusal ??= saved.refused
        return Effect.undefined
      }
      this.noteProgress()
      this.talk.noteStored(row.aside!)
      return Effect.succeed(row.entry!)
    })
  }

  store(name: string, text: string, standIn: StandIn | undefined): ReturnType<Host["store"]> {
    const row = this.entryRow(name, text)
    const aside = this.talk.detach(name)
    if (aside !== undefined) return this.storeWithAside({ ...row, aside })
    return this.kept ? Effect.andThen(this.flush, this.storeRow(row, standIn)) : this.storeRow(row, standIn)
  }

  keep(name: string, text: string, standIn: StandIn | undefined): boolean {
    // A cancel that is on its way is to come before the ending.
    if (this.isReadingEvents) return false
    const row = this.entryRow(name, text)
    // The pass has gone on from the entry. If another took its place, the run is read again from what is stored.
    const storeAlone = Effect.suspend(() => this.storeRow(row, standIn))
    this.kept = new KeptEntry(
      row,
      Effect.map(storeAlone, (stored) => stored === text || this.session.abort())
    )
    return true
  }

  get flush(): Effect.Effect<void> {
    return Effect.suspend(() => {
      if (this.kept === undefined) return Effect.void
      return Effect.flatMap(this.kept.flush, () => (this.session.isAborted ? stopped : Effect.void))
    })
  }

  /** Stores the run's ending, in one commit with a kept entry if the database takes that. */
  saveEnding(outcome: JournalRow, change: Partial<Change>, patience: Patience): Effect.Effect<Saved> {
    const { kept, run, session } = this
    if (kept === undefined) return run.save([outcome], change, patience)
    const together = kept.storeWith((row) => run.save([row, outcome], change, { ...patience, refusedFor: 0 }))
    return Effect.flatMap(together, (saved) => {
      if (saved !== undefined) return Effect.succeed(saved)
      return session.isAborted ? Effect.succeed("Lost") : run.save([outcome], change, patience)
    })
  }

  transact(name: string, call: Task<Done>, onPause: () => void): Task<Done | undefined> {
    const { run, session } = this
    const row = { n: this.journal.numberOf(name), name }
    // A row that says it began would conflict with its entry, in a transaction that keeps to one snapshot.
    this.calls.get(name)!.hasRow = true
    return Effect.tap(
      commitCall(this.workplace, run, row, call, { isUnwanted: () => session.isAborted, onPause }),
      (done) => {
        if (done === undefined) return Effect.void
        this.noteProgress()
        const update = this.progress()
        return update === undefined ? Effect.void : this.save([], update, 0)
      }
    )
  }

  get readEvents(): Effect.Effect<void> {
    return Effect.suspend(() => {
      const seen = this.journal.log.count
      const query = this.run.eventsAfter(seen)
      this.isReadingEvents = true
      return Effect.flatMap(
        this.run.untilDone("read its events", query, () => this.session.isAborted),
        (texts) => {
          this.isReadingEvents = false
          const events = this.journal.log.add(seen, texts ?? [])
          this.session.noteEvents(events)
          return this.talk.refuseLatecomers(events)
        }
      )
    })
  }

  /** Stores what can be said of the calls that have lasted long, if there is anything new. */
  noteLongCalls(): Effect.Effect<unknown> | undefined {
    // A Schema that is slow to encode the result must not keep the last step off the disk.
    if (this.kept?.isWritten === false) return this.kept.flush
    const isWaitingForRuns = this.waitsForRuns.size > 0
    // Otherwise its calls are still waiting for a slot, and have not begun.
    if (!this.ticket.hasSlot.isOpen() && !isWaitingForRuns) return undefined
    const longAgo = this.session.now() - longCall
    const long = Array.from(this.calls).filter(([, { began }]) => began <= longAgo)
    if (long.length === 0 || this.session.isAborted) return undefined
    const rows = long.filter(([, { hasRow }]) => !hasRow).map(([name]) => this.beganRow(name))
    // A step may wait for another run through any number of deaths, and is not to blame for them.
    const isCleared = isWaitingForRuns && this.clearSuspicion()
    if (rows.length === 0 && !isCleared) return undefined
    this.isExcused ||= isWaitingForRuns
    return this.save(rows, isWaitingForRuns || this.run.current.state === "waiting" ? this.progress() : undefined, 0)
  }
}
