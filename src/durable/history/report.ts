/** The report of a stored run. It needs the stored outline, and none of the workflow's code. */
import * as Exit from "effect/Exit"
import type { OutlinedParts, RecordedCall } from "../../report/callTree.ts"
import { defined, errorOf, type Repair } from "../../report/entry.ts"
import { fromCalls } from "../../report/fromCalls.ts"
import type { Report } from "../../report/reportValue.ts"
import { SignalTimeout } from "../../workflow/front.ts"
import { decodeCause } from "../replay/causes.ts"
import { pathIn, type RepairEvent } from "../replay/entries.ts"
import type { Outcome } from "../replay/outcomes.ts"
import type { StoredOutcome } from "../replay/results.ts"
import { type JournalRow, outcomeRow, type RunRow } from "../store/rows.ts"
import { callsIn, repairedRows, type StoredCall } from "./calls.ts"
import type { CallValues, RunValues } from "./values.ts"

/** What is stored of a run. */
export interface StoredRun {
  readonly row: RunRow
  /** Its outcome and its calls, in order, and then the calls that this process knows to be under way. */
  readonly rows: ReadonlyArray<JournalRow>
  readonly repairs: ReadonlyArray<RepairEvent>
  readonly parts: OutlinedParts
}

/** The values of a repair's calls take a pass over the journal, so only the latest few repairs have them. */
const repairsWithValues = 5

// A report reads no value but what a gate said, which is stored as it is.
const exitOf = ({ cause, unkept, value }: StoredOutcome): Exit.Exit<unknown, unknown> => {
  const reasons = cause ?? unkept
  return reasons ? Exit.failCause(decodeCause(reasons)) : Exit.succeed(value)
}

const recorded = (
  workflow: string,
  calls: ReadonlyArray<StoredCall>,
  values: ReadonlyMap<StoredCall, CallValues> | undefined
): Array<RecordedCall> => {
  const waitsEnded = new Set(calls.filter(({ role }) => role === "run").map(({ key }) => key))
  return calls.flatMap((call): Array<RecordedCall> => {
    const { attempt, child, entry, key, kind, role, start } = call
    if (entry?.skipped) return []
    const path = pathIn(key)
    const details = { ...values?.get(call), child, held: entry?.held, outcomeUnknown: entry?.unknown }
    const begun = { path, key, kind, role, attempt, start, details, end: undefined, outcome: undefined }
    if (entry === undefined) return [begun]
    // Once its length is known, a wait has begun.
    if (role === "duration" && !entry.cause) return waitsEnded.has(key) ? [] : [begun]
    const { end, missed: signal } = entry
    const outcome = signal === undefined ? exitOf(entry) : Exit.fail(new SignalTimeout({ workflow, path, signal }))
    return [{ ...begun, end, outcome }]
  })
}

const repairsOf = (
  { parts, repairs, row, rows }: StoredRun,
  repaired: ReadonlyMap<number, number>,
  values: RunValues | undefined
): Array<Repair> => {
  const setAside = repairs.map((): Array<JournalRow> => [])
  for (const each of rows) setAside[repaired.get(each.n) ?? -1]?.push(each)
  return repairs.map(({ after, at, cause, hold, repair: action, was }, i) => {
    const isSetAside = ({ n }: StoredCall): boolean => repaired.get(n) === i
    const countedThen = ({ n }: JournalRow): boolean => n > 0 && n <= after && (repaired.get(n) ?? i) >= i
    const hasValues = values !== undefined && i >= repairs.length - repairsWithValues && setAside[i]!.length > 0
    const calls = callsIn(hasValues ? rows.filter(countedThen) : setAside[i]!)
    const shown = hasValues ? values.of(calls, isSetAside, was === "succeeded") : undefined
    const run = { name: row.workflow, id: row.id, start: row.started_at, end: at, outcome: undefined, parts }
    const { entries } = fromCalls(run, recorded(row.workflow, calls.filter(isSetAside), shown))
    const error = was === "failed" && cause ? errorOf(exitOf({ cause })) : undefined
    return defined<Repair>({ action, at, was, error, hold: hold?.message, entries })
  })
}

/** The report of a run. Its entries are the calls that still count, and each repair has those that it set aside. */
export const reportOf = (stored: StoredRun, now: number, values?: RunValues): Report => {
  const { parts, repairs, row, rows } = stored
  const repaired = repairedRows(rows, repairs)
  const calls = callsIn(rows.filter(({ n }) => n > 0 && !repaired.has(n)))
  const shown = values?.of(calls, () => true, row.state === "succeeded")
  const ending = row.ended_at === null ? undefined : rows.find(({ n }) => n === outcomeRow)?.entry
  const outcome = ending ? (JSON.parse(ending) as Outcome) : undefined
  const run = {
    name: row.workflow,
    id: row.id,
    start: row.started_at,
    end: row.ended_at ?? now,
    outcome: outcome && exitOf(outcome),
    parts,
    rejectedBy: outcome?.rejectedBy,
    reasons: outcome?.reasons,
    details: {
      request: values?.request,
      result: outcome && values?.result(outcome),
      repairs: repairs.length === 0 ? undefined : repairsOf(stored, repaired, values)
    }
  }
  return fromCalls(run, recorded(row.workflow, calls, shown))
}
