/**
 * Two releases of one application. The second adds a version of a limited workflow, and makes a schedule tick twice as
 * often. A posting counts as under way from its first step to its outbox.
 */
import { Effect, Schedule, Schema } from "effect"
import { Step, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { deepStrictEqual, ok } from "node:assert/strict"
import { appendFileSync, readFileSync } from "node:fs"
import { below } from "./chance.ts"
import type { Release, Workload } from "./harness.ts"

const limit = 4
const accounts = 12
/** Only one customer in so many posts, or the queue would outlast the day. */
const postEvery = 4
const crons = { 1: "*/2 * * * * *", 2: "* * * * * *" }

const Posting = Schema.Struct({ id: Schema.String, account: Schema.String, nap: Schema.Int })

type Order = { readonly run: string; readonly version: Release } | undefined

interface Line {
  readonly what: "enter" | "publish" | "tick"
  /** The posting's account, or the tick's time. */
  readonly subject: string
  readonly run: string
}

const write = (ledger: string, what: Line["what"], subject: string) =>
  Effect.map(Step.current, ({ runId }) => appendFileSync(ledger, `${JSON.stringify({ what, subject, run: runId })}\n`))

const linesIn = (ledger: string) =>
  readFileSync(ledger, "utf8")
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line) as Line)

const postOn = (ledger: string, version: Release) =>
  Workflow.make("Post", {
    input: Posting,
    version,
    key: ({ id }) => id,
    concurrency: { limit, perKey: { by: ({ account }) => account, limit: 1 } }
  })
    .step("enter", ({ account }) => write(ledger, "enter", account))
    .step(`work ${version}`, (p) => Effect.sleep(p.nap))
    .afterSuccess("publish", (p) => Effect.andThen(Effect.sleep(p.nap), write(ledger, "publish", p.account)))

const scheduleOn = (ledger: string, release: Release) => {
  const tick = Workflow.make("Tick", { input: Schema.Struct({ at: Schema.Int }) }).step("note", ({ at }) =>
    write(ledger, "tick", String(at))
  )
  const request = (at: Date) => ({ at: at.getTime() })
  return Durable.schedule("often", tick, { cron: crons[release], missed: "all", overlap: "allow", request })
}

// A client executes nothing, so it needs no ledger.
const posts = { 1: postOn("", 1), 2: postOn("", 2) }

const customer: Workload<Order>["customer"] = Effect.fnUntraced(function* (n, chance, release) {
  if (n % postEvery !== 0) return undefined
  const version = n % (2 * postEvery) === 0 ? release : 1
  const posting = { id: `posting ${n}`, account: `account ${below(chance, accounts)}`, nap: 20 + below(chance, 100) }
  const start = Durable.start(posts[version], posting, { tags: { account: posting.account } })
  const run = yield* Effect.retry(start, { while: ({ _tag }) => _tag === "StoreError", schedule: Schedule.spaced(50) })
  return { run, version }
})

// Only a run of version 2 that had begun may be in the way of one of version 1.
const checkRolledBack = Effect.fnUntraced(function* (inDoubt: ReadonlySet<string>) {
  const left = yield* Durable.list({ workflow: "Post", settled: false, limit: 10_000 })
  const stranded = left.filter(({ version }) => version === 2)
  ok(stranded.length > 0, "The roll back must strand some runs")
  for (const { hold, id } of stranded) ok(hold?.reason === "Definition", `The run ${id} of version 2 must be on hold`)
  const begun = yield* Effect.filter(stranded, ({ id }) =>
    Effect.map(Durable.history(id), ({ entries }) => entries.length > 0 || inDoubt.has(id))
  )
  for (const { id, queued, tags } of left.filter(({ version }) => version === 1)) {
    const isBehind = begun.length >= limit || begun.some((run) => run.tags!.account === tags!.account)
    ok(queued === "limit" && isBehind, `The run ${id} of version 1 must go on`)
  }
  const [{ cron, orphaned }] = (yield* Durable.schedules) as [Durable.ScheduleState]
  deepStrictEqual([cron, orphaned], [crons[1], undefined], "The schedule must follow the first release")
})

// Calls can repeat, so only the first of each counts. It gives the most postings that were under way at once.
const checkLimits = (lines: ReadonlyArray<Line>): number => {
  const underWay = new Map<string, string>()
  const published = new Set<string>()
  let most = 0
  for (const { run, subject, what } of lines) {
    if (what === "publish") {
      underWay.delete(run)
      published.add(run)
    }
    if (what !== "enter" || published.has(run)) continue
    underWay.set(run, subject)
    ok(underWay.size <= limit, `${underWay.size} postings were under way at once`)
    ok(new Set(underWay.values()).size === underWay.size, `Two postings of ${subject} were under way at once`)
    most = Math.max(most, underWay.size)
  }
  return most
}

// Both crons have the even seconds, so none of those may be lost, whichever was in force.
const checkTicks = (lines: ReadonlyArray<Line>): number => {
  const byRun = new Map(lines.filter(({ what }) => what === "tick").map(({ run, subject }) => [run, Number(subject)]))
  const ticks = [...byRun.values()].sort((a, b) => a - b)
  deepStrictEqual(ticks, [...new Set(ticks)], "No tick may have two runs")
  const even = ticks.filter((at) => at % 2000 === 0)
  deepStrictEqual(
    even,
    even.map((_, i) => even[0]! + i * 2000),
    "Each tick of both crons must have a run"
  )
  ok(even.length < ticks.length, "The second cron must have been in force")
  return ticks.length
}

const check: Workload<Order>["check"] = Effect.fnUntraced(function* (orders, ledger) {
  const lines = linesIn(ledger)
  const posted = orders.filter((order) => order !== undefined)
  for (const { run } of posted) {
    deepStrictEqual(yield* Durable.status(run), "succeeded")
    ok(
      lines.some((line) => line.run === run && line.what === "publish"),
      `The run ${run} must be published`
    )
  }
  const [first, second] = [1, 2].map((version) => posted.filter((order) => order.version === version).length)
  const most = checkLimits(lines)
  return `${first} runs of version 1 and ${second} of version 2, at most ${most} at once, and ${checkTicks(lines)} ticks`
})

const releases: Workload<Order> = {
  url: import.meta.url,
  workflows: (ledger, release) => (release === 1 ? [postOn(ledger, 1)] : [postOn(ledger, 1), postOn(ledger, 2)]),
  schedules: (ledger, release) => [scheduleOn(ledger, release)],
  customer,
  hasRolledForward: (ledger) =>
    linesIn(ledger).some(({ subject, what }) => what === "tick" && Number(subject) % 2000 > 0),
  checkRolledBack,
  check
}

export default releases
