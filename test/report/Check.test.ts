import { expect, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Check, Policy, Step, Workflow } from "effect-switchyard"
import { nested, row } from "./support.ts"

const nothing = () => undefined
const gives = (name, options = {}) => Step.make(name, nothing, { provides: ["k"], ...options })
const needs = (name, key = "k") => Step.make(name, nothing, { requires: [key] })
const w = Workflow.make("W")
const found = (workflow, options) => {
  const { errors, warnings } = Check.run(workflow, options)
  return [...errors, ...warnings].map(({ path, rule, severity }) => `${severity} ${rule} ${path}`)
}
const give = (name) => (b) => b.step(gives(name))
const need = (b) => b.step(needs("use"))
const doubtful = ["warning conditional use"]
const missing = ["error missing use"]

it.each([
  ["an earlier step", w.step(gives("a")), []],
  ["nothing", w, missing],
  ["a group", w.group("g", give("a"), { provides: ["k"] }), []],
  ["a loop", w.loop("l", give("a"), { until: () => true, max: 1 }), []],
  ["a parallel block", w.parallel("p", { x: give("a") }), []],
  ["a nested workflow", w.step("n", w.step(gives("a"))), []],
  ["init", w.init(() => ({}), { provides: ["k"] }), []],
  ["an output Schema", w.step("a", nothing, { output: { k: Schema.Date } }), []],
  [
    "the results of a forEach",
    w.forEach(
      "e",
      () => [],
      (b) => b,
      { into: "k" }
    ),
    []
  ],
  ["both sides of a condition", w.when("c", nothing, give("a"), give("b")), []],
  ["one side of a condition", w.when("c", nothing, give("a")), doubtful],
  ["the other side", w.when("c", nothing, (b) => b, give("b")), doubtful],
  ["both sides, one in doubt", w.when("c", nothing, give("a"), (b) => b.when("d", nothing, give("b"))), doubtful],
  ["a step that may be passed over", w.step(gives("a", { continueOnFailure: true })), doubtful],
  ["a group that may recover", w.group("g", give("a"), { recover: nothing }), doubtful],
  ["a nested policy", w.step("n", Policy.make("P").process(gives("a"))), doubtful],
  ["a nested workflow with returning", w.step("n", w.step(gives("a")).returning(nothing)), doubtful],
  ["the same, vouched for", w.step("n", w.step(gives("a")).returning(nothing), { provides: ["k"] }), []],
  ["the items of a forEach", w.forEach("e", () => [], give("a")), doubtful],
  ["detached work", w.detach("d", give("a")), missing],
  ["a local block's state", w.local("l", nothing, need, { provides: ["k"] }), missing]
])("follows a key that comes from %s", (_, workflow, expected) => expect(found(need(workflow))).toEqual(expected))

it("counts the fields of an input Schema, and the keys that the caller names", () => {
  class Order extends Schema.Class("Order")({ k: Schema.Int }) {}
  const from = (input) => Workflow.make("W", { input })
  const struct = Schema.Struct({ k: Schema.Int })
  expect(found(need(from(struct)))).toEqual([])
  expect(found(need(from(Order)))).toEqual([])
  expect(found(need(from(Schema.fromJsonString(struct))))).toEqual([])
  expect(found(need(from(Schema.Struct({ k: Schema.optional(Schema.Int) }))))).toEqual(doubtful)
  expect(found(need(from(Schema.Union([struct, Order]))))).toEqual([])
  expect(found(need(from(Schema.Union([struct, Schema.Struct({ j: Schema.Int })]))))).toEqual(doubtful)
  expect(found(need(from(struct).init(nothing, { provides: ["j"] })))).toEqual(missing)
  expect(found(need(w), { provided: ["k"] })).toEqual([])
})

it("lets inner steps see what is outside them, and an item", () => {
  const workflow = w
    .step(gives("a"))
    .step("n", need(w))
    .forEach(
      "e",
      () => [],
      (b) => need(b).steps([needs("line", "line"), needs("index", "index")]),
      { as: "line" }
    )
  expect(found(workflow)).toEqual([])
})

it("says where a key that is out of reach comes from", () => {
  const message = (workflow) =>
    Check.run(workflow).errors.map(({ key, message, rule }) => [rule, key, message].join(": "))
  expect(message(need(w).step(gives("late")))).toEqual([
    'missing: k: "use" requires "k", which nothing before it provides: "late" does, but later or out of its sight'
  ])
  for (const branches of [
    { x: give("a"), y: need },
    { y: need, x: give("a") }
  ]) {
    expect(message(w.parallel("p", branches))).toEqual([
      expect.stringMatching(/^sibling: k: "p\/y\/use" .* only "p\/x\/a" provides/)
    ])
  }
  expect(found(w.when("c", nothing, give("a"), need))).toEqual(["error missing c/#else/use"])
})

it("warns of a key that is provided twice, unless that is an update or a merge", () => {
  expect(found(w.steps([gives("a"), gives("b")]))).toEqual(["warning duplicate b"])
  expect(found(w.steps([gives("a"), gives("b", { requires: ["k"] })]))).toEqual([])
  const both = { x: give("a"), y: give("b") }
  expect(found(w.parallel("p", both))).toEqual(["warning duplicate p/y/b"])
  expect(found(w.parallel("p", both, { merge: { k: (left) => left } }))).toEqual([])
})

it("gives custom rules every part, with the defaults in its options", () => {
  const timeouts = (parts) =>
    parts
      .filter(({ kind, options }) => kind === "step" && !options.timeout)
      .map(({ path }) => ({ severity: "error", rule: "timeout", path, message: "no timeout" }))
  const workflow = w
    .defaults({ timeout: 5 })
    .step("a", nothing)
    .group("g", (b) => b.step("b", nothing, { timeout: false }))
  expect(found(workflow, { rules: [timeouts] })).toEqual(["error timeout g/b"])
})

it.effect("has a form that fails on errors and gives warnings", () =>
  Effect.gen(function* () {
    expect(yield* Check.assert(w.steps([gives("a"), gives("b")]))).toMatchObject([{ rule: "duplicate" }])
    const failed = yield* Effect.flip(Check.assert(need(w)))
    expect(failed._tag).toBe("CheckFailed")
    expect(failed.message).toBe('"W" failed its check:\n- "use" requires "k", which nothing provides')
  })
)

it("refuses a declaration that is no list of keys", () => {
  expect(() => Check.run(w.step("a", nothing, { requires: "key" }))).toThrow(/requires must be an array of strings/)
})

it("checks 1,000 levels and 50,000 steps", () => {
  expect(Check.run(nested(1000, nothing, { requires: ["k"] })).errors).toHaveLength(1)
  const chain = row(50_000, (i) => ({ requires: [`k${i}`], provides: [`k${i + 1}`] }))
  expect(found(chain)).toEqual(["error missing s0"])
})
