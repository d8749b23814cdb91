import { describe, expect, it } from "@effect/vitest"
import { Validator } from "@seriousme/openapi-schema-validator"
import { ByteSize, Context, Effect, ErrorReporter, Fiber, Latch, Layer, Option, Schema } from "effect"
import { HttpRouter, HttpServer, HttpServerRequest } from "effect/http"
import { HttpApi, HttpApiBuilder, HttpApiEndpoint, HttpApiError, HttpApiGroup } from "effect/http-api"
import { HttpApiMiddleware, HttpApiSchema, OpenApi } from "effect/http-api"
import { SqlError } from "effect/sql"
import { Behavior, Breaker, ExecutionError, Failure, RateLimit, Resilience, UseCase, Workflow } from "effect-switchyard"
import { UseCaseApi } from "effect-switchyard/http"
import { request } from "node:http"
import { serve } from "./support.ts"

class SoldOut extends Schema.TaggedError<SoldOut>()("SoldOut", { left: Schema.Int, until: Schema.Date }) {}
class Closed extends Schema.TaggedError<Closed>()("Closed", { shop: Schema.String }) {}
class Gone extends Schema.TaggedError<Gone>()("Gone", {}, { httpApiStatus: 410 }) {}
class Wrapped extends Schema.TaggedError<Wrapped>()("Wrapped", { step: Schema.String, cause: Schema.Defect() }) {}

const Buy = UseCase.make("Buy", {
  input: Schema.Struct({ lines: Schema.Array(Schema.Struct({ sku: Schema.NonEmptyString })) }),
  success: Schema.Struct({ pence: Schema.BigInt }),
  error: Schema.Union([SoldOut, Closed, Gone, Wrapped, Failure.Failure, ExecutionError.ExecutionError])
})
const payload = { lines: [{ sku: "T100" }] }
const sold = () => Effect.succeed({ pence: 5n })

const routesOf = (useCases, handlers, options?) => {
  const group = UseCase.group("shop", useCases)
  const api = HttpApi.make("Test").add(UseCaseApi.group(group, options))
  return [api, HttpApiBuilder.layer(api).pipe(Layer.provide(UseCaseApi.layer(api, group)), Layer.provide(handlers))]
}
const shop = (handler, options?) => serve(...routesOf([Buy], Buy.toLayer(handler), options))
const test = (name, body) => it.live(name, () => Effect.gen(body))

describe("results", () => {
  test("arrive as JSON, and decoded in the typed client", function* () {
    const { client, post } = yield* shop(() => Effect.succeed({ pence: 5n, margin: "secret" }))
    expect(yield* post("/buy", payload)).toMatchObject({ status: 200, text: '{"pence":"5"}' })
    expect(yield* client.shop.Buy({ payload })).toEqual({ pence: 5n })
  })

  test("may be nothing for nothing, or have a status of their own", function* () {
    const Ping = UseCase.make("PingTheDB")
    const Add = UseCase.make("Add", { input: Schema.Int, success: Schema.Int.pipe(HttpApiSchema.status(201)) })
    const handlers = [Ping.toLayer(() => Effect.void), Add.toLayer((n) => Effect.succeed(n + 1))]
    const { client, post, send } = yield* serve(...routesOf([Ping, Add], handlers))
    expect(yield* send("/ping-the-db", { method: "POST" })).toMatchObject({ status: 204, text: "" })
    expect(yield* client.shop.PingTheDB()).toBeUndefined()
    expect(yield* post("/add", 1)).toMatchObject({ status: 201, body: 2 })
  })
})

describe("failures", () => {
  test("reach the client with their class and fields, also where several share a status", function* () {
    const errors = [
      new SoldOut({ left: 2, until: new Date(0) }),
      new Closed({ shop: "Leeds" }),
      ExecutionError.make(["a", "b"], { code: 7 }),
      ...Failure.Failure.members.map((Kind) => new Kind({ reason: "Why", details: { id: "7" }, canRetry: true }))
    ]
    const queue = [...errors]
    const { client, logs } = yield* shop(() => queue.shift())
    for (const error of errors) {
      const received = yield* Effect.flip(client.shop.Buy({ payload }))
      expect(received).toBeInstanceOf(error.constructor)
      expect(JSON.parse(JSON.stringify(received))).toEqual(JSON.parse(JSON.stringify(error)))
    }
    expect(logs).toEqual([])
  })

  test("take their status from the options, the annotation, the catalogue, or else 422", function* () {
    const reason = { reason: "Why" }
    const cases = [
      [new Closed({ shop: "Leeds" }), 422, 423],
      [new Gone(), 410, 404],
      [new Failure.SecurityFailure(reason), 403, 401],
      [new Failure.ItemNotFoundFailure(reason), 404, 404],
      [new Failure.ValidationFailure(reason), 400, 400],
      [new Failure.ConstraintFailure(reason), 409, 409],
      [new Failure.ServiceFailure(reason), 502, 502],
      [new Failure.DatabaseFailure(reason), 500, 500]
    ]
    let error
    const plain = yield* shop(() => error)
    const overridden = yield* shop(() => error, { statuses: { Closed: 423, Gone: 404, SecurityFailure: 401 } })
    for (const [raised, ...statuses] of cases) {
      error = raised
      expect([(yield* plain.post("/buy", payload)).status, (yield* overridden.post("/buy", payload)).status]).toEqual(
        statuses
      )
      expect((yield* Effect.flip(overridden.client.shop.Buy({ payload })))._tag).toBe(raised._tag)
    }
  })

  test("leave their cause behind, even one that their Schema would encode", function* () {
    const cause = new Error("password=hunter2")
    for (const error of [
      new Failure.DatabaseFailure({ reason: "No write", cause }),
      ExecutionError.make("No write", { cause }),
      new Wrapped({ step: "No write", cause })
    ]) {
      const { client, post } = yield* shop(() => error)
      const { text } = yield* post("/buy", payload)
      expect([text.includes("No write"), text.includes("hunter2"), error.cause]).toEqual([true, false, cause])
      expect(yield* Effect.flip(client.shop.Buy({ payload }))).toBeInstanceOf(error.constructor)
    }
  })

  test("leave behind the causes of the errors inside them, and keep a cause that is data", function* () {
    class Many extends Schema.TaggedError<Many>()("Many", {
      all: Schema.Array(Schema.Struct({ why: Schema.Option(Wrapped) })),
      claim: Schema.Struct({ cause: Schema.NullOr(Schema.String) })
    }) {}
    class Strict extends Schema.TaggedError<Strict>()("Strict", { cause: Schema.ErrorInstance() }) {}
    class Chained extends Schema.TaggedError<Chained>()("Chained", { cause: Wrapped }) {}
    class Worded extends Schema.TaggedError<Worded>()("Worded", { cause: Schema.String }) {}
    const Try = UseCase.make("Try", { error: Schema.Union([SqlError.SqlError, Many, Strict, Chained, Worded]) })
    const cause = new Error("password=hunter2")
    const wrapped = new Wrapped({ step: "save", cause })
    for (const [error, status, kept] of [
      [new SqlError.SqlError({ reason: new SqlError.ConnectionError({ cause }) }), 500, "ConnectionError"],
      [new Many({ all: [{ why: Option.some(wrapped) }], claim: { cause: "flood" } }), 422, "flood"],
      [new Strict({ cause }), 422, "Strict"],
      [new Chained({ cause: wrapped }), 422, "save"],
      [new Worded({ cause: "flood" }), 422, "flood"]
    ]) {
      const { client, post } = yield* serve(
        ...routesOf(
          [Try],
          Try.toLayer(() => error)
        )
      )
      const answer = yield* post("/try")
      expect([answer.status, answer.text]).toEqual([status, expect.stringContaining(kept)])
      expect(answer.text).not.toContain("hunter2")
      expect(yield* Effect.flip(client.shop.Try())).toBeInstanceOf(error.constructor)
    }
    expect(wrapped.cause).toBe(cause)
  })

  const failedRollback = Workflow.make("Buy")
    .step("charge", () => ({ pence: 1n }), { undo: () => Effect.fail("hunter2") })
    .step("ship", () => new Closed({ shop: "hunter2" }))

  for (const [name, handler] of Object.entries({
    "a defect": () => Effect.die(new Error("hunter2")),
    "a throw": () => JSON.parse("hunter2"),
    "a defect that knows how to answer": () => Effect.die(new HttpApiError.BadRequestProblem({ detail: "hunter2" })),
    "an undeclared error": () => Effect.fail({ _tag: "Oops", key: "hunter2" }),
    "a result that does not fit": () => Effect.succeed({ pence: "hunter2" }),
    "a failed rollback": failedRollback
  })) {
    test(`that are ${name} give a 500 that is logged once and tells nothing`, function* () {
      const { client, logs, post } = yield* shop(handler)
      expect(yield* post("/buy", payload)).toMatchObject({ status: 500, text: '{"_tag":"InternalError"}' })
      expect(logs).toMatchObject([{ level: "Error", message: ["Buy failed"] }])
      expect(yield* Effect.flip(client.shop.Buy({ payload }))).toBeInstanceOf(UseCaseApi.InternalError)
    })
  }

  test("that are defects are logged once beside the logging behavior, and reach an ErrorReporter", function* () {
    const reported = []
    const reporter = ErrorReporter.layer([ErrorReporter.make(({ error }) => void reported.push(error.message))])
    const handlers = [Buy.toLayer(() => Effect.die(new Error("bug"))), Behavior.layer(Behavior.logging()), reporter]
    const { logs, post } = yield* serve(...routesOf([Buy], handlers))
    yield* post("/buy", payload)
    expect([logs.map(({ error }) => error.message), reported]).toEqual([["bug"], ["bug"]])
  })

  test("of resilience get standard statuses, and keep a limiter's key to themselves", function* () {
    const make = (name, behavior) => UseCase.make(name, { error: Closed }).with(behavior)
    const useCases = [
      make("Slow", Behavior.resilience({ timeout: 1 })),
      make("Rare", Behavior.resilience({ rateLimit: RateLimit.make("hunter2", { limit: 1, per: "1 hour" }) })),
      make("Frail", Behavior.resilience({ breaker: Breaker.make("hunter2", { failures: 1, coolDown: "1 hour" }) }))
    ]
    const endings = [Effect.never, Effect.void, new Closed({ shop: "Leeds" })]
    const handlers = useCases.map((useCase, n) => useCase.toLayer(() => endings[n]))
    const { client, post } = yield* serve(...routesOf(useCases, [...handlers, Resilience.layer]))
    expect(yield* Effect.flip(client.shop.Slow())).toBeInstanceOf(UseCaseApi.TimedOut)
    for (const [path, status, _tag] of [
      ["/rare", 429, "TooManyRequests"],
      ["/frail", 503, "Unavailable"]
    ]) {
      yield* post(path)
      const second = yield* post(path)
      const retryAfterSeconds = Number(second.headers.get("retry-after"))
      expect([second.status, second.body, retryAfterSeconds > 3000]).toEqual([
        status,
        { _tag, retryAfterSeconds },
        true
      ])
    }
  })
})

describe("bad requests", () => {
  test("are a 400 that names the field", function* () {
    const { logs, post } = yield* shop(() => Effect.die("it ran"))
    expect(yield* post("/buy", { lines: [{ sku: "a" }, { sku: "" }] })).toMatchObject({
      status: 400,
      body: { _tag: "InvalidInput", useCase: "Buy", issues: [{ path: ["lines", 1, "sku"] }] }
    })
    expect((yield* post("/buy", '{"lines": [')).body.issues).toEqual([
      { path: [], message: "Expected a valid JSON body" }
    ])
    for (const body of ["", "null", "[]", "{}", "[".repeat(50_000)])
      expect((yield* post("/buy", body)).status).toBe(400)
    expect((yield* post("/buy", payload, { "content-type": "text/plain" })).status).toBe(415)
    expect(logs).toEqual([])
  })

  test("name every bad field when the group asks for that", function* () {
    const group = UseCase.group("shop", [Buy])
    const api = HttpApi.make("Test").add(
      UseCaseApi.group(group).annotate(HttpApi.PayloadParseOptions, { errors: "all" })
    )
    const routes = HttpApiBuilder.layer(api).pipe(
      Layer.provide(UseCaseApi.layer(api, group)),
      Layer.provide(Buy.toLayer(sold))
    )
    const { post } = yield* serve(api, routes)
    const { body } = yield* post("/buy", { lines: [{}, { sku: 1 }] })
    expect(body.issues.map(({ path }) => path.join("."))).toEqual(["lines.0.sku", "lines.1.sku"])
  })

  test("are held to the server's own MaxBodySize, unless the group states a limit", function* () {
    const server = Layer.succeed(HttpServerRequest.MaxBodySize, ByteSize.bytes(10))
    const statuses = []
    for (const options of [{}, { bodyLimit: 100 }]) {
      const { post } = yield* serve(...routesOf([Buy], [Buy.toLayer(sold), server], options))
      statuses.push((yield* post("/buy", payload)).status)
    }
    expect(statuses).toEqual([413, 200])
  })

  /** Sends part of a body, never ends it, and gives the answer. */
  const unfinished = (url, headers, bytes) =>
    Effect.callback((resume) => {
      const sending = request(`${url}/buy`, { method: "POST", headers }, async (response) => {
        const body = JSON.parse(Buffer.concat(await response.toArray()).toString())
        sending.destroy()
        resume(Effect.succeed([response.statusCode, body]))
      })
      sending.on("error", (error) => resume(Effect.die(error))).write(" ".repeat(bytes))
    })

  test("over 1 MiB are a 413 before the body ends, with or without a Content-Length", function* () {
    const limit = 2 ** 20
    const { client, logs, post, url } = yield* shop(sold)
    const refused = [413, { _tag: "BodyTooLarge", limit }]
    expect(yield* unfinished(url, { "content-length": 2 ** 31 }, 1)).toEqual(refused)
    expect(yield* unfinished(url, { "transfer-encoding": "chunked" }, limit + 1)).toEqual(refused)
    expect((yield* post("/buy", JSON.stringify(payload).padEnd(limit))).status).toBe(200)
    const huge = { lines: [{ sku: "x".repeat(limit) }] }
    expect(yield* Effect.flip(client.shop.Buy({ payload: huge }))).toBeInstanceOf(UseCaseApi.BodyTooLarge)
    expect(logs).toEqual([])
  })

  test("are measured in bytes against a stated limit, also in a web handler", function* () {
    const [, routes] = routesOf([Buy], Buy.toLayer(sold), { bodyLimit: "40 B" })
    const web = HttpRouter.toWebHandler(Layer.provide(routes, HttpServer.layerServices), { disableLogger: true })
    yield* Effect.addFinalizer(() => Effect.promise(web.dispose))
    const status = (sku) => {
      const init = { headers: { "content-type": "application/json" }, body: JSON.stringify({ lines: [{ sku }] }) }
      return web.handler(new Request("http://localhost/buy", { method: "POST", ...init })).then((r) => r.status)
    }
    expect(yield* Effect.promise(() => Promise.all(["e".repeat(15), "é".repeat(15)].map(status)))).toEqual([200, 413])
  })
})

test("a client that disconnects interrupts the run, and its undo happens", function* () {
  const [waiting, released] = [yield* Latch.make(), yield* Latch.make()]
  const notes = []
  const { logs, post } = yield* shop(
    Workflow.make("Buy")
      .step("reserve", () => void notes.push("reserve"), { undo: () => void notes.push("release") })
      .step("wait", () => Effect.andThen(waiting.open, Effect.never))
      .step("charge", () => void notes.push("charge"))
      .finally("end", () => released.open)
  )
  const call = yield* Effect.forkChild(post("/buy", payload))
  yield* waiting.await
  yield* Fiber.interrupt(call)
  yield* released.await
  expect([notes, logs]).toEqual([["reserve", "release"], []])
})

describe("routes", () => {
  class Range extends Schema.Class<Range>("Range")(
    Schema.Struct({ id: Schema.Int, from: Schema.Int, to: Schema.Int }).check(
      Schema.makeFilter(({ from, to }) => from <= to || { path: ["to"], issue: "Ends before it starts" })
    )
  ) {}
  const Look = UseCase.make("Look", { input: Range, success: Range })
  const Save = UseCase.make("Save", { input: Range, success: Range })
  const Drop = UseCase.make("Drop", { input: Schema.Struct({ id: Schema.Int }), success: Schema.Unknown })
  const Find = UseCase.make("Find", {
    input: Schema.Struct({ tags: Schema.Array(Schema.String), open: Schema.optionalKey(Schema.Boolean) }),
    success: Schema.Unknown
  })
  const all = [Look, Save, Drop, Find]
  const routes = {
    Look: { method: "GET", path: "/ranges/:id" },
    Save: { method: "PUT", path: "/ranges/:id" },
    Drop: { method: "DELETE", path: "/ranges/:id" },
    Find: { method: "GET" }
  }
  const made = () =>
    routesOf(
      all,
      all.map((useCase) => useCase.toLayer(Effect.succeed)),
      { routes }
    )

  test("put the input together from the path, the query and the body", function* () {
    const { client, send } = yield* serve(...made())
    const [params, rest, whole] = [{ id: 7 }, { from: 1, to: 2 }, new Range({ id: 7, from: 1, to: 2 })]
    expect(yield* client.shop.Look({ params, query: rest })).toEqual(whole)
    expect(yield* client.shop.Save({ params, payload: rest })).toEqual(whole)
    expect(yield* client.shop.Drop({ params })).toEqual(params)
    expect((yield* send("/ranges/7?from=1&to=2&id=8")).body.id).toBe(7)
    expect((yield* send("/find?tags=a%26b&open=true")).body).toEqual({ tags: ["a&b"], open: true })
    expect((yield* send("/ranges/seven?from=1&to=2")).body.issues).toMatchObject([{ path: ["id"] }])
    expect(yield* send("/ranges/7?from=2&to=1")).toMatchObject({ status: 400, body: { issues: [{ path: ["to"] }] } })
  })

  it("make a valid OpenAPI document", async () => {
    // It shares its name with a standard error.
    class InvalidInput extends Schema.TaggedError<InvalidInput>()("InvalidInput", { hint: Schema.String }) {}
    const Odd = UseCase.make("Odd", { error: InvalidInput })
    const document = OpenApi.fromApi(routesOf([...all, Buy, Odd], Layer.empty, { routes })[0])
    expect(await new Validator().validate(JSON.parse(JSON.stringify(document)))).toEqual({ valid: true })
    expect(Object.keys(document.paths["/ranges/{id}"])).toEqual(["get", "put", "delete"])
    expect(Object.keys(document.paths["/odd"].post.responses).join()).toBe("204,400,413,422,429,500,503,504")
  })

  const group = (useCases, options?) => () => UseCaseApi.group(UseCase.group("shop", useCases), options)
  it.each([
    [group([Buy, UseCase.make("buy")]), /Buy and buy share POST \/buy/],
    [group([UseCase.make("a/:b")]), /needs a path/],
    [group([Buy], { routes: { Sell: {} } }), /no option "Sell"/],
    [group([Buy], { routes: { Buy: { path: "buy" } } }), /path must look like/],
    [group([Buy], { routes: { Buy: { path: "/buy/:id" } } }), /no field "id"/],
    [group([Buy], { routes: { Buy: { method: "get" } } }), /method must be/],
    [group([UseCase.make("N", { input: Schema.Int })], { routes: { N: { method: "GET" } } }), /named fields/],
    [group([Buy], { statuses: { Sold: 409 } }), /no option "Sold"/],
    [group([Buy], { statuses: { Closed: 200 } }), /at least 400/],
    [group([Buy], { bodyLimit: "lots" }), /bodyLimit.*not lots/],
    [() => UseCaseApi.layer(made()[0], UseCase.group("other", all)), /add UseCaseApi.group/],
    [() => UseCaseApi.layer(made()[0], UseCase.group("shop", [UseCase.make("Look"), Save])), /"Look" was not made/]
  ])("refuse a nonsense definition: %#", (define, message) => {
    expect(define).toThrow(RangeError)
    expect(define).toThrow(message)
  })
})

test("the group fits into an API with its own prefix, groups and middleware", function* () {
  class User extends Context.Service<User, string>()("User") {}
  class Unknown extends Schema.TaggedError<Unknown>()("Unknown", {}, { httpApiStatus: 401 }) {}
  class Auth extends HttpApiMiddleware.Service<Auth, { provides: User }>()("Auth", { error: Unknown }) {}
  const auth = Layer.succeed(Auth, (app) =>
    Effect.flatMap(HttpServerRequest.HttpServerRequest, ({ headers }) =>
      headers.user ? Effect.provideService(app, User, headers.user) : new Unknown()
    )
  )
  const WhoAmI = UseCase.make("WhoAmI", { input: Schema.Struct({}), success: Schema.String, requires: [User] })
  const people = UseCase.group("people", [WhoAmI])
  const api = HttpApi.make("Own")
    .add(UseCaseApi.group(people, { routes: { WhoAmI: { path: "/me" } } }).middleware(Auth))
    .add(HttpApiGroup.make("system").add(HttpApiEndpoint.get("health", "/health")))
    .prefix("/v1")
  const routes = HttpApiBuilder.layer(api).pipe(
    Layer.provide([
      UseCaseApi.layer(api, people),
      HttpApiBuilder.group(api, "system", (handlers) => handlers.handle("health", () => Effect.void))
    ]),
    Layer.provide([auth, WhoAmI.toLayer(() => User, Behavior.cache({ capacity: 9, timeToLive: "1 hour" }))])
  )
  const { client, post, send } = yield* serve(api, routes)
  for (const user of ["ada", "bo", "ada"]) expect((yield* post("/v1/me", {}, { user })).body).toBe(user)
  expect((yield* post("/v1/me", "not JSON")).status).toBe(401)
  expect(yield* Effect.flip(client.people.WhoAmI({ payload: {} }))).toBeInstanceOf(Unknown)
  expect((yield* send("/v1/health")).status).toBe(204)
})
