/** The inspector's routes. Every one passes a guard, and only a POST changes anything. */
import * as ByteSize from "effect/ByteSize"
import * as Effect from "effect/Effect"
import * as HttpRouter from "effect/http/HttpRouter"
import type { HttpServerError } from "effect/http/HttpServerError"
import * as HttpServerRequest from "effect/http/HttpServerRequest"
import * as HttpServerResponse from "effect/http/HttpServerResponse"
import * as Schema from "effect/Schema"
import type { Client } from "../durable/client/client.ts"
import { type Durable, Service } from "../durable/service.ts"
import { type Endpoint, type Refusal, reads, writes } from "./endpoints.ts"
import { type Guards, isCrossOrigin } from "./guards.ts"
import type { Answer } from "./protocol.ts"

type Request = HttpServerRequest.HttpServerRequest
type Response = HttpServerResponse.HttpServerResponse

const largestBody = ByteSize.fromInputUnsafe(1024 * 1024)

const headers = {
  "cache-control": "no-store",
  "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff"
}

const refuse = (status: number, message: string): Response =>
  HttpServerResponse.jsonUnsafe({ message }, { status, headers })

const statuses: Record<(Refusal | HttpServerError)["_tag"], number> = {
  SchemaError: 400,
  HttpServerError: 400,
  RunNotFound: 404,
  ScheduleNotFound: 404,
  RepairRefused: 409,
  ScheduleInUse: 409,
  Undeliverable: 409,
  StoreError: 503
}

const loadPage = Effect.tryPromise({
  try: () => import("./built.js"),
  catch: (cause) => new Error(`The inspector's page has not been built: run "npm run build:page"`, { cause })
}).pipe(Effect.orDie)

const isLetIn = (access: string): access is Answer<unknown>["access"] => access === "read" || access === "operate"

const notLetIn = refuse(403, "You may not use this inspector.")

const inputOf = (request: Request): Effect.Effect<unknown, HttpServerError, HttpServerRequest.ParsedSearchParams> =>
  request.method === "POST"
    ? Effect.provideService(request.json, HttpServerRequest.MaxBodySize, largestBody)
    : HttpServerRequest.ParsedSearchParams

// A form cannot send JSON, so a page elsewhere cannot post with a user's cookies, even from an old browser.
const refusalOfWrite = (request: Request, access: string): Response | undefined => {
  if (access !== "operate") return refuse(403, "This inspector is read-only.")
  if (!/^application\/json\s*(;|$)/i.test(request.headers["content-type"] ?? "")) return refuse(415, "Send JSON.")
  const isTooLarge = Number(request.headers["content-length"]) > Number(largestBody)
  return isTooLarge ? refuse(413, "The request is larger than 1 MiB.") : undefined
}

const handlerOf = <E, R>(client: Client, guards: Guards<E, R>, endpoint: Endpoint) =>
  Effect.fnUntraced(function* (request: Request) {
    if (isCrossOrigin(request)) return refuse(403, "Requests from another origin are refused.")
    const access = yield* guards.api(request)
    if (!isLetIn(access)) return notLetIn
    const refusal = request.method === "POST" ? refusalOfWrite(request, access) : undefined
    if (refusal !== undefined) return refusal
    return yield* inputOf(request).pipe(
      Effect.flatMap(Schema.decodeUnknownEffect(endpoint.input, { onExcessProperty: "error" })),
      Effect.flatMap((input) => endpoint.answer(client, input)),
      Effect.match({
        onSuccess: (data) =>
          HttpServerResponse.jsonUnsafe({ access, now: Date.now(), data } satisfies Answer<unknown>, { headers }),
        onFailure: (error) => refuse(statuses[error._tag], error.message)
      })
    )
  })

/** Adds the page at `prefix`, and its endpoints below `prefix/api`. */
export const addRoutes: <E, R>(
  prefix: `/${string}`,
  guards: Guards<E, R>
) => Effect.Effect<
  void,
  never,
  | Durable
  | HttpRouter.HttpRouter
  | HttpRouter.Request.From<"Requires", Exclude<R, HttpRouter.Provided>>
  | HttpRouter.Request.From<"Error", E>
> = Effect.fnUntraced(function* <E, R>(prefix: `/${string}`, guards: Guards<E, R>) {
  const client = yield* Service
  const router = yield* HttpRouter.HttpRouter
  const { html, policy } = yield* loadPage
  const page = HttpServerResponse.text(html, {
    contentType: "text/html; charset=utf-8",
    headers: { ...headers, "content-security-policy": policy }
  })
  yield* router.add("GET", prefix, (request) =>
    Effect.map(guards.page(request), (access) => (isLetIn(access) ? page : notLetIn))
  )
  for (const [method, endpoints] of [["GET", reads] as const, ["POST", writes] as const]) {
    for (const [name, endpoint] of Object.entries(endpoints)) {
      const path = HttpRouter.prefixPath(`/api/${name}`, prefix) as HttpRouter.PathInput
      yield* router.add(method, path, handlerOf(client, guards, endpoint))
    }
  }
})
