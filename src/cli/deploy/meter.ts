/** The progress of a command that goes through stored runs. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Screen } from "../screen.ts"

/** How many milliseconds lie between two drawings on a terminal, and between two lines in a pipeline's log. */
const [drawEvery, logEvery] = [100, 5000]

/** Shows what `line` gives on standard error, for as long as the scope lasts. */
export const showMeter: (line: () => string) => Effect.Effect<void, never, Screen | Scope.Scope> = Effect.fnUntraced(
  function* (line) {
    const screen = yield* Screen
    if (screen.columns() === undefined) {
      const log = Effect.sync(() => screen.note(line()))
      yield* Effect.forkScoped(Effect.forever(Effect.delay(log, logEvery)))
      return
    }
    yield* Effect.addFinalizer(() => Effect.sync(() => screen.status(undefined)))
    const draw = Effect.sync(() => screen.status(line().slice(0, screen.columns()! - 1)))
    yield* Effect.forkScoped(Effect.forever(Effect.delay(draw, drawEvery)))
  }
)
