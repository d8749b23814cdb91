import { describe, expect, it } from "@effect/vitest"
import { Validator } from "@seriousme/openapi-schema-validator"
import { BigDecimal, Effect, Layer } from "effect"
import { SqlClient } from "effect/sql"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { Api } from "../../examples/api/api.ts"
import { database } from "../../examples/api/database.ts"
import { routes } from "../../examples/api/handlers.ts"
import { OutOfStock } from "../../examples/retail/domain.ts"
import { Credit, Stock } from "../../examples/retail/services.ts"
import { until } from "../durable/support.ts"
import { unbundled } from "../support/programs.ts"
import { serve } from "./support.ts"

const line = {
  InvoiceNo: "1",
  StockCode: "T100",
  Quantity: 6,
  InvoiceDate: "2026-03-02 08:15:00",
  UnitPrice: "12.75",
  CustomerID: 101,
  Country: "France"
}

const test = (name, body) =>
  it.live(name, () =>
    Effect.flatMap(serve(Api, routes), (server) => Effect.gen(() => body(server))).pipe(
      Effect.scoped,
      Effect.provide(Layer.fresh(database(":memory:")))
    )
  )
const drawn = Effect.all([Stock.use((stock) => stock.unitsReserved), Credit.use((credit) => credit.revenuePence)])

test("places an order, and changes nothing for one that fails", function* ({ client, post, send }) {
  expect(yield* post("/place-order", line)).toMatchObject({ status: 200, body: { pence: 7650, shippingPence: 1007 } })
  for (const [change, status, body] of [
    [{ Quantity: 495 }, 409, { _tag: "OutOfStock", stockCode: "T100", wanted: 495, available: 494 }],
    [{ Quantity: 100, UnitPrice: 12.75 }, 402, { _tag: "CreditExceeded", pence: 127_500, available: 92_350 }],
    [{ Quantity: -1 }, 422, { _tag: "OrderRejected", rule: "quantity" }],
    [{ CustomerID: null }, 422, { _tag: "OrderRejected", rule: "customer" }],
    [{ UnitPrice: "1e999999999" }, 400, { issues: [{ path: ["UnitPrice"] }] }]
  ]) {
    expect(yield* post("/place-order", { ...line, ...change })).toMatchObject({ status, body })
  }
  const payload = { ...line, Quantity: 501, UnitPrice: BigDecimal.fromStringUnsafe("0.085") }
  expect(yield* Effect.flip(client.shop.PlaceOrder({ payload }))).toBeInstanceOf(OutOfStock)
  expect(yield* drawn).toEqual([6, 7650])
  expect(yield* client.shop.GetCredit({ params: { customer: 101 } })).toEqual({ availablePence: 92_350 })
  expect((yield* send("/customers/7/credit")).status).toBe(404)
})

test("stores an order and its fulfilment run in one commit", function* ({ post }) {
  const sql = yield* SqlClient.SqlClient
  expect((yield* post("/place-order", line)).body).toMatchObject({ order: 1 })
  yield* until(Effect.map(sql`SELECT 1 FROM orders WHERE status = 'dispatched'`, (rows) => rows.length === 1))
  expect(yield* sql`SELECT order_id FROM parcels`).toEqual([{ order_id: 1 }])

  yield* sql`CREATE TRIGGER refuse BEFORE INSERT ON switchyard_runs BEGIN SELECT RAISE(ABORT, 'no more runs'); END`
  expect((yield* post("/place-order", line)).status).toBeGreaterThanOrEqual(500)
  expect(yield* sql`SELECT id FROM orders`).toEqual([{ id: 1 }])
  expect(yield* drawn).toEqual([6, 7650])
})

test("searches in pages, and takes the search as text", function* ({ client, send }) {
  const page = yield* client.shop.SearchProducts({ query: { page: 3, size: 3 } })
  expect(page).toMatchObject({ items: [{ stockCode: "R412" }, { stockCode: "T100" }], total: 8, totalPages: 3 })
  for (const [q, total] of Object.entries({ crème: 1, t100: 1, "%": 0, "' OR 1=1 --": 0, "": 8 })) {
    expect((yield* client.shop.SearchProducts({ query: { q } })).total).toBe(total)
  }
  expect((yield* send("/products?page=9")).body).toMatchObject({ items: [], total: 8 })
  expect((yield* send("/products?size=101")).body.issues).toMatchObject([{ path: ["size"] }])
})

test("sells the last unit once to 100 buyers at a time", function* ({ post }) {
  const orders = Array.from({ length: 300 }, (_, n) => ({
    ...line,
    CustomerID: n % 7,
    Quantity: 2,
    UnitPrice: n % 10 === 0 ? "9999" : "1.5"
  }))
  const answers = yield* Effect.forEach(orders, (order) => post("/place-order", order), { concurrency: 100 })
  expect(answers.filter(({ status }) => status === 200)).toHaveLength(250)
  expect(yield* drawn).toEqual([500, 250 * 300])
})

describe("the program", () => {
  const launch = (PORT, env = process.env) => {
    const args = ["--conditions=switchyard-source", "examples/api/main.ts"]
    const child = spawn(process.execPath, args, { env: { ...env, PORT, DB: "" } })
    let output = ""
    const ended = once(child, "close").then(([code]) => [code, output])
    const url = new Promise<string>((resolve) => {
      for (const stream of [child.stdout, child.stderr]) {
        stream.on("data", (chunk) => {
          const found = /^Listening on (\S+)\n/m.exec((output += chunk))
          if (found) resolve(found[1])
        })
      }
    })
    return { child, ended, url }
  }

  it("prints its address, serves a valid OpenAPI document, and says when its port is taken", async () => {
    const { child, ended, url } = launch("0", unbundled)
    try {
      expect(await url).toMatch(/^http:\/\/127\.0\.0\.1:[1-9]\d+$/)
      const document = await (await fetch(`${await url}/openapi.json`)).json()
      expect(await new Validator().validate(document)).toEqual({ valid: true })
      expect(Object.keys(document.paths)).toEqual(["/place-order", "/products", "/customers/{customer}/credit"])
      expect(await launch(new URL(await url).port).ended).toEqual([1, expect.stringContaining("EADDRINUSE")])
    } finally {
      child.kill()
      await ended
    }
  })

  it.each(["http", "65536"])("refuses PORT=%s", async (port) => {
    expect(await launch(port).ended).toEqual([2, expect.stringContaining(`from 0 to 65535, not "${port}"`)])
  })
})
