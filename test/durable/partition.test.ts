import { Effect, Latch, ManagedRuntime } from "effect"
import { Step, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { describe, expect, test, type TestContext } from "vitest"
import { hasPostgres } from "../support/postgres.ts"
import { type Proxy, startProxy } from "../support/proxy.ts"
import { clientOn, databases, runnerOn, runWith } from "./databases.ts"
import { until } from "./support.ts"

const { server } = databases()

/** A runner whose steps say who ran them, and whose charges last until `mayEnd` opens. */
const startRunner = async (name: string, db: string, maxActiveRuns: number, { onTestFinished }: TestContext) => {
  const calls: Array<{ readonly id: string; readonly path: string }> = []
  const logs: Array<string> = []
  const mayEnd = Latch.makeUnsafe()
  const note = Effect.map(Step.current, ({ idempotencyKey, path }) =>
    calls.push({ id: idempotencyKey.split("/")[0]!, path })
  )
  const workflow = Workflow.make("Pay")
    .sleep("nap", 500)
    .step("charge", () => Effect.as(Effect.andThen(note, mayEnd.await), { chargedBy: name }))
    .step("ship", () => Effect.as(note, { shippedBy: name }))
  const runtime = ManagedRuntime.make(runnerOn(db, { workflows: [workflow], maxActiveRuns }, logs, 5000))
  onTestFinished(runtime.dispose)
  await runtime.runPromise(Effect.void)
  return { calls, logs, mayEnd, workflow }
}

const cuts: Array<[string, (proxy: Proxy) => void]> = [
  ["refused", (proxy) => proxy.refuse()],
  ["held back", (proxy) => proxy.stall()]
]

describe.skipIf(!hasPostgres).concurrent("of three runners, one is cut off from the database and then let back", () => {
  test.for(cuts)(
    "with its traffic %s, it stores and begins nothing for the runs that it lost",
    async ([, cutOff], context) => {
      const db = await server.create()
      const proxy = await startProxy(db)
      context.onTestFinished(proxy.close)
      const [a, b, cut] = await Promise.all([
        startRunner("a", db, 100, context),
        startRunner("b", db, 100, context),
        startRunner("cut", proxy.url, 3, context)
      ])
      for (const { mayEnd } of [a, b]) mayEnd.openUnsafe()
      const answers = (sql: string, expected: string) =>
        until(Effect.map(server.query(db, sql), (it) => it === expected))
      const allAtWork = answers("SELECT count(DISTINCT address), count(*) FROM switchyard_locks", "3|64")
      const startSome = Effect.replicateEffect(Durable.start(a.workflow, undefined), 60, { concurrency: 60 })
      const results = (ids: Array<string>) => Effect.forEach(ids, (id) => Durable.result(a.workflow, id))
      const rows = server.query(
        db,
        "SELECT * FROM switchyard_runs ORDER BY 1; SELECT * FROM switchyard_journal ORDER BY 1, 2"
      )

      await runWith(
        clientOn(db),
        Effect.gen(function* () {
          yield* allAtWork
          const ids = yield* startSome
          // Three of its runs are then in their charge, and the rest have woken and wait for a place.
          yield* until(() => cut.calls.length === 3)
          yield* Effect.sleep(500)
          cutOff(proxy)
          yield* cut.mayEnd.open
          expect(JSON.stringify(yield* results(ids))).not.toContain("cut")

          const before = yield* rows
          proxy.resume()
          yield* until(() =>
            cut.calls.every(({ id }) => cut.logs.some((line) => line.includes(id) && line.includes("taken over")))
          )
          yield* allAtWork
          expect(yield* rows).toBe(before)
          expect(cut.calls.map(({ path }) => path)).toEqual(["charge", "charge", "charge"])
          expect(a.calls.length + b.calls.length).toBe(2 * ids.length)

          // At first it may have only a shard or two back, on which no new run need fall.
          const again = Effect.repeat(Effect.flatMap(startSome, results), {
            until: () => cut.calls.length > 3,
            times: 20
          })
          expect(yield* again).toContainEqual({ chargedBy: "cut", shippedBy: "cut" })
        })
      )
    }
  )
})

test
  .skipIf(!hasPostgres)
  .concurrent(
    "a runner that reads a journal only after it has lost the run begins no step of it",
    async ({ onTestFinished }) => {
      const db = await server.create()
      const proxy = await startProxy(db)
      onTestFinished(proxy.close)
      const calls: Array<string> = []
      const workflow = Workflow.make("Pay").step("charge", () => void calls.push("charge"))
      const id = await runWith(clientOn(db), Durable.start(workflow, undefined))

      let isReading = false
      proxy.decide((request) => {
        if (!isReading && /SELECT run, n, name, began/.test(request)) {
          isReading = true
          proxy.stall()
        }
        return "pass"
      })
      const logs: Array<string> = []
      // Its read is to outlast the takeover, and not to time out.
      const late = ManagedRuntime.make(runnerOn(proxy.url, { workflows: [workflow] }, logs, 30_000))
      onTestFinished(late.dispose)
      const started = late.runPromise(Effect.void)
      await Effect.runPromise(until(() => isReading))
      await Effect.runPromise(server.query(db, "UPDATE switchyard_runs SET owner = NULL, epoch = epoch + 1"))
      proxy.resume()
      await started
      await Effect.runPromise(until(() => logs.some((line) => line.includes(id) && line.includes("taken over"))))
      expect(calls).toEqual([])
    }
  )
