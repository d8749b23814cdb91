/** The front end of `origination.ts`. It checks neither who calls nor a webhook's signature: put those in front of it. */
import { Effect, Option, Schema, Stream } from "effect"
import { Signal } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { Sse } from "effect/encoding"
import { HttpRouter, HttpServerRequest, HttpServerResponse } from "effect/http"
import { origination } from "./origination.ts"
import * as Loan from "./originationDomain.ts"

const runOf = (key: string) => ({ workflow: origination.name, key })
const runInPath = Effect.map(HttpRouter.params, ({ id }) => runOf(id!))
const bodyAs = <A>(schema: Schema.Codec<A, unknown>) => HttpServerRequest.schemaBodyJson(Schema.toCodecJson(schema))
const json = (status: number, body: unknown) => HttpServerResponse.jsonUnsafe(body, { status })
const accepted = HttpServerResponse.empty({ status: 202 })

type Trouble = Durable.StartError | Durable.RunNotFound | Signal.Undeliverable | Signal.Unanswered

const statusOf = (error: Trouble | { readonly _tag: "HttpServerError" }): number => {
  switch (error._tag) {
    case "SchemaError":
    case "HttpServerError":
      return 400
    case "RunNotFound":
      return 404
    case "KeyConflict":
      return 409
    case "Undeliverable":
      return { Unknown: 404, Ended: 410, NotAwaited: 409, Full: 413, Unavailable: 503 }[error.reason]
    case "Unanswered":
      // Only after a timeout does it help to ask again, with the same Idempotency-Key. One that was taken may have acted.
      return error.reason !== "Timeout" ? 409 : error.taken ? 504 : 503
    default:
      return 503
  }
}

const route = <R>(
  method: "GET" | "POST" | "PUT" | "DELETE",
  path: HttpRouter.PathInput,
  handler: Effect.Effect<HttpServerResponse.HttpServerResponse, Parameters<typeof statusOf>[0] & Error, R>
) =>
  HttpRouter.route(
    method,
    path,
    Effect.catch(handler, (error) => Effect.succeed(json(statusOf(error), { error: error.message })))
  )

const apply = Effect.gen(function* () {
  const application = yield* bodyAs(Loan.Application)
  yield* Durable.start(origination, application)
  return json(202, { progress: `/applications/${encodeURIComponent(application.id)}/progress` })
})

const idempotencyKey = HttpServerRequest.HttpServerRequest.useSync(({ headers }) => headers["idempotency-key"])

// A signal that comes early is kept for its wait. So let nobody decide or sign before they have been asked to.
const send = <A>(signal: Signal.Signal<string, A>) =>
  Effect.gen(function* () {
    yield* Signal.send(signal, yield* runInPath, yield* bodyAs(signal.schema), { id: yield* idempotencyKey })
    return accepted
  })

const changeAmount = Effect.gen(function* () {
  const [run, change] = [yield* runInPath, yield* bodyAs(Loan.changeAmount.schema)]
  const options = { id: yield* idempotencyKey, timeout: "5 seconds" } as const
  return json(200, yield* Signal.ask(Loan.changeAmount, run, change, options))
})

const Webhook = Schema.Struct({ eventId: Schema.String, application: Schema.String, signer: Schema.String })

// The provider delivers at least once. A repeat is accepted and does nothing, even after the loan is paid out.
const onSigned = Effect.gen(function* () {
  const { application, eventId, signer } = yield* bodyAs(Webhook)
  yield* Signal.send(Loan.signed, runOf(application), { signer }, { id: eventId })
  return accepted
})

// Erasing frees the application's id, so a lender keeps its own record of the loans that it has paid out.
const forget = Effect.gen(function* () {
  const { erased, refused } = yield* Durable.erase({ run: yield* runInPath })
  return refused.length === 0 ? json(200, { erased: erased.length }) : json(409, { error: refused[0]!.why })
})

const event = (name: string, data: unknown): string =>
  Sse.encoder.write({ _tag: "Event", id: undefined, event: name, data: JSON.stringify(data) })

const follow = Effect.gen(function* () {
  const run = yield* runInPath
  if (Option.isNone(yield* Durable.find(run))) return yield* new Durable.RunNotFound({ run })
  const ending = Effect.match(Durable.result(origination, run), {
    onSuccess: (outcome) => event("end", outcome),
    onFailure: (error) =>
      event("end", error._tag === "Refused" ? { _tag: "Refused", reasons: error.reasons } : { _tag: "Failed" })
  })
  const events = Stream.map(Durable.progress(origination, run), (progress) => event("progress", progress)).pipe(
    Stream.concat(Stream.fromEffect(ending)),
    Stream.encodeText,
    Stream.provideContext(yield* Effect.context<Durable.Durable>())
  )
  return HttpServerResponse.stream(events, {
    contentType: "text/event-stream",
    headers: { "cache-control": "no-cache" }
  })
})

export const routes = HttpRouter.addAll([
  route("POST", "/applications", apply),
  route("DELETE", "/applications/:id", forget),
  route("GET", "/applications/:id/progress", follow),
  route("POST", "/applications/:id/documents", send(Loan.document)),
  route("PUT", "/applications/:id/amount", changeAmount),
  route("POST", "/applications/:id/decision", send(Loan.decision)),
  route("POST", "/webhooks/signing", onSigned)
])
