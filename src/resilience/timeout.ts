import * as Effect from "effect/Effect"
import type { Task } from "./outcome.ts"

/** Interrupts a task that runs past `millis`, waits for it to stop, and fails with Effect's `TimeoutError`. */
export const timeLimited = <A>(task: Task<A>, millis: number): Task<A> => Effect.timeout(task, millis)
