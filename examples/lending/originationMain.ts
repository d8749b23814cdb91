/**
 * `npm run example:origination`. PORT is 3000 by default, and 0 picks a free one. DB names a file to keep the runs in,
 * and KEY is then the key that encrypts them: make one with `openssl rand -base64 32`.
 */
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { Config, Console, Effect, Layer, Redacted } from "effect"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { HttpRouter, HttpServer } from "effect/http"
import { randomBytes } from "node:crypto"
import { createServer } from "node:http"
import { layer, origination } from "./origination.ts"
import { routes } from "./originationHttp.ts"

const expiresAt = new Date(Date.now() + 30 * 86_400_000)
const application = { id: "A-1", age: 34, employment: "employed", amount: 8000, term: 24, expiresAt }

const announce = HttpServer.addressFormattedWith((url) => {
  const call = (path: string, body: object, method = "POST") =>
    `curl -X ${method} ${url}${path} -H 'content-type: application/json' -d '${JSON.stringify(body)}'`
  const signing = call("/webhooks/signing", { eventId: "evt-1", application: "A-1", signer: "Ada" })
  const lines = [
    call("/applications", application),
    `curl -N ${url}/applications/A-1/progress &`,
    call("/applications/A-1/documents", { kind: "passport" }),
    call("/applications/A-1/amount", { amount: 12_000 }, "PUT"),
    call("/applications/A-1/documents", { kind: "payslip" }),
    call("/applications/A-1/documents", { kind: "bank statement" }),
    call("/applications/A-1/decision", { by: "Grace", approved: true }),
    signing,
    signing,
    `curl -X DELETE ${url}/applications/A-1`
  ]
  return Console.log(`Listening on ${url}\n\n${lines.map((line) => `  ${line}\n`).join("")}`)
})

const server = NodeHttpServer.layerConfig(createServer, {
  host: Config.succeed("127.0.0.1"),
  port: Config.withDefault(Config.Int("PORT"), 3000)
})

// Runs in memory end with the process, so their key may too.
const storedKey = Config.map(Config.Redacted("KEY"), (text) =>
  Redacted.make(Buffer.from(Redacted.value(text), "base64"))
)
const key = process.env.DB ? storedKey : Config.succeed(Redacted.make(randomBytes(32)))
const runner = Layer.unwrap(
  Effect.map(key, (first) =>
    DurableSqlite.layer({
      filename: process.env.DB || ":memory:",
      workflows: [origination],
      encryption: { keys: { first }, current: "first" }
    })
  )
)

Layer.effectDiscard(announce).pipe(
  Layer.provide(HttpRouter.serve(routes, { disableListenLog: true, disableLogger: true })),
  Layer.provide([server, Layer.provide(runner, layer)]),
  Layer.launch,
  NodeRuntime.runMain
)
