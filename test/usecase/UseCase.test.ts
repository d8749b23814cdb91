import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Layer, References, Schedule, Schema } from "effect"
import { Behavior, Gate, Policy, UseCase, Workflow } from "effect-switchyard"
import { defectOf, noting } from "./support.ts"

class NameTaken extends Schema.TaggedError<NameTaken>()("NameTaken", { taken: Schema.String }) {}
class Word extends Context.Service<Word, string>()("Word") {}
class User extends Context.Service<User, string>()("User") {}

const Named = Schema.Struct({ name: Schema.NonEmptyString })
const Greet = UseCase.make("Greet", { input: Named, success: Schema.String, error: NameTaken })
const ada = { name: "Ada" }

it("can be piped, as a workflow can", () => {
  const Logged = Greet.with(Behavior.logging())
  expect(Logged.pipe((useCase) => UseCase.group("people", [useCase])).useCases).toEqual([Logged])
})

describe("handlers", () => {
  it.effect("are swapped by swapping their Layer", () =>
    Effect.gen(function* () {
      const live = Greet.toLayer(({ name }) => Effect.succeed(`Hello, ${name}`))
      const taken = Greet.toLayer(({ name }) => new NameTaken({ taken: name }))
      expect(yield* Effect.provide(Greet.run(ada), live)).toBe("Hello, Ada")
      expect(yield* Effect.flip(Effect.provide(Greet.run(ada), taken))).toEqual(new NameTaken({ taken: "Ada" }))
    })
  )

  it.effect("can be a workflow, whose payload a use case without a result drops", () =>
    Effect.gen(function* () {
      const workflow = Workflow.make("Greeting", { input: Named }).step("text", (p) => ({ text: `Hi ${p.name}` }))
      const Note = UseCase.make("Note", { input: Named })
      expect(yield* Effect.provide(Greet.run(ada), Greet.toLayer(workflow.returning((p) => p.text)))).toBe("Hi Ada")
      expect(yield* Effect.provide(Note.run(ada), Note.toLayer(workflow))).toBeUndefined()
    })
  )

  it.effect("can be a policy", () =>
    Effect.gen(function* () {
      const Screen = UseCase.make("Screen", { input: Named, success: Schema.Struct({ _tag: Schema.String }) })
      const policy = Policy.make("Screen", { input: Named }).input(Gate.rejectIf("short", (p) => p.name.length < 3))
      const outcomes = yield* Effect.provide(Effect.forEach([ada, { name: "Al" }], Screen.run), Screen.toLayer(policy))
      expect(outcomes).toMatchObject([{ _tag: "Processed" }, { _tag: "Rejected", gate: "short" }])
    })
  )

  it.effect("turn a failed rollback into a defect that no retry or fallback hides", () =>
    Effect.gen(function* () {
      let charges = 0
      const workflow = Workflow.make("Pay", { input: Named })
        .step("charge", () => void charges++, { undo: () => Effect.fail("the bank is down") })
        .step("name", () => new NameTaken({ taken: "Ada" }))
        .returning(() => "paid")
      const stubborn = Greet.with(Behavior.resilience({ retry: Schedule.recurs(3), fallback: () => "fine" }))
      const defect = yield* defectOf(Effect.provide(stubborn.run(ada), Greet.toLayer(workflow)))
      expect([defect instanceof Workflow.RollbackFailed, charges]).toEqual([true, 1])
    })
  )

  it.effect("turn a SchemaError into a defect, unless it is declared", () =>
    Effect.gen(function* () {
      const strict = Workflow.make("Strict", { input: Named }).returning(() => "")
      const defect = yield* defectOf(Effect.provide(Greet.run({ name: "" }), Greet.toLayer(strict)))
      expect(Schema.isSchemaError(defect)).toBe(true)
      const Open = UseCase.make("Open", { input: Named, error: Schema.declare(Schema.isSchemaError) })
      expect(yield* Effect.flip(Effect.provide(Open.run({ name: "" }), Open.toLayer(strict)))).toHaveProperty("issue")
    })
  )

  it.effect("name the remedy when they give a Promise", () =>
    Effect.gen(function* () {
      const defect = yield* defectOf(
        Effect.provide(
          Greet.run(ada),
          Greet.toLayer(async () => "late")
        )
      )
      expect(defect.message).toBe('The handler of "Greet" must return an Effect: use Effect.tryPromise')
    })
  )
})

describe("two use cases with one name", () => {
  const Other = UseCase.make("Greet", { input: Named, success: Schema.String })
  const [mine, theirs] = [Greet, Other].map((useCase, n) => useCase.toLayer(() => Effect.succeed(`handler ${n}`)))

  it.effect("each reach their own handler, whichever Layer comes last", () =>
    Effect.gen(function* () {
      const both = Effect.all([Greet.run(ada), Other.run(ada)])
      expect(yield* Effect.provide(both, [mine, theirs])).toEqual(["handler 0", "handler 1"])
      expect(yield* Effect.provide(both, [theirs, mine])).toEqual(["handler 0", "handler 1"])
    })
  )

  it.effect("never fall back on the other's", () =>
    Effect.gen(function* () {
      const defect = yield* defectOf(Effect.provide(Greet.run(ada), theirs))
      expect(defect.message).toMatch(/"Greet" has no handler here.*same name/)
    })
  )

  it("are refused in a group", () => {
    expect(() => UseCase.group("people", [Greet, Other])).toThrow(/"people" has two use cases named "Greet"/)
  })
})

describe("order", () => {
  it.effect("is global, use case, call, handler's Layer, each as listed, also without a result", () =>
    Effect.gen(function* () {
      const notes = []
      const [a, b, c, d, e, f, g] = [..."abcdefg"].map((name) => noting(notes, name))
      const Ping = UseCase.make("Ping").with(c, d)
      const live = Ping.toLayer(() => Effect.sync(() => notes.push("handler")), f, g)
      expect(yield* Effect.provide(Ping.with(e).run(), [live, Behavior.layer(a, b)])).toBeUndefined()
      const [ins, outs] = [[..."abcdefg"].map((n) => `${n} in`), [..."gfedcba"].map((n) => `${n} out`)]
      expect(notes).toEqual([...ins, "handler", ...outs])
      notes.length = 0
      yield* Effect.provide(Ping.run(), live)
      expect(notes.slice(0, 5)).toEqual(["c in", "d in", "f in", "g in", "handler"])
    })
  )

  it.effect("stops at a refusal", () =>
    Effect.gen(function* () {
      const notes = []
      const refuse = Behavior.make("refuse", () => Effect.fail("no"))
      const Ping = UseCase.make("Ping").with(noting(notes, "a"), refuse, noting(notes, "b"))
      const live = Ping.toLayer(() => Effect.succeed(notes.push("handler")))
      expect(yield* Effect.flip(Effect.provide(Ping.run(), live))).toBe("no")
      expect(notes).toEqual(["a in", "a out"])
    })
  )

  it.effect("adds up global Layers however they are provided, and counts each once", () =>
    Effect.gen(function* () {
      const notes = []
      const [a, b, c, d] = [..."abcd"].map((name) => Behavior.layer(noting(notes, name)))
      const Ping = UseCase.make("Ping")
      const live = Ping.toLayer(() => Effect.void).pipe(Layer.provide([d, a]))
      yield* Ping.run().pipe(Effect.provide([live, b, c, a]), Effect.provide(a))
      expect(notes.slice(0, 5)).toEqual(["a in", "b in", "c in", "d in", "d out"])
    })
  )

  it.effect("refuses a call that would skip the behaviors which the handler was made with", () =>
    Effect.gen(function* () {
      const live = Greet.with(noting([], "signed in")).toLayer(() => Effect.succeed("secret"))
      expect((yield* defectOf(Effect.provide(Greet.run(ada), live))).message).toContain('the behavior "signed in"')
    })
  )
})

describe("services", () => {
  const Say = UseCase.make("Say", { success: Schema.String })
  const saying = (word) => Say.toLayer(() => Word).pipe(Layer.provide(Layer.succeed(Word, word)))

  it.effect("come from the Layer, unless the caller has its own", () =>
    Effect.gen(function* () {
      const said = Effect.all([Say.run(), Effect.provideService(Say.run(), Word, "caller"), Say.run()])
      expect(yield* Effect.provide(said, saying("layer"))).toEqual(["layer", "caller", "layer"])
      expect(yield* Effect.provide(Effect.andThen(Say.run(), Effect.serviceOption(Word)), saying("x"))).toMatchObject({
        _tag: "None"
      })
    })
  )

  it.effect("of one handler's Layer do not displace those of a handler that it calls", () =>
    Effect.gen(function* () {
      const Both = UseCase.make("Both", { success: Schema.Array(Schema.String) })
      const live = Both.toLayer(() => Effect.all([Word, Say.run(), Effect.provideService(Say.run(), Word, "chosen")]))
      const layer = live.pipe(Layer.provide([saying("inner"), Layer.succeed(Word, "outer")]))
      expect(yield* Effect.provide(Both.run(), layer)).toEqual(["outer", "inner", "chosen"])
    })
  )

  it.effect("leave the caller its span and log annotations, and keep no span of the Layer's", () =>
    Effect.gen(function* () {
      const Look = UseCase.make("Look", { success: Schema.Unknown })
      const span = Effect.currentSpan.pipe(
        Effect.map(({ name }) => name),
        Effect.orElseSucceed(() => "none")
      )
      const built = yield* Layer.build(Look.toLayer(() => Effect.all([span, References.CurrentLogAnnotations]))).pipe(
        Effect.withSpan("startup"),
        Effect.annotateLogs("phase", "startup")
      )
      const look = Effect.provideContext(Look.run(), built)
      const seen = yield* look.pipe(Effect.withSpan("request"), Effect.annotateLogs("phase", "request"))
      expect(seen).toEqual(["request", { phase: "request" }])
      expect((yield* look)[0]).toBe("none")
    })
  )

  it.effect("live as long as the Layer, the caller's request or the call", () =>
    Effect.gen(function* () {
      const notes = []
      const held = (name) =>
        Effect.acquireRelease(
          Effect.sync(() => (notes.push(`+${name}`), name)),
          () => Effect.sync(() => notes.push(`-${name}`))
        )
      const Work = UseCase.make("Work", { success: Schema.String, requires: [User] })
      const live = Work.toLayer(Effect.as(held("singleton"), () => Effect.andThen(held("call"), User)))
      const request = (user) => Effect.provide(Effect.all([Work.run(), Work.run()]), Layer.effect(User, held(user)))
      expect(yield* Effect.provide(Effect.forEach(["ada", "bo"], request), live)).toEqual([
        ["ada", "ada"],
        ["bo", "bo"]
      ])
      const calls = "+call -call +call -call"
      expect(notes.join(" ")).toBe(`+singleton +ada ${calls} -ada +bo ${calls} -bo -singleton`)
    })
  )

  it.effect("that each caller must bring are never taken from the Layer", () =>
    Effect.gen(function* () {
      const Who = UseCase.make("Who", { success: Schema.String, requires: [User] })
      const live = Who.toLayer(() => User).pipe(Layer.provide(Layer.succeed(User, "admin")))
      expect((yield* defectOf(Effect.provide(Who.run(), live))).message).toContain("Service not found: User")
    })
  )
})

describe("dispatch", () => {
  const Due = UseCase.make("Due", {
    input: Schema.Struct({ on: Schema.Date, lines: Schema.Array(Schema.Struct({ pence: Schema.BigInt })) }),
    success: Schema.Unknown
  })
  const Ping = UseCase.make("Ping")
  const inbox = UseCase.group("inbox", [Greet, Due, Ping])
  const live = Layer.mergeAll(
    Greet.toLayer(({ name }) => new NameTaken({ taken: name })),
    Due.toLayer(Effect.succeed),
    Ping.toLayer(() => Effect.void)
  )
  const refusal = (message) => Effect.flip(Effect.provide(inbox.dispatch(message), live))

  it.effect("decodes JSON, and gives the use case's result or error", () =>
    Effect.gen(function* () {
      const input = { on: "2026-01-02T00:00:00.000Z", lines: [{ pence: "7" }] }
      expect(yield* inbox.dispatch({ name: "Due", input })).toEqual({ on: new Date(input.on), lines: [{ pence: 7n }] })
      expect(yield* inbox.dispatch({ name: "Ping" })).toBeUndefined()
      expect(yield* refusal({ name: "Greet", input: ada })).toBeInstanceOf(NameTaken)
    }).pipe(Effect.provide(live))
  )

  it.effect("names the field of a bad input", () =>
    Effect.gen(function* () {
      const error = yield* refusal({ name: "Due", input: { on: "2026-01-02", lines: [{ pence: "1" }, {}] } })
      expect(error).toMatchObject({ _tag: "InvalidInput", useCase: "Due", issues: [{ path: ["lines", 1, "pence"] }] })
      expect(error.message).toBe('Invalid input for "Due": "lines.1.pence": Missing key')
      expect(yield* refusal({ name: "Greet" })).toBeInstanceOf(UseCase.InvalidInput)
    })
  )

  it.effect("refuses an unknown name, and what is no message", () =>
    Effect.gen(function* () {
      for (const name of ["greet", "constructor", "__proto__", ""]) {
        expect(yield* refusal({ name })).toMatchObject({ _tag: "UnknownUseCase", useCase: name })
      }
      for (const message of [null, undefined, "Ping", 7, [], {}, { name: 7 }]) {
        expect((yield* refusal(message)).message).toBe(
          'A message for "inbox" must be { name, input }. The names are: Greet, Due, Ping'
        )
      }
    })
  )
})

it.each([
  [() => UseCase.make(""), /needs a name/],
  [() => UseCase.make("A", { output: Schema.String }), /no option "output"/],
  [() => UseCase.make("A", { input: { name: Schema.String } }), /input must be a Schema/],
  [() => UseCase.make("A", { requires: ["User"] }), /service keys/],
  [() => UseCase.group("g", [Greet.run]), /array of use cases/],
  [() => Greet.toLayer({}), /a function, a workflow or a policy/],
  [() => Greet.with(Behavior.logging), /takes behaviors/],
  [() => Behavior.layer([Behavior.logging()]), /takes behaviors/],
  [() => Behavior.make("a"), /a name and a function/],
  [() => Behavior.logging({ level: "Loud" }), /level must be/],
  [() => Behavior.cache({ capacity: Infinity, timeToLive: 1 }), /capacity/],
  [() => Behavior.cache({ capacity: 1 }), /timeToLive/],
  [() => Behavior.resilience({ retries: 3 }), /no option "retries"/]
])("refuses a nonsense definition: %s", (define, message) => {
  expect(define).toThrow(RangeError)
  expect(define).toThrow(message)
})
