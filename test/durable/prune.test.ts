/** Pruning runs that have parents, children or joins. `pruneBatches.test.ts` has large families and races. */
import { describe, expect, expectTypeOf, it } from "@effect/vitest"
import { Effect, Fiber, Option, Schema } from "effect"
import { Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { clientOf, createNotes, note, notes, runnerOf } from "./bank.ts"
import { clientOn, databases, runnerOn, runWith } from "./databases.ts"
import { silent, until } from "./support.ts"

const { kinds } = databases()
const go = Signal.make("go", Schema.Int)
const day = { deadline: "1 day" } as const
const found = (run: Durable.Target) => Effect.map(Durable.find(run), Option.getOrThrow)
const childOf = (parent: string) => Effect.map(Durable.list({ parent }), ([newest]) => newest!.id)
const stored = Effect.map(Durable.list(), (runs) => runs.map(({ workflow }) => workflow).sort())
const refusal = (options: Durable.PruneRunOptions) =>
  Effect.map(Effect.flip(Durable.prune(options)), (it) => it.message)

/** Waits until no more than `but` runs are unsettled. */
const quiet = (but = 0) => until(Effect.map(Durable.list({ settled: false }), (runs) => runs.length <= but))

const ran = (workflow: any, request?: unknown, but?: number) =>
  Effect.tap(Durable.start(workflow as Workflow.Runnable<unknown, unknown, unknown, never>, request), quiet(but))

/** Steps that fail while their names are in `down`. */
const outages = (...names: Array<string>) => {
  const down = new Set(names)
  return { down, call: (name: string) => () => (down.has(name) ? Effect.fail(`${name} is down`) : Effect.void) }
}

const nothing = () => undefined

describe.each(kinds)("on $name", (kind) => {
  const scene = async (workflows: Array<any>, test: (db: string) => Generator<any, void, any>) => {
    const db = await kind.create()
    const program = Effect.gen(() => test(db)) as Effect.Effect<void>
    const layers = [runnerOf(db, workflows), clientOf(db), silent]
    await Effect.runPromise(
      layers.reduce((it: any, layer: any) => Effect.provide(it, layer), Effect.andThen(createNotes, program))
    )
  }

  /** Starts a run, and waits until its journal names its child. */
  const withChild = (db: string, workflow: Workflow.Runnable<undefined, unknown, unknown, any>) =>
    Effect.tap(Durable.start(workflow, undefined), (id) => {
      const starts = `SELECT 1 FROM switchyard_journal JOIN switchyard_runs ON seq = run WHERE id = '${id}' AND name LIKE '%#child%'`
      return until(Effect.map(kind.query(db, starts), (rows) => rows !== ""))
    })

  const shop = () => {
    const { call, down } = outages("confirm", "release")
    const pay = Workflow.make("Pay")
      .step("debit", () => note("debit"), { transaction: true })
      .step("confirm", call("confirm"))
    const checkout = Workflow.make("Checkout").child("pay", pay, nothing)
    const order = Workflow.make("Order")
      .step("reserve", call("reserve"), { undo: call("release") })
      .child("checkout", checkout, nothing)
    return { down, order }
  }

  it("a failed child stays with a parent that is spared, so that repairs debit once", () => {
    const { down, order } = shop()
    return scene([order], function* () {
      const id = yield* ran(order)
      for (const filter of [{}, { status: "failed" }, { workflow: "Pay" }, { workflow: "Checkout" }] as const) {
        expect(yield* Durable.prune({ olderThan: 0, keepFailedRollbacks: true, ...filter })).toBe(0)
      }
      down.clear()
      yield* Effect.all([Durable.retryUndo(id), quiet(), Durable.retry(id), Durable.result(order, id), quiet()])
      expect(yield* notes).toEqual(["debit"])
      expect(yield* Durable.prune({ olderThan: 0, keepFailedRollbacks: true })).toBe(3)
    })
  })

  it("a child whose work stands is refused by name, with the run that takes its family", () => {
    const { order } = shop()
    return scene([order], function* () {
      const id = yield* ran(order)
      const checkout = yield* childOf(id)
      for (const run of [checkout, yield* childOf(checkout)]) {
        expect(yield* refusal({ run })).toMatch(`Cannot prune the run ${run}`)
        expect(yield* refusal({ run })).toMatch(`Prune the run ${id}`)
      }
      expect(yield* refusal({ run: id, keepFailedRollbacks: true })).toMatch("it has a failed undo. Use retryUndo")
      expect(yield* refusal({ run: id, olderThan: "1 hour" })).toMatch("it ended too recently")
      expect(yield* refusal({ run: id, status: "succeeded" })).toMatch("its status is failed")
      expect(yield* refusal({ run: id, workflow: "Pay" })).toMatch("another workflow")
      expect(yield* Durable.prune({ run: id })).toBe(3)
      expect(yield* Effect.flip(Durable.prune({ run: id }))).toBeInstanceOf(Durable.RunNotFound)
    })
  })

  it("children go with their root, whatever their workflows and statuses, and leave no row", () => {
    const refuses = Workflow.make("Refuses").step("no", () => Effect.fail("no"))
    const keyed = Workflow.make("Keyed", { key: () => "k" })
    const root = Workflow.make("Root")
      .child("first", refuses, nothing, { fallback: nothing })
      .child("second", keyed, nothing)
      .child("third", keyed, nothing)
    return scene([root], function* (db) {
      yield* ran(root)
      expect(yield* Durable.prune({ olderThan: 0, status: "failed" })).toBe(0)
      expect(yield* Durable.prune({ olderThan: 0, status: "succeeded", workflow: "Root" })).toBe(3)
      const counts = ["runs", "journal", "events", "joins", "tombstones"].map(
        (it) => `(SELECT count(*) FROM switchyard_${it})`
      )
      expect(yield* kind.query(db, `SELECT ${counts.join(" + ")}`)).toBe("0")
    })
  })

  it("one member keeps the family while it is unsettled, recent or spared", () => {
    const late = Workflow.make("Late").detach("survey", (b) => b.waitFor("wait", go, day))
    const middle = Workflow.make("Middle").child("late", late, nothing)
    const root = Workflow.make("Root").child("middle", middle, nothing)
    return scene([root], function* (db) {
      const id = yield* ran(root, undefined, 1)
      yield* until(Effect.map(found(id), ({ settled }) => settled))
      const member = yield* Effect.flatMap(childOf(id), childOf)
      yield* quiet(1)
      expect(yield* Durable.prune({ olderThan: 0 })).toBe(0)
      expect(yield* refusal({ run: id })).toMatch(`the run ${member} of its family is not settled`)
      yield* Effect.andThen(Signal.send(go, member, 1), quiet())
      yield* kind.query(db, `UPDATE switchyard_runs SET started_at = 1, ended_at = 2 WHERE id <> '${member}'`)
      expect(yield* Durable.prune({ olderThan: "1 hour" })).toBe(0)
      yield* kind.query(db, `UPDATE switchyard_runs SET undo_failed = 1 WHERE id = '${member}'`)
      expect(yield* Durable.prune({ olderThan: 0, keepFailedRollbacks: true })).toBe(0)
      expect(yield* Durable.prune({ olderThan: 0 })).toBe(3)
    })
  })

  const sharing = () => {
    const rate = Workflow.make("Rate", { key: () => "today" })
      .waitFor("wait", go, day)
      .returning((p) => p.go)
    const parent = (name: string) => Workflow.make(name).child("rate", rate, nothing, { into: "rate" })
    return { rate, first: parent("First"), second: parent("Second"), today: { workflow: "Rate", key: "today" } }
  }

  it.each([
    ["a parent", false],
    ["a parent that joined under format 2", true]
  ] as const)("a keyed child that has ended stays until %s has looked", async (_, isOld) => {
    const { first, second, today } = sharing()
    const db = await kind.create()
    const both = runnerOn(db, { workflows: [first, second] })
    const [owner, joiner] = await runWith(
      both,
      Effect.forEach([first, second], (workflow) => withChild(db, workflow))
    )
    if (isOld) {
      const withoutAddition = [
        "DROP TABLE switchyard_joins",
        "DROP TABLE switchyard_tombstones",
        "ALTER TABLE switchyard_runs DROP COLUMN prune_claim",
        "UPDATE switchyard_format SET additions = replace(additions, 'families', '')"
      ]
      await Effect.runPromise(Effect.forEach(withoutAddition, (statement) => kind.query(db, statement)))
    }
    await runWith(
      runnerOn(db, { workflows: [first] }),
      Effect.gen(function* () {
        yield* Signal.send(go, today, 7)
        expect(yield* Durable.result(first, owner!)).toEqual({ rate: 7 })
        yield* quiet(1)
        expect(yield* Durable.prune({ olderThan: 0 })).toBe(0)
        expect(yield* Durable.prune({ olderThan: 0, workflow: "Rate" })).toBe(0)
        expect(yield* refusal({ run: owner! })).toMatch(`the run ${joiner} of its family is not settled`)
      })
    )
    expect(await runWith(both, Durable.result(second, joiner!))).toEqual({ rate: 7 })
    expect(await runWith(clientOn(db), Durable.prune({ olderThan: 0 }))).toBe(3)
  })

  it("a keyed child stays with its parent while a run that joined it is stored, and the joiner may go first", () => {
    const { first, second, today } = sharing()
    return scene([first, second], function* (db) {
      const owner = yield* withChild(db, first)
      yield* Signal.send(go, today, 7)
      const joiner = yield* ran(second)
      expect(yield* Durable.prune({ olderThan: 0, workflow: "First" })).toBe(0)
      expect(yield* refusal({ run: owner })).toMatch(`Prune the run ${joiner} first`)
      expect([yield* Durable.prune({ run: joiner }), yield* stored]).toEqual([1, ["First", "Rate"]])
      expect(yield* Durable.prune({ run: owner })).toBe(2)
    })
  })

  it("a keyed run that has no parent goes with the last run that joined it", () => {
    const { first, rate, second, today } = sharing()
    return scene([first, second], function* () {
      yield* Effect.andThen(Durable.start(rate, undefined), Signal.send(go, today, 7))
      const [one] = [yield* ran(first), yield* ran(second)]
      expect(yield* refusal({ run: today })).toMatch("joined it by its key")
      expect([yield* Durable.prune({ run: one }), yield* stored]).toEqual([1, ["Rate", "Second"]])
      expect([yield* Durable.prune({ olderThan: 0, workflow: "Second" }), yield* stored]).toEqual([2, []])
    })
  })

  it("two families that joined each other's children go together, or not at all", () => {
    const item = Workflow.make<string>("Item", { key: (name) => name })
    const batch = (name: string, own: string, other: string) =>
      Workflow.make(name)
        .child("own", item, () => own)
        .waitFor("wait", go, day)
        .child("other", item, () => other)
    const batches = [batch("Left", "a", "b"), batch("Right", "b", "a")]
    return scene(batches, function* () {
      const ids: Array<string> = yield* Effect.forEach(batches, (it) => Durable.start(it, undefined))
      for (const id of ids) yield* until(Effect.map(found(id), (it) => it.waits[0]?.signal === "go"))
      for (const id of ids) yield* Signal.send(go, id, 1)
      yield* quiet()
      expect(yield* Durable.prune({ olderThan: 0, workflow: "Left" })).toBe(0)
      expect(yield* Durable.prune({ olderThan: 0 })).toBe(4)
    })
  })

  const refunding = () => {
    const { call, down } = outages("ship")
    const charge = Workflow.make("Charge", { key: () => "order 1" }).step("charge", () => note("charge"))
    const checkout = Workflow.make("Checkout").child("charge", charge, nothing)
    const order = Workflow.make("Order")
      .child("checkout", checkout, nothing, { undo: () => note("refund") })
      .step("ship", call("ship"))
    const keeps = Workflow.make("Keeps").child("charge", charge, nothing).waitFor("wait", go, day)
    return { charge, down, keeps, order, key: { workflow: "Charge", key: "order 1" } }
  }

  it("a keyed grandchild whose work was undone is pruned alone, which frees its key", () => {
    const { down, key, order } = refunding()
    return scene([order], function* () {
      const id = yield* ran(order)
      expect([yield* Durable.prune({ run: key }), yield* stored]).toEqual([1, ["Checkout", "Order"]])
      down.clear()
      yield* Effect.andThen(Durable.retry(id), Durable.result(order, id))
      expect(yield* notes).toEqual(["charge", "charge", "refund"])
    })
  })

  it("a keyed child stays undone once the run that joined and undid it is pruned", () => {
    const { down, keeps, order } = refunding()
    return scene([order, keeps], function* () {
      const owner = yield* Durable.start(keeps, undefined)
      yield* until(Effect.map(found(owner), (it) => it.waits[0]?.signal === "go"))
      const charge = yield* childOf(owner)
      yield* ran(order, undefined, 1)
      expect([yield* Durable.prune({ olderThan: 0 }), yield* stored]).toEqual([2, ["Charge", "Keeps"]])
      down.clear()
      expect(String(yield* Effect.exit(Durable.run(order, undefined)))).toMatch(`${charge}, whose work has been undone`)
      expect(yield* refusal({ run: charge })).toMatch(`the run ${owner} of its family is not settled`)
      yield* Effect.andThen(Signal.send(go, owner, 1), quiet())
      expect(yield* Durable.prune({ run: charge })).toBe(1)
      yield* Durable.run(order, undefined)
      expect(yield* notes).toEqual(["charge", "charge", "refund"])
    })
  })

  it("a caller that waits in the process that prunes still gets the result", async () => {
    const { rate, today } = sharing()
    const db = await kind.create()
    const pruning = Effect.repeat(Durable.prune({ olderThan: 0 }), { until: (count) => count > 0 })
    const waiting = Effect.gen(function* () {
      const caller = yield* Effect.forkChild(Durable.run(rate, undefined))
      yield* until(Effect.map(Durable.status(today), (status) => status === "waiting"))
      yield* Signal.send(go, today, 7)
      return yield* Effect.all([Fiber.join(caller), pruning], { concurrency: 2 })
    })
    expect(await runWith(runnerOn(db, { workflows: [rate] }), Effect.provide(waiting, clientOn(db)))).toEqual([7, 1])
  })
})

it("a run that is left out by mistake does not mean every run", () => {
  for (const run of [undefined, null, 7, {}]) {
    expect(() => Durable.prune({ run: run as never, olderThan: 0 })).toThrow("run must be a run's id")
  }
  expect(() => Durable.prune({} as never)).toThrow("olderThan must be a duration")
})

it("only a prune of one run can be refused", () => {
  expectTypeOf<Effect.Error<ReturnType<typeof Durable.prune>>>().toEqualTypeOf<Durable.StoreError>()
  const named = Durable.prune({ run: "id" })
  expectTypeOf<Effect.Error<typeof named>>().toEqualTypeOf<
    Durable.RepairRefused | Durable.RunNotFound | Durable.StoreError
  >()
})
