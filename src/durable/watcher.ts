/** Tells this process what other processes did to the runs that it cares about, with one query for many runs. */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { pollMillis } from "./cluster.ts"
import type { Progress, Tables } from "./tables.ts"

/** Gets a run's progress, or `undefined` if the run is gone. It may be told the same twice. */
export type Listener = (progress: Progress | undefined) => void

/** Watches runs. */
export interface Watcher {
  /** Gives the function that ends the watch. */
  readonly watch: (id: string, listener: Listener) => () => void
  /** Passes on what this process did itself, without the wait for the next look. */
  readonly tell: (progress: Progress) => void
}

/** Starts a watcher. */
export const startWatcher = (tables: Tables): Effect.Effect<Watcher, never, Scope.Scope> => {
  const listeners = new Map<string, Set<Listener>>()
  const tell = (id: string, progress: Progress | undefined): void =>
    listeners.get(id)?.forEach((listener) => listener(progress))
  const look = (ids: ReadonlyArray<string>): Effect.Effect<void, unknown> =>
    Effect.map(tables.progress(ids), (rows) => {
      const found = new Map(rows.map((row) => [row.id, row]))
      for (const id of ids) tell(id, found.get(id))
    })
  // While the database is away there is nothing to learn, and those who wait go on waiting.
  const lookAtAll = Effect.ignore(Effect.suspend(() => Effect.forEach(Arr.chunksOf(listeners.keys(), 500), look)))
  const watcher: Watcher = {
    watch: (id, listener) => {
      const set = listeners.get(id) ?? new Set()
      listeners.set(id, set.add(listener))
      return () => void (set.delete(listener) && set.size === 0 && listeners.delete(id))
    },
    tell: (progress) => tell(progress.id, progress)
  }
  return Effect.as(Effect.forkScoped(Effect.forever(Effect.delay(lookAtAll, pollMillis))), watcher)
}
