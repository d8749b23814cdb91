/** Waits for the database to have news, with one query for all who wait. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import type { Explain } from "../store/failures.ts"
import { makeWarner } from "./retrying.ts"

/** The most that one query asks about. */
const mostAtOnce = 5000

/** What to poll. */
export interface Polling<Want, News> {
  /** Who waits, as a warning names them. */
  readonly who: string
  /** The news for each, where there is any. */
  readonly look: (wants: ReadonlyArray<Want>) => Effect.Effect<ReadonlyArray<News | undefined>, unknown>
  /** The milliseconds between two looks, given those for which the newest has waited. */
  readonly pause: (waited: number) => number
}

/** A poller. An outage ends no wait. */
export interface Poller<Want, News> {
  /** Waits for news. With `isUrgent` the next look is not put off. */
  readonly next: (want: Want, isUrgent?: boolean) => Effect.Effect<News>
  /** Passes on news that this process has without looking. */
  readonly tell: (isFor: (want: Want) => boolean, news: News) => void
}

/** Starts a poller. It asks nothing while nobody waits. */
export const startPoller = <Want, News>(
  { look, pause, who }: Polling<Want, News>,
  explain: Explain
): Effect.Effect<Poller<Want, News>, never, Scope.Scope> => {
  type Waiter = { readonly want: Want; readonly resume: (news: News) => void }
  const waiters = new Set<Waiter>()
  const hasWaiters = Latch.makeUnsafe()
  const isUrged = Latch.makeUnsafe()
  const warn = makeWarner()
  let lastJoined = 0

  const lookFor = (some: ReadonlyArray<Waiter>): Effect.Effect<void, unknown> =>
    Effect.map(look(some.map(({ want }) => want)), (found) => {
      for (const [i, news] of found.entries()) if (news !== undefined) some[i]!.resume(news)
    })

  const turn = Effect.gen(function* () {
    yield* hasWaiters.await
    yield* Effect.timeoutOption(isUrged.await, pause(performance.now() - lastJoined))
    // Those who come in the same turn of the event loop share the look.
    yield* Effect.yieldNow
    isUrged.closeUnsafe()
    yield* Effect.catch(Effect.forEach(Arr.chunksOf([...waiters], mostAtOnce), lookFor, { discard: true }), (error) =>
      Effect.andThen(
        warn(() => `${who} go on waiting. ${explain(error).message}`),
        Effect.sleep(pause(Infinity))
      )
    )
    if (waiters.size === 0) hasWaiters.closeUnsafe()
  })

  const next: Poller<Want, News>["next"] = (want, isUrgent) =>
    Effect.callback((resume) => {
      const waiter: Waiter = { want, resume: (news) => waiters.delete(waiter) && resume(Effect.succeed(news)) }
      waiters.add(waiter)
      lastJoined = performance.now()
      hasWaiters.openUnsafe()
      if (isUrgent) isUrged.openUnsafe()
      return Effect.sync(() => waiters.delete(waiter))
    })

  const tell: Poller<Want, News>["tell"] = (isFor, news) => {
    for (const { resume } of Array.from(waiters).filter(({ want }) => isFor(want))) resume(news)
  }

  return Effect.as(Effect.forkScoped(Effect.forever(turn)), { next, tell })
}
