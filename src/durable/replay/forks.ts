/** Branches, items and detached work in a durable run. Whatever timing decides about them is journaled. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { type Decision, type Journal, keyOf } from "../../workflow/front.ts"
import { type Entry, type Named, named, type Result, valueOf } from "../journal/rows.ts"
import type { Task } from "../../base/task.ts"
import { failWith, refusedFor } from "./callEntries.ts"
import { stopped } from "./causes.ts"
import type { PassState } from "./passState.ts"
import { isStopped, Stops } from "./stop.ts"

// JSON has no Infinity, which a schedule can give as a delay.
const decided = (value: number | boolean | null): Result => ({
  _tag: "Succeeded",
  value: value === Infinity ? Number.MAX_SAFE_INTEGER : value
})

/** The forking part of a run's journal. */
export const forksOf = (state: PassState): Pick<Journal, "remember" | "until" | "detach"> => {
  const { frontier, outbox, session, standing } = state

  const decide = (row: Named<Decision>, result: () => Result): Task<Entry> =>
    session.entry(row, () => {
      if (row.name._tag === "Start") frontier?.passed(row.name)
      return session.at(result())
    })

  const remember: Journal["remember"] = (decision, value) =>
    Effect.map(
      decide(named(decision), () => decided(value)),
      (entry) => valueOf(entry) as typeof value
    )

  const until: Journal["until"] = (stop, task) =>
    Effect.withFiber((fiber) =>
      Effect.tapCause(Effect.provideService(task, Stops, [...fiber.getRef(Stops), stop]), (cause) => {
        // The siblings that have paused are yet to be stopped.
        if (!Cause.hasInterrupts(cause)) session.leaveWork()
        return Effect.void
      })
    )

  const detach: Journal["detach"] = (place, task) =>
    Effect.withFiber((fiber) => {
      const row = named({ _tag: "Start", key: keyOf(place) } as const)
      const isNew = !session.host.journal.live.has(row.id)
      const starts = !isStopped(fiber.getRef(Stops))
      standing?.reached(row)
      const refusal = isNew && starts ? standing?.refusal(row, place) : undefined
      if (isNew && refusal === undefined && standing?.beganElsewhere(row.name.key)) return Effect.void
      const entry = decide(row, () => (refusal ? refusedFor(refusal) : decided(starts)))
      return Effect.flatMap(entry, (stored) => {
        if (stored._tag === "Refused") return failWith(state, stored.cause)
        if (valueOf(stored) !== true) return stopped
        const work = session.fork(Context.add(fiber.context, Stops, []), task)
        outbox.detached.add(work)
        work.addObserver(() => outbox.detached.delete(work))
        return Effect.void
      })
    })

  return { remember, until, detach }
}
