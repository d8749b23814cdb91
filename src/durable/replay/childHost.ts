/** What a `child` step needs of the runner. */
import type * as Effect from "effect/Effect"
import type * as Result from "effect/Result"
import type { Stop } from "../journal/runJournal.ts"
import type { State } from "../store/rows.ts"
import type { Definition } from "./definition.ts"

/** How a run ended, with the texts of its request and its outcome. */
export interface Ended {
  readonly state: State
  readonly request: string
  readonly outcome: string
}

/** A run that a step waits for. It is not its own if the child's key had a run already. */
export interface Started {
  readonly id: string
  readonly isOwn: boolean
}

/** The child that a step had before a repair. */
export interface Former {
  readonly id: string
  /** The defect for a step whose request is no longer that child's, if another child must not take its place. */
  readonly refusal: Error | undefined
}

/** What the runner does for a run's children. Each gives `undefined` if the session is aborted first. */
export interface Children {
  /**
   * Starts one run for each `name`, however often it is called. Where it can, it goes on with the `former` child
   * instead, as a new one would repeat the steps of that which were not undone.
   */
  readonly start: (
    definition: Definition,
    request: unknown,
    name: string,
    former: Former | undefined
  ) => Effect.Effect<Result.Result<Started, unknown> | undefined>
  readonly ending: (id: string) => Effect.Effect<Ended | "unfinished" | "gone" | undefined>
  readonly stop: (id: string, how: Stop) => Effect.Effect<unknown>
  /** Names some work that stands in a run or under it, if there is any. `path` is that of its step. */
  readonly workIn: (id: string, path: string) => Effect.Effect<string | undefined>
  /** Whether a run's work has been undone, by a step that waited for it or for a run above it. */
  readonly isUndone: (id: string) => Effect.Effect<boolean | undefined>
  /** Stores that a child's work is about to be undone, for those who find one of its runs by its key. */
  readonly noteUndo: (id: string) => Effect.Effect<unknown>
}
