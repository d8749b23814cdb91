/** The report of a stored run. It needs the stored outline, and none of the workflow's code. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { RecordedCall } from "../../report/callTree.ts"
import { defined, errorOf, type Repair } from "../../report/entry.ts"
import { fromCalls } from "../../report/fromCalls.ts"
import type { Report } from "../../report/reportValue.ts"
import { pathIn, SignalTimeout } from "../../workflow/front.ts"
import { type CallName, causeOf, type Row, stepIdOf, valueOf } from "../journal/rows.ts"
import type { StoredRun } from "../journal/storedRun.ts"
import { decodeCause } from "../replay/causes.ts"
import type { Outcome } from "../replay/outcomes.ts"
import type { StoredExit } from "../replay/results.ts"
import { callsIn, repairOf } from "./calls.ts"
import type { CallValues, RunValues } from "./values.ts"

/** The values of a repair's calls take a pass over the journal, so only the latest few repairs have them. */
const repairsWithValues = 5

/** How a call or a run ended. A report reads no value but what a gate said, which is stored as it is. */
export const exitOf = ({ cause, value }: StoredExit): Exit.Exit<unknown, unknown> =>
  cause ? Exit.failCause(decodeCause(cause)) : Exit.succeed(value)

/** The ids of the attempts whose errors held the run. */
const heldIn = (rows: ReadonlyArray<Row>): ReadonlySet<string> =>
  new Set(rows.flatMap(({ entry, name }) => (name._tag === "Hold" && valueOf(entry) === true ? [stepIdOf(name)] : [])))

const recorded = (
  workflow: string,
  held: ReadonlySet<string>,
  calls: ReadonlyArray<Row<CallName>>,
  values: ReadonlyMap<string, CallValues> | undefined
): Array<RecordedCall> => {
  const waitsEnded = new Set(calls.filter(({ name }) => name.role === "run").map(({ name }) => name.key))
  return calls.flatMap(({ entry, id, name: { attempt, key, kind, role } }): Array<RecordedCall> => {
    if (entry._tag === "Skipped") return []
    const path = pathIn(key)
    const marks = {
      held: entry._tag === "Held" || held.has(id) || undefined,
      outcomeUnknown: entry._tag === "Unknown" || undefined
    }
    const details = { ...values?.get(id), child: entry.child, ...marks }
    const begun = { path, key, kind, role, attempt, start: entry.start, details, end: undefined, outcome: undefined }
    if (entry._tag === "Began") return [begun]
    // Once its length is known, a wait has begun.
    if (role === "duration" && entry._tag === "Succeeded") return waitsEnded.has(key) ? [] : [begun]
    const outcome =
      entry._tag === "Missed"
        ? Exit.fail(new SignalTimeout({ workflow, path, signal: entry.signal }))
        : exitOf({ cause: causeOf(entry), value: valueOf(entry) })
    return [
      { ...begun, details: { ...details, decision: entry.ruled }, policyVersion: entry.policy, end: entry.end, outcome }
    ]
  })
}

const repairAt = Effect.fnUntraced(function* (
  stored: StoredRun,
  position: number,
  rows: ReadonlyArray<Row>,
  values?: RunValues
) {
  const { journal, outline, row } = stored
  const { at, cause, hold, repair: action, was } = journal.repairs[position]!
  const calls = callsIn(rows)
  const hasValues = values !== undefined && position >= journal.repairs.length - repairsWithValues && calls.length > 0
  const shown = hasValues
    ? yield* values.of({ id: row.id, outline, journal: stored.journalBefore(position), state: was }, calls)
    : undefined
  const run = {
    name: row.workflow,
    id: row.id,
    start: row.started_at,
    end: at,
    outcome: undefined,
    parts: outline.parts
  }
  const { entries } = fromCalls(run, recorded(row.workflow, heldIn(rows), calls, shown))
  const error = was === "failed" && cause ? errorOf(exitOf({ cause })) : undefined
  return defined<Repair>({ action, at, was, error, hold: hold?.message, entries })
})

/** The report of a run. Its entries are the calls that still count, and each repair has those that it set aside. */
export const reportOf: (stored: StoredRun, now: number, earlier?: number, values?: RunValues) => Effect.Effect<Report> =
  Effect.fnUntraced(function* (stored, now, earlier, values) {
    const { journal, outline, row } = stored
    const counting: Array<Row> = []
    const setAside = journal.repairs.map((): Array<Row> => [])
    for (const each of journal.rows) (setAside[repairOf(journal, each) ?? -1] ?? counting).push(each)
    const calls = callsIn(counting)
    const shown = values && (yield* values.of({ id: row.id, outline, journal, state: row.state }, calls))
    const repairs = yield* Effect.forEach(setAside, (rows, position) => repairAt(stored, position, rows, values))
    const upgrades = journal.upgrades.map(({ at, from, version }) => ({ at, from: from.version, to: version }))
    const ending = row.ended_at === null ? undefined : journal.outcome
    const outcome = ending ? (JSON.parse(ending) as Outcome) : undefined
    const run = {
      name: row.workflow,
      id: row.id,
      start: row.started_at,
      end: row.ended_at ?? now,
      outcome: outcome && exitOf(outcome),
      parts: outline.parts,
      rejectedBy: outcome?.rejectedBy,
      reasons: outcome?.reasons,
      details: {
        request: values?.request,
        result: outcome && values?.result(outcome),
        repairs: repairs.length === 0 ? undefined : repairs,
        earlier,
        upgrades: upgrades.length === 0 ? undefined : upgrades
      }
    }
    return fromCalls(run, recorded(row.workflow, heldIn(journal.isStopping ? [] : counting), calls, shown))
  })
