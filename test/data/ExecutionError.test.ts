import { describe, expect, it } from "@effect/vitest"
import { Cause, Data, Effect, Equal, ErrorReporter, Exit, Fiber, Latch, Result, Schema } from "effect"
import { ExecutionError, Failure } from "effect-switchyard"
import { withLogs } from "./logs.ts"

const { make, logIfFailed } = ExecutionError
const errorOf = <A, E>(result: Result.Result<A, E>) => Result.getOrThrow(Result.flip(result))

it.effect("is a tagged, yieldable error with its messages joined", () =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(
      Effect.gen(function* () {
        return yield* make(["a", "b"])
      })
    )
    expect(error).toMatchObject({ _tag: "ExecutionError", message: "a; b", logLevel: "Error", kinds: [], details: {} })
    expect(Cause.pretty(Cause.fail(error))).toMatch(/^ExecutionError: a; b/)
  })
)

it("goes through JSON whole, except for its cause", () => {
  const options = { code: 0, logLevel: "Warn", kinds: ["Stock"], details: { sku: "A1" } } as const
  const error = make("Out of stock", { ...options, cause: new Error("password") })
  const json = Schema.fromJsonString(ExecutionError.ExecutionError)
  const text = Schema.encodeSync(json)(error)
  expect(JSON.parse(text)).toEqual({ _tag: "ExecutionError", messages: ["Out of stock"], ...options })
  expect(JSON.parse(JSON.stringify(error))).toEqual(JSON.parse(text))
  expect(error.cause).toEqual(new Error("password"))
  expect(Equal.equals(Schema.decodeSync(json)(text), make("Out of stock", options))).toBe(true)
})

it("tells Effect's error reporters its level and facts", () => {
  const error = make("x", { logLevel: "Fatal", code: "DB_001", details: { table: "orders" } })
  expect(ErrorReporter.getSeverity(error)).toBe("Fatal")
  expect(ErrorReporter.getAttributes(error)).toEqual({ code: "DB_001", table: "orders" })
})

it("refuses a code that is a number but not a whole one", () => {
  expect(() => make("x", { code: NaN })).toThrow(/code must be text or a whole number, not NaN/)
})

it("has kinds only when it has all that are asked for", () => {
  const error = make<string>("x", { kinds: ["A", "B", "A"] })
  expect(error.kinds).toEqual(["A", "B"])
  expect(ExecutionError.hasKinds(error, ["B", "A"])).toBe(true)
  expect(ExecutionError.hasKinds(error, ["A", "C"])).toBe(false)
})

describe("from", () => {
  it("never prints the fields of an object, which could hold a secret", () => {
    const tagged = { _tag: "Refused", password: "secret", cause: new Error("secret") }
    const errors = [tagged, new Error("Not sent", { cause: { token: "secret" } }), { token: "secret" }, ["a", tagged]]
    expect(errors.map((error) => ExecutionError.from(error).messages)).toEqual([
      ["Refused"],
      ["Not sent"],
      ["Unknown error"],
      ["a", "Refused"]
    ])
    const combined = ExecutionError.combine([tagged, ...errors])
    expect(JSON.stringify(Schema.encodeSync(ExecutionError.ExecutionError)(combined))).not.toContain("secret")
  })

  it("keeps the code, level, kinds and details of the errors in a Cause", () => {
    const cause = Cause.combine(
      Cause.fail(ExecutionError.make("a", { code: 4, logLevel: "Info", kinds: ["Late"] })),
      Cause.fail(ExecutionError.make("b", { logLevel: "Warn", details: { id: "1" } }))
    )
    const kept = { messages: ["a", "b"], code: 4, logLevel: "Warn", kinds: ["Late"], details: { id: "1" }, cause }
    expect(ExecutionError.from(cause)).toMatchObject(kept)
    expect(ExecutionError.from(Cause.interrupt()).messages).toEqual(["Interrupted"])
  })

  it("takes each message of the chain once", () => {
    const thrown = new AggregateError([new Error("a", { cause: new Error("b") }), new Error("c")])
    expect(ExecutionError.from(thrown)).toMatchObject({ messages: ["a", "b", "c"], cause: thrown })
  })

  it("does not tell what a tagged error wraps, however deep it is", () => {
    const details = { table: "orders" }
    const failure = new Failure.DatabaseFailure({ reason: "Not saved", details, cause: new Error("password") })
    expect(ExecutionError.combine([failure])).toMatchObject({ messages: ["Not saved"], details })
    const thrown = new AggregateError([failure, new Cause.UnknownError(new Error("disk"), "Unknown")])
    expect(ExecutionError.from(thrown).messages).toEqual(["Not saved", "Unknown", "disk"])
    expect(ExecutionError.from(Cause.fail(failure)).messages).toEqual(["Not saved"])
  })

  it("makes sense of errors without a message, and of values that are no errors", () => {
    class Declined extends Data.TaggedError("Declined")<{ card: string; logLevel: "Info" }> {}
    const declined = ExecutionError.from(new Declined({ card: "4111", logLevel: "Info" }))
    expect(declined).toMatchObject({ messages: ["Declined"], logLevel: "Info" })
    const values = ["text", 7, null, undefined, { id: 1n }, new Failure.DomainFailure({ reason: "closed" })]
    const messages = values.map((value) => ExecutionError.from(value).message)
    expect(messages).toEqual(["text", "7", "null", "undefined", "Unknown error", "closed"])
  })
})

describe("combine and all", () => {
  it("keeps every message and original, the first code and the most severe level", () => {
    const errors = [
      make("same", { logLevel: "Debug", kinds: ["A"], details: { id: "1" } }),
      make(["same", "other"], { logLevel: "Warn", code: 0, kinds: ["B", "A"], details: { id: "2", sku: "x" } }),
      make([], { logLevel: "Info", code: 7 })
    ] as const
    const combined = ExecutionError.combine(errors)
    expect(combined).toMatchObject({ messages: ["same", "same", "other"], code: 0, logLevel: "Warn" })
    expect([combined.kinds, combined.details]).toEqual([["A", "B"], { id: "1", sku: "x" }])
    expect((combined.cause as AggregateError).errors).toEqual(errors)
  })

  it("keeps the values, in the shape that they came in", () => {
    expect(ExecutionError.all([])).toEqual(Result.succeed([]))
    expect(ExecutionError.all([Result.succeed(null), Result.succeed(2)].values())).toEqual(Result.succeed([null, 2]))
    expect(ExecutionError.all({ a: Result.succeed(1) })).toEqual(Result.succeed({ a: 1 }))
  })

  it("fails with every error, however many", () => {
    const struct = { a: Result.fail("first"), b: Result.succeed(1), c: Result.fail(make("second")) }
    expect(errorOf(ExecutionError.all(struct)).messages).toEqual(["first", "second"])
    const shared = Result.fail(make("x"))
    expect(errorOf(ExecutionError.all(Array.from({ length: 200_000 }, () => shared))).messages).toHaveLength(200_000)
  })

  it.effect("takes the errors of Effect.validate", () =>
    Effect.gen(function* () {
      const checked = Effect.validate([1, 2, 3], (n) => (n === 2 ? Effect.void : Effect.fail(make(`bad ${n}`))))
      expect((yield* Effect.flip(Effect.mapError(checked, ExecutionError.combine))).message).toBe("bad 1; bad 3")
    })
  )
})

describe("logIfFailed", () => {
  it.effect("annotates the log with a Failure's details", () =>
    Effect.gen(function* () {
      const failure = new Failure.ItemNotFoundFailure({ reason: "No such order", details: { id: "A1" } })
      const { logs } = yield* withLogs(ExecutionError.logIfFailed()(Effect.fail(failure)))
      expect(logs).toMatchObject([{ level: "Error", annotations: { id: "A1" } }])
    })
  )

  const levelsOf = <A, E>(effect: Effect.Effect<A, E>) =>
    Effect.map(withLogs(effect), ({ logs }) => logs.map((entry) => entry.level))

  it.effect("writes the failure with its level and facts, and lets it go on", () =>
    Effect.gen(function* () {
      const error = make("down", { logLevel: "Fatal", code: "DB_001" })
      const { exit, logs } = yield* withLogs(Effect.fail(error).pipe(logIfFailed("Saving failed")))
      expect(logs).toEqual([{ level: "Fatal", message: ["Saving failed"], error, annotations: { code: "DB_001" } }])
      expect(exit).toEqual(Exit.fail(error))
    })
  )

  it.effect.each([
    [{ logLevel: "Debug" }, "Debug"],
    [{ [ErrorReporter.severity]: "Warn" }, "Warn"],
    [{ logLevel: "None" }, "Error"],
    [{ logLevel: 3 }, "Error"],
    ["text", "Error"],
    [undefined, "Error"]
  ] as const)("logs %j once however deep it is nested", ([error, level]) =>
    Effect.gen(function* () {
      const nested = Effect.fail(error).pipe(logIfFailed(), Effect.withSpan("a"), logIfFailed(), logIfFailed("outer"))
      expect(yield* levelsOf(nested)).toEqual([level])
    })
  )

  it.effect("knows a failure again after a trip through Result or another fiber", () =>
    Effect.gen(function* () {
      const inner = logIfFailed()(Effect.fail(make("x")))
      expect(yield* levelsOf(logIfFailed()(Effect.flatMap(Effect.result(inner), Effect.fromResult)))).toEqual(["Error"])
      expect(yield* levelsOf(logIfFailed()(Effect.flatMap(Effect.forkChild(inner), Fiber.join)))).toEqual(["Error"])
    })
  )

  it.effect("writes each new failure with a constant error", () =>
    Effect.gen(function* () {
      const attempt = Effect.fail(make("x", { logLevel: "Warn" })).pipe(Effect.withSpan("a"), logIfFailed())
      expect(yield* levelsOf(attempt.pipe(Effect.retry({ times: 2 }), logIfFailed()))).toEqual(["Warn", "Warn", "Warn"])
      expect(yield* levelsOf(attempt)).toEqual(["Warn"])
    })
  )

  it.effect("writes a defect that joins a failure already written", () =>
    Effect.gen(function* () {
      const inner = logIfFailed()(Effect.fail(make("x", { logLevel: "Info" })))
      const both = Effect.catchCause(inner, (cause) => Effect.failCause(Cause.combine(cause, Cause.die("bug"))))
      expect(yield* levelsOf(logIfFailed()(both))).toEqual(["Info", "Error"])
    })
  )

  it.effect("writes nothing for a success or an interruption", () =>
    Effect.gen(function* () {
      const started = yield* Latch.make()
      const interrupted = Effect.gen(function* () {
        const fiber = yield* Effect.forkChild(logIfFailed()(Effect.andThen(started.open, Effect.never)))
        yield* started.await
        yield* Fiber.interrupt(fiber)
      })
      expect(yield* levelsOf(logIfFailed()(interrupted))).toEqual([])
    })
  )
})
