/** What all the runs on one runner share. */
import type * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Schema from "effect/Schema"
import type { DefinitionRefused, KeyConflict, RepairRefused, RunNotFound, StoreError } from "../errors.ts"
import type { Repair } from "../journal/events.ts"
import type { Limits } from "../options.ts"
import type { Family } from "../repair/family.ts"
import type { Former } from "../replay/childHost.ts"
import type { Definition } from "../replay/definition.ts"
import type { Session } from "../replay/session.ts"
import type { Explain } from "../store/failures.ts"
import type { RunRow } from "../store/rows.ts"
import type { Store } from "../store/store.ts"
import type { Listeners } from "./listeners.ts"
import type { Slots } from "./slots.ts"
import type { Routed } from "./peers.ts"
import type { Quarantine } from "./quarantine.ts"
import type { Watcher } from "./watcher.ts"

/** How a run is to be started. */
export interface Starting {
  readonly key?: unknown
  readonly tags?: unknown
  readonly at?: unknown
  readonly priority?: unknown
  /** Starting a run whose id is taken does nothing. */
  readonly id?: string
  readonly parent?: string
  /** A run to give in place of a new one, unless it is gone or has another request. */
  readonly former?: Former | undefined
  /** Since when it counts as waiting for a runner, if that is to be earlier than now. */
  readonly dueAt?: number
  /** Is told the run's stored key before anything is stored. */
  readonly onKey?: (key: string) => void
}

/** Stores a run, and gives its id, or that of the run which has its key. */
export type Start = (
  definition: Definition,
  request: unknown,
  options: Starting
) => Effect.Effect<string, Schema.SchemaError | KeyConflict | DefinitionRefused | StoreError>

/** The parts of a runner that a run uses. */
export interface Workplace {
  readonly store: Store
  readonly explain: Explain
  readonly limits: Limits
  /** The time of runs. */
  readonly clock: Clock.Clock
  readonly watcher: Watcher
  readonly listeners: Listeners
  /** By digest. */
  readonly definitions: ReadonlyMap<string, Definition>
  /** What user code runs with. */
  readonly services: Context.Context<never>
  readonly start: Start
  readonly repair: (
    id: string,
    repair: Repair,
    by: "parent"
  ) => Effect.Effect<void, RunNotFound | RepairRefused | StoreError>
  readonly cancel: (id: string) => Effect.Effect<boolean, RunNotFound | StoreError>
  readonly family: Family
  /** Has whoever executes a run look at it now. */
  readonly wake: (run: Routed) => void
  /** Passes on the permits that a run has kept beyond its end, for its outbox. */
  readonly passOnPermits: (run: RunRow) => Effect.Effect<void, unknown>
  readonly slots: Slots
  readonly quarantine: Quarantine
  /** The passes that only wait and are kept in memory, longest idle first. */
  readonly idle: Set<Session>
  /** Has the runner look for due runs now. */
  readonly lookNow: () => void
}

/** The run whose step is running. */
export interface Caller {
  readonly startedAt: number
  /** Lets the run's slot go to others while the step waits for the run with this id. */
  readonly withoutPlace: <A, E>(wait: Effect.Effect<A, E>, run: string) => Effect.Effect<A, E>
  /** Tries a query for as long as the database is in trouble. An earlier copy of the package lacks this. */
  readonly throughTrouble?: <A, R>(query: Effect.Effect<A, unknown, R>) => Effect.Effect<A, unknown, R>
}

/** The durable run that the current fiber works for, if there is one. */
export const Caller: Context.Reference<Caller | undefined> = Context.Reference<Caller | undefined>(
  "effect-switchyard/Durable/Caller",
  { defaultValue: () => undefined }
)
