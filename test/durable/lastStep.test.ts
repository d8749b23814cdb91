/** A run's last step shares a commit with its ending, and is on disk before anything else can happen. */
import { Effect, Latch, Schema, SchemaGetter } from "effect"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { describe, expect, test } from "vitest"
import { hasPostgres } from "../support/postgres.ts"
import { databases, runnerOn, runWith } from "./databases.ts"
import { until } from "./support.ts"

const { kinds, server } = databases()

test.skipIf(!hasPostgres)("a run of two steps makes three commits", async () => {
  const db = await server.create()
  const workflow = Workflow.make("Two")
    .step("first", () => ({ a: 1 }))
    .step("last", () => ({ b: 2 }))
    .returning((p) => p.a + p.b)
  expect(await runWith(runnerOn(db, { workflows: [workflow] }), Durable.run(workflow, undefined))).toBe(3)
  const byCommit = "SELECT array_agg(n ORDER BY n) FROM switchyard_journal GROUP BY xmin::text ORDER BY max(n)"
  expect(await Effect.runPromise(server.query(db, byCommit))).toBe("{0}\n{1}\n{-1,2}")
})

describe.concurrent.each(kinds)("on $name", (kind) => {
  const storedSteps = (db: string) =>
    kind.query(db, "SELECT count(*) FROM switchyard_journal WHERE name LIKE '%charge%' AND entry IS NOT NULL")
  const charging = (calls: Array<string>, options = {}) =>
    Workflow.make("Pay", options).step(
      "charge",
      () => {
        calls.push("charge")
        return { receipt: "r-1" }
      },
      { undo: (p) => void calls.push(`refund ${p.receipt}`) }
    )

  test("a returning that gives an Effect begins only once the last step is stored", async () => {
    const db = await kind.create()
    const workflow = charging([]).returning(() => storedSteps(db))
    expect(await runWith(runnerOn(db, { workflows: [workflow] }), Durable.run(workflow, undefined))).toBe("1")
  })

  test("the last step is stored while a slow Schema encodes the result", async () => {
    const db = await kind.create()
    const mayEncode = Latch.makeUnsafe()
    const slowly = SchemaGetter.checkEffect<string>(() => Effect.as(mayEncode.await, true))
    const success = Schema.String.pipe(Schema.decode({ decode: SchemaGetter.passthrough(), encode: slowly }))
    const workflow = charging([], { success }).returning((p) => p.receipt)
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(workflow, undefined)
      yield* until(Effect.map(storedSteps(db), (count) => count === "1"))
      yield* mayEncode.open
      return yield* Durable.result(workflow, id)
    })
    expect(await runWith(runnerOn(db, { workflows: [workflow] }), program)).toBe("r-1")
  })

  test("a returning that throws has the last step stored, and then undone", async () => {
    const db = await kind.create()
    const calls: Array<string> = []
    const workflow = charging(calls).returning(() => JSON.parse("{"))
    const program = Effect.gen(function* () {
      const id = yield* Effect.tap(Durable.start(workflow, undefined), (id) =>
        Effect.exit(Durable.result(workflow, id))
      )
      expect(yield* Durable.status(id)).toBe("failed")
    })
    await runWith(runnerOn(db, { workflows: [workflow] }), program)
    expect([calls, await Effect.runPromise(storedSteps(db))]).toEqual([["charge", "refund r-1"], "2"])
  })
})
