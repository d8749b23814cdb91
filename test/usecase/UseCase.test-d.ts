import { type Cause, Context, Effect, type Layer, Schedule, Schema } from "effect"
import type { SqlClient } from "effect/sql"
import { Behavior, Failure, Gate, Policy, UseCase, Workflow } from "effect-switchyard"
import { expectTypeOf } from "vitest"

class NameTaken extends Schema.TaggedError<NameTaken>()("NameTaken", {}) {}
class Denied extends Schema.TaggedError<Denied>()("Denied", {}) {}
class Db extends Context.Service<Db, { readonly word: string }>()("Db") {}
class User extends Context.Service<User, { readonly id: string }>()("User") {}

const Named = Schema.Struct({ name: Schema.String })
const Greet = UseCase.make("Greet", { input: Named, success: Schema.String, error: NameTaken })
const Ping = UseCase.make("Ping")
type Greeter = UseCase.Handler<"Greet">
const ada = { name: "Ada" }

expectTypeOf(Greet.run(ada)).toEqualTypeOf<Effect.Effect<string, NameTaken, Greeter>>()
expectTypeOf(Ping.run()).toEqualTypeOf<Effect.Effect<void, never, UseCase.Handler<"Ping">>>()
// @ts-expect-error no handler
void Effect.runPromise(Greet.run(ada))
const pingLive = Ping.toLayer(() => Effect.void)
// @ts-expect-error another use case's handler
void Effect.runPromise(Effect.provide(Greet.run(ada), pingLive))

// Handlers
expectTypeOf(Greet.toLayer(({ name }) => Effect.succeed(name))).toEqualTypeOf<Layer.Layer<Greeter>>()
expectTypeOf(Greet.toLayer(() => Db.useSync((db) => db.word))).toEqualTypeOf<Layer.Layer<Greeter, never, Db>>()
expectTypeOf(Greet.toLayer(({ name }) => Effect.as(Effect.scope, name))).toEqualTypeOf<Layer.Layer<Greeter>>()
const madeOnce = Greet.toLayer(
  Effect.gen(function* () {
    const db = yield* Db
    if (db.word === "") return yield* new Denied()
    return ({ name }) => User.useSync((user) => db.word + user.id + name)
  })
)
expectTypeOf(madeOnce).toEqualTypeOf<Layer.Layer<Greeter, Denied, Db | User>>()
// @ts-expect-error a wrong result
Greet.toLayer(() => Effect.succeed(1))
// @ts-expect-error an undeclared error
Greet.toLayer(() => new Denied())
// @ts-expect-error a Promise
Greet.toLayer(async () => "late")

const workflow = Workflow.make("W", { input: Named }).step("save", () => Db, { undo: () => Effect.void })
expectTypeOf(Greet.toLayer(workflow.returning((p) => p.word))).toEqualTypeOf<Layer.Layer<Greeter, never, Db>>()
// @ts-expect-error the workflow gives its payload
Greet.toLayer(workflow)
const denying = workflow.step("deny", (p) => (p.word ? Effect.void : Effect.fail(new Denied()))).returning(() => "")
// @ts-expect-error the workflow has an undeclared error
Greet.toLayer(denying)
const policy = Policy.make("P", { input: Named }).input(Gate.rejectIf("blank", (p) => p.name === ""))
expectTypeOf(UseCase.make("Screen", { input: Named }).toLayer(policy)).toEqualTypeOf<
  Layer.Layer<UseCase.Handler<"Screen">>
>()

const Me = UseCase.make("Me", { success: Schema.String, requires: [User] })
expectTypeOf(Me.run()).toEqualTypeOf<Effect.Effect<string, never, UseCase.Handler<"Me"> | User>>()
expectTypeOf(Me.toLayer(() => Effect.as(Effect.all([Db, User]), ""))).toEqualTypeOf<
  Layer.Layer<UseCase.Handler<"Me">, never, Db>
>()

// Behaviors
const timing = Behavior.make("timing", (call, next) =>
  next.pipe(
    Effect.timed,
    Effect.flatMap(([took, result]) => Effect.as(Effect.log(call.name, took), result))
  )
)
expectTypeOf(timing).toEqualTypeOf<Behavior.Behavior>()
const signedIn = Behavior.make("signed in", (_, next) =>
  User.use((user) => Effect.andThen(user.id ? Effect.void : new Denied(), next))
)
const named = Behavior.make("named", (call: Behavior.Call<{ name: string }>, next) =>
  call.input.name ? next : new Denied()
)
const canned = Behavior.make("canned", () => Effect.succeed("Hello"))

Behavior.layer(timing, Behavior.logging(), Behavior.timing(), Behavior.tracing())
Behavior.layer(Behavior.resilience({ retry: { attempts: 2, while: Failure.canRetry } }))
// @ts-expect-error it can refuse
Behavior.layer(Behavior.validation())
// @ts-expect-error it can time out
Behavior.layer(Behavior.resilience({ timeout: 5 }))
// @ts-expect-error its key needs a service
Behavior.layer(Behavior.cache({ capacity: 1, timeToLive: 1, key: () => User }))
// @ts-expect-error it needs a service
Behavior.layer(Behavior.make("db", (_, next) => Effect.andThen(Db, next)))
// @ts-expect-error it changes the result
Behavior.layer(Behavior.make("timed", (_, next) => Effect.timed(next)))

expectTypeOf(Greet.with(timing, canned).run(ada)).toEqualTypeOf<Effect.Effect<string, NameTaken, Greeter>>()
expectTypeOf(Greet.with(signedIn, named).run(ada)).toEqualTypeOf<
  Effect.Effect<string, NameTaken | Denied, Greeter | User>
>()
// @ts-expect-error it reads a field that the input lacks
Ping.with(named)
// @ts-expect-error it answers with the wrong type
UseCase.make("Count", { success: Schema.Int }).with(canned)

expectTypeOf(Greet.with(Behavior.validation(), Behavior.transaction()).run(ada)).toEqualTypeOf<
  Effect.Effect<string, NameTaken | UseCase.InvalidInput | Failure.DatabaseFailure, Greeter | SqlClient.SqlClient>
>()
expectTypeOf(Greet.with(Behavior.resilience({ timeout: 5, retry: Schedule.recurs(1) })).run(ada)).toEqualTypeOf<
  Effect.Effect<string, NameTaken | Cause.TimeoutError, Greeter>
>()
Greet.with(Behavior.resilience({ fallback: (_, input: { name: string }) => input.name }))
// @ts-expect-error a fallback of the wrong type
Greet.with(Behavior.resilience({ fallback: () => 1 }))

const perUser = Behavior.cache({ capacity: 1, timeToLive: 1, key: (input: { name: string }) => Effect.as(User, input) })
const hello = () => Effect.succeed("")
expectTypeOf(Greet.toLayer(hello, perUser)).toEqualTypeOf<Layer.Layer<Greeter, never, User>>()
expectTypeOf(Greet.toLayer(hello, Behavior.cache({ capacity: 1, timeToLive: 1 }))).toEqualTypeOf<Layer.Layer<Greeter>>()
// @ts-expect-error DatabaseFailure is not declared
Greet.toLayer(hello, Behavior.transaction())

// Written in place, a behavior knows the input.
const inPlace = Greet.with(
  Behavior.validation(({ name }) => (name ? Effect.void : new Denied())),
  Behavior.make("own", (call, next) =>
    Effect.andThen(Effect.as(Db, expectTypeOf(call.input).toEqualTypeOf<{ readonly name: string }>()), next)
  ),
  Behavior.resilience({ timeout: 5, fallback: (_, input) => input.name })
)
expectTypeOf(inPlace.run(ada)).toEqualTypeOf<
  Effect.Effect<string, NameTaken | Denied | UseCase.InvalidInput, Greeter | Db>
>()
expectTypeOf(
  Greet.toLayer(hello, Behavior.cache({ capacity: 1, timeToLive: 1, key: ({ name }) => Effect.as(User, name) }))
).toEqualTypeOf<Layer.Layer<Greeter, never, User>>()
const harmless = [timing, Behavior.logging()]
for (const same of [Greet.with(), Greet.with(timing), Greet.with(...harmless)]) {
  expectTypeOf(same.run(ada)).toEqualTypeOf<Effect.Effect<string, NameTaken, Greeter>>()
}
expectTypeOf(Greet.with(...harmless, signedIn).run(ada)).toEqualTypeOf<
  Effect.Effect<string, NameTaken | Denied, Greeter | User>
>()

expectTypeOf(UseCase.group("all", [Greet, Me]).dispatch({})).toEqualTypeOf<
  Effect.Effect<
    string,
    NameTaken | UseCase.UnknownUseCase | UseCase.InvalidInput,
    Greeter | UseCase.Handler<"Me"> | User
  >
>()

// A use case that is written inside a group keeps its defaults, and does not take the group's wider Schemas.
const Inline = UseCase.group("inline", [UseCase.make("Sweep")])
expectTypeOf(Inline.useCases[0]!.input).toEqualTypeOf<Schema.Void>()
expectTypeOf(Inline.useCases[0]!.error).toEqualTypeOf<Schema.Never>()
