/** The one line that a failed run leaves in the log. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { safeCause } from "../../base/walkSafeCopy.ts"
import { summary } from "../../report/print.ts"
import { pathIn } from "../../workflow/front.ts"
import type { Row } from "../journal/rows.ts"
import type { RunJournal } from "../journal/runJournal.ts"
import { failedCalls, failedUndos } from "../journal/work.ts"
import { decodeCause } from "../replay/causes.ts"
import type { Definition } from "../replay/definition.ts"
import type { Outcome } from "../replay/outcomes.ts"
import { undoFailedIn } from "../replay/summary.ts"
import type { RunRow } from "../store/rows.ts"
import { describeRun } from "./ownedRun.ts"

const undosNamed = 10

const quotedPath = ({ name }: Row): string => JSON.stringify(pathIn(name.key))

// A tagged error often has no message, and then its fields are all that it says.
const describe = (error: unknown): string => {
  const isAllFields = error instanceof Error && error.message === "" && Object.keys(error).length > 1
  return summary(isAllFields ? { ...error } : error)
}

/** Logs a run's failure. An ordinary error that goes to a caller in this process is that caller's to log. */
export const logFailedRun = (
  row: RunRow,
  { outline }: Definition,
  journal: RunJournal,
  outcome: Outcome,
  isAwaited: boolean
): Effect.Effect<void> => {
  const cause = decodeCause(outcome.cause!)
  if (isAwaited && !Cause.hasDies(cause) && undoFailedIn(outcome) === null) return Effect.void
  const [failed] = failedCalls({ journal, outline })
  const where = failed === undefined ? "" : ` at ${quotedPath(failed)}`
  // The error's own message names them too, but may be cut short before it does.
  const undos = failedUndos({ journal, outline }).map(quotedPath)
  const more = undos.length > undosNamed ? ` and ${undos.length - undosNamed} more` : ""
  const notUndone = undos.length === 0 ? "" : `, and could not undo ${undos.slice(0, undosNamed).join(", ")}${more}`
  const logged = Effect.logError(
    `${describeRun(row)} failed${where}${notUndone}: ${describe(Cause.squash(cause))}`,
    safeCause(cause)
  )
  return Effect.annotateLogs(logged, { "switchyard.run_id": row.id, "switchyard.workflow": row.workflow })
}
