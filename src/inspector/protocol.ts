/** What the server and the page say to each other. Times are milliseconds since the epoch. Only types are here. */
import type { Json } from "effect/Schema"
import type { Inspection } from "../durable/client/inspection.ts"
import type { Action, Preview, Run, ScheduleState } from "../durable/Durable.ts"
import type { Overview } from "../durable/store/overviewQueries.ts"
import type { Entry, Kind as EntryKind, Status } from "../report/entry.ts"
import type { Variant } from "../report/kinds.ts"

export type { Action, Json, Preview, ScheduleState, Status }

/** What a part is, with each variant as a kind of its own. */
export type Kind = EntryKind | Variant

/** Every successful answer. */
export interface Answer<A> {
  readonly access: "read" | "operate"
  /** The server's time, by which ages are told. */
  readonly now: number
  readonly data: A
}

/** An error in a line: its tag or name, and its message. It has none of the error's fields. */
export interface Problem {
  readonly name: string
  readonly message: string
}

/** A run as a list shows it. */
export interface RunSummary extends Omit<Run, "error"> {
  readonly error: Problem | undefined
}

/** The kinds of trouble that need a person. */
export type Trouble = "held" | "rollbackFailed" | "outboxFailed"

/** What runs can be filtered by as their state. */
export type StateFilter = Run["status"] | Trouble

/** The overview. */
export interface OverviewView extends Pick<Overview, "counts" | "queues"> {
  readonly trouble: Record<Trouble, { readonly count: number; readonly newest: ReadonlyArray<RunSummary> }>
  readonly schedules: ReadonlyArray<ScheduleState>
}

/** One page of runs. */
export interface RunsView {
  readonly runs: ReadonlyArray<RunSummary>
  /** The `after` of the next page, if there is one. */
  readonly next: string | undefined
  readonly workflows: ReadonlyArray<string>
}

/** One part of a definition. It is inside the nearest one before it that is less deep. */
export interface Part {
  readonly path: string
  readonly name: string
  readonly kind: Kind
  readonly depth: number
  /** A step that starts a child run, or a pure one, of which a run stores nothing. */
  readonly trait: "child" | "pure" | undefined
}

/** One call of a step that was called more than once. */
export interface Attempt {
  readonly startMillis: number
  readonly durationMillis: number
  readonly status: Status
  readonly error: Problem | undefined
}

type Optional<K extends keyof Entry> = { readonly [Field in K]: Entry[Field] | undefined }

/** An entry of a run's history, without its values. */
export interface Line
  extends
    Pick<Entry, "path" | "name" | "depth" | "status" | "attempts" | "durationMillis">,
    Optional<"exited" | "outcomeUnknown" | "verdict" | "reason" | "decision" | "child"> {
  readonly kind: Kind
  readonly startMillis: number
  /** How many later lines have the same path, as those of a group's later attempts do. Absent for none. */
  readonly nth: number | undefined
  /** The index of the part that it is a run of. An undo or an item has none. */
  readonly part: number | undefined
  /** A repair has put it behind the run. */
  readonly isSetAside: true | undefined
  readonly calls: ReadonlyArray<Attempt> | undefined
}

/** One run. */
export interface RunView extends Omit<Inspection, "outline"> {
  readonly run: RunSummary
  readonly parts: ReadonlyArray<Part>
  readonly lines: ReadonlyArray<Line>
  readonly parent: RunSummary | undefined
  /** The newest few. */
  readonly children: ReadonlyArray<RunSummary>
}

/** The values of a run, or of one of its lines. */
export interface DataView {
  readonly input: Json | undefined
  /** The parts, such as pure steps, whose changes to the input are not stored. */
  readonly lacks?: ReadonlyArray<string> | undefined
  readonly output: Json | undefined
  readonly error?: Json | undefined
  /** Where the error was thrown. */
  readonly stack?: string | undefined
}

/** What each GET below `api/` answers. */
export interface Reads {
  readonly overview: OverviewView
  readonly runs: RunsView
  readonly run: RunView
  readonly data: DataView
  readonly preview: Preview
}

/** What each POST below `api/` takes. */
export interface Writes {
  readonly act: { readonly id: string; readonly action: Exclude<Action, "signal"> }
  readonly signal: { readonly id: string; readonly name: string; readonly value: Json }
  readonly schedule: { readonly name: string; readonly action: "pause" | "resume" | "trigger" | "remove" }
}
