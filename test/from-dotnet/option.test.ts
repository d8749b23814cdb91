import { describe, expect, it } from "@effect/vitest"
import {
  Array,
  Data,
  Deferred,
  Effect,
  Equal,
  Filter,
  Match,
  Option,
  pipe,
  Predicate,
  Record,
  Result,
  Schema
} from "effect"
import { AsyncOption, Parse } from "effect-switchyard"

const users: Record<string, { email: string; nickname: string | null; active: boolean }> = {
  ada: { email: "ada@example.com", nickname: null, active: true },
  bob: { email: "bob", nickname: "B", active: false }
}
const findUser = (id: string) => Option.fromNullishOr(users[id])

describe("throughout", () => {
  it("keeps null as a value unless asked not to", () => {
    expect(Option.map(findUser("ada"), (user) => user.nickname)).toEqual(Option.some(null))
    expect(Option.flatMapNullishOr(findUser("ada"), (user) => user.nickname)).toEqual(Option.none())
  })
})

describe("RustlikeValues.Option", () => {
  it("chains to a valid email or a default", () => {
    const emailOf = (id: string) =>
      findUser(id).pipe(
        Option.map((user) => user.email),
        Option.filter((email) => email.includes("@")),
        Option.getOrElse(() => "nobody")
      )
    expect(["ada", "bob", "eve"].map(emailOf)).toEqual(["ada@example.com", "nobody", "nobody"])
  })

  it("tests, unwraps, falls back and matches", () => {
    const [some, none] = [Option.some(42), Option.none<number>()]
    expect([Option.isSome(some) && some.value, Option.isNone(none)]).toEqual([42, true])
    expect([Option.getOrThrow(some), Option.getOrUndefined(none)]).toEqual([42, undefined])
    expect(() => Option.getOrThrow(none)).toThrow()
    expect(Option.orElse(none, () => some)).toEqual(some)
    expect(Option.flatMap(some, () => none)).toEqual(none)
    expect([some, none].map(Option.match({ onSome: String, onNone: () => "absent" }))).toEqual(["42", "absent"])
  })

  it("zips, and makes a throw None", () => {
    expect(Option.all([Option.some("Ada"), Option.some(36)])).toEqual(Option.some(["Ada", 36]))
    expect(Option.all([Option.some("Ada"), Option.none()])).toEqual(Option.none())
    expect(["1", "{"].map((text) => Option.liftThrowable(JSON.parse)(text))).toEqual([Option.some(1), Option.none()])
  })

  it("queries and enumerates", () => {
    const activeEmail = (id: string) =>
      Option.gen(function* () {
        const user = yield* findUser(id)
        return user.active ? user.email : yield* Option.none()
      })
    expect(Array.getSomes(["ada", "bob", "eve"].map(activeEmail))).toEqual(["ada@example.com"])
    expect([Option.some(1), Option.none()].map(Option.toArray)).toEqual([[1], []])
    expect([...Option.some(1)]).not.toEqual([1])
  })

  it.effect("chains asynchronously", () =>
    Effect.gen(function* () {
      const checked = (id: string) =>
        Effect.succeed(findUser(id)).pipe(
          AsyncOption.mapEffect((user) => Effect.promise(async () => ({ ...user, orders: 3 }))),
          AsyncOption.flatMap((user) => (user.active ? Effect.succeedSome(user.orders) : Effect.succeedNone))
        )
      expect(yield* Effect.forEach(["ada", "bob"], checked)).toEqual([Option.some(3), Option.none()])
    })
  )

  it("is the value or null in JSON", () => {
    const json = Schema.fromJsonString(Schema.OptionFromNullOr(Schema.Int))
    const options = ["42", "null"].map((text) => Schema.decodeSync(json)(text))
    expect(options).toEqual([Option.some(42), Option.none()])
    expect(options.map((option) => Schema.encodeSync(json)(option))).toEqual(["42", "null"])
  })
})

describe("Tempest.Functional", () => {
  const [age, unknown] = [Option.some(20), Option.fromNullishOr(null)]

  it("extracts and replaces", () => {
    expect([Option.isNone(unknown), Option.isSome(age) && age.value, Option.getOrThrow(age)]).toEqual([true, 20, 20])
    expect([Option.getOrElse(unknown, () => -1), Option.getOrNull(unknown)]).toEqual([-1, null])
    expect([age, unknown].map(Option.orElseSome(() => 30))).toEqual([age, Option.some(30)])
  })

  it("selects, and matches with a closure for state", () => {
    const surname = "Lovelace"
    expect(Option.map(Option.some("Robert"), (name) => name.length)).toEqual(Option.some(6))
    const full = Option.match({ onSome: (name) => `${name} ${surname}`, onNone: () => "no name" })
    expect([Option.some("Ada"), Option.none()].map(full)).toEqual(["Ada Lovelace", "no name"])
  })

  it("adds two options in a query", () => {
    const plusTen = (other: Option.Option<number>) =>
      Option.gen(function* () {
        return (yield* Option.some(10)) + (yield* other)
      })
    expect([age, unknown].map(plusTen)).toEqual([Option.some(30), Option.none()])
  })

  it("has a completed task of nothing", () => expect(Effect.runSync(Effect.void)).toBeUndefined())
})

describe("UniOption", () => {
  it("maps, reduces, falls back, matches, zips and enumerates", () => {
    const [some, none] = [Option.fromNullishOr("Hello"), Option.fromNullishOr<string | null>(null)]
    const shout = (text: Option.Option<string>) =>
      Option.getOrElse(
        Option.map(text, (s) => s.toUpperCase()),
        () => "?"
      )
    expect([some, none].map(shout)).toEqual(["HELLO", "?"])
    expect(Option.orElseSome(none, () => "Default")).toEqual(Option.some("Default"))
    expect(Option.match(none, { onSome: (s) => s, onNone: () => "Default" })).toBe("Default")
    expect(Option.toArray(Option.all([some, Option.some(5)]))).toEqual([["Hello", 5]])
  })

  it("filters for, against and by type", () => {
    const middling = (text: string) =>
      Option.some(text).pipe(
        Option.filter((s) => s.length > 2),
        Option.filter(Predicate.not((s: string) => s.length > 4))
      )
    expect(Array.getSomes(["a", "abc", "abcdef"].map(middling))).toEqual(["abc"])
    const mixed = ["text", 1, new Date(0)].map(Option.some)
    expect(Array.getSomes(mixed.map(Option.filter(Predicate.isString)))).toEqual(["text"])
    expect(Array.getSomes(mixed.map(Option.filterMap(Filter.instanceOf(Date))))).toEqual([new Date(0)])
  })

  it.effect("acts on the value and forgets the task", () =>
    Effect.gen(function* () {
      const seen = yield* Deferred.make<string>()
      yield* Effect.succeedSome("Hello").pipe(
        AsyncOption.tap((text) => Deferred.succeed(seen, text)),
        Effect.forkDetach
      )
      expect(yield* Deferred.await(seen)).toBe("Hello")
    })
  )
})

describe("AceLand Optional", () => {
  it("gets, parses and chains in place of the Try pattern", () => {
    const volume = (settings: Record<string, string>) =>
      Record.get(settings, "volume").pipe(
        Option.flatMap(Parse.int),
        Option.filter((level) => level <= 100),
        Option.map((level) => level / 100),
        Option.getOrElse(() => 1)
      )
    expect([{ volume: "0" }, { volume: "loud" }, { volume: "200" }, {}].map(volume)).toEqual([0, 1, 1, 1])
  })

  it("compares by value", () => {
    const point = (x: number) => Option.fromNullishOr({ x })
    expect([Equal.equals(point(1), point(1)), Equal.equals(point(1), point(2))]).toEqual([true, false])
  })
})

describe("OptionTypes", () => {
  class EmailExists extends Data.TaggedError("EmailExists") {}
  class BadPayload extends Data.TaggedError("BadPayload") {}
  const createUser = (email: string) =>
    email === "" ? Result.fail(new BadPayload()) : email === "ada" ? Result.fail(new EmailExists()) : Result.succeed(7)

  it("flattens only when asked", () => {
    const double = (n: number) => Option.some(n * 2)
    expect(Option.map(Option.some(1), double)).toEqual(Option.some(Option.some(2)))
    expect(Option.flatMap(Option.some(1), double)).toEqual(Option.some(2))
  })

  it.effect("chains on a task", () =>
    Effect.gen(function* () {
      const total = (balances: Array<number> | null) =>
        AsyncOption.map(Effect.succeed(Option.fromNullishOr(balances)), (all) => all.reduce((a, b) => a + b))
      expect(yield* AsyncOption.getOrElse(total([1, 2]), () => 0)).toBe(3)
      expect(yield* AsyncOption.getOrElse(total(null), () => 0)).toBe(0)
      expect(yield* AsyncOption.match(total(null), { onSome: String, onNone: () => "no user" })).toBe("no user")
      expect(yield* Effect.flip(AsyncOption.getOrFail(total(null), () => 404))).toBe(404)
    })
  )

  it("maps either side of a result, and returns early", () => {
    expect(Result.map(Result.succeed(3), (n) => n * 2)).toEqual(Result.succeed(6))
    expect(Result.mapError(Result.fail("bad"), (text) => text.toUpperCase())).toEqual(Result.fail("BAD"))
    expect(Result.getSuccess(createUser("ada"))).toEqual(Option.none())
    const notified: Array<number> = []
    const signUp = (email: string) =>
      pipe(
        Result.gen(function* () {
          notified.push(yield* createUser(email))
        }),
        Result.match({ onSuccess: () => "done", onFailure: (error) => error._tag })
      )
    expect([["ada", "eve"].map(signUp), notified]).toEqual([["EmailExists", "done"], [7]])
  })

  it.effect("answers each error of a task", () =>
    Effect.gen(function* () {
      const post = (email: string) =>
        Effect.match(Effect.fromResult(createUser(email)), {
          onSuccess: () => 201,
          onFailure: (error) => Match.valueTags(error, { EmailExists: () => 409, BadPayload: () => 400 })
        })
      expect(yield* Effect.forEach(["eve", "ada", ""], post)).toEqual([201, 409, 400])
    })
  )
})
