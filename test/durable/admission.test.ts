/** Which runs a runner works on, and what it keeps in memory. */
import { Context, Effect, Latch, Layer, Option, Schedule, Schema } from "effect"
import { MessageStorage, Sharding, TestRunner } from "effect/cluster"
import { Signal, Step, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { describe, expect, test } from "vitest"
import { clientOn, databases, runnerOn, runWith } from "./databases.ts"
import { reaches, until } from "./support.ts"

const { kinds, sqlite } = databases()
const go = Signal.make("go", Schema.Int)
const range = (length: number) => Array.from({ length }, (_, i) => i)
const all = { concurrency: "unbounded" } as const

/** Work that notes the most callers that it has had at once. */
const gauge = () => {
  let now = 0
  let most = 0
  const enter = Effect.sync(() => void (most = Math.max(most, ++now)))
  const work = Effect.acquireUseRelease(
    enter,
    () => Effect.sleep(3),
    () => Effect.sync(() => now--)
  )
  return { work, most: () => most }
}

const asChild = <Request, A, E>(child: Workflow.Runnable<Request, A, E, never>, request: Request, suffix = "") =>
  Effect.flatMap(Step.current, ({ idempotencyKey }) => Durable.run(child, request, { key: idempotencyKey + suffix }))

describe.each(kinds)("on $name", (kind) => {
  test("maxActiveRuns is reached and never passed, by a backlog, new runs, and runs that wake", async () => {
    const db = await kind.create()
    const { most, work } = gauge()
    const workflow = Workflow.make<{ nap: number }>("Busy")
      .step("first", () => work)
      .sleep("nap", (p) => p.nap)
      .step("second", () => work)
      .waitFor("wait", go, { deadline: "1 day" })
      .step("third", () => work)
      .sleep("rest", 10)
      .returning(() => work)
    const startSome = Effect.forEach(range(30), (i) => Durable.start(workflow, { nap: i % 3 ? 20 : 1100 }), all)
    const backlog = await runWith(clientOn(db), startSome)
    await runWith(
      runnerOn(db, { workflows: [workflow], maxActiveRuns: 4 }),
      Effect.gen(function* () {
        const ids = [...backlog, ...(yield* startSome)]
        yield* Effect.forEach(ids, (id) => Signal.send(go, id, 1))
        yield* Effect.forEach(ids, (id) => Durable.result(workflow, id))
      })
    )
    expect(most()).toBe(4)
  })

  test("of a backlog, a worker takes only what it has slots for, and a stop leaves the rest as it was", async () => {
    const db = await kind.create()
    let begun = 0
    const mayEnd = Latch.makeUnsafe()
    const workflow = Workflow.make("Queued").step("work", () =>
      Effect.andThen(
        Effect.sync(() => begun++),
        mayEnd.await
      )
    )
    await runWith(clientOn(db), Effect.replicateEffect(Durable.start(workflow, undefined), 1200, { concurrency: 300 }))
    const untouched = kind.query(db, "SELECT count(*) FROM switchyard_runs WHERE epoch = 0")
    await runWith(
      runnerOn(db, { workflows: [workflow], maxActiveRuns: 50 }),
      Effect.gen(function* () {
        yield* until(() => begun >= 50)
        yield* Effect.sleep(250)
        expect([begun, yield* untouched]).toEqual([50, "1150"])
        // The steps end while the worker is stopping.
        yield* Effect.forkDetach(Effect.delay(mayEnd.open, 300))
      })
    )
    expect([begun, await Effect.runPromise(untouched)]).toEqual([50, "1150"])
  })

  test("runs that wait for time, a retry, a signal or another run leave the one slot free", async () => {
    const signalled = Workflow.make("Signalled").waitFor("wait", go, { deadline: "1 day" })
    const waiters = [
      signalled,
      Workflow.make("Sleeping").sleep("nap", "1 day"),
      Workflow.make("Retrying").step("try", () => Effect.fail("busy"), {
        retry: { attempts: 2, schedule: Schedule.spaced("1 hour") }
      }),
      Workflow.make("Long")
        .forEach(
          "items",
          () => range(20),
          (b) => b.step("work", () => {})
        )
        .sleep("nap", "1 day"),
      Workflow.make("Detached").detach("later", (b) => b.sleep("nap", "1 day")),
      Workflow.make("Parent").step("child", () => Effect.asVoid(asChild(signalled, undefined)))
    ] as Array<Workflow.Runnable<undefined, unknown, unknown, never>>
    const quick = Workflow.make("Quick").returning(() => "done")
    await runWith(
      runnerOn(await kind.create(), { workflows: [...waiters, quick], maxActiveRuns: 1 }),
      Effect.gen(function* () {
        const ids = yield* Effect.forEach(waiters, (each) => Durable.start(each, undefined))
        yield* until(Effect.map(Durable.list({ status: "waiting" }), (runs) => runs.length >= 5))
        expect(yield* Durable.run(quick, undefined)).toBe("done")
        yield* Durable.cancel(ids.at(-1)!)
        yield* reaches(ids.at(-1)!, "cancelled")
        expect(yield* Durable.run(quick, undefined)).toBe("done")
      })
    )
  })

  test.each([1, 25])(
    "parents that each run a child in a step all end, under a maxActiveRuns of %i",
    async (maxActiveRuns) => {
      const db = await kind.create()
      const { most, work } = gauge()
      const child = Workflow.make<{ n: number }>("Child")
        .step("work", () => work)
        .returning((p) => p.n * 2)
      const parent = Workflow.make<{ n: number }>("Parent")
        .step("child", ({ n }) => asChild(child, { n }).pipe(Effect.tap(work), Effect.bindTo("doubled")))
        .returning((p) => p.doubled)
      const numbers = range(40 + 4 * maxActiveRuns)
      const ids = await runWith(
        clientOn(db),
        Effect.forEach(numbers, (n) => Durable.start(parent, { n }), all)
      )
      const results = Effect.forEach(ids, (id) => Durable.result(parent, id))
      expect(await runWith(runnerOn(db, { workflows: [parent, child], maxActiveRuns }), results)).toEqual(
        numbers.map((n) => n * 2)
      )
      expect(most()).toBeLessThanOrEqual(maxActiveRuns)
    }
  )

  test("a step's idempotency key under a long path is a child's key", async () => {
    const child = Workflow.make("Child").step("key", () =>
      Effect.map(Step.current, ({ idempotencyKey }) => ({ idempotencyKey }))
    )
    const both = Effect.forEach(["a", "a", "b"], (suffix) => asChild(child, undefined, suffix))
    const parent = Workflow.make("Parent").step("é".repeat(3000), () => Effect.bindTo(both, "children"))
    const { children } = await runWith(
      runnerOn(await kind.create(), { workflows: [parent, child] }),
      Durable.run(parent, undefined)
    )
    expect(children[0]).toEqual(children[1])
    expect(children[0]).not.toEqual(children[2])
  })

  test("a loop that waits for a signal in each round does not read its journal again in each", async () => {
    const db = await kind.create()
    // A pure step runs again in every replay.
    let replays = 0
    let rounds = 0
    const workflow = Workflow.make("Rounds")
      .step("replayed", () => void replays++, { pure: true })
      .loop("rounds", (b) => b.waitFor("wait", go, { deadline: "1 day" }).step("count", () => void rounds++), {
        until: (_, round) => round === 30,
        max: 30
      })
    await runWith(
      runnerOn(db, { workflows: [workflow] }),
      Effect.gen(function* () {
        const id = yield* Durable.start(workflow, undefined)
        for (const round of range(30)) {
          yield* until(() => rounds === round)
          yield* reaches(id, "waiting")
          yield* Signal.send(go, id, round)
        }
        yield* Durable.result(workflow, id)
      })
    )
    expect(replays).toBeLessThan(8)
  })

  test("an application's own cluster shares nothing with durable runs", async () => {
    const workflow = Workflow.make("Apart").waitFor("wait", go, { deadline: "1 day" })
    const runner = Layer.provideMerge(runnerOn(await kind.create(), { workflows: [workflow] }), TestRunner.layer)
    await Effect.gen(function* () {
      const id = yield* Durable.start(workflow, undefined)
      yield* Signal.send(go, id, 7)
      expect(yield* Durable.result(workflow, id)).toEqual({ go: 7 })
      const context = yield* Effect.context<Sharding.Sharding | MessageStorage.MemoryDriver>()
      expect(yield* Context.get(context, Sharding.Sharding).activeEntityCount).toBe(0)
      expect(Context.get(context, MessageStorage.MemoryDriver).journal).toEqual([])
    }).pipe(Effect.provide(runner), Effect.runPromise)
  })

  test("another process sees a long step under way, and a run that waits for a slot", async () => {
    const db = await kind.create()
    const mayEnd = Latch.makeUnsafe()
    const workflow = Workflow.make("Slow")
      .step("quick", () => {})
      .step("slow", () => mayEnd.await)
    const looks = Effect.gen(function* () {
      const [id, next] = [yield* Durable.start(workflow, undefined), yield* Durable.start(workflow, undefined)]
      const steps = Effect.map(Durable.history(id), ({ entries }) => entries.map((it) => `${it.path} ${it.status}`))
      yield* until(Effect.map(steps, (steps) => steps.length === 2))
      expect(yield* steps).toEqual(["quick done", "slow pending"])
      expect(Option.getOrThrow(yield* Durable.find(next))).toMatchObject({ status: "running", queued: "runner" })
      yield* mayEnd.open
      yield* Durable.result(workflow, id)
      expect((yield* steps).slice(0, 2)).toEqual(["quick done", "slow done"])
    })
    await runWith(runnerOn(db, { workflows: [workflow], maxActiveRuns: 1 }), Effect.provide(looks, clientOn(db)))
  })
})

test("a branch that gives up while it waits for the slot leaves no claim on it", async () => {
  const [hogging, mayEnd, gaveUp] = [Latch.makeUnsafe(), Latch.makeUnsafe(), Latch.makeUnsafe()]
  const hog = Workflow.make("Hog")
    .sleep("nap", 200)
    .step("work", () => Effect.andThen(hogging.open, mayEnd.await))
  const quick = Workflow.make("Quick").step("work", () => Effect.sleep(500))
  const slow = Workflow.make("Slow").waitFor("wait", go, { deadline: "1 day" })
  const impatient = Effect.raceFirst(asChild(quick, undefined), Effect.andThen(hogging.await, Effect.sleep(100)))
  const parent = Workflow.make("Parent").parallel("both", {
    slow: (b) => b.step("child", () => Effect.asVoid(Durable.run(slow, undefined, { key: "slow" }))),
    quick: (b) => b.step("child", () => Effect.asVoid(Effect.andThen(impatient, gaveUp.open)))
  })
  await runWith(
    runnerOn(await sqlite.create(), { workflows: [parent, hog, quick, slow], maxActiveRuns: 1 }),
    Effect.gen(function* () {
      // It wakes while the quick child works, and so has the slot before the parent can have it back.
      yield* Durable.start(hog, undefined)
      const id = yield* Durable.start(parent, undefined)
      yield* gaveUp.await
      yield* Effect.sleep(50)
      yield* mayEnd.open
      yield* Signal.send(go, { workflow: "Slow", key: "slow" }, 1)
      expect(yield* Effect.timeout(Effect.as(reaches(id, "succeeded"), "ended"), "30 seconds")).toBe("ended")
    })
  )
})

test("a cancel interrupts a slow returning, and the run is undone", async () => {
  const returning = Latch.makeUnsafe()
  const calls: Array<string> = []
  const workflow = Workflow.make("Receipt")
    .step("charge", () => {}, { undo: () => void calls.push("refund") })
    .returning(() => Effect.andThen(returning.open, Effect.never))
  await runWith(
    runnerOn(await sqlite.create(), { workflows: [workflow] }),
    Effect.gen(function* () {
      const id = yield* Durable.start(workflow, undefined)
      yield* returning.await
      yield* Durable.cancel(id)
      yield* Effect.timeout(reaches(id, "cancelled"), "30 seconds")
    })
  )
  expect(calls).toEqual(["refund"])
})
