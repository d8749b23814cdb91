import { describe, expect, it } from "@effect/vitest"
import { Effect, type Layer, Option } from "effect"
import { Signal } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurablePostgres } from "effect-switchyard/durable/postgres"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { DatabaseSync } from "node:sqlite"
import { onTestFinished } from "vitest"
import { hasPostgres, startPostgres } from "../support/postgres.ts"
import { approval, Line, placed, Refused, stored } from "./fixtures/stored.ts"
import { paid, stored2, waived } from "./fixtures/stored2.ts"
import { scratch, silent, until } from "./support.ts"

const file = scratch()

type Store = Layer.Layer<Durable.Durable | Signal.Sender, unknown>

const finishes = (layer: (workflow: ReturnType<typeof stored>) => Store) => {
  const calls: Record<string, Array<string>> = {}
  const workflow = stored((id, what) => Effect.sync(() => void (calls[id] ??= []).push(what)))
  const run = (key: string) => ({ workflow: "Stored", key })
  const result = { cents: 2n ** 64n, odd: { $: -0, gap: undefined }, first: new Line({ sku: "a" }), was: "busy" }
  return Effect.gen(function* () {
    expect(yield* Durable.result(workflow, run("finished"))).toStrictEqual({ ...result, by: "ops" })
    expect((yield* Durable.history(run("finished"))).entries.map(({ path }) => path)).toContain("lines[2]/reserve")
    expect(yield* Durable.status(run("waiting"))).toBe("waiting")
    yield* Signal.send(approval, run("waiting"), { by: "later", ok: true })
    expect(yield* Durable.result(workflow, run("waiting"))).toStrictEqual({ ...result, by: "later" })
    expect(yield* Effect.flip(Durable.result(workflow, run("half-undone")))).toStrictEqual(new Refused({ at: placed }))
    expect(calls).toEqual({
      waiting: ["audit"],
      "half-undone": ["release b", "release a", `unprice ${2n ** 64n}`, "audit"]
    })
  }).pipe(Effect.provide(layer(workflow)), Effect.provide(silent), Effect.runPromise)
}

const finishesMore = (layer: (options: ReturnType<typeof stored2>["options"]) => Store) => {
  const calls: Array<string> = []
  const { batch, options, order } = stored2((key) => Effect.sync(() => void calls.push(key)))
  const run = (key: string) => ({ workflow: "Order", key })
  const found = (target: Durable.Target) => Effect.map(Durable.find(target), Option.getOrThrow)
  return Effect.gen(function* () {
    expect(yield* Durable.schedules).toMatchObject([{ name: "yearly", paused: true, timeZone: "Europe/London" }])
    expect(yield* found(run("delayed"))).toMatchObject({ queued: "time", priority: 3 })
    expect(yield* Durable.list({ tags: { customer: "c-17" } })).toMatchObject([
      { key: "held", hold: { reason: "Defect" } }
    ])

    yield* Durable.resume(run("unpublished"))
    yield* until(Effect.map(found(run("unpublished")), ({ settled }) => settled))
    yield* Effect.andThen(Durable.retryUndo(run("retried")), Effect.flip(Durable.result(order, run("retried"))))
    for (const [key, repair] of [
      ["retried", Durable.retry],
      ["held", Durable.resume]
    ] as const) {
      yield* until(Effect.map(found(run(key)), ({ onHold, settled }) => onHold || settled))
      expect(yield* Effect.andThen(repair(run(key)), Durable.result(order, run(key)))).toBe(true)
      yield* until(Effect.map(found(run(key)), ({ settled }) => settled))
    }
    const shipped = ["ship/post/label", "publish"]
    expect(calls).toEqual(["publish", "reserve/#again[1]/#undo", "reserve/#again[2]", ...shipped, ...shipped])

    expect((yield* found({ workflow: "Collect", key: 3 })).queued).toBe("limit")
    yield* Signal.send(waived, { workflow: "Collect", key: 2 }, null)
    for (const key of [3, 1]) yield* Signal.send(paid, { workflow: "Collect", key }, key * 10)
    expect(yield* Durable.result(batch, { workflow: "Batch", key: "batch" })).toEqual([10, 0, 30])
  }).pipe(Effect.provide(layer(options)), Effect.provide(silent), Effect.runPromise)
}

describe.each([1, 2])("the runs stored in format %i", (version) => {
  const sqlOf = (name: string) =>
    readFileSync(join(import.meta.dirname, `fixtures/format-${version}.${name}.sql`), "utf8")

  it("are opened and finished on SQLite", async () => {
    const filename = file()
    const db = new DatabaseSync(filename)
    db.exec(`BEGIN; ${sqlOf("sqlite")} COMMIT`)
    db.close()
    await finishes((workflow) => DurableSqlite.layer({ filename, workflows: [workflow] }))
    if (version >= 2) await finishesMore((options) => DurableSqlite.layer({ filename, ...options }))
  })

  it.skipIf(!hasPostgres)("are opened and finished on PostgreSQL", async () => {
    const postgres = await startPostgres()
    onTestFinished(postgres.stop)
    const url = await postgres.database()
    await postgres.query(url, sqlOf("postgres"))
    await finishes((workflow) => DurablePostgres.layer({ url, workflows: [workflow] }))
    if (version >= 2) await finishesMore((options) => DurablePostgres.layer({ url, ...options }))
  })
})
