import { expect, it } from "@effect/vitest"
import { Equal, Option, Result, Schema } from "effect"
import { Choice, ExecutionError, ValueObject } from "effect-switchyard"

const errorOf = <A, E>(result: Result.Result<A, E>) => Result.getOrThrow(Result.flip(result))

it("holds a value or none", () => {
  const [set, unset] = [Option.fromNullishOr("a"), Option.fromNullishOr<string | null>(null)]
  expect([Option.isSome(set), Option.isNone(unset), unset]).toEqual([true, true, Option.none()])
  expect([Option.getOrThrow(set), Option.getOrUndefined(unset)]).toEqual(["a", undefined])
  expect([set, unset].map(Option.match({ onSome: (text) => text.length, onNone: () => -1 }))).toEqual([1, -1])
})

it("fails with several errors and an exception, or with none", () => {
  const cause = new Error("File missing")
  const failed = Result.fail(ExecutionError.make(["first", "second"], { cause }))
  expect([errorOf(failed).messages, errorOf(failed).cause]).toEqual([["first", "second"], cause])
  expect(() => Result.getOrThrow(failed)).toThrow("first; second")
  expect(ExecutionError.make([]).messages).toEqual([])
  expect([Result.getOrThrow(Result.succeed(4)), Result.getOrThrow(Result.void)]).toEqual([4, undefined])
})

it("tests failure types as flags", () => {
  type FileFailure = "NotFound" | "TooLarge" | "WrongExtension"
  const error = ExecutionError.make<FileFailure>("Refused", { kinds: ["TooLarge", "WrongExtension"] })
  expect(ExecutionError.hasKinds(error, ["TooLarge"])).toBe(true)
  expect(ExecutionError.hasKinds(error, ["TooLarge", "WrongExtension"])).toBe(true)
  expect(ExecutionError.hasKinds(error, ["NotFound"])).toBe(false)
})

it("keeps an integer positive, with a further step after validation", () => {
  const Positive = ValueObject.make("Positive", Schema.Int, { validate: (n) => (n < 1 ? ["below 1"] : []) })
  const lucky = (n: number) =>
    Result.flatMap(Positive.from(n), (p) => (p === 13 ? Result.fail("13") : Result.succeed(p)))
  expect([lucky(1), lucky(13)]).toEqual([Result.succeed(1), Result.fail("13")])
  expect(errorOf(lucky(0))).toMatchObject({ messages: ["below 1"] })
})

it("transforms a name, then validates both parts", () => {
  const Name = ValueObject.make("Name", Schema.Tuple([Schema.String, Schema.String]), {
    normalize: ([first, last]) => [first, last.toUpperCase()],
    *validate([first, last]) {
      if (first === "") yield "no first name"
      if (last === "") yield "no last name"
    }
  })
  expect(Name.from(["Jane", "Doe"])).toEqual(Result.succeed(["Jane", "DOE"]))
  expect(Equal.equals(Name.from(["Jane", "Doe"]), Name.from(["Jane", "doe"]))).toBe(true)
  expect(errorOf(Name.from(["", ""])).messages).toEqual(["no first name", "no last name"])
})

it("chooses text or a number", () => {
  const TextOrInt = Choice.make({ Text: Schema.String, Int: Schema.Int })
  const [four, word] = [4, "abc"].map((value) => Result.getOrThrow(TextOrInt.from(value)))
  const length = TextOrInt.match({ Text: ({ value }) => value.length, Int: ({ value }) => value })
  expect([length(four), length(word), four.value, word._tag]).toEqual([4, 3, 4, "Text"])
  expect([TextOrInt.guards.Int(four), TextOrInt.guards.Text(four)]).toEqual([true, false])
})
