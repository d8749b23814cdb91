/** Sees a transaction step through trouble with the database. It runs again only once it is known to have rolled back. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Task } from "../../base/task.ts"
import { pathIn } from "../../workflow/front.ts"
import { decodeName } from "../journal/rows.ts"
import { codeOf, isConflict, isContention, isDiskTrouble, isRefusal } from "../store/failures.ts"
import type { CallRow, Done } from "../store/stepTransactions.ts"
import { describeRun, type OwnedRun } from "./ownedRun.ts"
import { pauseAfter } from "./retrying.ts"
import type { Workplace } from "./workplace.ts"

/** How often a call is made before it fails with a deadlock or a serialization failure, or with other trouble. */
const mostConflicts = 10
const mostTries = 60

/** Another connection may hold SQLite's lock through this many tries before that is worth a warning. */
const briefLock = 8

// A statement that failed and was caught has aborted the transaction (25), and a step can take away its own rights.
const isOwnDoing = (error: unknown): boolean => isRefusal(error) || /^(25P02|25006|42501)$/.test(codeOf(error))

/**
 * Commits a call together with its entry, and gives both, or `undefined` if this runner can store no more for the run.
 * If it fails, nothing of the call was committed.
 */
export const commitCall: (
  workplace: Workplace,
  run: OwnedRun,
  row: CallRow,
  call: Task<Done>,
  signs: { readonly isUnwanted: () => boolean; readonly onPause: () => void }
) => Task<Done | undefined> = Effect.fnUntraced(function* (
  { explain, store },
  run,
  row,
  call,
  { isUnwanted, onPause }
) {
  const warnOf = (what: string, error: unknown): Effect.Effect<void> =>
    run.warn(() => {
      const path = JSON.stringify(pathIn(decodeName(row.name).key))
      return `${describeRun(run.row)} ${what} the transaction of ${path}, and will try again. ${explain(error).message}`
    })

  for (let failures = 0, tries = 0; !isUnwanted(); failures++) {
    const { fence } = run
    const committed = (done: Done): Done => {
      run.noteEntry(fence, row.n)
      return done
    }
    const tried = yield* store.stepTransactions.run(fence, row, call)
    if (tried._tag === "Committed") return committed(tried.done)
    if (tried._tag === "Lost") {
      run.isLost = true
      return undefined
    }
    if (tried._tag === "Failed") return yield* Effect.failCause(tried.cause)
    const error = Cause.squash(tried.cause)
    if (!isConflict(error) && !isContention(error) && (tried._tag !== "InDoubt" || !isOwnDoing(error))) onPause()

    if (tried._tag === "InDoubt") {
      const settled = yield* run.untilDone(
        "learn whether a step has committed",
        store.stepTransactions.settle(fence, row),
        isUnwanted
      )
      if (settled === "Stored") return committed(tried.done)
      run.isLost ||= settled === "Lost"
      if (settled !== "Absent") return undefined
      if (isOwnDoing(error)) return yield* Effect.failCause(tried.cause)
    }

    if (isDiskTrouble(error) && tried._tag !== "CutOff") yield* warnOf("could not store", error)
    else if (tried._tag !== "Postponed") {
      tries++
      if (tries >= (isConflict(error) ? mostConflicts : mostTries)) return yield* Effect.failCause(tried.cause)
      yield* warnOf("lost", error)
    } else if (failures >= briefLock || !isContention(error)) yield* warnOf("could not begin", error)
    yield* pauseAfter(failures)
  }
  return undefined
})
