import * as Effect from "effect/Effect"
import { compile, optionNames } from "./compile.ts"
import type { Options } from "./options.ts"
import { type Task, toTask } from "./outcome.ts"
import { clockPace, retrying } from "./retry.ts"
import { knownOptions } from "./settings.ts"

const what = "Resilience.apply"

/** Checks options once, and returns the function that puts them around an Effect. */
export const around = (options: Options<unknown, unknown>): ((task: Task) => Task) => {
  knownOptions(what, options, optionNames)
  const { backoff, fallback, limit } = compile(what, options)
  return (task) => {
    const attempt = limit ? Effect.suspend(() => limit(task, undefined)) : task
    const retried = backoff ? retrying(() => attempt, backoff, clockPace) : attempt
    if (fallback === undefined) return retried
    return Effect.catchIf(
      retried,
      (error) => fallback.when === undefined || fallback.when(error),
      (error) => toTask(fallback.orElse(error, undefined))
    )
  }
}
