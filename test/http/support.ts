import { NodeHttpServer } from "@effect/platform-node"
import { Cause, Context, Effect, Layer, Logger } from "effect"
import { FetchHttpClient, HttpRouter, HttpServer } from "effect/http"
import { HttpApiClient } from "effect/http-api"
import { createServer } from "node:http"

/** Serves routes on a free loopback port until the Scope closes. */
export const serve = Effect.fnUntraced(function* (api, routes) {
  const logs: Array<{ level: string; message: unknown; error: unknown }> = []
  const logger = Logger.make(({ cause, logLevel, message }) => {
    logs.push({ level: logLevel, message, error: Cause.squash(cause) })
  })
  const built = yield* HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true }).pipe(
    Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 })),
    Layer.provide(Logger.layer([logger])),
    Layer.build
  )
  const url = HttpServer.formatAddress(Context.get(built, HttpServer.HttpServer).address)
  const client = yield* Effect.provide(HttpApiClient.make(api, { baseUrl: url }), FetchHttpClient.layer)
  const send = (path: string, init?: RequestInit) =>
    Effect.promise(async (signal) => {
      const response = await fetch(url + path, { signal, ...init })
      const text = await response.text()
      const isJson = response.headers.get("content-type") === "application/json"
      return { status: response.status, headers: response.headers, text, body: isJson ? JSON.parse(text) : undefined }
    })
  const post = (path: string, body?: unknown, headers?: object) =>
    send(path, {
      method: "POST",
      headers: { "content-type": "application/json", ...headers },
      body: typeof body === "string" ? body : JSON.stringify(body)
    })
  return { url, client, send, post, logs }
})
