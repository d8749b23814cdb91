/**
 * Rules that admit or reject an item, and the steps that then process it.
 *
 * A run asks the gates, then runs the processors, then the outputs. A rejection is a value. Processors and outputs are
 * workflow steps, with the same patches, options and undo.
 */
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import * as Layer from "effect/Layer"
import type * as Result from "effect/Result"
import type * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { Concurrency } from "effect/Types"
import { knownOptions, wholeNumber } from "../base/settings.ts"
import { type Contract, none, planOf, type Reason, Refused, type Rejection, type Runnable } from "../workflow/front.ts"
import {
  emptyPlan,
  type Joined,
  labelOf,
  type MistakeTypes as M,
  type Options,
  type OptionTypes as S,
  type ParallelOptions,
  type PayloadTypes as T,
  type Uncontested
} from "../workflow/policyFront.ts"
import { compareBy, type Comparison } from "./compare.ts"
import { type Ruler, RulesId } from "./decision.ts"
import type { Explanation } from "./explain.ts"
import type * as Gate from "./Gate.ts"
import type { Hint } from "./gateNode.ts"
import { type Judge, planJudge, rulesJudge } from "./judge.ts"
import { PolicyBuilder } from "./policyBuilder.ts"
import { decide } from "./verdict.ts"

export type { Comparison, GateCount, Move, RowCount } from "./compare.ts"
export type { ExplainedGate, Explanation } from "./explain.ts"
export type { Fate } from "./judge.ts"
export { type Reason, Refused } from "../workflow/front.ts"

/** How a run ends: with the item as the steps left it, or with the item as it came and the gate that turned it away. */
export type Outcome<Item, Processed = Item> =
  | { readonly _tag: "Processed"; readonly item: Processed }
  | {
      readonly _tag: "Rejected"
      readonly item: Item
      readonly gate: string
      /** Each gate that rejected. It is absent unless a gate with a reason or a `Gate.all` is among them. */
      readonly reasons?: ReadonlyArray<Reason>
    }

type Patches<Steps> = { [K in keyof Steps]: T.OneOf<S.BodyPatches<Steps[K]>> }
type AnyGate<Item> = Gate.Gate<Item, unknown, unknown>

/**
 * A policy over an `Item` that can fail with `E` and needs `R`. Its processors make the payload `P`, and its outputs
 * add `Out` to that. `GateE` and `GateR` are what the gates alone bring, and `Raw` is the encoded item.
 */
export interface Policy<Item, P = Item, Out = {}, E = never, R = never, GateE = never, GateR = never, Raw = never>
  extends
    Runnable<Item | Raw, Outcome<Item, T.Flat<T.Merge<P, Out>>>, E | GateE, R | GateR>,
    S.Nestable<Item, Partial<T.Changes<Item, T.Merge<P, Out>>>, E | GateE, R | GateR> {
  /** Gives every gate's verdict on an item. No processor runs. */
  readonly explain: (item: Item | Raw) => Effect.Effect<Explanation, GateE, GateR>

  /** Adds gates. The first verdict other than Continue decides, and an item that no gate rejects is admitted. */
  input<const Gates extends ReadonlyArray<AnyGate<Item>>>(
    ...gates: Gates | ReadonlyArray<Hint<Item>>
  ): Policy<Item, P, Out, E, R, GateE | Gate.Error<Gates[number]>, GateR | Gate.Services<Gates[number]>, Raw>

  /** Adds a processor: a function, a reusable step, a workflow or another policy. */
  process<
    F extends S.StepBody<P> | T.Unchecked,
    K extends PropertyKey = never,
    const O extends S.OptionsFor<P, F, K> = Extract<{}, S.OptionsFor<P, F, K>>,
    Gives = void,
    Bare = never
  >(
    name: M.StepName<F, Gives, Bare>,
    body: F | S.Hint<P> | M.Probe<P, Gives, Bare>,
    options?: O & NoInfer<S.OptionsFor<P, F, K>> & S.Known<K, S.OptionsFor<P, F, never>>
  ): Policy<
    Item,
    M.IfStep<F, T.Merge<P, S.PatchWith<S.BodyPatches<F>, O>>, M.Lenient<P>>,
    Out,
    E | M.IfStep<F, S.ErrorWith<S.BodyError<F>, O>>,
    R | M.IfStep<F, S.BodyServices<F> | S.ServicesWith<O>>,
    GateE,
    GateR,
    Raw
  >
  /** Adds a reusable step, a workflow or a policy as a processor, under its own name. */
  process<F extends S.Nestable<P, T.Patch | void>>(
    step: F
  ): Policy<
    Item,
    T.Merge<P, T.OneOf<S.BodyPatches<F>>>,
    Out,
    E | S.BodyError<F>,
    R | S.BodyServices<F>,
    GateE,
    GateR,
    Raw
  >

  /** Adds processors that run side by side, as the branches of a parallel block do. */
  processParallel<Steps extends Record<string, S.StepBody<P>>, K extends PropertyKey = never>(
    name: string & NoInfer<Uncontested<Exclude<T.Contested<P, Patches<Steps>>, K>>>,
    steps: Steps,
    options?: ParallelOptions<P, T.Merge<P, Joined<Patches<NoInfer<Steps>>>>, K>
  ): Policy<
    Item,
    T.Merge<P, Joined<Patches<Steps>>>,
    Out,
    E | S.BodyError<Steps[keyof Steps]>,
    R | S.BodyServices<Steps[keyof Steps]>,
    GateE,
    GateR,
    Raw
  >

  /** Adds an output: a step that runs after all the processors. */
  output<
    F extends S.StepBody<T.Merge<P, Out>> | T.Unchecked,
    K extends PropertyKey = never,
    const O extends S.OptionsFor<T.Merge<P, Out>, F, K> = Extract<{}, S.OptionsFor<T.Merge<P, Out>, F, K>>,
    Gives = void,
    Bare = never
  >(
    name: M.StepName<F, Gives, Bare>,
    body: F | S.Hint<T.Merge<P, Out>> | M.Probe<T.Merge<P, Out>, Gives, Bare>,
    options?: O & NoInfer<S.OptionsFor<T.Merge<P, Out>, F, K>> & S.Known<K, S.OptionsFor<T.Merge<P, Out>, F, never>>
  ): Policy<
    Item,
    P,
    M.IfStep<F, T.Merge<Out, S.PatchWith<S.BodyPatches<F>, O>>, M.Lenient<Out>>,
    E | M.IfStep<F, S.ErrorWith<S.BodyError<F>, O>>,
    R | M.IfStep<F, S.BodyServices<F> | S.ServicesWith<O>>,
    GateE,
    GateR,
    Raw
  >
  /** Adds a reusable step, a workflow or a policy as an output, under its own name. */
  output<F extends S.Nestable<T.Merge<P, Out>, T.Patch | void>>(
    step: F
  ): Policy<
    Item,
    P,
    T.Merge<Out, T.OneOf<S.BodyPatches<F>>>,
    E | S.BodyError<F>,
    R | S.BodyServices<F>,
    GateE,
    GateR,
    Raw
  >

  /** Adds outputs that run side by side. */
  outputParallel<Steps extends Record<string, S.StepBody<T.Merge<P, Out>>>, K extends PropertyKey = never>(
    name: string & NoInfer<Uncontested<Exclude<T.Contested<T.Merge<P, Out>, Patches<Steps>>, K>>>,
    steps: Steps,
    options?: ParallelOptions<T.Merge<P, Out>, T.Merge<T.Merge<P, Out>, Joined<Patches<NoInfer<Steps>>>>, K>
  ): Policy<
    Item,
    P,
    T.Merge<Out, Joined<Patches<Steps>>>,
    E | S.BodyError<Steps[keyof Steps]>,
    R | S.BodyServices<Steps[keyof Steps]>,
    GateE,
    GateR,
    Raw
  >
}

const refuse = (policy: string, { gate, reasons = [{ gate }] }: Rejection): Refused =>
  new Refused({ policy, gate, reasons })

/** Starts a policy. With an `input` Schema, every item is checked or decoded first. */
export const make: {
  <Input extends Schema.Constraint>(
    name: string,
    options: { readonly input: Input } & Options<Input["Type"]>
  ): Policy<
    Input["Type"],
    Input["Type"],
    {},
    never,
    never,
    Schema.SchemaError,
    Input["DecodingServices"],
    [Input["Encoded"]] extends [Input["Type"]] ? never : Input["Encoded"]
  >
  <Item>(name: string, options?: Options<Item>): Policy<Item>
} = (name: string, contract: Contract = {}): never =>
  // The one border between the typed methods and the untyped plan.
  new PolicyBuilder({
    ...emptyPlan(name, labelOf("policy", name), contract),
    admission: { gates: none, decide, refuse }
  }) as never

/** One item of a batch, and how its run ended. */
export interface BatchEntry<Item, A, E> {
  readonly item: Item
  readonly result: Result.Result<A, E>
}

type Items<Item, E, R> = Iterable<Item> | Stream.Stream<Item, E, R>
type BatchOptions = { readonly concurrency?: Concurrency }

// Left to itself, a Stream takes thousands of items from a lazy iterable at a time.
const streamOf = <Item, E, R>(items: Items<Item, E, R>): Stream.Stream<Item, E, R> =>
  Stream.isStream(items) ? (items as never) : Stream.fromIterable(items as Iterable<Item>, { chunkSize: 1 })

/**
 * Runs a policy, or a workflow, on each item, one at a time by default. It gives one entry for each, in the items'
 * order, and reads no further ahead than it must. An item's error does not stop the batch, but a defect does.
 */
export const batch: {
  <Item, E2 = never, R2 = never>(
    items: Items<Item, E2, R2>,
    options?: BatchOptions
  ): <A, E, R>(policy: Runnable<Item, A, E, R>) => Stream.Stream<BatchEntry<Item, A, E>, E2, R | R2>
  <Item, A, E, R, E2 = never, R2 = never>(
    policy: Runnable<NoInfer<Item>, A, E, R>,
    items: Items<Item, E2, R2>,
    options?: BatchOptions
  ): Stream.Stream<BatchEntry<Item, A, E>, E2, R | R2>
} = /* @__PURE__ */ dual(
  (args) => planOf(args[0]) !== undefined,
  <Item, A, E, R, E2, R2>(policy: Runnable<Item, A, E, R>, items: Items<Item, E2, R2>, options: BatchOptions = {}) => {
    knownOptions("Policy.batch", options, ["concurrency"])
    const { concurrency = 1 } = options
    if (concurrency !== "unbounded") wholeNumber("Policy.batch: concurrency", concurrency)
    return Stream.mapEffect(
      streamOf(items),
      (item) => Effect.map(Effect.result(policy.run(item)), (result) => ({ item, result })),
      { concurrency }
    )
  }
)

/** The options of `compare`. */
export interface CompareOptions {
  /** How many items are kept as examples of each count. Default 3. */
  readonly examples?: number | undefined
  /** How many items are asked about at once. Default 1. */
  readonly concurrency?: Concurrency | undefined
}

type Compared<Item, R, GateR> = {
  readonly run: (item: Item) => Effect.Effect<unknown, unknown, R>
  readonly explain: (item: Item) => Effect.Effect<Explanation, unknown, GateR>
}
type ComparedRules<Item> = { readonly [RulesId]: unknown; readonly decide: (input: Item) => unknown }

/** Of a policy's services, those of its gates and its tables. */
type Asked<R, GateR> = GateR | Extract<R, { readonly "~effect-switchyard/DecisionTable/Rows": string }>

const rulerOf = (side: unknown): Ruler | undefined => (side as { [RulesId]?: Ruler } | null | undefined)?.[RulesId]

const judgeOf = (side: unknown): Judge => {
  const [ruler, plan] = [rulerOf(side), planOf(side)]
  if (ruler) return rulesJudge(ruler)
  if (plan) return planJudge(plan)
  throw new RangeError("Policy.compare takes two policies, or two sets of a table's rules")
}

const withLayer = (side: Judge, layer: Layer.Layer<never, unknown> = Layer.empty) =>
  Effect.map(Layer.build(layer), (services): Judge => ({
    ...side,
    judge: (item) => Effect.provideContext(side.judge(item), services)
  }))

/**
 * Says what a change of rules would do to some items: how many flip, by gate and by row, with examples. It takes two
 * policies, or two sets of a table's rules. It asks gates and the tables that come first, and runs no other processor.
 * To try other rows in one policy, give it twice, with a Layer for each side. A defect in a gate ends the comparison.
 */
export const compare: {
  <Input, Item extends Input, E = never, R = never>(
    before: ComparedRules<Input>,
    after: ComparedRules<Input>,
    items: Items<Item, E, R>,
    options?: CompareOptions
  ): Effect.Effect<Comparison<Item>, E, R>
  <
    Input,
    Item extends Input,
    R1,
    G1,
    R2,
    G2,
    E = never,
    R = never,
    A1 = never,
    E1 = never,
    N1 = never,
    A2 = never,
    E2 = never,
    N2 = never
  >(
    before: Compared<Input, R1, G1>,
    after: Compared<Input, R2, G2>,
    items: Items<Item, E, R>,
    options?: CompareOptions & {
      /** The services of one side alone, such as its rows. */
      readonly before?: Layer.Layer<A1, E1, N1> | undefined
      readonly after?: Layer.Layer<A2, E2, N2> | undefined
    }
  ): Effect.Effect<Comparison<Item>, E | E1 | E2, R | N1 | N2 | Exclude<Asked<R1, G1>, A1> | Exclude<Asked<R2, G2>, A2>>
} = (
  before: unknown,
  after: unknown,
  items: Items<unknown, unknown, unknown>,
  options: CompareOptions & { readonly before?: unknown; readonly after?: unknown } = {}
): never => {
  knownOptions("Policy.compare", options, ["examples", "concurrency", "before", "after"])
  const { concurrency = 1, examples = 0 } = options
  if (concurrency !== "unbounded") wholeNumber("Policy.compare: concurrency", concurrency)
  wholeNumber("Policy.compare: examples", examples, 0)
  if ((rulerOf(before) === undefined) !== (rulerOf(after) === undefined)) {
    throw new RangeError("Policy.compare cannot set a policy against a table's rules: give two of one kind")
  }
  const sides = Effect.all([
    withLayer(judgeOf(before), options.before as never),
    withLayer(judgeOf(after), options.after as never)
  ])
  return Effect.scoped(Effect.flatMap(sides, ([was, is]) => compareBy(was, is, streamOf(items), options))) as never
}
