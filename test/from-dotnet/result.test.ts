import { describe, expect, it } from "@effect/vitest"
import { Data, Effect, Option, Result } from "effect"
import { Page, Parse } from "effect-switchyard"

describe("SharpUtils.Results", () => {
  const [answer, failed] = [Result.succeed(42), Result.fail("went wrong")]
  const page = (items: Array<string>, size: number, total: number) =>
    Result.getOrThrow(Page.make({ items, page: 1, size, total }))

  it("checks, chains, matches and extracts", () => {
    expect(Result.isSuccess(answer) && answer.success).toBe(42)
    expect(Result.isFailure(failed) && failed.failure).toBe("went wrong")
    expect(Result.void).toEqual(Result.succeed(undefined))
    const share = (parts: number) =>
      Result.succeed(parts).pipe(
        Result.flatMap((n) => (n === 0 ? Result.fail("no parts") : Result.succeed(100 / n))),
        Result.map(String),
        Result.match({ onSuccess: (each) => `${each} each`, onFailure: (error) => error })
      )
    expect([4, 0].map(share)).toEqual(["25 each", "no parts"])
    expect(Result.getOrElse(failed, () => 0)).toBe(0)
    expect(() => Result.getOrThrow(failed)).toThrow()
  })

  it.effect("calls back on its own side only, and goes on asynchronously", () =>
    Effect.gen(function* () {
      const seen: Array<unknown> = []
      const note = (value: unknown) => Effect.sync(() => seen.push(value))
      const run = (result: Result.Result<number, string>) =>
        Effect.fromResult(Result.tap(result, (n) => seen.push(n))).pipe(
          Effect.flatMap((n) => Effect.promise(async () => n * 2)),
          Effect.tap(note),
          Effect.tapError(note),
          Effect.matchEffect({ onSuccess: Effect.succeed, onFailure: () => Effect.succeed(0) })
        )
      expect(yield* Effect.forEach([answer, failed], run)).toEqual([84, 0])
      expect(seen).toEqual([42, 84, "went wrong"])
    })
  )

  it.each([
    [10, 3, 4],
    [10, 5, 2],
    [11, 5, 3],
    [5, 10, 1],
    [0, 5, 0]
  ])("puts %i items in pages of %i on %i pages", (total, size, pages) => {
    expect(page([], size, total).totalPages).toBe(pages)
  })

  it("maps each item once, and keeps the figures", () => {
    let calls = 0
    const mapped = Page.map(page(["a", "b", "c"], 10, 25), (item) => (calls++, item.toUpperCase()))
    expect(mapped).toEqual({ items: ["A", "B", "C"], page: 1, size: 10, total: 25, totalPages: 3 })
    expect(calls).toBe(3)
  })

  it.effect("binds items in order, up to the first failure", () =>
    Effect.gen(function* () {
      const seen: Array<string> = []
      const toNumber = (item: string) => (seen.push(item), Effect.fromOption(Parse.int(item), () => `bad ${item}`))
      expect(yield* Effect.flip(Page.mapEffect(page(["1", "x", "y"], 10, 25), toNumber))).toBe("bad x")
      expect(seen).toEqual(["1", "x"])
      expect(yield* Page.mapEffect(page(["1"], 10, 25), toNumber)).toMatchObject({ items: [1], total: 25 })
    })
  )
})

describe("SharpAndRusty", () => {
  const validate = (quantity: number) => (quantity > 0 ? Result.succeed(quantity) : Result.fail("empty"))

  it("composes and recovers", () => {
    const sum = Result.gen(function* () {
      return (yield* Result.map(validate(1), (n) => n * 2)) + (yield* Result.flatMap(validate(3), validate))
    })
    expect([sum, Result.orElse(validate(0), () => validate(1))]).toEqual([Result.succeed(5), Result.succeed(1)])
  })

  it.effect("processes an order, or leaves it for review", () =>
    Effect.gen(function* () {
      const payments: Array<number> = []
      const process = (quantity: number) =>
        Effect.fromResult(validate(quantity)).pipe(
          Effect.flatMap((n) => (n > 9 ? Effect.fail("declined") : Effect.succeed(n * 100))),
          Effect.tap((paid) => Effect.sync(() => payments.push(paid))),
          Effect.flatMap((paid) => Effect.promise(async () => `confirmed ${paid}`)),
          Effect.catch((error) => Effect.succeed(`review: ${error}`))
        )
      expect(yield* Effect.forEach([2, 0, 10], process)).toEqual(["confirmed 200", "review: empty", "review: declined"])
      expect(payments).toEqual([200])
    })
  )

  it.effect("turns an exception into the error type", () =>
    Effect.gen(function* () {
      const parse = (text: string) => Result.try({ try: () => BigInt(text), catch: () => "no number" })
      expect(["42", "abc"].map(parse)).toEqual([Result.succeed(42n), Result.fail("no number")])
      const request = Effect.tryPromise({ try: () => Promise.reject(new Error("503")), catch: String })
      expect(yield* Effect.flip(request)).toBe("Error: 503")
    })
  )
})

describe("SolidStack.Core.Flow", () => {
  class Invalid extends Data.TaggedError("Invalid") {}
  class Concurrent extends Data.TaggedError("Concurrent") {}
  class Offline extends Data.TaggedError("Offline") {}
  const updates: Array<Result.Result<string, Invalid | Concurrent | Offline>> = [
    Result.succeed("kettle"),
    Result.fail(new Invalid()),
    Result.fail(new Concurrent()),
    Result.fail(new Offline())
  ]

  it("maps each side of an option and of a result", () => {
    const products = [Option.some("kettle"), Option.none()]
    expect(products.map(Option.match({ onSome: () => 200, onNone: () => 404 }))).toEqual([200, 404])
    expect(updates.map(Result.match({ onSuccess: () => 0, onFailure: () => 1 }))).toEqual([0, 1, 1, 1])
  })

  it.effect("acts on and maps each type of error, with a case for the rest", () =>
    Effect.gen(function* () {
      const seen: Array<string> = []
      const statuses = yield* Effect.forEach(updates, (update) =>
        Effect.fromResult(update).pipe(
          Effect.as(200),
          Effect.tapErrorTag("Invalid", () => Effect.sync(() => seen.push("fix the name"))),
          Effect.tapError((error) => Effect.sync(() => seen.push(error._tag))),
          Effect.catchTags({ Invalid: () => Effect.succeed(400), Concurrent: () => Effect.succeed(409) }),
          Effect.catch(() => Effect.succeed(500))
        )
      )
      expect(statuses).toEqual([200, 400, 409, 500])
      expect(seen).toEqual(["fix the name", "Invalid", "Concurrent", "Offline"])
    })
  )
})
