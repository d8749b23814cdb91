/** A report as a tree with timeline bars. */
import * as Formatter from "effect/Formatter"
import { safeError } from "../base/walkSafeCopy.ts"
import { printable } from "../data/printable.ts"
import { describeDecision } from "../policy/decision.ts"
import type { Data, Entry, Repair, Status } from "./entry.ts"

const marks: Record<Status, string> = {
  done: "✓",
  skipped: "·",
  failed: "✗",
  undone: "↩",
  cancelled: "⊘",
  pending: "…"
}
const barWidth = 24
// Past these the tree stops moving right and the columns stop lining up, so that the text stays linear in the entries.
const deepestIndent = 40
const widestLabel = 60
const longestError = 200

const time = (millis: number): string =>
  millis >= 1000 ? `${(millis / 1000).toFixed(2)} s` : `${millis.toFixed(millis >= 100 ? 0 : millis >= 1 ? 1 : 3)} ms`

const megabytes = (bytes: number): string => (bytes / 1e6).toFixed(1)

const textOf = (error: unknown): string => {
  if (error instanceof Error) return [error.name, error.message].filter(Boolean).join(": ")
  return typeof error === "string" ? error : Formatter.format(error)
}

/** An error on one line. */
export const summary = (error: unknown): string => {
  const text = textOf(safeError(error, 80 * longestError))
  return printable(text.length > longestError ? `${text.slice(0, longestError).replace(/\p{Cs}$/u, "")}…` : text)
}

const bar = ({ durationMillis, startMillis }: Entry, total: number): string => {
  if (startMillis === undefined) return " ".repeat(barWidth)
  const cell = (millis: number): number => Math.round(total > 0 ? (millis / total) * barWidth : 0)
  const from = Math.min(Math.max(cell(startMillis), 0), barWidth - 1)
  const cells = Math.min(cell(startMillis + durationMillis), barWidth) - cell(startMillis)
  return (" ".repeat(from) + (cells > 0 ? "█".repeat(cells) : "▏")).padEnd(barWidth)
}

const labels = (entries: ReadonlyArray<Entry>): Array<string> => {
  // From the end, `continues[depth]` says whether a later entry at that depth has the same parent.
  const continues: Array<boolean> = []
  const reversed = entries.toReversed().map(({ depth: real, name, status }) => {
    const depth = Math.min(real, deepestIndent)
    let indent = ""
    for (let level = 0; level < depth; level++) indent += continues[level] ? "│  " : "   "
    const label = `${indent}${continues[depth] ? "├─" : "└─"} ${marks[status]} ${printable(name)}`
    continues.length = depth
    continues[depth] = true
    return label
  })
  return reversed.reverse()
}

const failsInside = (
  entries: ReadonlyArray<Entry>,
  summaries: ReadonlyArray<string | undefined>,
  index: number
): boolean => {
  if (summaries[index] === undefined) return false
  for (let inner = index + 1; inner < entries.length && entries[inner]!.depth > entries[index]!.depth; inner++) {
    if (summaries[inner] === summaries[index]) return true
  }
  return false
}

const tree = (entries: ReadonlyArray<Entry>, durationMillis: number): Array<string> => {
  const names = labels(entries)
  const width = names.reduce((most, name) => Math.min(Math.max(most, name.length), widestLabel), 0)
  const summaries = entries.map((entry) => (entry.error === undefined ? undefined : summary(entry.error)))
  return entries.map((entry, i) => {
    // A failed block would only repeat the error of what failed inside it.
    const repeats = failsInside(entries, summaries, i)
    const notes = [
      entry.variant === "checkpoint" && entry.name !== "checkpoint" && "checkpoint",
      entry.verdict,
      entry.reason && printable(entry.reason),
      entry.decision && printable(describeDecision(entry.decision)),
      entry.policyVersion !== undefined && `policy version ${entry.policyVersion}`,
      entry.held && "on hold",
      entry.outcomeUnknown && "outcome unknown",
      entry.child && `run ${printable(entry.child)}`,
      entry.exited && "exited",
      entry.attempts > 1 && `${entry.attempts} attempts`,
      !repeats && summaries[i]
    ]
    const took = entry.startMillis === undefined ? "" : time(entry.durationMillis)
    const columns = `${names[i]!.padEnd(width)}  ${entry.status.padEnd(9)} ${took.padStart(9)}`
    return `${columns} │${bar(entry, durationMillis)}│ ${notes.filter(Boolean).join(", ")}`.trimEnd()
  })
}

const headingOf = ({ action, at, entries, error, hold, was }: Repair): string => {
  const before = hold === undefined ? was : `on hold: ${summary(hold)}`
  const why = error === undefined ? "" : `: ${summary(error)}`
  const rest = entries.length === 0 ? "" : ". It set aside:"
  return `\n${action} at ${new Date(at).toISOString()}, when it was ${before}${why}${rest}`
}

/** Draws a report. */
export const print = (report: Data): string => {
  const { durationMillis, entries, error, memory, rejectedBy, status } = report
  const heading = [
    `${printable(report.name)}: ${rejectedBy === undefined ? status : `rejected by ${printable(rejectedBy)}`}`,
    time(durationMillis),
    ...(memory ? [`heap ${megabytes(memory.before)} → ${megabytes(memory.after)} MB`] : []),
    `id ${printable(report.correlationId)}`
  ]
  const lines = tree(entries, durationMillis)
  const repairs = (report.repairs ?? []).flatMap((repair) => [
    headingOf(repair),
    ...tree(repair.entries, durationMillis)
  ])
  const earlier = report.earlier === undefined ? [] : [`… the page before this one has before: ${report.earlier}`]
  const upgrades = (report.upgrades ?? []).map(
    ({ at, from, to }) => `\nupgrade at ${new Date(at).toISOString()}, from version ${from} to ${to}`
  )
  const failure = error === undefined ? [] : [summary(error)]
  return [heading.join(", "), ...earlier, ...lines, ...failure, ...repairs, ...upgrades].join("\n")
}
