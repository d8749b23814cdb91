/**
 * Runs that outlast their process. The same workflow or policy that runs in-process runs here from a journal: finished
 * steps never run again, the step in flight runs at least once, and undo and `finally` carry on after a crash.
 *
 * A Layer from `effect-switchyard/durable/sqlite` or `effect-switchyard/durable/postgres` provides the database. Only
 * `run`, `start` and `result` need the workflow. The rest name a run by its id, or by its workflow's name and its key.
 */
import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { knownOptions, toMillis, wholeNumber } from "../base/settings.ts"
import type { Report } from "../report/reportValue.ts"
import { checkSignalId, type Reporting, type Runnable, type Target, type Undeliverable } from "../workflow/front.ts"
import type { SendOptions } from "../workflow/Signal.ts"
import type {
  DefinitionRefused,
  KeyConflict,
  RepairRefused,
  RunCancelled,
  RunNotFound,
  ScheduleInUse,
  ScheduleNotFound,
  StoreError
} from "./errors.ts"
import type { Erasure } from "./client/erase.ts"
import { endings } from "./client/prune.ts"
import type { ScheduleState } from "./client/schedules.ts"
import { millisOf } from "./client/startOptions.ts"
import { metricsLayer } from "./metrics.ts"
import type { Preview } from "./repair/forecast.ts"
import { type Action, actions } from "./repair/refusals.ts"
import { makeSchedule } from "./schedule.ts"
import type { Schedule, Timing } from "./scheduleTypes.ts"
import { definitionFor, definitionsFor } from "./registry.ts"
import { type Rehearsal, rehearsalOf } from "./rehearsal/deploy.ts"
import { type Upgraded, upgradedOf } from "./upgrade/upgrade.ts"
import { decodeInputs, inputQuery } from "./rehearsal/inputs.ts"
import type { Run } from "./client/runView.ts"
import { type Durable, Service } from "./service.ts"
import type { Selection } from "./store/runQueries.ts"

export type { Target } from "../workflow/front.ts"
export type { Wait } from "./journal/wait.ts"
export type { ScheduleState } from "./client/schedules.ts"
export {
  DefinitionRefused,
  KeyConflict,
  RepairRefused,
  RunCancelled,
  RunNotFound,
  ScheduleInUse,
  ScheduleNotFound,
  StoreError
} from "./errors.ts"
export type { Rehearsal } from "./rehearsal/deploy.ts"
export type { Stayed, Upgraded } from "./upgrade/upgrade.ts"
export type { Preview } from "./repair/forecast.ts"
export type { Action } from "./repair/refusals.ts"
export type { DroppedTicks, Schedule } from "./scheduleTypes.ts"
export type { Erasure } from "./client/erase.ts"
export type { Encryption } from "./encryption/keyring.ts"
export type { Hold } from "./journal/hold.ts"
export type { Run } from "./client/runView.ts"
export type { Durable } from "./service.ts"

/** Where a run stands. One that is being undone is `running`. */
export type Status = "unknown" | Run["status"]

/** The options of `run` and `start`. */
export interface StartOptions {
  /** In place of the workflow's own `key`. With neither, every call starts a new run. Not blank, and at most 512 characters. */
  readonly key?: string | number | undefined
  /** What `list` can find it by: up to 16 names of up to 64 characters, each with a text of up to 256. */
  readonly tags?: Readonly<Record<string, string>> | undefined
  /** It does not begin before this. */
  readonly at?: Date | DateTime.DateTime | undefined
  /** Where runs wait for a permit or a slot, a higher one goes first. A whole number from -100 to 100, and 0 by default. */
  readonly priority?: number | undefined
}

const startOptionNames = ["key", "tags", "at", "priority"]

/** Why a run was not started. */
export type StartError = Schema.SchemaError | KeyConflict | DefinitionRefused | StoreError

/** Stores a run and gives its id. If the key has a run with the same input, it gives that run's id. */
export const start = <Request, A, E, R>(
  runnable: Runnable<Request, A, E, R>,
  request: NoInfer<Request>,
  options: StartOptions = {}
): Effect.Effect<string, StartError, Durable> => {
  knownOptions("Durable.start", options, startOptionNames)
  const definition = definitionFor("Durable.start", runnable)
  return Service.use((client) => client.start(definition, request, options))
}

/** Waits for a run to end, and ends as it did. Interrupting the wait leaves the run alone. */
export const result = <Request, A, E, R>(
  runnable: Runnable<Request, A, E, R>,
  run: Target
): Effect.Effect<A, E | RunCancelled | RunNotFound | StoreError, Durable> => {
  const definition = definitionFor("Durable.result", runnable)
  return Service.use((client) => client.result(definition, run)) as never
}

/** `start`, and then `result`. */
export const run = <Request, A, E, R>(
  runnable: Runnable<Request, A, E, R>,
  request: NoInfer<Request>,
  options: StartOptions = {}
): Effect.Effect<A, E | StartError | RunCancelled | RunNotFound, Durable> => {
  knownOptions("Durable.run", options, startOptionNames)
  const definition = definitionFor("Durable.run", runnable)
  return Service.use((client) => client.run(definition, request, options)) as never
}

/** Looks a run up. */
export const find = (run: Target): Effect.Effect<Option.Option<Run>, StoreError, Durable> =>
  Service.use((client) => Effect.map(client.find(run), Option.fromUndefinedOr))

/** Where a run stands. */
export const status = (run: Target): Effect.Effect<Status, StoreError, Durable> =>
  Service.use((client) => Effect.map(client.status(run), (found) => found ?? "unknown"))

// A misspelt status would match nothing, in silence.
const checkStatus = (what: string, status: string | undefined, known: ReadonlyArray<string>): void => {
  if (status === undefined || known.includes(status)) return
  throw new RangeError(`${what}: status must be one of ${known.join(", ")}, not ${JSON.stringify(status)}`)
}

/** Which runs to list. */
export interface ListOptions {
  readonly workflow?: string | undefined
  /** Only the runs that began under this version. Beside `settled: false` it is quick however many runs have ended. */
  readonly version?: number | undefined
  readonly status?: Run["status"] | undefined
  /** With `false`, only the runs that have not ended, or have work left after their end. */
  readonly settled?: boolean | undefined
  readonly key?: string | number | undefined
  /** Only the runs that have all of these. */
  readonly tags?: Readonly<Record<string, string>> | undefined
  readonly onHold?: boolean | undefined
  readonly rollbackFailed?: boolean | undefined
  /** Only the children of the run with this id. */
  readonly parent?: string | undefined
  /** Only the runs that were started at this time or later. */
  readonly from?: Date | DateTime.DateTime | undefined
  /** Only the runs that were started at this time or earlier. */
  readonly to?: Date | DateTime.DateTime | undefined
  /** Default 100. */
  readonly limit?: number | undefined
  /** The last run of the page before. */
  readonly after?: Pick<Run, "id" | "startedAt"> | undefined
}

const listOptionNames = [
  "workflow",
  "version",
  "status",
  "settled",
  "key",
  "tags",
  "onHold",
  "rollbackFailed",
  "parent",
  "from",
  "to",
  "limit",
  "after"
]

const timeOf = (what: string, time: unknown): number | undefined => {
  const millis = time === undefined ? undefined : millisOf(time)
  if (Number.isNaN(millis)) throw new RangeError(`${what} must be a valid Date or a DateTime`)
  return millis
}

const selectionOf = (what: string, options: ListOptions, defaultLimit: number): Selection => {
  const { status, ...rest } = options
  checkStatus(what, status, ["running", "waiting", ...endings])
  const limit = options.limit === undefined ? defaultLimit : wholeNumber(`${what}: limit`, options.limit)
  if (options.version !== undefined) wholeNumber(`${what}: version`, options.version, 0)
  const key = options.key === undefined ? undefined : String(options.key)
  const [from, to] = [timeOf(`${what}: from`, options.from), timeOf(`${what}: to`, options.to)]
  if (Object.values(options.tags ?? {}).some((value) => typeof value !== "string")) {
    throw new RangeError(`${what}: tags must hold texts, as in { customer: "c-17" }`)
  }
  return { ...rest, state: status, key, from, to, limit }
}

/** Lists runs, newest first. */
export const list = (options: ListOptions = {}): Effect.Effect<ReadonlyArray<Run>, StoreError, Durable> => {
  knownOptions("Durable.list", options, listOptionNames)
  const selection = selectionOf("Durable.list", options, 100)
  return Service.use((client) => client.list(selection))
}

/**
 * The payload that the step or block at `path` was first given in each stored run, newest run first. The runs are
 * rehearsed, so no step is called and nothing is written. Without a `limit` it reads every run that passes the filter.
 *
 * A run that never came to `path` gives nothing, and one that cannot be rehearsed is warned of. A payload that does not
 * fit the Schema's type fails the stream.
 */
export const inputs = <S extends Schema.Top>(
  workflow: Runnable<never, unknown, unknown, unknown>,
  path: string,
  schema: S,
  filter: Omit<ListOptions, "workflow"> = {}
): Stream.Stream<S["Type"], StoreError | Schema.SchemaError, Durable> => {
  const what = "Durable.inputs"
  const filterNames = listOptionNames.filter((name) => name !== "workflow")
  knownOptions(what, filter, filterNames)
  const query = inputQuery(what, definitionFor(what, workflow), path, selectionOf(what, filter, Infinity))
  return decodeInputs(Stream.unwrap(Service.useSync((client) => client.inputs(query))), query, schema)
}

/**
 * Tries every unsettled run of these workflows, and of their children, against this code. It finds what would go wrong
 * at a run's next wake: a version that is missing or has changed, a Schema that no longer reads what is stored, and a
 * pure step that throws or gives another patch. Give it all that a runner's `workflows` and `schedules` will have.
 *
 * It writes nothing, and calls only pure steps and Schemas, with the caller's services.
 */
export const rehearse = (
  workflows: ReadonlyArray<Runnable<never, unknown, unknown, unknown>>
): Effect.Effect<Rehearsal, DefinitionRefused | StoreError, Durable> => {
  const definitions = definitionsFor("Durable.rehearse", workflows, [])
  return Service.use((client) => rehearsalOf(client.rehearse(definitions)))
}

/** The options of `upgrade`. They choose runs as those of `list` do, but with no default `limit`. */
export interface UpgradeOptions extends Omit<ListOptions, "workflow" | "version" | "from" | "to" | "after"> {
  /** The version to move runs from. By default, any that is not higher than the new one. */
  readonly from?: number | undefined
  /** Only tells what would happen, and writes nothing. */
  readonly dryRun?: boolean | undefined
  /** Only the runs that were started at this time or later. */
  readonly startedFrom?: ListOptions["from"]
  /** Only the runs that were started at this time or earlier. */
  readonly startedTo?: ListOptions["to"]
}

const upgradeNames = [
  "from",
  "dryRun",
  "startedFrom",
  "startedTo",
  "status",
  "settled",
  "key",
  "tags",
  "onHold",
  "rollbackFailed",
  "parent",
  "limit"
]

/**
 * Moves the unsettled and the failed runs of a workflow to this definition. A run moves if the definition replays all
 * that it has done since its last checkpoint, and still has the undo of each step that stands. Any other stays, and says why.
 *
 * Each move is atomic, and works while runners are up: a busy run first finishes its step. It is safe to repeat.
 */
export const upgrade = (
  workflow: Runnable<never, unknown, unknown, unknown>,
  options: UpgradeOptions = {}
): Effect.Effect<Upgraded, DefinitionRefused | StoreError, Durable> => {
  const what = "Durable.upgrade"
  knownOptions(what, options, upgradeNames)
  const { dryRun = false, from, startedFrom, startedTo, ...filter } = options
  if (typeof dryRun !== "boolean") throw new RangeError(`${what}: dryRun must be true or false`)
  const version = from === undefined ? undefined : wholeNumber(`${what}: from`, from, 0)
  const selection = selectionOf(what, { ...filter, version, from: startedFrom, to: startedTo }, Infinity)
  const definition = definitionFor(what, workflow)
  return Service.use((client) => upgradedOf(client.upgrade({ definition, selection, isDryRun: dryRun })))
}

/** The options of `history`. */
export interface HistoryOptions {
  /** Adds each call's input and output, and the run's request and result. `Redacted` values stay hidden. */
  readonly values?: boolean | undefined
  /** A run with checkpoints has its history in pages, newest first. The `earlier` of one page gives the page before it. */
  readonly before?: number | undefined
}

/** What a run has done so far, and its repairs, as the report that an in-process run gives. What never ran has no entry. */
export const history: {
  (run: Target, options?: HistoryOptions): Effect.Effect<Report, RunNotFound | StoreError, Durable>
  // For `Effect.forEach(ids, Durable.history)`, which passes an index as well.
  (run: Target): Effect.Effect<Report, RunNotFound | StoreError, Durable>
} = (run: Target, given?: HistoryOptions) => {
  const options = typeof given === "object" ? given : {}
  knownOptions("Durable.history", options, ["values", "before"])
  const before = options.before === undefined ? undefined : wholeNumber("Durable.history: before", options.before)
  return Service.use((client) => client.history(run, options.values === true, before))
}

/**
 * The run as it is, and again whenever it has changed or stored a step, in any process. The last has ended. An outage
 * does not end the stream, and a slow reader gets the latest state, not each one between.
 */
export const watch = (run: Target): Stream.Stream<Run, RunNotFound | StoreError, Durable> =>
  Stream.unwrap(Service.useSync((client) => client.watch(run)))

/**
 * The progress of a run, from any process: the latest value at once if there is one, and then each change until the run
 * ends. An outage does not end the stream. A reader that falls more than 100 values behind misses the older ones.
 */
export const progress = <Progress>(
  workflow: Reporting<Progress>,
  run: Target
): Stream.Stream<Progress, RunNotFound | StoreError | Schema.SchemaError, Durable> => {
  const definition = definitionFor("Durable.progress", workflow)
  if (definition.plan.contract.progress === undefined) {
    throw new RangeError(`Durable.progress: give ${JSON.stringify(definition.name)} a progress Schema in Workflow.make`)
  }
  return Stream.unwrap(Service.useSync((client) => client.progress(definition, run))) as never
}

/**
 * Asks a run and its children to stop and undo what they have done. It does not wait for that, and gives `false` if the
 * run had ended. A run that is held for `Defect` or `StepFailed` stops at once, and its held step is not called again.
 * Under any other hold the cancel waits until the run goes on.
 */
export const cancel = (run: Target): Effect.Effect<boolean, RunNotFound | StoreError, Durable> =>
  Service.use((client) => client.cancel(run))

/**
 * `Signal.send` for tools that lack the signal's Schema: the value is given in its JSON form. One that turns out not to
 * fit the Schema is logged by the runner and passed over, and the run goes on waiting.
 */
export const signal = (
  run: Target,
  name: string,
  json: Schema.Json,
  options: SendOptions = {}
): Effect.Effect<void, Undeliverable | StoreError, Durable> => {
  knownOptions("Durable.signal", options, ["id"])
  const checked = Effect.orDie(checkSignalId(options.id))
  return Effect.flatMap(checked, (id) => Service.use((client) => client.signal(run, name, json, id)))
}

/** Which runs to prune. */
export interface PruneOptions {
  /** How long ago they ended, at the least. */
  readonly olderThan: Duration.Input
  readonly workflow?: string | undefined
  /** Only the runs that ended so. A policy's rejection counts as `succeeded`. */
  readonly status?: "succeeded" | "failed" | "cancelled" | undefined
  /** Spares the runs that ended with some undo failed. Without it each one that is deleted is warned of. */
  readonly keepFailedRollbacks?: boolean | undefined
}

/** One run to prune. The other options are conditions that it must meet. */
export interface PruneRunOptions extends Omit<PruneOptions, "olderThan"> {
  readonly run: Target
  /** How long ago it and its family ended, at the least. */
  readonly olderThan?: Duration.Input | undefined
}

// A run that is missing by mistake must not mean all runs.
const targetOf = (what: string, run: Target | undefined): Target => {
  if (typeof run === "string" || typeof run?.workflow === "string") return run
  throw new RangeError(`${what}: run must be a run's id or { workflow, key }, not ${String(run)}`)
}

const ageOf = (olderThan: Duration.Input | undefined): number => {
  const age = olderThan === undefined ? NaN : toMillis(olderThan)
  if (age >= 0 && age < Infinity) return age
  throw new RangeError(`Durable.prune: olderThan must be a duration, such as "30 days", not ${olderThan}`)
}

/**
 * Deletes settled runs with their journals, and gives how many. Their keys are then free. A run goes with its whole
 * family or not at all. If the one `run` that is named must stay, the error says why and what would work.
 *
 * Without `run` and `status`, it also trims the runs that are still going: their history before the last checkpoint that
 * is older than `olderThan` goes.
 */
export const prune: {
  (options: PruneRunOptions): Effect.Effect<number, RepairRefused | RunNotFound | StoreError, Durable>
  (options: PruneOptions): Effect.Effect<number, StoreError, Durable>
} = (options: PruneOptions | PruneRunOptions): Effect.Effect<number, never, Durable> => {
  knownOptions("Durable.prune", options, ["run", "olderThan", "workflow", "status", "keepFailedRollbacks"])
  const { keepFailedRollbacks = false, olderThan, status, workflow } = options
  checkStatus("Durable.prune", status, endings)
  const which = { workflow, state: status, keepFailedRollbacks }
  if (!("run" in options)) {
    const age = ageOf(olderThan)
    return Service.use((client) => client.prune({ ...which, olderThan: age })) as never
  }
  const run = targetOf("Durable.prune", options.run)
  const age = olderThan === undefined ? undefined : ageOf(olderThan)
  return Service.use((client) => client.pruneRun(run, { ...which, olderThan: age })) as never
}

/** The options of `erase`. */
export interface EraseOptions {
  /** Changes nothing, and tells what would be erased and refused. */
  readonly dryRun?: boolean | undefined
}

/**
 * Deletes all that is stored of the runs that have these tags, or of one run, with their whole families. A family that
 * is not settled is refused. It needs no key. Their keys are then free, so the same request would run again.
 */
export const erase: {
  (
    options: { readonly tags: Readonly<Record<string, string>> } & EraseOptions
  ): Effect.Effect<Erasure, StoreError, Durable>
  (options: { readonly run: Target } & EraseOptions): Effect.Effect<Erasure, RunNotFound | StoreError, Durable>
} = (options: { readonly run?: Target; readonly tags?: Readonly<Record<string, string>> } & EraseOptions) => {
  knownOptions("Durable.erase", options, ["run", "tags", "dryRun"])
  const { dryRun = false, tags = {} } = options
  if (typeof dryRun !== "boolean") throw new RangeError("Durable.erase: dryRun must be true or false")
  if ("run" in options === "tags" in options) throw new RangeError("Durable.erase takes either run or tags")
  const texts = typeof tags === "object" && tags !== null && !Array.isArray(tags) ? Object.values(tags) : []
  if ("tags" in options && (texts.length === 0 || texts.some((text) => typeof text !== "string"))) {
    throw new RangeError(`Durable.erase: tags must hold at least one text, as in { customer: "c-17" }`)
  }
  const which = "run" in options ? { run: targetOf("Durable.erase", options.run) } : { tags }
  return Service.use((client) => client.erase(which, dryRun)) as never
}

/**
 * Encrypts with the current key all that is plain or under another key, and gives how many runs that changed. It works
 * in batches beside live runners, and can be stopped and run again. From its start no Layer encrypts with another key,
 * and once it has given 0 the database needs no other.
 */
export const reencrypt: Effect.Effect<number, StoreError, Durable> = Service.use((client) =>
  Effect.map(client.reencrypt, ({ count }) => count)
)

/** A repair, which is refused for a run that is in no state for it. */
type Repairing<A = void> = Effect.Effect<A, RepairRefused | RunNotFound | StoreError, Durable>

/**
 * Lets a run that is on hold go on. The step that stopped it runs again, with the same idempotency key. If the defect of
 * a child holds it, that child is retried.
 */
export const resume = (run: Target): Repairing => Service.use((client) => client.repair(run, "resume"))

/** Runs again only the undos that failed in a run. Once they pass, the run has its original error. */
export const retryUndo = (run: Target): Repairing => Service.use((client) => client.repair(run, "retryUndo"))

/**
 * Lets a run that failed or was cancelled, and was cleanly undone, go on from its first undone step, or else its failed
 * one. It keeps its id and key, the steps that were undone get new idempotency keys, and failed children are retried too.
 *
 * A transaction, a child's success or a taken signal that has not been undone is never repeated. If new data would lead
 * the run away from such work, it fails with a defect before it calls any step on the new way.
 */
export const retry = (run: Target): Repairing => Service.use((client) => client.repair(run, "retry"))

/**
 * Ends a run that is on hold, or that a cancel has not stopped: as cancelled, or as failed if it was failing already. The
 * step under way is not called again and not undone, and its outcome is recorded as unknown. The rest is undone. Children
 * that are held or were asked to stop are abandoned too. It is refused under a hold for `Definition` or `Unreadable`.
 *
 * A held run that has ended already, as when an `afterSuccess` step failed, keeps its outcome and nothing is undone. The
 * work that it had left is given up, and it is settled. A run that such a step holds at a checkpoint gives it up, and goes on.
 */
export const abandon = (run: Target): Repairing => Service.use((client) => client.repair(run, "abandon"))

/**
 * Which steps an action would run and undo, in the run and in its children. Every such call that follows is listed, as
 * certain or as possible. It changes nothing, and is refused wherever the action would be, or would have no effect now.
 */
export const preview = (run: Target, action: Action): Repairing<Preview> => {
  if (!actions.includes(action)) {
    throw new RangeError(
      `Durable.preview: the action must be one of ${actions.join(", ")}, not ${JSON.stringify(action)}`
    )
  }
  return Service.use((client) => client.preview(run, action))
}

/** The request of the workflow `W`. */
type RequestOf<W> = W extends Runnable<infer Request, unknown, unknown, unknown> ? Request : never

/** Makes a schedule, for the `schedules` of a durable Layer. `request` makes each run's request from its tick's time. */
export const schedule = <W extends Runnable<never, unknown, unknown, unknown>>(
  name: string,
  workflow: W,
  options: Timing &
    (undefined extends RequestOf<W>
      ? { readonly request?: (at: Date) => RequestOf<W> }
      : { readonly request: (at: Date) => RequestOf<W> })
): Schedule<W> => makeSchedule(name, workflow, options)

/** Every schedule that a runner has had and that has not been removed, by name, with its next tick. */
export const schedules: Effect.Effect<ReadonlyArray<ScheduleState>, StoreError, Durable> = Service.use(
  (client) => client.schedules
)

/** Something that is done to a schedule, by its name. */
type OnSchedule<A = void> = Effect.Effect<A, ScheduleNotFound | StoreError, Durable>

/** Stops a schedule's ticks on every runner. Those that pass meanwhile are not made up for. */
export const pauseSchedule = (name: string): OnSchedule => Service.use((client) => client.pauseSchedule(name))

/** Lets a paused schedule go on from its next tick. */
export const resumeSchedule = (name: string): OnSchedule => Service.use((client) => client.resumeSchedule(name))

/**
 * Adds a tick now, even if the schedule is paused or its last run has not ended. A process that has the schedule stores
 * the run at once and gives its id, which is that of an earlier run if the request's key has one. It gives `None` if the
 * request fails. So does any other process, and a transaction: these leave the tick to a runner. `schedules` then has
 * the `lastRun` or the `problem`.
 */
export const triggerSchedule = (name: string): OnSchedule<Option.Option<string>> =>
  Service.use((client) => Effect.map(client.triggerSchedule(name), Option.fromUndefinedOr))

/** Forgets a schedule that no live runner has, with the ticks that it has missed. Its runs stay. */
export const removeSchedule = (
  name: string
): Effect.Effect<void, ScheduleNotFound | ScheduleInUse | StoreError, Durable> =>
  Service.use((client) => client.removeSchedule(name))

/** The options of `layerMetrics`. */
export interface MetricsOptions {
  /** How long to wait between two counts. Default 15 seconds. It waits longer after a count that was slow. */
  readonly interval?: Duration.Input | undefined
  /** Where counting stops, for each workflow and each way of ending. Default 10,000. `Infinity` counts all. */
  readonly maxEnded?: number | undefined
}

/**
 * Keeps gauges of the stored runs: by status, on hold, with a failed rollback, and queued, with the age of the oldest.
 * They cover the whole database, so one process is enough. It only reads.
 */
export const layerMetrics = (options: MetricsOptions = {}): Layer.Layer<never, never, Durable> => {
  knownOptions("Durable.layerMetrics", options, ["interval", "maxEnded"])
  const { interval = "15 seconds", maxEnded = 10_000 } = options
  const millis = toMillis(interval)
  if (!(millis > 0 && millis < Infinity)) {
    throw new RangeError(`Durable.layerMetrics: interval must be a duration, such as "15 seconds", not ${interval}`)
  }
  return metricsLayer(
    millis,
    maxEnded === Infinity ? maxEnded : wholeNumber("Durable.layerMetrics: maxEnded", maxEnded)
  )
}
