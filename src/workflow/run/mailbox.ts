/** The services behind signals. */
import * as Context from "effect/Context"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { ownError } from "../../base/tags.ts"
import type { Task } from "../../base/task.ts"
import type { Received, RunIdentity, WaitLimit } from "../plan/plan.ts"
import { describeTarget, type Target } from "./target.ts"
import type { Unanswered } from "./unanswered.ts"

const reasons = {
  Unknown: "there is no such run",
  Ended: "the run has ended",
  NotAwaited: "its workflow has no wait for that signal",
  Full: "too many signals are waiting to be taken",
  Unavailable: "the database did not answer, so it may or may not have been stored"
} as const

/** A signal was not delivered. In-process, only `Full` can be told. */
export class Undeliverable extends ownError(Data.TaggedError("Undeliverable"))<{
  readonly signal: string
  readonly to: Target
  readonly reason: keyof typeof reasons
  /** Which limit a signal passed, where `Full` does not say. */
  readonly detail?: string | undefined
}> {
  override get message(): string {
    return `Could not send ${JSON.stringify(this.signal)} to the ${describeTarget(this.to)}: ${this.detail ?? reasons[this.reason]}`
  }
}

const longestId = 256

/** Checks the id of a signal. It mostly comes from another system, so a bad one is an error and no defect. */
export const checkSignalId = (id: unknown): Effect.Effect<string | undefined, Schema.SchemaError> => {
  if (id === undefined) return Effect.undefined
  // Every signal whose id was left blank would count as one. PostgreSQL's text holds no NUL and no lone surrogate.
  const isFit = Schema.makeFilter(
    (text: string) =>
      text.trim() !== "" && text.length <= longestId && !/\p{Surrogate}/u.test(text) && !text.includes("\0"),
    { expected: `text of at most ${longestId} characters that is not blank, with no NUL and no lone surrogate` }
  )
  return Effect.map(
    Schema.decodeUnknownEffect(Schema.Struct({ id: Schema.String.check(isFit) }))({ id }),
    (it) => it.id
  )
}

/** One call of `Signal.ask`. */
export interface Asking {
  readonly to: Target
  readonly name: string
  readonly schema: Schema.Codec<unknown, unknown>
  readonly reply: Schema.Codec<unknown, unknown>
  readonly value: unknown
  readonly id: string | undefined
  /** How long to wait. */
  readonly millis: number
}

/** What `Signal.send` and `Signal.ask` need. `Signal.layer` and the durable Layers provide it. */
export interface Sender {
  /** @internal */
  readonly send: (
    to: Target,
    name: string,
    schema: Schema.Codec<unknown, unknown>,
    value: unknown,
    id?: string
  ) => Effect.Effect<void, Undeliverable | Schema.SchemaError>
  /** @internal */
  readonly ask: (asking: Asking) => Effect.Effect<unknown, Unanswered | Undeliverable | Schema.SchemaError>
  readonly "~effect-switchyard/Signal/Sender"?: never
}

/** What an in-process run needs to wait for a signal. `Signal.layer` provides it. */
export interface Receiver {
  /** @internal */
  readonly receive: (
    run: RunIdentity,
    names: string | ReadonlyArray<string>,
    limit: WaitLimit
  ) => Task<Received | undefined>
  /** @internal */
  readonly close?: (run: RunIdentity, name: string) => void
  /** @internal */
  readonly keepDuring?: <A>(run: RunIdentity, task: Task<A>, isLast?: () => boolean) => Task<A>
  readonly "~effect-switchyard/Signal/Receiver"?: never
}

/** The key of `Sender`. */
export const Sender: Context.Service<Sender, Sender> = Context.Service<Sender>("effect-switchyard/Signal/Sender")

/** The key of `Receiver`. */
export const Receiver: Context.Service<Receiver, Receiver> = Context.Service<Receiver>(
  "effect-switchyard/Signal/Receiver"
)
