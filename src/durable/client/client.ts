/** What any process can do with stored runs, whether or not it executes them. */
import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { Task } from "../../base/task.ts"
import type { Report } from "../../report/reportValue.ts"
import type { Target } from "../../workflow/front.ts"
import { type Asks, makeAsks } from "./ask.ts"
import { type Retried, retriedIn } from "./attempts.ts"
import { type Erase, makeErase } from "./erase.ts"
import { type Events, makeEvents } from "./events.ts"
import { inspect, type Inspection } from "./inspection.ts"
import { type ClientParts, findRow, getRow, type Stored, waitingInSteps } from "./parts.ts"
import { makePrunes, type Prunes } from "./prune.ts"
import { type FollowProgress, latestProgress, makeProgress } from "./progress.ts"
import { type AwaitResult, makeResult } from "./result.ts"
import { type Reencrypted, reencryptWith } from "./reencrypt.ts"
import { makeRepairs, type Repairs } from "./repairs.ts"
import { makeSchedules, type Schedules, type StartTick } from "./schedules.ts"
import { makeStart } from "./start.ts"
import { makeWatch, type Watch } from "./watch.ts"
import { type DefinitionRefused, RunNotFound, type StoreError } from "../errors.ts"
import { pageOf } from "./historyPages.ts"
import { reportOf } from "../history/report.ts"
import { RunValues } from "../history/values.ts"
import { type Judged, upgradeAll, type Upgrading } from "../upgrade/upgrade.ts"
import { rehearseAll, type Tried } from "../rehearsal/deploy.ts"
import { type Input, type InputQuery, inputsOf } from "../rehearsal/inputs.ts"
import type { Outcome } from "../replay/outcomes.ts"
import { type Run, runOf } from "./runView.ts"
import { summaryOf } from "../replay/summary.ts"
import { storedKey } from "../keys.ts"
import type { Definition } from "../replay/definition.ts"
import type { Start, Starting } from "../runner/workplace.ts"
import type { Overview } from "../store/overviewQueries.ts"
import type { RunRow } from "../store/rows.ts"
import type { Selection } from "../store/runQueries.ts"
import type { Usage } from "../store/versionQueries.ts"

/** The untyped side of `Durable`. */
export interface Client extends Asks, Events, Prunes, Repairs, Schedules {
  readonly start: Start
  readonly result: AwaitResult
  /** `start`, and then `result`. */
  readonly run: (definition: Definition, request: unknown, options: Starting) => Task
  readonly find: (run: Target) => Stored<Run | undefined>
  readonly status: (run: Target) => Stored<Run["status"] | undefined>
  readonly list: (selection: Selection) => Stored<Array<Run>>
  readonly history: (run: Target, hasValues: boolean, before?: number) => Stored<Report, RunNotFound>
  readonly inputs: (query: InputQuery) => Stream.Stream<Input, StoreError>
  readonly upgrade: (upgrading: Upgrading) => Stream.Stream<Judged, DefinitionRefused | StoreError>
  readonly rehearse: (definitions: ReadonlyArray<Definition>) => Stream.Stream<Tried, DefinitionRefused | StoreError>
  readonly usage: Stored<ReadonlyArray<Usage>>
  readonly watch: Watch
  readonly progress: FollowProgress
  readonly erase: Erase
  readonly reencrypt: Stored<Reencrypted>
  /** The stored runs in figures, with at most `mostEnded` counted for each workflow and ended state. */
  readonly overview: (mostEnded?: number) => Stored<Overview>
  /** The name of every workflow that has been registered. */
  readonly workflows: Stored<ReadonlyArray<string>>
  readonly inspect: (run: Target) => Stored<Inspection, RunNotFound>
  readonly retried: (run: Target) => Stored<Array<Retried>, RunNotFound>
}

/** How many of a run's children `find` names. */
const childrenShown = 100

/** Makes a client. */
export const makeClient = (parts: ClientParts, startTick: StartTick): Client => {
  const { clock, guard, runner, store, watcher } = parts
  const now = (): number => clock.currentTimeMillisUnsafe()
  // A child step sees to its own waiting.
  const [startChild, startOther] = [makeStart(parts), makeStart(waitingInSteps(parts))]
  const start: Start = (definition, request, options) =>
    (options.parent === undefined ? startOther : startChild)(definition, request, options)
  const result = makeResult(waitingInSteps(parts))

  // A run that has its key already may fail before the wait for it has begun.
  const run: Client["run"] = (definition, request, options) =>
    Effect.suspend(() => {
      let stopExpecting: (() => void) | undefined
      const onKey = (key: string): void => {
        stopExpecting = watcher.expect(definition.name, key)
      }
      const ended = Effect.flatMap(start(definition, request, { ...options, onKey }), (id) => result(definition, id))
      return Effect.ensuring(
        ended,
        Effect.sync(() => stopExpecting?.())
      )
    })

  const view = Effect.fnUntraced(function* (row: RunRow) {
    const outcome = summaryOf(row).abridged ? (yield* guard(store.ends(row.seq))).outcome : undefined
    const found = outcome === undefined ? runOf(row, now()) : runOf(row, now(), JSON.parse(outcome) as Outcome)
    const children = yield* guard(store.list({ parent: row.id, limit: childrenShown }))
    const progress = yield* latestProgress(parts, row)
    const ids = children.map(({ id }) => id)
    return { ...found, ...(ids.length > 0 && { children: ids }), ...(progress !== undefined && { progress }) }
  })

  const list: Client["list"] = Effect.fnUntraced(function* (selection) {
    const key = selection.key === undefined ? undefined : yield* storedKey(selection.key)
    const rows = yield* guard(store.list({ ...selection, key }))
    return rows.map((row) => runOf(row, now()))
  })

  const history: Client["history"] = Effect.fnUntraced(function* (run, hasValues, before) {
    const row = yield* getRow(parts, run)
    // A call has a row only once it has lasted a while, but its own process knows of it from the start.
    const underWay = runner()?.resident(row.id)?.underWay ?? []
    const { earlier, end, run: page } = yield* pageOf(parts, row, hasValues, before)
    const stored = before === undefined ? page.withCalls(underWay) : page
    if (!hasValues) return yield* reportOf(stored, end ?? now(), earlier)
    const { request, rows } = stored.journal
    // Read last: a process stores its masks before any value that needs them.
    const definition = yield* guard(store.findDefinition(stored.row.definition))
    if (definition === undefined || request === undefined) return yield* new RunNotFound({ run })
    return yield* reportOf(stored, end ?? now(), earlier, new RunValues(definition.masks, request, rows.length))
  })

  return {
    ...makeAsks(parts),
    ...makeEvents(parts),
    ...makePrunes(parts),
    ...makeRepairs(parts),
    ...makeSchedules(parts, startTick),
    start,
    result,
    run,
    find: (run) => Effect.flatMap(findRow(parts, run), (row) => (row ? view(row) : Effect.undefined)),
    status: (run) => Effect.map(findRow(parts, run), (row) => row?.state),
    list,
    history,
    inputs: (query) => inputsOf(parts, query),
    upgrade: (upgrading) => upgradeAll(parts, upgrading),
    rehearse: (definitions) => rehearseAll(parts, definitions),
    usage: guard(store.usage),
    progress: makeProgress(parts),
    erase: makeErase(parts),
    reencrypt: reencryptWith(parts),
    watch: makeWatch(parts, view),
    overview: (mostEnded) => Effect.suspend(() => guard(store.overview(now(), mostEnded))),
    workflows: guard(store.workflows),
    inspect: (run) => inspect(parts, run),
    retried: (run) => retriedIn(parts, run)
  }
}
