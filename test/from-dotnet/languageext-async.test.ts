import { describe, expect, it } from "@effect/vitest"
import { Effect, Equal, Exit, identity, Iterable, Option, Order, Result, Stream } from "effect"
import { AsyncOption } from "effect-switchyard"

describe("OptionAsync", () => {
  const [six, two] = [Effect.succeedSome(6), Effect.asSome(Effect.promise(async () => 2))]
  const none: AsyncOption.AsyncOption<number> = Effect.succeed(null).pipe(Effect.map(Option.fromNullishOr))

  it.effect("maps, binds, flattens, filters and coalesces", () =>
    Effect.gen(function* () {
      const half = (start: typeof none) =>
        start.pipe(
          AsyncOption.map((n) => n / 2),
          AsyncOption.filter((n) => n > 1),
          AsyncOption.mapEffect((n) => Effect.succeed(Effect.succeedSome(n))),
          AsyncOption.flatMap(identity),
          AsyncOption.orElse(() => Effect.succeedSome(0))
        )
      expect(yield* Effect.forEach([six, two, Effect.succeedNone], half)).toEqual([3, 0, 0].map(Option.some))
    })
  )

  it.effect("folds, plainly and with effects, and acts on a value", () =>
    Effect.gen(function* () {
      const seen: Array<number> = []
      const both = <A>(f: (option: typeof none) => Effect.Effect<A>) => Effect.forEach([six, none], (o) => f(o))
      expect(yield* both(AsyncOption.match({ onSome: (n) => 100 + n, onNone: () => 100 }))).toEqual([106, 100])
      expect(yield* both(AsyncOption.match({ onSome: (n) => n < 0, onNone: () => true }))).toEqual([false, true])
      const later = AsyncOption.match({ onSome: Effect.succeed, onNone: () => Effect.promise(async () => null) })
      expect(yield* both((option) => Effect.flatten(later(option)))).toEqual([6, null])
      expect(yield* both(AsyncOption.getOrElse(() => -1))).toEqual([6, -1])
      const tapped = yield* both(AsyncOption.tap((n) => Effect.sync(() => seen.push(n))))
      expect([tapped, seen]).toEqual([[Option.some(6), Option.none()], [6]])
    })
  )

  it.effect("does arithmetic, joins and collects", () =>
    Effect.gen(function* () {
      const divide = (by: typeof none) => AsyncOption.map(AsyncOption.zip(six, by), ([a, b]) => a / b)
      expect(yield* Effect.forEach([two, none], divide)).toEqual([Option.some(3), Option.none()])
      const join = (that: typeof none) => AsyncOption.filter(AsyncOption.zip(six, that), ([a, b]) => a === b)
      expect(yield* Effect.forEach([six, two], join)).toEqual([Option.some([6, 6]), Option.none()])
      expect(yield* AsyncOption.somes([six, none, two])).toEqual([6, 2])
    })
  )

  it.effect("converts and compares", () =>
    Effect.gen(function* () {
      expect(yield* Effect.result(AsyncOption.getOrFail(none, () => "left"))).toEqual(Result.fail("left"))
      const views = [
        Option.isSome,
        Option.isNone,
        Option.exists((n: number) => n > 6),
        Option.toArray,
        Option.getOrNull
      ]
      expect(yield* Effect.forEach(views, (view) => Effect.map(six, view))).toEqual([true, false, false, [6], 6])
      expect(yield* Effect.zipWith(two, Effect.succeedSome(2), Equal.equals)).toBe(true)
      expect(yield* Effect.zipWith(none, two, Option.makeOrder(Order.Number))).toBe(-1)
    })
  )
})

describe("EitherAsync", () => {
  it.effect("validates, saves and fetches, up to the first error", () =>
    Effect.gen(function* () {
      const saved: Array<string> = []
      const register = (text: string) =>
        Effect.gen(function* () {
          const email = yield* Effect.fromResult(text.includes("@") ? Result.succeed(text) : Result.fail("no email"))
          if (!email.endsWith("@example.com")) return yield* Effect.fail("wrong domain")
          const id = yield* Effect.promise(async () => saved.push(email))
          return id
        }).pipe(
          Effect.flatMap((id) => Effect.succeed({ id, theme: "dark" })),
          Effect.match({ onSuccess: ({ id, theme }) => `${id} ${theme}`, onFailure: identity })
        )
      const outcomes = yield* Effect.forEach(["", "a@example.org", "a@example.com"], register)
      expect([outcomes, saved]).toEqual([["no email", "wrong domain", "1 dark"], ["a@example.com"]])
    })
  )
})

describe("TryAsync", () => {
  it.effect("catches a throw as well as a rejection, and applies a function to two tasks", () =>
    Effect.gen(function* () {
      const rejects = Effect.tryPromise(() => Promise.reject(new Error("later")))
      const throws = Effect.tryPromise((): Promise<number> => JSON.parse("{"))
      expect(Result.isFailure(yield* Effect.result(throws))).toBe(true)
      const tenOver = (divisor: typeof throws) =>
        Effect.zipWith(
          Effect.tryPromise(async () => 10),
          divisor,
          (a, b) => a / b
        ).pipe(Effect.match({ onSuccess: identity, onFailure: (error) => error.cause }))
      expect([yield* tenOver(Effect.tryPromise(async () => 5)), yield* tenOver(rejects)]).toEqual([
        2,
        new Error("later")
      ])
    })
  )
})

describe("ValueTask", () => {
  const [five, faulted] = [Effect.tryPromise(async () => 5), Effect.fail("fault")]

  it.effect("maps, binds, filters and observes", () =>
    Effect.gen(function* () {
      const seen: Array<number> = []
      const above = (limit: number) =>
        Effect.flatten(Effect.succeed(five)).pipe(
          Effect.map((n) => n * 2),
          Effect.flatMap((n) => Effect.succeed(n + 1)),
          Effect.filterOrFail(
            (n) => n > limit,
            () => "filtered"
          ),
          Effect.tap((n) => Effect.sync(() => seen.push(n))),
          Effect.asVoid,
          Effect.result
        )
      expect([yield* above(0), yield* above(99), seen]).toEqual([Result.void, Result.fail("filtered"), [11]])
    })
  )

  it.effect("folds a fault, and not an interruption", () =>
    Effect.gen(function* () {
      const count = Effect.match({ onSuccess: () => 1, onFailure: () => 0 })
      const exists = Effect.matchEffect({
        onSuccess: (n: number) => Effect.succeed(n > 1),
        onFailure: () => Effect.succeed(false)
      })
      expect(yield* Effect.all([count(five), count(faulted), exists(five), exists(faulted)])).toEqual([
        1,
        0,
        true,
        false
      ])
      expect([yield* Effect.isSuccess(five), yield* Effect.isSuccess(faulted)]).toEqual([true, false])
      expect(Exit.hasInterrupts(yield* Effect.exit(count(Effect.interrupt)))).toBe(true)
    })
  )

  it.effect("applies, joins and takes the first success", () =>
    Effect.gen(function* () {
      expect(yield* Effect.zipWith(Effect.succeed(String), five, (f, n) => f(n))).toBe("5")
      expect(yield* Effect.filterOrFail(Effect.zip(five, five), ([a, b]) => a === b)).toEqual([5, 5])
      expect(yield* Effect.firstSuccessOf([faulted, five, Effect.die("not reached")])).toBe(5)
    })
  )

  it.effect("runs an endless sequence of tasks through a window", () =>
    Effect.gen(function* () {
      let [running, most] = [0, 0]
      const seen: Array<number> = []
      const task = Effect.fnUntraced(function* (n: number) {
        most = Math.max(most, ++running)
        yield* Effect.yieldNow
        running--
        return n
      })
      yield* Stream.fromIterable(Iterable.range(1)).pipe(
        Stream.mapEffect(task, { concurrency: 3 }),
        Stream.take(8),
        Stream.runForEach((n) => Effect.sync(() => seen.push(n)))
      )
      expect([seen, most]).toEqual([[1, 2, 3, 4, 5, 6, 7, 8], 3])
    })
  )
})
