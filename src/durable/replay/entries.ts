/** The names and the contents of journal entries and events. All of this is stored. */
import type { Kind, Role } from "../../workflow/front.ts"
import type { State } from "../store/rows.ts"
import type { Reason } from "./causes.ts"
import type { Hold } from "./hold.ts"
import type { StoredOutcome } from "./results.ts"
import type { Json } from "./values.ts"

/** The parts of the name of a call's entry. A decision of the interpreter has only a key. */
export type Name = readonly [key: string, kind: Kind, role: Role, attempt: number] | readonly [key: string]

/** A name as text. */
export const nameOf = (...name: Name): string => JSON.stringify(name)

/** What is stored for a call, a wait or a decision. Times are milliseconds since the epoch. */
export interface Entry extends StoredOutcome {
  readonly start: number
  readonly end: number
  /** It was stopped before it began. */
  readonly skipped?: true
  /** The event that a wait took. */
  readonly event?: number
  /** Which signal a `waitForAny` took. */
  readonly signal?: string
  /** The signal that a wait did not get in time. */
  readonly missed?: string | undefined
  /** The run that a child step started. */
  readonly child?: string
  /** A digest of each item of a `forEach`. */
  readonly digests?: ReadonlyArray<string> | undefined
  /** Its defect held the run, so the call has yet to end. */
  readonly held?: true
  /** The run was abandoned while it was under way, and it may have taken effect. */
  readonly unknown?: true
}

/** A way to repair a run. */
export type Repair = "resume" | "retry" | "retryUndo" | "abandon"

/** A repair, and what the run was like before it. */
export interface RepairEvent {
  readonly at: number
  readonly repair: Repair
  /** The number of the journal's last row at the time. */
  readonly after: number
  /** The rows that no replay is to go by any more. */
  readonly voids?: ReadonlyArray<number>
  /** The rows of the failed undos that are to be tried again. */
  readonly undos?: ReadonlyArray<number>
  readonly was: State
  readonly cause?: ReadonlyArray<Reason> | undefined
  readonly hold?: Hold | undefined
}

/** What comes to a run from outside. */
export type Event =
  | { readonly at: number; readonly cancel: true }
  | { readonly at: number; readonly signal: string; readonly json: Json }
  | { readonly at: number; readonly children: ReadonlyArray<string> }
  | RepairEvent

/** Whether an event asks its run to stop. */
export const asksToStop = (event: Event): boolean =>
  "cancel" in event || ("repair" in event && event.repair === "abandon")

/** The events that still count. A `retry` takes back the cancels before it. */
export const sinceRetry = (events: ReadonlyArray<Event>): ReadonlyArray<Event> =>
  events.slice(events.findLastIndex((event) => "repair" in event && event.repair === "retry") + 1)

/** Whether a run with these events has been asked to stop. */
export const isCancelAsked = (events: ReadonlyArray<Event>): boolean => sinceRetry(events).some(asksToStop)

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

/** The path in a key. A name's own `#` and `[` are escaped, so no name can be taken for one of these parts. */
export const pathIn = (key: string): string => key.replace(/\/#(attempt|retry|child)\[\d+\]/g, "")

/** Whether a key is that of the entry which says which run a child step has started. */
export const isChildStart = (key: string): boolean => /\/#child\[\d+\]$/.test(key)
