/** Repairing runs. A repair is one event and one change to the run's row, and whichever runner takes the run does the rest. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { Target } from "../../workflow/front.ts"
import { RepairRefused, type RunNotFound } from "../errors.ts"
import { encodeEvent, type Repair } from "../journal/events.ts"
import { hasFailed } from "../journal/rows.ts"
import type { Preview } from "../repair/forecast.ts"
import { previewOf } from "../repair/preview.ts"
import { type Action, ownRefusalOf, refusalOf } from "../repair/refusals.ts"
import { repairEventOf } from "../repair/voids.ts"
import { machineClock } from "../runner/retrying.ts"
import type { RunRow } from "../store/rows.ts"
import { type ClientParts, getRow, type Stored, writeAndWake } from "./parts.ts"

/** The repairs. */
export interface Repairs {
  /** A run that repairs its own child says so, as it is not to be asked whether it agrees. */
  readonly repair: (run: Target, repair: Repair, by?: "parent") => Stored<void, RunNotFound | RepairRefused>
  readonly preview: (run: Target, action: Action) => Stored<Preview, RunNotFound | RepairRefused>
}

/** How often, and after what pause, a repair looks again at a run that its runner is about to settle. */
const settlingLooks = 40
const settlingPause = Duration.millis(25)

const abandonTries = 5

const isSettling = ({ done, owner, state }: RunRow): boolean =>
  (state === "failed" || state === "cancelled") && done === 0 && owner !== null

const reopens = (action: Action): boolean => action === "retry" || action === "retryUndo"

/** Makes the repairs. */
export const makeRepairs = (parts: ClientParts): Repairs => {
  const { clock, family, guard, reader, runner, store } = parts

  // A child, or a run with an outbox, is settled by a second write, a moment after its caller has heard of its failure.
  const rowOnceSettled = Effect.fnUntraced(function* (run: Target) {
    let row = yield* getRow(parts, run)
    if (yield* store.inTransaction) return row
    for (let looks = 0; looks < settlingLooks && isSettling(row); looks++) {
      yield* machineClock.sleep(settlingPause)
      row = yield* getRow(parts, run)
    }
    return row
  })

  const allowed = Effect.fnUntraced(function* (target: Target, action: Action, by?: "parent") {
    const row = yield* reopens(action) ? rowOnceSettled(target) : getRow(parts, target)
    const run = yield* reader.load(row)
    const why = by === "parent" ? ownRefusalOf(run, action) : yield* refusalOf(reader, run, action)
    return why === undefined ? run : yield* new RepairRefused({ action, id: row.id, workflow: row.workflow, why })
  })

  // An undo gets its row once it has lasted a moment. Without the row, it would be called again and hang again.
  const awaitStuckUndo = Effect.fnUntraced(function* (target: Target) {
    const { journal, row } = yield* reader.load(yield* getRow(parts, target))
    const isUndoing = journal.isStopping && [...journal.live.values()].some(({ entry }) => hasFailed(entry))
    if (!isUndoing || row.owner === null || (yield* store.inTransaction)) return
    for (let looks = 0; looks < settlingLooks; looks++) {
      if ((yield* guard(store.unfinished(row.seq))).length > 0 || (yield* reader.find(row.id))?.epoch !== row.epoch)
        return
      yield* machineClock.sleep(settlingPause)
    }
  })

  // Gives the run's row if it changed hands meanwhile, so that nothing was stored.
  const tryRepair = Effect.fnUntraced(function* (target: Target, action: Repair, by?: "parent") {
    // A refusal may be due to this same repair, made before and never confirmed.
    const run = yield* Effect.tapErrorTag(allowed(target, action, by), "RepairRefused", () => guard(store.confirm))
    const { row } = run
    const now = clock.currentTimeMillisUnsafe()
    const entry = encodeEvent(repairEventOf(run, action, now, by))
    const repaired = store.repair({ row, entry, now, reopens: reopens(action) })
    const isRepaired = yield* writeAndWake(parts, repaired, (isRepaired, runner) => {
      const resident = runner.resident(row.id)
      if (isRepaired && resident?.run.row.epoch === row.epoch) resident.lose()
      runner.wake(row)
    })
    return isRepaired ? undefined : row
  })

  const repair: Repairs["repair"] = Effect.fnUntraced(function* (target, action, by) {
    if (action === "abandon") yield* awaitStuckUndo(target)
    let row = yield* tryRepair(target, action, by)
    // Only a run that is being stopped changes hands while it can be repaired, and a second `abandon` does no harm.
    for (let tries = 1; row !== undefined && action === "abandon" && tries < abandonTries; tries++) {
      row = yield* tryRepair(target, action, by)
    }
    if (row === undefined) return
    const why = (yield* guard(store.isBeingPruned(row.id)))
      ? "it is being pruned with its family"
      : "it changed at that very moment, as by another repair. Look at it again"
    return yield* new RepairRefused({ action, id: row.id, workflow: row.workflow, why })
  })

  const preview: Repairs["preview"] = Effect.fnUntraced(function* (target, action) {
    const run = yield* allowed(target, action)
    return yield* previewOf(reader, family, run.withCalls(runner()?.resident(run.row.id)?.underWay ?? []), action)
  })

  return { repair, preview }
}
