import { expect, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { Service } from "../../src/durable/service.ts"
import { errorView } from "../../src/inspector/errors.ts"
import { runsView } from "../../src/inspector/lists.ts"
import { progressOf } from "../../src/inspector/page/progress.ts"
import { runView } from "../../src/inspector/run.ts"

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

it.effect.each([
  [2, []],
  [250, ["fund", "life", "life/#checkpoint", "life/first", "life/first/greet", "life/debit"]]
])("does not say of what lies before the last page of %s rounds that it has not run", ([rounds, earlier]) => {
  const State = Schema.Struct({ paid: Schema.Int })
  const loan = Workflow.make("Loan", { input: State })
    .step("fund", () => {})
    .loop(
      "life",
      (b) =>
        b
          .when(
            "first",
            (p) => p.paid === 0,
            (b) => b.step("greet", () => {})
          )
          .step("debit", (p) => ({ paid: p.paid + 1 })),
      { until: (p) => p.paid === rounds, checkpoint: State }
    )
    .when(
      "late",
      () => false,
      (b) => b.step("chase", () => {})
    )
  return Effect.gen(function* () {
    const id = yield* Effect.tap(Durable.start(loan, { paid: 0 }), (id) => Durable.result(loan, id))
    const view = yield* runView(yield* Service, id)
    const { isEarlier } = progressOf(view)
    expect(view.parts.filter((_, index) => isEarlier(index)).map(({ path }) => path)).toEqual(earlier)
  }).pipe(Effect.provide(DurableSqlite.layerTest({ workflows: [loan] })))
})
