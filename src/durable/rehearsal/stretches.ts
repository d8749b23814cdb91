/** A run that has checkpoints, read from its start. A stretch goes from one origin to the next, and replays by itself. */
import * as Effect from "effect/Effect"
import type { ClientParts, Stored } from "../client/parts.ts"
import { originIn, readFrom, type Texts } from "../journal/origins.ts"
import type { Row } from "../journal/rows.ts"
import { StoredRun } from "../journal/storedRun.ts"
import type { JournalRow } from "../store/rows.ts"

/** A stretch that is not a run's last. */
export interface Stretch {
  readonly run: StoredRun
  /** The row of the origin that ends it. */
  readonly next: JournalRow
  /** The row of the checkpoint that it leads to, unless a prune has taken that. */
  readonly checkpoint: Row | undefined
}

/** The stretch that begins at an origin, or without one at the run's start. The last is `last`, and gives `undefined`. */
export const stretchFrom: (
  parts: Pick<ClientParts, "guard" | "store">,
  last: StoredRun,
  at: JournalRow | undefined
) => Stored<Stretch | undefined> = Effect.fnUntraced(function* ({ guard, store }, { journal, outline, row }, at) {
  const hasCome = at !== undefined && originIn(at).checkpoint >= journal.origin!.checkpoint
  const [next] = hasCome ? [] : yield* guard(store.nextOrigins(row.seq, at?.n ?? 0, 1))
  if (next === undefined) return undefined
  const { checkpoint, seen } = originIn(next)
  const eventsAfter = (first: number) => {
    const numbers = Array.from({ length: seen - first }, (_, i) => first + 1 + i)
    return numbers.length === 0 ? Effect.succeed([]) : store.eventsNumbered(row.seq, numbers)
  }
  const texts: Texts = yield* at === undefined
    ? guard(Effect.all([store.rowsFrom(row.seq, [], 1, next.n), eventsAfter(0)]))
    : guard(readFrom(store, row.seq, at, eventsAfter, next.n))
  const run = new StoredRun({ ...row, state: "running" }, outline, ...texts)
  return { run, next, checkpoint: run.journal.rows.find(({ n }) => n === checkpoint) }
})
