/**
 * Functions on an `Effect` that gives an `Option`, such as a look-up. `None` skips what follows and stays `None`;
 * a failure stays a failure, and is never taken for absence.
 */
import * as Array from "effect/Array"
import * as Effect from "effect/Effect"
import { dual, identity, type LazyArg } from "effect/Function"
import * as Option from "effect/Option"
import type * as Types from "effect/Types"

/** An effect that may find no value. It is an ordinary `Effect`: there is nothing to wrap or unwrap. */
export type AsyncOption<A, E = never, R = never> = Effect.Effect<Option.Option<A>, E, R>

const lift = <A, E, R>(value: A | Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.isEffect(value) ? (value as Effect.Effect<A, E, R>) : Effect.succeed(value as A)

/** Goes on to a second look-up, plain or effectful, when there is a value. */
export const flatMap: {
  <A, B, E2 = never, R2 = never>(
    f: (a: A) => Option.Option<B> | AsyncOption<B, E2, R2>
  ): <E, R>(self: AsyncOption<A, E, R>) => AsyncOption<B, E | E2, R | R2>
  <A, E, R, B, E2 = never, R2 = never>(
    self: AsyncOption<A, E, R>,
    f: (a: A) => Option.Option<B> | AsyncOption<B, E2, R2>
  ): AsyncOption<B, E | E2, R | R2>
} = dual(2, <A, E, R, B>(self: AsyncOption<A, E, R>, f: (a: A) => Option.Option<B> | AsyncOption<B, E, R>) =>
  Effect.flatMap(self, (option) => (Option.isSome(option) ? lift(f(option.value)) : Effect.succeedNone))
)

/** Changes the value. */
export const map: {
  <A, B>(f: (a: A) => B): <E, R>(self: AsyncOption<A, E, R>) => AsyncOption<B, E, R>
  <A, E, R, B>(self: AsyncOption<A, E, R>, f: (a: A) => B): AsyncOption<B, E, R>
} = dual(2, <A, E, R, B>(self: AsyncOption<A, E, R>, f: (a: A) => B) => Effect.map(self, Option.map(f)))

/** Changes the value with an effect. */
export const mapEffect: {
  <A, B, E2, R2>(
    f: (a: A) => Effect.Effect<B, E2, R2>
  ): <E, R>(self: AsyncOption<A, E, R>) => AsyncOption<B, E | E2, R | R2>
  <A, E, R, B, E2, R2>(
    self: AsyncOption<A, E, R>,
    f: (a: A) => Effect.Effect<B, E2, R2>
  ): AsyncOption<B, E | E2, R | R2>
} = dual(2, <A, E, R, B>(self: AsyncOption<A, E, R>, f: (a: A) => Effect.Effect<B, E, R>) =>
  flatMap(self, (a) => Effect.asSome(f(a)))
)

/** Runs an effect on the value, and keeps the value. */
export const tap: {
  <A, X, E2, R2>(
    f: (a: NoInfer<A>) => Effect.Effect<X, E2, R2>
  ): <E, R>(self: AsyncOption<A, E, R>) => AsyncOption<A, E | E2, R | R2>
  <A, E, R, X, E2, R2>(
    self: AsyncOption<A, E, R>,
    f: (a: A) => Effect.Effect<X, E2, R2>
  ): AsyncOption<A, E | E2, R | R2>
} = dual(2, <A, E, R, X>(self: AsyncOption<A, E, R>, f: (a: A) => Effect.Effect<X, E, R>) =>
  mapEffect(self, (a) => Effect.as(f(a), a))
)

/** Keeps the value only if it passes a test, plain or effectful. */
export const filter: {
  <A, B extends A>(test: (a: NoInfer<A>) => a is B): <E, R>(self: AsyncOption<A, E, R>) => AsyncOption<B, E, R>
  <A, E2 = never, R2 = never>(
    test: (a: NoInfer<A>) => boolean | Effect.Effect<boolean, E2, R2>
  ): <E, R>(self: AsyncOption<A, E, R>) => AsyncOption<A, E | E2, R | R2>
  <A, E, R, B extends A>(self: AsyncOption<A, E, R>, test: (a: A) => a is B): AsyncOption<B, E, R>
  <A, E, R, E2 = never, R2 = never>(
    self: AsyncOption<A, E, R>,
    test: (a: A) => boolean | Effect.Effect<boolean, E2, R2>
  ): AsyncOption<A, E | E2, R | R2>
} = dual(2, <A, E, R>(self: AsyncOption<A, E, R>, test: (a: A) => boolean | Effect.Effect<boolean, E, R>) =>
  flatMap(self, (a) => Effect.when(Effect.succeed(a), lift<boolean, E, R>(test(a))))
)

/** Tries a second look-up, plain or effectful, when there is no value. */
export const orElse: {
  <B, E2 = never, R2 = never>(
    that: LazyArg<Option.Option<B> | AsyncOption<B, E2, R2>>
  ): <A, E, R>(self: AsyncOption<A, E, R>) => AsyncOption<A | B, E | E2, R | R2>
  <A, E, R, B, E2 = never, R2 = never>(
    self: AsyncOption<A, E, R>,
    that: LazyArg<Option.Option<B> | AsyncOption<B, E2, R2>>
  ): AsyncOption<A | B, E | E2, R | R2>
} = dual(2, <A, E, R>(self: AsyncOption<A, E, R>, that: LazyArg<Option.Option<A> | AsyncOption<A, E, R>>) =>
  Effect.flatMap(self, (option) => lift(Option.isSome(option) ? option : that()))
)

/** Both values as a pair. The second effect runs only if the first gave a value. */
export const zip: {
  <B, E2, R2>(
    that: AsyncOption<B, E2, R2>
  ): <A, E, R>(self: AsyncOption<A, E, R>) => AsyncOption<[A, B], E | E2, R | R2>
  <A, E, R, B, E2, R2>(self: AsyncOption<A, E, R>, that: AsyncOption<B, E2, R2>): AsyncOption<[A, B], E | E2, R | R2>
} = dual(2, <A, E, R, B>(self: AsyncOption<A, E, R>, that: AsyncOption<B, E, R>) =>
  flatMap(self, (a) => map(that, (b) => [a, b]))
)

interface Cases<A, B, C> {
  readonly onNone: LazyArg<B>
  readonly onSome: (a: A) => C
}

/** Folds both cases into one value. */
export const match: {
  <A, B, C = B>(cases: Cases<A, B, C>): <E, R>(self: AsyncOption<A, E, R>) => Effect.Effect<B | C, E, R>
  <A, E, R, B, C = B>(self: AsyncOption<A, E, R>, cases: Cases<A, B, C>): Effect.Effect<B | C, E, R>
} = dual(2, <A, E, R, B, C>(self: AsyncOption<A, E, R>, cases: Cases<A, B, C>) => Effect.map(self, Option.match(cases)))

/** The value, or a default. */
export const getOrElse: {
  <B>(onNone: LazyArg<B>): <A, E, R>(self: AsyncOption<A, E, R>) => Effect.Effect<A | B, E, R>
  <A, E, R, B>(self: AsyncOption<A, E, R>, onNone: LazyArg<B>): Effect.Effect<A | B, E, R>
} = dual(2, <A, E, R, B>(self: AsyncOption<A, E, R>, onNone: LazyArg<B>) => match(self, { onNone, onSome: identity }))

/** The value, or a failure. With it, dependent look-ups are one `yield*` each. */
export const getOrFail: {
  <E2>(onNone: LazyArg<E2>): <A, E, R>(self: AsyncOption<A, E, R>) => Effect.Effect<A, E | E2, R>
  <A, E, R, E2>(self: AsyncOption<A, E, R>, onNone: LazyArg<E2>): Effect.Effect<A, E | E2, R>
} = dual(2, <A, E, R, E2>(self: AsyncOption<A, E, R>, onNone: LazyArg<E2>) =>
  Effect.flatMap(self, (option) => (Option.isSome(option) ? Effect.succeed(option.value) : Effect.failSync(onNone)))
)

/** Runs every look-up and gives the values found, in the order of the look-ups. */
export const somes = <Lookup extends AsyncOption<unknown, unknown, unknown>>(
  lookups: Iterable<Lookup>,
  options?: { readonly concurrency?: Types.Concurrency | undefined }
): Effect.Effect<Array<Option.Option.Value<Effect.Success<Lookup>>>, Effect.Error<Lookup>, Effect.Services<Lookup>> =>
  Effect.map(
    Effect.forEach(lookups, identity, { concurrency: options?.concurrency }),
    Array.getSomes
  ) as Effect.Effect<never>
