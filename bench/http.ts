/** A use case over HTTP beside a hand-written `HttpApi` handler, and the retail shop under load. */
import { NodeHttpServer } from "@effect/platform-node"
import { Context, Effect, Layer, Schema } from "effect"
import { HttpRouter, HttpServer } from "effect/http"
import { HttpApi, HttpApiBuilder, HttpApiEndpoint, HttpApiGroup } from "effect/http-api"
import { SqlClient } from "effect/sql"
import { deepStrictEqual } from "node:assert/strict"
import { createServer } from "node:http"
import { connect } from "node:net"
import { UseCaseApi } from "../dist/http/index.js"
import { UseCase } from "../dist/index.js"
import { database } from "../examples/api/database.ts"
import { routes as shop } from "../examples/api/handlers.ts"
import { openingCreditPence, openingStock } from "../examples/retail/services.ts"
import { figure, median, target } from "./measure.ts"

const listen = <R>(routes: Layer.Layer<never, never, R>) =>
  HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true }).pipe(
    Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 })),
    Layer.fresh,
    Layer.build,
    Effect.map((built) => new URL(HttpServer.formatAddress(Context.get(built, HttpServer.HttpServer).address)))
  )

/**
 * Posts the bodies 0 to `count - 1` over some connections. It writes HTTP by hand: a real client costs more than the
 * server does, and would hide the difference between two servers.
 */
const load = async (
  url: URL,
  connections: number,
  count: number,
  bodyOf: (n: number) => unknown,
  answered: (n: number, status: number, body: string) => void
): Promise<void> => {
  let next = 0
  const worker = () =>
    new Promise<void>((resolve, reject) => {
      const socket = connect({ host: url.hostname, port: Number(url.port), noDelay: true }).setEncoding("latin1")
      let n = 0
      let received = ""
      const send = () => {
        if ((n = next++) >= count) return void socket.end(resolve)
        const body = JSON.stringify(bodyOf(n))
        const headers = `host: ${url.host}\r\ncontent-type: application/json\r\ncontent-length: ${body.length}`
        socket.write(`POST ${url.pathname} HTTP/1.1\r\n${headers}\r\n\r\n${body}`)
      }
      socket.on("connect", send).on("error", reject)
      socket.on("data", (chunk) => {
        const start = (received += chunk).indexOf("\r\n\r\n") + 4
        if (start < 4 || received.length < start + Number(/content-length: (\d+)/i.exec(received)![1])) return
        answered(n, Number(received.slice(9, 12)), received.slice(start))
        received = ""
        send()
      })
    })
  await Promise.all(Array.from({ length: connections }, worker))
}

class SoldOut extends Schema.TaggedError<SoldOut>()("SoldOut", {}) {}
const input = Schema.Struct({ sku: Schema.NonEmptyString, units: Schema.Int })
const success = Schema.Struct({ pence: Schema.Int })
const quote = ({ units }: typeof input.Type) => Effect.succeed({ pence: units * 2 })

const Quote = UseCase.make("Quote", { input, success, error: SoldOut })
const quotes = UseCase.group("quotes", [Quote])
const generated = HttpApi.make("Generated").add(UseCaseApi.group(quotes))
const ours = HttpApiBuilder.layer(generated).pipe(
  Layer.provide(UseCaseApi.layer(generated, quotes)),
  Layer.provide(Quote.toLayer(quote))
)

const written = HttpApi.make("Written").add(
  HttpApiGroup.make("quotes").add(HttpApiEndpoint.post("quote", "/quote", { payload: input, success, error: SoldOut }))
)
const byHand = HttpApiBuilder.layer(written).pipe(
  Layer.provide(HttpApiBuilder.group(written, "quotes", (all) => all.handle("quote", ({ payload }) => quote(payload))))
)

/** The microseconds for each of some requests, all of whose answers must be right. */
const quoting = async (url: URL, times: number): Promise<number> => {
  let right = 0
  const check = (n: number, status: number, body: string) => {
    if (status === 200 && body === `{"pence":${n * 2}}`) right++
  }
  const start = performance.now()
  await load(new URL("/quote", url), 8, times, (units) => ({ sku: "T100", units }), check)
  const micros = ((performance.now() - start) * 1000) / times
  deepStrictEqual(right, times)
  return micros
}

// Sockets are noisier than the difference sought. So the two run in short pairs, going first in turn, and each pair
// gives one ratio.
const inPairs = async (hand: URL, generated: URL): Promise<void> => {
  for (const url of [hand, generated, hand, generated]) await quoting(url, 5000)
  const pairs: Array<{ hand: number; ours: number }> = []
  for (let round = 0; round < 100; round++) {
    pairs.push({ hand: await quoting(hand, 500), ours: await quoting(generated, 500) })
    pairs.push({ ours: await quoting(generated, 500), hand: await quoting(hand, 500) })
  }
  const perSecond = (micros: Array<number>) => figure(1e6 / median(micros)).padStart(9)
  console.log("\nRequests a second, 8 at a time, with the client in the same process")
  console.log(`  hand-written HttpApi handler${perSecond(pairs.map((pair) => pair.hand))}`)
  console.log(`  effect-switchyard           ${perSecond(pairs.map((pair) => pair.ours))}`)
  target("throughput against the hand-written handler", median(pairs.map((p) => p.hand / p.ours)), { atLeast: 0.9 })
}

const throughput = Effect.flatMap(Effect.all([listen(byHand), listen(ours)]), (urls) =>
  Effect.promise(() => inPairs(...urls))
)

const requests = 10_000
const [products, customers] = [40, 100]

// Every tenth line fails: in turn for stock, and for credit once its stock is reserved.
const order = (n: number) => ({
  InvoiceNo: String(n),
  StockCode: `B${Math.floor(n / 10) % products}`,
  Quantity: n % 20 === 0 ? openingStock + 1 : 1 + (n % 2),
  InvoiceDate: "2026-03-02 08:15:00",
  UnitPrice: n % 20 === 10 ? "5000" : "2.55",
  CustomerID: Math.floor(n / 10) % customers,
  Country: "France"
})

const exactness = Effect.gen(function* () {
  const url = new URL("/place-order", yield* listen(shop))
  const statuses: Record<number, number> = {}
  const start = performance.now()
  yield* Effect.promise(() =>
    load(url, 100, requests, order, (_, status) => (statuses[status] = (statuses[status] ?? 0) + 1))
  )
  const seconds = (performance.now() - start) / 1000

  const stock: Record<string, number> = {}
  const credit: Record<string, number> = {}
  for (let n = 0; n < requests; n++) {
    if (n % 10 === 0) continue
    const { CustomerID, Quantity, StockCode } = order(n)
    stock[StockCode] = (stock[StockCode] ?? openingStock) - Quantity
    credit[CustomerID] = (credit[CustomerID] ?? openingCreditPence) - Quantity * 255
  }
  const sql = yield* SqlClient.SqlClient
  deepStrictEqual(statuses, { 200: 9000, 402: 500, 409: 500 })
  deepStrictEqual(Object.fromEntries(yield* sql`SELECT code, available FROM stock WHERE code LIKE 'B%'`.values), stock)
  deepStrictEqual(Object.fromEntries(yield* sql`SELECT customer, available FROM credit`.values), credit)
  console.log(`\n${figure(requests)} orders on SQLite, 100 at a time, a tenth failing`)
  console.log(
    `  met    all ${products} stocks and ${customers} credits are exact (${figure(requests / seconds)} a second)`
  )
})

await Effect.runPromise(Effect.scoped(throughput))
await Effect.runPromise(Effect.provide(Effect.scoped(exactness), database(":memory:")))
