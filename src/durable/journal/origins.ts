/**
 * An origin is a row that says where a replay may begin: at a checkpoint, with the few earlier rows and events that the
 * rest of the run still needs. Whatever else came before it is only history, and is not read at a wake.
 */
import * as Effect from "effect/Effect"
import { segmentsOf, spell } from "../../workflow/front.ts"
import type { Query } from "../store/database.ts"
import type { JournalRow } from "../store/rows.ts"
import type { Store } from "../store/store.ts"
import { type Event, isRepair } from "./events.ts"
import type { Outline } from "./outline.ts"
import { PositionMap } from "./positionMap.ts"
import { type Position, positionOf } from "./positions.ts"
import { decodeRow, hasRole, type Name, type Origin, type Row } from "./rows.ts"
import type { Recorded } from "./work.ts"

/** The position at which the run itself comes to a row: its own, or that of the detached work that it is in. */
export const ownPositionOf = (outline: Outline, name: Name): Position => {
  if (!outline.isDetached(name.key)) return positionOf(outline, name)
  const segments = segmentsOf(name.key).map(spell)
  const keys = segments.map((_, i) => segments.slice(0, i + 1).join("/"))
  return positionOf(outline, { _tag: "Start", key: keys.find((key) => outline.isDetached(key))! })
}

/** Makes the test for what a run comes to only after a checkpoint. */
export const liesAfter = (outline: Outline, checkpoint: Name): ((name: Name) => boolean) => {
  const map = new PositionMap<true>()
  map.set(positionOf(outline, checkpoint), true)
  return (name) => name.key !== "" && map.behind(ownPositionOf(outline, name)) !== undefined
}

/** The origin for a checkpoint that the run has passed. All that began before the checkpoint must have ended. */
export const originAt = ({ journal, outline }: Recorded, checkpoint: Row): Origin => {
  const isLater = liesAfter(outline, checkpoint.name)
  // Of the rows that were set aside, these tell which idempotency key and which child a step is to have next.
  const isNeeded = ({ entry, id, n, name }: Row): boolean =>
    journal.live.get(id)?.n === n || name._tag === "Child" || hasRole(name, "undo") || "digests" in entry
  const rows = journal.rows.filter(
    (row) => row === checkpoint || (isNeeded(row) && (isLater(row.name) || isOfRollback(row, checkpoint)))
  )
  const oldest = rows[0]!.n
  const children = new Set(rows.map(({ entry }) => entry.child))
  const taken = new Set(Array.from(journal.live.values(), ({ entry }) => entry._tag === "Took" && entry.event))
  const isKept = (event: Event, n: number): boolean => {
    switch (event._tag) {
      case "Signal":
        return !taken.has(n)
      case "ChildrenEnded":
        // A child can end before the row that names it is stored.
        return event.children.some((child) => children.has(child) || !journal.hasHadChild(child))
      case "Repair":
        return event.after >= oldest || journal.log.stops.includes(event)
      case "Cancel":
        return journal.log.stops.includes(event)
      case "Upgrade":
        return true
      case "Withdrawn":
      case "Pause":
        return false
    }
  }
  const events = journal.log.posted.filter(({ event, n }) => isKept(event, n))
  return {
    checkpoint: checkpoint.n,
    rows: [...new Set([...rows.map(({ n }) => n), ...journal.numbersUnderWay])],
    seen: journal.log.count,
    events: events.map(({ n }) => n),
    retries: journal.retries - events.filter(({ event }) => isRepair(event, "retry")).length
  }
}

const isOfRollback = ({ n, name }: Row, checkpoint: Row): boolean =>
  (name._tag === "Rollback" || name._tag === "Finish") && n > checkpoint.n

/** What is read of a run, to make its `RunJournal`. */
export type Texts = readonly [rows: ReadonlyArray<JournalRow>, events: ReadonlyArray<string>, origin?: Origin]

/** The origin in a stored row. */
export const originIn = (row: JournalRow): Origin => (decodeRow(row).entry as { readonly origin: Origin }).origin

/**
 * Reads a run from the origin in a row on, with its request and its outcome. `eventsAfter` reads its later events, and
 * rows from number `before` on are left out.
 */
export const readFrom: <E>(
  store: Store,
  run: number,
  at: JournalRow,
  eventsAfter: (seen: number) => Effect.Effect<ReadonlyArray<string>, E>,
  before?: number
) => Effect.Effect<Texts, E | Effect.Error<Query<never>>> = Effect.fnUntraced(
  function* (store, run, at, eventsAfter, before) {
    const origin = originIn(at)
    const rows = yield* store.rowsFrom(run, origin.rows, at.n, before)
    const kept = origin.events.length === 0 ? [] : yield* store.eventsNumbered(run, origin.events)
    return [rows, [...kept, ...(yield* eventsAfter(origin.seen))], origin] as const
  }
)
