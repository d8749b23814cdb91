/** What a durable run does once it has passed a checkpoint: it empties its outbox, and then stores its new origin. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Task } from "../../base/task.ts"
import type { Journal } from "../../workflow/front.ts"
import { originAt } from "../journal/origins.ts"
import { encodeEntry, idOf, nameOfCall, type Origin, originRow, type Row } from "../journal/rows.ts"
import type { PassState } from "./passState.ts"
import { takeAgain } from "./tell.ts"

/** `Journal.checkpoint` for one pass. */
export const checkpointOf = ({ coding, frontier, outbox, session }: PassState): Journal["checkpoint"] => {
  const { isRehearsal, journal } = session.host
  const { outline } = coding.definition
  let isStoring = false

  // An origin only saves work. Without it, a replay begins at an earlier one and comes to the same.
  const storeOrigin = (checkpoint: Row, questions: Origin["questions"]): Task =>
    Effect.suspend(() => {
      if (session.isPaused || isStoring || checkpoint.n <= (journal.origin?.checkpoint ?? 0)) return Effect.void
      isStoring = true
      const origin = { ...originAt({ journal, outline }, checkpoint), ...(questions?.length && { questions }) }
      const last = journal.numberOf(originRow.id)
      const stored = session.store(originRow, encodeEntry(session.at({ _tag: "Origin", origin })))
      return Effect.map(session.whileWorking(stored), () => {
        isStoring = false
        journal.trim(origin, last)
        frontier?.forgetBefore(checkpoint.name)
      })
    })

  return (place, steps, questions) =>
    Effect.withFiber(({ context }) => {
      const checkpoint = journal.live.get(idOf(nameOfCall({ place, role: "run", attempt: 1 })))
      const released = outbox.release(steps)
      if (isRehearsal || checkpoint === undefined) return released
      const carried = checkpoint.n === journal.origin?.checkpoint ? journal.origin.questions : undefined
      if (carried !== undefined) return Effect.andThen(takeAgain(session, place, carried, questions), released)
      const held = questions?.heldAt(place)
      return Effect.flatMap(released, () => {
        if (outbox.detached.size === 0) return storeOrigin(checkpoint, held)
        session.fork(context, Effect.andThen(Fiber.awaitAll([...outbox.detached]), storeOrigin(checkpoint, held)))
        return Effect.void
      })
    })
}
