/**
 * What the compiler says of a mistake, and how the steps after it keep their types.
 *
 * A message is the type of the call's `name`, which puts it in the first line of the error. When a call does not
 * compile, the compiler gives up on its functions, and takes each type parameter's default or else its constraint.
 * So those hold `Unchecked`, by which the result knows not to cause more errors.
 */
import type * as Effect from "effect/Effect"
import type { ValueOf } from "../../base/types.ts"
import type { Patch, Unchecked, UncheckedId } from "./payload.ts"

/** Members for a union of what may be returned. No value has them, and an error prints them. */
export interface Remedy {
  readonly promise: { readonly "Wrap a Promise in Effect.tryPromise": never }
  readonly builder: { readonly "Return the builder, as in (b) => b.step(...)": never }
}

interface StepNames {
  readonly fine: string
  readonly promise: "A step cannot be async or give a Promise: wrap the call in Effect.tryPromise"
  readonly generator: "A step cannot be a bare generator: wrap it in Effect.fn"
  readonly unnamed: "A step gives an object of fields: name the Effect's value with Effect.bindTo, or drop it with Effect.asVoid"
  readonly plain: "A step gives an object of fields, or nothing: return { name: value }"
  readonly effect: "A step is a function: write () => effect"
}

type ProblemOfValue<V, Otherwise> = V extends Patch | void
  ? "fine"
  : V extends PromiseLike<unknown>
    ? "promise"
    : Otherwise
type Problem<T> =
  T extends Effect.Effect<unknown, unknown, unknown>
    ? ProblemOfValue<ValueOf<T>, "unnamed">
    : T extends Generator<unknown, unknown, never>
      ? "generator"
      : ProblemOfValue<ValueOf<T>, "plain">
type Worst<Problems> = [Exclude<Problems, "fine">] extends [never] ? "fine" : Exclude<Problems, "fine">

/** Adds no value to a union, but finds what a function on `P` gives, or that an Effect stands in its place. */
export type Probe<P, Gives, Bare> = (((payload: P) => Gives) | Effect.Effect<Bare, unknown, unknown>) & Unchecked

/** The type of a step's name: any string, or the remedy if its body `F` was refused. */
export type StepName<F, Gives, Bare> = StepNames[Unchecked extends F
  ? [Bare] extends [never]
    ? Worst<Problem<Gives>>
    : "effect"
  : "fine"]

/** `A`, unless the step `F` was refused. */
export type IfStep<F, A, Otherwise = never> = Unchecked extends F ? Otherwise : A

/** Marks the constraint of a record of functions. */
export interface Checked {
  readonly [UncheckedId]?: never
}

/** `A`, unless the record of functions `Bodies` was refused. */
export type IfBodies<Bodies, A, Otherwise = never> = typeof UncheckedId extends keyof Bodies ? Otherwise : A

/** The payload `P` after a call that does not compile: it may have any further field. */
// oxlint-disable-next-line typescript/no-explicit-any
export type Lenient<P> = ([P] extends [void] ? unknown : P) & Unchecked & { readonly [field: string]: any }

type TestProblem<V> = V extends boolean ? "boolean" : V extends PromiseLike<unknown> ? "promise" : never

/** `unknown`, or a type that no name has, if a validation or a guard that gives `Test` would refuse nothing. */
export type Refusing<Test> = 0 extends 1 & ValueOf<Test>
  ? unknown
  : [TestProblem<ValueOf<Test>>] extends [never]
    ? unknown
    : "boolean" extends TestProblem<ValueOf<Test>>
      ? { readonly "Fail with an error to refuse the request: a boolean refuses nothing": never }
      : Remedy["promise"]

/** `unknown`, or a type that no name has, if the `explain` of a guard's policy was refused for not taking the request. */
export type FitsRequest<Explain> = Unchecked extends Explain
  ? {
      readonly "A guard sees only the request: if this policy reads what a step adds, use .require after that step": never
    }
  : unknown
