/** The views of one run. Every value in them comes from its history, which hides secrets. */
import * as Effect from "effect/Effect"
import type { Retried } from "../durable/client/attempts.ts"
import type { Client } from "../durable/client/client.ts"
import type { Stored } from "../durable/client/parts.ts"
import { RunNotFound } from "../durable/errors.ts"
import { type Entry, errorOf, statusOf } from "../report/entry.ts"
import type { Report } from "../report/reportValue.ts"
import { errorView, problemOf } from "./errors.ts"
import { partFinder, partsOf } from "./parts.ts"
import type { Attempt, DataView, Line, RunView } from "./protocol.ts"
import { summaryOf } from "./summary.ts"

const childrenShown = 10

interface Numbered {
  readonly entry: Entry
  readonly isSetAside: boolean
  /** How many later entries have the same path. */
  nth: number
}

// What a repair set aside comes first, under a heading of its own.
const entriesOf = ({ entries, repairs = [], startedAt }: Report): Array<Numbered> => {
  const setAside = repairs.flatMap(({ action, at, entries, error }, i): Array<Entry> => {
    if (entries.length === 0) return []
    const startMillis = entries[0]!.startMillis ?? 0
    const heading = { path: `#repair[${i + 1}]`, name: `before the ${action}`, kind: "attempt", depth: 0 } as const
    return [
      {
        ...heading,
        status: "cancelled",
        attempts: 1,
        startMillis,
        durationMillis: at - startedAt - startMillis,
        error
      },
      ...entries.map((entry) => ({ ...entry, depth: entry.depth + 1 }))
    ]
  })
  const all = [...setAside, ...entries].map((entry, i) => ({ entry, isSetAside: i < setAside.length, nth: 0 }))
  const later = new Map<string, number>()
  for (const each of all.toReversed()) {
    each.nth = later.get(each.entry.path) ?? 0
    later.set(each.entry.path, each.nth + 1)
  }
  return all
}

const callFinder = (
  retried: ReadonlyArray<Retried>,
  report: Report
): ((entry: Entry) => Array<Attempt> | undefined) => {
  const { durationMillis, startedAt } = report
  const byStart = new Map(retried.map(({ attempts, path }) => [`${attempts[0]!.start - startedAt} ${path}`, attempts]))
  return ({ path, startMillis }) =>
    byStart.get(`${startMillis} ${path}`)?.map(({ end = startedAt + durationMillis, outcome, start }) => ({
      startMillis: start - startedAt,
      durationMillis: end - start,
      status: statusOf(outcome),
      error: problemOf(errorOf(outcome))
    }))
}

/** A run with its shape and its history, and none of its values. */
export const runView: (client: Client, id: string) => Stored<RunView, RunNotFound> = Effect.fnUntraced(
  function* (client, id) {
    const run = yield* client.find(id)
    if (run === undefined) return yield* new RunNotFound({ run: id })
    const { outline, ...inspection } = yield* client.inspect(id)
    const report = yield* client.history(id, false)
    const parts = partsOf(outline)
    const partAt = partFinder(outline)
    const isRetried = report.entries.some(({ attempts }) => attempts > 1)
    const callsOf = callFinder(isRetried ? yield* client.retried(id) : [], report)
    const lines = entriesOf(report).map(({ entry, isSetAside, nth }): Line => {
      const { attempts, child, depth, durationMillis, exited, name, outcomeUnknown, path, reason } = entry
      const { startMillis = 0, status, verdict } = entry
      const part = partAt(path)
      // An item has the path of its block, but for the index.
      const isPart = part !== undefined && entry.kind !== "item" && entry.kind !== "round"
      return {
        path,
        name,
        kind: isPart ? parts[part]!.kind : (entry.variant ?? entry.kind),
        depth,
        status,
        attempts,
        startMillis,
        durationMillis,
        nth: nth || undefined,
        part: isPart ? part : undefined,
        isSetAside: isSetAside || undefined,
        exited,
        outcomeUnknown,
        verdict,
        reason,
        decision: entry.decision,
        child,
        calls: attempts > 1 ? callsOf(entry) : undefined
      }
    })
    const parent = run.parent === undefined ? undefined : yield* client.find(run.parent)
    const children = run.children === undefined ? [] : yield* client.list({ parent: id, limit: childrenShown })
    const relatives = { parent: parent && summaryOf(parent), children: children.map(summaryOf) }
    return { ...inspection, ...relatives, run: summaryOf(run), parts, lines }
  }
)

/** The values of a run, or with a `path` those of one of its lines. */
export const dataView: (
  client: Client,
  id: string,
  path: string | undefined,
  nth: number
) => Stored<DataView, RunNotFound> = Effect.fnUntraced(function* (client, id, path, nth) {
  const report = yield* client.history(id, true)
  if (path === undefined) return { input: report.request, output: report.result, ...errorView(report.error) }
  const entry = entriesOf(report).find((each) => each.entry.path === path && each.nth === nth)?.entry
  const { error, input, output, partialInput } = entry ?? {}
  return { input: partialInput ? partialInput.known : input, lacks: partialInput?.lacks, output, ...errorView(error) }
})
