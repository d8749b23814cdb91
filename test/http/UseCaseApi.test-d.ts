import { Context, Effect, type Layer, Schema } from "effect"
import type { HttpClientError, HttpRouter } from "effect/http"
import { HttpApi, type HttpApiClient, type HttpApiGroup, HttpApiMiddleware } from "effect/http-api"
import { Behavior, UseCase } from "effect-switchyard"
import { UseCaseApi } from "effect-switchyard/http"
import { expectTypeOf } from "vitest"

class SoldOut extends Schema.TaggedError<SoldOut>()("SoldOut", {}) {}
class User extends Context.Service<User, string>()("User") {}
class Auth extends HttpApiMiddleware.Service<Auth, { provides: User }>()("Auth") {}

const input = Schema.Struct({ id: Schema.Int, note: Schema.String })
const Buy = UseCase.make("Buy", { input, success: Schema.Date, error: SoldOut, requires: [User] })
const Look = UseCase.make("Look", { input, success: Schema.String })
const Ping = UseCase.make("Ping")
const Shop = UseCase.group("shop", [Buy, Look, Ping])
const api = HttpApi.make("Api").add(
  UseCaseApi.group(Shop, { routes: { Look: { method: "GET", path: "/things/:id/look" } }, statuses: { SoldOut: 409 } })
)

declare const client: HttpApiClient.ForApi<typeof api>
type Always =
  | UseCase.InvalidInput
  | UseCaseApi.BodyTooLarge
  | UseCaseApi.TooManyRequests
  | UseCaseApi.InternalError
  | UseCaseApi.Unavailable
  | UseCaseApi.TimedOut
  | HttpClientError.HttpClientError
  | Schema.SchemaError

expectTypeOf(client.shop.Buy({ payload: { id: 1, note: "" } })).toEqualTypeOf<Effect.Effect<Date, SoldOut | Always>>()
expectTypeOf(client.shop.Look({ params: { id: 1 }, query: { note: "" } })).toEqualTypeOf<
  Effect.Effect<string, Always>
>()
expectTypeOf(client.shop.Ping()).toEqualTypeOf<Effect.Effect<void, Always>>()
// @ts-expect-error a field is missing
client.shop.Buy({ payload: { id: 1 } })
// @ts-expect-error the path needs its id
client.shop.Look({ query: { note: "" } })

// @ts-expect-error no such use case
UseCaseApi.group(Shop, { routes: { Look: {}, Sell: {} } })
// @ts-expect-error no such error
UseCaseApi.group(Shop, { statuses: { Sold: 409 } })

type Served = HttpApiGroup.Service<"Api", "shop">
type Handlers = UseCase.Handler<"Buy"> | UseCase.Handler<"Look"> | UseCase.Handler<"Ping">
expectTypeOf(UseCaseApi.layer(api, Shop)).toEqualTypeOf<
  Layer.Layer<Served, never, Handlers | HttpRouter.Request<"Requires", User>>
>()
expectTypeOf(UseCaseApi.layer(api.middleware(Auth).prefix("/v1"), Shop)).toEqualTypeOf<
  Layer.Layer<Served, never, Handlers | Auth>
>()

const refusing = Behavior.make("refusing", () => Effect.fail(new SoldOut()))
const standard = Ping.with(Behavior.validation(), Behavior.resilience({ timeout: 5 }))
UseCaseApi.layer(api, UseCase.group("shop", [Buy.with(refusing), Look, standard]))
// @ts-expect-error Look does not declare SoldOut
UseCaseApi.layer(api, UseCase.group("shop", [Buy, Look.with(refusing), Ping]))
// @ts-expect-error the API has no such group
UseCaseApi.layer(api, UseCase.group("other", [Ping]))
