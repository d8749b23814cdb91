import { Data, type Duration, Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"

export class Outage extends Data.TaggedError("Outage")<{ readonly wait?: Duration.Input }> {}
export class NotFound extends Data.TaggedError("NotFound") {}

export const outage = Effect.fail(new Outage({}))
export const notFound = Effect.fail(new NotFound())

/** Runs an Effect up to its first wait, and gives its fiber. */
export const start = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.forkChild(effect, { startImmediately: true })

/** Runs an Effect while an hour passes on the test clock. */
export const finish = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.flatMap(start(effect), (fiber) => Effect.andThen(TestClock.adjust("1 hour"), Fiber.join(fiber)))

/** "ok", or the tag of the error. */
export const ending = <A, E extends { _tag: string }, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.match(effect, { onSuccess: () => "ok", onFailure: (error) => error._tag })

/** A call that behaves as each of `turns` in turn, then as the last, and notes when each began. */
export const scripted = <const Turns extends ReadonlyArray<Effect.Effect<unknown, unknown>>>(...turns: Turns) => {
  const began: Array<number> = []
  const call = Effect.clockWith(
    (clock) => turns[Math.min(began.push(clock.currentTimeMillisUnsafe()), turns.length) - 1]!
  ) as Effect.Effect<Effect.Success<Turns[number]>, Effect.Error<Turns[number]>>
  return { began, call }
}

/** A small seeded generator of whole numbers below a bound. */
export const seeded = (seed: number) => (below: number) => (seed = (seed * 48271) % 2147483647) % below
