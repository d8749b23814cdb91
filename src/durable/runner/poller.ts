/** Waits for the database to have news, with one query for all who wait. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import type { Explain } from "../store/failures.ts"
import { makeWarner } from "./retrying.ts"

/** The most that one query asks about. */
const mostAtOnce = 5000

/** Milliseconds between two looks. News that is expected `soon` is looked for more often, for a while. */
const usualPause = 100
const shortPause = 15
const soonWithin = 1000

/** What to poll. */
export interface Polling<Want, News> {
  /** Who waits, as a warning names them. */
  readonly who: string
  /** The news for each, where there is any. */
  readonly look: (wants: ReadonlyArray<Want>) => Effect.Effect<ReadonlyArray<News | undefined>, unknown>
}

/** A poller. An outage ends no wait. */
export interface Poller<Want, News> {
  /** Waits for news, and says when it is to be expected, if that is known. */
  readonly next: (want: Want, expected?: "now" | "soon") => Effect.Effect<News>
  /** Passes on news that this process has without looking. */
  readonly tell: (isFor: (want: Want) => boolean, news: News) => void
  /** Does not put the next look off. */
  readonly lookNow: () => void
}

/** Starts a poller. It asks nothing while nobody waits. */
export const startPoller = <Want, News>(
  { look, who }: Polling<Want, News>,
  explain: Explain
): Effect.Effect<Poller<Want, News>, never, Scope.Scope> => {
  type Waiter = { readonly want: Want; readonly resume: (news: News) => void }
  const waiters = new Set<Waiter>()
  const hasWaiters = Latch.makeUnsafe()
  const isUrged = Latch.makeUnsafe()
  const warn = makeWarner()
  let quickUntil = 0

  const lookFor = (some: ReadonlyArray<Waiter>): Effect.Effect<void, unknown> =>
    Effect.map(look(some.map(({ want }) => want)), (found) => {
      for (const [i, news] of found.entries()) if (news !== undefined) some[i]!.resume(news)
    })

  const turn = Effect.gen(function* () {
    yield* hasWaiters.await
    yield* Effect.timeoutOption(isUrged.await, performance.now() < quickUntil ? shortPause : usualPause)
    // Those who come in the same turn of the event loop share the look.
    yield* Effect.yieldNow
    isUrged.closeUnsafe()
    yield* Effect.catch(Effect.forEach(Arr.chunksOf([...waiters], mostAtOnce), lookFor, { discard: true }), (error) =>
      Effect.andThen(
        warn(() => `${who} go on waiting. ${explain(error).message}`),
        Effect.sleep(usualPause)
      )
    )
    if (waiters.size === 0) hasWaiters.closeUnsafe()
  })

  const next: Poller<Want, News>["next"] = (want, expected) =>
    Effect.callback((resume) => {
      const waiter: Waiter = { want, resume: (news) => waiters.delete(waiter) && resume(Effect.succeed(news)) }
      waiters.add(waiter)
      if (expected === "soon") quickUntil = performance.now() + soonWithin
      hasWaiters.openUnsafe()
      if (expected === "now") isUrged.openUnsafe()
      return Effect.sync(() => waiters.delete(waiter))
    })

  const tell: Poller<Want, News>["tell"] = (isFor, news) => {
    for (const { resume } of Array.from(waiters).filter(({ want }) => isFor(want))) resume(news)
  }

  const lookNow = (): void => {
    if (waiters.size > 0) isUrged.openUnsafe()
  }

  return Effect.as(Effect.forkScoped(Effect.forever(turn)), { next, tell, lookNow })
}
