/** The signals that a run has been sent and has yet to take. A wait passes over one that its Schema does not read. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Cause from "effect/Cause"
import { withoutIndexes } from "../../workflow/front.ts"
import { type Part, signalUse } from "../journal/outline.ts"
import { hasEnded, hasRole, type Row } from "../journal/rows.ts"
import type { StoredRun } from "../journal/storedRun.ts"
import type { Wait } from "../journal/wait.ts"
import type { Definition } from "../replay/definition.ts"
import { readMark } from "../replay/results.ts"
import { type Queued, SignalQueues } from "../replay/signalQueues.ts"

/** A signal that no wait ahead could read, with the first of those waits and its error. */
export interface Unread {
  readonly signal: string
  readonly path: string
  readonly cause: Cause.Cause<unknown>
}

const waitsFor = (part: Part | undefined, signal: string): boolean =>
  part?.kind === "wait" && part.signals.includes(signal)

const canRecur = ({ parent }: Part): boolean =>
  parent !== undefined &&
  (parent.kind === "loop" || parent.kind === "forEach" || parent.flags.has("retry") || canRecur(parent))

const endedWaits = ({ journal, outline }: StoredRun, signal: string): Array<Row> =>
  [...journal.live.values()].filter(
    ({ entry, name }) => hasRole(name, "run") && hasEnded(entry) && waitsFor(outline.partAt(name.key), signal)
  )

// The code that is deployed has passed over such a signal already, so its loss is none of the new code's doing.
const wasPassedOver = ({ row }: StoredRun, ended: ReadonlyArray<Row>, { at, n, signal }: Queued): boolean => {
  const awaited = row.state === "waiting" ? (JSON.parse(row.waiting_for ?? "[]") as Array<Wait>) : []
  if (awaited.some((wait) => wait.signal === signal)) return true
  return ended.some(({ entry }) => (entry._tag === "Took" ? entry.event > n : hasEnded(entry) && at < entry.end))
}

/** The first queued signal of a run that a definition would lose, if there is one. */
export const unreadSignal: (definition: Definition, run: StoredRun) => Effect.Effect<Unread | undefined> =
  Effect.fnUntraced(function* (definition, run) {
    const { journal, outline } = run
    const queues = new SignalQueues(journal)
    for (const signal of definition.signals) {
      let next = queues.take([signal], Infinity)
      if (next === undefined) continue
      const ended = endedWaits(run, signal)
      const passed = new Set(ended.map(({ name }) => outline.partAt(name.key)))
      const ahead = [...outline.parts.values()].filter(
        (part) => waitsFor(part, signal) && (canRecur(part) || !passed.has(part))
      )
      for (; next !== undefined && ahead.length > 0; next = queues.take([signal], Infinity)) {
        if (wasPassedOver(run, ended, next)) continue
        const { json } = next
        const reads = yield* Effect.forEach(ahead, ({ path }) => {
          const id = `${withoutIndexes(path)}/#${signalUse(signal)}`
          return Effect.exit(readMark(definition, { $: "schema", id, json }))
        })
        if (reads.every(Exit.isFailure)) return { signal, path: ahead[0]!.path, cause: reads[0]!.cause }
      }
    }
    return undefined
  })
