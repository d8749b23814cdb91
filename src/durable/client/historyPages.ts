/** The history of a run that has checkpoints is read in pages, newest first. Each begins at an origin or at the start. */
import * as Effect from "effect/Effect"
import type { ClientParts, Stored } from "./parts.ts"
import { originIn, readFrom, type Texts } from "../journal/origins.ts"
import { decodeRow } from "../journal/rows.ts"
import { StoredRun } from "../journal/storedRun.ts"
import type { JournalRow, RunRow } from "../store/rows.ts"

/** One page. */
export interface Page {
  /** The run as far as the page goes. */
  readonly run: StoredRun
  /** The number of the row before which the page before ends, if there is one. */
  readonly earlier?: number | undefined
  /** When the page ends, unless it is the last. */
  readonly end?: number | undefined
}

/** A page has about this many rows, beside those since its last checkpoint. */
const pageRows = 1000

const range = (after: number, last: number): Array<number> =>
  Array.from({ length: Math.max(last - after, 0) }, (_, i) => after + 1 + i)

/**
 * The last page of a run, or the one that ends where the page with `earlier: before` begins. That is empty if a prune
 * has trimmed it since. A page never reaches back past an upgrade's checkpoint, so one outline fits all its rows.
 */
export const pageOf: (parts: ClientParts, row: RunRow, hasRequest: boolean, before?: number) => Stored<Page> =
  Effect.fnUntraced(function* ({ guard, reader, store }, row, hasRequest, before) {
    const { seq } = row
    const latest = yield* reader.load(row, hasRequest ? "request" : undefined)
    if (latest.journal.origin === undefined && before === undefined) return { run: latest }
    const hasEarlier = (at: JournalRow): Stored<boolean> => guard(store.hasRowsBefore(seq, at.n, originIn(at).rows))

    const next =
      before === undefined ? undefined : yield* guard(store.lastOrigin(seq, Math.min(before, latest.lastRow) + 1))
    const endsBefore = next?.n ?? latest.lastRow + 1
    const { upgrades } = latest.journal
    const definition = upgrades.find(({ after }) => after >= endsBefore)?.from.definition ?? row.definition
    const outline = yield* reader.outlineOf(definition)
    const asItWas: RunRow = { ...row, definition, state: "running", ended_at: null }
    if (before !== undefined && (next === undefined || !(yield* hasEarlier(next)))) {
      return { run: new StoredRun(asItWas, outline, yield* guard(store.rowsFrom(seq, [], 1, 1)), []) }
    }

    const lastUpgrade = upgrades.findLast(({ after }) => after < endsBefore)?.after ?? 0
    const [first] = yield* guard(store.nextOrigins(seq, 0, 1))
    const isTrimmed = first !== undefined && !(yield* hasEarlier(first))
    const found = yield* guard(store.lastOrigin(seq, Math.max(endsBefore - pageRows, lastUpgrade + 1)))
    const begin = found ?? (isTrimmed ? first : undefined)

    const { rows: shownLater = [], seen: lastEvent = row.events } = next ? originIn(next) : {}
    const eventsAfter = (seen: number) =>
      seen >= lastEvent ? Effect.succeed([]) : store.eventsNumbered(seq, range(seen, lastEvent))
    const fromStart: Stored<Texts> = guard(Effect.all([store.rowsFrom(seq, [], 1, endsBefore), eventsAfter(0)]))
    const [rows, events, origin] = yield* begin
      ? guard(readFrom(store, seq, begin, eventsAfter, endsBefore))
      : fromStart
    const own = rows.filter(({ n }) => !shownLater.includes(n))
    return {
      run: new StoredRun(next ? asItWas : row, outline, own, events, origin),
      earlier: begin && (yield* hasEarlier(begin)) ? begin.n : undefined,
      end: next && decodeRow(next).entry.start
    }
  })
