/** A journal holds only calls. What a history says of the blocks and operators around them must still be true. */
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Option } from "effect"
import { Background, Diagram, Gate, Policy, Report, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { runnerOn } from "./databases.ts"
import { silent, until } from "./support.ts"

const nothing = () => {}
const fail = () => Effect.fail("down")
const start = Workflow.make("W")
const [pass, accept, reject] = (["Continue", "Accept", "Reject"] as const).map((it) => Gate.make(it, () => it))
const door = (...gates) => gates.reduce((policy, gate) => policy.input(gate), Policy.make("Door"))
const guarded = (gate) => Workflow.make("Guarded").guard("eligible", door(pass, gate)).step("in", nothing)
const optional = (body) => start.group("outer", (b) => b.group("optional", body, { continueOnFailure: true }))

const pairs = [pass, accept, reject].flatMap((left) => [pass, accept, reject].map((right) => [left, right]))
const operators = pairs.flatMap(([left, right]) => [
  Gate.and(left, right),
  Gate.or(left, right),
  Gate.xor(left, Gate.not(right)),
  Gate.all([left, right]),
  Gate.parallel([left, right])
])

const workflows = {
  "a failure that the run gets past": () => optional((b) => b.step("s", fail)),
  "a defect, which it does not": () => optional((b) => b.step("s", () => Effect.die("bug"))),
  "a failed undo, which it does not either": () =>
    optional((b) => b.step("done", nothing, { undo: fail }).step("s", fail)),
  "a branch that fails before another has ended": () =>
    start.parallel("both", {
      first: (b) => b.step("s", fail),
      second: (b) => b.step("slow", () => Effect.sleep(5)).step("later", nothing)
    }),
  "detached work that fails": () =>
    start.group("outer", (b) => b.step("s", nothing).detach("aside", (b) => b.step("s", fail))),
  "a guard that refuses, beside a nested policy that rejects": () =>
    start.step("asked", door(reject)).step("guarded", guarded(Gate.not(accept))),
  "a refusal that has a fallback": () => start.step("guarded", guarded(reject), { fallback: nothing }),
  "every operator": () => operators.reduce((w, gate, i) => w.step(`door ${i}`, door(gate)), start)
}

const historyOf = (workflow) =>
  Effect.gen(function* () {
    const id = yield* Durable.start(workflow, {})
    yield* until(Effect.map(Durable.find(id), (run) => Option.getOrThrow(run).settled))
    return yield* Durable.history(id)
  }).pipe(Effect.provide(runnerOn(":memory:", { workflows: [workflow] })))

const endingsOf = ({ entries }) =>
  entries
    .filter(({ status }) => status !== "skipped")
    .map(({ path, status, verdict }) => `${path} ${status} ${verdict}`)
    .sort()

it.live.each(Object.keys(workflows))("a history has the endings of the report in-process: %s", (name) =>
  Effect.gen(function* () {
    const workflow = workflows[name]()
    const { report } = yield* Report.run(workflow, {}, { awaitDetached: true })
    expect(endingsOf(yield* historyOf(workflow))).toEqual(endingsOf(report))
  }).pipe(Effect.provide(Layer.provideMerge(Background.layer(), silent)))
)

it.live("a diagram of a history shows the last attempt of a group", () =>
  Effect.gen(function* () {
    let tries = 0
    const flaky = () => (tries++ === 0 ? fail() : Effect.void)
    const workflow = start.group("again", (b) => b.step("pay", flaky), { retry: { attempts: 2 } })
    expect(Diagram.mermaid(workflow, { report: yield* historyOf(workflow) })).toMatch(/pay.*:::done/)
  })
)
