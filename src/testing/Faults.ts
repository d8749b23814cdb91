/**
 * Makes each step of a workflow go wrong in each way, one run at a time, and checks that the state is still right.
 * It finds forgotten undos, and undos that take back the wrong thing.
 */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { NodeInspectSymbol } from "effect/Inspectable"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Random from "effect/Random"
import { aFunction, knownOptions } from "../base/settings.ts"
import { ownError } from "../base/tags.ts"
import { printable } from "../data/printable.ts"
import { summary } from "../report/print.ts"
import { record } from "../report/recordRun.ts"
import type { Report } from "../report/reportValue.ts"
import { Background } from "../workflow/Background.ts"
import {
  AmbientSeam,
  combineSeams,
  type Needs,
  type Plan,
  planFor,
  type Runnable,
  runIdOf,
  runPlan,
  type StepOutcome,
  withoutIndexes
} from "../workflow/front.ts"
import * as Signal from "../workflow/Signal.ts"
import { reachingChildren, sendAll } from "./children.ts"
import {
  type InjectedFault,
  type Injection,
  injecting,
  mostRounds,
  type Reached,
  type Setup,
  type Trial
} from "./injection.ts"
import { assertAwaited, type Sending, setupOf } from "./setup.ts"
import { asUserCode, makeSkippingClock } from "./skippingClock.ts"

export { type Fault, InjectedFault } from "./injection.ts"

/** One run: what was made to go wrong, and what came of it. */
export interface Scenario<out A = unknown, out E = unknown> extends Trial {
  readonly exit: Exit.Exit<A, E | InjectedFault>
  readonly report: Report
}

const faultNames = {
  none: "",
  failure: "a failure",
  defect: "a defect",
  interruption: "an interruption"
}

/** The state was wrong after a run. */
export class InvariantBroken extends ownError(Data.TaggedError("InvariantBroken"))<
  Scenario & {
    readonly workflow: string
    /** How the invariant failed. */
    readonly cause: Cause.Cause<unknown>
  }
> {
  override get message(): string {
    const fault = this.lost ? "a lost answer" : faultNames[this.fault]
    const after = this.path === undefined ? "a run with no fault" : `${fault} at ${JSON.stringify(this.path)}`
    const undo = this.undo === undefined ? "" : ` and a failed undo of ${JSON.stringify(this.undo)}`
    const past = this.checkpoint
      ? `, past the checkpoint ${JSON.stringify(this.checkpoint.path)}, before which nothing is undone`
      : ""
    const what = printable(`The invariant of ${JSON.stringify(this.workflow)} broke after ${after}${undo}${past}`)
    return `${what}: ${summary(Cause.squash(this.cause))}\n${String(this.report)}`
  }

  /** Node's test runner shows this. Effect's default is the fields, which bury the message. */
  override [NodeInspectSymbol](): string {
    return `${this._tag}: ${this.message}`
  }
}

// A method's parameter is bivariant, so the caller can annotate the payload, which the compiler cannot tell from a path.
interface Replacement {
  step(payload: unknown): StepOutcome
}

/** Steps by their paths. Annotate each function's parameter with the fields that it reads. */
export type Replacements = Readonly<Record<string, Replacement["step"]>>

/** What `explore` takes. */
interface Exploring<
  in A,
  in E,
  in Provided,
  out LayerE,
  out LayerR,
  out InvariantR,
  out Replace = {},
  Sent extends ReadonlyArray<unknown> = ReadonlyArray<unknown>
> {
  /** It is built afresh for each run, and closed after the invariant. */
  readonly layer: Layer.Layer<Provided, LayerE, LayerR>
  /**
   * Fails, or throws, if the state is wrong. It runs once detached work has ended, with the services of `layer`. `trial`
   * says what was made to go wrong, which the Exit does not for detached work or an `afterSuccess` step, and which
   * checkpoint the run had passed.
   */
  readonly invariant: (
    exit: Exit.Exit<A, E | InjectedFault>,
    trial: Trial
  ) => Effect.Effect<unknown, unknown, InvariantR>
  /** Also runs each failure and interruption again, once for each undo that it led to, with that undo failing. */
  readonly undos?: boolean | undefined
  /** Functions to call in place of steps, in every run. A path without indexes stands for every item and round. */
  readonly replace?: Replace | undefined
  /** Adds the fault `lost`, in which a step does its work and then fails: to every step, or to those with these paths. */
  readonly lost?: boolean | ReadonlyArray<string> | undefined
  /** Pairs of a signal and its value. Every run, and every child, is sent them in this order before it starts. */
  readonly signals?: { readonly [I in keyof Sent]: Sending<Sent[I]> } | undefined
}

/** The options of `explore`, as a value of their own. Their `invariant` can also be called with an Exit alone. */
export interface Options<
  in A,
  in E,
  in Provided,
  out LayerE,
  out LayerR,
  out InvariantR,
  out Replace = {},
  Sent extends ReadonlyArray<unknown> = ReadonlyArray<unknown>
> extends Exploring<A, E, Provided, LayerE, LayerR, InvariantR, Replace, Sent> {
  readonly invariant: (
    exit: Exit.Exit<A, E | InjectedFault>,
    trial?: Trial
  ) => Effect.Effect<unknown, unknown, InvariantR>
}

type Untyped = Exploring<unknown, unknown, never, unknown, never, never, Replacements>

const idle = Effect.flatMap(
  Effect.serviceOption(Background),
  Option.match({ onNone: () => Effect.void, onSome: (background) => background.idle })
)

const endless = (loop: string): RangeError =>
  new RangeError(
    `Faults.explore: the loop ${JSON.stringify(loop)} has not ended after ${mostRounds} rounds. Give a request or signals that end it sooner`
  )

const attempt = Effect.fnUntraced(function* (
  plan: Plan,
  request: unknown,
  { invariant, layer, signals }: Untyped,
  setup: Setup,
  trial: Trial
) {
  const time = makeSkippingClock(yield* Clock.currentTimeMillis)
  const reached: Reached = { steps: new Map(), undos: new Set() }

  const checked = Effect.gen(function* () {
    const id = runIdOf({ id: undefined })
    yield* sendAll(signals ?? [], id)
    const timing = reachingChildren(time.seam, signals ?? [], yield* AmbientSeam)
    const { close, recorder } = record(plan, yield* Effect.fiber)
    // The run has a fiber of its own, for a fault to interrupt.
    const run = Effect.withFiber((fiber) => {
      const seam = combineSeams(recorder, combineSeams(timing, injecting(trial, setup, fiber, reached)))
      return runPlan(plan, request, { seam, id })
    })
    const exit = yield* Effect.flatMap(Effect.forkChild(run), Fiber.await)
    yield* idle
    if (reached.endless !== undefined) return yield* Effect.die(endless(reached.endless))
    const tried: Trial = { ...trial, ...(reached.checkpoint && { checkpoint: reached.checkpoint }) }
    const scenario: Scenario = { ...tried, exit, report: close(exit) }
    yield* Effect.catchCause(asUserCode(Effect.suspend(() => invariant(exit, tried))), (cause) =>
      Effect.fail(new InvariantBroken({ ...scenario, workflow: plan.name, cause }))
    )
    return { scenario, reached }
  })

  return yield* time
    .watching(checked)
    .pipe(
      Effect.provide(layer, { local: true }),
      Effect.provide(signals ? Signal.layer() : Layer.empty, { local: true }),
      Effect.provideService(Clock.Clock, time.clock),
      Random.withSeed("effect-switchyard")
    )
})

const explorable: ReadonlyArray<string> = ["step", "sleep", "wait"]

/**
 * The paths of the steps, sleeps and waits that none of these scenarios came to, without indexes. Give it the scenarios
 * of several explorations of one workflow to see what they leave untested together.
 */
export const unreached = (scenarios: Iterable<Scenario>): ReadonlyArray<string> => {
  const wasReached = new Map<string, boolean>()
  for (const { report } of scenarios) {
    for (const entry of report.entries) {
      const path = withoutIndexes(entry.path)
      if (explorable.includes(entry.kind) && !wasReached.get(path)) wasReached.set(path, entry.status !== "skipped")
    }
  }
  return [...wasReached.keys()].filter((path) => !wasReached.get(path))
}

/**
 * Runs a workflow or policy with no fault, and then once for each step that this reached and each kind of fault. It
 * gives the scenarios, or fails at the first that breaks the invariant. Delays are skipped, on any `Clock`.
 */
export const explore = <
  Request,
  A,
  E,
  R,
  Provided,
  LayerE,
  LayerR,
  InvariantR = never,
  Replace extends Replacements = Record<never, Replacements[string]>,
  Sent extends ReadonlyArray<unknown> | [] = never
>(
  runnable: Runnable<Request, A, E, R>,
  request: NoInfer<Request>,
  options: Exploring<NoInfer<A>, NoInfer<E>, Provided, LayerE, LayerR, InvariantR, Replace & Replacements, Sent>
): Effect.Effect<
  ReadonlyArray<Scenario<A, E>>,
  InvariantBroken | LayerE,
  | LayerR
  | Exclude<
      R | InvariantR | Needs<ReturnType<Replace[keyof Replace]>>,
      Provided | ([Sent] extends [never] ? never : Signal.Receiver | Signal.Sender)
    >
> => {
  knownOptions("Faults.explore", options, ["layer", "invariant", "undos", "replace", "lost", "signals"])
  aFunction("Faults.explore: invariant", options.invariant)
  if (!Layer.isLayer(options.layer)) throw new RangeError("Faults.explore needs a layer, if only Layer.empty")
  const plan = planFor("Faults.explore", runnable)
  const setup = setupOf(plan, options.replace ?? {}, options.lost ?? false)
  assertAwaited(plan, (options.signals ?? []) as ReadonlyArray<Sending<unknown>>)

  return Effect.gen(function* () {
    const scenarios: Array<Scenario> = []
    const once = (trial: Trial) =>
      Effect.map(attempt(plan, request, options as never, setup, trial), ({ reached, scenario }) => {
        scenarios.push(scenario)
        return reached
      })
    const withUndos = Effect.fnUntraced(function* (path: Trial["path"], injection: Injection | "none") {
      const fault = injection === "lost" ? ({ fault: "failure", lost: true } as const) : { fault: injection }
      const reached = yield* once({ path, ...fault, undo: undefined })
      // A rollback is the same whatever led to it, but an interruption can leave one more step to undo.
      if (options.undos && injection !== "defect") {
        for (const undo of reached.undos) yield* once({ path, ...fault, undo })
      }
      return reached
    })
    const { steps } = yield* withUndos(undefined, "none")
    for (const [path, faults] of steps) for (const fault of faults) yield* withUndos(path, fault)
    const untested = unreached(scenarios)
    if (untested.length > 0) {
      const some = untested.slice(0, 50).map((path) => JSON.stringify(path))
      yield* Effect.logInfo(printable(`Exploring ${JSON.stringify(plan.name)} never reached ${some.join(", ")}`))
    }
    return scenarios
  }) as never
}
