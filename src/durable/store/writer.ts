/** The writes that every run makes, in batches. Each database has its own fastest way to make them. */
import type * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"
import type { StoreError } from "../errors.ts"
import type { Query } from "./database.ts"
import type { NewRun, Write, Written } from "./rows.ts"

/** Each function is one commit. */
export interface Writer {
  /** Stores runs with their requests. It gives the `seq` of each, or `undefined` where the id or the key was taken. */
  readonly insert: (
    runs: ReadonlyArray<NewRun>,
    bytes: number
  ) => Effect.Effect<ReadonlyArray<number | undefined>, SqlError | StoreError>
  readonly write: (writes: ReadonlyArray<Write>, bytes: number) => Query<ReadonlyArray<Written>>
}

/**
 * Applies the change `c` to the run `r`. An event that the owner has not seen keeps the run due and `running`, unless
 * it is held. An ending is never taken back, not even by a write that was delayed on its way.
 */
export const changeAssignments: string = `
  state = CASE
    WHEN r.ended_at IS NOT NULL THEN r.state
    WHEN c.state = 'waiting' AND c.hold_reason IS NULL AND r.events > c.seen THEN 'running'
    ELSE c.state END,
  ended_at = coalesce(r.ended_at, c.ended_at),
  summary = CASE WHEN r.ended_at IS NULL THEN c.summary ELSE r.summary END,
  due_at = CASE
    WHEN c.done = 0 AND c.hold_reason IS NULL AND r.events > c.seen THEN coalesce(r.due_at, r.started_at)
    ELSE c.due_at END,
  held_by = CASE WHEN c.hold_reason IS NULL THEN NULL ELSE r.owner END,
  owner = CASE WHEN c.released = 1 THEN NULL ELSE r.owner END,
  epoch = r.epoch + c.released,
  undo_failed = CASE WHEN r.ended_at IS NULL THEN c.undo_failed ELSE r.undo_failed END,
  done = c.done,
  in_doubt = c.in_doubt,
  recoveries = c.recoveries,
  bytes = c.bytes,
  hold_reason = c.hold_reason,
  hold = c.hold,
  waiting_for = c.waiting_for`

/** The fields of a change, with their types in PostgreSQL. */
export const changeColumns = {
  state: "text",
  ended_at: "float8",
  done: "int",
  due_at: "float8",
  in_doubt: "int",
  recoveries: "int",
  bytes: "float8",
  hold_reason: "text",
  hold: "text",
  waiting_for: "text",
  summary: "text",
  undo_failed: "int",
  seen: "int",
  released: "int"
} as const

/** Lets a call's entry take the place of the row which says that it began. An entry is never replaced. */
export const onJournalConflict: string =
  "ON CONFLICT (run, n) DO UPDATE SET entry = excluded.entry, began_at = excluded.began_at WHERE j.entry IS NULL"
