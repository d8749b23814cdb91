/** What a run's own row says that it waits for. */
import type { RunRow } from "../store/rows.ts"

/** The deadline of a wait that has none: the last moment that a Date holds. */
export const never = 8.64e15

/** Something that a run is waiting for. A `waitForAny` has one for each of its signals. */
export interface Wait {
  readonly path: string
  /** Absent for a sleep, and for the pause before a retry. */
  readonly signal?: string | undefined
  /** The id of the child that it waits for. Such a wait has no deadline. */
  readonly child?: string | undefined
  /** When the wait ends at the latest, in milliseconds since the epoch. */
  readonly until: number
}

/** What the run in a row waits for. */
export const waitsOf = ({ waiting_for }: Pick<RunRow, "waiting_for">): Array<Wait> =>
  JSON.parse(waiting_for ?? "[]") as Array<Wait>
