import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { TestClock } from "effect/testing"
import { clientOn, databases, isPostgres, runnerOn, runWith } from "./databases.ts"
import { reaches, until } from "./support.ts"

const { kinds } = databases()
const go = Signal.make("go", Schema.Int)
const day = { deadline: "1 day" } as const
const found = (run: Durable.Target) => Effect.map(Durable.find(run), Option.getOrThrow)
type Job = { readonly key: string; readonly n: number }
const byKey = (limit: number) => ({ by: (job: Job) => job.key, limit })

/** Counts the runs between their first step and their last, in all and by key. */
const counter = () => {
  const under = new Map<string, number>()
  const seen = { most: 0, mostOfKey: 0, begun: [] as Array<Job> }
  const enter = ({ key, n }: Job) => {
    seen.begun.push({ key, n })
    under.set(key, (under.get(key) ?? 0) + 1)
    seen.mostOfKey = Math.max(seen.mostOfKey, under.get(key)!)
    seen.most = Math.max(
      seen.most,
      [...under.values()].reduce((sum, each) => sum + each)
    )
  }
  return { seen, enter, leave: ({ key }: Job) => void under.set(key, under.get(key)! - 1) }
}

const gated = (concurrency: NonNullable<Workflow.Options<Job>["concurrency"]>) => {
  const { enter, leave, seen } = counter()
  const workflow = Workflow.make<Job>("Gated", { concurrency, key: ({ key, n }) => `${key}${n}` })
    .step("enter", enter)
    .waitFor("wait", go, day)
    .finally("leave", leave)
  const named = (key: string) => ({ workflow: "Gated", key })
  const begun = () => seen.begun.map(({ key, n }) => `${key}${n}`)
  const finish = (key: string) => Effect.andThen(Signal.send(go, named(key), 1), reaches(named(key), "succeeded"))
  return { workflow, named, begun, finish, seen }
}

describe.each(kinds)("on $name", (kind) => {
  /** Waits until a runner has worked out the turn of every run. */
  const allQueued = (db: string) =>
    until(Effect.map(kind.query(db, "SELECT count(*) FROM switchyard_runs WHERE stage = 0"), (count) => count === "0"))

  it("the limits hold across runners, are used in full, and keep each key's order", async () => {
    const { enter, leave, seen } = counter()
    const workflow = Workflow.make<Job>("Limited", { concurrency: { limit: 4, perKey: byKey(1) } })
      .step("enter", enter)
      .sleep("work", 25)
      .step("end", (p) => (p.n % 7 === 0 ? Effect.fail("no") : Effect.void))
      .finally("leave", leave)
    const jobs = Array.from({ length: 60 }, (_, n) => ({ key: `k${n % 6}`, n }))
    const db = await kind.create()
    const second = isPostgres(db) ? runnerOn(db, { workflows: [workflow] }) : clientOn(db)
    const all = Effect.flatMap(
      Effect.forEach(jobs, (job) => Durable.start(workflow, job)),
      Effect.forEach((id: string) => Effect.exit(Durable.result(workflow, id)))
    )
    await runWith(runnerOn(db, { workflows: [workflow] }), Effect.provide(all, second))
    expect([seen.most, seen.mostOfKey]).toEqual([4, 1])
    const inOrder = (list: Array<Job>) => list.toSorted((a, b) => a.key.localeCompare(b.key))
    expect(inOrder(seen.begun)).toEqual(inOrder(jobs))
  })

  it("a run keeps its permit while it waits and through a restart, and a queued one says so", async () => {
    const { begun, finish, named, workflow } = gated({ limit: 1 })
    const marker = Workflow.make("Marker", { concurrency: { limit: 1 } })
    const db = await kind.create()
    const starts = Effect.forEach([1, 2], (n) => Durable.start(workflow, { key: "a", n }))
    await runWith(
      runnerOn(db, { workflows: [workflow] }),
      Effect.andThen(
        starts,
        until(() => begun().length === 1)
      )
    )
    await runWith(
      runnerOn(db, { workflows: [workflow, marker] }),
      Effect.gen(function* () {
        // A signal is kept for it, and does not let it in.
        yield* Signal.send(go, named("a2"), 1)
        // The runner lets this in, and takes it, only after it has looked at all that came before.
        yield* Durable.run(marker, undefined)
        expect(yield* found(named("a2"))).toMatchObject({ status: "waiting", queued: "limit" })
        expect(begun()).toEqual(["a1"])
        yield* Effect.andThen(finish("a1"), reaches(named("a2"), "succeeded"))
      })
    )
  })

  it("a queued run can be cancelled, runs none of its code, and takes no permit with it", async () => {
    const { begun, finish, named, seen, workflow } = gated({ limit: 1, perKey: byKey(1) })
    await runWith(
      runnerOn(await kind.create(), { workflows: [workflow] }),
      Effect.gen(function* () {
        for (const [key, n] of [
          ["a", 1],
          ["b", 1],
          ["b", 2],
          ["a", 2]
        ] as const)
          yield* Durable.start(workflow, { key, n })
        yield* until(() => begun().length === 1)
        for (const key of ["b1", "a2"])
          yield* Effect.andThen(Durable.cancel(named(key)), reaches(named(key), "cancelled"))
        yield* Effect.andThen(finish("a1"), finish("b2"))
      })
    )
    expect([begun(), seen.most]).toEqual([["a1", "b2"], 1])
  })

  it("busy keys take turns with a new one, and a higher priority goes first", async () => {
    const { begun, finish, workflow } = gated({ limit: 1, perKey: byKey(1) })
    const db = await kind.create()
    await runWith(
      runnerOn(db, { workflows: [workflow] }),
      Effect.gen(function* () {
        for (const n of [1, 2, 3]) yield* Durable.start(workflow, { key: "a", n })
        yield* until(() => begun().length === 1)
        yield* Durable.start(workflow, { key: "b", n: 1 })
        yield* allQueued(db)
        for (let ended = 0; ended < 5; ended++) {
          yield* until(() => begun().length > ended)
          if (ended === 1)
            yield* Effect.andThen(Durable.start(workflow, { key: "a", n: 9 }, { priority: 1 }), allQueued(db))
          yield* finish(begun()[ended]!)
        }
      })
    )
    expect(begun()).toEqual(["a1", "b1", "a9", "a2", "a3"])
  })

  it("a permit is passed on though its run is pruned before any runner has looked", async () => {
    const { begun, finish, named, workflow } = gated({ perKey: byKey(1) })
    const db = await kind.create()
    const starts = Effect.forEach([1, 2], (n) => Durable.start(workflow, { key: "a", n }))
    const parked = Effect.andThen(starts, until(Effect.map(found(named("a1")), ({ waits }) => waits.length > 0)))
    await runWith(runnerOn(db, { workflows: [workflow] }), Effect.andThen(parked, allQueued(db)))
    const ended =
      "UPDATE switchyard_runs SET state = 'succeeded', ended_at = 1, done = 1, due_at = NULL WHERE run_key = 'a1'"
    await Effect.runPromise(kind.query(db, ended))
    expect(await runWith(clientOn(db), Durable.prune({ olderThan: 0 }))).toBe(1)
    await runWith(runnerOn(db, { workflows: [workflow] }), finish("a2"))
    expect(begun()).toEqual(["a1", "a2"])
  })

  it("runs that were queued go on once the limit is taken away", async () => {
    const db = await kind.create()
    const make = (options: Workflow.Options<Job>) => Workflow.make<Job>("Freed", options).returning((p) => p.n)
    const [limited, free] = [make({ concurrency: { limit: 1, perKey: byKey(1) } }), make({})]
    const ids = await runWith(
      clientOn(db),
      Effect.forEach([1, 2, 3], (n) => Durable.start(limited, { key: "a", n }))
    )
    expect(
      await runWith(
        runnerOn(db, { workflows: [free] }),
        Effect.forEach(ids, (id) => Durable.result(free, id))
      )
    ).toEqual([1, 2, 3])
  })

  it("a backlog is taken by priority, and then in order", async () => {
    const order: Array<number> = []
    const workflow = Workflow.make<{ n: number }>("Ranked").step("note", ({ n }) => void order.push(n))
    const db = await kind.create()
    const ids = await runWith(
      clientOn(db),
      Effect.forEach([0, -1, 5, 0, 5], (priority, n) => Durable.start(workflow, { n }, { priority }))
    )
    await runWith(
      runnerOn(db, { workflows: [workflow], maxActiveRuns: 1 }),
      Effect.forEach(ids, (id) => Durable.result(workflow, id))
    )
    expect(order).toEqual([2, 4, 0, 3, 1])
  })

  it.each([undefined, { limit: 1 }])(
    "a run begins at its time, not for a signal, and holds up no other: %j",
    async (concurrency) => {
      const workflow = Workflow.make("Delayed", concurrency ? { concurrency } : {})
        .step("now", () => ({ at: Date.now() }))
        .waitFor("wait", go, day)
      await runWith(
        runnerOn(await kind.create(), { workflows: [workflow] }),
        Effect.gen(function* () {
          yield* Effect.tap(Durable.start(workflow, undefined), (id) =>
            Effect.andThen(Signal.send(go, id, 0), Durable.result(workflow, id))
          )
          const at = new Date(Date.now() + 1500)
          const [late, never, prompt] = yield* Effect.forEach([at, new Date(4e12), undefined], (at) =>
            Durable.start(workflow, undefined, { at })
          )
          yield* Effect.forEach([late!, prompt!], (id) => Signal.send(go, id, 1))
          expect(yield* found(late!)).toMatchObject({ status: "waiting", queued: "time", beginsAt: at.getTime() })
          expect((yield* Durable.result(workflow, prompt!)).at).toBeLessThan(at.getTime())
          expect((yield* Durable.result(workflow, late!)).at).toBeGreaterThanOrEqual(at.getTime())
          yield* Effect.andThen(Durable.cancel(never!), reaches(never!, "cancelled"))
        })
      )
    }
  )

  it("runs are found by their tags, and bad options store nothing", async () => {
    const workflow = Workflow.make("Tagged")
    await runWith(
      runnerOn(await kind.create(), { workflows: [workflow] }),
      Effect.gen(function* () {
        const bad = [
          { priority: 0.5 },
          { priority: 101 },
          { at: new Date(NaN) },
          { tags: { a: 1 } },
          { tags: { a: "\0" } },
          { tags: ["a"] }
        ]
        for (const options of bad) {
          expect((yield* Effect.flip(Durable.start(workflow, undefined, options as never)))._tag).toBe("SchemaError")
        }
        expect(yield* Durable.list()).toEqual([])
        const all = [{ customer: "c'1", plan: "pro" }, { customer: "c'1" }, { customer: "c2", plan: "pro" }]
        const ids = yield* Effect.forEach(all, (tags, key) =>
          Effect.delay(Durable.start(workflow, undefined, { tags, key }), 2)
        )
        yield* Effect.forEach(ids, (id) => Durable.result(workflow, id))
        const listed = (options: Durable.ListOptions) =>
          Effect.map(Durable.list(options), (runs) => runs.map(({ id }) => ids.indexOf(id)))
        expect(yield* listed({ tags: { customer: "c'1" } })).toEqual([1, 0])
        expect(
          yield* listed({ tags: { plan: "pro", customer: "c'1" }, status: "succeeded", workflow: "Tagged" })
        ).toEqual([0])
        expect(yield* listed({ tags: { plan: "pro" }, after: yield* found(ids[2]!) })).toEqual([0])
        expect(yield* listed({ tags: { plan: "pro" }, onHold: true })).toEqual([])
        expect(yield* listed({ key: 1 })).toEqual([1])
        const middle = new Date((yield* found(ids[1]!)).startedAt)
        expect([yield* listed({ from: middle }), yield* listed({ to: middle })]).toEqual([
          [2, 1],
          [1, 0]
        ])
        expect((yield* found(ids[0]!)).tags).toEqual(all[0])
      })
    )
  })
})

it.effect("in-process the limits hold among the runs of one definition, to the end of their undo", () =>
  Effect.gen(function* () {
    const { enter, leave, seen } = counter()
    const workflow = Workflow.make<Job>("Local", { concurrency: { limit: 3, perKey: byKey(2) } })
      .step("enter", enter, {
        undo: (p) =>
          Effect.delay(
            Effect.sync(() => leave(p)),
            "1 second"
          )
      })
      .step("fail", () => Effect.fail("no"))
    const jobs = Array.from({ length: 12 }, (_, n) => ({ key: n < 8 ? "busy" : `k${n}`, n }))
    const all = yield* Effect.forkChild(
      Effect.forEach(jobs, (job) => Effect.flip(workflow.run(job)), { concurrency: "unbounded" })
    )
    yield* TestClock.adjust(1)
    expect(seen.begun.map(({ n }) => n)).toEqual([0, 1, 8])
    yield* Effect.andThen(TestClock.adjust("1 minute"), Fiber.join(all))
    expect([seen.most, seen.mostOfKey, seen.begun.length]).toEqual([3, 2, 12])
  })
)

it("nonsense limits throw where they are written", () => {
  for (const concurrency of [{}, 5, { limit: 0 }, { perKey: { limit: 1 } }, { perKey: { by: String } }, { max: 1 }]) {
    expect(() => Workflow.make("Bad", { concurrency } as never)).toThrow(RangeError)
  }
})
