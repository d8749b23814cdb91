/** Trims old history from the runs that are still going: what lies before a checkpoint, and no replay needs. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { originIn } from "../journal/origins.ts"
import { decodeRow } from "../journal/rows.ts"
import { eachRun } from "../rehearsal/eachRun.ts"
import type { RunRow } from "../store/rows.ts"
import type { ClientParts, Stored } from "./parts.ts"

/** One commit trims at most this many checkpoints. */
const checkpointsAtOnce = 200

const trimRun = Effect.fnUntraced(function* ({ guard, store }: ClientParts, row: RunRow, passedBy: number) {
  for (;;) {
    const origins = yield* guard(store.nextOrigins(row.seq, 0, checkpointsAtOnce))
    const last = origins.findLast((each) => decodeRow(each).entry.start <= passedBy)
    if (last === undefined) return
    const origin = originIn(last)
    if (!(yield* guard(store.hasRowsBefore(row.seq, last.n, origin.rows)))) return
    yield* guard(store.trim(row, last.n, origin))
    yield* Effect.yieldNow
  }
})

// A run that a later release has stored is that release's to trim.
const unlessLater = (trimmed: Stored<void>): Stored<void> =>
  Effect.catchIf(
    trimmed,
    ({ reason }) => reason === "NewerFormat",
    () => Effect.void
  )

/** Trims each unsettled run, of one workflow or of all, up to the last checkpoint that it had passed by a time. */
export const trimRuns: (parts: ClientParts, workflow: string | undefined, passedBy: number) => Stored<void> =
  Effect.fnUntraced(function* (parts, workflow, passedBy) {
    for (const each of yield* parts.guard(parts.store.definitionsInUse)) {
      if (each.workflow !== (workflow ?? each.workflow)) continue
      if (!(yield* parts.reader.outlineOf(each.digest)).hasCheckpoint) continue
      const selection = { workflow: each.workflow, version: each.version, settled: false, limit: Infinity }
      yield* Stream.runDrain(eachRun(parts, selection, (row) => unlessLater(trimRun(parts, row, passedBy))))
    }
  })
