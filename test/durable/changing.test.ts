/** Each row of the table in docs/changing.md, tried on a run that waits in its second month. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Option, Schema } from "effect"
import { Gate, Policy, Step, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { TestClock } from "effect/testing"

const State = Schema.Struct({ paid: Schema.Int })
const nothing = () => undefined

/** A month has steps `before` and `after` its sleep. The run is asleep in the second of three months. */
const scene = () => {
  const calls: Array<string> = []
  const say = (name, options?) => (b) => b.step(name, (p) => void calls.push(`${name} ${p.paid}`), options)
  const same = (b) => b
  const loan = (version, { after = same, before = same, first = same, state = State }: any = {}) =>
    first(Workflow.make("Loan", { input: State, version })).loop(
      "life",
      (b) => after(before(b).sleep("month", "30 days")).step("count", (p) => ({ paid: p.paid + 1 })),
      { until: (p) => p.paid === 3, checkpoint: state }
    )
  const months = (count) => TestClock.adjust(`${30 * count} days`)
  const play = (workflows, program) =>
    Effect.gen(function* () {
      const id = yield* Durable.start(workflows[0], { paid: 0 })
      yield* months(1)
      calls.length = 0
      const finish = Effect.andThen(months(2), Effect.map(Durable.find(id), Option.getOrThrow))
      yield* Effect.gen(() => program(finish, id))
    }).pipe(Effect.provide(DurableSqlite.layerTest({ workflows })))
  return { calls, loan, months, play, say }
}
const both = (first, second) => (b) => second(first(b))

const moves = Effect.fnUntraced(function* (workflow, from = 1) {
  expect(yield* Durable.upgrade(workflow, { from })).toEqual({ moved: 1, stayed: [] })
})
const stays = Effect.fnUntraced(function* (workflow, message, from = 1) {
  expect(yield* Durable.upgrade(workflow, { from })).toMatchObject({
    moved: 0,
    stayed: [{ message: expect.stringMatching(message) }]
  })
})
const problemsOf = (...workflows) => Effect.map(Durable.rehearse(workflows), ({ problems }) => problems)

describe("adding", () => {
  it.effect("a step ahead of the run needs nothing, and one behind it needs since", () => {
    const { calls, loan, play, say } = scene()
    const bare = loan(2, { before: say("notice") })
    const next = loan(3, { before: say("notice", { since: 3 }), after: say("receipt") })
    return play([loan(1), bare, next], function* (finish) {
      expect(yield* problemsOf(loan(1, { after: say("receipt") }))).toHaveLength(1)
      yield* stays(bare, /is new.*since: 2/)
      yield* moves(next)
      yield* finish
      expect(calls).toEqual(["receipt 1", "notice 2", "receipt 2"])
    })
  })

  it.effect("an afterSuccess step behind the run needs since too", () => {
    const { calls, loan, play } = scene()
    const mailing = (version, options?) =>
      loan(version, { before: (b) => b.afterSuccess("mail", (p) => void calls.push(`mail ${p.paid}`), options) })
    const [bare, next] = [mailing(2), mailing(3, { since: 3 })]
    return play([loan(1), bare, next], function* (finish) {
      yield* stays(bare, /mail/)
      yield* moves(next)
      yield* finish
      expect(calls).toEqual(["mail 2"])
    })
  })

  it.effect("a wait behind the run needs a group with since", () => {
    const { loan, play } = scene()
    const next = loan(2, { before: (b) => b.group("grace", (b) => b.sleep("days", "1 day"), { since: 2 }) })
    return play([loan(1), next], function* (finish, id) {
      yield* moves(next)
      expect((yield* finish).status).toBe("waiting")
      yield* TestClock.adjust("1 day")
      expect(yield* Durable.status(id)).toBe("succeeded")
    })
  })

  it.effect("a gate is not asked of a run that is past it, and a require is asked in the next round", () => {
    const { loan, play } = scene()
    const closed = Policy.make("Closed").input(Gate.rejectIf("all", () => true))
    const next = loan(2, { first: (w) => w.guard("open", closed), before: (b) => b.require("still open", closed) })
    return play([loan(1), next], function* (finish, id) {
      yield* moves(next)
      expect(yield* Durable.status(id)).toBe("waiting")
      expect((yield* finish).status).toBe("failed")
      const failed = (yield* Durable.history(id)).entries.filter(({ status }) => status === "failed")
      expect(failed.map(({ path }) => path)).toContain("life[2]/still open")
    })
  })

  it.effect("a checkpoint to a loop that had none takes effect from the next round", () => {
    const { calls, play } = scene()
    const loan = (version, options) =>
      Workflow.make("Loan", { input: State, version }).loop(
        "life",
        (b) =>
          b
            .step("debit", (p) => ({ paid: p.paid + 1 }), { undo: (p) => void calls.push(`refund ${p.paid}`) })
            .sleep("month", "30 days")
            .step("book", (p) => (p.paid === 3 ? Effect.fail("down") : undefined)),
        { until: () => false, ...options }
      )
    const next = loan(2, { checkpoint: State })
    return play([loan(1, { max: 36 }), next], function* (finish) {
      yield* moves(next)
      yield* finish
      expect(calls).toEqual(["refund 3"])
    })
  })
})

describe("removing", () => {
  it.effect("a step ahead of the run, or before its checkpoint, needs nothing", () => {
    const { calls, loan, play, say } = scene()
    const next = loan(2)
    return play([loan(1, { first: say("fund", { undo: nothing }), after: say("receipt") }), next], function* (finish) {
      yield* moves(next)
      expect((yield* finish).status).toBe("succeeded")
      expect(calls).toEqual([])
    })
  })

  it.effect("a step that it has done since leaves it where it is, unless the step is only emptied", () => {
    const { calls, loan, play, say } = scene()
    const [gone, emptied] = [loan(2), loan(3, { before: (b) => b.step("notice", nothing) })]
    return play([loan(1, { before: say("notice") }), gone, emptied], function* (finish) {
      yield* stays(gone, /"life\[1\]\/notice" is gone/)
      yield* moves(emptied)
      yield* finish
      expect(calls).toEqual([])
    })
  })

  it.effect("the undo of a step that stands leaves it where it is", () => {
    const { loan, play, say } = scene()
    const next = loan(2, { before: say("debit") })
    return play([loan(1, { before: say("debit", { undo: nothing }) }), next], function* () {
      yield* stays(next, /lost its undo/)
    })
  })
})

describe("renaming", () => {
  it.effect("a step with was repeats nothing, and keeps its idempotency keys", () => {
    const { calls, loan, play } = scene()
    const key = () => Effect.map(Step.current, (step) => void calls.push(step.idempotencyKey.replace(/^.*?\//, "")))
    const named = (version, name, options?) => loan(version, { before: (b) => b.step(name, key, options) })
    const [bare, next] = [named(2, "debit"), named(3, "debit", { was: "collect" })]
    return play([named(1, "collect"), bare, next], function* (finish) {
      yield* stays(bare, /is gone.*was/)
      yield* moves(next)
      yield* finish
      expect(calls).toEqual(["life[2]/collect"])
    })
  })

  it.effect("a field of a state is found, and mended by a Schema that reads the old key and defaults a new one", () => {
    const { calls, loan, play } = scene()
    const after = (b) => b.step("debit", (p) => void calls.push(`${p.cents} ${p.arrears}`))
    const withState = (version, state) =>
      loan(version, { first: (w) => w.step("open", () => ({ fee: 1000 })), after, state })
    const arrears = Schema.Int.pipe(Schema.withDecodingDefaultKey(Effect.succeed(0)))
    const Renamed = Schema.Struct({ ...State.fields, cents: Schema.Int, arrears })
    const [bare, next] = [withState(2, Renamed), withState(3, Renamed.pipe(Schema.encodeKeys({ cents: "fee" })))]
    return play([withState(1, Schema.Struct({ ...State.fields, fee: Schema.Int })), bare, next], function* (finish) {
      expect(yield* problemsOf(withState(1, Renamed))).toMatchObject([{ path: "life[1]/#checkpoint" }])
      yield* stays(bare, /cents/)
      yield* moves(next)
      yield* finish
      expect(calls).toEqual(["1000 0", "1000 0"])
    })
  })

  const planning = ({ calls, loan }, version, field, output?) =>
    loan(version, {
      before: (b) => b.step("plan", () => ({ [field]: 1000 }), { output: output && { [field]: output } }),
      after: (b) => b.step("debit", (p) => void calls.push(p[field]))
    })

  it.effect("a field of an output is found, and mended by a pure step that copies it", () => {
    const world = scene()
    const bare = planning(world, 2, "cents", Schema.Int)
    const next = world.loan(3, {
      before: (b) => b.step("plan", () => ({ fee: 1000 }), { output: { fee: Schema.Int } }),
      after: (b) =>
        b.step("rename", (p) => ({ cents: p.fee }), { pure: true }).step("debit", (p) => void world.calls.push(p.cents))
    })
    return world.play([planning(world, 1, "fee", Schema.Int), bare, next], function* (finish) {
      expect(yield* problemsOf(planning(world, 1, "cents", Schema.Int))).toHaveLength(1)
      yield* stays(bare, /plan/)
      yield* moves(next)
      yield* finish
      expect(world.calls).toEqual([1000, 1000])
    })
  })

  it.effect("a field with no Schema is found by nothing", () => {
    const world = scene()
    const next = planning(world, 2, "cents")
    return world.play([planning(world, 1, "fee"), next], function* (finish) {
      expect(yield* problemsOf(planning(world, 1, "cents"))).toEqual([])
      yield* moves(next)
      yield* finish
      expect(world.calls).toEqual([undefined, 1000])
    })
  })
})

it.effect("reordering moves a run that has done neither step, and any run if one is emptied and added anew", () => {
  const { calls, loan, play, say } = scene()
  const [a, b, c, d] = ["a", "b", "c", "d"].map((name) => say(name))
  const across = loan(2, { before: both(a, c), after: both(b, d) })
  const swapped = loan(3, { before: both(b, a), after: both(c, d) })
  const emptied = (builder) => builder.step("a", nothing)
  const next = loan(4, { before: both(both(emptied, b), say("later a", { since: 4 })), after: both(d, c) })
  return play([loan(1, { before: both(a, b), after: both(c, d) }), across, swapped, next], function* (finish) {
    yield* stays(across, /now comes before/)
    yield* stays(swapped, /now comes before/)
    yield* moves(next)
    yield* finish
    expect(calls).toEqual(["d 1", "c 1", "b 2", "later a 2", "d 2", "c 2"])
  })
})

it.effect("mending a pure step is refused for a run that has acted on it, and a since step reaches that run", () => {
  const { calls, loan, play } = scene()
  const plan = (fee) => (b) => b.step("plan", () => ({ fee }), { pure: true })
  const mend = (b) => b.step("mend", () => ({ fee: 10 }), { since: 3 })
  const after = (b) => b.step("debit", (p) => void calls.push(p.fee))
  const mended = loan(2, { before: plan(10), after })
  const next = loan(3, { before: both(plan(1000), mend), after })
  return play([loan(1, { before: plan(1000), after }), mended, next], function* (finish) {
    expect(yield* problemsOf(loan(1, { before: plan(10), after }))).toMatchObject([{ path: "life[1]/plan" }])
    yield* stays(mended, /another patch/)
    yield* moves(next)
    yield* finish
    expect(calls).toEqual([1000, 10])
  })
})

it.effect.each([
  ["keeps its version when its parent moves", false, "chased by 1 1"],
  ["is upgraded by itself", true, "chased by 2 1"]
])("a child that is under way %s", ([, isUpgraded, first]) => {
  const { calls, loan, months, play, say } = scene()
  const chase = (version) =>
    say(`chased by ${version}`)(Workflow.make("Chase", { input: State, version }).sleep("wait", "1 day"))
  const chases = [chase(1), chase(2)]
  const parent = (version, child) => loan(version, { before: (b) => b.child("chase", child, ({ paid }) => ({ paid })) })
  const next = parent(2, chases[1])
  return play([parent(1, chases[0]), next], function* () {
    yield* TestClock.adjust("1 day")
    expect(yield* problemsOf(parent(1, chases[1]), chases[0])).toEqual([])
    expect(yield* problemsOf(parent(1, chases[1]))).toMatchObject([{ workflow: "Chase", version: 1 }])
    if (isUpgraded) yield* moves(chases[1])
    yield* moves(next)
    yield* months(3)
    expect(calls).toEqual([first, "chased by 2 2"])
  })
})

it.effect("going back moves a run until it has done what the old version lacks", () => {
  const { loan, months, play, say } = scene()
  const [old, next] = [loan(1), loan(2, { before: say("notice", { since: 2 }) })]
  return play([old, next], function* () {
    yield* moves(next)
    yield* moves(old, 2)
    yield* moves(next)
    yield* months(1)
    yield* stays(old, /notice" is gone/, 2)
  })
})
