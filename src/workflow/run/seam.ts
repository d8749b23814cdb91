/**
 * The one seam where reports, telemetry, fault injection and the durable journal attach. A run chooses its seam once,
 * at its start. With none, the interpreter calls steps directly and builds none of the values described here.
 */
import type * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Latch from "effect/Latch"
import type { Task } from "../../base/task.ts"
import type { Place } from "../plan/place.ts"
import type { Plan, Question, Received, RunIdentity, WaitLimit, WaitNode } from "../plan/plan.ts"

/** Which piece of code at a place is called, and so what the call gives. */
export type Role =
  /** The place's own function. A step gives a patch, a gate a verdict, `init` and a checkpoint the payload, `returning` the result. */
  | "run"
  /** The test of a `when`, an `exitIf` or a loop's round: a boolean. For a `match`, the name of its arm. */
  | "test"
  /** A `local` block's fields: a patch. */
  | "state"
  /** The items of a `forEach`: an array. */
  | "items"
  /** How long a sleep or a wait lasts, in milliseconds. For `sleepUntil`, they count from the epoch. A wait gives a `WaitLimit`. */
  | "duration"
  /** These two give a patch. */
  | "fallback"
  | "recover"
  /** These two give nothing. */
  | "undo"
  | "cancel"

/** One execution of one piece of user code. The key of its place, its role and its attempt make it unique in a run. */
export interface Call {
  readonly place: Place
  readonly role: Role
  /** From 1. */
  readonly attempt: number
  /** What the code is given. */
  readonly payload: unknown
}

/** What a seam is told of its run. */
export interface AttachedRun extends RunIdentity {
  /** All that is attached to the run, as one seam. */
  readonly seam: Seam | undefined
}

/** Wraps the parts of a run. Every hook must run its task at most once. */
export interface Seam {
  /** Around a place as a whole: the run itself, a block, or a step with all its attempts and its fallback. */
  readonly part?: (<A>(place: Place, task: Task<A>, run: AttachedRun) => Task<A>) | undefined
  /** Around each call of user code. A step's timeout, breaker and limits are inside; its retries are outside. */
  readonly call?: (<A>(call: Call, task: Task<A>) => Task<A>) | undefined
  /** Around each attempt of a group or nested workflow that has options, with its limits but not its rollback. */
  readonly attempt?: (<A>(place: Place, attempt: number, task: Task<A>) => Task<A>) | undefined
  readonly journal?: Journal | undefined
  /** For a seam that only watches. It is dropped when seams are combined. */
  readonly watch?: Watch | undefined
}

/** Lets the interpreter call a step itself. Unless its options come into play, it then goes through no other hook. */
export interface Watch<Token = unknown> {
  /** `follows` says that nothing has happened since the last `finished`. */
  began(place: Place, follows: boolean): Token
  finished(token: Token, exit: Exit.Exit<unknown, unknown>): void
}

/** An `afterSuccess` step with all its attempts, not yet run. */
export interface OutboxStep {
  readonly place: Place
  readonly task: Task
}

/** Something that timing settles, by the key of its place. */
export type Decision =
  /** Whether an item, or detached work, starts. */
  | { readonly _tag: "Start"; readonly key: string }
  /** When an attempt failed, and how long to wait before the next. */
  | { readonly _tag: "RetryTime" | "RetryDelay"; readonly key: string; readonly attempt: number }

/** Which rows of which version of a decision table decided a case. */
export interface TableDecision {
  readonly table: string
  /** The digest of the table's rules at the time. */
  readonly digest: string
  /** As the spreadsheet numbers them. It is empty if no row matched. */
  readonly rows: ReadonlyArray<number>
}

/** What a run has taken, and may answer. */
export interface Questions {
  took(place: Place, received: Received): void
  /** The questions that were taken before this place, and that a `reply` after it may yet answer. */
  heldAt(place: Place): ReadonlyArray<readonly [signal: string, order: number]>
  /** What a `reply` at this place is for, unless the last such signal was only sent. */
  toAnswer(place: Place, signal: string): Question | undefined
}

/** What the interpreter leaves to a durable run, because doing it in memory would not replay the same way. */
export interface Journal {
  /** Gives the value first offered for a decision. */
  readonly remember: <A extends number | boolean | null>(decision: Decision, value: A) => Task<A>
  /** A sleep, or the pause after the attempt with this number. */
  readonly sleep: (place: Place, millis: number, afterAttempt?: number) => Task
  /** The durable form of `AwaitedSignal.receive`. */
  readonly receive: (place: Place, node: WaitNode, limit: WaitLimit) => Task<Received | undefined>
  /** Has the value of the reply or progress step that is being called stored together with the call's record. */
  readonly tell: (place: Place, value: unknown, question: Question | undefined) => Task
  /** Withdraws the questions of a signal that nothing waits for any more, and those that come later. */
  readonly close: (signal: string) => Task
  /** Fails with the last error of a step that has `holdIf`, unless that holds the run. */
  readonly failOrHold: (place: Place, attempt: number, error: unknown) => Task<never>
  /** Runs a branch that must stop once `stop` opens. What it had finished must still be replayed, to be undone. */
  readonly until: <A>(stop: Latch.Latch, task: Task<A>) => Task<A>
  /** Takes over detached work, in place of the `Background` service. */
  readonly detach: (place: Place, task: Effect.Effect<void>) => Task
  /** Comes before the first undo of a run that has failed, and gives the cause that the run is to end with. */
  readonly beginRollback: (cause: Cause.Cause<unknown>) => Task<Cause.Cause<unknown>>
  /** Takes over the `afterSuccess` steps, to run them once the run's success is stored. */
  readonly afterSuccess: (steps: ReadonlyArray<OutboxStep>) => Task
  /** Follows the call of a checkpoint, and runs the `afterSuccess` steps that it releases. */
  readonly checkpoint: (place: Place, steps: ReadonlyArray<OutboxStep>, questions: Questions | undefined) => Task
  /** Runs the code of the current call in a transaction, which commits together with the call's record. */
  readonly transact: (code: Task) => Task
  /** Notes which rows of a table have decided the current call, to be stored with it. */
  readonly ruled: (place: Place, decision: TableDecision) => void
  /** Whether this cause only sets the run aside (a suspension or a shutdown). Nothing is then undone or finalized. */
  readonly isPause: (cause: Cause.Cause<unknown>) => boolean
}

/** One seam made of two. The hooks of `outer` go around those of `inner`. */
export const combineSeams = (outer: Seam | undefined, inner: Seam | undefined): Seam | undefined => {
  if (outer === undefined || inner === undefined) return outer ?? inner
  const { attempt, call, part } = outer
  return {
    part:
      part && inner.part ? (place, task, run) => part(place, inner.part!(place, task, run), run) : (part ?? inner.part),
    call: call && inner.call ? (what, task) => call(what, inner.call!(what, task)) : (call ?? inner.call),
    attempt:
      attempt && inner.attempt
        ? (place, n, task) => attempt(place, n, inner.attempt!(place, n, task))
        : (attempt ?? inner.attempt),
    journal: outer.journal ?? inner.journal
  }
}

/** Makes a seam for every run in its context. This is how a Layer attaches. */
export const AmbientSeam: Context.Reference<((plan: Plan) => Seam) | undefined> = Context.Reference<
  ((plan: Plan) => Seam) | undefined
>("effect-switchyard/Ambient", { defaultValue: () => undefined })
