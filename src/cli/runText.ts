/** Stored runs as text and as JSON. */
import * as Cause from "effect/Cause"
import { printable } from "../data/printable.ts"
import type { Run, Wait } from "../durable/Durable.ts"
import { shorten } from "../records/errors.ts"
import { causeToJson } from "./json.ts"
import { describeError } from "./tally.ts"

// A wait can end later than the last moment that a Date holds.
const iso = (millis: number): string => new Date(Math.min(millis, 8.64e15)).toISOString()
const time = (millis: number): string => iso(millis).replace(/\.\d+/, "")

/** A run, with its times in ISO 8601. */
export const runJson = (run: Run): object => ({
  id: run.id,
  workflow: run.workflow,
  version: run.version,
  key: run.key,
  status: run.status,
  startedAt: iso(run.startedAt),
  endedAt: run.endedAt === undefined ? undefined : iso(run.endedAt),
  waits: run.waits.map(({ path, signal, until }) => ({ path, signal, until: iso(until) })),
  onHold: run.onHold,
  rejectedBy: run.rejectedBy,
  error: run.status === "failed" ? causeToJson(Cause.fail(run.error)) : undefined
})

const describeWait = ({ path, signal, until }: Wait): string =>
  `${signal === undefined ? "" : `for ${JSON.stringify(signal)} `}at ${path} until ${time(until)}`

const remarkOn = (run: Run): string => {
  if (run.status === "failed") return describeError(causeToJson(Cause.fail(run.error)))
  if (run.rejectedBy !== undefined) return `rejected by ${run.rejectedBy}`
  return run.onHold ? "on hold for the definition that it began under" : run.waits.map(describeWait).join(", ")
}

const columns = (rows: ReadonlyArray<ReadonlyArray<string>>): Array<string> => {
  const safe = rows.map((row) => row.map(printable))
  const widths = safe[0]!.map((_, i) => safe.reduce((most, row) => Math.max(most, Math.min(row[i]!.length, 48)), 0))
  return safe.map((row) =>
    row
      .map((cell, i) => cell.padEnd(widths[i]!))
      .join("  ")
      .trimEnd()
  )
}

/** A line for each run, under a header. */
export const runTable = (runs: ReadonlyArray<Run>): Array<string> => {
  const rows = runs.map((run) => [
    ...[run.id, run.workflow, run.key ?? "", time(run.startedAt), run.status],
    shorten(remarkOn(run), 80)
  ])
  return runs.length === 0 ? ["No runs"] : columns([["ID", "WORKFLOW", "KEY", "STARTED", "STATUS", ""], ...rows])
}

/** What a run's timeline does not tell. */
export const runDetails = (run: Run): Array<string> =>
  columns([
    ["Run", run.id],
    ["Workflow", `${run.workflow}, version ${run.version}`],
    ...(run.key === undefined ? [] : [["Key", run.key]]),
    ["Status", run.status === "failed" ? run.status : [run.status, remarkOn(run)].filter(Boolean).join(", ")],
    ["Started", time(run.startedAt)],
    ...(run.endedAt === undefined ? [] : [["Ended", time(run.endedAt)]])
  ])
