/** One run's stay on this runner: from being taken until it ends, is set aside to wait, is held, or is lost. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Iterable from "effect/Iterable"
import type { Task } from "../../base/task.ts"
import { lacksKey } from "../encryption/envelope.ts"
import { decodeEvent, stopsIn } from "../journal/events.ts"
import { RunJournal } from "../journal/runJournal.ts"
import type { Wait } from "../journal/wait.ts"
import type { Definition } from "../replay/definition.ts"
import { CurrentHost } from "../replay/lastStep.ts"
import { type Ending, pass } from "../replay/pass.ts"
import { type Left, Session } from "../replay/session.ts"
import { summarize, undoFailedIn } from "../replay/summary.ts"
import { type Change, type JournalRow, outcomeRow, requestRow, type RunRow, queuedFor } from "../store/rows.ts"
import { logFailedRun } from "./failureLog.ts"
import { crashLoop, lackingDefinition, putOnHold } from "./holds.ts"
import { superviseWaits } from "./idling.ts"
import { load } from "./loading.ts"
import { OwnedRun } from "./ownedRun.ts"
import { passOnAfterOutbox } from "./permits.ts"
import type { Ticket } from "./slots.ts"
import { RunHost } from "./runHost.ts"
import { Caller, type Workplace } from "./workplace.ts"

/** How many waits a run's row lists. */
const listedWaits = 100

/** How many milliseconds the database may refuse a run's outcome before the run is held. */
const outcomePatience = 20_000

/** A run that was asked to leave stays without an owner for this many milliseconds, unless its upgrade ends that. */
const timeForUpgrade = 2000

const cancelledEarly: Ending = { state: "cancelled", outcome: { cause: [{ interrupt: true }] } }

/** A run that this runner has taken. */
export class Resident {
  readonly run: OwnedRun
  private readonly workplace: Workplace
  private readonly ticket: Ticket
  private host: RunHost | undefined
  private isStopping = false
  private isReadingEvents = false
  /** The most events that the run is known to have. */
  private eventsPosted: number

  constructor(workplace: Workplace, row: RunRow, ticket: Ticket) {
    this.workplace = workplace
    this.run = new OwnedRun(workplace.store, workplace.explain, row)
    this.ticket = ticket
    this.eventsPosted = row.events
  }

  get hasEnded(): boolean {
    return this.run.current.ended_at !== null
  }

  /** The calls under way, as the rows that say so. */
  get underWay(): ReadonlyArray<JournalRow> {
    return this.host?.underWay ?? []
  }

  /** The runs that it waits for in memory, if it does nothing else. */
  get awaitedRuns(): ReadonlyArray<string> {
    return this.host?.awaitedRuns ?? []
  }

  /** Whether nothing will happen in the run until time passes, or something outside the runner moves. */
  get isQuiet(): boolean {
    const { host } = this
    if (host === undefined || this.isReadingEvents) return false
    // A pass that a defect has paused waits for its other calls too.
    if (host.underWay.length > 0) return true
    return !host.session.isPaused && this.workplace.idle.has(host.session) && !host.session.activity.isOpen()
  }

  /** Lets the calls under way finish, and begins no more. */
  stop(): void {
    this.isStopping = true
    this.host?.session.pause()
  }

  /** Cuts off the calls under way. */
  abort(): void {
    this.isStopping = true
    this.host?.session.abort()
  }

  /** Notes that another runner has the run. */
  lose(): void {
    this.run.isLost = true
    this.abort()
  }

  /** Notes that the run has `count` events, and gives the work of reading them, if there is any. */
  noteEvents(count: number): Effect.Effect<void> | undefined {
    this.eventsPosted = Math.max(this.eventsPosted, count)
    const { host } = this
    if (host === undefined || this.isReadingEvents || host.journal.log.count >= count) return undefined
    this.isReadingEvents = true
    return Effect.gen({ self: this }, function* () {
      for (let asked = 0; asked < this.eventsPosted;) {
        asked = this.eventsPosted
        yield* host.readEvents
      }
      this.isReadingEvents = false
    })
  }

  /** The work of noting the calls that have lasted long, if there is any. */
  noteLongCalls(): Effect.Effect<unknown> | undefined {
    return this.host?.noteLongCalls()
  }

  /** Executes the run. A run that was stored a moment ago brings its `request`, and nothing is read. */
  execute(request: string | undefined): Effect.Effect<void> {
    const { run, workplace } = this
    const definition = workplace.definitions.get(run.row.definition)
    if (definition === undefined) return putOnHold(run, lackingDefinition())
    if (this.hasEnded && !definition.outlasts) return this.settleEnded()
    if (run.row.recoveries > workplace.limits.maxRecoveries) {
      return Effect.flatMap(
        crashLoop(workplace, run, () => this.isStopping),
        (hold) => putOnHold(run, hold)
      )
    }
    const loaded =
      request === undefined
        ? this.load(definition)
        : Effect.sync(() => new RunJournal([{ n: requestRow, name: "", began: null, entry: request }]))
    const executed = Effect.flatMap(loaded, (journal) => {
      if (run.isLost) return run.logLoss
      if (journal === undefined || this.isStopping) return this.giveUp({ due_at: run.row.started_at })
      if (journal.request === undefined) return Effect.die(new TypeError("The run's request is missing"))
      return this.replay(definition, journal)
    })
    return Effect.catchCauseIf(executed, Cause.hasDies, (cause) => {
      this.host?.session.abort()
      return putOnHold(run, { reason: "Unreadable", message: "it could not be replayed" }, { in_doubt: 1 }, cause)
    })
  }

  private load({ outline }: Definition): Effect.Effect<RunJournal | undefined> {
    const { run, workplace } = this
    const { epoch, id, owner, seq } = run.row
    // A read that came late may hold a later owner's entries. A call begun from those is one that the later owner is
    // sure nobody began, and would never undo.
    const checkOwner = Effect.map(workplace.store.row(id), (row) => {
      if (row?.epoch !== epoch || row.owner !== owner || row.seq !== seq) this.lose()
    })
    return Effect.flatMap(
      run.untilDone("be read", Effect.tap(load(workplace.store, run, outline), checkOwner), () => this.isStopping),
      (loaded) => loaded ?? Effect.undefined
    )
  }

  private giveUp(update: Partial<Change>): Effect.Effect<void> {
    return Effect.asVoid(this.run.save([], { ...update, released: 1 }, {}))
  }

  private replay(definition: Definition, journal: RunJournal): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      const { run, workplace } = this
      const host = (this.host = new RunHost(workplace, run, journal, this.ticket))
      const services = Context.add(Context.add(workplace.services, Caller, host), CurrentHost, host)
      for (let passes = 0; ; passes++) {
        const { session } = host
        const end = (ending: Ending): Task =>
          session.whileWorking(
            Effect.flatMap(this.hasEnded ? Effect.void : this.end(host, definition, ending), () =>
              this.tellParent(() => session.isAborted)
            )
          )
        // Only a cancel makes a run due before its turn, and none of its code is to run then.
        const hasNotBegun = this.hasEnded ? journal.live.size === 0 : this.isQueued(journal, session.now())
        const isEarly = hasNotBegun && session.cancelled.isOpen()
        const afterOutbox = passOnAfterOutbox(workplace, run, session)
        const main = session.fork(
          services,
          isEarly ? end(cancelledEarly) : pass(session, definition, run.row.id, end, { afterOutbox })
        )
        yield* superviseWaits({
          workplace,
          host,
          ticket: this.ticket,
          passes,
          canBeAsked: definition.plan.awaits?.reply !== undefined,
          showWaiting: this.showWaiting(host)
        })

        const exit = main.pollUnsafe()
        if (!session.isAborted && exit !== undefined && Exit.isFailure(exit))
          return yield* Effect.die(Cause.squash(exit.cause))
        const isOver = this.hasEnded && (isEarly || !definition.outlasts)
        const left = { ...session.left, hasWork: session.left.hasWork && !isOver }
        const goesOn = left.hasWork && !session.hold && !this.isStopping && !session.isAskedToLeave
        if (!goesOn || run.current.released === 1) return yield* this.leave(host, left)
        host.session = new Session(host, left.hasDoubt)
      }
    })
  }

  // Another runner, whose clock is ahead, may have begun a delayed run.
  private isQueued(journal: RunJournal, now: number): boolean {
    const { row } = this.run
    const mayHaveBegun = row.stage === null && (journal.live.size > 0 || row.in_doubt === 1)
    return !mayHaveBegun && queuedFor(row, now) !== undefined
  }

  private end(host: RunHost, definition: Definition, { outcome, state }: Ending): Effect.Effect<void> {
    const { journal, session } = host
    const { run, workplace } = this
    const { row } = run
    const text = JSON.stringify(outcome)
    const isSettled = !definition.outlasts && row.parent === null
    const change: Partial<Change> = {
      state,
      ended_at: session.now(),
      summary: state === "cancelled" ? null : summarize(outcome),
      undo_failed: undoFailedIn(outcome),
      waiting_for: null,
      recoveries: 0,
      bytes: journal.bytes,
      ...(isSettled && { done: 1, in_doubt: 0, released: 1 })
    }
    const ending = { n: outcomeRow, name: "", began: null, entry: text }
    const patience = { refusedFor: outcomePatience, isUnwanted: () => session.isAborted }
    return Effect.flatMap(host.saveEnding(ending, change, patience), (saved) => {
      if (saved !== "Stored") {
        if (saved !== "Lost") host.refusal = saved.refused
        return Effect.sync(() => session.abort())
      }
      const tell = (): void => {
        workplace.watcher.tell(row.id, { state, request: journal.request!, outcome: text })
        if (row.stage !== null) workplace.lookNow()
      }
      if (state !== "failed") return Effect.sync(tell)
      return Effect.map(logFailedRun(row, definition, journal, outcome, workplace.watcher.isAwaited(row)), tell)
    })
  }

  // A child stays unsettled until its parent knows of its end. Telling it twice does no harm.
  private tellParent(isUnwanted: () => boolean): Effect.Effect<boolean> {
    const { clock, store, wake } = this.workplace
    const { id: child, parent } = this.run.row
    if (parent === null) return Effect.succeed(true)
    const told = Effect.map(store.tellParent({ parent, child, now: clock.currentTimeMillisUnsafe() }), (shard) => {
      if (shard !== undefined) wake({ id: parent, shard })
      return true
    })
    return Effect.map(this.run.untilDone("tell its parent of its end", told, isUnwanted), Boolean)
  }

  // Such a run has nothing left to replay, and a replay could take a late cancel for one that came in time.
  private settleEnded(): Effect.Effect<void> {
    return Effect.flatMap(
      this.tellParent(() => this.isStopping),
      (isTold) => this.giveUp(isTold ? { done: 1, in_doubt: 0 } : { due_at: this.run.row.started_at })
    )
  }

  private waiting({ journal }: RunHost, waits: Iterable<Wait>): Partial<Change> {
    return {
      state: "waiting",
      waiting_for: JSON.stringify(Array.from(Iterable.take(waits, listedWaits))),
      recoveries: 0,
      seen: journal.log.count,
      bytes: journal.bytes
    }
  }

  private showWaiting(host: RunHost): Effect.Effect<unknown> {
    return Effect.suspend(() => {
      const { session } = host
      const { current } = this.run
      const update = this.waiting(host, session.waits)
      const isShown = current.state === update.state && current.waiting_for === update.waiting_for
      if (isShown && current.seen === update.seen && current.recoveries === 0) return Effect.void
      return this.run.save([], update, { isUnwanted: () => session.isAborted })
    })
  }

  // A cancel lifts a hold for a defect or a failed step, so one that came before the hold was stored is posted again.
  private hold(hold: NonNullable<Session["hold"]>): Effect.Effect<void> {
    const { run, workplace } = this
    const held = putOnHold(run, hold, {}, hold.cause)
    if (hold.reason !== "Defect" && hold.reason !== "StepFailed") return held
    const cancelAgain = Effect.flatMap(workplace.store.eventsOf(run.row.seq), (texts) => {
      const isAsked = !run.isLost && stopsIn(texts.map(decodeEvent)).length > 0
      return isAsked ? Effect.catchTag(workplace.cancel(run.row.id), "RunNotFound", () => Effect.void) : Effect.void
    })
    return Effect.asVoid(
      Effect.andThen(
        held,
        run.untilDone("look for a cancel", cancelAgain, () => this.isStopping)
      )
    )
  }

  // Stores how the last pass left the run, and gives the run up.
  private leave(host: RunHost, left: Left): Effect.Effect<void> {
    const { run } = this
    const { journal, refusal, session } = host
    if (run.current.released === 1) return Effect.void
    if (run.isLost) return run.logLoss
    if (refusal === lacksKey) return putOnHold(run, { reason: "Unreadable", message: refusal }, { in_doubt: 1 })
    if (refusal !== undefined) {
      return putOnHold(run, { reason: "Unwritable", message: `its progress is refused. ${refusal}` }, { in_doubt: 1 })
    }
    if (session.hold?.reason === "AfterSuccess" && journal.abandoned) return this.giveUp({ done: 1, in_doubt: 0 })
    if (session.hold && !session.isAborted) return this.hold(session.hold)
    if (this.hasEnded && !session.isAborted && !left.hasWork && left.awaited.size === 0)
      return this.giveUp({ done: 1, in_doubt: 0, waiting_for: null })

    const in_doubt = session.isAborted || left.hasDoubt ? 1 : 0
    const waits = [...left.awaited]
    if (session.isAborted || left.hasWork || waits.length === 0) {
      return this.giveUp({
        state: "running",
        waiting_for: null,
        due_at: session.isAskedToLeave ? session.now() + timeForUpgrade : run.row.started_at,
        bytes: journal.bytes,
        in_doubt
      })
    }
    const due_at = waits.reduce((soonest, { until }) => Math.min(soonest, until), Infinity)
    return this.giveUp({ ...this.waiting(host, waits), due_at, in_doubt })
  }
}
