/** A marker goes through every kind of stored value, and is then looked for in the database's bytes. */
import { describe, expect, it } from "@effect/vitest"
import { Data, Effect, Layer, Schema, Stream } from "effect"
import { Gate, Policy, Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { digestOf } from "../../src/durable/replay/items.ts"
import { clientOf, runnerOf } from "./bank.ts"
import { clientOn, databases, runWith } from "./databases.ts"
import { bytesOf, held, marksIn, once, onlyB, settled, underA, underB } from "./sealing.ts"
import { silent, until } from "./support.ts"

const { kinds } = databases()

/** No name of a step or a workflow has the whole word, so only a value can bring it into the database. */
const mark = (what: string) => `MARK-${what}`

class Declined extends Data.TaggedError("Declined")<{ readonly message: string; readonly card: string }> {}
const declined = (what: string) => new Declined({ message: mark(what), card: mark("field") })
const stacked = () => Object.assign(new Error("plain"), { stack: mark("stack") })

const Text = Schema.Struct({ text: Schema.String })
const note = Signal.make("note", Text)
const unread = Signal.make("unread", Text)
const question = Signal.make("question", Text, { reply: Text })

const child = Workflow.make<{ text: string }>("Child")
  .step("work", () => ({ got: mark("childpatch") }))
  .returning(() => ({ fromChild: mark("childresult") }))

const everything = Workflow.make("Everything", {
  input: Schema.Struct({ name: Schema.String, pin: Schema.RedactedFromValue(Schema.String) }),
  progress: Text
})
  .step("patch", () => ({ patched: mark("patch") }))
  .step("commit", () => ({ committed: mark("transaction") }), { transaction: true })
  .step("derive", () => ({ derived: mark("pure") }), { pure: true })
  .step("tolerated", () => Effect.fail(declined("attempt")), { fallback: () => ({ instead: mark("fallback") }) })
  .local(
    "scope",
    () => ({ local: mark("local") }),
    (w) => w.step("inside", () => {})
  )
  .forEach(
    "each",
    () => [mark("item")],
    (w) => w.sleep("rest", 1).step("book", () => {}, { transaction: true }),
    { as: "item" }
  )
  .child("child", child, () => ({ text: mark("childrequest") }))
  .progress("tell", () => ({ text: mark("progress") }))
  .waitFor("note", note, { deadline: "1 hour" })
  .waitFor("question", question, { deadline: "1 hour" })
  .reply("answer", question, () => ({ text: mark("answer") }))
  .exitIf(
    "never",
    () => false,
    () => ({ text: "" })
  )
  .when(
    "skipped",
    () => false,
    (w) => w.waitFor("unread", unread, { deadline: "1 hour" })
  )
  .returning(() => ({ text: mark("result") }))

const failing = Workflow.make<{ how: string }>("Failing")
  .step("reserve", () => {}, { undo: (p) => (p.how === "undo" ? Effect.fail(declined("undo")) : Effect.void) })
  .step("charge", (p) => {
    if (p.how === "unkept") return Effect.succeed({ odd: new Map([[mark("unkept"), 1]]) })
    if (p.how === "long") return Effect.fail(declined("long" + " ".repeat(20_000)))
    return p.how === "stack"
      ? Effect.die(stacked())
      : Effect.fail<unknown>(p.how === "text" ? mark("text") : declined("error"))
  })

const holding = Workflow.make("Holding", { onDefect: "hold" }).step("bug", () => Effect.die(new Error(mark("defect"))))
const outage = Workflow.make("Outage").step("call", () => Effect.fail(declined("holdif")), { holdIf: () => true })
const outbox = Workflow.make("Outbox").afterSuccess("mail", () => Effect.fail(declined("outbox")))
const policy = Policy.make<{ age: number }>("Policy").input(
  Gate.rejectIf("young", () => true, { reason: () => mark("reason") })
)
const nightly = Durable.schedule("nightly", child, {
  cron: "0 0 1 1 *",
  request: () => {
    throw new Error(mark("schedule"))
  }
})

const lasting = (version: number, step: string, options = {}) =>
  Workflow.make("Lasting", { version })
    .step("open", () => ({ text: "" }))
    .loop(
      "life",
      (w) =>
        w
          .step(step, () => {}, options)
          .waitFor("note", note, { deadline: "1 hour" })
          .step("book", (p) => ({ text: p.note.text && p.text === "" ? ["MARK", "state"].join("-") : p.text }), {
            pure: true
          }),
      { until: (p) => p.note?.text === "last", checkpoint: Text }
    )
    .returning((p) => p.text)
const [lastingV1, lastingV2] = [lasting(1, "collect"), lasting(2, "debit", { was: "collect" })]

/** A digest of a value that can be guessed gives the value away. */
const digests = [digestOf({ derived: mark("pure") }), digestOf(mark("item"))]
const digestsIn = (db: string) => digests.filter((digest) => bytesOf(db).includes(digest))

const workflows = [lastingV1, lastingV2, everything, failing, holding, outage, outbox, policy]

const allMarks =
  `answer attempt childpatch childrequest childresult defect error fallback field holdif item local long outbox
  patch progress question reason redacted request result schedule signal stack state text transaction undo unkept unread`
    .split(/\s+/)
    .map(mark)

/** Stores one of everything, and gives the ids of the runs. */
const storeEverything = Effect.gen(function* () {
  const whole = yield* Durable.start(everything, { name: mark("request"), pin: mark("redacted") })
  yield* Signal.send(unread, whole, { text: mark("unread") })
  yield* Signal.send(note, whole, { text: mark("signal") }, { id: "webhook-1" })
  const answer = yield* Signal.ask(question, whole, { text: mark("question") }, { timeout: "60 seconds", id: "q" })
  expect(answer).toEqual({ text: mark("answer") })
  const failed = yield* Effect.forEach(["error", "text", "stack", "undo", "unkept", "long"], (how) =>
    Durable.start(failing, { how })
  )
  const [resumed, cancelled] = [yield* Durable.start(holding, undefined), yield* Durable.start(holding, undefined)]
  const stuck = [yield* Durable.start(outage, undefined), yield* Durable.start(outbox, undefined)]
  const rejected = yield* Durable.start(policy, { age: 3 })
  yield* Effect.forEach([resumed, cancelled, ...stuck], held)
  yield* Effect.forEach([whole, rejected, ...failed], settled)
  // Each of these copies an error or a hold into an event.
  yield* Effect.all([Durable.retry(failed[0]!), Durable.resume(resumed), Durable.cancel(cancelled)])
  yield* Effect.all([settled(failed[0]!), held(resumed), settled(cancelled)])
  const upgraded = yield* Durable.start(lastingV1, undefined)
  yield* Signal.send(note, upgraded, { text: "first" })
  yield* once(upgraded, ({ waits }) => waits[0]?.path === "life[1]/note")
  expect(yield* Durable.upgrade(lastingV2)).toEqual({ moved: 1, stayed: [] })
  yield* Durable.triggerSchedule("nightly")
  yield* until(Effect.map(Durable.schedules, ([it]) => it!.problem !== undefined))
  return { whole, upgraded, all: [whole, upgraded, rejected, ...failed, resumed, cancelled, ...stuck] }
})

const working = <A, E>(db: string, encryption: Durable.Encryption | undefined, program: Effect.Effect<A, E, any>) => {
  const runner = runnerOf(db, workflows, { schedules: [nightly], encryption })
  const layer = Layer.provide(runner, Layer.merge(clientOf(db), silent))
  return Effect.runPromise(Effect.provide(program, Layer.merge(layer, silent)) as Effect.Effect<A>)
}

/** All that a client can read of these runs, as text. */
const readAll = (ids: ReadonlyArray<string>) =>
  Effect.gen(function* () {
    const runs = yield* Effect.forEach(ids, (id) => once(id, () => true))
    const reports = yield* Effect.forEach(ids, (id) => Durable.history(id, { values: true }))
    const errors = [...runs, ...(yield* Durable.list())].map(({ error }) =>
      error instanceof Error ? error.stack + error.message : error
    )
    return JSON.stringify([runs, errors, reports, reports.map(String), yield* Durable.schedules])
  })
const marksOf = (text: string) => [...new Set(text.match(/MARK-[a-z]+/g))].sort()

describe.each(kinds)("on $name", (kind) => {
  it("stores no value plainly, and a client reads them only with the key", async () => {
    const db = await kind.empty()
    const { all, whole } = await working(
      db,
      underA,
      Effect.tap(storeEverything, () => Effect.sync(() => expect(marksIn(db)).toEqual([])))
    )
    expect(marksIn(db)).toEqual([])
    expect(digestsIn(db)).toEqual([])
    expect(bytesOf(db)).not.toContain("encryptionLeaks.test")

    const without = await runWith(clientOn(db), readAll(all))
    expect(marksOf(without)).toEqual([])
    expect(without).toContain("[Encrypted]")
    const withKey = await runWith(clientOn(db, { encryption: underA }), readAll(all))
    const shown = ["request", "patch", "result", "error", "defect", "reason", "progress", "schedule", "signal"].map(
      mark
    )
    expect(marksOf(withKey)).toEqual(expect.arrayContaining(shown))
    expect(withKey).not.toContain("[Encrypted]")

    const progress = Stream.runCollect(Durable.progress(everything, whole))
    expect(await runWith(clientOn(db, { encryption: underA }), progress)).toEqual([{ text: mark("progress") }])
    expect(await runWith(clientOn(db), Effect.flip(progress))).toMatchObject({ reason: "Encryption" })
  })

  it("finds every marker in a plain database, none after reencrypt, and reads the same after a rotation", async () => {
    const db = await kind.empty()
    const { all, upgraded, whole } = await working(db, undefined, storeEverything)
    expect(marksIn(db)).toEqual(allMarks)
    expect(digestsIn(db)).toEqual(digests)
    const before = marksOf(await runWith(clientOn(db), readAll(all)))

    const twice = Effect.all([Durable.reencrypt, Durable.reencrypt])
    const runs = all.length + 1
    expect(await runWith(clientOn(db, { encryption: underA }), twice)).toEqual([runs, 0])
    expect([marksIn(db), digestsIn(db)]).toEqual([[], []])
    expect(await runWith(clientOn(db, { encryption: underB }), twice)).toEqual([runs, 0])
    expect(bytesOf(db)).not.toMatch(/sealedBy\W+a\W/)

    const again = Signal.ask(question, whole, { text: "" }, { timeout: "5 seconds", id: "q" })
    const [after, answer] = await runWith(clientOn(db, { encryption: onlyB }), Effect.all([readAll(all), again]))
    expect(marksOf(after)).toEqual(before)
    expect(after).not.toContain("[Encrypted]")
    expect(answer).toEqual({ text: mark("answer") })

    const { stayed } = await runWith(clientOn(db), Durable.upgrade(lastingV1, { from: 2 }))
    expect(stayed).toMatchObject([{ run: upgraded, message: expect.stringContaining('the key "b"') }])
    const goesOn = Effect.gen(function* () {
      yield* Signal.send(note, upgraded, { text: "last" })
      expect(yield* Durable.result(lastingV2, upgraded)).toBe(mark("state"))
      yield* settled(upgraded)
      return yield* Durable.erase({ run: upgraded })
    })
    expect((await working(db, onlyB, goesOn)).erased).toHaveLength(1)
  })
})
