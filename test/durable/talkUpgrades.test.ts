/** Questions, signal ids, progress, `require` and holds, in runs that are upgraded. */
import { Effect, Fiber, Schema } from "effect"
import { Gate, Policy, Signal, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { describe, expect, test } from "vitest"
import { clientOn, databases, runWith } from "./databases.ts"
import { day, found, go, held, settled, under } from "./scenes.ts"
import { until } from "./support.ts"

const { kinds, sqlite } = databases()
const double = Signal.make("double", Schema.Int, { reply: Schema.Int })
const make = (version: number) => Workflow.make("Desk", { version, progress: Schema.String })
const waitingAt = (id: string, path: string) =>
  until(Effect.map(found(id), (run) => run.waits.some((wait) => wait.path === path)))
const within = <A, E>(db: string, workflow: unknown, program: Effect.Effect<A, E, Durable.Durable | Signal.Sender>) =>
  Effect.promise(() => under(db, workflow, program))

describe.each(kinds)("on $name", (kind) => {
  test("a question that version 1 took is answered by version 2, whose new parts behind the run are left out", async () => {
    const v1 = make(1)
      .progress("begun", () => "begun")
      .waitFor("asked", double, day)
      .progress("taken", () => "taken")
      .waitFor("go", go, day)
      .reply("answer", double, (p) => p.double * 2)
    const never = Policy.make<object>("Never").input(Gate.rejectIf("always", () => true))
    const v2 = make(2)
      .progress("opened", () => "opened")
      .waitFor("question", double, { ...day, was: "asked" })
      .require("allowed", never)
      .progress("taken", () => "taken")
      .progress("checked", () => "checked")
      .waitFor("go", go, day)
      .reply("answer", double, (p) => p.double * 3)
    const db = await kind.create()
    const program = Effect.gen(function* () {
      const id = yield* Durable.start(v1, undefined)
      const asked = yield* Effect.forkChild(Signal.ask(double, id, 7, { id: "a" }))
      yield* within(db, v1, waitingAt(id, "go"))
      expect(yield* Durable.upgrade(v2)).toEqual({ moved: 1, stayed: [] })
      const ended = yield* within(db, v2, Effect.andThen(Signal.send(go, id, ""), settled(id)))
      expect(ended).toMatchObject({ status: "succeeded", version: 2, progress: "taken" })
      expect([yield* Fiber.join(asked), yield* Signal.ask(double, id, 1, { id: "a" })]).toEqual([21, 21])
    })
    await runWith(clientOn(db), program)
  })
})

test("a run that is held at a step moves with the step's new name, and is resumed there", async () => {
  const holdIf = () => true
  const v1 = make(1).step("pay", () => Effect.fail("down" as const), { holdIf })
  const v2 = make(2).step("payOut", (): Effect.Effect<void, "down"> => Effect.void, { holdIf, was: "pay" })
  const db = await sqlite.create()
  const id = await under(db, v1, Effect.tap(Durable.start(v1, undefined), held))
  expect(await runWith(clientOn(db), Durable.upgrade(v2))).toEqual({ moved: 1, stayed: [] })
  const resumed = Effect.andThen(Durable.resume(id), settled(id))
  expect(await under(db, v2, resumed)).toMatchObject({ status: "succeeded", version: 2 })
})
