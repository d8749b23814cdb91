/** The rows of a journal as a history has them: as calls, each of which either counts or lies behind a repair. */
import { type CallName, isCall, named, type Row } from "../journal/rows.ts"
import type { RunJournal } from "../journal/runJournal.ts"

/** The calls in some rows. Of two with one name the later counts, and a step whose child has started has begun. */
export const callsIn = (rows: Iterable<Row>): Array<Row<CallName>> => {
  const calls = new Map<string, Row<CallName>>()
  for (const row of rows) {
    const { entry, n, name } = row
    if (isCall(row)) calls.set(row.id, row)
    if (name._tag !== "Child") continue
    const step = named<CallName>({ _tag: "Call", key: name.key, kind: "step", role: "run", attempt: name.attempt })
    if (!calls.has(step.id))
      calls.set(step.id, { ...step, n, entry: { _tag: "Began", start: entry.start, child: entry.child } })
  }
  return [...calls.values()]
}

/** The position of the repair that a row lies behind. A call that a defect held lies behind the next, whichever that is. */
export const repairOf = ({ repairs, setAsideBy }: RunJournal, { entry, n }: Row): number | undefined => {
  const next = entry._tag === "Held" ? repairs.findIndex(({ after }) => after >= n) : -1
  return next === -1 ? setAsideBy.get(n) : next
}
