/** The typed methods that a workflow and the body of a block share. */
import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import type { Pipeable } from "effect/Pipeable"
import type * as Schema from "effect/Schema"
import type { Concurrency } from "effect/Types"
import type { At, ErrorOf, Members, Returned, ValueOf } from "../../base/types.ts"
import type * as Resilience from "../../resilience/options.ts"
import type { Background } from "../Background.ts"
import type { Runnable } from "../plan/definition.ts"
import type { LoopLimitReached, SignalTimeout } from "../run/errors.ts"
import type { Refused } from "../run/refused.ts"
import type * as C from "./checkpoints.ts"
import type * as M from "./mistakes.ts"
import type * as N from "./narrowing.ts"
import type * as S from "./options.ts"
import type * as T from "./payload.ts"
import type { Gated, Progressing } from "./talk.ts"

declare const BuiltId: unique symbol
declare const SignalId: unique symbol

/** Steps that leave the payload `P`, can fail with `E`, need `R` and can end their workflow early with `X`. */
export interface Built<out P = unknown, out E = unknown, out R = unknown, out X = unknown> {
  /** Only a type: no value holds this field. */
  readonly [BuiltId]: { readonly payload: P; readonly error: E; readonly services: R; readonly exits: X }
}

/** What `waitFor` reads from a signal's type. */
export interface Awaitable<out Name extends string, out A, out R> {
  readonly name: Name
  /** Only a type: no value holds this field. */
  readonly [SignalId]: { readonly value: A; readonly services: R }
}

/** A type-level function from a payload, errors, services and early results to the builder that holds them. */
export interface Builds {
  readonly payload: unknown
  readonly error: unknown
  readonly services: unknown
  readonly exits: unknown
  readonly builder: unknown
}

/** The builder `B`, now with the payload `P`, the errors `E`, the services `R` and the early results `X`. */
type Next<B extends Builds, P, E, R, X> = (B & {
  readonly payload: P
  readonly error: E
  readonly services: R
  readonly exits: X
})["builder"]

interface BuildsBlock<Allowed, G> extends Builds, C.InBlock {
  readonly builder: Block<this["payload"], this["error"], this["services"], this["exits"], Allowed, G>
}

/** The builder that the body of a block is given. */
export interface Block<P, E = never, R = never, X = never, Allowed = unknown, G = never> extends Steps<
  BuildsBlock<Allowed, G>,
  P,
  E,
  R,
  X,
  Allowed,
  G
> {}

type Body<P, P2, E2, R2, X2, Allowed, G> = (
  steps: Block<P, never, never, never, Allowed, G>
) => Built<P2, E2, R2, X2> & Built<T.Marker<P>>

/** What a branch, an item or detached work can exit with. No value has this type. */
type NoExit = { readonly "exitIf cannot end a workflow from a branch, an item or detached work: exit after it": never }

type Part<Branch, K> =
  Returned<Branch> extends Built<infer P, infer E, infer R, infer X> ? At<{ p: P; e: E; r: R; x: X }, K> : never
type BranchPatches<P, Branches> = { [K in keyof Branches]: T.Changes<P, Part<Branches[K], "p">> }

/** The patch of parallel branches whose own patches are the record `Patches`. Unnamed ones may not be there. */
export type Joined<Patches> = string extends keyof Patches
  ? T.OneOf<Patches[keyof Patches] | {}>
  : T.AllOf<Patches[keyof Patches]>

/** The options of a parallel block that turns the payload `P` into `Merged`. */
export interface ParallelOptions<P, Merged, K extends PropertyKey> {
  /** Interrupts the other branches when one fails. By default they run to their end. */
  readonly failFast?: boolean
  /** Decides a field that several branches write. It folds their values in written order. */
  readonly merge?: {
    readonly [F in K]: F extends keyof Merged
      ? (left: Required<Merged>[F], right: Required<Merged>[F], before: P) => Required<Merged>[F]
      : (left: never, right: never, before: P) => never
  }
}

/** `unknown`, or a type that no value has and that names the fields which several branches add. */
export type Uncontested<Fields> = [Fields] extends [never]
  ? unknown
  : { readonly "Several branches add this field: add it in one, or give a merge option": Fields }

type ArmPatches<P, K extends keyof P, Arms> = {
  [Tag in keyof Arms]: T.Changes<N.InArm<P, K, ArmName<Tag>, ArmName<keyof Arms>>, Part<Arms[Tag], "p">>
}[keyof Arms]
type ArmName<Key> = `${Key & (string | number)}`
type Parts<Branches, K> = M.IfBodies<Branches, { [Name in keyof Branches]: Part<Branches[Name], K> }[keyof Branches]>

type Reply<Signal> =
  Signal extends Awaitable<infer Name, infer A, unknown> ? { readonly _tag: Name; readonly value: A } : never
type Moment = Date | DateTime.DateTime
type OutboxOptions<P, E> = Omit<Resilience.Options<E, P, never>, "fallback"> &
  S.Lineage &
  Pick<S.Declarations, "requires">
type Lasting<P> = Duration.Input | ((payload: P) => Duration.Input)
type Deadline<P> = Duration.Input | Moment | ((payload: P) => Duration.Input | Moment)
type GroupOptions<P, E> = S.FailureOptions<E, P> &
  S.Declarations &
  S.Lineage & {
    /** Takes over from any error, once the group's steps are undone. It gets the payload from before the group. */
    readonly recover?: (error: E, payload: P) => T.StepOutcome
    /** How a durable run stores the patch of `recover` or `fallback`. */
    readonly output?: S.Output<Record<string, unknown>>
  }
type ItemPayload<P, As extends string, I> = T.Merge<
  P,
  T.Flat<{ [K in As]: ValueOf<I> extends Iterable<infer Item> ? Item : never } & { index: number }>
>

/** What the result of an `exitIf` may be, where its value must be an `Allowed`. */
type ExitResult<Allowed> = unknown extends Allowed ? T.Settled | M.Remedy["promise"] : T.Outcome<Allowed>

/** Adds no value to a union, but keeps the literals of a result that is written inside a block, on TypeScript 5.9. */
type ExitHint<Allowed> = unknown extends Allowed ? never : Allowed & T.Unchecked

/**
 * The methods that add steps. Each returns a new builder and leaves this one as it was. `Allowed` is what an `exitIf`
 * may give. A shared body may have been typed without it, so the methods that take a body test its exits too.
 * `G` is the workflow's progress.
 */
export interface Steps<B extends Builds, P, E, R, X = never, Allowed = unknown, G = never>
  extends Built<P, E, R, X>, Pipeable {
  /** Adds a step: a function that returns a patch or nothing, a reusable step, a workflow or a policy. */
  step<
    F extends S.StepBody<P> | T.Unchecked,
    K extends PropertyKey = never,
    const O extends S.OptionsFor<P, F, K> = {},
    Gives = void,
    Bare = never
  >(
    name: NoInfer<M.StepName<F, Gives, Bare>>,
    body: F | S.Hint<P> | M.Probe<P, Gives, Bare>,
    options?: O & NoInfer<S.OptionsFor<P, F, K>> & S.Known<K, S.OptionsFor<P, F, never>>
  ): Next<
    B,
    M.IfStep<F, T.Merge<P, S.PatchWith<S.BodyPatches<F>, O, T.DefaultsOf<P>>>, M.Lenient<P>>,
    E | M.IfStep<F, S.ErrorWith<S.BodyError<F>, O, T.DefaultsOf<P>>>,
    R | M.IfStep<F, S.BodyServices<F> | S.ServicesWith<O>>,
    X
  >
  /** Adds a reusable step, a workflow or a policy under its own name. */
  step<F extends S.Nestable<P, T.Patch | void>>(
    step: F
  ): Next<
    B,
    T.Merge<P, S.PatchWith<S.BodyPatches<F>, {}, T.DefaultsOf<P>>>,
    E | S.ErrorWith<S.BodyError<F>, {}, T.DefaultsOf<P>>,
    R | S.BodyServices<F>,
    X
  >

  /**
   * Runs another workflow or policy as a run of its own, and waits for it. Its error is this step's error, and its
   * result goes `into` a field. Once it has succeeded it stands, unless this step has an `undo`. A `fallback`
   * gives a patch, and not a result. A durable Layer refuses `timeout`, `hedge`, `breaker`, `rateLimit` and `bulkhead`
   * here: put them on the child's own steps.
   */
  child<
    Request,
    A,
    E2,
    R2,
    const Into extends string = never,
    K extends PropertyKey = never,
    const O extends S.ChildOptions<P, Into, A, E2, K> = Extract<{}, S.ChildOptions<P, Into, A, E2, K>>
  >(
    name: string,
    workflow: Runnable<Request, A, E2, R2>,
    request: (payload: P) => NoInfer<Request>,
    options?: O & { readonly into?: Into } & NoInfer<S.ChildOptions<P, Into, A, E2, K>> &
      S.Known<K, S.ChildOptions<P, string, A, E2, never>>
  ): Next<
    B,
    T.Merge<P, S.PatchWith<Record<Into, A>, O, T.DefaultsOf<P>>>,
    E | S.ErrorWith<E2, O, T.DefaultsOf<P>>,
    R | R2 | S.ServicesWith<O>,
    X
  >

  /** Adds a list of steps that is known only at run time. Any field that they add is optional. */
  steps<F extends S.Nestable<P, T.Patch | void>>(
    steps: Iterable<F>
  ): Next<
    B,
    T.Merge<P, T.OneOf<S.BodyPatches<F> | {}>>,
    E | S.ErrorWith<S.BodyError<F>, {}, T.DefaultsOf<P>>,
    R | S.BodyServices<F>,
    X
  >

  // Without `Members`, an absent `orElse` would take its types from those that the enclosing block allows: `unknown`.
  /**
   * Runs `then` if the test passes, and otherwise `orElse`. A field is optional unless both sides add it. A test that is
   * a type guard narrows the payload on both sides.
   */
  when<
    Test extends (payload: P) => T.Outcome<boolean>,
    P2,
    E2,
    R2,
    P3 = N.Failed<P, Test>,
    E3 = never,
    R3 = never,
    X2 extends Allowed = never,
    X3 extends Allowed = never
  >(
    name: string,
    test: Test,
    then: Body<N.Passed<P, Test>, P2, E2, R2, X2, Allowed, G>,
    orElse?: Body<N.Failed<P, Test>, P3, E3, R3, X3, Allowed, G>,
    options?: S.Renamed
  ): Next<
    B,
    T.Merge<P, T.Standalone<T.OneOf<T.Changes<N.Passed<P, Test>, P2> | T.Changes<N.Failed<P, Test>, P3>>>>,
    E | ErrorOf<Returned<Test>> | E2 | Members<E3>,
    R | S.Needs<Returned<Test>> | R2 | Members<R3>,
    X | X2 | Members<X3>
  >
  /** The same, for sides that were written for the whole payload, and so take no narrower one. */
  when<
    Test extends T.Outcome<boolean>,
    P2,
    E2,
    R2,
    P3 = P,
    E3 = never,
    R3 = never,
    X2 extends Allowed = never,
    X3 extends Allowed = never
  >(
    name: string,
    test: (payload: P) => Test,
    then: Body<P, P2, E2, R2, X2, Allowed, G>,
    orElse?: Body<P, P3, E3, R3, X3, Allowed, G>,
    options?: S.Renamed
  ): Next<
    B,
    T.Merge<P, T.OneOf<T.Changes<P, P2> | T.Changes<P, P3>>>,
    E | ErrorOf<Test> | E2 | Members<E3>,
    R | S.Needs<Test> | R2 | Members<R3>,
    X | X2 | Members<X3>
  >

  /**
   * Runs the arm that is named for a field's `_tag`, or for its value if that is a literal. Each arm sees the field
   * narrowed, and the arm `_` takes the rest. A field is optional unless every arm adds it.
   */
  match<
    K extends keyof P & string,
    Tags extends string | number,
    Arms extends {
      readonly [Tag in Tags]: (
        steps: Block<N.InArm<P, K, `${Tag}`, `${Tags}`>, never, never, never, Allowed, G>
      ) => Built<T.Marker<P>, unknown, unknown, Allowed>
    } & M.Checked
  >(
    name: string & NoInfer<N.Matchable<P, K, `${Tags}`>>,
    field: K,
    arms: Arms & { readonly [Tag in Tags]: unknown },
    options?: S.Renamed
  ): Next<
    B,
    M.IfBodies<Arms, T.Merge<P, T.Standalone<T.OneOf<ArmPatches<P, K, Arms>>>>, M.Lenient<P>>,
    E | Members<Parts<Arms, "e">>,
    R | Members<Parts<Arms, "r">>,
    X | Members<Parts<Arms, "x">>
  >

  /**
   * If the test passes, ends this workflow as a success with `result`. Nothing is undone, and neither a later step nor
   * `returning` runs. `finally` does, and so does each `afterSuccess` that came before. A test that is a type guard
   * narrows the payload for `result`, and for the later steps.
   */
  exitIf<Test extends (payload: P) => T.Outcome<boolean>, Made extends ExitResult<Allowed>>(
    name: string,
    test: Test,
    result: (payload: T.Flat<N.Passed<P, Test>>) => Made | ExitHint<Allowed>,
    options?: S.Renamed
  ): Next<
    B,
    N.Failed<P, Test>,
    E | ErrorOf<Returned<Test>> | ErrorOf<Made>,
    R | S.Needs<Returned<Test>> | S.Needs<Made>,
    X | ValueOf<Made>
  >

  /** Puts steps under one name, to be retried, limited or recovered as one. */
  group<
    P2,
    E2,
    R2,
    K extends PropertyKey = never,
    const O extends GroupOptions<P, S.Met<E2, K>> = Extract<{}, GroupOptions<P, S.Met<E2, K>>>,
    X2 extends Allowed = never
  >(
    name: string,
    body: Body<P, P2, E2, R2, X2, Allowed, G>,
    options?: O & NoInfer<GroupOptions<P, S.Met<E2, K>>> & S.Known<K, GroupOptions<P, never>>
  ): Next<B, T.Merge<P, S.PatchWith<T.Changes<P, P2>, O>>, E | S.ErrorWith<E2, O>, R | R2 | S.ServicesWith<O>, X | X2>

  /** Runs steps that also see the fields of `state`. Those fields are dropped afterwards. */
  local<State extends T.Outcome<T.Patch>, P2, E2, R2, X2 extends Allowed = never>(
    name: string,
    state: (payload: P) => State,
    body: Body<T.Merge<P, T.OneOf<T.PatchesOf<State>>>, P2, E2, R2, X2, Allowed, G>,
    options?: S.Renamed & {
      /** Schemas by which a durable run stores the fields of `state` that are not plain JSON. */
      readonly output?: S.Output<T.OneOf<T.PatchesOf<State>>>
      /** The fields of `state`, for `Check`. */
      readonly provides?: ReadonlyArray<string>
    }
  ): Next<
    B,
    T.Merge<P, T.Changes<P, Omit<P2, keyof T.OneOf<T.PatchesOf<State>>>>>,
    E | ErrorOf<State> | E2,
    R | S.Needs<State> | R2,
    X | X2
  >

  /** Runs branches side by side from the same payload, and merges what each changed. */
  parallel<
    Branches extends Record<
      string,
      (steps: Block<P, never, never, never, unknown, G>) => Built<T.Marker<P>, unknown, unknown, NoExit>
    > &
      M.Checked,
    K extends PropertyKey = never
  >(
    name: string & NoInfer<Uncontested<Exclude<T.Contested<P, BranchPatches<P, Branches>>, K>>>,
    branches: Branches,
    options?: ParallelOptions<P, T.Merge<P, Joined<BranchPatches<P, NoInfer<Branches>>>>, K> & S.Renamed
  ): Next<
    B,
    M.IfBodies<Branches, T.Merge<P, T.Standalone<Joined<BranchPatches<P, Branches>>>>, M.Lenient<P>>,
    E | Members<Parts<Branches, "e">>,
    R | Members<Parts<Branches, "r">>,
    X
  >

  /** Runs steps for each item. They also see the fields `item` and `index`. What they add is kept only with `into`. */
  forEach<
    Items extends T.Outcome<Iterable<unknown> & object>,
    P2,
    E2,
    R2,
    const As extends string = "item",
    const Into extends string = never,
    Selected = T.Flat<P2>
  >(
    name: string,
    items: (payload: P) => Items,
    body: Body<ItemPayload<P, NoInfer<As>, Items>, P2, E2, R2, NoExit, unknown, G>,
    options?: S.Renamed & {
      /** The field that holds the item. Default `"item"`. */
      readonly as?: As
      /** The field that gets an array with a value for each item, in the items' order. */
      readonly into?: Into
      /** Makes that value from the item's last payload. By default it is the whole payload. */
      readonly select?: (payload: P2) => Selected
      /** Default 1. */
      readonly concurrency?: Concurrency
      /** Interrupts the items under way when one fails. By default they run to their end. */
      readonly failFast?: boolean
    }
  ): Next<B, T.Merge<P, { [K in Into]: Array<Selected> }>, E | ErrorOf<Items> | E2, R | S.Needs<Items> | R2, X>

  /**
   * Repeats steps, at least once and at most `max` times, until the test passes. Rounds count from 1. With a
   * `checkpoint`, a failure undoes only its own round, and a durable run costs the same however many rounds it has had.
   */
  loop<
    P2,
    E2,
    R2,
    Test extends T.Outcome<boolean>,
    X2 extends Allowed = never,
    State extends C.StateSchema | undefined = undefined,
    Max extends number | undefined = undefined
  >(
    name: string & NoInfer<State extends C.StateSchema ? C.FittingRounds<P, P2, State> : unknown>,
    body: Body<NoInfer<State> extends C.StateSchema ? C.StateOf<P, NoInfer<State>> : P, P2, E2, R2, X2, Allowed, G>,
    options: S.Renamed & {
      /** Asked after each round. The loop ends once it passes. */
      readonly until: (payload: P2, round: number) => Test
      /** The most rounds. After that many, the loop fails with `LoopLimitReached`. Only a checkpoint makes it optional. */
      readonly max?: Max | (State extends C.StateSchema ? never : number)
      /** The state that each round begins with. The payload must fit it before the loop, and after each round. */
      readonly checkpoint?: State
    } & NoInfer<State extends C.StateSchema ? unknown : { readonly max: number }>
  ): Next<
    B,
    State extends C.StateSchema ? C.After<B, P, P2> : P2,
    E | E2 | ErrorOf<Test> | ([State, Max] extends [C.StateSchema, undefined] ? never : LoopLimitReached),
    R | R2 | S.Needs<Test>,
    X | X2
  >

  /**
   * A point of no return. The payload must fit the Schema, and is then exactly its fields. Nothing before it is undone
   * any more, and the `afterSuccess` steps before it run now. A durable run wakes at its last checkpoint.
   */
  checkpoint<State extends C.StateSchema>(
    name: string & NoInfer<C.Fitting<P, State>>,
    state: State,
    options?: S.Renamed
  ): Next<B, C.After<B, P, C.StateOf<P, State>>, E, R, X>

  /** Hands steps to the `Background` service and goes on. Their fields and errors do not come back. */
  detach<R2>(
    name: string,
    body: Body<P, unknown, unknown, R2, NoExit, unknown, G>,
    options?: S.Renamed
  ): Next<B, P, E, R | R2 | Background, X>

  /**
   * Adds a step that runs only once the outermost run has succeeded, with the payload as it is here. Its failure is
   * logged and reported, and undoes nothing.
   */
  afterSuccess<
    Done extends T.Settled | M.Remedy["promise"],
    K extends PropertyKey = never,
    const O extends OutboxOptions<P, S.Met<ErrorOf<Done>, K | T.DefaultsOf<P>>> = {}
  >(
    name: string,
    step: (payload: P) => Done,
    options?: O &
      NoInfer<OutboxOptions<P, S.Met<ErrorOf<Done>, K | T.DefaultsOf<P>>>> &
      S.Known<K, OutboxOptions<P, never>>
  ): Next<B, P, E, R | S.Needs<Done> | S.ServicesWith<O>, X>

  /** Pauses. In a durable run the pause outlasts a restart. */
  sleep(name: string, duration: Lasting<P>, options?: S.Renamed): Next<B, P, E, R, X>

  /** Pauses until a moment, or not at all if that has passed. */
  sleepUntil(name: string, moment: Moment | ((payload: P) => Moment), options?: S.Renamed): Next<B, P, E, R, X>

  /** Waits for a signal, and adds its value to the payload under the signal's name. */
  waitFor<Name extends string, A, R2>(
    name: string,
    signal: Awaitable<Name, A, R2>,
    options: S.Renamed & {
      /** How long to wait, or until when, before it fails with `SignalTimeout`. */
      readonly deadline: Deadline<P>
    }
  ): Next<B, T.Merge<P, { [K in Name]: A }>, E | SignalTimeout, R | R2, X>

  /**
   * Waits for the first of several signals, and adds the field `name`: `{ _tag, value }` with the signal's name as its
   * tag, or `{ _tag: "Timeout" }`. The oldest signal wins, and the others stay queued.
   */
  waitForAny<const Name extends string, Signal extends Awaitable<string, unknown, unknown>>(
    name: Name,
    signals: ReadonlyArray<Signal>,
    options: S.Renamed & {
      /** How long to wait, or until when, before it goes on with the `Timeout`. */
      readonly deadline: Deadline<P>
    }
  ): Next<
    B,
    T.Merge<P, { [K in Name]: Reply<Signal> | { readonly _tag: "Timeout" } }>,
    E,
    R | Signal[typeof SignalId]["services"],
    X
  >

  /**
   * Answers whoever asked with the last such signal that the run took. It does nothing if that one was only sent, or has
   * had its answer.
   */
  reply<Answer>(
    name: string,
    signal: Awaitable<string, unknown, unknown> & { readonly reply: Schema.Codec<Answer, unknown> },
    answer: (payload: P) => NoInfer<Answer>
  ): Next<B, P, E, R, X>

  /** Says how far the run has come, for `Durable.progress` and `Durable.find`. It needs the workflow's `progress` Schema. */
  progress(name: string & Progressing<G>, make: (payload: P) => G): Next<B, P, E, R, X>

  /** Asks a policy's gates about the payload as it is here. A rejection fails the run with `Policy.Refused`. */
  require<GateE, GateR>(
    name: string,
    policy: Gated<P, unknown, GateE, GateR>
  ): Next<B, P, E | Members<GateE> | Refused, R | Members<GateR>, X>
}
