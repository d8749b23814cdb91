/** Where a scenario is played: a database, a runner that can be replaced, and a way to wait until nothing moves. */
import { Effect, Layer } from "effect"
import type { SqlClient } from "effect/sql"
import { TestClock } from "effect/testing"
import { Workflow } from "effect-switchyard"
import { Durable } from "effect-switchyard/durable"
import { DurablePostgres } from "effect-switchyard/durable/postgres"
import { DurableSqlite } from "effect-switchyard/durable/sqlite"
import { underA } from "../sealing.ts"

type Runs = ReadonlyArray<Durable.Run>

/** How a stage can tell that something still moves. */
export interface Signs {
  readonly calls: () => number
  readonly seemAtRest: (runs: Runs) => boolean
}

export const allRuns = Durable.list({ limit: 1000 })

export interface Stage {
  readonly runner: (
    workflows: ReadonlyArray<Workflow.Runnable<any, any, any>>
  ) => Layer.Layer<Durable.Durable, unknown, SqlClient.SqlClient>
  /** Waits until the runs have done all that they can, and gives them. */
  readonly rest: (signs: Signs) => Effect.Effect<Runs, unknown, Durable.Durable>
  /** Whether it can tell that the runs are at rest while one of their steps hangs. */
  readonly allowsHangs: boolean
}

// The test Layer keeps runs in the application's database, where they outlive it, only if it has a transaction step.
const transacts = Workflow.make("Transacts").step("nothing", () => {}, { transaction: true })

/** After this many turns of the event loop with no call, it is worth a look at the runs. */
const quietTurns = 20

/** SQLite in virtual time, which neither polls nor sleeps. It needs a `TestClock` that outlives its runners. */
export const virtualSqlite: Stage = {
  runner: (workflows) =>
    DurableSqlite.layerTest({
      workflows: [...workflows, transacts],
      maxRecoveries: 10,
      encryption: process.env.ENCRYPTED ? underA : undefined
    }),
  // Moving the clock costs many queries, so the runs first go as far as they do by themselves.
  rest: Effect.fnUntraced(function* ({ calls }) {
    for (let quiet = 0; quiet < quietTurns;) {
      const before = calls()
      yield* Effect.yieldNow
      quiet = calls() === before ? quiet + 1 : 0
    }
    const runs = yield* allRuns
    if (runs.every(({ settled }) => settled)) return runs
    return yield* Effect.andThen(TestClock.adjust("3 seconds"), allRuns)
  }),
  allowsHangs: true
}

/** PostgreSQL in real time, with encryption on. A run that never comes to rest is left to the rules, which say what it failed to do. */
export const livePostgres: Stage = {
  runner: (workflows) => DurablePostgres.layerSql({ workflows, takeoverAfter: 20_000, encryption: underA }),
  rest: ({ seemAtRest }) =>
    Effect.repeat(Effect.delay(allRuns, 15), { until: seemAtRest }).pipe(
      Effect.timeoutOrElse({ duration: "40 seconds", orElse: () => allRuns })
    ),
  allowsHangs: false
}
