import { NodeHttpServer } from "@effect/platform-node"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { expect, it } from "@effect/vitest"
import { Effect, Exit, Layer, Metric, Schema } from "effect"
import { FetchHttpClient, HttpRouter, HttpServer } from "effect/http"
import { HttpApi, HttpApiBuilder, HttpApiClient } from "effect/http-api"
import { SqlClient } from "effect/sql"
import { Behavior, ExecutionError, Failure, UseCase } from "effect-switchyard"
import { UseCaseApi } from "effect-switchyard/http"
import { createServer } from "node:http"
import { withLogs } from "../data/logs.ts"

const Greet = UseCase.make("Greet", {
  input: Schema.Struct({ name: Schema.NonEmptyString }),
  success: Schema.String,
  error: ExecutionError.ExecutionError
})
const blank = ExecutionError.make(["A name is needed", "Spaces are none"], { logLevel: "Warn" })
const greet = ({ name }) => (name.trim() === "" ? blank : Effect.succeed(`Hello, ${name}!`))
const live = Greet.toLayer(greet)

it.effect("runs a use case directly or by its name, and leaves a throw a defect", () =>
  Effect.gen(function* () {
    const all = UseCase.group("all", [Greet])
    expect(yield* Greet.run({ name: "World" })).toBe("Hello, World!")
    expect(yield* all.dispatch({ name: "Greet", input: { name: "World" } })).toBe("Hello, World!")
    expect((yield* Effect.flip(all.dispatch({ name: "Wave" })))._tag).toBe("UnknownUseCase")
    expect(Exit.hasDies(yield* Effect.exit(Greet.run({ name: null })))).toBe(true)
  }).pipe(Effect.provide(live))
)

it.effect("puts a call's behaviors inside the global ones, which wrap each step of a chain", () =>
  Effect.gen(function* () {
    const seen = []
    const noting = (name) => Behavior.make(name, ({ input }, next) => (seen.push(`${name} ${input.name}`), next))
    const chain = Greet.run({ name: "A" }).pipe(Effect.flatMap((name) => Greet.with(noting("call")).run({ name })))
    expect(yield* Effect.provide(chain, [live, Behavior.layer(noting("global"))])).toBe("Hello, Hello, A!!")
    expect(seen).toEqual(["global A", "global Hello, A!", "call Hello, A!"])
  })
)

it.effect("logs, times, validates and caches", () =>
  Effect.gen(function* () {
    const handled = []
    const cache = Behavior.cache({ capacity: 10, timeToLive: "5 minutes" })
    const cached = Greet.toLayer((input) => (handled.push(input.name), greet(input)), cache)
    const checked = Greet.with(Behavior.validation())
    const calls = Effect.forEach(["A", "A", " ", ""], (name) => Effect.exit(checked.run({ name })))
    const { logs } = yield* withLogs(
      Effect.provide(calls, [cached, Behavior.layer(Behavior.logging(), Behavior.timing())])
    )
    expect(logs.map(({ level }) => level)).toEqual(["Info", "Info", "Warn", "Warn"])
    expect(handled).toEqual(["A", " "])
    expect((yield* Metric.snapshot).map(({ state }) => state.count)).toEqual([2, 2])
  }).pipe(Effect.provideService(Metric.MetricRegistry, new Map()))
)

it.effect("stops a chain at its first failure, and recovers with the whole error", () =>
  Effect.gen(function* () {
    const result = yield* Greet.run({ name: " " }).pipe(
      Effect.flatMap(() => Effect.die("it went on")),
      Effect.catch((error) => Effect.succeed(error.messages.join("/"))),
      Effect.flatMap((name) => Greet.run({ name }))
    )
    expect(result).toBe("Hello, A name is needed/Spaces are none!")
  }).pipe(Effect.provide(live))
)

it.effect("commits a chain after its last step, and rolls back before the error is handled", () =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    yield* sql`CREATE TABLE names (name TEXT UNIQUE)`
    const Save = UseCase.make("Save", { input: Schema.String, error: Schema.Unknown }).with(Behavior.transaction())
    const SaveAll = UseCase.make("SaveAll", { input: Schema.Array(Schema.String), error: Schema.Unknown })
    const saving = SaveAll.toLayer((names) => Effect.forEach(names, Save.run), Behavior.transaction()).pipe(
      Layer.provide(Save.toLayer((name) => sql`INSERT INTO names VALUES (${name})`))
    )
    const saved = yield* SaveAll.run(["a", "b"]).pipe(
      Effect.flatMap(() => SaveAll.run(["c", "a"])),
      Effect.catch(() => sql`SELECT name FROM names`.values),
      Effect.provide(saving)
    )
    expect(saved).toEqual([["a"], ["b"]])
  }).pipe(Effect.provide(SqliteClient.layer({ filename: ":memory:" })))
)

it.live("carries a failure from server to client, under the status chosen for its kind", () =>
  Effect.gen(function* () {
    const Search = UseCase.make("Search", { input: Schema.String, error: Failure.Failure })
    const customers = UseCase.group("customers", [Search])
    const api = HttpApi.make("Api").add(UseCaseApi.group(customers, { statuses: { DomainFailure: 409 } }))
    const routes = HttpApiBuilder.layer(api).pipe(
      Layer.provide(UseCaseApi.layer(api, customers)),
      Layer.provide(Search.toLayer((name) => new Failure.DomainFailure({ reason: `${name} has left`, subtype: 3 })))
    )
    yield* Layer.build(HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true }))
    const client = yield* HttpServer.addressFormattedWith((baseUrl) => HttpApiClient.make(api, { baseUrl }))
    const failure = yield* Effect.flip(client.customers.Search({ payload: "Al" }))
    expect(failure).toMatchObject({ _tag: "DomainFailure", reason: "Al has left", subtype: 3 })
    expect((yield* client.customers.Search({ payload: "Al", responseMode: "response-only" })).status).toBe(409)
  }).pipe(Effect.provide([NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 }), FetchHttpClient.layer]))
)
