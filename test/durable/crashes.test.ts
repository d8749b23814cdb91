import { Effect } from "effect"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { expect, test } from "vitest"
import { shop } from "./fixtures/shop.ts"
import { scratch, until } from "./support.ts"
import { expectBalanced, linesOf, startWorker } from "./workers.ts"

const file = scratch()
const begun = (ledger: string, call: string, times = 1) =>
  Effect.runPromise(until(() => linesOf(ledger).filter((line) => line.call === call).length >= times))

test.concurrent.for([
  ["succeeds", true, "shipped a"],
  ["is undone", false, "NoCourier"]
] as const)(
  "a run that is killed inside every step, undo and finally %s",
  { timeout: 240_000 },
  async ([, ships, result], context) => {
    const job = { db: file(), ledger: file(), order: { id: "a", ships }, dies: true }
    let kills = 0
    let worker = startWorker(job, context.onTestFinished)
    for (; (await worker.ended) === "SIGKILL"; worker = startWorker(job, context.onTestFinished)) kills++
    expect(worker.output()).toBe(`ready\n${result}\n`)
    expect(kills).toBe(expectBalanced(linesOf(job.ledger), ships).length)
  }
)

test.concurrent.for(["charge", "undo pick"])(
  "SIGTERM inside %j undoes and finalizes nothing, and the run goes on",
  async (call, context) => {
    const job = { db: file(), ledger: file(), order: { id: "a", ships: false } }
    const first = startWorker({ ...job, stall: { call, gate: file() } }, context.onTestFinished)
    await begun(job.ledger, call)
    first.child.kill("SIGTERM")
    expect(await first.ended).toBe(130)
    expect(first.output()).toBe("ready\n")
    const cleanUps = linesOf(job.ledger).filter((line) => /^(undo|audit|close)/.test(line.call))
    expect(cleanUps.map((line) => line.call)).toEqual(call === "charge" ? [] : ["undo charge", "undo authorize", call])

    const second = startWorker(job, context.onTestFinished)
    expect([await second.ended, second.output()]).toEqual([0, "ready\nNoCourier\n"])
    expectBalanced(linesOf(job.ledger), false)
  }
)

test.concurrent("a step that a kill cut off runs to its end before a cancel takes effect, and is undone", async (context) => {
  const job = { db: file(), ledger: file() }
  const first = startWorker(
    { ...job, order: { id: "a", ships: true }, stall: { call: "open", gate: file() } },
    context.onTestFinished
  )
  await begun(job.ledger, "open")
  first.child.kill("SIGKILL")
  await first.ended

  const error = await Effect.gen(function* () {
    const run = { workflow: "Shop", key: "a" }
    expect(yield* Durable.cancel(run)).toBe(true)
    startWorker(job, context.onTestFinished)
    return yield* Effect.flip(Durable.result(shop, run))
  }).pipe(Effect.provide(DurableSqlite.layerClient({ filename: job.db })), Effect.runPromise)
  expect(error._tag).toBe("RunCancelled")
  expect(linesOf(job.ledger).map(({ call }) => call)).toEqual(["open", "open", "undo open", "audit", "close"])
})

test.concurrent("a second worker on one file is refused, while a client is let in", async (context) => {
  const job = { db: file(), ledger: file() }
  const first = startWorker(job, context.onTestFinished)
  await Effect.runPromise(until(() => first.output().includes("ready")))
  const second = startWorker(job, context.onTestFinished)
  expect(await second.ended).toBe(1)
  expect(second.output()).toContain(`Another process is running work on the SQLite file ${JSON.stringify(job.db)}`)

  const run = Durable.run(shop, { id: "a", ships: true })
  expect(await Effect.runPromise(Effect.provide(run, DurableSqlite.layerClient({ filename: job.db })))).toBe(
    "shipped a"
  )
  expect(new Set(linesOf(job.ledger).map(({ pid }) => pid))).toEqual(new Set([first.child.pid]))
})
