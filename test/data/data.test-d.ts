import { expectTypeOf } from "@effect/vitest"
import { Cause, Effect, Option, Order, pipe, Predicate, Result, Schema } from "effect"
import { AsyncOption, Choice, Exceptions, ExecutionError, Page, SortedSet, ValueObject } from "effect-switchyard"

// Kinds stay exact through make, from, combine and all.
const large = ExecutionError.make("x", { kinds: ["TooLarge"] })
const named = ExecutionError.make("x", { kinds: ["BadName"] })
expectTypeOf(ExecutionError.make("x").kinds).toEqualTypeOf<ReadonlyArray<never>>()
expectTypeOf(ExecutionError.combine([large, named, "text"]).kinds).toEqualTypeOf<
  ReadonlyArray<"TooLarge" | "BadName">
>()
// @ts-expect-error a misspelt kind
ExecutionError.hasKinds(large, ["TooLrage"])
// @ts-expect-error there is nothing to combine
ExecutionError.combine([])
declare const count: Result.Result<number, typeof large>
declare const label: Result.Result<string, Error>
expectTypeOf(ExecutionError.from(Cause.fail(large)).kinds).toEqualTypeOf<ReadonlyArray<"TooLarge">>()
type Large = ExecutionError.ExecutionError<"TooLarge">
expectTypeOf(ExecutionError.all([count, label])).toEqualTypeOf<Result.Result<[number, string], Large>>()
expectTypeOf(ExecutionError.all({ count, label })).toEqualTypeOf<
  Result.Result<{ count: number; label: string }, Large>
>()
expectTypeOf(ExecutionError.all(new Set([count]))).toEqualTypeOf<Result.Result<Array<number>, Large>>()
declare const work: Effect.Effect<1, "e", "r">
expectTypeOf(work.pipe(ExecutionError.logIfFailed("x"))).toEqualTypeOf<typeof work>()
expectTypeOf(work.pipe(ExecutionError.logIfFailed())).toEqualTypeOf<typeof work>()

// A value object is its own type.
const Sku = ValueObject.make("Sku", Schema.String, { normalize: (text) => text.trim() })
const Email = ValueObject.make("Email", Schema.String)
const sku = Result.getOrThrow(Sku.from("a"))
expectTypeOf(sku).toEqualTypeOf<typeof Sku.Type>()
expectTypeOf(sku).toExtend<string>()
expectTypeOf(sku).not.toExtend<typeof Email.Type>()
expectTypeOf<string>().not.toExtend<typeof Sku.Type>()

// A choice is matched exhaustively.
const Id = Choice.make({ Text: Schema.String, Count: Schema.Int })
const id = Result.getOrThrow(Id.from(1))
expectTypeOf(Id.match(id, { Text: ({ value }) => value, Count: ({ value }) => value })).toEqualTypeOf<string | number>()
// @ts-expect-error Count is not handled
Id.match(id, { Text: () => 0 })
// @ts-expect-error no alternative is a boolean
Id.from(true)

// A set has the type of its elements: neither their literals nor what its order looks at.
const numbers = SortedSet.fromIterable([1, 2], Order.Number)
expectTypeOf(numbers).toEqualTypeOf<SortedSet.SortedSet<number>>()
expectTypeOf(SortedSet.fromIterable([], Order.Number)).toEqualTypeOf<typeof numbers>()
expectTypeOf(numbers.pipe(SortedSet.add(3), SortedSet.remove(1))).toEqualTypeOf<typeof numbers>()
expectTypeOf(numbers.pipe(SortedSet.map((n) => `${n}`, Order.String))).toEqualTypeOf<SortedSet.SortedSet<string>>()
declare const byId: Order.Order<{ id: number }>
declare const users: Array<{ id: number; name: string }>
expectTypeOf(SortedSet.fromIterable(users, byId)).toEqualTypeOf<SortedSet.SortedSet<(typeof users)[number]>>()
// @ts-expect-error the order cannot place a string
SortedSet.add(numbers, "3")
// @ts-expect-error the tree is not public
void numbers.tree
const Numbers = SortedSet.schema(Schema.FiniteFromString, Order.Number)
expectTypeOf<typeof Numbers.Type>().toEqualTypeOf<typeof numbers>()
expectTypeOf<typeof Numbers.Encoded>().toEqualTypeOf<ReadonlyArray<string>>()

expectTypeOf(Schema.decodeUnknownSync(Page.schema(Schema.String))(0)).toExtend<Page.Page<string>>()

class Declined extends Error {
  readonly bank = "x"
}
expectTypeOf(Effect.try({ try: () => 1, catch: Exceptions.only(Declined) })).toEqualTypeOf<
  Effect.Effect<number, Declined>
>()

// Errors and services add up along a chain of look-ups.
declare const first: AsyncOption.AsyncOption<string | number, "e1", "r1">
declare const second: (text: string) => AsyncOption.AsyncOption<boolean, "e2", "r2">
const chained = pipe(
  first,
  AsyncOption.filter(Predicate.isString),
  AsyncOption.flatMap((text) => Option.some(text.trim())),
  AsyncOption.flatMap(second),
  AsyncOption.filter((flag) => flag || Math.random() > 0),
  AsyncOption.getOrFail(() => "e3" as const)
)
expectTypeOf(chained).toEqualTypeOf<Effect.Effect<boolean, "e1" | "e2" | "e3", "r1" | "r2">>()
expectTypeOf(AsyncOption.somes([first, second("")])).toEqualTypeOf<
  Effect.Effect<Array<string | number | boolean>, "e1" | "e2", "r1" | "r2">
>()

// Code that is generic in the effect can log it.
export const logged = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  ExecutionError.logIfFailed("Failed")(effect)
