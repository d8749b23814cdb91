import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { Service } from "../../src/durable/service.ts"
import { errorView } from "../../src/inspector/errors.ts"
import { runsView } from "../../src/inspector/lists.ts"

it("hides the password of a URL that is a key in an error", () => {
  const url = "postgres://app:hunter2@db/shop"
  const { error } = errorView(Object.assign(new Error("down"), { [url]: 1, byHost: { [url]: [2] } }))
  const hidden = "postgres://app:***@db/shop"
  expect(error).toEqual({ name: "Error", message: "down", [hidden]: 1, byHost: { [hidden]: [2] } })
})

it.effect("lists no run for two values of one tag", () => {
  const order = Workflow.make("Order")
  return Effect.gen(function* () {
    yield* Durable.start(order, undefined, { tags: { plan: "pro" } })
    const client = yield* Service
    expect((yield* runsView(client, { tag: ["plan=pro", "plan=pro"] })).runs).toHaveLength(1)
    expect((yield* runsView(client, { tag: ["plan=free", "plan=pro"] })).runs).toEqual([])
  }).pipe(Effect.provide(DurableSqlite.layerTest({ workflows: [order] })))
})
