import { Effect, Exit, Fiber, Layer, ManagedRuntime } from "effect"
import { Background, Resilience, Signal } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurablePostgres } from "effect-switchyard/durable/postgres"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { afterAll, beforeAll, describe, expect, test } from "vitest"
import { planOf } from "../../src/workflow/plan/plan.ts"
import { runPlan } from "../../src/workflow/run/runPlan.ts"
import { hasPostgres, type Postgres, startPostgres } from "../support/postgres.ts"
import { type Control, type Scenario, scenarios } from "./scenarios.ts"
import { talkScenarios } from "./talkScenarios.ts"
import { scratch, silent, until } from "./support.ts"

const file = scratch()
let postgres: Postgres | undefined
afterAll(() => postgres?.stop())

type Runs = (scenario: Scenario) => Effect.Effect<Exit.Exit<unknown, unknown>, unknown, any>

const driven = (scenario: Scenario, id: string, cancel: Effect.Effect<unknown, unknown, any>) =>
  Effect.contextWith((context) => {
    const ready = (effect: Effect.Effect<unknown, unknown, any>) =>
      Effect.provideContext(Effect.asVoid(Effect.orDie(effect)), context) as Effect.Effect<void>
    const control: Control = {
      cancel: ready(cancel),
      send: (signal, value, options) => ready(Signal.send(signal, id, value, options)),
      ask: (signal, value, options) =>
        Effect.provideContext(Effect.catch(Signal.ask(signal, id, value, options), Effect.succeed), context as never)
    }
    return scenario.drive?.(control) ?? Effect.void
  })

const inProcess: Runs = Effect.fnUntraced(function* (scenario) {
  const id = scenario.workflow.name
  const fiber = yield* Effect.forkChild(runPlan(planOf(scenario.workflow)!, scenario.request, { id }))
  yield* driven(scenario, id, Fiber.interrupt(fiber))
  return yield* Fiber.await(fiber)
})

const durably: Runs = Effect.fnUntraced(function* (scenario) {
  const id = yield* Durable.start(scenario.workflow, scenario.request)
  yield* driven(scenario, id, Durable.cancel(id))
  const exit = yield* Effect.exit(Durable.result(scenario.workflow, id))
  const status = yield* Durable.status(id)
  if (status !== "cancelled") return (expect(status).toBe(Exit.isSuccess(exit) ? "succeeded" : "failed"), exit)
  expect(exit).toEqual(Exit.fail(new Durable.RunCancelled({ workflow: scenario.workflow.name, id })))
  return Exit.interrupt()
})

type Workflows = Array<Scenario["workflow"]>
const modes: Array<[string, Runs, (workflows: Workflows) => Promise<Layer.Layer<any, unknown, any>>]> = [
  ["in-process", inProcess, async () => Layer.merge(Background.layer(), Signal.layer())],
  ["on SQLite", durably, async (workflows) => DurableSqlite.layer({ filename: file(), workflows })],
  [
    "on PostgreSQL",
    durably,
    async (workflows) => DurablePostgres.layer({ url: await (postgres = await startPostgres()).database(), workflows })
  ]
]

for (const [mode, run, layer] of modes) {
  describe.skipIf(mode === "on PostgreSQL" && !hasPostgres)(mode, () => {
    const made = Object.entries({ ...scenarios, ...talkScenarios }).map(([name, make]) => {
      const log: Array<string> = []
      return { name, log, scenario: make(name, (text) => () => Effect.sync(() => void log.push(text))) }
    })
    let runtime: ManagedRuntime.ManagedRuntime<any, unknown>
    beforeAll(async () => {
      const own = await layer(made.map(({ scenario }) => scenario.workflow))
      runtime = ManagedRuntime.make(Layer.provideMerge(own, Layer.merge(silent, Resilience.layer)) as never)
    })
    afterAll(() => runtime.dispose())

    test.each(made.map((each) => [each.name, each] as const))("%s", async (_, { log, scenario }) => {
      scenario.check(await runtime.runPromise(run(scenario)))
      await Effect.runPromise(
        Effect.ignore(
          Effect.timeout(
            until(() => log.length >= scenario.log.length),
            20_000
          )
        )
      )
      expect(log).toEqual(scenario.log)
    })
  })
}
