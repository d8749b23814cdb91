/** Runs records from a journal. */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { printable } from "../data/printable.ts"
import * as Durable from "../durable/Durable.ts"
import { slotsOf } from "../workflow/front.ts"
import type { Worker } from "./batch.ts"
import type { Database } from "./database.ts"
import type { Quit } from "./exit.ts"
import type { Loaded } from "./module.ts"
import { openRunner } from "./runner.ts"
import { Screen } from "./screen.ts"

/** How many ended runs may still have detached work or `afterSuccess` steps before the next record waits. */
const maxUnsettled = 256

const whyWaiting = ({ hold, id, waits }: Durable.Run): string | undefined => {
  const path = waits.find((wait) => wait.signal !== undefined)?.path
  const signals = waits.filter((wait) => wait.path === path).map((wait) => JSON.stringify(wait.signal))
  if (path !== undefined) return `waits for the signal ${printable(signals.join(" or "))}: its run is ${id}`
  if (hold === undefined) return undefined
  return hold.reason === "Definition"
    ? `is on hold until a process has the definition that it began under: its run is ${id}`
    : `is on hold, as ${printable(hold.message)}. Its run is ${id}: see "switchyard runs resume" and "runs abandon"`
}

/**
 * Builds the module's services, and makes the worker. Without a `digest` of the input, the workflow's own key names each run.
 *
 * The reader's options are no part of a key. If they were, settling an ambiguous date and running the file again
 * would repeat every record that had already gone through.
 */
export const durably: (
  loaded: Loaded,
  database: Database,
  digest: string | undefined
) => Effect.Effect<{ readonly worker: Worker; readonly services: Context.Context<never> }, Quit, Scope.Scope | Screen> =
  Effect.fnUntraced(function* (loaded, database, digest) {
    const screen = yield* Screen
    const { definition, plan } = loaded
    const context = yield* openRunner(loaded, database, { workflows: [definition] })
    const outlasts = slotsOf(plan).some(({ place }) => place.kind === "detach" || place.kind === "afterSuccess")
    const unsettled = new Set<string>()

    const findRun = (id: string) => Effect.orDie(Effect.retry(Durable.find(id), Schedule.spaced(500)))
    const settle = Effect.fnUntraced(function* (keep: number) {
      for (const id of unsettled) {
        if (unsettled.size <= keep) return
        const found = yield* Effect.repeat(findRun(id), {
          while: Option.exists((run: Durable.Run) => !run.settled && !run.onHold),
          schedule: Schedule.spaced(50)
        })
        const hold = Option.getOrUndefined(found)?.hold
        if (hold) screen.note(`the run ${id} has ended, and is on hold: ${printable(hold.message)}`)
        unsettled.delete(id)
      }
    })

    // Unless it is reported, a run that waits for a person looks like a hang.
    const reportWaits = Effect.fnUntraced(function* (id: string, record: number) {
      for (let lastReported: string | undefined; ;) {
        const now = Option.getOrUndefined(Option.map(yield* Effect.delay(findRun(id), 1000), whyWaiting))
        if (now === undefined || now === lastReported) continue
        lastReported = now
        screen.note(`record ${record} ${now}`)
      }
    })

    const run = Effect.fnUntraced(function* (request: unknown, record: number) {
      yield* settle(maxUnsettled)
      const id = yield* Durable.start(definition, request, { key: digest && `${digest}:${record}` })
      yield* Effect.forkChild(reportWaits(id, record))
      return yield* Effect.ensuring(
        Durable.result(definition, id),
        Effect.sync(() => outlasts && unsettled.add(id))
      )
    })

    const worker: Worker = {
      job: (request, record) => ({ task: Effect.provideContext(run(request, record), context) }),
      drain: Effect.provideContext(settle(0), context),
      interrupted: () => "Nothing was undone: run the same command again to carry on.",
      recoveryHint:
        " Its failure is stored under its key. To run the failed records again, use: switchyard runs retry --status " +
        "failed, with the same --db, and then this command. As a last resort, which repeats even the steps that " +
        'were not undone: switchyard runs prune --status failed --older-than "0 seconds" --keep-failed-rollbacks.'
    }
    return { worker, services: context }
  })
