/** A `TestClock` that lets durable runs keep up: it moves from one due time to the next, and waits for them at each. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { TestClock } from "effect/testing/TestClock"
import type { Database } from "../store/database.ts"
import type { Store } from "../store/store.ts"
import type { Runner } from "./runner.ts"

/** It takes this many looks in a row with nothing written to be sure that nothing is on its way to the store. */
const quietLooks = 3

/** A run that never waits would keep the clock still for ever, so after this many real milliseconds it moves anyway. */
const longestCatchUp = 10_000

/** The writes to a database, counted. */
export interface CountedWrites {
  readonly database: Database
  /** A step's transaction is made on a connection that the store holds itself, so it is counted there. */
  readonly withSteps: (store: Store) => Store
  readonly writes: () => number
}

/** Counts the writes to a database. */
export const countingWrites = (database: Database): CountedWrites => {
  let writes = 0
  const counted = <A, E>(write: Effect.Effect<A, E>): Effect.Effect<A, E> =>
    Effect.ensuring(
      write,
      Effect.sync(() => writes++)
    )
  return {
    database: {
      ...database,
      commit: (statements, bytes) => counted(database.commit(statements, bytes)),
      commitDirectly: (work, options) => counted(database.commitDirectly!(work, options)),
      transaction: (work, options) => counted(database.transaction(work, options))
    },
    withSteps: (store) => {
      const { run, settle } = store.stepTransactions
      return { ...store, stepTransactions: { run: (fence, row, call) => counted(run(fence, row, call)), settle } }
    },
    writes: () => writes
  }
}

/** Has a runner do all that is due, and gives when more will be. */
export const catchUpOf = (runner: Runner, writes: () => number): Effect.Effect<number, unknown> =>
  Effect.gen(function* () {
    const began = performance.now()
    for (let quiet = 0; ;) {
      const before = writes()
      yield* Effect.yieldNow
      const { isQuiet, next } = yield* runner.look
      quiet = isQuiet && writes() === before ? quiet + 1 : 0
      if (quiet === quietLooks) return next
      if (performance.now() - began < longestCatchUp) continue
      yield* Effect.logWarning("The TestClock moves on, though durable runs have been busy for ten seconds")
      return next
    }
  })

/** Wraps a test's clock. Both keep the same time. */
export const keepingUp = (clock: TestClock, catchUp: Effect.Effect<number>): TestClock => {
  const setTime = Effect.fnUntraced(function* (target: number) {
    for (let isThere = false; !isThere;) {
      const nextDue = yield* catchUp
      const nextSleep = clock.stateUnsafe().sleeps[0]?.[0] ?? Infinity
      const next = Math.min(nextDue, nextSleep, target)
      yield* clock.setTime(next)
      isThere = next === target
    }
    yield* catchUp
  })
  return {
    currentTimeMillisUnsafe: () => clock.currentTimeMillisUnsafe(),
    currentTimeNanosUnsafe: () => clock.currentTimeNanosUnsafe(),
    monotonicTimeNanosUnsafe: () => clock.monotonicTimeNanosUnsafe(),
    currentTimeMillis: clock.currentTimeMillis,
    currentTimeNanos: clock.currentTimeNanos,
    monotonicTimeNanos: clock.monotonicTimeNanos,
    sleep: (duration) => clock.sleep(duration),
    withLive: (effect) => clock.withLive(effect),
    stateUnsafe: () => clock.stateUnsafe(),
    setTime,
    adjust: (duration) =>
      Effect.suspend(() =>
        setTime(clock.currentTimeMillisUnsafe() + Duration.toMillis(Duration.fromInputUnsafe(duration)))
      )
  }
}
