/** Permits beyond a run's end, and runs that wait for each other. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Latch, Option, Schedule, Schema, Stream } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { circlesIn } from "../../src/durable/runner/waitGraph.ts"
import { databases, isPostgres } from "./databases.ts"
import { startRunner, withClient } from "./runners.ts"
import { reaches, until } from "./support.ts"

const { kinds } = databases()
const go = Signal.make("go", Schema.Null)
const found = (run: Durable.Target) => Effect.map(Durable.find(run), Option.getOrThrow)
const circleOf = (run: Durable.Target) => Effect.map(found(run), ({ circle }) => circle)
const isInCircle = (run: Durable.Target, isIn = true) =>
  until(
    Effect.map(
      Durable.find(run),
      Option.exists(({ circle }) => (circle !== undefined) === isIn)
    )
  )
const warningsIn = (logs: Array<string>) => logs.filter((line) => line.includes("in a circle"))

type Event = { readonly account: string; readonly event: string }
const perAccount = (limit: number) => ({ perKey: { by: ({ account }: Event) => account, limit } })

describe.concurrent.each(kinds)("an outbox on $name", (kind) => {
  it.for([perAccount(1), { limit: 1 }])(
    "keeps its order through a retry and a restart: %j",
    async (concurrency, { expect }) => {
      const db = await kind.create()
      const published: Array<string> = []
      let tries = 0
      const workflow = Workflow.make<Event>("Account", { concurrency }).afterSuccess(
        "publish",
        ({ event }) => (++tries === 1 ? Effect.fail("busy") : Effect.sync(() => void published.push(event))),
        { retry: { attempts: 2, schedule: Schedule.spaced(1200) } }
      )
      await withClient(db, function* () {
        const first = yield* startRunner(db, { workflows: [workflow] })
        const events = ["opened", "frozen", "closed"]
        const ids = yield* Effect.forEach(events, (event) => Durable.start(workflow, { account: "a", event }))
        yield* Effect.andThen(
          until(() => tries > 0),
          first.stop
        )
        yield* startRunner(db, { workflows: [workflow] })
        if (isPostgres(db)) yield* startRunner(db, { workflows: [workflow] })
        // A newcomer has its key's turns worked out anew.
        yield* Durable.start(workflow, { account: "a", event: "reopened" })
        yield* until(() => published.length === 4)
        expect([published, yield* Durable.status(ids[0]!)]).toEqual([[...events, "reopened"], "succeeded"])
      })
    }
  )

  it("keeps its order while no live runner has its version", async ({ expect }) => {
    const db = await kind.create()
    const published: Array<string> = []
    let tries = 0
    const [v1, v2] = [1, 2].map((version) =>
      Workflow.make<Event>("Account", { version, concurrency: perAccount(1) }).afterSuccess(
        "publish",
        ({ event }) => (++tries === 1 ? Effect.fail("busy") : Effect.sync(() => void published.push(event))),
        { retry: { attempts: 2, schedule: Schedule.spaced(1200) } }
      )
    )
    const marker = Workflow.make("Marker", { concurrency: { limit: 1 } })
    await withClient(db, function* () {
      const newer = yield* startRunner(db, { workflows: [v2!] })
      const id = yield* Durable.start(v2!, { account: "a", event: "opened" })
      yield* Effect.all([until(() => tries > 0), newer.stop])
      const next = yield* Durable.start(v1!, { account: "a", event: "closed" })
      const older = yield* startRunner(db, { workflows: [v1!, marker] })
      yield* Effect.all([
        until(Effect.map(found(id), ({ onHold }) => onHold)),
        Durable.run(marker, undefined),
        older.stop
      ])
      expect(yield* found(next)).toMatchObject({ queued: "limit" })
      yield* Effect.all([startRunner(db, { workflows: [v1!, v2!] }), until(() => published.length === 2)])
      expect(published).toEqual(["opened", "closed"])
    })
  })

  it("counts against its own key alone, and gives way when it is held or only detached work is left", async ({
    expect
  }) => {
    const db = await kind.create()
    const [begun, mayPublish] = [[] as Array<string>, Latch.makeUnsafe()]
    const workflow = Workflow.make<Event>("Account", { concurrency: perAccount(2), key: ({ event }) => event })
      .step("begin", ({ event }) => void begun.push(event))
      .when(
        "slow",
        ({ event }) => event.startsWith("detach"),
        (b) => b.detach("later", (b) => b.sleep("nap", "1 day"))
      )
      .afterSuccess("publish", ({ event }) =>
        Effect.andThen(mayPublish.await, event.includes("fail") ? Effect.fail("no") : Effect.void)
      )
    const start = (account: string, event: string) => Durable.start(workflow, { account, event })
    await withClient(db, function* () {
      yield* startRunner(db, { workflows: [workflow] })
      const ids = yield* Effect.forEach(["fail 1", "fail 2"], (event) => start("a", event))
      yield* Effect.forEach(ids, (id) => reaches(id, "succeeded"))
      const rest = yield* Effect.forEach(
        ["detach 1", "detach 2", "detach and fail 1", "detach and fail 2", "last"],
        (event) => start("a", event)
      )
      yield* reaches(yield* start("b", "other"), "succeeded")
      expect(begun.toSorted()).toEqual(["fail 1", "fail 2", "other"])
      yield* Effect.andThen(mayPublish.open, reaches(rest[4]!, "succeeded"))
      expect(yield* found(rest[0]!)).toMatchObject({ settled: false })
    })
  })
})

describe.concurrent.each(kinds)("a circle on $name", (kind) => {
  type Job = { readonly name: string; readonly needs?: string }
  const named = (key: string) => ({ workflow: "Job", key })
  const jobs = (concurrency: Workflow.Options<Job>["concurrency"], mayAsk = Latch.makeUnsafe(true)) => {
    const options = { key: ({ name }: Job) => name, ...(concurrency && { concurrency }) }
    const job: Workflow.Runnable<Job, unknown, unknown, Durable.Durable> = Workflow.make<Job>("Job", options).step(
      "ask",
      ({ needs }) =>
        needs ? Effect.asVoid(Effect.andThen(mayAsk.await, Durable.run(job, { name: needs }))) : Effect.void
    )
    return job as Workflow.Runnable<Job, unknown, unknown, never>
  }

  it("of steps that fill a limit is warned of once, and shown until a cancel ends it", async ({ expect }) => {
    const db = await kind.create()
    const [logs, mayAsk] = [[] as Array<string>, Latch.makeUnsafe()]
    const job = jobs({ limit: 2 }, mayAsk)
    await withClient(db, function* () {
      yield* startRunner(db, { workflows: [job] }, logs)
      if (isPostgres(db)) yield* startRunner(db, { workflows: [job] }, logs)
      yield* Effect.forEach(["a", "b"], (name) => Durable.start(job, { name, needs: `${name}2` }))
      const outsider = yield* Durable.start(job, { name: "outsider" })
      yield* Effect.all([mayAsk.open, isInCircle(named("a")), until(() => warningsIn(logs).length > 0)])
      const [a, b, a2, b2] = (yield* Effect.forEach(["a", "b", "a2", "b2"], (key) => found(named(key)))).map(
        ({ id }) => id
      )
      for (const id of [a, b, a2, b2]) expect((yield* circleOf(id!))?.toSorted()).toEqual([a, b, a2, b2].sort())
      expect(yield* circleOf(outsider)).toBe(undefined)
      expect(warningsIn(logs)[0]).toMatch(/^Warn: 4 runs wait for each other.*raise the limit$/)
      expect(warningsIn(logs)[0]).toContain(`${a} of "Job" has a permit, and waits for the run ${a2}`)
      expect(warningsIn(logs)[0]).toContain(`${b2} of "Job" waits for a permit of its limit`)

      yield* Effect.andThen(Durable.cancel(a!), reaches(b!, "succeeded"))
      expect([yield* circleOf(a!), yield* circleOf(b!), warningsIn(logs).length]).toEqual([undefined, undefined, 1])
    })
  })

  it("of children is found within a key, and not where the permit's holder can go on", async ({ expect }) => {
    const db = await kind.create()
    const options = { concurrency: perAccount(1), key: ({ event }: Event) => event }
    const inner = Workflow.make<Event>("Account", options).waitFor("wait", go, { deadline: "1 day" })
    const outer = Workflow.make<Event & { readonly other: string }>("Account", { ...options, version: 2 }).child(
      "inner",
      inner,
      ({ event, other }) => ({ account: other, event: `${event} inner` })
    )
    await withClient(db, function* () {
      yield* startRunner(db, { workflows: [outer] })
      yield* Durable.start(inner, { account: "c", event: "slow" })
      const patient = yield* Durable.start(outer, { account: "b", other: "c", event: "patient" })
      yield* until(Effect.map(found(patient), ({ waits }) => waits.length > 0))
      const stuck = yield* Durable.start(outer, { account: "a", other: "a", event: "stuck" })
      yield* isInCircle(stuck)
      const { children, circle } = yield* found(stuck)
      expect([circle, yield* circleOf(patient)]).toEqual([[stuck, ...children!], undefined])
    })
  })

  it("is told to a watch that began before it was found", async ({ expect }) => {
    const db = await kind.create()
    const mayAsk = Latch.makeUnsafe()
    const job = jobs({ limit: 1 }, mayAsk)
    await withClient(db, function* () {
      yield* startRunner(db, { workflows: [job] })
      const id = yield* Durable.start(job, { name: "a", needs: "b" })
      const [told] = yield* Durable.watch(id).pipe(
        Stream.tap(() => mayAsk.open),
        Stream.filter(({ circle }) => circle !== undefined),
        Stream.take(1),
        Stream.runCollect
      )
      expect(told!.circle).toContain(id)
    })
  })

  it("of an outbox that waits for a run of its own key is found", async ({ expect }) => {
    const givesUp = Latch.makeUnsafe()
    const db = await kind.create()
    const workflow: Workflow.Runnable<Event, unknown, unknown, Durable.Durable> = Workflow.make<Event>("Account", {
      concurrency: perAccount(1)
    }).afterSuccess("next", ({ account, event }) =>
      event === "first"
        ? Effect.asVoid(Effect.raceFirst(Durable.run(workflow, { account, event: "second" }), givesUp.await))
        : Effect.void
    )
    await withClient(db, function* () {
      yield* startRunner(db, { workflows: [workflow as never] })
      const id = yield* Durable.start(workflow, { account: "a", event: "first" })
      yield* isInCircle(id)
      expect(yield* found(id)).toMatchObject({ status: "succeeded", circle: [id, expect.any(String)] })
      yield* givesUp.open
    })
  })

  it("needs no limit, and is shown no more once a step has stopped waiting", async ({ expect }) => {
    const db = await kind.create()
    const [logs, bothThere, givesUp] = [[] as Array<string>, Latch.makeUnsafe(), Latch.makeUnsafe()]
    const pair: Workflow.Runnable<{ me: string; you: string }, unknown, unknown, Durable.Durable> = Workflow.make<{
      me: string
      you: string
    }>("Job", { key: ({ me }) => me })
      .step("ask", ({ you }) =>
        Effect.asVoid(
          Effect.raceFirst(Effect.andThen(bothThere.await, Durable.result(pair, named(you))), givesUp.await)
        )
      )
      .waitFor("wait", go, { deadline: "1 day" })
    await withClient(db, function* () {
      yield* startRunner(db, { workflows: [pair as never] }, logs)
      const ids = [yield* Durable.start(pair, { me: "a", you: "b" }), yield* Durable.start(pair, { me: "b", you: "a" })]
      yield* Effect.all([bothThere.open, isInCircle(ids[0]!), until(() => warningsIn(logs).length > 0)])
      expect([yield* circleOf(ids[1]!), warningsIn(logs)]).toEqual([
        ids,
        [expect.stringMatching(/Cancel one of them$/)]
      ])
      yield* Effect.all([givesUp.open, isInCircle(ids[0]!, false), isInCircle(ids[1]!, false)])
    })
  })
})

it.each([
  ["a chain", { a: "b", b: "c" }, []],
  ["one that waits for itself", { a: "a" }, ["a"]],
  ["a circle with a way out", { a: "b", b: "ac" }, []],
  ["a circle, and those that wait for it", { x: "y", y: "a", a: "b", b: "a", z: "aq" }, ["ab"]],
  ["two circles", { a: "b", b: "a", c: "d", d: "c", x: "ac" }, ["ab", "cd"]],
  ["circles through one limit", { a: "c", b: "d", c: "L", d: "L", L: "ab", x: "L" }, ["Labcd"]]
])("the circles in %s", (_, waits, expected) => {
  const graph = new Map(Object.entries(waits).map(([node, awaited]) => [node, [...awaited]]))
  expect(circlesIn(graph).map((circle) => circle.sort().join(""))).toEqual(expected)
})
