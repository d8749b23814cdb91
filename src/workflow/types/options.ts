/** The options of a step, and what a step does to the types of its workflow. */
import type * as Effect from "effect/Effect"
import type * as Schema from "effect/Schema"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import type { At, ErrorOf, Members, Returned, ServicesOf } from "../../base/types.ts"
import type * as Resilience from "../../resilience/options.ts"
import type { RollbackFailed } from "../run/errors.ts"
import type { InRun } from "../run/line.ts"
import type { Remedy } from "./mistakes.ts"
import type {
  AnyKey,
  Changes,
  DefaultsOf,
  Either,
  Flat,
  Merge,
  OneOf,
  Patch,
  PatchesOf,
  Settled,
  StepOutcome
} from "./payload.ts"

declare const AsStep: unique symbol

/** A reusable step, a workflow or a policy: given `In`, it adds `Q` to the payload. */
export interface Nestable<in In, out Q = unknown, out E = unknown, out R = unknown> {
  readonly name: string
  /** Only a type: no value holds this field. */
  readonly [AsStep]: (payload: In) => { readonly patch: Q; readonly error: E; readonly services: R }
}

/** Anything that can be a step on the payload `P`. */
export type StepBody<P> = ((payload: P) => StepOutcome) | Nestable<P, Patch | void>

/** Adds no value to a union, but types the parameter of an inline `Effect.fn` and keeps a known field's literal. */
export type Hint<P> = ((payload: P) => Partial<P> | Effect.Effect<Partial<P>>) & {
  readonly "A step gives an object or nothing: see Effect.tryPromise, Effect.bindTo and Effect.fn": never
}

type Info<F> = F extends { readonly [AsStep]: (payload: never) => infer I } ? I : never

/** Stands for the patch of a workflow that gives its whole payload. It is worked out only where it is nested. */
export interface Whole<Request, P> {
  readonly [AsStep]: readonly [Request, P]
}
type NestedPatches<Q> = 0 extends 1 & Q
  ? {}
  : Q extends Whole<infer Request, infer P>
    ? Changes<Request, Flat<P>>
    : PatchesOf<Q>

/** The patches that the step `F` can give, as a union. */
export type BodyPatches<F> = F extends (payload: never) => infer T ? PatchesOf<T> : NestedPatches<At<Info<F>, "patch">>

/** The errors of the step `F` itself. */
export type BodyError<F> = F extends (payload: never) => infer T ? ErrorOf<T> : At<Info<F>, "error">

/** The services that user code needs from outside the run. */
export type Needs<T> = Members<Exclude<ServicesOf<T>, InRun>>

/** The services of the step `F` itself. */
export type BodyServices<F> = F extends (payload: never) => infer T ? Needs<T> : At<Info<F>, "services">

/** What to do about failures `E` of something that is given the payload `P`. */
export interface FailureOptions<in E, in P> extends Resilience.Options<E, P, StepOutcome> {
  /** Logs an error and goes on without the patch. A defect or an interruption still ends the run. */
  readonly continueOnFailure?: boolean
}

/** What `Check` cannot see for itself: the fields and resources that something reads and adds. */
export interface Declarations {
  /** The fields and resources that must be there before it. */
  readonly requires?: ReadonlyArray<string>
  /** The fields and resources that it adds. */
  readonly provides?: ReadonlyArray<string>
}

/** How a part was renamed, for upgrading durable runs. */
export interface Renamed {
  /** Its name in the version before. An upgraded run goes on under the new name, with the same idempotency keys. */
  readonly was?: string
}

/** How a step or a group relates to the earlier versions of its workflow. */
export interface Lineage extends Renamed {
  /** The version that added it. A run that is upgraded after it has passed this place goes without it, so its fields are optional. */
  readonly since?: number
}

/** `A` as a Schema describes it. `Schema.Array` calls its arrays readonly, though it decodes to ordinary ones. */
type AsDecoded<A> =
  A extends ReadonlyArray<infer Item>
    ? Array<Item> extends A
      ? ReadonlyArray<Item | AsDecoded<Item>>
      : Readonly<A>
    : A extends Readonly<Record<string, unknown>>
      ? { [K in keyof A]: A[K] | AsDecoded<A[K]> }
      : A

/** How a durable run stores the fields of the patch `Q` that are not plain JSON. */
export type Output<Q> = {
  readonly [K in keyof Q]?: Schema.ConstraintCodec<Q[K] | AsDecoded<Q[K]>, unknown, never, never>
}

/** The options of a step that is given `P`, adds `Q` and can fail with `E`. */
export interface StepOptions<P, Q, E> extends FailureOptions<E, P>, Declarations, Lineage {
  /** Takes back the step's work if the run fails later. It gets the payload as this step left it. */
  readonly undo?: (payload: Merge<P, Q>) => Settled | Remedy["promise"]
  /** Runs when an attempt is interrupted or times out, and so may have done all, part or none of its work. */
  readonly onCancel?: (payload: P) => Settled | Remedy["promise"]
  /**
   * Holds a durable run, with nothing undone, if this passes for the step's error once its retries have run out. It is
   * asked before any `fallback`. `Durable.resume` calls the step again, with fresh retries and the same idempotency key.
   * In-process, and in detached work, the step just fails.
   */
  readonly holdIf?: (error: E) => boolean
  /** Lets an attempt that has begun run to its end, so that its outcome is known and can be undone. */
  readonly uninterruptible?: boolean
  /** Schemas by which a durable run stores the fields of the patch that are not plain JSON. */
  readonly output?: Output<Q>
  /** Tells a durable run that the step has no effects and always gives the same patch, so it need not be stored. */
  readonly pure?: boolean
  /**
   * Runs each attempt, and the undo, in a transaction of the `SqlClient`, which can fail with `SqlError`. A durable run
   * commits the step's record in the same transaction, so its writes take effect exactly once. That needs `layerSql`.
   */
  readonly transaction?: boolean
}

/**
 * The options of a child on the payload `P`, which gives `A` and fails with `E`, where those named `K` are given.
 * `timeout`, `hedge`, `breaker`, `rateLimit` and `bulkhead` work only in-process: a durable Layer refuses them.
 */
export interface ChildOptions<P, Into extends string, A, E, K>
  extends
    FailureOptions<Met<E, K | DefaultsOf<P>>, P>,
    Declarations,
    Lineage,
    Pick<StepOptions<P, Record<Into, A>, never>, "undo" | "output"> {
  /** The field that gets the child's result. Without it the result is dropped. */
  readonly into?: Into
}

/** `T` if the options `O` may ask for a transaction. */
type IfTransaction<O, T> = "transaction" extends keyof O ? (true extends At<O, "transaction"> ? T : never) : never

/** The errors that the options' own filters and handlers can meet. */
export type Met<E, K> = Members<
  Exclude<E, RollbackFailed> | Resilience.Refusal<K> | (K extends "transaction" ? SqlError : never)
>

/**
 * The options of the step `F` on the payload `P`, where the options named `K` are given. The test is of a copy of `F`,
 * so that the compiler sees once and for all that `{}` fits either way, and need not ask again at each step.
 */
export type OptionsFor<P, F, K, Copy = F> = Copy extends (payload: never) => unknown
  ? StepOptions<P, OneOf<BodyPatches<F>>, Met<BodyError<F>, K | DefaultsOf<P>>>
  : FailureOptions<Met<BodyError<F>, K | DefaultsOf<P>>, P> & Declarations & Lineage

/** Refuses the names `K` that are no options of `O`. */
export type Known<K extends PropertyKey, O> = {
  readonly [Name in K]: Name extends AnyKey<O> ? unknown : "There is no such option here: check its spelling"
}

type Hook<O, K> = Returned<At<O, K>>
type MayContinue<O, Inherited> = "continueOnFailure" extends Resilience.Active<O, Inherited> ? true : false
type Continues<O, Inherited> = O extends { readonly continueOnFailure: infer Yes }
  ? [Yes] extends [true]
    ? true
    : false
  : "continueOnFailure" extends Inherited
    ? true
    : false

/** The patch of something that gives `Patches`, once the options `O` are around it. */
export type PatchWith<Patches, O, Inherited = never> = [Substitutes<O>] extends [never]
  ? OneOf<Patches | Skipped<O, Inherited>>
  : Either<Patches | PatchesOf<Substitutes<O>> | Skipped<O, Inherited>>

type Substitutes<O> = Resilience.Substitute<O> | Hook<O, "recover">
type Skipped<O, Inherited> =
  MayContinue<O, Inherited> extends true
    ? {}
    : "since" extends keyof O
      ? {}
      : "fallback" extends Exclude<Inherited, keyof O>
        ? {}
        : never

/** The errors of something that fails with `E`, once the options `O` are around it. */
export type ErrorWith<E, O, Inherited = never> = Members<
  | Extract<E, RollbackFailed>
  | ([At<O, "undo">] extends [never] ? never : RollbackFailed)
  | (Continues<O, Inherited> extends true
      ? never
      : O extends { readonly recover: (...args: never) => infer T }
        ? ErrorOf<T>
        : Resilience.Errors<O, E | IfTransaction<O, SqlError>, Inherited>)
>

/** The services that the options `O` need. The compiler remembers a conditional type, and most steps have the same `O`. */
export type ServicesWith<O> = [O] extends [unknown]
  ? Members<
      | Exclude<Resilience.Services<O>, InRun>
      | Needs<Hook<O, "undo" | "onCancel" | "recover">>
      | IfTransaction<O, SqlClient>
    >
  : never
