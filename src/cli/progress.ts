/** The progress bar. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Screen } from "./screen.ts"
import { plural, type Tally } from "./tally.ts"

/** A length of time, in the one or two units that matter. */
export const elapsed = (millis: number): string => {
  const seconds = Math.round(millis / 1000)
  if (seconds < 60) return `${millis < 9950 ? (millis / 1000).toFixed(1) : seconds} s`
  const minutes = Math.floor(seconds / 60)
  return minutes < 60 ? `${minutes} min ${seconds % 60} s` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`
}

/** The status line. It is narrower than the terminal, because a line that wraps cannot be drawn over. */
export const progressLine = (tally: Tally, share: number | undefined, millis: number, columns: number): string => {
  const parts = [plural(tally.total, "record")]
  if (share === undefined) parts.push(elapsed(millis))
  else {
    const done = Math.min(share, 1)
    const width = columns >= 100 ? 24 : 12
    const bar = "█".repeat(Math.floor(done * width)).padEnd(width, "░")
    parts.unshift(`${bar} ${String(Math.floor(done * 100)).padStart(3)}%`)
    if (millis >= 1000 && done > 0 && done < 1) parts.push(`${elapsed((millis * (1 - done)) / done)} left`)
  }
  const { failed, invalid } = tally.counts
  for (const extra of [tally.brief(), failed + invalid > 0 ? `${failed + invalid} failed or invalid` : ""]) {
    const line = [...parts, extra].join("  ").trimEnd()
    if (line.length < columns) return line
  }
  return parts.join("  ").slice(0, columns - 1)
}

/** Keeps the bar on a terminal up to date, for as long as the scope lasts. */
export const showProgress = (
  screen: Screen,
  tally: Tally,
  share: () => number | undefined
): Effect.Effect<void, never, Scope.Scope> =>
  Effect.gen(function* () {
    if (screen.columns() === undefined) return
    const start = performance.now()
    yield* Effect.addFinalizer(() => Effect.sync(() => screen.status(undefined)))
    const draw = (): void => screen.status(progressLine(tally, share(), performance.now() - start, screen.columns()!))
    yield* Effect.forkScoped(Effect.forever(Effect.delay(Effect.sync(draw), 100)))
  })
