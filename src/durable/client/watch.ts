/** Following a run. It polls only when its reader asks for more, so a slow reader misses states and holds nothing up. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import * as Stream from "effect/Stream"
import type { Target } from "../../workflow/front.ts"
import { RunNotFound, StoreError } from "../errors.ts"
import { machineClock, makeWarner, pauseAfter } from "../runner/retrying.ts"
import type { CircleColumns } from "../store/circleQueries.ts"
import { queuedFor, type RunRow } from "../store/rows.ts"
import { type ClientParts, getRow, type Stored } from "./parts.ts"
import type { Run } from "./runView.ts"

/** Gives a run as it is, and again after each change, until it has ended. */
export type Watch = (run: Target) => Stream.Stream<Run, RunNotFound | StoreError>

/** Milliseconds between two looks at a run. They double from the first while nothing changes. */
const firstPause = 20
const lastPause = 250

/** One look at a run. */
interface Seen {
  readonly row: RunRow
  /** Differs whenever a call has been stored. */
  readonly progress: string
  /** Differs whenever there is something to tell. */
  readonly stamp: string
}

/** Makes `watch`. `view` gives the run in a row. */
export const makeWatch = (parts: ClientParts, view: (row: RunRow) => Stored<Run>): Watch => {
  const { clock, guard, store } = parts

  const look = Effect.fnUntraced(function* (id: string, before: Seen | undefined) {
    const row: (RunRow & CircleColumns) | undefined = yield* guard(store.row(id))
    if (row === undefined) return yield* new RunNotFound({ run: id })
    // Only an owner writes to a journal, and taking a run raises its epoch.
    const isAtRest = row.owner === null && before?.row.owner === null && before.row.epoch === row.epoch
    const progress = isAtRest ? before.progress : yield* guard(store.progress(row.seq))
    const queued = queuedFor(row, clock.currentTimeMillisUnsafe())
    const isUntaken = row.state === "running" && row.owner === null
    const { circle, ended_at, hold, state, waiting_for } = row
    const stamp = JSON.stringify([state, ended_at, waiting_for, hold, circle, queued, isUntaken, progress])
    const seen: Seen = { row, progress, stamp }
    return { seen, run: stamp === before?.stamp ? undefined : yield* view(row) }
  })

  // An outage does not end the stream.
  const nextChange = Effect.fnUntraced(function* (id: string, last: Seen | undefined) {
    const warn = makeWarner()
    let before = last
    let failures = 0
    for (let pause = firstPause; ; pause = Math.min(pause * 2, lastPause)) {
      if (before !== undefined) yield* machineClock.sleep(Duration.millis(pause))
      const looked = yield* Effect.result(look(id, before))
      if (Result.isFailure(looked)) {
        if (looked.failure._tag === "RunNotFound") return yield* looked.failure
        yield* warn(() => `The watch of the run ${id} goes on. ${looked.failure.message}`)
        yield* pauseAfter(failures++)
        continue
      }
      const { run, seen } = looked.success
      if (run !== undefined) return [[run], run.endedAt === undefined ? Option.some(seen) : Option.none()] as const
      before = seen
      failures = 0
    }
  })

  const open = Effect.fnUntraced(function* (run: Target) {
    if (yield* store.inTransaction) {
      const message = "Cannot watch a run inside a transaction, as the run may need it to end first"
      return yield* new StoreError({ reason: "Locked", message })
    }
    const { id } = yield* getRow(parts, run)
    return Stream.paginate(undefined as Seen | undefined, (last) => nextChange(id, last))
  })

  return (run) => Stream.unwrap(open(run))
}
