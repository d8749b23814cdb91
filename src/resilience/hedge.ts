import * as Effect from "effect/Effect"
import type { Task } from "./outcome.ts"

/** Runs up to `attempts` copies, each `after` milliseconds behind the one before. The first success wins. */
export const hedged = <A>(task: Task<A>, after: number, attempts: number): Task<A> =>
  Effect.raceAll(Array.from({ length: attempts }, (_, n) => (n === 0 ? task : Effect.delay(task, after * n))))
