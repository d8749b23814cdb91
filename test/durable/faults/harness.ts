/**
 * A bad day for the store. Customers keep coming while any statement may be refused, delayed or committed with its
 * answer lost, and while workers are killed, stopped and frozen. Then the trouble ends, and every run must too.
 *
 * A workload that has a second release is also rolled forward and back, each worker being stopped or killed in turn.
 *
 * It knows nothing of what the runs do: a `Workload` brings the workflows, the customers and the checks.
 */
import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Context, Effect, Fiber, Layer, Logger, Redacted, Schedule } from "effect"
import { SqlClient } from "effect/sql"
import type { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurablePostgres } from "effect-switchyard/durable/postgres"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { deepStrictEqual } from "node:assert/strict"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { freePort } from "../../support/programs.ts"
import { startProxy } from "../../support/proxy.ts"
import { startScript } from "../scripts.ts"
import { below, type Chance, chanceOf, fateOf } from "./chance.ts"
import type { Job } from "./worker.ts"

type Client<A> = Effect.Effect<A, unknown, Durable.Durable | Signal.Sender>

/** Which code a worker has. Only a workload that has `checkRolledBack` is ever given the second. */
export type Release = 1 | 2

/** What runs on the bad day. `ledger` is a file outside the store, for its steps to write to. */
export interface Workload<Order = any> {
  /** The URL of the module that has this workload as its default export. */
  readonly url: string
  readonly workflows: (
    ledger: string,
    release: Release
  ) => ReadonlyArray<Workflow.Runnable<never, unknown, unknown, Durable.Durable>>
  readonly schedules?: (
    ledger: string,
    release: Release
  ) => ReadonlyArray<Durable.Schedule<ReturnType<Workload["workflows"]>[number]>>
  /** What customer number `n` does, to the end. Its calls may fail as any other statement does. */
  readonly customer: (n: number, chance: Chance, release: Release) => Client<Order>
  /** Whether the second release has shown itself, so that it may be rolled back. */
  readonly hasRolledForward?: (ledger: string) => boolean
  /**
   * Fails while anything is amiss after the roll back. Once it has passed, one worker gets the second release again.
   * `inDoubt` are the runs that a killed worker had, which may have begun though their histories are empty.
   */
  readonly checkRolledBack?: (inDoubt: ReadonlySet<string>) => Client<unknown>
  /** Fails if anything is amiss once every run has settled. It gives a line that sums the day up. */
  readonly check: (orders: ReadonlyArray<Order>, ledger: string) => Client<string>
}

export interface Day {
  /** A file's name, or the URL of a database on loopback. */
  readonly db: string
  readonly seed: number
  /** How many times a worker is frozen, killed or stopped, in that order and then by chance. In a roll, under each release. */
  readonly blows: number
  /** On PostgreSQL. Default 2. */
  readonly runners?: number
  /** Every value is encrypted, and each worker has another current key than the one before it. */
  readonly isEncrypted?: boolean
}

/** In milliseconds. */
export const takeoverAfter = 2000
const longestWait = 15_000
const customerEvery = 50
const timeToStartTick = 1500
const timeToSettle = "40 seconds"

const blows = ["SIGSTOP", "SIGKILL", "SIGTERM"] as const

const until = <E, R>(test: Effect.Effect<boolean, E, R>) =>
  Effect.repeat(test, { until: (passed) => passed, schedule: Schedule.spaced(50) })

const unsettled = Effect.map(Durable.list({ limit: 1_000_000 }), (runs) => runs.filter(({ settled }) => !settled))

const keyOf = (fill: number) => Redacted.make(new Uint8Array(32).fill(fill))

/** Two keys, of which a text chooses the current one by its last digit. */
export const keysFor = (text: string): Durable.Encryption => ({
  keys: { even: keyOf(1), odd: keyOf(2) },
  current: Number(text.at(-1)) % 2 === 0 ? "even" : "odd"
})

const clientOn = (db: string, encryption?: Durable.Encryption) =>
  Layer.provide(
    db.startsWith("postgres:")
      ? DurablePostgres.layerClient({ url: db, encryption })
      : DurableSqlite.layerClient({ filename: db, encryption }),
    Logger.layer([])
  )

/** Counts the runs that the runner on a port has, and those that were taken from a runner and have none yet. */
type RunsAt = (port: number) => Effect.Effect<number, unknown>

const runsAtOn = Effect.fnUntraced(function* (url: string) {
  const sql = Context.get(yield* Layer.build(PgClient.layer({ url: Redacted.make(url) })), PgClient.PgClient)
  const runsAt: RunsAt = (port) =>
    Effect.map(
      sql`SELECT 1 FROM switchyard_runs WHERE owner LIKE ${`%:${port} %`} OR (owner IS NULL AND recoveries > 0)`,
      (rows) => rows.length
    )
  return runsAt
})

const runsInDoubt = (db: string) =>
  SqlClient.SqlClient.use(
    (sql) => sql<{ readonly id: string }>`SELECT id FROM switchyard_runs WHERE in_doubt = 1`
  ).pipe(
    Effect.map((rows) => new Set(rows.map(({ id }) => id))),
    Effect.provide(
      db.startsWith("postgres:") ? PgClient.layer({ url: Redacted.make(db) }) : SqliteClient.layer({ filename: db })
    )
  )

/** Keeps one worker going. It is a fault if the worker ends by itself. */
const startSeat = Effect.fnUntraced(function* (job: Omit<Job, "port" | "release">, runsAt: RunsAt | undefined) {
  const script = join(import.meta.dirname, "worker.ts")
  let lives = 0
  let release: Release = 1
  const hire = Effect.map(Effect.promise(freePort), (port) => ({
    ...startScript(script, { ...job, port, release, seed: `${job.seed} ${lives++}` } satisfies Job),
    port
  }))
  let worker = yield* hire
  const untilItsRuns = (test: (count: number) => boolean) =>
    runsAt ? Effect.timeoutOption(until(Effect.map(runsAt(worker.port), test)), longestWait) : Effect.void
  yield* Effect.addFinalizer(() => Effect.sync(() => worker.child.kill("SIGKILL")))
  const ready = until(
    Effect.suspend(() =>
      worker.child.exitCode === null
        ? Effect.succeed(worker.output().includes("ready\n"))
        : Effect.die(new Error(`A worker ended by itself:\n${worker.output().slice(-3000)}`))
    )
  )
  const strike = Effect.fnUntraced(function* (blow: (typeof blows)[number], frozenFor: number) {
    yield* untilItsRuns((count) => count >= 4)
    worker.child.kill(blow)
    if (blow === "SIGSTOP") {
      // It wakes to find its runs taken over, and some way further on.
      yield* untilItsRuns((count) => count === 0)
      yield* Effect.sleep(frozenFor)
      worker.child.kill("SIGCONT")
    } else {
      yield* Effect.promise(() => worker.ended)
      worker = yield* hire
    }
    yield* ready
  })
  const deploy = Effect.fnUntraced(function* (next: Release, blow: "SIGKILL" | "SIGTERM") {
    release = next
    worker.child.kill(blow)
    yield* Effect.promise(() => worker.ended)
    worker = yield* hire
    yield* ready
  })
  return { ready, strike, deploy }
})

const play = Effect.fnUntraced(function* (workload: Workload, day: Day) {
  const { blows: count, db, isEncrypted = false, runners = 2, seed } = day
  const encryption = isEncrypted ? keysFor("0") : undefined
  const folder = mkdtempSync(join(tmpdir(), "switchyard-faults-"))
  yield* Effect.addFinalizer(() => Effect.sync(() => rmSync(folder, { recursive: true, force: true })))
  const [ledger, calm] = [join(folder, "ledger"), join(folder, "calm")]
  writeFileSync(ledger, "")
  const isPostgres = db.startsWith("postgres:")
  const proxy = isPostgres
    ? yield* Effect.acquireRelease(
        Effect.promise(() => startProxy(db)),
        (proxy) => Effect.promise(proxy.close)
      )
    : undefined
  const job = { db: proxy?.url ?? db, workload: workload.url, ledger, calm, isEncrypted }
  const runsAt = isPostgres ? yield* runsAtOn(db) : undefined
  const seats = yield* Effect.forEach(Array.from({ length: isPostgres ? runners : 1 }), (_, seat) =>
    startSeat({ ...job, seed: `${seed} worker ${seat}` }, runsAt)
  )
  const allReady = Effect.forEach(seats, ({ ready }) => ready)
  yield* allReady
  const client = yield* Layer.build(clientOn(job.db, encryption))
  const statements = chanceOf(`${seed} statements`)
  proxy?.decide(() => fateOf(statements))

  const customers: Array<Fiber.Fiber<unknown, unknown>> = []
  // Customers ask for the new release from before the first worker has it, until the last has lost it.
  let asked: Release = 1
  const arrive = Effect.gen(function* () {
    const n = customers.length
    const customer = Effect.provide(workload.customer(n, chanceOf(`${seed} customer ${n}`), asked), client)
    customers.push(yield* Effect.forkScoped(customer))
    yield* Effect.sleep(customerEvery)
  })
  const arrivals = yield* Effect.forkScoped(Effect.forever(arrive))

  const chance = chanceOf(`${seed} blows`)
  const strikeSome = Effect.gen(function* () {
    for (let n = 0; n < count; n++) {
      yield* Effect.sleep(1000 + below(chance, 1000))
      const frozenFor = 500 + below(chance, 1000)
      yield* seats[below(chance, seats.length)]!.strike(blows[n] ?? blows[below(chance, blows.length)]!, frozenFor)
    }
  })
  const rollTo = Effect.fnUntraced(function* (release: Release) {
    for (const seat of seats) {
      yield* Effect.sleep(500 + below(chance, 1000))
      yield* seat.deploy(release, chance() < 0.5 ? "SIGKILL" : "SIGTERM")
    }
    yield* Effect.sleep(timeToStartTick)
  })
  yield* strikeSome
  if (workload.checkRolledBack) {
    asked = 2
    const hasShown = Effect.sync(() => workload.hasRolledForward?.(ledger) ?? true)
    yield* Effect.all([rollTo(2), Effect.timeoutOption(until(hasShown), timeToSettle), strikeSome, rollTo(1)])
  }
  yield* Fiber.interrupt(arrivals)
  writeFileSync(calm, "")
  proxy?.decide()

  return yield* Effect.gen(function* () {
    if (workload.checkRolledBack) {
      const patiently = Schedule.upTo(Schedule.spaced(200), { duration: timeToSettle })
      const checked = Effect.flatMap(runsInDoubt(db), workload.checkRolledBack)
      yield* Effect.retry(Effect.catchDefect(checked, Effect.fail), patiently)
      yield* seats[0]!.deploy(2, "SIGTERM")
    }
    for (const { name } of yield* Durable.schedules) yield* Durable.pauseSchedule(name)
    const orders = yield* Effect.timeout(Fiber.joinAll(customers), timeToSettle)
    // A tick that was claimed before the pause still gets its run.
    if (workload.schedules) yield* Effect.sleep(timeToStartTick)
    yield* Effect.timeoutOption(until(Effect.map(unsettled, (runs) => runs.length === 0)), timeToSettle)
    deepStrictEqual(yield* unsettled, [], "Every run must end")
    yield* allReady
    return yield* workload.check(orders, ledger)
  }).pipe(Effect.provide(clientOn(db, encryption)))
})

/** Plays one day, and gives the workload's summary of it. It rejects with whatever was amiss. */
export const playBadDay = (workload: Workload, day: Day): Promise<string> =>
  Effect.runPromise(Effect.scoped(play(workload, day)))
