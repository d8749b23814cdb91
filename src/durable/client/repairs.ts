/** Repairing runs. A repair is one event and one change to the run's row, and whichever runner takes the run does the rest. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { Target } from "../../workflow/front.ts"
import { RepairRefused, type RunNotFound } from "../errors.ts"
import { liveLines, successorOf, traitsIn } from "../repair/lines.ts"
import { type Action, mayReplace, type Preview, previewOf, refusalOf, type Subject, voidsOf } from "../repair/plans.ts"
import { failedUndos } from "../repair/voids.ts"
import type { Row } from "../replay/definition.ts"
import type { Event, Repair, RepairEvent } from "../replay/entries.ts"
import { machineClock } from "../runner/retrying.ts"
import type { JournalRow, RunRow } from "../store/rows.ts"
import { type ClientParts, getRow, type Stored, writeAndWake } from "./parts.ts"
import { holdOf, summaryOf } from "./runView.ts"

/** The repairs. */
export interface Repairs {
  readonly repair: (run: Target, repair: Repair) => Stored<void, RunNotFound | RepairRefused>
  readonly preview: (run: Target, action: Action) => Stored<Preview, RunNotFound | RepairRefused>
}

/** How often, and after what pause, a repair looks again at a run that its runner is about to settle. */
const settlingLooks = 40
const settlingPause = Duration.millis(25)

const isSettling = ({ done, owner, state }: RunRow): boolean =>
  (state === "failed" || state === "cancelled") && done === 0 && owner !== null

/** Makes the repairs. */
export const makeRepairs = (parts: ClientParts): Repairs => {
  const { clock, guard, runner, store } = parts

  // `underWay` are the calls that have no row yet.
  const subjectOf = Effect.fnUntraced(function* (row: RunRow, underWay: ReadonlyArray<JournalRow>) {
    const stored = yield* guard(store.history(row.seq))
    const texts = row.events === 0 ? [] : yield* guard(store.eventsOf(row.seq))
    const definition = yield* guard(store.findDefinition(row.definition))
    const events = texts.map((text) => JSON.parse(text) as Event)
    const names = new Set(stored.map(({ name }) => name))
    const lines = liveLines([...stored, ...underWay.filter(({ name }) => !names.has(name))], events)
    const subject: Subject = { row, events, lines, outline: JSON.parse(definition!.outline) as Array<Row> }
    return { subject, stored }
  })

  // Two children of one step must not both succeed.
  const refusalByParent = Effect.fnUntraced(function* ({ id, parent }: RunRow) {
    const row = parent === null ? undefined : yield* guard(store.find(parent))
    if (row === undefined) return undefined
    const { stored, subject } = yield* subjectOf(row, [])
    const successor = successorOf(id, stored)
    if (successor !== undefined) return `its parent has since started the run ${successor} in its place`
    return mayReplace(subject, id)
      ? `its parent ${row.id} may yet start another run in its place. Wait for the parent to end`
      : undefined
  })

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

  const read = Effect.fnUntraced(function* (run: Target, action: Action) {
    const reopens = action === "retry" || action === "retryUndo"
    const row = yield* reopens ? rowOnceSettled(run) : getRow(parts, run)
    const { stored, subject } = yield* subjectOf(row, runner()?.resident(row.id)?.underWay ?? [])
    const why = refusalOf(subject, action) ?? (action === "retry" ? yield* refusalByParent(row) : undefined)
    if (why !== undefined) return yield* new RepairRefused({ action, id: row.id, workflow: row.workflow, why })
    return { subject, reopens, lastRow: stored.at(-1)?.n ?? 0 }
  })

  const repair: Repairs["repair"] = Effect.fnUntraced(function* (run, action) {
    // A refusal may be due to this same repair, made before and never confirmed.
    const checked = Effect.tapErrorTag(read(run, action), "RepairRefused", () => guard(store.confirm))
    const { lastRow, reopens, subject } = yield* checked
    const { row } = subject
    const now = clock.currentTimeMillisUnsafe()
    const voids = voidsOf(subject, action).map(({ n }) => n)
    const event: RepairEvent = {
      at: now,
      repair: action,
      after: lastRow,
      ...(voids.length > 0 && { voids }),
      ...(action === "retryUndo" && { undos: failedUndos(traitsIn(subject.outline), subject.lines).map(({ n }) => n) }),
      was: row.state,
      cause: summaryOf(row).cause,
      hold: holdOf(row)
    }
    const repaired = store.repair({ row, entry: JSON.stringify(event), now, reopens })
    const isRepaired = yield* writeAndWake(parts, repaired, (isRepaired, runner) => {
      const resident = runner.resident(row.id)
      if (isRepaired && resident?.run.row.epoch === row.epoch) resident.lose()
      runner.wake(row)
    })
    if (isRepaired) return
    const why = "it changed at that very moment, as by another repair. Look at it again"
    return yield* new RepairRefused({ action, id: row.id, workflow: row.workflow, why })
  })

  return {
    repair,
    preview: (run, action) => Effect.map(read(run, action), ({ subject }) => previewOf(subject, action))
  }
}
