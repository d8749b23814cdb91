/** Waiting for a run's result. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Result from "effect/Result"
import type { Task } from "../../base/task.ts"
import { describeTarget, type Target } from "../../workflow/front.ts"
import { cannotRead } from "../encryption/envelope.ts"
import { RunCancelled, RunNotFound, StoreError } from "../errors.ts"
import type { Ended } from "../replay/childHost.ts"
import type { Definition } from "../replay/definition.ts"
import { restoreOutcome, unopenedIn } from "../replay/outcomes.ts"
import { makeWarner, pauseAfter } from "../runner/retrying.ts"
import { Caller } from "../runner/workplace.ts"
import type { RunRow } from "../store/rows.ts"
import { type ClientParts, getRow, type Stored } from "./parts.ts"

/** Waits for a run to end, and ends as it did. */
export type AwaitResult = (definition: Definition, run: Target) => Task

// The error's own message would say that there is no such run, though there is.
const ofAnotherWorkflow = (run: Target, { workflow }: RunRow, { name }: Definition): RunNotFound => {
  const [wanted, actual] = [JSON.stringify(name), JSON.stringify(workflow)]
  const message = `There is no ${describeTarget(run)} among the runs of ${wanted}: that is a run of ${actual}`
  return Object.defineProperty(new RunNotFound({ run }), "message", { value: message })
}

/** Makes `result`. */
export const makeResult = (parts: ClientParts): AwaitResult => {
  const { guard, runner, store, watcher } = parts

  const readEnding: (row: RunRow) => Stored<Ended | undefined, RunNotFound> = Effect.fnUntraced(function* (row) {
    if (row.ended_at === null) return undefined
    const { outcome, request } = yield* guard(store.ends(row.seq))
    if (request === undefined) return yield* new RunNotFound({ run: row.id })
    return outcome === undefined ? undefined : { state: row.state, request, outcome }
  })

  // An outage does not end the wait.
  const awaitEnding = Effect.fnUntraced(function* (row: RunRow) {
    if (yield* store.inTransaction) {
      const message =
        `Cannot wait for the run ${row.id} inside a transaction, as the run may need it to end first. ` +
        `Use Durable.start inside the transaction, and Durable.result after it`
      return yield* new StoreError({ reason: "Locked", message })
    }
    const warn = makeWarner()
    for (let failures = 0; ; failures++) {
      const told = yield* watcher.awaitEnd(row)
      if (told !== undefined) return told
      const read = yield* Effect.result(Effect.flatMap(getRow(parts, row.id), readEnding))
      if (Result.isFailure(read)) {
        if (read.failure._tag === "RunNotFound") return yield* read.failure
        yield* warn(() => `The wait for the run ${row.id} goes on. ${read.failure.message}`)
      } else if (read.success !== undefined) return read.success
      yield* pauseAfter(failures)
    }
  })

  return Effect.fnUntraced(function* (definition, run) {
    const resident = typeof run === "string" ? runner()?.resident(run) : undefined
    const row = resident?.hasEnded === false ? resident.run.row : yield* getRow(parts, run)
    if (row.workflow !== definition.name) return yield* ofAnotherWorkflow(run, row, definition)
    const caller = yield* Caller
    const ended =
      (yield* readEnding(row)) ?? (yield* caller?.withoutPlace(awaitEnding(row), row.id) ?? awaitEnding(row))
    if (ended.state === "cancelled") return yield* new RunCancelled({ workflow: row.workflow, id: row.id })
    const problem = unopenedIn(ended)
    if (problem !== undefined) return yield* cannotRead(row.id, problem)
    const exit = yield* Effect.exit(restoreOutcome(definition, ended.outcome, ended.request))
    if (Exit.isSuccess(exit)) return yield* exit.value
    const message = `The run ${row.id} ended under version ${row.version}, and this definition cannot read its result`
    return yield* Effect.die(new TypeError(message, { cause: Cause.squash(exit.cause) }))
  })
}
