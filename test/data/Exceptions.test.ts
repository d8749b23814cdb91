import { expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Option, Result } from "effect"
import { Exceptions } from "effect-switchyard"

class Narrow extends RangeError {}
const raise = (error: unknown) => () => {
  throw error
}

it.effect("makes the chosen classes failures and leaves the rest defects", () =>
  Effect.gen(function* () {
    const chosen = Exceptions.only(SyntaxError, RangeError)
    const [expected, bug] = [new Narrow("expected"), new TypeError("bug")]
    for (const attempt of [
      (error: unknown) => Effect.try({ try: raise(error), catch: chosen }),
      (error: unknown) => Effect.tryPromise({ try: raise(error), catch: chosen }),
      (error: unknown) => Effect.tryPromise({ try: () => Promise.reject(error), catch: chosen })
    ]) {
      expect(yield* Effect.exit(attempt(expected))).toEqual(Exit.fail(expected))
      expect(yield* Effect.exit(attempt(bug))).toEqual(Exit.die(bug))
    }
    expect(Result.try({ try: raise(expected), catch: chosen })).toEqual(Result.fail(expected))
    expect(() => Result.try({ try: raise(bug), catch: chosen })).toThrow(bug)
  })
)

it("looks through causes, aggregates, failed disposals and Effect's Cause, outermost first", () => {
  const [a, b, c, d] = [new Narrow("a"), new RangeError("b"), new Error("c"), new Error("d")]
  const aggregate = new AggregateError([a, b])
  const disposal = Object.assign(new Error(), { name: "SuppressedError", error: c, suppressed: d })
  const top = new Error("top", { cause: Cause.combine(Cause.fail(aggregate), Cause.die(disposal)) })
  expect([...Exceptions.chain(top)]).toEqual([top, aggregate, a, b, disposal, c, d])
  expect(Option.getOrThrow(Exceptions.find(top, RangeError))).toBe(a)
  expect(Exceptions.find(TypeError)(top)).toEqual(Option.none())
})

it("ends on a loop, and on a chain deeper than the stack", () => {
  const loop = new Error("loop")
  loop.cause = new Error("back", { cause: loop })
  expect([...Exceptions.chain(loop)]).toHaveLength(2)
  let deep: unknown = new Narrow("bottom")
  for (let level = 0; level < 50_000; level++) deep = { cause: deep }
  expect(Option.getOrThrow(Exceptions.find(deep, Narrow)).message).toBe("bottom")
})
