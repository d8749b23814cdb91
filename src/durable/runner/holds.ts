/** Putting a run on hold: it stays as it is, takes no slot, and says why. */
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { safeCause } from "../../base/walkSafeCopy.ts"
import { pathIn } from "../../workflow/front.ts"
import type { Hold } from "../journal/hold.ts"
import { decodeName } from "../journal/rows.ts"
import type { Change } from "../store/rows.ts"
import { describeRun, type OwnedRun } from "./ownedRun.ts"
import type { Workplace } from "./workplace.ts"

/** Holds a run, gives it up, and logs that once. */
export const putOnHold = (
  run: OwnedRun,
  { message, path, reason }: Hold,
  update: Partial<Change> = {},
  cause?: Cause.Cause<unknown>
): Effect.Effect<void> => {
  const change: Partial<Change> = {
    ...update,
    state: "waiting",
    waiting_for: null,
    hold_reason: reason,
    hold: JSON.stringify({ message, path }),
    released: 1
  }
  const text = `${describeRun(run.row)}, version ${run.row.version}, is on hold: ${message}`
  // A missing definition is only a warning, as any roll back can bring one.
  const log =
    reason === "Definition" && path === undefined
      ? Effect.logWarning(text)
      : cause
        ? Effect.logError(text, safeCause(cause))
        : Effect.logError(text)
  return Effect.flatMap(run.save([], change, {}), (saved) => (saved === "Stored" ? log : Effect.void))
}

/** The hold of a run whose definition no live runner has. */
export const lackingDefinition = (): Hold => ({
  reason: "Definition",
  message:
    "no live runner has the definition that it began under. It goes on when one starts. If two applications are to " +
    "share no runs, give each its own schema option (--schema), or on SQLite its own file"
})

/** The hold of a run that has used up its recoveries. It reads no payload, since that may be what kills. */
export const crashLoop = ({ store }: Workplace, run: OwnedRun, isUnwanted: () => boolean): Effect.Effect<Hold> =>
  Effect.map(run.untilDone("be read", store.unfinished(run.row.seq), isUnwanted), (names) => {
    const path = names?.[0] === undefined ? undefined : pathIn(decodeName(names[0]).key)
    const where = path === undefined ? "" : `, the last time in ${JSON.stringify(path)}`
    const message = `its process died ${run.row.recoveries} times in a row before it could make progress${where}`
    return { reason: "CrashLoop", message, path }
  })
