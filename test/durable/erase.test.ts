import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { SqlClient } from "effect/sql"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DatabaseSync } from "node:sqlite"
import { beside } from "./bank.ts"
import { clientOn, databases, loggingTo, runnerOn, runWith } from "./databases.ts"
import { marksIn, settled, underA } from "./sealing.ts"
import { reaches } from "./support.ts"

const { kinds, sqlite } = databases()

const Text = Schema.Struct({ text: Schema.String })
const go = Signal.make("go", Text, { reply: Text })
type Person = { name: string; waits?: boolean; shares?: string }

const check = Workflow.make<Person>("Check").step("look", (p) => ({ seen: p.name }))
const shared = Workflow.make<{ id: string }>("Shared", { key: (p) => p.id }).step("look", () => ({ rate: 3 }))
const apply = Workflow.make<Person>("Apply")
  .child("check", check, (p) => ({ name: p.name }))
  .when(
    "joins",
    (p) => p.shares !== undefined,
    (w) => w.child("shared", shared, (p) => ({ id: p.shares! }))
  )
  .when(
    "waits",
    (p) => p.waits === true,
    (w) => w.waitFor("go", go, { deadline: "1 hour" })
  )
const chat = Workflow.make("Chat", { input: Text, progress: Text })
  .progress("tell", (p) => ({ text: p.text }))
  .waitFor("go", go, { deadline: "1 hour" })
  .reply("answer", go, (p) => p.go)
const workflows = [apply, shared, chat]

const tagged = (customer: string) => ({ tags: { customer } })
const done = (person: Person, options: Durable.StartOptions) =>
  Effect.tap(Durable.start(apply, person, options), settled)
const allSettled = Effect.flatMap(Durable.list(), (runs) => Effect.forEach(runs, ({ id }) => settled(id)))
const namesOf = (runs: ReadonlyArray<{ workflow: string }>) => runs.map(({ workflow }) => workflow).sort()

it.each([
  {},
  { tags: {} },
  { tags: undefined },
  { tags: { customer: undefined } },
  { tags: "c" },
  { run: undefined },
  { run: "x", tags: { a: "b" } },
  { run: "x", dryRun: "no" }
])("refuses %j, which could else mean every run", (options) =>
  expect(() => Durable.erase(options as never)).toThrow(RangeError)
)

describe.each(kinds)("on $name", (kind) => {
  it("leaves nothing of a customer's families in any table or byte, logs nothing of theirs, and frees their keys", async () => {
    const db = await kind.create()
    const logs: Array<string> = []
    const program = Effect.gen(function* () {
      const first = yield* done({ name: "MARK-ann" }, { key: "MARK-key", ...tagged("MARK-tag") })
      const talk = yield* Durable.start(chat, { text: "MARK-progress" }, tagged("MARK-tag"))
      yield* Signal.ask(go, talk, { text: "MARK-answer" }, { timeout: "30 seconds", id: "MARK-id" })
      yield* done({ name: "MARK-bo" }, tagged("other"))
      yield* allSettled
      expect(marksIn(db)).toContain("MARK-ann")

      const planned = yield* Durable.erase({ ...tagged("MARK-tag"), dryRun: true })
      expect(yield* Durable.list()).toHaveLength(5)
      const { erased, refused } = yield* Durable.erase(tagged("MARK-tag"))
      expect(namesOf(erased)).toEqual(["Apply", "Chat", "Check"])
      expect(erased).toContainEqual({ id: first, workflow: "Apply", key: "MARK-key" })
      expect([new Set(planned.erased), refused]).toEqual([new Set(erased), []])
      expect(marksIn(db)).toEqual(["MARK-bo"])
      expect(yield* done({ name: "Ann" }, { key: "MARK-key" })).not.toBe(first)
    })
    await runWith(runnerOn(db, { workflows }), Effect.provide(program, loggingTo(logs)))
    expect(logs).toEqual(["Info: Erased 3 runs, and refused 0"])
  })

  it("refuses a family that is not settled, takes a child's whole family, and needs no key", async () => {
    const db = await kind.create()
    const [open, child] = await runWith(
      runnerOn(db, { workflows, encryption: underA }),
      Effect.gen(function* () {
        const parent = yield* done({ name: "Bo" }, {})
        yield* done({ name: "Ann" }, tagged("c"))
        yield* allSettled
        const open = yield* Durable.start(apply, { name: "Ann", waits: true }, tagged("c"))
        yield* reaches(open, "waiting")
        return [open, (yield* Durable.list({ parent }))[0]!.id] as const
      })
    )
    const program = Effect.gen(function* () {
      for (const dryRun of [true, false]) {
        const { erased, refused } = yield* Durable.erase({ ...tagged("c"), dryRun })
        expect(namesOf(erased)).toEqual(["Apply", "Check"])
        expect(refused).toEqual([
          { id: open, workflow: "Apply", key: undefined, why: expect.stringContaining("is not settled") }
        ])
      }
      expect(namesOf((yield* Durable.erase({ run: child })).erased)).toEqual(["Apply", "Check"])
      expect(yield* Effect.flip(Durable.erase({ run: child }))).toMatchObject({ _tag: "RunNotFound" })
      expect(yield* Durable.erase(tagged("nobody"))).toEqual({ erased: [], refused: [] })
    })
    await runWith(clientOn(db), Effect.provide(program, loggingTo([])))
  })

  it("keeps a run that another family has joined, and takes it with the last that did", async () => {
    const program = Effect.gen(function* () {
      const rate = yield* Effect.tap(Durable.start(shared, { id: "rate" }, tagged("bank")), settled)
      const [ann] = yield* Effect.forEach(["ann", "bo"], (name) => done({ name, shares: "rate" }, tagged(name)))
      yield* allSettled
      const both = Effect.fnUntraced(function* (customer: string) {
        const planned = yield* Durable.erase({ ...tagged(customer), dryRun: true })
        const erasure = yield* Durable.erase(tagged(customer))
        expect(planned).toEqual(erasure)
        return erasure
      })
      expect(namesOf((yield* both("bo")).erased)).toEqual(["Apply", "Check"])
      expect((yield* both("bank")).refused).toMatchObject([
        { id: rate, why: expect.stringContaining(`Erase the run ${ann} first`) }
      ])
      expect(namesOf((yield* both("ann")).erased)).toEqual(["Apply", "Check", "Shared"])
    })
    await runWith(runnerOn(await kind.create(), { workflows }), Effect.provide(program, loggingTo([])))
  })

  it("works on the application's client, but not inside its transaction", async () => {
    const db = await kind.create()
    await beside(db, workflows, () =>
      Effect.gen(function* () {
        const run = yield* done({ name: "MARK-ann" }, {})
        yield* allSettled
        const sql = yield* SqlClient.SqlClient
        expect(yield* Effect.flip(sql.withTransaction(Durable.erase({ run })))).toMatchObject({ reason: "Locked" })
        expect((yield* Durable.erase({ run })).erased).toHaveLength(2)
        expect(marksIn(db)).toEqual([])
      })
    )
  })
})

it("clears a SQLite file of what a prune had left in its bytes, among many runs that stay", async () => {
  const db = await sqlite.create()
  const program = Effect.gen(function* () {
    const people = Array.from({ length: 300 }, (_, i) => (i % 3 === 0 ? "gone" : i % 3 === 1 ? "pruned" : "stays"))
    const start = (who: string, i: number) =>
      Durable.run(check, { name: `MARK-${who} `.repeat(1 + ((i * 37) % 500)) }, tagged(who))
    yield* Effect.forEach(people, start, { concurrency: 20 })
    for (const { id } of yield* Durable.list(tagged("pruned"))) yield* Durable.prune({ run: id })
    expect(marksIn(db)).toContain("MARK-pruned")
    expect((yield* Durable.erase(tagged("gone"))).erased).toHaveLength(100)
    expect(marksIn(db).filter((mark) => !"MARK-stays".startsWith(mark))).toEqual([])
  })
  await runWith(Layer.merge(runnerOn(db, { workflows }), loggingTo([])) as never, program)
})

it("says so when a reader keeps the old bytes in a SQLite file, and clears them the next time", async () => {
  const db = await sqlite.create()
  const program = Effect.gen(function* () {
    yield* Durable.run(check, { name: "MARK-ann" }, tagged("c"))
    using reader = new DatabaseSync(db)
    reader.exec("BEGIN; SELECT count(*) FROM switchyard_runs")
    expect((yield* Effect.flip(Durable.erase(tagged("c")))).message).toContain("can still be read in its bytes")
    reader.exec("COMMIT")
    yield* Durable.erase(tagged("c"))
    expect(marksIn(db)).toEqual([])
  })
  await runWith(runnerOn(db, { workflows }), Effect.provide(program, loggingTo([])))
})
