/** What checks, diagrams, reports and fault tests make of checkpoints and of runs that last. */
import { describe, expect, it } from "@effect/vitest"
import { Cause, Context, Effect, Exit, Layer, Schema } from "effect"
import { Check, Diagram, Signal, Workflow } from "effect-switchyard"
import { Faults } from "effect-switchyard/testing"

const nothing = () => undefined
const w = Workflow.make("W")
const State = Schema.Struct({ kept: Schema.Int, maybe: Schema.optional(Schema.Int) })
const go = Signal.make("go", Schema.String)
const rounds = { until: () => true, max: 36 }
const findings = (workflow, options?) => Object.values(Check.run(workflow, options)).flat()
const ofRule = (name, workflow) => findings(workflow).filter(({ rule }) => rule === name)

describe("the keys after a checkpoint", () => {
  const before = w.step("a", nothing, { provides: ["kept", "lost"] })
  const cut = (b) => b.checkpoint("c", State)
  const use = (b, key) => b.step("use", nothing, { requires: [key] })
  const found = (workflow) => findings(workflow).map(({ key, rule, severity }) => `${severity} ${rule} ${key}`)
  const verdicts = (workflow) => ["kept", "lost"].flatMap((key) => found(use(workflow, key)))

  it.each([
    ["alone", cut(before), ["error missing lost"]],
    ["in a group", before.group("g", cut), ["error missing lost"]],
    ["of a loop", before.loop("l", (b) => b, { ...rounds, checkpoint: State }), ["error missing lost"]],
    ["on both sides", before.when("if", nothing, cut, cut), ["error missing lost"]],
    ["on one side", before.when("if", nothing, cut), ["warning conditional lost"]],
    ["on the other side", before.when("if", nothing, (b) => b, cut), ["warning conditional lost"]],
    ["in one arm", before.match("m", "kept", { 1: cut, _: (b) => b }), ["warning conditional lost"]],
    ["that takes any field", before.checkpoint("c", Schema.Record(Schema.String, Schema.Int)), []],
    ["and a step that provides it again", cut(before).step("b", nothing, { provides: ["lost", "kept"] }), []]
  ])("%s", (_, workflow, expected) => expect(verdicts(workflow)).toEqual(expected))

  it("are the Schema's fields, whatever was declared or provided before", () => {
    expect(found(use(cut(w), "kept"))).toEqual([])
    expect(found(use(cut(w), "maybe"))).toEqual(["warning conditional maybe"])
    expect(findings(use(cut(w), "token"), { provided: ["token"] })).toMatchObject([
      { message: expect.stringContaining('"use" requires "token", which the checkpoint "c" drops: add it') }
    ])
  })

  it("are all that the next round of a loop begins with", () => {
    const loop = (key, max) => before.loop("l", (b) => cut(use(b, key)), { ...rounds, max })
    expect(found(loop("lost", 2))).toEqual(["error missing lost"])
    expect(found(loop("never", 2))).toEqual(["error missing never"])
    expect(found(cut(before).loop("l", (b) => cut(use(b, "lost")), rounds))).toEqual(["error missing lost"])
    expect(found(loop("lost", 1))).toEqual([])
    expect(found(loop("kept", 2))).toEqual([])
  })

  it("may be absent if they come from a step or a group with since", () => {
    const step = w.step("a", nothing, { provides: ["k"], since: 2 })
    const group = w.group("g", (b) => b.step("a", nothing, { provides: ["k"] }), { since: 2 })
    for (const workflow of [step, group]) expect(found(use(workflow, "k"))).toEqual(["warning conditional k"])
  })
})

describe("undoInLoop", () => {
  const debit = (b) => b.step("debit", nothing, { undo: nothing })
  const month = (b) => b.sleep("month", "30 days")
  const both = (b) => debit(month(b))

  it.effect("names the wait, the undo and the remedy, and fails no check", () =>
    Effect.gen(function* () {
      expect(yield* Check.assert(w.loop("life", both, rounds))).toContainEqual({
        severity: "warning",
        rule: "undoInLoop",
        path: "life",
        message:
          '"life" waits at "life/month", and a failure undoes "life/debit" in every earlier round: if those are to stand, give the loop a checkpoint'
      })
    })
  )

  it.each([
    ["a wait for a signal", (b) => debit(b.waitFor("due", go, { deadline: "1 day" })), 1],
    ["an undo in a nested workflow", (b) => month(b).step("pay", debit(w)), 1],
    ["a child that waits", (b) => debit(b).child("chase", w.child("deeper", month(w), nothing), nothing), 1],
    ["a checkpoint in its body", (b) => both(b).checkpoint("c", State), 0],
    ["no wait", debit, 0],
    ["no undo", (b) => month(b).afterSuccess("mail", nothing), 0],
    ["an undo in a child, which stands once it has ended", (b) => month(b).child("pay", debit(w), nothing), 0],
    ["a wait in detached work", (b) => debit(b).detach("aside", month), 0],
    ["an undo in detached work", (b) => month(b).detach("aside", debit), 0]
  ])("of a loop with %s", (_, body, count) => {
    expect(ofRule("undoInLoop", w.loop("life", body, rounds))).toHaveLength(count)
  })

  it("is silent on a loop with a checkpoint, or with one round", () => {
    expect(ofRule("undoInLoop", w.loop("life", both, { ...rounds, checkpoint: State }))).toEqual([])
    expect(ofRule("undoInLoop", w.loop("life", both, { ...rounds, max: 1 }))).toEqual([])
  })

  it("says so where a checkpoint would be refused", () => {
    const workflow = w.parallel("p", { a: (b) => b.loop("life", both, rounds) })
    expect(ofRule("undoInLoop", workflow)[0].message).toContain('move it out of "p" or into a child')
  })
})

describe("noSchema", () => {
  const write = (b, options?) => b.step("plan", nothing, options)
  const wait = (b) => b.sleep("month", "30 days")
  const read = (b) => b.step("debit", nothing, { output: {} })
  const child = (contract, options) => w.child("plan", Workflow.make("C", contract), nothing, options)

  it("warns once, at the first wait, and names the steps", () => {
    const many = ["a", "b", "c", "d", "e", "f"].reduce((b, name) => b.step(name, nothing), wait(write(w)))
    expect(findings(read(many.waitFor("later", go, { deadline: "1 day" })))).toEqual([
      {
        severity: "warning",
        rule: "noSchema",
        path: "month",
        message:
          '"month" is a wait that fields cross with no Schema, so a durable run would miss the renaming of a field from "plan", "a", "b", "c", "d" and 2 more: put a checkpoint before the wait, or give each an output, which is {} if it adds nothing'
      }
    ])
  })

  it.each([
    ["init", read(wait(w.init(() => ({}))))],
    ["a key that its output lacks", read(wait(write(w, { provides: ["a", "b"], output: { a: Schema.Int } })))],
    ["a child with no success Schema", read(wait(child({}, { into: "plan" })))],
    ["a step after a checkpoint", read(wait(write(w.checkpoint("c", State))))],
    ["a checkpoint on one side only", read(wait(write(w).when("if", nothing, (b) => b.checkpoint("c", State))))],
    ["the round before", w.loop("l", (b) => write(wait(b)), rounds)],
    ["a wait that ends the round before", w.loop("l", (b) => wait(write(b)), rounds)],
    ["a wait of unknown length", read(write(w).sleep("some", () => 1))],
    ["a wait in a child", read(write(w).child("chase", wait(w), nothing))]
  ])("warns of %s", (_, workflow) => expect(ofRule("noSchema", workflow)).toHaveLength(1))

  it.each([
    ["an output", read(wait(write(w, { output: { fee: Schema.Int } })))],
    ["a step that says it adds nothing", read(wait(write(w, { provides: [] })))],
    ["a pure step", read(wait(write(w, { pure: true })))],
    ["a child with a success Schema", read(wait(child({ success: Schema.Int }, { into: "plan" })))],
    ["a child whose result is dropped", read(wait(child({}, {})))],
    ["a checkpoint before the wait", read(wait(write(w).checkpoint("c", State)))],
    [
      "a wait that ends a round with a checkpoint",
      w.loop("l", (b) => wait(write(b)), { ...rounds, checkpoint: State })
    ],
    ["a wait that begins one", write(w).loop("l", (b) => write(wait(b)), { ...rounds, checkpoint: State })],
    ["a short pause", read(write(w).sleep("pause", "5 seconds"))],
    ["a wait with nothing after it", wait(write(w))],
    ["a wait on the other side", read(w.when("if", nothing, write, wait))],
    ["a wait in detached work", read(write(w).detach("aside", wait))],
    ["the fields of items, which are dropped", read(wait(w.forEach("e", () => [], write)))]
  ])("is silent on %s", (_, workflow) => expect(ofRule("noSchema", workflow)).toEqual([]))

  it("follows loops at any depth", () => {
    let deep = read(wait(write(w)))
    for (let i = 0; i < 1000; i++) {
      const inner = deep
      deep = w.loop("l", (b) => b.step("n", inner), rounds)
    }
    expect(ofRule("noSchema", deep)).toHaveLength(1)
  })
})

class Books extends Context.Service<Books, { funded: number; debits: number }>()("Books") {}
const book = (field, by) => () => Books.useSync((books) => void (books[field] += by))
const layer = Layer.sync(Books, () => ({ funded: 0, debits: 0 }))
const Loan = Schema.Struct({ paid: Schema.Int })
const loanOf = (months) =>
  Workflow.make("Loan", { input: Loan })
    .step("fund", book("funded", 1), { undo: book("funded", -1) })
    .afterSuccess("welcome", nothing)
    .checkpoint("funded", Loan)
    .loop(
      "life",
      (b) =>
        b
          .step("debit", book("debits", 1), { undo: book("debits", -1), since: 2 })
          .step("count", (p) => ({ paid: p.paid + 1 })),
      { until: (p) => p.paid === months, checkpoint: Loan }
    )

it("draws checkpoints, a step's since, and a loop with no max", () => {
  const source = Diagram.mermaid(loanOf(2))
  expect(source).toContain('[("funded<br>#40;checkpoint#41;")]')
  expect(source).toContain('[("checkpoint")]')
  expect(source).toContain("debit<br>#40;since version 2 with undo#41;")
  expect(source).toMatch(/-->\|"no"\|/)
  expect(source).not.toContain("Infinity")
})

describe("Faults.explore", () => {
  const invariant = (exit, { checkpoint }) =>
    Books.useSync((books) => {
      const debits = Exit.isSuccess(exit) ? 2 : (checkpoint?.state.paid ?? 0)
      expect(books).toEqual({ funded: checkpoint ? 1 : 0, debits })
    })

  it.effect("tells the invariant the last checkpoint, before which all stands", () =>
    Effect.gen(function* () {
      const scenarios = yield* Faults.explore(loanOf(2), { paid: 0 }, { layer, invariant })
      const at = (path) => scenarios.find((scenario) => scenario.path === path)
      expect(at("fund")).not.toHaveProperty("checkpoint")
      expect(at("welcome").checkpoint.path).toBe("life[1]/#checkpoint")
      expect(at("life[1]/count").checkpoint).toEqual({ path: "life[1]/#checkpoint", state: { paid: 1 } })
      expect(Faults.unreached(scenarios)).toEqual([])

      const { report } = at("life[1]/count")
      const steps = report.entries.filter(({ kind }) => kind === "step")
      expect(steps.map(({ path, status, variant }) => [path, variant, status].filter(Boolean).join(" "))).toEqual([
        "fund done",
        "welcome afterSuccess done",
        "funded checkpoint done",
        "life[0]/#checkpoint checkpoint done",
        "life[0]/debit done",
        "life[0]/count done",
        "life[1]/#checkpoint checkpoint done",
        "life[1]/debit undone",
        "life[1]/count failed"
      ])
      expect(Diagram.mermaid(loanOf(2), { report })).toContain('[("checkpoint<br>done")]:::done')
      expect(String(report)).toMatch(/funded.*checkpoint/)
    })
  )

  it.effect("says why work stands, to an invariant that expects all or nothing", () =>
    Effect.gen(function* () {
      const allOrNothing = (exit) => Books.useSync(({ funded }) => expect(funded).toBe(Exit.isSuccess(exit) ? 1 : 0))
      const broken = yield* Effect.flip(Faults.explore(loanOf(2), { paid: 0 }, { layer, invariant: allOrNothing }))
      expect(broken.message).toContain('past the checkpoint "life[0]/#checkpoint", before which nothing is undone')
    })
  )

  it.effect("gives up on a loop that never ends", () =>
    Effect.gen(function* () {
      const exit = yield* Effect.exit(Faults.explore(loanOf(-1), { paid: 0 }, { layer, invariant }))
      expect(String(Cause.squash(exit.cause))).toContain('the loop "life" has not ended after 1000 rounds')
    })
  )
})
