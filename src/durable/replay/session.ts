/**
 * One pass over a run, from its start until it ends or is set aside.
 *
 * The interpreter runs on fibers of its own. To set the run aside, the session pauses: every wait and every new call
 * then ends with an interruption that undoes nothing, while the calls under way finish and are stored.
 */
import type * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import type { Task } from "../../base/task.ts"
import { stopped } from "./causes.ts"
import type { Limits } from "../options.ts"
import type { State } from "../store/rows.ts"
import type { Done } from "../store/stepTransactions.ts"
import type { Children } from "./childHost.ts"
import { asksToStop, type Entry, type Event, isCancelAsked, never, type Wait } from "./entries.ts"
import { Frontier } from "./frontier.ts"
import type { Hold } from "./hold.ts"
import type { RunJournal } from "./runJournal.ts"

/** Makes the text to store in place of an entry that the database will not take, given why. */
export type StandIn = (why: string) => Effect.Effect<string>

/** What the runner does for a pass. */
export interface Host {
  readonly journal: RunJournal
  /** How the run ended, if it has and is replayed only for its detached work or its outbox. */
  readonly endedAs: State | undefined
  readonly limits: Limits
  readonly children: Children
  /** The time of sleeps, deadlines and entries. */
  readonly clock: Clock.Clock
  /** Waits until the call of this name may begin, or the session has paused. */
  readonly beginCall: (name: string) => Effect.Effect<void>
  readonly endCall: (name: string) => void
  /** Gives the text that was stored, or `undefined` if this runner can store no more for the run. */
  readonly store: (name: string, text: string, standIn: StandIn | undefined) => Effect.Effect<string | undefined>
  /** Commits a call together with its entry, or gives `undefined` if this runner can store no more for the run. */
  readonly transact: (name: string, call: Task<Done>) => Task<Done | undefined>
  /** Takes in every event that has been posted, unless the session is aborted first. */
  readonly readEvents: Effect.Effect<void>
}

/** The state of one pass. */
export class Session {
  readonly host: Host
  readonly entries: ReadonlyMap<string, Entry>
  /** Present if calls may have begun that the journal does not know of. */
  readonly frontier: Frontier | undefined
  readonly cancelled: Latch.Latch = Latch.makeUnsafe()
  readonly waits = new Set<Wait>()
  /** Opens at the next event or pause, and is then replaced. */
  changed: Latch.Latch = Latch.makeUnsafe()
  /** Opens whenever the pass may have become idle, has stopped being so, or is over. Whoever waits for it closes it. */
  readonly activity: Latch.Latch = Latch.makeUnsafe()
  readonly paused: Latch.Latch = Latch.makeUnsafe()
  isPaused = false
  /** Calls were cut off, and nothing more is stored. */
  isAborted = false
  /** What the run was waiting for when it paused. */
  awaited: ReadonlySet<Wait> = new Set()
  /** Something could have gone on after the pause, so the run is still due. */
  hasWorkLeft = false
  /** The pause came before a call that may have begun under an earlier owner. */
  hasDoubtLeft = false
  /** Why the run is to be held once the pass is over, and what to log with that. */
  hold: (Hold & { readonly cause?: Cause.Cause<unknown> }) | undefined

  private readonly fibers = new Set<Fiber.Fiber<unknown, unknown>>()
  private readonly childLatches = new Map<string, Latch.Latch>()
  private working = 0

  constructor(host: Host, inDoubt: boolean) {
    this.host = host
    this.entries = host.journal.entries
    this.frontier = inDoubt ? new Frontier() : undefined
    if (isCancelAsked(host.journal.events)) this.cancelled.openUnsafe()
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
    this.isPaused = true
    // A call that is ending with a stop of its own must not be taken for one that this pause has set aside.
    if (this.working > 0) this.hasWorkLeft = true
    this.awaited = new Set(this.waits)
    this.paused.openUnsafe()
    this.wakeWaits()
  }

  /** Pauses, and interrupts the calls under way. Their outcomes are then unknown, as after a crash. */
  abort(): void {
    this.pause()
    this.isAborted = true
    for (const fiber of Array.from(this.fibers)) fiber.interruptUnsafe()
    this.activity.openUnsafe()
  }

  /** Tells the pass of events that the journal has taken in. */
  noteEvents(events: ReadonlyArray<Event>): void {
    if (events.length === 0) return
    if (this.isPaused) this.hasWorkLeft = true
    if (events.some(asksToStop)) this.cancelled.openUnsafe()
    const children = events.flatMap((event) => ("children" in event ? event.children : []))
    for (const child of children) this.childLatches.get(child)?.openUnsafe()
    this.wakeWaits()
    // The run's row now says that it is running, which has to be put right if none of this is awaited.
    this.markActive()
  }

  /** Opens when the child with this id reports its end. Each has its own, or every end would wake every wait. */
  childEnded(id: string): Latch.Latch {
    if (!this.childLatches.has(id)) this.childLatches.set(id, Latch.makeUnsafe())
    return this.childLatches.get(id)!
  }

  /** Waits until one of the latches opens or the deadline comes, which all of `waits` share. */
  block(waits: ReadonlyArray<Wait>, latches: ReadonlyArray<Latch.Latch>): Task {
    return Effect.suspend(() => {
      for (const wait of waits) this.waits.add(wait)
      this.markActive()
      const timer = this.host.clock.sleep(Duration.millis(waits[0]!.until - this.now()))
      const hasDeadline = waits[0]!.until < never
      const woken = Effect.raceAllFirst([...(hasDeadline ? [timer] : []), ...latches.map((latch) => latch.await)])
      return Effect.onExitPrimitive(woken, () => {
        this.markActive()
        for (const wait of waits) this.waits.delete(wait)
        return undefined
      })
    })
  }

  private wakeWaits(): void {
    const { changed } = this
    this.changed = Latch.makeUnsafe()
    changed.openUnsafe()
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
  setAside(): Effect.Effect<never> {
    this.hasWorkLeft = true
    return stopped
  }

  /** Stores a new entry, and gives it as a replay will find it. */
  store(name: string, text: string, standIn?: StandIn): Task<Entry> {
    if (this.isAborted) return stopped
    return Effect.flatMap(this.host.store(name, text, standIn), (stored) => {
      if (stored !== undefined) return Effect.succeed(this.host.journal.add(name, stored))
      this.abort()
      return stopped
    })
  }

  /** The entry of a decision or a wait. If there is none yet, `make` makes it. */
  entry(name: string, make: () => Entry): Task<Entry> {
    return Effect.suspend(() => {
      this.markActive()
      const known = this.entries.get(name)
      if (known) return Effect.succeed(known)
      return this.isPaused
        ? this.setAside()
        : this.whileWorking(Effect.suspend(() => this.store(name, JSON.stringify(make()))))
    })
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
