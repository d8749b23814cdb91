/** Stored runs as callers see them. None of this needs a definition. */
import * as Cause from "effect/Cause"
import type * as Schema from "effect/Schema"
import type { Reason } from "../../workflow/front.ts"
import { decodeCause } from "../replay/causes.ts"
import { type Wait, waitsOf } from "../journal/wait.ts"
import type { Outcome } from "../replay/outcomes.ts"
import { type Summary, summaryOf } from "../replay/summary.ts"
import { type Hold, holdOf } from "../journal/hold.ts"
import type { CircleColumns } from "../store/circleQueries.ts"
import { queuedFor, type RunRow, type State } from "../store/rows.ts"

/** A stored run. Times are milliseconds since the epoch. */
export interface Run {
  readonly id: string
  readonly workflow: string
  readonly version: number
  readonly key: string | undefined
  readonly status: State
  readonly startedAt: number
  readonly endedAt: number | undefined
  /** Whether it has ended, and its detached work too. Only then can it be pruned. */
  readonly settled: boolean
  /**
   * What a `waiting` run waits for: the first 100, if there are more. A wait with no deadline, as for a child, has the
   * last moment that a `Date` can hold as its `until`: 8.64e15.
   */
  readonly waits: ReadonlyArray<Wait>
  /** Whether it cannot go on until something is mended. `hold` says what. */
  readonly onHold: boolean
  readonly hold?: Hold | undefined
  /** What a run that has yet to be taken up waits for: its `time`, a permit under its `limit`, or a `runner` with room. */
  readonly queued?: "time" | "limit" | "runner" | undefined
  /**
   * The ids of the runs that wait for each other with it in a circle, its own among them: the oldest 100, if there are
   * more. None can go on until one is cancelled, or a limit is raised. A runner finds a circle within a few seconds.
   */
  readonly circle?: ReadonlyArray<string> | undefined
  /** The time before which it does not begin, while that lies ahead. */
  readonly beginsAt?: number | undefined
  readonly priority?: number | undefined
  readonly tags?: Readonly<Record<string, string>> | undefined
  /** The id of the run whose child it is. */
  readonly parent?: string | undefined
  /** The ids of its newest 100 children, if it has any. Only `find` gives them. */
  readonly children?: ReadonlyArray<string> | undefined
  /** What its latest `progress` step gave, in its JSON form and without its secrets. A list leaves it out. */
  readonly progress?: Schema.Json | undefined
  /** It ended with some undo failed, so some of its effects still stand. */
  readonly rollbackFailed?: true | undefined
  /** What a `failed` run failed with. An error of your own has its name, tag, message and fields, but not its class. */
  readonly error: unknown
  /** The gate that rejected a policy's item. */
  readonly rejectedBy: string | undefined
  /** The reasons of that rejection, where its outcome has them. A list leaves out more than 16,000 characters of them. */
  readonly reasons?: ReadonlyArray<Reason> | undefined
}

const queuedOf = (row: RunRow, now: number): Run["queued"] => {
  if (row.owner !== null || row.ended_at !== null || row.hold_reason !== null) return undefined
  return queuedFor(row, now) ?? (row.state === "running" || row.waiting_for === null ? "runner" : undefined)
}

// The note stays in the row of a run that has left its circle, until a runner next looks.
const circleOf = ({ circle, done, ended_at, stage, state }: RunRow & CircleColumns): Run["circle"] => {
  const mayWait = ended_at === null || (state === "succeeded" && done === 0 && stage !== null)
  return circle && mayWait ? (JSON.parse(circle) as Array<string>) : undefined
}

const withoutAbsent = <A extends object>(fields: A): A =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as A

/** The run in a row. */
export const runOf = (
  row: RunRow,
  now: number,
  { cause, reasons, rejectedBy }: Summary | Outcome = summaryOf(row)
): Run => ({
  id: row.id,
  workflow: row.workflow,
  version: row.version,
  key: row.run_key ?? undefined,
  status: row.state,
  startedAt: row.started_at,
  endedAt: row.ended_at ?? undefined,
  settled: row.done === 1,
  waits: row.state === "waiting" ? waitsOf(row) : [],
  onHold: row.hold_reason !== null,
  ...withoutAbsent({
    hold: holdOf(row),
    queued: queuedOf(row, now),
    circle: circleOf(row),
    beginsAt: queuedOf(row, now) === "time" ? row.begins_at! : undefined,
    priority: row.priority || undefined,
    tags: row.tags === null ? undefined : (JSON.parse(row.tags) as Run["tags"]),
    parent: row.parent ?? undefined,
    rollbackFailed: row.undo_failed === null ? undefined : (true as const)
  }),
  error: row.state === "failed" ? Cause.squash(decodeCause(cause!)) : undefined,
  rejectedBy,
  ...(reasons && { reasons })
})
