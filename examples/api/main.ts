/** `npm run example:api`. PORT is 3000 by default, and 0 picks a free one. DB names a file to keep the data in. */
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Layer } from "effect"
import { HttpRouter, HttpServer } from "effect/http"
import { createServer } from "node:http"
import { database } from "./database.ts"
import { routes } from "./handlers.ts"

const host = "127.0.0.1"
const port = process.env.PORT?.trim() || "3000"
if (!/^\d{1,5}$/.test(port) || Number(port) > 65_535) {
  console.error(`PORT must be a whole number from 0 to 65535, not ${JSON.stringify(port)}`)
  process.exit(2)
}

const order = JSON.stringify({
  InvoiceNo: "900001",
  StockCode: "T100",
  Quantity: 6,
  InvoiceDate: "2026-03-02 08:15:00",
  UnitPrice: "12.75",
  CustomerID: 101,
  Country: "United Kingdom"
})

const announce = HttpServer.addressFormattedWith((url) =>
  Console.log(`Listening on ${url}

  curl ${url}/place-order -H 'content-type: application/json' -d '${order}'
  curl '${url}/products?q=teapot&page=1&size=5'
  curl ${url}/customers/101/credit
  curl ${url}/openapi.json
`)
)

Layer.effectDiscard(announce).pipe(
  Layer.provide(HttpRouter.serve(routes, { disableListenLog: true })),
  Layer.provide([
    NodeHttpServer.layer(createServer, { host, port: Number(port) }),
    database(process.env.DB || ":memory:")
  ]),
  Layer.launch,
  Effect.catchTag("ServeError", ({ cause }) =>
    Effect.sync(() => {
      console.error(`Cannot listen on ${host}:${port} (${String(cause)}). Set PORT to another, or to 0 for any.`)
      process.exitCode = 1
    })
  ),
  NodeRuntime.runMain
)
