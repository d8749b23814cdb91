/** `switchyard worker`. */
import * as Command from "effect/cli/Command"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import { printable } from "../data/printable.ts"
import type { Subcommand } from "./commands.ts"
import { parseDatabase } from "./database.ts"
import * as flags from "./flags.ts"
import { loadWork, workModule } from "./module.ts"
import { toggle } from "./runFlags.ts"
import { someOf } from "./runText.ts"
import { Screen } from "./screen.ts"
import { plural } from "./tally.ts"

/** The command. */
export const worker: Subcommand<"worker"> = Command.make(
  "worker",
  {
    db: flags.db,
    module: workModule,
    maxActiveRuns: flags.count(
      "max-active-runs",
      1000,
      "How many runs to work on at once. One that waits is not counted."
    ),
    metrics: toggle("metrics", "Keep the gauges of stored runs up to date, for an exporter in the module's layer.")
  },
  Effect.fnUntraced(function* ({ db, maxActiveRuns, metrics, module }) {
    const { note } = yield* Screen
    const database = yield* parseDatabase(db.location, db)
    const loaded = yield* loadWork(module)
    const { schedules, workflows } = loaded
    // Finalizers run in reverse: the runner stops first, then the module's services, and only then is this said.
    yield* Effect.addFinalizer((exit) =>
      Effect.sync(() => Exit.hasInterrupts(exit) && note("Stopped. Nothing was undone: the next worker carries on."))
    )
    const { openRunner } = yield* Effect.promise(() => import("./runner.ts"))
    const context = yield* openRunner(loaded, database, { workflows, schedules, maxActiveRuns })
    if (metrics) {
      const { layerMetrics } = yield* Effect.promise(() => import("../durable/Durable.ts"))
      yield* Effect.provideContext(Layer.build(layerMetrics()), context)
    }
    const names = new Set([...workflows, ...schedules.map(({ workflow }) => workflow)].map(({ name }) => name))
    note(printable(`Working on ${someOf([...names])}, with ${plural(schedules.length, "schedule")}. Ctrl-C stops.`))
    return yield* Effect.never
  }, Effect.scoped)
).pipe(Command.withDescription("Execute a module's durable runs and schedules, until stopped."))
