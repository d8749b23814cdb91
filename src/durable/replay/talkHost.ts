/** What a pass needs of its host for questions and progress. A rehearsal has none of it. */
import type * as Effect from "effect/Effect"
import type { Aside } from "../store/rows.ts"

/** A question is known by the number of its event. */
export interface Talk {
  /** Has something stored in one commit with the next entry of the row that has this id. */
  readonly attach: (id: string, aside: Aside | undefined) => void
  /** Tells the asker of a question that was taken, in this pass if `isNew`, that no answer will come. */
  readonly pass: (event: number, isNew: boolean) => Effect.Effect<unknown>
  /** Withdraws a question that cannot be read. */
  readonly refuse: (event: number) => Effect.Effect<unknown>
  /** Withdraws the questions of a signal from now on. `hasAny` says whether the run may have some already. */
  readonly close: (signal: string, hasAny: boolean) => Effect.Effect<unknown>
  /** Tells every asker that the run is being undone. */
  readonly endAll: Effect.Effect<unknown>
}
