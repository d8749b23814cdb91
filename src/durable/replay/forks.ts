/** Branches, items and detached work in a durable run. Whatever timing decides about them is journaled. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { type Journal, keyOf } from "../../workflow/front.ts"
import { stopped } from "./causes.ts"
import { nameOf } from "./entries.ts"
import type { Outbox } from "./outbox.ts"
import type { Session } from "./session.ts"
import { isStopped, Stops } from "./stop.ts"

const startSuffix = "/#start"

/** The forking part of a run's journal. */
export const forksOf = (session: Session, outbox: Outbox): Pick<Journal, "remember" | "until" | "detach"> => {
  const { frontier } = session

  const remember: Journal["remember"] = (key, value) => {
    const entry = session.entry(nameOf(key), () => {
      if (key.endsWith(startSuffix)) frontier?.started(key.slice(0, -startSuffix.length))
      const now = session.now()
      // JSON has no Infinity, which a schedule can give as a delay.
      return { start: now, end: now, value: value === Infinity ? Number.MAX_SAFE_INTEGER : value }
    })
    return Effect.map(entry, (stored) => stored.value as typeof value)
  }

  const until: Journal["until"] = (stop, task) =>
    Effect.withFiber((fiber) =>
      Effect.tapCause(Effect.provideService(task, Stops, [...fiber.getRef(Stops), stop]), (cause) => {
        // The siblings that have paused are yet to be stopped.
        if (session.isPaused && !Cause.hasInterrupts(cause)) session.hasWorkLeft = true
        return Effect.void
      })
    )

  const detach: Journal["detach"] = (place, task) =>
    Effect.withFiber((fiber) =>
      Effect.flatMap(remember(keyOf(place) + startSuffix, !isStopped(fiber.getRef(Stops))), (starts) => {
        if (!starts) return stopped
        const work = session.fork(Context.add(fiber.context, Stops, []), task)
        outbox.detached.add(work)
        work.addObserver(() => outbox.detached.delete(work))
        return Effect.void
      })
    )

  return { remember, until, detach }
}
