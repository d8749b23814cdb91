/** Loan origination, over HTTP and in virtual time. */
import { NodeHttpServer } from "@effect/platform-node"
import { expect, it } from "@effect/vitest"
import { Context, Effect, Layer } from "effect"
import { Check } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { HttpRouter, HttpServer } from "effect/http"
import { TestClock } from "effect/testing"
import { createServer } from "node:http"
import { origination } from "../../examples/lending/origination.ts"
import { Lender, Outage } from "../../examples/lending/originationDomain.ts"
import { routes } from "../../examples/lending/originationHttp.ts"
import { tablesLayer } from "../../examples/lending/tables.ts"
import { underA } from "../durable/sealing.ts"
import { silent } from "../durable/support.ts"

const application = {
  id: "A-1",
  age: 34,
  employment: "employed",
  amount: 8000,
  term: 24,
  expiresAt: new Date(30 * 86_400_000)
}
const run = { workflow: "Origination", key: "A-1" }
const at = "/applications/A-1"

const openDesk = Effect.gen(function* () {
  const server = NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 })
  const built = yield* Layer.build(Layer.provideMerge(HttpRouter.serve(routes), server))
  const url = HttpServer.formatAddress(Context.get(built, HttpServer.HttpServer).address)
  const call = (path: string, body: unknown, method = "POST", headers = {}) =>
    Effect.promise(async () => {
      const response = await fetch(url + path, { method, body: JSON.stringify(body), headers })
      return [response.status, JSON.parse((await response.text()) || "null")]
    })
  yield* call("/applications", application)
  const response = yield* Effect.promise(() => fetch(`${url}${at}/progress`))
  const events = Effect.promise(async () =>
    Array.from((await response.text()).matchAll(/^data: (.*)$/gm), ([, data]) => JSON.parse(data!))
  )
  const sendDocuments = Effect.forEach(["passport", "payslip", "bank statement"], (kind) =>
    Effect.andThen(TestClock.adjust("1 day"), call(`${at}/documents`, { kind }))
  )
  return { call, events, sendDocuments }
})

const test = (name: string, body: (desk: Effect.Success<typeof openDesk>, world: any) => Generator<any, void, any>) =>
  it.effect(name, () => {
    const world = { score: 720 as number | undefined, told: [] as Array<string>, paid: [] as Array<number> }
    const lender = Layer.succeed(Lender, {
      score: () => Effect.suspend(() => (world.score ? Effect.succeed(world.score) : new Outage({ system: "bureau" }))),
      tell: (who, what) => Effect.sync(() => void world.told.push(`${who}: ${what}`)),
      payOut: (amount) => Effect.sync(() => void world.paid.push(amount))
    })
    const runner = Layer.provide(DurableSqlite.layerTest({ workflows: [origination], encryption: underA }), [
      lender,
      tablesLayer
    ])
    const scene = Effect.flatMap(openDesk, (desk) => Effect.gen(() => body(desk, world)))
    return scene.pipe(Effect.scoped, Effect.provide(Layer.provideMerge(runner, silent))) as Effect.Effect<void>
  })

test("a loan is changed, reminded of, escalated, signed twice and paid once", function* (desk, world) {
  const { call, events, sendDocuments } = desk
  const change = (amount: number, key: string) => call(`${at}/amount`, { amount }, "PUT", { "idempotency-key": key })
  expect(yield* change(12_000, "a")).toEqual([200, { accepted: true, amount: 12_000 }])
  expect(yield* change(90_000, "b")).toEqual([200, { accepted: false, amount: 12_000 }])
  yield* sendDocuments
  yield* TestClock.adjust("4 days")
  expect(yield* change(12_000, "a")).toEqual([200, { accepted: true, amount: 12_000 }])
  expect((yield* change(5000, "late"))[0]).toBe(409)
  yield* call(`${at}/decision`, { by: "Grace", approved: true })
  const webhook = call("/webhooks/signing", { eventId: "evt-1", application: "A-1", signer: "Ada" })
  yield* webhook
  expect(yield* events).toMatchObject([
    { _tag: "Documents", amount: 8000, missing: { length: 3 } },
    { _tag: "Documents", amount: 12_000, missing: { length: 3 } },
    { _tag: "Documents", missing: ["payslip", "bank statement"] },
    { _tag: "Documents", missing: ["bank statement"] },
    { _tag: "Scoring" },
    { _tag: "Underwriting", escalated: false },
    { _tag: "Underwriting", escalated: true },
    { _tag: "Signing", amount: 12_000 },
    { _tag: "PayingOut" },
    { _tag: "Funded", amount: 12_000, apr: expect.any(Number) }
  ])
  expect([yield* webhook, world.paid]).toEqual([[202, null], [12_000]])
  expect(world.told).toEqual([
    "underwriter: Please decide on A-1",
    "underwriter: Still waiting for A-1",
    "head of credit: Nobody has decided on A-1",
    "applicant: Please sign the contract for A-1"
  ])
  expect((yield* change(1000, "c"))[0]).toBe(410)
})

test("a decision in time stops the reminder", function* ({ call, events, sendDocuments }, world) {
  yield* sendDocuments
  yield* TestClock.adjust("1 day")
  yield* call(`${at}/decision`, { by: "Grace", approved: false })
  yield* TestClock.adjust("9 days")
  expect([(yield* events).at(-1), world.told.length]).toEqual([{ _tag: "Declined", by: "Grace" }, 1])
})

test("an outage holds the loan, and a low score then stops it", function* ({ events, sendDocuments }, world) {
  world.score = undefined
  yield* sendDocuments
  yield* TestClock.adjust("1 hour")
  expect(yield* Durable.find(run)).toMatchObject({ value: { hold: { path: "score" }, progress: { _tag: "Scoring" } } })
  world.score = 500
  yield* Durable.resume(run)
  expect((yield* events).at(-1)).toMatchObject({
    _tag: "Refused",
    reasons: [{ reason: "Your credit score is under 580" }]
  })
  expect([world.told, world.paid]).toEqual([[], []])
})

test("an application lapses at its expiry, and bad calls are told why", function* ({ call, events }) {
  expect((yield* call(`${at}/documents`, { kind: "selfie" }))[0]).toBe(400)
  expect((yield* call("/applications/A-2/documents", { kind: "passport" }))[0]).toBe(404)
  expect((yield* call("/applications", { ...application, amount: 1 }))[0]).toBe(409)
  yield* TestClock.adjust("30 days")
  expect((yield* events).at(-1)).toEqual({ _tag: "Lapsed" })
})

it("passes its check", () => expect(Check.run(origination)).toEqual({ errors: [], warnings: [] }))

test("erases an application once it has ended, and not before", function* ({ call }) {
  expect(yield* call(at, undefined, "DELETE")).toEqual([409, { error: expect.stringContaining("is not settled") }])
  yield* Durable.cancel(run)
  yield* TestClock.adjust("1 second")
  expect(yield* call(at, undefined, "DELETE")).toEqual([200, { erased: 1 }])
  expect((yield* call(at, undefined, "DELETE"))[0]).toBe(404)
})
