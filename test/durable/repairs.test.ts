import { describe, expect, it } from "@effect/vitest"
import { Cause, Data, Effect, Exit, Latch, Logger, Option, Redacted, Schema } from "effect"
import { Signal, Step, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { clientOn, databases, runnerOn, runWith } from "./databases.ts"
import { reaches, until } from "./support.ts"

const { kinds } = databases()
const go = Signal.make("go", Schema.Int)
const day = { deadline: "1 day" } as const
const found = (run: Durable.Target) => Effect.map(Durable.find(run), Option.getOrThrow)
const held = (run: Durable.Target) => Effect.andThen(until(Effect.map(found(run), (it) => it.onHold)), found(run))
const settled = (run: Durable.Target) => until(Effect.map(found(run), (it) => it.settled))
const childOf = (parent: string) => Effect.map(Durable.list({ parent }), ([newest]) => newest!)
const errorsIn = (logs: Array<string>) => logs.filter((line) => line.startsWith("Error"))

/** Calls that note their idempotency keys, less the run's id, and fail or throw while they are in `broken`. */
const outside = (...broken: Array<string>) => {
  const world = { calls: [] as Array<string>, broken: new Set(broken) }
  const call = () =>
    Effect.flatMap(Step.current, ({ idempotencyKey, path }) => {
      const key = idempotencyKey.slice(33)
      const what = key.endsWith("#undo") ? `undo ${path}` : path
      world.calls.push(key)
      if (world.broken.has(`throw ${what}`)) throw new TypeError("a bug")
      return world.broken.has(what) ? Effect.fail(`${what} is down`) : Effect.void
    })
  const since = () => world.calls.splice(0)
  return { world, call, since, undoable: { undo: call } }
}

describe.each(kinds)("on $name", (kind) => {
  /** Waits until a runner has worked out the turn of every run. */
  const allInLine = (db: string) =>
    until(Effect.map(kind.query(db, "SELECT count(*) FROM switchyard_runs WHERE stage = 0"), (count) => count === "0"))

  const scene = async <A, E>(
    workflows: Array<Workflow.Runnable<never, unknown, unknown, unknown>>,
    test: (
      logs: Array<string>,
      db: string
    ) => Generator<Effect.Effect<unknown, E, Durable.Durable | Signal.Sender>, A, never>
  ) => {
    const [db, logs] = [await kind.create(), [] as Array<string>]
    return runWith(runnerOn(db, { workflows }, logs), Effect.gen(() => test(logs, db)) as never)
  }

  it("a preview leaves out the arms and sides that the run has passed over, unless it will choose again", () => {
    const { call, undoable, world } = outside("throw sort/swab/fast/culture")
    const workflow = Workflow.make<{ kind: "blood" | "swab" }>("Sides", { onDefect: "hold" })
      .step("rack", call, undoable)
      .match("sort", "kind", {
        swab: (b) =>
          b.when(
            "fast",
            () => true,
            (b) => b.step("culture", call).step("read", call),
            (b) => b.step("wait", call)
          ),
        blood: (b) => b.step("spin", call).afterSuccess("tell", call)
      })
      .step("file", call)
    return scene([workflow], function* () {
      const id = yield* Durable.start(workflow, { kind: "swab" })
      yield* held(id)
      expect((yield* Durable.preview(id, "resume")).ahead).toEqual(["sort/swab/fast/read", "file"])
      world.broken = new Set(["sort/swab/fast/culture"])
      yield* Durable.resume(id)
      yield* Effect.andThen(Effect.exit(Durable.result(workflow, id)), settled(id))
      expect((yield* Durable.preview(id, "retry")).ahead).toEqual(
        expect.arrayContaining(["sort/swab/fast/#else/wait", "sort/blood/spin"])
      )
      expect((yield* Effect.flip(Durable.resume(id))).message).toContain("it has failed, and is not on hold")
    })
  })

  it("a run with an outbox can be repaired as soon as its failure is known", () => {
    const { call, undoable, world } = outside("ship", "undo charge")
    const workflow = Workflow.make("Prompt")
      .afterSuccess("tell", call)
      .step("charge", call, undoable)
      .step("ship", call)
    return scene([workflow], function* () {
      const id = yield* Durable.start(workflow, undefined)
      yield* Effect.flip(Durable.result(workflow, id))
      world.broken.delete("undo charge")
      yield* Durable.retryUndo(id)
      expect(yield* Effect.flip(Durable.result(workflow, id))).toBe("ship is down")
      world.broken.clear()
      yield* Durable.retry(id)
      yield* Durable.result(workflow, id)
    })
  })

  it("a retry is refused while detached work goes on", () => {
    const finish = Latch.makeUnsafe()
    const workflow = Workflow.make("Lingering")
      .detach("side", (b) => b.step("slow", () => finish.await))
      .step("ship", () => Effect.fail("down"))
    return scene([workflow], function* () {
      const id = yield* Durable.start(workflow, undefined)
      yield* Effect.flip(Durable.result(workflow, id))
      expect((yield* Effect.flip(Durable.retry(id))).message).toContain("Try again once it is settled")
      yield* finish.open
    })
  })

  it("a retry goes on with detached work that a cancel kept from starting", () => {
    const { call, since } = outside()
    const [begun, finish] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
    const workflow = Workflow.make("Stopped")
      .step("slow", () => Effect.andThen(begun.open, finish.await), { uninterruptible: true })
      .detach("side", (b) => b.step("tell", call))
      .step("ship", call)
    return scene([workflow], function* () {
      const id = yield* Durable.start(workflow, undefined)
      yield* Effect.andThen(begun.await, Durable.cancel(id))
      // The step cannot see the cancel arrive, so it is given time to.
      yield* Effect.andThen(Effect.sleep(500), finish.open)
      yield* Effect.andThen(reaches(id, "cancelled"), settled(id))
      expect(since()).toEqual([])
      yield* Durable.retry(id)
      yield* Effect.andThen(Durable.result(workflow, id), settled(id))
      expect(since().toSorted()).toEqual(["ship", "side/tell"])
    })
  })

  it("a retry of a run whose version has changed since keeps no runner from starting", async () => {
    const db = await kind.create()
    const before = Workflow.make("Mended").step("ship", () => Effect.fail("down"))
    const after = Workflow.make("Mended")
      .step("pack", () => {})
      .step("ship", () => {})
    const under = (workflow: typeof before | typeof after) => runnerOn(db, { workflows: [workflow] })
    const failed = Effect.tap(Durable.start(before, undefined), settled)
    const id = await runWith(under(before), failed)
    await runWith(under(after), Durable.run(after, undefined))
    await runWith(clientOn(db), Durable.retry(id))
    expect(await runWith(under(after), held(id))).toMatchObject({ hold: { reason: "Definition" } })
    await runWith(under(after), Durable.run(after, undefined))

    const changedAgain = runnerOn(db, { workflows: [after.step("mail", () => {})] })
    await expect(runWith(changedAgain, Effect.void)).rejects.toMatchObject({ reason: "Changed" })
  })

  it("a defect holds the run with nothing undone, and resume runs that step again with its key", () => {
    const { call, since, undoable, world } = outside("throw ship")
    const workflow = Workflow.make("Held", { onDefect: "hold" })
      .step("charge", call, undoable)
      .step("ship", call)
      .step("mail", call)
      .finally("end", call)
    return scene([workflow], function* (logs, db) {
      const id = yield* Durable.start(workflow, undefined)
      expect(yield* held(id)).toMatchObject({ status: "waiting", hold: { reason: "Defect", path: "ship" } })
      expect(yield* Durable.list({ onHold: true })).toMatchObject([{ id }])
      expect(yield* Durable.preview(id, "resume")).toEqual({
        rerun: ["ship"],
        ahead: ["mail", "end"],
        undo: [],
        underWay: [],
        onFailure: ["charge/#undo"]
      })
      yield* Effect.andThen(Durable.resume(id), held(id))
      expect(errorsIn(logs)).toEqual(Array(2).fill(expect.stringMatching(`${id}.*on hold.*"ship".*a bug`)))
      world.broken.clear()
      yield* Effect.promise(() => runWith(clientOn(db), Durable.resume(id)))
      yield* Durable.result(workflow, id)
      expect(since()).toEqual(["charge", "ship", "ship", "ship", "mail", "end"])
    })
  })

  it("a defect outside every step holds the run too, and an error or a defect in an undo does not", () => {
    const { call, since, undoable, world } = outside("throw undo charge", "ship")
    let isMended = false
    const select = () => (isMended ? 1 : (undefined as never as { n: number }).n)
    const workflow = Workflow.make("Selects", { onDefect: "hold" })
      .step("charge", call, undoable)
      .forEach(
        "each",
        () => [1],
        (b) => b.step("s", () => {}),
        { into: "all", select }
      )
      .step("ship", call)
    return scene([workflow], function* () {
      const id = yield* Durable.start(workflow, undefined)
      expect([(yield* held(id)).hold!.reason, since()]).toEqual(["Defect", ["charge"]])
      isMended = true
      yield* Durable.resume(id)
      expect(yield* Effect.flip(Durable.result(workflow, id))).toBeInstanceOf(Workflow.RollbackFailed)
      expect(world.calls).toEqual(["ship", "charge/#undo"])
    })
  })

  it("abandon does not call the held step again, and undoes the rest", () => {
    const { call, since, undoable } = outside("throw ship")
    const workflow = Workflow.make("Given up", { onDefect: "hold" })
      .step("charge", call, undoable)
      .step("ship", call, undoable)
    return scene([workflow], function* () {
      const id = yield* Effect.tap(Durable.start(workflow, undefined), held)
      expect(yield* Durable.preview(id, "abandon")).toMatchObject({ undo: ["charge"], underWay: ["ship"] })
      yield* Effect.andThen(Durable.abandon(id), reaches(id, "cancelled"))
      expect(since()).toEqual(["charge", "ship", "charge/#undo"])
    })
  })

  it("abandon ends a run whose step outlasts its cancel, and that step can store nothing afterwards", () => {
    const { call, since, undoable } = outside()
    const [began, freed] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
    const workflow = Workflow.make("Stuck")
      .step("reserve", call, undoable)
      .step("charge", () => Effect.andThen(began.open, freed.await), { uninterruptible: true, undo: call })
      .step("ship", call)
    return scene([workflow], function* () {
      const id = yield* Effect.tap(Durable.start(workflow, undefined), () => began.await)
      expect((yield* Effect.flip(Durable.abandon(id))).message).toContain("Cancel it first")
      yield* Effect.all([
        Durable.cancel(id),
        Durable.abandon(id),
        reaches(id, "cancelled"),
        freed.open,
        Effect.sleep(100)
      ])
      expect(since()).toEqual(["reserve", "reserve/#undo"])
    })
  })

  it("an error with no message is logged by its fields, less its secrets", () => {
    class Jammed extends Data.TaggedError("Jammed")<{ rack: number; pin: Redacted.Redacted }> {}
    const workflow = Workflow.make("Rack").step("load", () => new Jammed({ rack: 3, pin: Redacted.make("s3cret") }))
    return scene([workflow], function* (logs) {
      yield* Durable.start(workflow, undefined)
      yield* until(() => errorsIn(logs).length > 0)
      expect(errorsIn(logs)).toEqual([expect.stringMatching(/failed at "load": .*"rack":3.*Jammed|Jammed.*"rack":3/)])
      expect(logs.join()).not.toContain("s3cret")
    })
  })

  it("a failed rollback is logged once, and retryUndo runs only the undos that failed", () => {
    const { call, since, undoable, world } = outside("throw ship", "undo charge", "undo reserve")
    const workflow = Workflow.make("Refund")
      .step("open", call, undoable)
      .step("reserve", call, undoable)
      .step("charge", call, undoable)
      .step("ship", call)
      .finally("end", call)
    return scene([workflow], function* (logs) {
      const id = yield* Effect.tap(Durable.start(workflow, undefined), (id) => reaches(id, "failed"))
      yield* until(() => errorsIn(logs).length > 0)
      expect(errorsIn(logs)).toEqual([expect.stringMatching(`${id}.*failed at "ship".*could not undo "charge"`)])
      expect(yield* Durable.list({ rollbackFailed: true })).toMatchObject([{ id, rollbackFailed: true }])
      expect((yield* Effect.flip(Durable.retry(id))).message).toContain("retryUndo first")
      expect((yield* Durable.preview(id, "retryUndo")).undo).toEqual(["charge", "reserve"])
      since()

      world.broken.delete("undo charge")
      yield* Durable.retryUndo(id)
      expect(yield* Effect.flip(Durable.result(workflow, id))).toMatchObject({ failures: [{ path: "reserve" }] })
      expect(since()).toEqual(["charge/#undo", "reserve/#undo"])
      world.broken.delete("undo reserve")
      yield* Durable.retryUndo(id)
      const exit = yield* Effect.exit(Durable.result(workflow, id))
      expect([Exit.hasDies(exit), Exit.isFailure(exit) && Cause.squash(exit.cause)]).toEqual([
        true,
        new TypeError("a bug")
      ])
      expect([since(), yield* Durable.list({ rollbackFailed: true })]).toEqual([["reserve/#undo"], []])

      world.broken.clear()
      yield* Effect.andThen(Durable.retry(id), Durable.result(workflow, id))
      expect(since()).toEqual(["open/#again[1]", "reserve/#again[1]", "charge/#again[1]", "ship", "end"])
    })
  })

  it("retryUndo in a group that would have been retried ends with the original error, and goes no further", () => {
    const { call, since, undoable, world } = outside("g/pay", "undo g/hold")
    const workflow = Workflow.make("Grouped")
      .step("open", call, undoable)
      .group("g", (b) => b.step("hold", call, undoable).step("pay", call), { retry: { attempts: 3 } })
    return scene([workflow], function* () {
      const id = yield* Effect.tap(Durable.start(workflow, undefined), (id) => reaches(id, "failed"))
      since()
      world.broken.clear()
      yield* Durable.retryUndo(id)
      expect([yield* Effect.flip(Durable.result(workflow, id)), since()]).toEqual(["g/pay is down", ["g/hold/#undo"]])
    })
  })

  it("retry goes on from the first undone step, and repeats nothing before it or beside it", () => {
    const { call, since, undoable, world } = outside("skippable", "both/money/charge")
    const child = Workflow.make("Once").step("once", call)
    const workflow = Workflow.make("Again", { key: () => "k" })
      .step("price", call)
      .step("skippable", call, { continueOnFailure: true })
      .parallel("both", {
        aside: (b) => b.step("mail", call),
        money: (b) =>
          b
            .step("reserve", call, undoable)
            .waitFor("approve", go, day)
            .child("child", child, () => undefined)
            .step("note", call)
            .step("charge", call, { retry: { attempts: 2 } })
      })
      .step("ship", call)
    const run = { workflow: "Again", key: "k" }
    const money = (...steps: Array<string>) => steps.map((step) => `both/money/${step}`)
    return scene([workflow], function* () {
      const id = yield* Durable.start(workflow, undefined)
      yield* Effect.andThen(Signal.send(go, run, 1), reaches(run, "failed"))
      since()
      expect(yield* Durable.preview(run, "retry")).toMatchObject({
        rerun: money("reserve", "note", "charge"),
        ahead: ["ship"]
      })
      yield* Effect.andThen(Durable.retry(run), Effect.flip(Durable.result(workflow, run)))
      expect(since()).toEqual(money("reserve/#again[1]", "note", "charge", "charge", "reserve/#again[1]/#undo"))
      world.broken.clear()
      yield* Durable.retry(run)
      expect(yield* Durable.run(workflow, undefined)).toEqual({ go: 1 })
      expect([since(), (yield* found(run)).id]).toEqual([[...money("reserve/#again[2]", "note", "charge"), "ship"], id])
    })
  })

  it("retry takes up a cancelled run, the items that never started, a missed deadline and a failed validation", () => {
    const { call, since, undoable, world } = outside("checks/a")
    let deadline = 1
    const workflow = Workflow.make("Several")
      .validateAll("checks", { a: call, b: call })
      .waitFor("wait", go, { deadline: () => deadline })
      .forEach(
        "each",
        () => [0, 1, 2, 3],
        (b) => b.step("s", call).step("t", () => Effect.sleep(5)),
        { concurrency: 2 }
      )
      .step("last", call, undoable)
    return scene([workflow], function* () {
      const id = yield* Effect.tap(Durable.start(workflow, undefined), (id) => reaches(id, "failed"))
      const again = Effect.andThen(Durable.retry(id), Effect.flip(Durable.result(workflow, id)))
      world.broken = new Set(["each[0]/s"])
      expect(yield* again).toBeInstanceOf(Workflow.SignalTimeout)
      deadline = 1e9
      yield* Effect.all([Durable.retry(id), reaches(id, "waiting"), Durable.cancel(id), reaches(id, "cancelled")])
      yield* Effect.all([Durable.retry(id), Signal.send(go, id, 1), reaches(id, "failed")])
      expect(since().slice(-2)).toEqual(["each[0]/s", "each[1]/s"])
      world.broken.clear()
      yield* Effect.andThen(Durable.retry(id), Durable.result(workflow, id))
      expect(since().toSorted()).toEqual(["each[0]/s", "each[2]/s", "each[3]/s", "last"])
    })
  })

  it("a retried run waits for its limit again, and its failed child is retried", () => {
    const { call, since, world } = outside("once")
    const child = Workflow.make("Flaky").step("once", call)
    const workflow = Workflow.make<boolean>("One at a time", { concurrency: { limit: 1 } })
      .init((waits) => ({ waits }))
      .when(
        "first",
        (p) => p.waits,
        (b) => b.waitFor("wait", go, day),
        (b) => b.child("child", child, () => undefined)
      )
    return scene([workflow], function* (_, db) {
      const id = yield* Effect.tap(Durable.start(workflow, false), (id) => reaches(id, "failed"))
      const other = yield* Effect.tap(Durable.start(workflow, true), (id) =>
        until(Effect.map(found(id), ({ waits }) => waits.length > 0))
      )
      world.broken.clear()
      yield* Effect.andThen(Durable.retry(id), allInLine(db))
      expect((yield* found(id)).queued).toBe("limit")
      yield* Effect.andThen(Signal.send(go, other, 1), Durable.result(workflow, id))
      expect([since(), (yield* found(id)).children!.length]).toEqual([["once", "once"], 1])
    })
  })

  it("a child's steps take effect once, whether it or its parent is retried first", () => {
    const { call, since, world } = outside("mail")
    const child = Workflow.make("Charges").step("charge", call).step("mail", call)
    const workflow = Workflow.make("Parent").child("child", child, () => undefined)
    return scene([workflow], function* () {
      const start = Effect.tap(Durable.start(workflow, undefined), settled)
      const [first, second] = yield* Effect.all([start, start])
      since()
      world.broken.clear()
      yield* Effect.andThen(Durable.retry(first), Durable.result(workflow, first))
      expect((yield* Effect.flip(Durable.retry((yield* childOf(first)).id))).message).toContain("it has succeeded")
      const { id } = yield* Effect.tap(childOf(second), ({ id }) => settled(id))
      yield* Effect.all([Durable.retry(id), settled(id), Durable.retry(second), Durable.result(workflow, second)])
      expect(since()).toEqual(["mail", "mail"])
    })
  })

  it("a child that was undone, pruned or asked for something else is replaced, and cannot then be retried", () => {
    const { call, since, undoable, world } = outside("charge", "ship")
    let amount = 1
    const child = Workflow.make<{ amount: number }>("Replaced").step("charge", call)
    const workflow = Workflow.make("Parent")
      .child("child", child, () => ({ amount }), undoable)
      .step("ship", call)
    return scene([workflow], function* () {
      const id = yield* Effect.tap(Durable.start(workflow, undefined), settled)
      const again = Effect.all([Durable.retry(id), settled(id)]).pipe(Effect.andThen(childOf(id)))
      const first = yield* childOf(id)
      amount = 2
      const second = yield* again
      yield* Effect.all([settled(first.id), settled(second.id)])
      expect((yield* Effect.flip(Durable.retry(first.id))).message).toContain(`started the run ${second.id}`)
      expect(yield* Durable.prune({ olderThan: 0, workflow: "Replaced" })).toBe(2)
      world.broken.delete("charge")
      since()
      const ids = [first, second, yield* again, yield* again].map(({ id }) => id)
      expect(new Set(ids).size).toBe(4)
      expect(since()).toEqual(["charge", "ship", "child/#undo", "charge", "ship", "child/#again[1]/#undo"])
    })
  })

  it("a retry does not take the old result of a keyed child whose work was undone", () => {
    const { call, since, undoable, world } = outside("ship")
    const child = Workflow.make("Keyed", { key: () => "order 1" }).step("charge", call)
    const workflow = Workflow.make("Parent")
      .child("child", child, () => undefined, undoable)
      .step("ship", call)
    return scene([workflow], function* () {
      const id = yield* Effect.tap(Durable.start(workflow, undefined), settled)
      const first = yield* childOf(id)
      expect(since()).toEqual(["charge", "ship", "child/#undo"])
      world.broken.clear()
      for (let retries = 0; retries < 2; retries++) {
        yield* Effect.all([Durable.retry(id), settled(id)])
        const exit = yield* Effect.exit(Durable.result(workflow, id))
        expect(String(exit)).toContain(`names the run ${first.id}, whose work has been undone`)
        expect(since()).toEqual([])
      }
      expect(yield* Durable.prune({ olderThan: 0, workflow: "Keyed" })).toBe(1)
      yield* Effect.all([Durable.retry(id), Durable.result(workflow, id)])
      expect(since()).toEqual(["charge", "ship"])
    })
  })

  it("a parent whose child could not be undone goes on once that child is repaired, and not before", () => {
    const { call, since, undoable, world } = outside("ship", "undo charge")
    const child = Workflow.make("Unrefunded").step("charge", call, undoable).step("ship", call)
    const workflow = Workflow.make("Parent").child("child", child, () => undefined)
    return scene([workflow], function* () {
      const id = yield* Effect.tap(Durable.start(workflow, undefined), settled)
      since()
      world.broken.clear()
      const repaired = (yield* childOf(id)).id
      expect((yield* Effect.flip(Durable.retry(id))).message).toContain(`${repaired}. Use retryUndo on that run`)
      expect([(yield* found(id)).rollbackFailed, since()]).toEqual([true, []])
      yield* Effect.all([
        Durable.retryUndo(repaired),
        settled(repaired),
        Durable.retry(id),
        Durable.result(workflow, id)
      ])
      expect(since()).toEqual(["charge/#undo", "charge/#again[1]", "ship"])
    })
  })

  it("retryUndo waits for its limit, and a cancel neither ends it nor lets it through", () => {
    const { call, since, undoable, world } = outside("ship", "undo charge")
    const workflow = Workflow.make("One undo at a time", { concurrency: { limit: 1 } })
      .waitFor("wait", go, day)
      .step("charge", call, undoable)
      .step("ship", call)
    return scene([workflow], function* (_, db) {
      const [id, other] = yield* Effect.all([Durable.start(workflow, undefined), Durable.start(workflow, undefined)])
      yield* Signal.send(go, id, 1)
      yield* until(Effect.map(found(other), ({ waits }) => waits.length > 0))
      since()
      world.broken.clear()
      yield* Effect.all([Durable.retryUndo(id), Durable.cancel(id), allInLine(db)])
      expect(yield* found(id)).toMatchObject({ queued: "limit", rollbackFailed: true })
      expect((yield* Effect.flip(Durable.abandon(id))).message).toContain("queued")
      yield* Signal.send(go, other, 1)
      expect(yield* Effect.flip(Durable.result(workflow, id))).toBe("ship is down")
      expect([since(), (yield* found(id)).rollbackFailed]).toEqual([["charge", "ship", "charge/#undo"], undefined])
    })
  })

  it("a preview has a child that is awaited as under way", () => {
    const child = Workflow.make("Awaited").waitFor("wait", go, day)
    const workflow = Workflow.make("Parent").child("child", child, () => undefined)
    return scene([workflow], function* () {
      const id = yield* Effect.tap(Durable.start(workflow, undefined), (id) => reaches(id, "waiting"))
      expect((yield* Durable.preview(id, "cancel")).underWay).toEqual(["child"])
    })
  })

  it("a delayed run that was cancelled and retried still waits for its time", () => {
    const { call, since } = outside()
    const workflow = Workflow.make("Later").step("charge", call)
    const behind = Workflow.make("Behind")
    return scene([workflow, behind], function* () {
      const id = yield* Durable.start(workflow, undefined, { at: new Date(Date.now() + 86_400_000) })
      yield* Effect.all([Durable.cancel(id), settled(id), Durable.retry(id)])
      // Had the run been due, it would have been taken before this one.
      yield* Effect.flatMap(Durable.start(behind, undefined, { at: new Date(Date.now() + 1) }), settled)
      expect([(yield* found(id)).queued, since()]).toEqual(["time", []])
    })
  })

  it("a begun run hears of a signal and undoes for a cancel, though their clocks are behind its start", () => {
    const { call, since, undoable } = outside()
    const workflow = Workflow.make("Skewed").step("charge", call, undoable).waitFor("wait", go, day)
    return scene([workflow], function* (_, db) {
      const start = Effect.tap(Durable.start(workflow, undefined), (id) => reaches(id, "waiting"))
      const [signalled, cancelled] = yield* Effect.all([start, start])
      yield* kind.query(db, "UPDATE switchyard_runs SET begins_at = started_at + 600000")
      yield* Effect.all([
        Signal.send(go, signalled, 1),
        Durable.cancel(cancelled),
        settled(signalled),
        settled(cancelled)
      ])
      expect(since()).toEqual(["charge", "charge", "charge/#undo"])
    })
  })

  it("a second abandon gives up an undo that has got stuck since the first", () => {
    const { call } = outside("throw ship")
    const began = Latch.makeUnsafe()
    const workflow = Workflow.make("Stuck twice", { onDefect: "hold" })
      .step("charge", call, { undo: () => Effect.andThen(began.open, Effect.timeoutOption(Effect.never, 3000)) })
      .step("ship", call)
    return scene([workflow], function* (_, db) {
      const id = yield* Effect.tap(Durable.start(workflow, undefined), held)
      yield* Effect.andThen(Durable.abandon(id), began.await)
      const underWay = "SELECT n FROM switchyard_journal WHERE entry IS NULL AND name LIKE '%undo%'"
      yield* until(Effect.map(kind.query(db, underWay), (rows) => rows !== ""))
      yield* Effect.andThen(Durable.abandon(id), settled(id))
      expect(yield* found(id)).toMatchObject({ status: "failed", rollbackFailed: true })
    })
  })

  it("a failed afterSuccess step is resumed alone, or given up", () => {
    const { call, since, world } = outside("publish")
    const workflow = Workflow.make("Outbox").step("pay", call).afterSuccess("publish", call).afterSuccess("mail", call)
    return scene([workflow], function* (logs) {
      const start = Effect.tap(Durable.start(workflow, undefined), held)
      const [resumed, givenUp] = yield* Effect.all([start, start])
      yield* until(() => errorsIn(logs).length >= 2)
      expect(errorsIn(logs)).toEqual([resumed, givenUp].map((id) => expect.stringMatching(`${id}.*"publish".*is down`)))
      since()
      world.broken.clear()
      expect((yield* Durable.preview(resumed, "resume")).rerun).toEqual(["publish"])
      yield* Effect.all([Durable.resume(resumed), Durable.abandon(givenUp)])
      yield* until(
        Effect.map(
          Durable.list({ status: "succeeded", onHold: false }),
          (runs) => runs.filter((it) => it.settled).length === 2
        )
      )
      expect(since()).toEqual(["publish"])
    })
  })

  it("each repair is refused in every other state, and changes nothing", () => {
    const workflow = Workflow.make<string>("States")
      .init((how) => ({ how }))
      .when(
        "waits",
        (p) => p.how === "waiting",
        (b) => b.waitFor("wait", go, day)
      )
      .step("end", (p) => (p.how === "failed" ? Effect.fail("no") : Effect.void))
    return scene([workflow], function* () {
      for (const status of ["waiting", "succeeded", "failed"] as const) {
        const id = yield* Effect.tap(Durable.start(workflow, status), (id) => reaches(id, status))
        const before = yield* found(id)
        for (const action of [
          "resume",
          "retryUndo",
          "abandon",
          ...(status === "failed" ? [] : ["retry" as const])
        ] as const) {
          expect(yield* Effect.flip(Durable[action](id))).toMatchObject({ _tag: "RepairRefused", action, id })
          expect((yield* Effect.flip(Durable.preview(id, action)))._tag).toBe("RepairRefused")
        }
        expect(yield* found(id)).toEqual(before)
      }
      expect((yield* Effect.flip(Durable.retry("nope")))._tag).toBe("RunNotFound")
    })
  })

  it("prune warns of each failed rollback that it deletes, or spares them", () => {
    const { call, undoable, world } = outside("ship")
    const workflow = Workflow.make("Pruned").step("charge", call, undoable).step("ship", call)
    return scene([workflow], function* (logs) {
      yield* Effect.flip(Durable.run(workflow, undefined))
      // Its caller has the error, and it is an ordinary one.
      expect(errorsIn(logs)).toEqual([])
      world.broken.add("undo charge")
      yield* Effect.flip(Durable.run(workflow, undefined))
      expect(yield* Durable.prune({ olderThan: 0, status: "failed", keepFailedRollbacks: true })).toBe(1)
      const [kept] = yield* Durable.list()
      const warnings: Array<unknown> = []
      const pruned = Effect.provide(
        Durable.prune({ olderThan: 0 }),
        Logger.layer([Logger.make(({ message }) => warnings.push(message))])
      )
      expect([yield* pruned, warnings.flat()]).toEqual([
        1,
        [expect.stringMatching(`${kept!.id}.*undo of it had failed`)]
      ])
    })
  })
})
