/** The `concurrency` of a workflow or policy: checking it, and keeping to it in-process. */
import * as Effect from "effect/Effect"
import * as Semaphore from "effect/Semaphore"
import { aFunction, knownOptions, wholeNumber } from "../../base/settings.ts"
import type { Task } from "../../base/task.ts"
import type { Concurrency, Plan } from "./plan.ts"

const check = (what: string, concurrency: Concurrency<never>): void => {
  knownOptions(what, concurrency, ["limit", "perKey"])
  const { limit, perKey } = concurrency
  if (limit === undefined && perKey === undefined) throw new RangeError(`${what} needs a limit, or perKey, or both`)
  if (limit !== undefined) wholeNumber(`${what}.limit`, limit)
  if (perKey === undefined) return
  knownOptions(`${what}.perKey`, perKey, ["by", "limit"])
  aFunction(`${what}.perKey.by`, perKey.by)
  wholeNumber(`${what}.perKey.limit`, perKey.limit)
}

/** Makes the permits that the in-process runs of one definition share. */
export const makePermits = (what: string, concurrency: Concurrency<never>): Plan["inPlace"] => {
  check(what, concurrency)
  const { limit, perKey } = concurrency
  const all = limit === undefined ? undefined : Semaphore.makeUnsafe(limit)
  const keys = new Map<string, { readonly permits: Semaphore.Semaphore; runs: number }>()
  // A run has its key's permit before it asks for one of the workflow's, so a busy key holds up no other.
  return (request, run: Task) => {
    const limited = all?.withPermit(run) ?? run
    if (perKey === undefined) return limited
    const key = String(perKey.by(request as never))
    const enter = Effect.sync(() => {
      const shared = keys.get(key) ?? { permits: Semaphore.makeUnsafe(perKey.limit), runs: 0 }
      keys.set(key, shared)
      shared.runs++
      return shared
    })
    return Effect.acquireUseRelease(
      enter,
      ({ permits }) => permits.withPermit(limited),
      (shared) =>
        Effect.sync(() => {
          if (--shared.runs === 0) keys.delete(key)
        })
    )
  }
}
