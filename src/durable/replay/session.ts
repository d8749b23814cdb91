/**
 * One pass over a run, from its start until it ends or is set aside.
 *
 * The interpreter runs on fibers of its own. To set the run aside, the session pauses: every wait and every new call
 * then ends with an interruption that undoes nothing, while the calls under way finish and are stored.
 */
import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import type { Task } from "../../base/task.ts"
import type { Place, TableDecision } from "../../workflow/front.ts"
import { stopped } from "./causes.ts"
import type { Limits } from "../options.ts"
import type { State, withdrawn } from "../store/rows.ts"
import type { Done } from "../store/stepTransactions.ts"
import { asksToStop, type Event } from "../journal/events.ts"
import type { Hold } from "../journal/hold.ts"
import { encodeEntry, type Entry, type Named, type Result } from "../journal/rows.ts"
import type { RunJournal } from "../journal/runJournal.ts"
import { never, type Wait } from "../journal/wait.ts"
import type { Children } from "./childHost.ts"
import { PendingDigests } from "./pendingDigests.ts"
import { SignalWaiters } from "./signalWaiters.ts"
import type { Talk } from "./talkHost.ts"

/** Makes the text to store in place of an entry that the database will not take, given why. */
export type StandIn = (why: string) => Effect.Effect<string>

/** What a runner, or a rehearsal, does for a pass. */
export interface Host {
  readonly journal: RunJournal
  /** How the run ended, if it has and is replayed only for its detached work or its outbox. */
  readonly endedAs: State | undefined
  readonly limits: Limits
  readonly children: Children
  readonly talk?: Talk
  /** The time of sleeps, deadlines and entries. */
  readonly clock: Pick<Clock.Clock, "currentTimeMillisUnsafe" | "sleep">
  readonly isRehearsal?: boolean
  /** Whether each line is to end where the journal does, as in a rehearsal. */
  readonly stopsAtEnd?: boolean
  /** Waits until the call with this id may begin, or the session has paused. */
  readonly beginCall: (id: string) => Effect.Effect<void>
  readonly endCall: (id: string) => void
  /** Gives the text that was stored, or `undefined` if this runner can store no more for the run. */
  readonly store: (
    id: string,
    text: string,
    standIn: StandIn | undefined
  ) => Effect.Effect<string | undefined, typeof withdrawn>
  /** Keeps the entry of the last step to store it with the run's ending, and gives whether it does. */
  readonly keep?: (id: string, text: string, standIn: StandIn | undefined) => boolean
  /** Stores a kept entry now. It is interrupted if the session has been aborted by then. */
  readonly flush?: Effect.Effect<void>
  /**
   * Commits a call together with its entry, or gives `undefined` if this runner can store no more for the run.
   * `onPause` is called if it has to wait for a database that is out of reach, read-only or full.
   */
  readonly transact: (id: string, call: Task<Done>, onPause: () => void) => Task<Done | undefined>
  /** Takes in every event that has been posted, unless the session is aborted first. */
  readonly readEvents: Effect.Effect<void>
}

/** What a pass that has paused leaves to the next. */
export interface Left {
  /** What the run was waiting for. */
  readonly awaited: ReadonlySet<Wait>
  /** Something could have gone on, so the run is still due. */
  hasWork: boolean
  /** The pause came before a call that may have begun under an earlier owner. */
  hasDoubt: boolean
}

/** A pass that is aborted has had its calls cut off, and stores nothing more. */
type Stage =
  | { readonly _tag: "Going" }
  | { readonly _tag: "Paused"; readonly left: Left }
  | { readonly _tag: "Aborted" }

const nothingLeft: Readonly<Left> = { awaited: new Set(), hasWork: false, hasDoubt: false }

/** No fiber has this id. */
const endOfJournal = -1

/** Ends a line that has come to the end of the journal, where its host lets it go no further. */
export const atEndOfJournal: Effect.Effect<never> = Effect.failCause(Cause.interrupt(endOfJournal))

/** The state of one pass. */
export class Session {
  readonly host: Host
  /** Whether calls may have begun that the journal does not know of. */
  readonly inDoubt: boolean
  readonly cancelled: Latch.Latch = Latch.makeUnsafe()
  readonly waits = new Set<Wait>()
  readonly signalWaiters: SignalWaiters = new SignalWaiters()
  /** Opens whenever the pass may have become idle, has stopped being so, or is over. Whoever waits for it closes it. */
  readonly activity: Latch.Latch = Latch.makeUnsafe()
  readonly paused: Latch.Latch = Latch.makeUnsafe()
  readonly digests: PendingDigests = new PendingDigests()
  /** Whether the run is to be given up for a moment, for an upgrade. */
  isAskedToLeave = false
  /** Why the run is to be held once the pass is over, and what to log with that. */
  hold: (Hold & { readonly cause?: Cause.Cause<unknown> }) | undefined

  private stage: Stage = { _tag: "Going" }
  private readonly fibers = new Set<Fiber.Fiber<unknown, unknown>>()
  /** Each child has a latch of its own, so that an event wakes only what waits for it. */
  private readonly childEnds = new Map<string, Latch.Latch>()
  private working = 0
  /** What a table has decided in each call whose entry is still to be made. */
  private rulings: WeakMap<Place, TableDecision> | undefined

  constructor(host: Host, inDoubt: boolean) {
    this.host = host
    this.inDoubt = inDoubt
    if (host.journal.isStopping) this.cancelled.openUnsafe()
  }

  /** Whether it begins nothing more. One that is aborted is paused too. */
  get isPaused(): boolean {
    return this.stage._tag !== "Going"
  }

  get isAborted(): boolean {
    return this.stage._tag === "Aborted"
  }

  get left(): Readonly<Left> {
    return this.stage._tag === "Paused" ? this.stage.left : nothingLeft
  }

  /** Whether a cause only sets a line aside, so that nothing is to be undone for it. */
  isPause(cause: Cause.Cause<unknown>): boolean {
    const isAtEnd = cause.reasons.some((reason) => reason._tag === "Interrupt" && reason.fiberId === endOfJournal)
    return isAtEnd || (this.isPaused && Cause.hasInterrupts(cause))
  }

  /** Keeps a table's decision for the entry of the call at a place. */
  noteRuling(place: Place, decision: TableDecision): void {
    this.rulings ??= new WeakMap()
    this.rulings.set(place, decision)
  }

  /** Gives that decision once, since the call's next attempt and its fallback have the same place. */
  takeRuling(place: Place): TableDecision | undefined {
    const decision = this.rulings?.get(place)
    this.rulings?.delete(place)
    return decision
  }

  /** Whether every fiber of the pass has ended. */
  get isOver(): boolean {
    return this.fibers.size === 0
  }

  /** Whether the run seems to do nothing but wait. A branch between two calls may prove that wrong. */
  get isIdle(): boolean {
    return !this.isPaused && this.working === 0 && this.waits.size > 0
  }

  now(): number {
    return this.host.clock.currentTimeMillisUnsafe()
  }

  /** Runs a task as a part of this pass. */
  fork<A>(context: Context.Context<never>, task: Task<A>): Fiber.Fiber<A, unknown> {
    const fiber = Effect.runForkWith(context)(task)
    if (fiber.pollUnsafe() !== undefined) return fiber
    if (this.isAborted) fiber.interruptUnsafe()
    this.fibers.add(fiber)
    fiber.addObserver(() => {
      this.fibers.delete(fiber)
      if (this.isOver) this.activity.openUnsafe()
    })
    return fiber
  }

  pause(): void {
    if (this.isPaused) return
    // A call that is ending with a stop of its own must not be taken for one that this pause has set aside.
    this.stage = { _tag: "Paused", left: { awaited: new Set(this.waits), hasWork: this.working > 0, hasDoubt: false } }
    this.paused.openUnsafe()
  }

  /** Pauses, and interrupts the calls under way. Their outcomes are then unknown, as after a crash. */
  abort(): void {
    this.stage = { _tag: "Aborted" }
    this.paused.openUnsafe()
    for (const fiber of Array.from(this.fibers)) fiber.interruptUnsafe()
    this.activity.openUnsafe()
  }

  /** If the pass has paused, notes that something could have gone on, and whether that may have begun already. */
  leaveWork(mayHaveBegun: boolean = false): void {
    if (this.stage._tag !== "Paused") return
    this.stage.left.hasWork = true
    this.stage.left.hasDoubt ||= mayHaveBegun
  }

  /** Tells the pass of events that the journal has taken in. */
  noteEvents(events: ReadonlyArray<Event>): void {
    if (events.length === 0 || this.holdsForKey(this.host.journal.unopened)) return
    this.leaveWork()
    for (const event of events) {
      if (asksToStop(event)) this.cancelled.openUnsafe()
      else if (event._tag === "Pause") this.isAskedToLeave = true
      else if (event._tag === "Signal") this.signalWaiters.wakeOne(event)
      else if (event._tag === "ChildrenEnded") for (const child of event.children) this.noteEndOf(child)
    }
    if (this.isAskedToLeave) {
      this.pause()
      this.leaveWork()
    }
    // The run's row now says that it is running, which has to be put right if none of this is awaited.
    this.markActive()
  }

  /** Opens when the child with this id next reports its end. */
  nextEndOf(child: string): Latch.Latch {
    if (!this.childEnds.has(child)) this.childEnds.set(child, Latch.makeUnsafe())
    return this.childEnds.get(child)!
  }

  private noteEndOf(child: string): void {
    const latch = this.childEnds.get(child)
    this.childEnds.delete(child)
    latch?.openUnsafe()
  }

  /** Waits until one of the latches opens, the pass pauses, or the deadline comes, which all of `waits` share. */
  block(waits: ReadonlyArray<Wait>, latches: ReadonlyArray<Latch.Latch>): Task {
    return Effect.suspend(() => {
      for (const wait of waits) this.waits.add(wait)
      this.markActive()
      const timer = this.host.clock.sleep(Duration.millis(waits[0]!.until - this.now()))
      const hasDeadline = waits[0]!.until < never
      const woken = Effect.raceAllFirst([
        ...(hasDeadline ? [timer] : []),
        ...[this.paused, ...latches].map((latch) => latch.await)
      ])
      return Effect.onExitPrimitive(woken, () => {
        this.markActive()
        for (const wait of waits) this.waits.delete(wait)
        return undefined
      })
    })
  }

  /** Notes a sign of life, which matters only if the run might otherwise seem idle. */
  markActive(): void {
    if (this.waits.size > 0) this.activity.openUnsafe()
  }

  /** Keeps the run from seeming idle while a task lasts. */
  whileWorking<A>(task: Task<A>): Task<A> {
    return Effect.suspend(() => {
      this.working++
      this.markActive()
      return Effect.onExitPrimitive(task, () => {
        this.working--
        this.markActive()
        return undefined
      })
    })
  }

  /** Ends a line that could have gone on. */
  setAside(mayHaveBegun: boolean = false): Effect.Effect<never> {
    this.leaveWork(mayHaveBegun)
    return stopped
  }

  /** Stores the text of a new entry, and gives the entry as a replay will find it. */
  store(row: Named, text: string, standIn?: StandIn): Task<Entry> {
    if (this.isAborted) return stopped
    return Effect.flatMap(this.host.store(row.id, text, standIn), (stored) => {
      if (stored !== undefined) return Effect.succeed(this.host.journal.add(row, stored))
      this.abort()
      return stopped
    })
  }

  /** The entry of a decision or a wait. If there is none yet, `make` makes it. */
  entry(row: Named, make: () => Entry): Task<Entry> {
    return Effect.suspend(() => {
      this.markActive()
      const known = this.host.journal.ended(row.id)
      if (known) return Effect.succeed(known)
      if (this.host.stopsAtEnd) return atEndOfJournal
      if (this.isPaused) return this.setAside()
      return this.whileWorking(Effect.suspend(() => this.store(row, this.digests.rideIn(encodeEntry(make())))))
    })
  }

  /** An entry for what takes no time. */
  at(result: Result): Entry {
    const now = this.now()
    return { ...result, start: now, end: now }
  }

  /** Holds the run, and gives whether it did, if there is a reason why a text that it needs has stayed sealed. */
  holdsForKey(problem: string | undefined): boolean {
    if (problem === undefined) return false
    this.hold ??= { reason: "Unreadable", message: problem }
    this.pause()
    return true
  }

  /** Reads what was stored. If that fails, the run is left whole for a definition that can. */
  read<A>(task: Task<A>): Task<A> {
    return Effect.catchCause(task, (cause) => {
      this.hold ??= { reason: "Unreadable", message: "its Schemas no longer read what it stored", cause }
      this.pause()
      return stopped
    })
  }
}
