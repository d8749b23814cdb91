/**
 * What asking and progress cost: an ask beside a one-step run, an ask from another process, and open streams. Last, what
 * they cost a workflow that uses neither.
 */
import { Effect, Layer, Logger, ManagedRuntime, Schema, Stream } from "effect"
import { strictEqual } from "node:assert/strict"
import { fork } from "node:child_process"
import { once } from "node:events"
import { StatementSync } from "node:sqlite"
import { setTimeout } from "node:timers/promises"
import { Durable } from "../dist/durable/index.js"
import { DurablePostgres } from "../dist/durable/postgres.js"
import { DurableSqlite } from "../dist/durable/sqlite.js"
import { Signal, Workflow } from "../dist/index.js"
import { startProxy } from "../test/support/proxy.ts"
import { type Kind, runParts, scaled } from "./durable-databases.ts"
import { libraryOf, runnerOn as layerOn, workingTree } from "./durable-engines.ts"
import { awaited, compare, figure, inEffect, median, spreadOf, target } from "./measure.ts"
import { buildRelease, latestRelease } from "./released.ts"

const double = Signal.make("double", Schema.Int, { reply: Schema.Int })
const oneStep = Workflow.make<{ n: number }>("OneStep")
  .step("double", ({ n }) => ({ doubled: n * 2 }))
  .returning((p) => p.doubled)
const desk = Workflow.make("Desk", { progress: Schema.String })
  .progress("open", () => "open")
  .loop(
    "serve",
    (b) => b.waitFor("asked", double, { deadline: "1 day" }).reply("answer", double, (p) => p.double * 2),
    {
      until: () => false,
      max: 1000
    }
  )
const workflows = [oneStep, desk]

const isPostgres = (db: string): boolean => db.startsWith("postgres:")
const open = (layer: Layer.Layer<Durable.Durable | Signal.Sender, unknown>) =>
  ManagedRuntime.make(Layer.provide(layer, Logger.layer([])))
const runnerOn = (db: string) =>
  open(
    isPostgres(db) ? DurablePostgres.layer({ url: db, workflows }) : DurableSqlite.layer({ filename: db, workflows })
  )
const clientOn = (db: string) =>
  open(isPostgres(db) ? DurablePostgres.layerClient({ url: db }) : DurableSqlite.layerClient({ filename: db }))
type Runtime = ReturnType<typeof open>

/** Starts runs, and stops their runner once each has come to its wait. */
const desksOn = async (db: string, count: number): Promise<Array<string>> => {
  await using runner = runnerOn(db)
  const started = Effect.forEach(Array(count).keys(), () => Durable.start(desk, undefined), { concurrency: 50 })
  const ids = await runner.runPromise(started)
  while ((await runner.runPromise(Durable.list({ status: "running", limit: 1 }))).length > 0) await setTimeout(50)
  return ids
}

const timed = async (
  runtime: Runtime,
  work: Effect.Effect<number, unknown, Durable.Durable | Signal.Sender>,
  n: number
) => {
  const start = performance.now()
  strictEqual(await runtime.runPromise(work), n * 2)
  return performance.now() - start
}

/**
 * Each call finds the runner at rest, and the kinds take turns. A run that has waited for over a minute has left memory,
 * as one that an earlier runner began has. It is asked, and a moment later asked again.
 */
const own = async (kind: Kind): Promise<void> => {
  const db = await kind.empty()
  const [rounds, calls] = [7, scaled(40)]
  const desks = await desksOn(db, (rounds + 2) * calls)
  await using runner = runnerOn(db)
  const medians: Array<Array<number>> = []
  for (let round = 0; round < rounds + 2; round++) {
    const times: Array<Array<number>> = [[], [], []]
    for (let n = 0; n < calls; n++) {
      const ask = Signal.ask(double, desks.pop()!, n)
      for (const [i, call] of [ask, ask, Durable.run(oneStep, { n })].entries()) {
        times[i]!.push(await timed(runner, call, n))
        await setTimeout(20)
      }
    }
    // The first two rounds warm up.
    if (round >= 2) medians.push(times.map(median))
  }
  const [first, again, run] = [0, 1, 2].map((i) => figure(median(medians.map((each) => each[i]!))))
  console.log(
    `\nIn the runner's process on ${kind.name}: ${first} ms to ask, ${again} to ask again, ${run} for a one-step run`
  )
  for (const [i, where] of ["out of memory", "in memory"].entries()) {
    target(`an ask to a run ${where}, over a one-step run`, spreadOf(medians.map((each) => each[i]! / each[2]!)), {
      atMost: 3
    })
  }
}

const withRunnerElsewhere = async (db: string): Promise<AsyncDisposable> => {
  const child = fork(import.meta.filename, { env: { ...process.env, RUNNER_ON: db } })
  await once(child, "message")
  return {
    [Symbol.asyncDispose]: async () => {
      child.disconnect()
      await once(child, "exit")
    }
  }
}

/** Asks that follow each other at once just miss the runner's look. Those that come at any moment are the usual case. */
const other = async (kind: Kind): Promise<void> => {
  const db = await kind.empty()
  const calls = scaled(100)
  const desks = await desksOn(db, 2 * calls)
  await using _ = await withRunnerElsewhere(db)
  await using client = clientOn(db)
  console.log(`\nFrom another process on ${kind.name}`)
  for (const [what, pause] of [
    ["back to back", () => 0] as const,
    ["at any moment", (n: number) => (n * 37) % 200] as const
  ]) {
    const times: Array<number> = []
    for (let n = 0; n < calls; n++) {
      await setTimeout(pause(n))
      times.push(await timed(client, Signal.ask(double, desks.pop()!, n), n))
    }
    target(`ms for an ask, ${what}`, spreadOf(times), { atMost: 150 })
  }
}

/** Counts what this process sends: on SQLite its statements, and on PostgreSQL its requests, which each hold one read. */
const counting = async (
  db: string
): Promise<AsyncDisposable & { readonly db: string; readonly count: () => number }> => {
  let count = 0
  if (isPostgres(db)) {
    const proxy = await startProxy(db)
    proxy.decide(() => (count++, "pass"))
    return { db: proxy.url, count: () => count, [Symbol.asyncDispose]: proxy.close }
  }
  const { all } = StatementSync.prototype
  StatementSync.prototype.all = function (this: StatementSync, ...values: Array<never>) {
    count++
    return all.apply(this, values as never)
  }
  return { db, count: () => count, [Symbol.asyncDispose]: async () => void (StatementSync.prototype.all = all) }
}

const streams = async (kind: Kind): Promise<void> => {
  const db = await kind.empty()
  const desks = await desksOn(db, 1000)
  await using counter = await counting(db)
  await using client = clientOn(counter.db)
  const statementsOf = async (count: number): Promise<number> => {
    let opened = 0
    const before = counter.count()
    const follow = (id: string) => Stream.runForEach(Durable.progress(desk, id), () => Effect.sync(() => opened++))
    const followed = Effect.forEach(desks.slice(0, count), follow, { concurrency: "unbounded" })
    await client.runPromise(Effect.timeoutOption(followed, 3000))
    strictEqual(opened, count)
    return counter.count() - before
  }
  const pairs: Array<readonly [few: number, many: number]> = []
  for (let round = 0; round < 3; round++) pairs.push([await statementsOf(10), await statementsOf(1000)])
  const [few, many] = [0, 1].map((i) => median(pairs.map((pair) => pair[i]!)))
  console.log(
    `\nStreams of as many runs on ${kind.name}, opened and kept for 3 s: ${few} statements for 10, ${many} for 1,000`
  )
  target("1,000 streams over 10", spreadOf(pairs.map(([few, many]) => many / few)), { atMost: 2 })
}

/** A wait and a step with options lie nearest to what asking and holding added, so this workflow has both. */
const plainOn = async (library: typeof workingTree, db: string) => {
  const { Durable, Signal, Workflow } = library
  const go = Signal.make("go", Schema.Int)
  const workflow = Workflow.make<{ key: string }>("Plain", { key: ({ key }) => key })
    .waitFor("go", go, { deadline: "1 day" })
    .step("double", (p) => Effect.succeed({ doubled: p.go * 2 }), { retry: { attempts: 2 }, timeout: "1 day" })
    .returning((p) => p.doubled)
  const [runner, memory] = [open(layerOn(db, { workflows: [workflow] }, library)), ManagedRuntime.make(Signal.layer())]
  const durably = Effect.fnUntraced(function* (n: number) {
    const id = yield* Durable.start(workflow, { key: crypto.randomUUID() })
    yield* Signal.send(go, id, n)
    return yield* Durable.result(workflow, id)
  })
  const inProcess = (n: number) =>
    Effect.andThen(Signal.send(go, { workflow: "Plain", key: "a" }, n), workflow.run({ key: "a" }))
  return {
    durably: awaited((n) => runner.runPromise(durably(n))),
    "in-process": inEffect(inProcess as never, await memory.context()),
    [Symbol.asyncDispose]: () => runner.dispose()
  }
}

let released: ReturnType<typeof libraryOf> | undefined

const unused = async (kind: Kind): Promise<void> => {
  released ??= libraryOf(buildRelease())
  await using before = await plainOn(await released, await kind.empty())
  await using now = await plainOn(workingTree, await kind.empty())
  for (const how of kind.name === "SQLite" ? (["in-process", "durably"] as const) : (["durably"] as const)) {
    const title = `A signal that is only sent, and a step, ${how === "durably" ? `on ${kind.name}` : how}`
    const contenders = { [latestRelease]: before[how], now: now[how] }
    const { ratio } = await compare(title, contenders, (n) => n * 2, { roundMillis: how === "durably" ? 300 : 60 })
    target("its time over that of the release", ratio("now", latestRelease), { atMost: 1 })
  }
}

if (process.env.RUNNER_ON === undefined) await runParts({ own, other, streams, unused })
else {
  await using runner = runnerOn(process.env.RUNNER_ON)
  await runner.runPromise(Durable.run(oneStep, { n: 1 }))
  process.send!("ready")
  await once(process, "disconnect")
}
