/**
 * What becomes of a run that only waits. It gives up its slot at once. It also leaves memory, unless its wait is
 * short, or its journal is so long that replaying it after every wait would make the run's cost grow with its square.
 * A run that can be asked stays too, as one question is often followed by another.
 */
import * as Effect from "effect/Effect"
import * as Iterable from "effect/Iterable"
import * as Option from "effect/Option"
import type { Ticket } from "./slots.ts"
import type { RunHost } from "./runHost.ts"
import type { Workplace } from "./workplace.ts"

/** A run stays in memory for a wait that ends within this many milliseconds. */
const shortWait = 1000

/** A run with this many entries stays in memory, for at most `longestStay` milliseconds at a time. */
const longJournal = 16
const longestStay = 60_000

/** The most idle runs in memory, and the most that they may have stored. Beyond that, the longest idle leave. */
const mostIdleRuns = 1000
const mostIdleBytes = 32 << 20

/** A run counts as idle once nothing has happened in it for this many milliseconds. */
const firstQuiet = 2

/** One pass to watch over. */
export interface Supervised {
  readonly workplace: Workplace
  readonly host: RunHost
  readonly ticket: Ticket
  /** How many passes came before. A branch that only seemed idle makes a pass start over, so each gives it longer. */
  readonly passes: number
  /** Whether it has a signal with a `reply`. */
  readonly canBeAsked: boolean
  /** Stores what the run waits for, while this runner keeps it. */
  readonly showWaiting: Effect.Effect<unknown>
}

const makeRoom = ({ idle }: Workplace): void => {
  let bytes = 0
  for (const session of idle) bytes += session.host.journal.bytes
  for (const session of idle) {
    if (idle.size === 1 || (idle.size <= mostIdleRuns && bytes <= mostIdleBytes)) return
    bytes -= session.host.journal.bytes
    idle.delete(session)
    session.pause()
  }
}

/** Waits for the host's current pass to be over or aborted, and pauses it when the run is to leave memory. */
export const superviseWaits: (supervised: Supervised) => Effect.Effect<void> = Effect.fnUntraced(function* ({
  canBeAsked,
  host,
  passes,
  showWaiting,
  ticket,
  workplace
}) {
  const { journal, session } = host
  const { activity } = session
  const isActiveWithin = (millis: number): Effect.Effect<boolean> =>
    Effect.map(Effect.timeoutOption(activity.await, millis), (woken) => Option.isSome(woken) || activity.isOpen())

  while (!session.isOver && !session.isAborted) {
    activity.closeUnsafe()
    if (!session.isIdle) {
      yield* activity.await
      continue
    }
    // The end of the last wait may have woken this fiber at once, while that wait still counted.
    if ((yield* isActiveWithin(firstQuiet * 4 ** Math.min(passes, 8))) || !session.isIdle) continue

    workplace.slots.release(ticket)
    host.clearSuspicion()
    const soon = session.now() + shortWait
    const isLong = !Iterable.some(session.waits, ({ until }) => until <= soon)
    if (isLong && journal.live.size < longJournal && !canBeAsked) {
      session.pause()
      continue
    }
    workplace.idle.add(session)
    makeRoom(workplace)
    if (isLong && !session.isPaused) yield* showWaiting
    if (!(yield* isActiveWithin(longestStay))) session.pause()
    workplace.idle.delete(session)
  }
})
