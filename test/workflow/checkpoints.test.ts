/** Checkpoints, `since` and `was` in an in-process run. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Latch, Schema } from "effect"
import { Background, Policy, Signal, Step, Workflow } from "effect-switchyard"
import { captureLogs, defectOf, makeHang, makeLedger, problemOf } from "./support.ts"

const Loan = Schema.Struct({ id: Schema.String, paid: Schema.Int })
const request = { id: "L", paid: 0 }
const w = Workflow.make("Loan")
const nothing = () => undefined
const cut = (b) => b.checkpoint("funded", Loan)
const count = (p) => ({ paid: p.paid + 1 })

describe("the payload", () => {
  it.effect("is exactly the Schema's fields afterwards, and the one before is left as it was", () =>
    Effect.gen(function* () {
      const given = Object.freeze({ ...request, note: "x" })
      expect(yield* cut(w.step("score", () => ({ score: 700 }))).run(given)).toStrictEqual(request)
    })
  )

  it.effect("is taken as decoded, and keeps an absent field absent", () =>
    Effect.gen(function* () {
      const State = Schema.Struct({
        n: Schema.FiniteFromString,
        due: Schema.Date,
        note: Schema.optional(Schema.String)
      })
      const state = { n: 2, due: new Date(5) }
      expect(yield* w.checkpoint("c", State).run(state)).toStrictEqual(state)
      expect(String(yield* defectOf(w.checkpoint("c", State).run({ ...state, n: "2" })))).toContain('["n"]')
    })
  )

  it.effect("that does not fit is a defect that names each field, and what came before is undone", () =>
    Effect.gen(function* () {
      const { events, note, undoable } = makeLedger()
      const loan = cut(w.step(...undoable("fund")).afterSuccess("mail", note("mail")))
      const { message } = yield* defectOf(loan.run({ paid: NaN }))
      expect(message).toMatch(/does not fit the checkpoint "funded" in "Loan"[^]*\["id"\][^]*\["paid"\]/)
      expect(events).toEqual(["fund", "undo fund"])
    })
  )

  it.effect("becomes an instance of a Schema class, also round after round", () =>
    Effect.gen(function* () {
      class Account extends Schema.Class<Account>("Account")(Loan.fields) {
        get left() {
          return 3 - this.paid
        }
      }
      const body = (b) => b.step("count", count).step("note", (p) => ({ note: p.left }))
      const loan = w.loop("life", body, { until: (p) => p.left === 0, checkpoint: Account }).checkpoint("end", Account)
      expect(yield* loan.run({ ...request, extra: 1 })).toStrictEqual(new Account({ id: "L", paid: 3 }))
    })
  )

  it.effect("that fails a check on a whole Schema class is a defect that names the checkpoint", () =>
    Effect.gen(function* () {
      const fields = Loan.check(Schema.makeFilter(({ paid }) => paid <= 36 || "paid too often"))
      class Account extends Schema.Class<Account>("Account")(fields) {}
      const { message } = yield* defectOf(w.checkpoint("c", Account).run({ id: "L", paid: 37 }))
      expect(message).toMatch(/checkpoint "c"[^]*paid too often/)
    })
  )

  it.effect("may be one of a union of structs or of classes", () =>
    Effect.gen(function* () {
      class Open extends Schema.TaggedClass<Open>()("Open", { paid: Schema.Int }) {}
      const State = Schema.Union([Open, Schema.TaggedStruct("Closed", {})])
      const loan = w.checkpoint("c", State)
      expect(yield* loan.run({ _tag: "Closed", paid: 1 })).toStrictEqual({ _tag: "Closed" })
      expect(yield* loan.run({ _tag: "Open", paid: 1, extra: 1 })).toStrictEqual(new Open({ paid: 1 }))
      expect(yield* loan.run(Object.assign(new Open({ paid: 1 }), { extra: 1 }))).toStrictEqual(new Open({ paid: 1 }))
    })
  )

  it.effect.each([
    ["a group", (b) => b.group("g", cut)],
    ["a when", (b) => b.when("if", () => true, cut)],
    ["an arm", (b) => b.match("m", "id", { L: cut })],
    ["a loop's body", (b) => b.loop("l", cut, { until: () => true, max: 1 })]
  ])("is cut, and nothing is undone, after a checkpoint in %s", ([, block]) =>
    Effect.gen(function* () {
      const { events, undoable } = makeLedger()
      const loan = block(w.step(...undoable("fund"))).step("tell", Effect.fail)
      expect(yield* problemOf(loan.run({ ...request, extra: 1 }))).toStrictEqual(request)
      expect(events).toEqual(["fund"])
    })
  )
})

describe("what came before", () => {
  it.effect("is not undone, in whatever block it was", () =>
    Effect.gen(function* () {
      const { events, fail, undoable } = makeLedger()
      const one = (name) => (b) => b.step(...undoable(name))
      const before = w
        .parallel("p", { a: one("branch") })
        .forEach("e", () => [1], one("item"))
        .group("g", one("retried"), { retry: { attempts: 2 } })
        .step("n", one("nested")(w))
      yield* problemOf(one("debit")(cut(before)).step("book", fail("book")).run(request))
      expect(events).toEqual(["branch", "item", "retried", "nested", "debit", "book", "undo debit"])
    })
  )

  it.effect("is not undone by an interruption", () =>
    Effect.gen(function* () {
      const { events, undoable } = makeLedger()
      const { hang, interrupt } = makeHang()
      const loan = cut(w.step(...undoable("fund"))).step(...undoable("debit"))
      yield* interrupt(loan.step("hang", hang).run(request))
      expect(events).toEqual(["fund", "debit", "undo debit"])
    })
  )

  it.effect("stands in a child, whose parent is still undone", () =>
    Effect.gen(function* () {
      const { events, fail, undoable } = makeLedger()
      const child = cut(w.step(...undoable("fund"))).step("book", fail("book"))
      const parent = w.step(...undoable("open")).child("loan", child, () => request)
      yield* problemOf(parent.run({}))
      expect(events).toEqual(["open", "fund", "book", "undo open"])
    })
  )

  it.effect("has its afterSuccess steps released, once, in order and with their own payloads", () =>
    Effect.gen(function* () {
      const { events, fail, note } = makeLedger()
      const before = w
        .afterSuccess("mail", (p) => note(`mail ${p.extra}`)())
        .step("n", w.afterSuccess("text", note("text")))
      const loan = cut(before).afterSuccess("later", note("later"))
      yield* loan.step("debit", note("debit")).run({ ...request, extra: 1 })
      expect(events.splice(0)).toEqual(["mail 1", "text", "debit", "later"])
      yield* problemOf(loan.step("debit", fail("debit")).run({ ...request, extra: 2 }))
      expect(events).toEqual(["mail 2", "text", "debit"])
    })
  )

  it.effect("has a released step that fails logged, and the run goes on", () =>
    Effect.gen(function* () {
      const { layer, logs } = captureLogs()
      const loan = cut(w.afterSuccess("mail", () => Effect.fail("down"))).step("count", count)
      expect(yield* Effect.provide(loan.run(request), layer)).toEqual({ id: "L", paid: 1 })
      expect(logs).toEqual([expect.stringContaining('"mail" in "Loan" failed')])
    })
  )

  it.effect("has all its released steps run, though the run is interrupted among them", () =>
    Effect.gen(function* () {
      const { events, note, undoable } = makeLedger()
      const [begun, gate] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
      const before = w
        .step(...undoable("fund"))
        .afterSuccess("slow", () => Effect.andThen(begun.open, gate.await))
        .afterSuccess("text", note("text"))
      const fiber = yield* Effect.forkChild(cut(before).step("debit", note("debit")).run(request))
      yield* begun.await
      fiber.interruptUnsafe()
      yield* gate.open
      expect(Exit.hasInterrupts(yield* Fiber.await(fiber))).toBe(true)
      expect(events).toEqual(["fund", "text"])
    })
  )

  it.effect("leaves finally for the end, where it gets the last good payload", () =>
    Effect.gen(function* () {
      const seen = []
      const audited = w.finally("audit", (p, exit) => void seen.push([p, exit._tag]))
      const loan = cut(audited).step("count", count)
      yield* loan.run({ ...request, extra: 1 })
      yield* problemOf(loan.step("book", () => Effect.fail("down")).run({ ...request, extra: 1 }))
      expect(seen).toEqual(["Success", "Failure"].map((tag) => [{ id: "L", paid: 1 }, tag]))
    })
  )

  it.effect("leaves signals queued, and detached work with its own undos", () =>
    Effect.gen(function* () {
      const { events, fail, undoable } = makeLedger()
      const go = Signal.make("go", Schema.String)
      const gate = Latch.makeUnsafe()
      const side = (b) =>
        b
          .step(...undoable("side"))
          .step("wait", () => gate.await)
          .step("end", fail("end"))
      const before = Workflow.make("Loan", { key: (p) => p.id }).detach("aside", side)
      yield* Signal.send(go, { workflow: "Loan", key: "L" }, "early")
      expect(yield* cut(before).waitFor("due", go, { deadline: "1 day" }).run(request)).toMatchObject({ go: "early" })
      yield* gate.open
      yield* Background.Background.use((background) => background.idle)
      expect(events).toEqual(["side", "end", "undo side"])
    }).pipe(Effect.provide([Signal.layer(), Background.layer(), captureLogs().layer]))
  )
})

describe("a loop with a checkpoint", () => {
  it.effect("undoes only the round that failed, and has sent the mail of the others", () =>
    Effect.gen(function* () {
      const { events, note } = makeLedger()
      const month = (b) =>
        b
          .step("debit", count, { undo: (p) => note(`refund ${p.paid}`)() })
          .afterSuccess("mail", (p) => note(`mail ${p.paid}`)())
          .step("book", (p) => (p.paid === 3 ? Effect.fail("down") : undefined))
      yield* problemOf(w.loop("life", month, { until: () => false, checkpoint: Loan }).run(request))
      expect(events).toEqual(["mail 1", "mail 2", "refund 3"])
    })
  )

  it.effect("begins each round with the state alone, and ends with the last round's payload", () =>
    Effect.gen(function* () {
      const month = (b) => b.step("debit", (p) => ({ ...count(p), saw: Object.keys(p) }))
      const loan = w.loop("life", month, { until: (p) => p.paid === 2, checkpoint: Loan })
      expect(yield* loan.run({ ...request, extra: 1 })).toEqual({ id: "L", paid: 2, saw: ["id", "paid"] })
    })
  )

  it.effect("needs no max, and keeps to one that it has", () =>
    Effect.gen(function* () {
      const loan = (options) =>
        w.loop("life", (b) => b.step("count", count), { until: (p) => p.paid === 20_000, checkpoint: Loan, ...options })
      expect(yield* loan({}).run(request)).toMatchObject({ paid: 20_000 })
      expect(yield* Effect.flip(loan({ max: 3 }).run(request))).toMatchObject({ _tag: "LoopLimitReached", max: 3 })
      expect(() => loan({ max: 0 })).toThrow(/max/)
      expect(() => loan({ checkpoint: undefined })).toThrow(/max/)
    })
  )

  it.effect("can be interrupted though it never waits or ends", () =>
    Effect.gen(function* () {
      const fiber = yield* Effect.forkChild(
        w.loop("l", (b) => b, { until: () => false, checkpoint: Loan }).run(request)
      )
      yield* Effect.yieldNow
      yield* Fiber.interrupt(fiber)
      expect(Exit.hasInterrupts(yield* Fiber.await(fiber))).toBe(true)
    })
  )
})

describe("a checkpoint is refused", () => {
  const deep = (b) => b.when("if", nothing, (b) => b.loop("l", (b) => b, { until: nothing, checkpoint: Loan }))

  it.each([
    ["a branch", (body) => w.parallel("x", { a: body })],
    ["an item", (body) => w.forEach("x", () => [], body)],
    ["detached work", (body) => w.detach("x", body)],
    ["a local block", (body) => w.local("x", () => ({}), body)],
    ["a nested workflow", (body) => w.step("x", body(w))],
    ["a workflow that a policy nests", (body) => Policy.make("P").process("x", body(w))],
    ["a group with retry", (body) => w.group("x", body, { retry: { attempts: 2 } })],
    ["a group with recover", (body) => w.group("x", body, { recover: nothing })],
    ["a group with fallback", (body) => w.group("x", body, { fallback: nothing })],
    ["a group with a timeout", (body) => w.group("x", body, { timeout: "1 second" })],
    ["a group that continues on failure", (body) => w.group("x", body, { continueOnFailure: true })],
    ["a group with since", (body) => w.group("x", body, { since: 2 })]
  ])("in %s, at any depth", (_, around) => {
    for (const body of [cut, deep]) expect(() => around(body)).toThrow(/(?=.*checkpoint).*"x"/)
  })

  it("with no Schema, or with a name that is taken", () => {
    expect(() => w.checkpoint("c", Loan.fields)).toThrow(/"c" needs a Schema/)
    expect(() => w.loop("l", (b) => b, { until: nothing, checkpoint: true })).toThrow(/checkpoint needs a Schema/)
    expect(() => cut(w.step("funded", nothing))).toThrow(/"funded"/)
    expect(() => w.checkpoint("", Loan)).toThrow(RangeError)
  })
})

describe("since and was", () => {
  it.effect("change nothing for a run that was not upgraded", () =>
    Effect.gen(function* () {
      const key = () => Effect.map(Step.current, ({ idempotencyKey }) => ({ key: idempotencyKey }))
      const loan = Workflow.make("Loan", { version: 2 })
        .step("notice", () => ({ noticed: true }), { since: 2 })
        .group("more", (b) => b.step("count", count), { since: 2, was: "less" })
        .step("debit", key, { was: "collect" })
      expect(yield* loan.run(request)).toEqual({
        id: "L",
        paid: 1,
        noticed: true,
        key: expect.stringMatching(/\/debit$/)
      })
    })
  )

  const go = Signal.make("go", Schema.String)
  const same = (b) => b
  it.each([
    ["step", (o) => w.step("x", nothing, o)],
    ["nested workflow", (o) => w.step("x", w, o)],
    ["child", (o) => w.child("x", w, nothing, o)],
    ["afterSuccess", (o) => w.afterSuccess("x", nothing, o)],
    ["group", (o) => w.group("x", same, o)],
    ["when", (o) => w.when("x", nothing, same, undefined, o)],
    ["match", (o) => w.match("x", "id", { _: same }, o)],
    ["exitIf", (o) => w.exitIf("x", nothing, nothing, o)],
    ["local", (o) => w.local("x", nothing, same, o)],
    ["parallel", (o) => w.parallel("x", { a: same }, o)],
    ["forEach", (o) => w.forEach("x", nothing, same, o)],
    ["loop", (o) => w.loop("x", same, { until: nothing, max: 1, ...o })],
    ["detach", (o) => w.detach("x", same, o)],
    ["checkpoint", (o) => w.checkpoint("x", Loan, o)],
    ["sleep", (o) => w.sleep("x", 1, o)],
    ["sleepUntil", (o) => w.sleepUntil("x", new Date(), o)],
    ["waitFor", (o) => w.waitFor("x", go, { deadline: 1, ...o })],
    ["waitForAny", (o) => w.waitForAny("x", [go], { deadline: 1, ...o })]
  ])("a %s takes a former name, and refuses one that is none", (_, make) => {
    expect(() => make({ was: "old" })).not.toThrow()
    for (const was of ["", 3]) expect(() => make({ was })).toThrow(/"x": was/)
  })

  it("since is a version, and only for what a run can go without", () => {
    for (const since of [0, 1.5, "2"]) expect(() => w.step("x", nothing, { since })).toThrow(/"x": since/)
    expect(() => w.sleep("x", 1, { since: 2 })).toThrow(/since/)
    expect(() => w.defaults({ since: 2 })).toThrow(/since/)
  })
})
