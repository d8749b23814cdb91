import { expect, it } from "@effect/vitest"
import { Effect, Result } from "effect"
import { ExecutionError } from "effect-switchyard"
import { withLogs } from "../data/logs.ts"

const errorOf = <A, E>(result: Result.Result<A, E>) => Result.getOrThrow(Result.flip(result))

const greet = Effect.fnUntraced(function* (name: string) {
  if (name.trim() === "") return yield* ExecutionError.make("A name is needed", { code: "NAME", logLevel: "Warn" })
  return `Hello, ${name}!`
})

it.effect("gives a value or a rich error, and throws on request", () =>
  Effect.gen(function* () {
    const [greeted, refused] = yield* Effect.forEach(["World", " "], (name) => Effect.result(greet(name)))
    expect([Result.isSuccess(greeted), Result.isFailure(refused)]).toEqual([true, true])
    expect(Result.getOrThrow(greeted)).toBe("Hello, World!")
    expect(errorOf(refused)).toMatchObject({ message: "A name is needed", code: "NAME", logLevel: "Warn" })
    const prefixed = (error: Error) => new Error(`Greeting: ${error.message}`, { cause: error })
    expect(() => Result.getOrThrowWith(refused, prefixed)).toThrow("Greeting: A name is needed")
  })
)

it("keeps an exception, and each of its messages once", () => {
  const exception = new AggregateError([new Error("disk"), new Error("network")], "Both failed")
  const error = ExecutionError.from(exception)
  expect([error.messages, error.cause]).toEqual([["Both failed", "disk", "network"], exception])
})

it.effect("combines results and effects", () =>
  Effect.gen(function* () {
    const [one, two] = [Result.succeed("one"), Result.succeed("two")]
    const failed = Result.fail(ExecutionError.make("three", { logLevel: "Info" }))
    expect(ExecutionError.all([one, two])).toEqual(Result.succeed(["one", "two"]))
    expect(errorOf(ExecutionError.all([one, two, failed]))).toMatchObject({ message: "three", logLevel: "Info" })
    const error = yield* Effect.validate(["", "Ada", ""], greet).pipe(
      Effect.mapError(ExecutionError.combine),
      Effect.flip
    )
    expect(error).toMatchObject({ messages: ["A name is needed", "A name is needed"], code: "NAME" })
  })
)

it.effect("logs a failure once, at its level", () =>
  Effect.gen(function* () {
    const error = ExecutionError.make("No connection", { code: "DB_001", logLevel: "Fatal", details: { db: "main" } })
    const logged = ExecutionError.logIfFailed("Request failed")(Effect.fail(error))
    const { logs } = yield* withLogs(ExecutionError.logIfFailed("Batch failed")(logged))
    const annotations = { code: "DB_001", db: "main" }
    expect(logs).toEqual([{ level: "Fatal", message: ["Request failed"], error, annotations }])
  })
)
