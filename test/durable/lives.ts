/** Workers that stop and start on one database, in virtual time. */
import { Effect, Layer } from "effect"
import { Workflow } from "effect-switchyard"
import type { Durable } from "effect-switchyard/durable"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { clientOf } from "./bank.ts"
import { loggingTo } from "./databases.ts"

// With a transaction step among its workflows, the test Layer keeps its runs in the client that it is given.
const keepsRuns = Workflow.make("KeepsRuns").step("nothing", () => {}, { transaction: true })

type Scheduled = Durable.Schedule<Workflow.Runnable<never, unknown, unknown, never>>

/** One life of a worker that has these schedules. */
export const virtualLife = <A, E, R>(
  schedules: ReadonlyArray<Scheduled>,
  work: Effect.Effect<A, E, R>,
  logs: Array<string> = []
) =>
  Effect.provide(work, Layer.provide(DurableSqlite.layerTest({ workflows: [keepsRuns], schedules }), loggingTo(logs)))

/** Gives lives a new database to share. */
export const inOneDatabase = <A, E, R>(lives: Effect.Effect<A, E, R>) => Effect.provide(lives, clientOf(":memory:"))
