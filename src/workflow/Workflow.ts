/**
 * A business process as a value: named, typed steps over a payload that grows, with undo.
 *
 * A run goes: input, validations, guards, init, the steps in the order written, returning, finally, afterSuccess.
 * If it does not succeed, the undo of every completed step runs first, newest first. Every method returns a new
 * workflow, which can be run or extended.
 */
import type * as Exit from "effect/Exit"
import type * as Effect from "effect/Effect"
import type * as Result from "effect/Result"
import type * as Schema from "effect/Schema"
import type { ErrorOf, Members, Returned, ValueOf } from "../base/types.ts"
import type * as Resilience from "../resilience/options.ts"
import { emptyDraft } from "./plan/builder.ts"
import { emptyPlan, type Options, type Runnable } from "./plan/definition.ts"
import { labelOf } from "./plan/nodes.ts"
import type { Contract } from "./plan/plan.ts"
import type { ValidationFailed } from "./run/errors.ts"
import type { Refused } from "./run/refused.ts"
import type { Builds, Steps } from "./types/methods.ts"
import type { Kept } from "./types/checkpoints.ts"
import type * as M from "./types/mistakes.ts"
import type * as S from "./types/options.ts"
import type * as T from "./types/payload.ts"
import type { Gated, Reporting } from "./types/talk.ts"
import { WorkflowBuilder } from "./workflowBuilder.ts"

export type { Options, Runnable } from "./plan/definition.ts"
export { LoopLimitReached, MergeConflict, RollbackFailed, SignalTimeout, ValidationFailed } from "./run/errors.ts"
export type { InRun } from "./run/line.ts"
export type { WithDefaults } from "./types/payload.ts"
export type { Reporting } from "./types/talk.ts"
export type { Block } from "./types/methods.ts"

/** The result type of a workflow without `returning`: its run gives the last payload. */
export interface LastPayload {
  readonly "~effect-switchyard/LastPayload": true
}

/** What a run gives: `A`, or without `returning` the last payload `P`. */
type Success<P, A> = [A] extends [never] ? never : 0 extends 1 & A ? A : [A] extends [LastPayload] ? T.Flat<P> : A
type Passes = void | Result.Result<unknown, unknown> | Effect.Effect<unknown, unknown, unknown>
type Verdict = Passes | boolean | PromiseLike<unknown>
type RefusalIn<V> = V extends { readonly _tag: "Rejected"; readonly gate: string } ? Refused : never
type TestError<T> = ErrorOf<T> | (0 extends 1 & ValueOf<T> ? never : RefusalIn<ValueOf<T>>)

type Marked<P, K> = [K] extends [never] ? P : ([P] extends [void] ? unknown : P) & T.WithDefaults<K>
type DefaultOptions<P> = Resilience.Options<unknown, P, T.Outcome<void>> &
  Pick<S.FailureOptions<unknown, P>, "continueOnFailure">

interface BuildsWorkflow<Request, A, First, Raw, Allowed, Progress> extends Builds {
  readonly builder: Workflow<
    Request,
    this["payload"],
    A,
    this["error"],
    this["services"],
    First,
    Raw,
    this["exits"],
    Allowed,
    Progress
  >
}

/**
 * A workflow that takes a `Request`, has built the payload `P` so far, gives `A`, can fail with `E` and needs `R`.
 * `First` is the payload before any step, and `Raw` the encoded request that its input Schema decodes. `X` is what
 * its `exitIf` steps can give in place of `A`, and `Allowed` what its `success` Schema lets them give. `Progress`
 * is the type of its `progress` Schema.
 */
export interface Workflow<
  Request,
  P = Request,
  A = LastPayload,
  E = never,
  R = never,
  First = Request,
  Raw = never,
  X = never,
  Allowed = unknown,
  Progress = never
>
  extends
    Steps<BuildsWorkflow<Request, A, First, Raw, Allowed, Progress>, P, E, R, X, Allowed, Progress>,
    Reporting<Progress>,
    Runnable<Request | Raw, Success<P, A> | X, E, R>,
    S.Nestable<Request, ([A] extends [LastPayload] ? S.Whole<Request, P> : A) | X, E, R> {
  /** Tests the request before anything runs. Validations stop at the first that fails. */
  validate<Test extends Verdict = never>(
    name: string & NoInfer<M.Refusing<Test>>,
    test: (request: Request) => Test
  ): Workflow<Request, P, A, E | TestError<Test>, R | S.Needs<Test>, First, Raw, X, Allowed, Progress>

  /** Runs all of these validations, and fails with every error that they gave. */
  validateAll<Tests extends Record<string, (request: Request) => Verdict> & M.Checked>(
    name: string & NoInfer<M.IfBodies<Tests, M.Refusing<Returned<Tests[keyof Tests]>>, unknown>>,
    tests: Tests
  ): Workflow<
    Request,
    P,
    A,
    E | ValidationFailed<M.IfBodies<Tests, TestError<Returned<Tests[keyof Tests]>>>>,
    R | M.IfBodies<Tests, S.Needs<Returned<Tests[keyof Tests]>>>,
    First,
    Raw,
    X,
    Allowed,
    Progress
  >

  /**
   * Tests whether a valid request may run. Guards follow all validations. Given a policy, it asks that policy's gates,
   * and a rejection fails the run with `Policy.Refused`. For a policy that reads what a step adds, use `require`.
   */
  guard<
    Test extends Verdict = never,
    Explanation = never,
    GateE = never,
    GateR = never,
    Explain extends ((request: Request) => unknown) | T.Unchecked = never
  >(
    name: string & NoInfer<M.Refusing<Test> & M.FitsRequest<Explain>>,
    test:
      | ((request: Request) => Test)
      | Gated<Request, Explanation, GateE, GateR>
      | ({ readonly explain: Explain } & T.Unchecked)
  ): Workflow<
    Request,
    P,
    A,
    E | TestError<Test> | Members<GateE> | ([Explanation] extends [never] ? never : Refused),
    R | S.Needs<Test> | Members<GateR>,
    First,
    Raw,
    X,
    Allowed,
    Progress
  >

  /** Makes the first payload, in place of the request. It comes before the steps. */
  init<Made extends T.Outcome<T.Patch>>(
    make: (request: Request) => Made,
    options?: {
      /** Schemas by which a durable run stores the fields that are not plain JSON. */
      readonly output?: S.Output<ValueOf<Made>>
      /** The fields that it makes, for `Check`. */
      readonly provides?: ReadonlyArray<string>
    }
  ): Workflow<
    Request,
    Marked<ValueOf<Made>, T.DefaultsOf<P>>,
    A,
    E | ErrorOf<Made>,
    R | S.Needs<Made>,
    ValueOf<Made>,
    Raw,
    X,
    Allowed,
    Progress
  >

  /** Gives every step these options, unless it sets its own or `false`. It comes before the steps. */
  defaults<K extends PropertyKey, const O extends DefaultOptions<P>>(
    options: O & S.Known<K, DefaultOptions<P>>
  ): Workflow<
    Request,
    Marked<P, Resilience.Active<O>>,
    A,
    E | Exclude<Resilience.Errors<O, never>, Resilience.Refusal<keyof O>>,
    R | S.ServicesWith<O>,
    First,
    Raw,
    X,
    Allowed,
    Progress
  >

  /** Runs on every ending, after any undo, with the last good payload. Its failure is logged and changes nothing. */
  finally<Done extends T.Settled | M.Remedy["promise"]>(
    name: string,
    step: (
      payload: T.Flat<T.Merge<Kept<First, P>, Partial<T.Changes<First, P>>>>,
      exit: Exit.Exit<unknown, unknown>
    ) => Done
  ): Workflow<Request, P, A, E, R | S.Needs<Done>, First, Raw, X, Allowed, Progress>

  /** Makes the run's result from the last payload. The compiler does not hold it to a `success` Schema, but a durable run does. */
  returning<Made extends T.Settled | M.Remedy["promise"]>(
    select: (payload: T.Flat<P>) => Made
  ): Workflow<Request, P, ValueOf<Made>, E | ErrorOf<Made>, R | S.Needs<Made>, First, Raw, X, Allowed, Progress>
}

interface WithProgress<Progress> {
  /** What its `progress` steps give, and `Durable.progress` reads. */
  readonly progress?: Schema.Codec<Progress, unknown>
}

/** Starts a workflow. With an `input` Schema, every request is checked or decoded first. */
export const make: {
  <Input extends Schema.Constraint, Stored extends Schema.Constraint = Schema.Constraint, Progress = never>(
    name: string,
    options: { readonly input: Input; readonly success?: Stored } & WithProgress<Progress> & Options<Input["Type"]>
  ): Workflow<
    Input["Type"],
    Input["Type"],
    LastPayload,
    Schema.SchemaError,
    Input["DecodingServices"],
    Input["Type"],
    [Input["Encoded"]] extends [Input["Type"]] ? never : Input["Encoded"],
    never,
    Stored["Type"],
    Progress
  >
  <Request = void, Stored extends Schema.Constraint = Schema.Constraint, Progress = never>(
    name: string,
    options?: { readonly success?: Stored } & WithProgress<Progress> & Options<Request>
  ): Workflow<Request, Request, LastPayload, never, never, Request, never, never, Stored["Type"], Progress>
} = (name: string, contract: Contract = {}): never => {
  const label = labelOf("workflow", name)
  // The one border between the typed methods and the untyped plan.
  return new WorkflowBuilder(emptyPlan(name, label, contract), emptyDraft(label, contract.progress)) as never
}
