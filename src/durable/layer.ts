/** Opens a database for durable runs: what the SQLite and PostgreSQL Layers have in common. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { SqlClient } from "effect/sql/SqlClient"
import type { TestClock } from "effect/testing/TestClock"
import { type Background, layer as backgroundLayer } from "../workflow/Background.ts"
import { type Receiver, type Runnable, Sender } from "../workflow/front.ts"
import { makeClient } from "./client/client.ts"
import type { StartTick } from "./client/schedules.ts"
import { openKeys } from "./encryption/currentKey.ts"
import { sealedStore } from "./encryption/sealedStore.ts"
import { DefinitionRefused, StoreError } from "./errors.ts"
import { makeRunReader } from "./journal/storedRun.ts"
import type { Limits, RunnerOptions } from "./options.ts"
import { checkDefinitions, definitionsFor, openRegistry } from "./registry.ts"
import { makeFamily } from "./repair/family.ts"
import type { Definition } from "./replay/definition.ts"
import { startListeners } from "./runner/listeners.ts"
import type { Join } from "./runner/membership.ts"
import { machineClock } from "./runner/retrying.ts"
import { type Runner, startRunner } from "./runner/runner.ts"
import { startTick } from "./runner/scheduler.ts"
import { catchUpOf, countingWrites, keepingUp } from "./runner/virtualTime.ts"
import { startWatcher } from "./runner/watcher.ts"
import { schedulesFor, type Settings } from "./schedule.ts"
import { type Durable, Service } from "./service.ts"
import { hasTransaction } from "./store/connections.ts"
import type { Database } from "./store/database.ts"
import { type Explain, explainer, type Guard, guardWith } from "./store/failures.ts"
import { asMachinery } from "./store/machinery.ts"
import { openStore } from "./store/store.ts"
import { checkMembers, misfit, testedVersion, untestedPackages } from "./effectVersion.ts"

/** Any workflow or policy. */
export type AnyRunnable = Runnable<never, unknown, unknown, unknown>

/** The services that these workflows need and a durable Layer does not bring itself. */
// The outer condition keeps this private name off the union, where users' declaration files would have to name it.
export type Needs<W> = [W] extends [infer Each]
  ? Each extends Runnable<never, unknown, unknown, infer R>
    ? Exclude<R, Background | Receiver | Sender | Durable>
    : never
  : never

/** One kind of database. */
export interface Backend {
  /** The database as a message names it. */
  readonly label: string
  /** Texts that no message may hold. */
  readonly secrets: ReadonlyArray<string>
  /** Whether its client is the application's own, so that a transaction can hold both their rows and ours. */
  readonly isShared?: boolean
  /** Connects, and brings the tables to the current format. */
  readonly open: Effect.Effect<Database, unknown, Scope.Scope>
}

/** What makes a Layer a runner. */
export interface Execution {
  readonly definitions: ReadonlyArray<Definition>
  readonly schedules: ReadonlyArray<Settings>
  /** The clock that runs keep to, in place of the machine's. */
  readonly testClock?: TestClock
  readonly join: (database: Database, explain: Explain) => Join
}

/** Reads the options of the Layer called `what` that say what it executes. */
export const workOf = (what: string, options: RunnerOptions<unknown>): Pick<Execution, "definitions" | "schedules"> => {
  const schedules = schedulesFor(what, options.schedules)
  const scheduled = schedules.map(({ definition }) => definition)
  return { definitions: definitionsFor(what, options.workflows, scheduled), schedules }
}

const guardOf = (explain: Explain): Guard => {
  const guard = guardWith(explain)
  return (work) => guard(asMachinery(work))
}

// Under an Effect that we have not tested, a defect at start-up most likely means that it has changed.
const blamingVersions = <A, R>(work: Effect.Effect<A, unknown, R>): Effect.Effect<A, unknown, R> =>
  Effect.catchCauseIf(
    work,
    (cause) => Cause.squash(cause) instanceof TypeError && untestedPackages() !== "",
    (cause) => Effect.fail(misfit((Cause.squash(cause) as TypeError).message))
  )

const warnOfVersions = Effect.suspend(() => {
  const untested = untestedPackages()
  if (untested === "") return Effect.void
  return Effect.logWarning(`Durable runs are tested with Effect ${testedVersion}, and not with ${untested}`)
})

const refuseTransactions = (definitions: ReadonlyArray<Definition>): Effect.Effect<void, DefinitionRefused> => {
  const found = definitions.find(({ transaction }) => transaction !== undefined)
  if (found === undefined) return Effect.void
  const { name, transaction: path, version } = found
  const message =
    `${JSON.stringify(name)} cannot run under this Layer: ${JSON.stringify(path)} has transaction: true, and can ` +
    `commit with the journal only on the application's own SqlClient. Use DurablePostgres.layerSql or DurableSqlite.layerSql`
  return Effect.fail(new DefinitionRefused({ reason: "NotReplayable", workflow: name, version, path, message }))
}

const open = Effect.fnUntraced(function* (backend: Backend, limits: Limits, execution: Execution | undefined) {
  yield* checkDefinitions(execution?.definitions ?? [])
  if (!backend.isShared) yield* refuseTransactions(execution?.definitions ?? [])
  const application = yield* Effect.context<never>()
  const explain = explainer(backend.label, backend.secrets)
  const guard = guardOf(explain)
  const clock = execution?.testClock ?? machineClock

  const database = yield* guard(blamingVersions(backend.open))
  const counted = execution?.testClock && countingWrites(database)
  const opened = yield* guard(openStore(counted?.database ?? database, limits.keyring))
  const withMode = yield* guard(openKeys(database, limits.keyring, execution !== undefined))
  const store = sealedStore(counted?.withSteps(opened) ?? opened, limits.keyring, withMode)
  const registry = yield* openRegistry(store, guard, execution?.definitions)
  let runner: Runner | undefined
  const watcher = yield* guard(startWatcher(store, explain, (run) => runner?.whereabouts(run) ?? "elsewhere"))
  const listeners = yield* guard(startListeners(store, explain))
  // `parts` is made below, before anyone is given a client that has schedules.
  const startOwnTick: StartTick = (schedule, tick) => {
    const settings = execution?.schedules.find(({ name }) => name === schedule)
    return settings === undefined ? Effect.undefined : startTick(parts, settings, tick)
  }
  const reader = makeRunReader(store, guard)
  const family = makeFamily(reader)
  const client = makeClient(
    {
      database,
      withMode,
      store,
      guard,
      registry,
      reader,
      family,
      watcher,
      listeners,
      limits,
      clock,
      runner: () => runner
    },
    startOwnTick
  )
  const provided = Context.add(Context.make(Service, client), Sender, client)
  if (execution === undefined) return provided

  // The Layer brings a `Background`: `Needs` leaves that out, and a step may run a workflow of its own in-process that detaches.
  const background = yield* Layer.build(Layer.fresh(backgroundLayer()))
  const testTime = execution.testClock ? Context.make(Clock.Clock, execution.testClock) : Context.empty()
  const services = Context.mergeAll(background, application, provided, testTime)
  const { definitions } = registry
  const parts = {
    store,
    explain,
    limits,
    clock,
    watcher,
    listeners,
    definitions,
    services,
    start: client.start,
    repair: client.repair,
    cancel: client.cancel,
    family
  }
  runner = yield* guard(blamingVersions(startRunner(parts, execution.join(database, explain), execution.schedules)))
  yield* warnOfVersions
  if (execution.testClock === undefined) return provided
  const catchUp = Effect.orDie(guard(catchUpOf(runner, counted!.writes)))
  return Context.add(provided, Clock.Clock, keepingUp(execution.testClock, catchUp))
})

/** The Layer of a process that executes runs, or without `execution` of one that executes none. */
export const layerOn = (
  backend: Backend,
  limits: Limits,
  execution: Execution | undefined
): Layer.Layer<Durable | Sender, StoreError | DefinitionRefused> =>
  Layer.effectContext(open(backend, limits, execution))

/** Makes or upgrades the tables of a database, and closes it. */
export const migrateOn = ({ label, open, secrets }: Backend): Effect.Effect<void, StoreError> =>
  guardOf(explainer(label, secrets))(Effect.asVoid(Effect.scoped(blamingVersions(open))))

/** The application's client without its name transforms, for the Layer called `what`. */
export const applicationClient: (
  what: string,
  dialect: "pg" | "sqlite"
) => Effect.Effect<SqlClient, StoreError, SqlClient> = Effect.fnUntraced(function* (what, dialect) {
  const sql = yield* SqlClient
  yield* checkMembers(sql)
  if (!sql.onDialectOrElse({ [dialect]: () => true, orElse: () => false })) {
    const message = `${what} needs a SqlClient for ${dialect === "pg" ? "PostgreSQL" : "SQLite"}, and was given another`
    return yield* new StoreError({ reason: "Unavailable", message })
  }
  // Every step would inherit a transaction that is open as the Layer is built.
  if (hasTransaction(sql, yield* Effect.context<never>())) {
    const message = `${what} cannot be built inside a transaction: provide it around the transaction`
    return yield* new StoreError({ reason: "Locked", message })
  }
  return sql.withoutTransforms()
})
