/** Stored runs as text and as JSON. */
import * as Cause from "effect/Cause"
import { printable } from "../data/printable.ts"
import type { Hold, Run, Wait } from "../durable/Durable.ts"
import { shorten } from "../records/errors.ts"
import type { Entry } from "../report/entry.ts"
import type { Report } from "../report/reportValue.ts"
import { causeToJson } from "./json.ts"
import { hidePasswords } from "./secrets.ts"
import { describeError } from "./tally.ts"

/** A moment in ISO 8601. A wait can end later than the last moment that a Date holds. */
export const iso = (millis: number): string => new Date(Math.min(millis, 8.64e15)).toISOString()

/** The same, to the second. */
export const time = (millis: number): string => iso(millis).replace(/\.\d+/, "")

const namesListed = 10

/** The first few of a list. */
export const someOf = (names: ReadonlyArray<string>): string =>
  names.slice(0, namesListed).join(", ") +
  (names.length > namesListed ? `, and ${names.length - namesListed} more` : "")

/** A run, with its times in ISO 8601. */
export const runJson = (run: Run): object => ({
  id: run.id,
  workflow: run.workflow,
  version: run.version,
  key: run.key,
  status: run.status,
  startedAt: iso(run.startedAt),
  endedAt: run.endedAt === undefined ? undefined : iso(run.endedAt),
  settled: run.settled,
  waits: run.waits.map(({ child, path, signal, until }) => ({
    path,
    signal,
    child,
    until: child ? undefined : iso(until)
  })),
  progress: run.progress,
  onHold: run.onHold,
  hold: run.hold && { ...run.hold, message: hidePasswords(run.hold.message) },
  queued: run.queued,
  circle: run.circle,
  beginsAt: run.beginsAt === undefined ? undefined : iso(run.beginsAt),
  priority: run.priority,
  tags: run.tags,
  parent: run.parent,
  children: run.children,
  rollbackFailed: run.rollbackFailed,
  rejectedBy: run.rejectedBy,
  reasons: run.reasons,
  error: run.status === "failed" ? causeToJson(Cause.fail(run.error)) : undefined
})

const describeWait = ({ child, path, signal, until }: Wait): string => {
  if (child !== undefined) return `for its child ${child} at ${path}`
  return `${signal === undefined ? "" : `for ${JSON.stringify(signal)} `}at ${path} until ${time(until)}`
}

const describeHold = ({ message, reason }: Hold): string =>
  reason === "Definition" ? "on hold for the definition that it began under" : `on hold: ${hidePasswords(message)}`

const remarkOn = (run: Run): string => {
  if (run.status === "failed") return describeError(causeToJson(Cause.fail(run.error)))
  if (run.rejectedBy !== undefined) return `rejected by ${run.rejectedBy}`
  if (run.hold !== undefined) return describeHold(run.hold)
  if (run.circle !== undefined) return "stuck in a circle of runs that wait for each other"
  if (run.queued === "time") return `queued until ${time(run.beginsAt!)}`
  if (run.queued !== undefined) return `queued for ${run.queued === "limit" ? "a place under its limit" : "a runner"}`
  return run.waits.map(describeWait).join(", ")
}

/** A run's status, and the reason for it. */
export const standing = (run: Run): string => [run.status, remarkOn(run)].filter(Boolean).join(", ")

/** A run's progress as JSON, if it has any. */
export const progressOf = ({ progress }: Run): Array<string> =>
  progress === undefined ? [] : [hidePasswords(JSON.stringify(progress))]

/** Rows of cells, lined up and safe for a terminal. */
export const columns = (rows: ReadonlyArray<ReadonlyArray<string>>): Array<string> => {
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

const describeChildren = ({ children = [], id }: Run): string =>
  children.length > namesListed
    ? `${children.slice(0, namesListed).join(", ")}, and more: see "runs list --parent ${id}"`
    : children.join(", ")

/** What a run's timeline does not tell. */
export const runDetails = (run: Run): Array<string> => {
  const tags = Object.entries(run.tags ?? {}).map(([name, value]) => `${name}=${value}`)
  const rows = [
    ["Run", run.id],
    ["Workflow", `${run.workflow}, version ${run.version}`],
    ["Key", run.key],
    ["Status", run.status === "failed" ? run.status : standing(run)],
    ["Progress", ...progressOf(run)],
    ["Rollback", run.rollbackFailed && 'an undo failed, so some effects still stand: see "runs retry-undo"'],
    ["Started", time(run.startedAt)],
    ["Ended", run.endedAt === undefined ? undefined : time(run.endedAt)],
    ["Priority", run.priority?.toString()],
    ["Tags", tags.join(", ")],
    ["Circle", run.circle && `${someOf(run.circle)}. Cancel one, or raise the limit that they wait under`],
    ["Parent", run.parent],
    ["Children", describeChildren(run)]
  ]
  return columns(rows.filter((row): row is Array<string> => Boolean(row[1])))
}

const valueLine = (label: string, value: unknown): Array<string> =>
  value === undefined ? [] : [`${label} ${JSON.stringify(value)}`]

const valuesOf = ({ input, output, partialInput, path }: Entry): Array<string> => {
  const lines = [
    ...valueLine("  input ", input),
    ...valueLine(`  input, without what ${partialInput?.lacks.join(", ")} changed:`, partialInput?.known),
    ...valueLine("  output", output)
  ]
  return lines.length === 0 ? [] : [path, ...lines]
}

/** The values in a history, if it has any. */
export const valueLines = ({ entries, repairs = [], request, result }: Report): Array<string> => {
  const own = [...valueLine("Request", request), ...entries.flatMap(valuesOf), ...valueLine("Result", result)]
  const setAside = repairs.flatMap(({ action, at, entries }) => {
    const lines = entries.flatMap(valuesOf)
    return lines.length === 0 ? [] : ["", `Set aside by the ${action} at ${iso(at)}:`, ...lines]
  })
  return [...(own.length === 0 ? [] : ["", ...own]), ...setAside].map((line) => printable(hidePasswords(line)))
}
