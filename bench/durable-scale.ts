/**
 * What must be linear or flat in durable runs. `node bench/durable-scale.ts backlog` runs one part, and
 * `DATABASE=SQLite` on one database.
 */
import { Effect, ManagedRuntime, Schedule, Schema } from "effect"
import { Durable } from "../dist/durable/index.js"
import { DurablePostgres } from "../dist/durable/postgres.js"
import { DurableSqlite } from "../dist/durable/sqlite.js"
import { Signal, Workflow } from "../dist/index.js"
import { type Backlog, drain, type Drained, queueUp } from "./durable-backlog.ts"
import { copyRun, type Kind, runParts, scaled } from "./durable-databases.ts"
import { fiveSteps, isUrl, libraryOf, runnerOn, switchyard } from "./durable-engines.ts"
import { signals } from "./durable-signals.ts"
import { awaited, compare, figure, pairs, target } from "./measure.ts"
import { buildRelease, latestRelease } from "./released.ts"

const count = (n: number): string => n.toLocaleString("en")

const drains = (backlog: Backlog, size: number) => async (kind: Kind) => {
  const rounds = scaled(3)
  console.log(
    `\nBacklogs of ${count(size)} and ${count(10 * size)} ${backlog} on ${kind.name}, in a 256 MB heap: medians of ${rounds}`
  )
  const { growth, large, small } = await pairs(size, rounds, async (size) => {
    const db = await kind.empty()
    await queueUp(db, backlog, size)
    return drain(db, size, "all")
  })
  const show = (what: string, field: keyof Drained): void =>
    console.log(`  ${what}: ${figure(small((it) => it[field]))} and ${figure(large((it) => it[field]))}`)
  show("seconds to the first step", "firstStep")
  show("seconds to drain", "drained")
  show("most megabytes of heap", "heapMegabytes")
  target(
    "time for ten times as many",
    growth(({ drained }) => drained),
    { atMost: 12 }
  )

  // A parent's step is under way while it waits, and a shutdown gives every such step its five seconds.
  if (backlog === "parents") return
  const db = await kind.empty()
  await queueUp(db, backlog, 2 * size)
  target("seconds to stop in the middle of one", (await drain(db, Math.ceil(size / 2), "some")).stopped, { atMost: 5 })
}

const upgrade = async (kind: Kind): Promise<void> => {
  const released = await libraryOf(buildRelease())
  const [size, rounds] = [scaled(20_000), 3]
  console.log(
    `\nUpgrading ${count(size)} and ${count(10 * size)} runs of ${latestRelease} on ${kind.name}: medians of ${rounds}`
  )
  const { growth, large, small } = await pairs(size, rounds, async (runs) => {
    const db = await kind.empty()
    const old = await switchyard(db, released)
    await old.run(0).finally(old.close)
    await copyRun(kind, db, runs - 1)
    const began = performance.now()
    await Effect.runPromise(isUrl(db) ? DurablePostgres.migrate({ url: db }) : DurableSqlite.migrate({ filename: db }))
    return performance.now() - began
  })
  console.log(`  milliseconds: ${figure(small(Number))} and ${figure(large(Number))}`)
  target("time for ten times as many", growth(Number), { atMost: 2 })
}

const stored = async (kind: Kind): Promise<void> => {
  const five = fiveSteps()
  const open = async (runs: number) => {
    const db = await kind.empty()
    const run = (n: number) => Durable.run(five, { id: crypto.randomUUID(), n })
    await Effect.runPromise(Effect.provide(run(0), runnerOn(db, { workflows: [five] })))
    await copyRun(kind, db, runs - 1)
    const { dispose, runPromise } = ManagedRuntime.make(runnerOn(db, { workflows: [five] }))
    const list = (options: Durable.ListOptions) => async () => (await runPromise(Durable.list(options))).length
    const work = {
      list: list({}),
      "list by workflow and status": list({ workflow: "Five", status: "succeeded" }),
      "list of a status that none has": async () => 100 + (await list({ status: "failed" })()),
      "a new run": async (n: number) => (await runPromise(run(n))) - n + 95
    }
    return { dispose, work }
  }
  const [few, many] = [await open(1000), await open(scaled(1_000_000))]
  for (const what of Object.keys(few.work) as Array<keyof typeof few.work>) {
    const title = `${what} on ${kind.name}, with 1,000 and ${count(scaled(1_000_000))} ended runs stored`
    const contenders = { few: awaited(few.work[what]), many: awaited(many.work[what]) }
    target("time with many", (await compare(title, contenders, () => 100)).ratio("many", "few"), { atMost: 2 })
  }
  await Promise.all([few.dispose(), many.dispose()])
}

const go = Signal.make("go", Schema.Int)
let roundsBegun = 0

const sized = Workflow.make<{ readonly text: string }>("Value").step("copy", (p) => ({ copy: `${p.text}.` }))
const lined = Workflow.make<{ readonly lines: ReadonlyArray<{ readonly sku: string }> }>("Items").forEach(
  "lines",
  (p) => p.lines,
  (b) => b.step("price", (p) => ({ pence: p.index })),
  { into: "priced" }
)
const looped = Workflow.make<{ readonly rounds: number }>("Rounds").loop(
  "rounds",
  (b) => b.step("begin", () => void roundsBegun++).waitFor("wait", go, { deadline: "1 day" }),
  { until: (p, round) => round === p.rounds, max: 100_000 }
)

// Each signal is sent only once the run has come to rest in its wait.
const signalEachRound = Effect.fnUntraced(function* (rounds: number) {
  roundsBegun = 0
  const id = yield* Durable.start(looped, { rounds })
  for (let round = 1; round <= rounds; round++) {
    const isWaiting = Effect.suspend(() => (roundsBegun < round ? Effect.succeed("running") : Durable.status(id)))
    yield* Effect.repeat(isWaiting, { until: (status) => status === "waiting", schedule: Schedule.spaced(1) })
    yield* Signal.send(go, id, round)
  }
  yield* Durable.result(looped, id)
})

type Work = (size: number) => Effect.Effect<unknown, unknown, Durable.Durable | Signal.Sender>

const grows = (what: string, size: number, work: Work) => async (kind: Kind) => {
  const db = await kind.empty()
  const runtime = ManagedRuntime.make(runnerOn(db, { workflows: [sized, lined, looped] }))
  const measure = async (size: number) => {
    const began = performance.now()
    await runtime.runPromise(work(size))
    const millis = performance.now() - began
    const bytes = Number(await kind.query(db, "SELECT sum(length(name) + length(entry)) FROM switchyard_journal"))
    await runtime.runPromise(Durable.prune({ olderThan: 0 }))
    return { bytes, millis }
  }
  await measure(size)
  const { growth, large, small } = await pairs(size, 5, measure)
  await runtime.dispose()
  console.log(`\n${count(size)} and ${count(10 * size)} ${what} on ${kind.name}: medians of 5`)
  for (const field of ["millis", "bytes"] as const) {
    console.log(`  ${field}: ${figure(small((it) => it[field]))} and ${figure(large((it) => it[field]))}`)
    target(
      `${field} for ten times as much`,
      growth((it) => it[field]),
      { atMost: 12 }
    )
  }
}

await runParts({
  backlog: drains("runs", scaled(10_000)),
  parents: drains("parents", scaled(1000)),
  stored,
  upgrade,
  signals,
  value: grows("bytes in a request and a patch", scaled(1_700_000), (size) =>
    Durable.run(sized, { text: "x".repeat(size) })
  ),
  items: grows("items", scaled(200), (length) =>
    Durable.run(lined, { lines: Array.from({ length }, (_, i) => ({ sku: `sku ${i}` })) })
  ),
  rounds: grows("rounds that each wait for a signal", scaled(30), signalEachRound)
})
