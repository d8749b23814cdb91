import { Effect, Layer, Redacted } from "effect"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurablePostgres } from "effect-switchyard/durable/postgres"
import { readFileSync, writeFileSync } from "node:fs"
import { inspect } from "node:util"
import { afterAll, beforeAll, describe, expect, test } from "vitest"
import { hasPostgres, password, type Postgres, startPostgres } from "../support/postgres.ts"
import { freePort } from "../support/programs.ts"
import { shop } from "./fixtures/shop.ts"
import { reaches, scratch, silent, until } from "./support.ts"
import { expectBalanced, linesOf, startWorker } from "./workers.ts"

const file = scratch()
const orders = Array.from({ length: 20 }, (_, i) => ({ id: `order ${i}`, ships: i % 2 === 0 }))
const asClient = <A, E>(url: string, effect: Effect.Effect<A, E, Durable.Durable>) =>
  Effect.runPromise(Effect.provide(effect, Layer.provide(DurablePostgres.layerClient({ url }), silent)))

const charging = (ledger: string) => linesOf(ledger).filter(({ call }) => call === "charge")

const allEndRightly = Effect.fnUntraced(function* (ledger: string) {
  for (const { id, ships } of orders) {
    const result = Durable.result(shop, { workflow: "Shop", key: id })
    expect(yield* Effect.catchTag(result, "NoCourier", () => Effect.succeed("undone"))).toBe(
      ships ? `shipped ${id}` : "undone"
    )
    expectBalanced(
      linesOf(ledger).filter(({ order }) => order === id),
      ships
    )
  }
})

describe.skipIf(!hasPostgres)("on PostgreSQL", { timeout: 180_000 }, () => {
  let postgres: Postgres
  beforeAll(async () => void (postgres = await startPostgres()))
  afterAll(() => postgres.stop())

  test.each(["SIGKILL", "SIGSTOP"] as const)(
    "two runners share the runs, and one takes over after the other gets %s",
    async (signal) => {
      const job = { db: await postgres.database(), ledger: file(), stall: { call: "charge", gate: file() } }
      const [doomed, survivor] = [startWorker(job), startWorker(job)]
      const owners = "SELECT count(DISTINCT address), count(*) FROM switchyard_locks"
      const shared = Effect.promise(() => postgres.query(job.db, owners).catch(() => ""))
      const bothAtWork = until(Effect.map(shared, (answer) => answer === "2|64"))
      await Effect.runPromise(bothAtWork)
      expect(await postgres.query(job.db, "SELECT address FROM switchyard_runners")).toMatch(
        /^(127\.0\.0\.1:\d+\n?){2}$/
      )

      await asClient(
        job.db,
        Effect.gen(function* () {
          yield* Effect.forEach(orders, (order) => Durable.start(shop, order))
          yield* until(() => charging(job.ledger).length >= orders.length)
          const orphans = charging(job.ledger).filter(({ pid }) => pid === doomed.child.pid)
          expect(orphans.length).toBeGreaterThan(0)
          doomed.child.kill(signal)
          yield* until(() => charging(job.ledger).length >= orders.length + orphans.length)
          writeFileSync(job.stall.gate, "")
          yield* allEndRightly(job.ledger)
          for (const { order } of orphans) {
            expect(charging(job.ledger).findLast((line) => line.order === order)!.pid).toBe(survivor.child.pid)
          }
          if (signal === "SIGKILL") return
          // It wakes with steps in flight for runs that have long ended, and must take them no further.
          const lines = linesOf(job.ledger)
          doomed.child.kill("SIGCONT")
          yield* bothAtWork
          expect(linesOf(job.ledger)).toEqual(lines)
          yield* allEndRightly(job.ledger)
        })
      )
    }
  )

  test("a crash of the database in the middle of runs loses nothing", async () => {
    const job = { db: await postgres.database(), ledger: file(), stall: { call: "charge", gate: file() } }
    const worker = startWorker(job)
    await asClient(
      job.db,
      Effect.gen(function* () {
        yield* Effect.forEach(orders, (order) => Durable.start(shop, order))
        yield* until(() => charging(job.ledger).length >= orders.length)
        yield* Effect.promise(postgres.crash)
        // The steps now end with nowhere to store their results.
        writeFileSync(job.stall.gate, "")
        const refused = yield* Effect.flip(Durable.start(shop, { id: "during", ships: true }))
        expect(refused).toMatchObject({ _tag: "StoreError", reason: "Unavailable" })
        yield* until(() => /WARN|ERROR/.test(worker.output()))
        yield* Effect.promise(postgres.start)
        yield* Effect.eventually(Durable.list())
        yield* allEndRightly(job.ledger)
      })
    )
    expect(worker.child.exitCode).toBe(null)
    expect(worker.output()).not.toContain(password)
  })

  test("a run is held by a runner that lacks its version, and goes on under one that has it", async () => {
    const url = await postgres.database()
    const [one, two] = [1, 2].map((version) => Workflow.make("Versioned", { version }).returning(() => version))
    const under = <A, E>(workflows: Array<typeof one & {}>, effect: Effect.Effect<A, E, Durable.Durable>) =>
      Effect.runPromise(Effect.provide(effect, Layer.provide(DurablePostgres.layer({ url, workflows }), silent)))
    const id = await asClient(url, Durable.start(two!, undefined))
    await under([one!], reaches(id, "waiting"))
    expect(await asClient(url, Durable.list())).toMatchObject([{ id, onHold: true, version: 2 }])
    expect(await under([one!, two!], Durable.result(two!, id))).toBe(2)

    expect(await asClient(url, Durable.prune({ olderThan: 0 }))).toBe(1)
    const rows = ["runs", "journal", "events"].map((table) => `(SELECT count(*) FROM switchyard_${table})`)
    expect(await postgres.query(url, `SELECT ${rows.join(" + ")}`)).toBe("0")
  })

  test("a lone run's statements are planned once, and a runner gives up its shards together", async () => {
    const url = await postgres.database()
    const workflow = Workflow.make("Short").step("a", () => {})
    const under = <A, E>(url: string, effect: Effect.Effect<A, E, Durable.Durable>) =>
      Effect.runPromise(
        Effect.provide(
          effect,
          Layer.provide(DurablePostgres.layer({ url, workflows: [workflow], maxConnections: 2 }), silent)
        )
      )
    const runs = (count: number, concurrency: number) =>
      Effect.replicateEffect(Durable.run(workflow, undefined), count, { concurrency })
    // While the table is small, any plan is kept.
    await under(url, runs(1100, 100))
    await postgres.query(url, "ANALYZE")
    await postgres.query(url, `ALTER DATABASE ${new URL(url).pathname.slice(1)} SET log_planner_stats = on`)
    await under(url, runs(60, 1))
    const planned = (text: string) => readFileSync(postgres.log, "utf8").split(text).length - 1
    expect(planned("WITH locked AS")).toBeGreaterThan(0)
    expect(planned("WITH locked AS")).toBeLessThan(45)
    expect(planned('DELETE FROM "public".switchyard_locks')).toBeGreaterThan(0)
    expect(planned('DELETE FROM "public".switchyard_locks')).toBeLessThan(16)
  })

  test("no message holds the password", async () => {
    const port = await freePort()
    const closed = `127.0.0.1:${port}`
    const urls = [
      `postgres://app:${password}@${closed}/runs`,
      `postgres://app@${closed}/runs?password=${password}`,
      `postgres://app:${password}/x@${closed}/runs`,
      `postgres://app:12/${password}@${closed}/runs`,
      ...["/", "?", "#"].map((mark) => `postgres://app:p@127.0.0.1:${port}${mark}${password}@${closed}/runs`),
      `mysql://app:${password}@${closed}/runs`,
      (await postgres.database()).replace(/runs_\d+$/, "absent")
    ]
    for (const url of urls) {
      const layer = DurablePostgres.layerClient({ url: Redacted.make(url) })
      const error = await Effect.runPromise(Effect.flip(Effect.provide(Durable.list(), layer)))
      expect(error).toBeInstanceOf(Durable.StoreError)
      expect(error.message).toMatch(/ECONNREFUSED|must look like|"absent" does not exist/)
      expect(inspect(error, { depth: 10, showHidden: true })).not.toContain(password)
    }
  })
})
