/** What the functions of a client work with. */
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Target } from "../../workflow/front.ts"
import type { WithMode } from "../encryption/currentKey.ts"
import { RunNotFound, StoreError } from "../errors.ts"
import type { RunReader } from "../journal/storedRun.ts"
import { lookupOf } from "../keys.ts"
import type { Limits } from "../options.ts"
import type { Registry } from "../registry.ts"
import type { Family } from "../repair/family.ts"
import type { Listeners } from "../runner/listeners.ts"
import type { Runner } from "../runner/runner.ts"
import type { Watcher } from "../runner/watcher.ts"
import { Caller } from "../runner/workplace.ts"
import type { Database } from "../store/database.ts"
import type { Guard } from "../store/failures.ts"
import type { RunRow } from "../store/rows.ts"
import type { Store } from "../store/store.ts"

/** Work that uses the database. */
export type Stored<A, E = never> = Effect.Effect<A, E | StoreError>

/** The parts of a Layer that its client uses. */
export interface ClientParts {
  /** For work on what is stored as it is stored, beneath the border of encryption. */
  readonly database: Database
  readonly withMode: WithMode
  readonly store: Store
  readonly guard: Guard
  readonly registry: Registry
  readonly reader: RunReader
  readonly family: Family
  readonly watcher: Watcher
  readonly listeners: Listeners
  readonly limits: Limits
  readonly clock: Clock.Clock
  /** The runner in this process, if there is one. */
  readonly runner: () => Runner | undefined
}

/**
 * Makes a write, in the caller's transaction if there is one. `wake` is given the answer and this process's runner
 * once the write has committed, and never if it is rolled back.
 */
export const writeAndWake = <A>(
  { guard, runner, store }: ClientParts,
  write: Effect.Effect<A, unknown>,
  wake: (answer: A, runner: Runner) => void
): Stored<A> =>
  Effect.tap(guard(write), (answer) => {
    const here = runner()
    return here === undefined ? Effect.void : store.afterCommit(() => wake(answer, here))
  })

/** The same parts, but in a step of a durable run their queries wait out trouble with the database, as the run does. */
export const waitingInSteps = (parts: ClientParts): ClientParts => ({
  ...parts,
  guard: (work) =>
    Effect.withFiber((fiber) => {
      const caller = fiber.getRef(Caller)
      if (caller?.throughTrouble === undefined) return parts.guard(work)
      // A transaction step is rolled back, and waits as a whole.
      return parts.guard(
        Effect.flatMap(parts.store.inTransaction, (isIn) => (isIn ? work : caller.throughTrouble!(work)))
      )
    })
})

/** Refuses work that makes commits of its own, if its caller is in a transaction. */
export const outsideTransactions = ({ store }: ClientParts, what: string): Stored<void> =>
  Effect.flatMap(store.inTransaction, (isIn) => {
    const message = `Cannot ${what} inside a transaction, as that makes commits of its own: do it before or after`
    return isIn ? new StoreError({ reason: "Locked", message }) : Effect.void
  })

/** The row of a run, if there is one. */
export const findRow = ({ guard, store }: ClientParts, run: Target): Stored<RunRow | undefined> =>
  Effect.flatMap(lookupOf(run), (lookup) => guard(store.find(lookup)))

/** The row of a run. */
export const getRow = (parts: ClientParts, run: Target): Stored<RunRow, RunNotFound> =>
  Effect.flatMap(findRow(parts, run), (row) => (row ? Effect.succeed(row) : new RunNotFound({ run })))
