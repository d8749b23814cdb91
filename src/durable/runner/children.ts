/** What a runner does for a run's `child` steps. Each is tried until the database has done it. */
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import { createHash } from "node:crypto"
import { isOwnError } from "../../base/tags.ts"
import type { StoreError } from "../errors.ts"
import type { Stop } from "../journal/runJournal.ts"
import type { Children, Former, Started } from "../replay/childHost.ts"
import type { OwnedRun } from "./ownedRun.ts"
import { pauseAfter } from "./retrying.ts"
import type { Workplace } from "./workplace.ts"

/** A child settles just after it has told its parent of its end. It is looked at this often before a retry does without. */
const mostLooks = 10

// It depends on nothing but the parent and the step, so whoever starts the child, and however often, starts one run.
const childId = (parent: string, name: string): string =>
  createHash("sha256").update(`${parent}/${name}`).digest("hex").slice(0, 32)

/** The children of one run. They give `undefined` once `isUnwanted`. */
export const childrenOf = (
  { cancel, family, repair, start, store }: Workplace,
  run: OwnedRun,
  isUnwanted: () => boolean
): Children => {
  const { id: parent, priority, started_at } = run.row

  const readEnding = Effect.fnUntraced(function* (id: string) {
    const row = yield* store.row(id)
    if (row === undefined) return "gone"
    const ends = row.ended_at === null ? undefined : yield* store.ends(row.seq)
    if (ends?.outcome === undefined || ends.request === undefined) return "unfinished"
    return { state: row.state, request: ends.request, outcome: ends.outcome }
  })

  const stop = Effect.fnUntraced(function* (id: string, how: Stop) {
    const cancelled = Effect.catchTag(cancel(id), "RunNotFound", () => Effect.void)
    const isHeld = how !== "cancel" && Boolean((yield* store.row(id))?.hold_reason)
    if (!isHeld) yield* cancelled
    if (!isHeld && how !== "abandon") return
    yield* Effect.catchTag(repair(id, "abandon", "parent"), ["RepairRefused", "RunNotFound"], () => cancelled)
  })

  // A child that cannot be retried is left as it is, and its step ends as it does.
  const retryFormer = Effect.fnUntraced(function* (id: string) {
    for (let looks = 0; looks < mostLooks; looks++) {
      const row = yield* store.row(id)
      if (row === undefined || row.ended_at === null || row.state === "succeeded") return
      if (row.done === 1) {
        return yield* Effect.catchTag(
          repair(id, "retry", "parent"),
          ["RepairRefused", "RunNotFound"],
          () => Effect.void
        )
      }
      yield* pauseAfter(looks)
    }
  })

  const retryIfDue = Effect.fnUntraced(function* ({ id, isOwn }: Started, former: Former | undefined) {
    if (id === former?.id || (!isOwn && (yield* family.isLeftToJoiner(id, parent)))) yield* retryFormer(id)
  })

  return {
    start: (definition, request, name, former) => {
      const id = childId(parent, name)
      const started = start(definition, request, { id, former, parent, priority, dueAt: started_at - 1 }).pipe(
        Effect.map((found) => Result.succeed({ id: found, isOwn: found === id || found === former?.id })),
        Effect.catch((error) =>
          isOwnError<StoreError>(error, "StoreError") ? Effect.fail(error) : Effect.succeed(Result.fail(error))
        ),
        Effect.tap((found) => (Result.isSuccess(found) ? retryIfDue(found.success, former) : Effect.void))
      )
      return run.untilDone("start a child", started, isUnwanted)
    },
    ending: (id) => run.untilDone("read its child's result", readEnding(id), isUnwanted),
    stop: (id, how) => run.untilDone("stop a child", stop(id, how), isUnwanted),
    workIn: (id, path) => run.untilDone("read its former child", family.workIn(id, path), isUnwanted),
    isUndone: (id) => run.untilDone("read the family of its child", family.isUndone(id), isUnwanted),
    noteUndo: (child) => run.untilDone("note the undo of a child", store.noteUndo(parent, child), isUnwanted)
  }
}
