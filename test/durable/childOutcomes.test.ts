import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Gate, Policy, Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { silent } from "./support.ts"

const durably = (workflow) =>
  Effect.provide(Durable.run(workflow, {}), DurableSqlite.layerTest({ workflows: [workflow] })).pipe(
    Effect.provide(silent)
  )

describe.each([
  ["in-process", (workflow) => workflow.run({})],
  ["durably", durably]
])("%s", (_, run) => {
  it.effect("a child's fallback is a patch, and not the result that goes into its field", () => {
    const down = Workflow.make("Down").step("call", () => Effect.fail("down"))
    const parent = Workflow.make<{}>("Parent")
      .child("first", down, () => {}, { into: "first", fallback: () => ({ pence: 1 }) })
      .child("second", down, () => {}, { into: "second", fallback: () => ({ second: 2 }) })
    return Effect.map(run(parent), (payload) => expect(payload).toEqual({ pence: 1, second: 2 }))
  })

  it.effect("the parent of a policy that rejects goes on, and can read the outcome", () => {
    const closed = Policy.make<{}>("Closed").input(Gate.rejectIf("always", () => true))
    const parent = Workflow.make<{}>("Parent")
      .child("ask", closed, () => ({}), { into: "outcome" })
      .returning((p) => p.outcome._tag)
    return Effect.map(run(parent), (tag) => expect(tag).toBe("Rejected"))
  })
})
