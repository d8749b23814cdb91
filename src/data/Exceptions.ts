/**
 * Thrown values: catching only the classes you expect, and looking through what an error wraps.
 */
import * as Cause from "effect/Cause"
import { dual } from "effect/Function"
import * as Iterable from "effect/Iterable"
import type * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"

/** Any class, abstract ones included, whose instances are `A`. */
export type Class<A = unknown> = abstract new (...args: never) => A

type InstanceOf<C> = C extends Class<infer A> ? A : never

/**
 * A `catch` for `Effect.try`, `Effect.tryPromise` and `Result.try` that makes the given classes the typed error. Anything
 * else is thrown on, so a bug stays a defect: `Effect.try({ try: () => JSON.parse(text), catch: only(SyntaxError) })`.
 */
export const only =
  <const Classes extends readonly [Class, ...Array<Class>]>(...classes: Classes) =>
  (thrown: unknown): InstanceOf<Classes[number]> => {
    if (classes.some((expected) => thrown instanceof expected)) return thrown as InstanceOf<Classes[number]>
    throw thrown
  }

const wrappedBy = (error: unknown): ReadonlyArray<unknown> => {
  if (Cause.isCause(error)) {
    return error.reasons.flatMap((reason) =>
      reason._tag === "Fail" ? [reason.error] : reason._tag === "Die" ? [reason.defect] : []
    )
  }
  if (!Predicate.isObject(error)) return []
  const members = error instanceof AggregateError && Array.isArray(error.errors) ? error.errors : []
  // By name, because Node 20 has no SuppressedError and compilers bring their own.
  const disposal = error.name === "SuppressedError" ? [error.error, error.suppressed] : []
  return [...members, ...disposal, ...(Predicate.isNullish(error.cause) ? [] : [error.cause])]
}

/**
 * The error and all that it wraps, outermost first and depth first: its `cause`, the members of an `AggregateError` or a
 * `SuppressedError`, and the failures and defects of an Effect `Cause`. Each object comes once, so a loop ends.
 */
export const chain = (error: unknown): Iterable<unknown> => ({
  *[Symbol.iterator]() {
    const seen = new Set<unknown>()
    const pending = [error]
    while (pending.length > 0) {
      const next = pending.pop()
      if (seen.has(next)) continue
      if (Predicate.isObjectKeyword(next)) seen.add(next)
      if (!Cause.isCause(next)) yield next
      for (const inner of wrappedBy(next).toReversed()) pending.push(inner)
    }
  }
})

/** The first instance of a class in the error's `chain`. */
export const find: {
  <A>(wanted: Class<A>): (error: unknown) => Option.Option<A>
  <A>(error: unknown, wanted: Class<A>): Option.Option<A>
} = dual(2, <A>(error: unknown, wanted: Class<A>) =>
  Iterable.findFirst(chain(error), (link): link is A => link instanceof wanted)
)
