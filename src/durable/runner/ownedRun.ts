/** The stored side of a run that this runner has taken. Every write has its fence, and is tried until it is stored. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Semaphore from "effect/Semaphore"
import { lacksKey } from "../encryption/envelope.ts"
import { type Explain, isRefusal } from "../store/failures.ts"
import { type Fence, startOf } from "../store/fence.ts"
import type { Change, JournalRow, RunRow, Write, Written } from "../store/rows.ts"
import type { Store } from "../store/store.ts"
import { makeWarner, pauseAfter } from "./retrying.ts"

/** How a write ended. `Lost`: it never will be stored, or another runner has the run. A text says why it was refused. */
export type Saved = "Stored" | "Lost" | { readonly refused: string }

/** When to give a write up. */
export interface Patience {
  /** After this many milliseconds in which the database did nothing but refuse what the write holds. */
  readonly refusedFor?: number | undefined
  readonly isUnwanted?: () => boolean
}

/** The most milliseconds that any `refusedFor` counts for. Only our tests provide it, so that they need not wait. */
export const MostPatience: Context.Reference<number> = Context.Reference("effect-switchyard/Durable/MostPatience", {
  defaultValue: () => Infinity
})

/** A run's row may be locked for this many milliseconds before that is worth a warning. */
const briefLock = 2000

/** How many entries a fence names at most. It takes more than one only where commits overlap, as in a fan-out. */
const mostMarks = 16

/** What is stored, once it has a fence. */
type Content = Omit<Write, "fence">

/** A run as a log names it. */
export const describeRun = ({ id, workflow }: Pick<RunRow, "id" | "workflow">): string =>
  `The run ${id} of ${JSON.stringify(workflow)}`

/** One run, at the epoch at which it was taken. */
export class OwnedRun {
  readonly row: RunRow
  /** What the run's row says, as far as this runner has changed it. */
  current: Change
  /** What the next write requires of the database. */
  fence: Fence
  isLost = false
  /** A write that gives the run up is on its way, so its row may no longer name this runner. */
  isReleasing = false

  private readonly store: Store
  private readonly explain: Explain
  private changing: Semaphore.Semaphore | undefined
  private warner: ReturnType<typeof makeWarner> | undefined

  constructor(store: Store, explain: Explain, row: RunRow) {
    this.store = store
    this.explain = explain
    this.row = row
    this.fence = { run: row.seq, id: row.id, epoch: row.epoch, owner: row.owner!, entries: [], event: undefined }
    this.current = {
      state: row.state,
      ended_at: row.ended_at,
      summary: row.summary,
      undo_failed: row.undo_failed,
      waiting_for: row.waiting_for,
      in_doubt: row.in_doubt,
      recoveries: row.recoveries,
      bytes: row.bytes,
      seen: row.events,
      done: 0,
      due_at: null,
      hold_reason: null,
      hold: null,
      released: 0
    }
  }

  /** Stores rows of the journal, and with them a change to the run's own row. Changes are stored in turn. */
  save(rows: ReadonlyArray<JournalRow>, update: Partial<Change> | undefined, patience: Patience): Effect.Effect<Saved> {
    if (update === undefined) return this.writeUntilStored({ rows }, patience)
    const changed = Effect.suspend(() => {
      this.isReleasing ||= update.released === 1
      const change = { ...this.current, ...update }
      return Effect.map(this.writeUntilStored({ rows, change }, patience), (saved) => {
        if (saved === "Stored") this.current = change
        return saved
      })
    })
    return (this.changing ??= Semaphore.makeUnsafe(1)).withPermit(changed)
  }

  /** Warns at most every ten seconds for the whole run, as a wide fan-out has thousands of calls in the same trouble. */
  warn(message: () => string): Effect.Effect<void> {
    return (this.warner ??= makeWarner())(message)
  }

  /** Does something for the run, until that works. It gives `undefined` once the answer is unwanted. */
  untilDone<A>(
    what: string,
    query: Effect.Effect<A, unknown>,
    isUnwanted: () => boolean
  ): Effect.Effect<A | undefined> {
    return Effect.gen({ self: this }, function* () {
      const warn = makeWarner()
      for (let failures = 0; !isUnwanted(); failures++) {
        const result = yield* Effect.result(query)
        if (Result.isSuccess(result)) return result.success
        yield* warn(() => `${describeRun(this.row)} waits to ${what}. ${this.explain(result.failure).message}`)
        yield* pauseAfter(failures)
      }
      return undefined
    })
  }

  /** Notes an entry that was stored within a fence, and so after all that the fence names. */
  noteEntry(passed: Fence, n: number): void {
    const { entries, event } = this.fence
    const others = entries.filter((each) => each !== n && !passed.entries.includes(each))
    this.fence = {
      ...this.fence,
      entries: [...others, n].slice(-mostMarks),
      event: event === passed.event ? undefined : event
    }
  }

  /** Reads the texts of the run's events after the first `seen`. */
  eventsAfter(seen: number): Effect.Effect<ReadonlyArray<string>, unknown> {
    return Effect.map(this.store.events({ run: this.row.seq, seen }), (texts) => {
      const last = seen + texts.length
      // Those that the run had when it was taken are there as long as its epoch is.
      if (texts.length > 0 && last > this.row.events)
        this.fence = { ...this.fence, event: { number: last, start: startOf(texts.at(-1)!) } }
      return texts
    })
  }

  /** Whether the fence has ceased to hold, though this runner has not given the run up. */
  get isFencedOut(): Effect.Effect<boolean, unknown> {
    const written = Effect.suspend(() => this.store.write({ fence: this.fence, rows: [] }))
    return Effect.map(written, (written) => written === "Lost" && !this.isReleasing)
  }

  /** Logs why this runner no longer has the run. */
  get logLoss(): Effect.Effect<void> {
    const { epoch, id, seq } = this.row
    const run = describeRun(this.row)
    const takenOver = Effect.logWarning(`${run} has been taken over, and goes on elsewhere`)
    const wentBack = "as the database has gone back in time by a failover or a restore"
    return Effect.matchEffect(this.store.row(id), {
      onFailure: () => takenOver,
      onSuccess: (row) => {
        if (row?.seq !== seq) {
          const unless = "unless another runner has ended it and it was pruned"
          return Effect.logError(
            `${run} has vanished, and its work is stopped and not undone. It is lost, ${wentBack}, ${unless}`
          )
        }
        if (row.epoch > epoch) return takenOver
        return Effect.logError(`${run} has lost its latest progress, ${wentBack}. It goes on from what is stored`)
      }
    })
  }

  private write({ change, rows }: Content): Effect.Effect<Result.Result<Written, unknown>> {
    const { fence } = this
    return Effect.match(this.store.write({ fence, rows, change }), {
      onFailure: Result.fail,
      onSuccess: (written) => {
        const last = written === "Stored" ? rows.findLast(({ entry }) => entry !== null) : undefined
        if (last !== undefined) this.noteEntry(fence, last.n)
        return Result.succeed(written)
      }
    })
  }

  private writeUntilStored(write: Content, patience: Patience): Effect.Effect<Saved> {
    if (this.isLost) return Effect.succeed("Lost")
    return Effect.flatMap(this.write(write), (first) =>
      Result.isSuccess(first) && first.success === "Stored"
        ? Effect.succeed("Stored")
        : this.retry(write, patience, first)
    )
  }

  // A write that ends or holds a run raises its epoch. So if its answer was lost, its repeat seems to come too late.
  private isInRow({ change }: Content, { isUnwanted = () => false }: Patience): Effect.Effect<boolean> {
    if (change?.released !== 1 || (change.ended_at === null && change.hold === null)) return Effect.succeed(false)
    const confirmed = Effect.tap(this.store.find(this.row.id), this.store.confirm)
    return Effect.map(
      this.untilDone("be read", confirmed, isUnwanted),
      (row) => row?.epoch === this.row.epoch + 1 && row.ended_at === change.ended_at && row.hold === change.hold
    )
  }

  private retry(write: Content, patience: Patience, first: Result.Result<Written, unknown>): Effect.Effect<Saved> {
    return Effect.gen({ self: this }, function* () {
      const warn = makeWarner()
      const waits = `${describeRun(this.row)} waits to store its progress, and will go on.`
      const refusedFor =
        patience.refusedFor === undefined ? Infinity : Math.min(patience.refusedFor, yield* MostPatience)
      const began = performance.now()
      // After any other failure the write may be there already, and nothing else can take its place.
      let wasOnlyRefused = true
      for (let result = first, failures = 0; ; failures++) {
        const waited = performance.now() - began
        if (Result.isFailure(result)) {
          const { message, reason } = this.explain(result.failure)
          if (reason === "Encryption") return { refused: lacksKey }
          wasOnlyRefused &&= isRefusal(result.failure)
          if (wasOnlyRefused && waited >= refusedFor) return { refused: message }
          yield* warn(() => `${waits} ${message}`)
        } else if (result.success !== "Locked") {
          if (result.success === "Lost" && !wasOnlyRefused && (yield* this.isInRow(write, patience))) return "Stored"
          this.isLost ||= result.success === "Lost"
          return result.success
        } else if (waited > briefLock) {
          yield* this.warn(() => `${waits} Another transaction has locked its row`)
        }
        yield* pauseAfter(failures)
        if (this.isLost || patience.isUnwanted?.()) return "Lost"
        result = yield* this.write(write)
      }
    })
  }
}
