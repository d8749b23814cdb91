import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Result } from "effect"
import { Exceptions, Parse } from "effect-switchyard"

describe("NiceTry", () => {
  it("skips the steps after one that throws", () => {
    const seen: Array<string> = []
    const toUrl = (text: string) => Result.try(() => new URL(text))
    const pathOf = (url: URL) => Result.try(() => decodeURIComponent(url.pathname))
    const chained = (text: string) => Result.flatMap(toUrl(text), pathOf)
    const queried = (text: string) =>
      Result.gen(function* () {
        return yield* pathOf(yield* toUrl(text))
      })
    const show = Result.match({ onSuccess: (path) => path, onFailure: (error: Error) => error.name })
    const texts = ["file:///a%20b", "no url", "file:///%"]
    for (const read of [chained, queried]) expect(texts.map(read).map(show)).toEqual(["/a b", "TypeError", "URIError"])
    for (const text of texts) Result.tap(chained(text), (path) => seen.push(path))
    expect(seen).toEqual(["/a b"])
  })

  it("makes and tests results, and does not catch in a map", () => {
    expect([Result.isSuccess(Result.succeed(2)), Result.isFailure(Result.fail(new Error()))]).toEqual([true, true])
    expect(() => Result.map(Result.succeed("{"), JSON.parse)).toThrow(SyntaxError)
  })

  it.effect("disposes of a resource whether its use returns or throws", () =>
    Effect.gen(function* () {
      const events: Array<string> = []
      const open = (text: string) => Effect.sync(() => ({ text, [Symbol.dispose]: () => void events.push("closed") }))
      const read = (file: { text: string }) => Effect.try(() => (events.push("read"), JSON.parse(file.text)))
      const disposing = (text: string) => Effect.scoped(Effect.flatMap(Effect.acquireDisposable(open(text)), read))
      const releasing = (text: string) =>
        Effect.acquireUseRelease(open(text), read, () => Effect.sync(() => events.push("closed")))
      for (const use of [disposing, releasing]) {
        expect(yield* use("1")).toBe(1)
        yield* Effect.flip(Effect.tapError(use("{"), () => Effect.sync(() => events.push("failed"))))
        expect(events.splice(0)).toEqual(["read", "closed", "read", "closed", "failed"])
      }
    })
  )

  it.effect("leaves a programmer's error uncaught", () =>
    Effect.gen(function* () {
      const nameIn = (text: string) =>
        Effect.try({ try: () => JSON.parse(text).name, catch: Exceptions.only(SyntaxError) })
      expect(yield* Effect.flip(nameIn("{"))).toBeInstanceOf(SyntaxError)
      expect(Exit.hasDies(yield* Effect.exit(nameIn("null")))).toBe(true)
    })
  )
})

describe("TriedEx", () => {
  const divide = (a: number, b: number) => (b === 0 ? Result.fail(new RangeError("by zero")) : Result.succeed(a / b))

  it.effect("returns an exception, to be matched or taken apart", () =>
    Effect.gen(function* () {
      const results = [divide(10, 5), divide(10, 0)]
      expect(results.map((r) => (Result.isSuccess(r) ? r.success : r.failure.message))).toEqual([2, "by zero"])
      expect(results.map(Result.match({ onSuccess: String, onFailure: () => "error" }))).toEqual(["2", "error"])
      const later = Effect.matchEffect(Effect.fromResult(divide(1, 0)), {
        onSuccess: Effect.succeed,
        onFailure: (error) => Effect.promise(async () => error.message)
      })
      expect(yield* later).toBe("by zero")
    })
  )

  it("parses input without throwing, and may succeed with null", () => {
    const parse = (text: string) => Result.fromOption(Parse.int(text), () => new SyntaxError("not a number"))
    expect(["7", "seven"].map(parse)).toEqual([Result.succeed(7), Result.fail(new SyntaxError("not a number"))])
    expect(Result.try(() => JSON.parse("null"))).toEqual(Result.succeed(null))
    expect(Result.try(() => JSON.parse("{"))).toEqual(Result.fail(expect.any(SyntaxError)))
  })
})
