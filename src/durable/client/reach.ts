/** Whether a signal can still reach a run that has ended. Only its detached work can take one then. */
import * as Effect from "effect/Effect"
import { type Call, combineSeams, keyOf, type Seam } from "../../workflow/front.ts"
import { type Outline, type Part, within } from "../journal/outline.ts"
import { nameOfCall, idOf } from "../journal/rows.ts"
import type { StoredRun } from "../journal/storedRun.ts"
import { rehearseOnSkeleton } from "../rehearsal/onSkeleton.ts"

const waitsFor = (part: Part, signal: string): boolean => part.kind === "wait" && part.signals.includes(signal)

/** Whether a part lies in detached work. */
export const isInDetachedWork = ({ parent }: Part): boolean =>
  parent !== undefined && (parent.kind === "detach" || isInDetachedWork(parent))

/** Whether detached work of this definition waits for a signal, or replies to it. */
export const outlastsRun = ({ parts }: Outline, signal: string): boolean =>
  [...parts.values()].some(
    (part) => (waitsFor(part, signal) || (part.kind === "reply" && part.signal === signal)) && isInDetachedWork(part)
  )

/** Whether a line that has come to `key` in detached work may yet come to a wait for a signal. */
const liesAhead = (outline: Outline, key: string, signal: string): boolean => {
  const parts = outline.visits(key).map(({ part }) => part)
  const inWork = parts.slice(parts.findLastIndex(({ kind }) => kind === "detach") + 1)
  const hasWait = (part: Part): boolean => within(part).some((inner) => waitsFor(inner, signal))
  return inWork.some((part, i) => {
    const repeats = part.kind === "loop" || part.kind === "forEach" || part.flags.has("retry")
    const { inside, kind } = part.parent!
    const later = kind === "match" || kind === "parallel" ? [] : inside.slice(part.rank + 1)
    return ((repeats || i === inWork.length - 1) && hasWait(part)) || later.some(hasWait)
  })
}

/** Whether the detached work of a run can still take a signal. The run is rehearsed to learn where that work stands. */
export const canStillTake = ({ journal, outline, row }: StoredRun, signal: string): Effect.Effect<boolean> => {
  const reached: Array<string> = []
  const note = (call: Omit<Call, "payload">): void => {
    if (journal.ended(idOf(nameOfCall(call))) === undefined) reached.push(keyOf(call.place))
  }
  const around = (journaled: Seam): Seam => {
    const watching: Seam = {
      call: (call, task) => {
        // The row of a wait is no call, and follows that of its length.
        note(call.role === "duration" ? { ...call, role: "run" } : call)
        return task
      }
    }
    return combineSeams(watching, journaled)!
  }
  const rehearsed = rehearseOnSkeleton({ id: row.id, outline, journal, state: row.state, around })
  return Effect.map(rehearsed, () => reached.some((key) => outline.isDetached(key) && liesAhead(outline, key, signal)))
}
