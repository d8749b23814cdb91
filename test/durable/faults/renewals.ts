/**
 * Renewals that fan out to limited children, and a schedule that ticks each second.
 *
 * A child writes to the ledger in its first step and in its last call. Calls can repeat, so it counts as under way from
 * the first of the one to the first of the other, which lies within the time for which it has its permit.
 */
import { Effect, Option, Schedule, Schema } from "effect"
import { Step, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { deepStrictEqual, ok } from "node:assert/strict"
import { appendFileSync, readFileSync } from "node:fs"
import { below } from "./chance.ts"
import type { Workload } from "./harness.ts"

const limit = 6
const customers = 9
/** Only one customer in so many orders, or the queue would outlast the day. */
const orderEvery = 8

const Invoice = Schema.Struct({ id: Schema.String, customer: Schema.String, nap: Schema.Int })
const Renewal = Schema.Struct({ id: Schema.String, invoices: Schema.Array(Invoice) })

type Order = (typeof Renewal.Type & { readonly isCancelled: boolean; readonly run: string }) | undefined

interface Line {
  readonly what: "enter" | "leave" | "tick"
  /** The invoice's id, or the tick's time. */
  readonly id: string
  readonly customer?: string
  readonly run: string
}

const write = (ledger: string, line: Omit<Line, "run">) =>
  Effect.map(Step.current, ({ runId }) => appendFileSync(ledger, `${JSON.stringify({ ...line, run: runId })}\n`))

const renewalOn = (ledger: string) => {
  const collect = Workflow.make("Collect", {
    input: Invoice,
    concurrency: { limit, perKey: { by: ({ customer }) => customer, limit: 1 } }
  })
    .step("enter", ({ customer, id }) => write(ledger, { what: "enter", id, customer }))
    .step("work", (p) => Effect.sleep(p.nap))
    .finally("leave", ({ customer, id }) => write(ledger, { what: "leave", id, customer }))
    .returning((p) => p.id)
  return Workflow.make("Renewal", { input: Renewal, key: ({ id }) => id })
    .forEach(
      "invoices",
      (p) => p.invoices,
      (b) => b.child("collect", collect, (p) => p.item, { into: "paid" }),
      { concurrency: "unbounded", into: "all", select: (p) => p.paid }
    )
    .returning((p) => p.all)
}

const scheduleOn = (ledger: string) => {
  const tick = Workflow.make("Tick", { input: Schema.Struct({ at: Schema.Int }) }).step("note", ({ at }) =>
    write(ledger, { what: "tick", id: String(at) })
  )
  const request = (at: Date) => ({ at: at.getTime() })
  return Durable.schedule("each second", tick, { cron: "* * * * * *", missed: "all", overlap: "allow", request })
}

// A client executes nothing, so it needs no ledger.
const renewal = renewalOn("")

const untilAnswered = <A, E extends { readonly _tag: string }, R>(call: Effect.Effect<A, E, R>) =>
  Effect.retry(call, { while: (error) => error._tag === "StoreError", schedule: Schedule.spaced(50) })

const customer: Workload<Order>["customer"] = Effect.fnUntraced(function* (n, chance) {
  if (n % orderEvery !== 0) return undefined
  const invoices = Array.from({ length: 1 + below(chance, 8) }, (_, i) => ({
    id: `invoice ${n}.${i}`,
    customer: `customer ${below(chance, customers)}`,
    nap: 50 + below(chance, 300)
  }))
  const request = { id: `renewal ${n}`, invoices }
  const run = yield* untilAnswered(Durable.start(renewal, request, { priority: below(chance, 2) }))
  yield* Effect.sleep(below(chance, 800))
  const isCancelled = chance() < 0.25
  if (isCancelled) yield* untilAnswered(Durable.cancel(run))
  return { ...request, isCancelled, run }
})

// Gives the most children that were under way at once.
const checkLimits = (lines: ReadonlyArray<Line>): number => {
  const underWay = new Map<string, string>()
  const left = new Set<string>()
  let most = 0
  for (const { customer, run, what } of lines) {
    if (what === "leave") {
      underWay.delete(run)
      left.add(run)
    }
    if (what !== "enter" || left.has(run)) continue
    underWay.set(run, customer!)
    ok(underWay.size <= limit, `${underWay.size} children were under way at once`)
    ok(new Set(underWay.values()).size === underWay.size, `Two children of ${customer} were under way at once`)
    most = Math.max(most, underWay.size)
  }
  return most
}

const checkTicks = (lines: ReadonlyArray<Line>, runs: number): void => {
  const byRun = new Map(lines.filter(({ what }) => what === "tick").map(({ id, run }) => [run, Number(id)]))
  const ticks = [...byRun.values()].sort((a, b) => a - b)
  const everySecond = Array.from({ length: runs }, (_, i) => ticks[0]! + i * 1000)
  deepStrictEqual(ticks, everySecond, "Each tick must have one run")
}

const check: Workload<Order>["check"] = Effect.fnUntraced(function* (orders, ledger) {
  const lines = readFileSync(ledger, "utf8")
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line) as Line)
  const ticks = (yield* Durable.list({ workflow: "Tick", limit: 1_000_000 })).length
  checkTicks(lines, ticks)
  const most = checkLimits(lines)
  let total = 0
  for (const { id, invoices, isCancelled, run } of orders.filter((order) => order !== undefined)) {
    const { status } = Option.getOrThrow(yield* Durable.find(run))
    ok(status === "succeeded" || (isCancelled && status === "cancelled"), `The ${id} is ${status}`)
    const children = yield* Durable.list({ parent: run })
    ok(children.length <= invoices.length, `The ${id} has ${children.length} children for ${invoices.length} invoices`)
    for (const invoice of invoices) {
      const runs = new Set(lines.filter((line) => line.id === invoice.id).map((line) => line.run)).size
      ok(runs === 1 || (runs === 0 && status === "cancelled"), `The ${invoice.id} had ${runs} runs`)
    }
    if (status === "succeeded")
      deepStrictEqual(
        yield* Durable.result(renewal, run),
        invoices.map(({ id }) => id)
      )
    total += children.length
  }
  return `${total} children, at most ${most} at once, and ${ticks} ticks`
})

const renewals: Workload<Order> = {
  url: import.meta.url,
  workflows: (ledger) => [renewalOn(ledger)],
  schedules: (ledger) => [scheduleOn(ledger)],
  customer,
  check
}

export default renewals
