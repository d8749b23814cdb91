/**
 * Typed messages from outside to a run, such as an approval. A workflow waits for one with `waitFor` or `waitForAny`.
 *
 * Signals queue. Each one that is sent completes exactly one wait, oldest first, whether it came before the wait began
 * or during it. `send` and `ask` are the same for in-process runs, with `Signal.layer()`, and for durable ones.
 */
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { aName, finiteMillis, knownOptions, wholeNumber } from "../base/settings.ts"
import type { AwaitedSignal } from "./plan/plan.ts"
import { checkSignalId, Receiver, Sender, type Undeliverable } from "./run/mailbox.ts"
import { keepDuring, makeMailbox } from "./run/memoryMailbox.ts"
import { trackingQuestions } from "./run/questions.ts"
import type { Target } from "./run/target.ts"
import type { Unanswered } from "./run/unanswered.ts"
import type { Awaitable } from "./types/methods.ts"

export { type Receiver, type Sender, Undeliverable } from "./run/mailbox.ts"
export type { Target } from "./run/target.ts"
export { Unanswered } from "./run/unanswered.ts"

/** A message called `Name` that holds an `A`. */
export interface Signal<out Name extends string, in out A> extends Awaitable<Name, A, Receiver> {
  readonly schema: Schema.Codec<A, unknown>
}

/** A signal that can be asked, and whose answer is an `Answer`. */
export interface WithReply<out Name extends string, in out A, in out Answer> extends Signal<Name, A> {
  readonly reply: Schema.Codec<Answer, unknown>
}

/** Makes a signal. A wait adds its value to the payload as the field `name`. With a `reply` Schema it can be asked. */
export const make: {
  <const Name extends string, A, Answer>(
    name: Name,
    schema: Schema.Codec<A, unknown>,
    options: { readonly reply: Schema.Codec<Answer, unknown> }
  ): WithReply<Name, A, Answer>
  <const Name extends string, A>(name: Name, schema: Schema.Codec<A, unknown>): Signal<Name, A>
} = (name: string, schema: Schema.Constraint, options: { readonly reply?: Schema.Constraint } = {}): never => {
  const what = `The signal ${JSON.stringify(aName("A signal", name))}`
  knownOptions(what, options, ["reply"])
  const { reply } = options
  if (!Schema.isSchema(schema)) throw new RangeError(`${what} needs a Schema`)
  if (reply !== undefined && !Schema.isSchema(reply)) throw new RangeError(`${what}: reply must be a Schema`)
  const signal: AwaitedSignal = {
    name,
    schema,
    ...(reply && { reply, track: trackingQuestions as never }),
    receive: ({ run }, limit, names) =>
      Effect.withFiber((fiber) => Context.getUnsafe(fiber.context, Receiver).receive(run, names ?? name, limit)),
    keepDuring
  }
  return signal as never
}

/** The options of `send`. */
export interface SendOptions {
  /**
   * Names this one message, as a webhook's delivery id does. A run takes each signal with a given id once, however often
   * it comes. Not blank, and at most 256 characters.
   */
  readonly id?: string | undefined
}

/** The options of `ask`. With the same `id`, a second `ask` gets the first one's answer. */
export interface AskOptions extends SendOptions {
  /** How long to wait for the answer. Default 30 seconds. */
  readonly timeout?: Duration.Input | undefined
}

/** Sends a signal to a run, named by its id or by its workflow and key. */
export const send = <A>(
  signal: Signal<string, A>,
  to: Target,
  value: NoInfer<A>,
  options?: SendOptions
): Effect.Effect<void, Undeliverable | Schema.SchemaError, Sender> => {
  if (options === undefined) return Sender.use((sender) => sender.send(to, signal.name, signal.schema, value))
  knownOptions("Signal.send", options, ["id"])
  return Effect.flatMap(checkSignalId(options.id), (id) =>
    Sender.use((sender) => sender.send(to, signal.name, signal.schema, value, id))
  )
}

/**
 * Sends a signal and waits for the run's `reply`. It fails with `Unanswered` as soon as none can come. A signal that the
 * run has not taken by then, or when the wait is interrupted, is withdrawn.
 */
export const ask = <A, Answer>(
  signal: WithReply<string, A, Answer>,
  to: Target,
  value: NoInfer<A>,
  options: AskOptions = {}
): Effect.Effect<Answer, Unanswered | Undeliverable | Schema.SchemaError, Sender> => {
  knownOptions("Signal.ask", options, ["id", "timeout"])
  const { name, reply, schema } = signal
  if (reply === undefined) throw new RangeError(`Signal.ask: give the signal ${JSON.stringify(name)} a reply Schema`)
  const millis = finiteMillis("Signal.ask: timeout", options.timeout ?? "30 seconds")
  return Effect.flatMap(checkSignalId(options.id), (id) =>
    Sender.use((sender) => sender.ask({ to, name, schema, reply, value, id, millis }))
  ) as never
}

/** The bounds on signals that no wait has taken yet. */
export interface Options {
  /** How many are held, over all runs. Default 10,000. As many ids are remembered, the latest. */
  readonly capacity?: number
  /** How long each is held, and each id remembered, unless its run is under way: then it lasts as long as the run. Default 1 hour. */
  readonly keep?: Duration.Input
}

/** Carries signals between the fibers of this process. Durable runs do not need it. */
export const layer = (options: Options = {}): Layer.Layer<Sender | Receiver> => {
  knownOptions("Signal.layer", options, ["capacity", "keep"])
  const capacity = wholeNumber("Signal.layer: capacity", options.capacity ?? 10_000)
  const keep = finiteMillis("Signal.layer: keep", options.keep ?? "1 hour")
  return Layer.syncContext(() => {
    const mailbox = makeMailbox(capacity, keep)
    return Context.add(Context.make(Sender, mailbox), Receiver, mailbox)
  })
}
