import { expect, it } from "@effect/vitest"
import {
  Array,
  BigDecimal,
  DateTime,
  Duration,
  Effect,
  Exit,
  Formatter,
  Function,
  Hash,
  Match,
  Option,
  pipe,
  Predicate,
  Random,
  Schema,
  String
} from "effect"
import { Exceptions, Parse } from "effect-switchyard"
import { TestClock } from "effect/testing"

it("folds, projects and combines functions", () => {
  expect(Array.reduce([1, 2, 3], 0, (sum, n) => sum + n)).toBe(6)
  expect([pipe(4, Math.sqrt), pipe([2, 3], Function.tupled(Math.pow))]).toEqual([2, 8])
  expect([Function.identity(1), Function.constant(2)()]).toEqual([1, 2])
  expect(Function.flip((a: number) => (b: number) => a - b)(1)(10)).toBe(9)
})

it("matches on values and on the class of an exception", () => {
  const name = Match.type<number>().pipe(
    Match.when(1, () => "one"),
    Match.orElse(() => "many")
  )
  expect([1, 2].map((n) => name(n))).toEqual(["one", "many"])
  const explain = (error: unknown) =>
    Match.value(error).pipe(
      Match.when(Match.instanceOf(RangeError), () => "range"),
      Match.orElse(() => "other")
    )
  expect([new RangeError(), new TypeError()].map(explain)).toEqual(["range", "other"])
})

it.effect("raises, and catches by a class anywhere in the chain", () =>
  Effect.gen(function* () {
    const isRange = (error: unknown) => Option.isSome(Exceptions.find(error, RangeError))
    const recover = Effect.catchIf(isRange, () => Effect.succeed("caught"))
    expect(yield* recover(Effect.fail(new Error("outer", { cause: new RangeError() })))).toBe("caught")
    expect(yield* Effect.flip(recover(Effect.fail("other")))).toBe("other")
    expect(Exit.hasDies(yield* Effect.exit(recover(Effect.die(new RangeError()))))).toBe(true)
  })
)

it("tests for null, defaults and emptiness", () => {
  const values = [0, 1, null, ""]
  expect(values.filter(Predicate.isNullish)).toEqual([null])
  expect(values.filter(Predicate.isNotNullish)).toEqual([0, 1, ""])
  expect(values.filter(Predicate.not(Predicate.isTruthy))).toEqual([0, null, ""])
  expect([String.isEmpty(""), String.isNonEmpty(""), Formatter.format(Option.some(1))]).toEqual([
    true,
    false,
    "some(1)"
  ])
})

it.effect("memoizes, hashes, draws, times and disposes", () =>
  Effect.gen(function* () {
    let calls = 0
    const [count, key] = [Function.memoize<object, number>(() => ++calls), {}]
    const once = yield* Effect.cached(Effect.sync(() => ++calls))
    expect([count(key), count(key), yield* once, yield* once]).toEqual([1, 1, 2, 2])
    expect(Hash.hash([1, 2])).toBe(Hash.hash([1, 2]))
    const throws = yield* Effect.replicateEffect(Random.nextIntBetween(1, 3), 50).pipe(Random.withSeed("dice"))
    expect(new Set(throws)).toEqual(new Set([1, 2, 3]))
    const [elapsed] = yield* Effect.timed(TestClock.adjust("2 seconds"))
    expect(Duration.toMillis(elapsed)).toBe(2000)
    yield* Effect.scoped(Effect.acquireDisposable(Effect.succeed({ [Symbol.asyncDispose]: async () => void calls++ })))
    expect(calls).toBe(3)
  })
)

it("parses values", () => {
  expect([Parse.int("-3"), Parse.number("2.5"), Parse.boolean("False")]).toEqual([-3, 2.5, false].map(Option.some))
  expect(Option.map(Parse.bigDecimal("2.55"), BigDecimal.format)).toEqual(Option.some("2.55"))
  expect(Option.map(Parse.dateTime("1970-01-02"), DateTime.toEpochMillis)).toEqual(Option.some(86_400_000))
  const long = Schema.decodeUnknownOption(Schema.BigIntFromString)
  expect([long("9223372036854775807"), long("")]).toEqual([Option.some(2n ** 63n - 1n), Option.none()])
  const guid = Schema.decodeUnknownOption(Schema.String.check(Schema.isGUID()))
  expect([guid("00000000-0000-0000-0000-00000000000a")._tag, guid("0")._tag]).toEqual(["Some", "None"])
})
