/** Reads the journal of a run that has been taken, from its last origin on. */
import * as Effect from "effect/Effect"
import { readFrom } from "../journal/origins.ts"
import type { Outline } from "../journal/outline.ts"
import { RunJournal } from "../journal/runJournal.ts"
import { type JournalRow, requestRow } from "../store/rows.ts"
import type { Store } from "../store/store.ts"
import type { OwnedRun } from "./ownedRun.ts"

/** A journal of more than this many bytes is read and folded so many rows at a time, and other work runs in between. */
const longJournal = 256 * 1024
const rowsAtOnce = 2000

/** What is read of a run. Folding it is a step of its own, since it throws at what no release has stored. */
export type Loaded = Effect.Effect<RunJournal>

const inPages = Effect.fnUntraced(function* (store: Store, run: number) {
  const rows: Array<JournalRow> = []
  for (let after = requestRow - 1; ; after = rows.at(-1)!.n) {
    const page = yield* store.rowsAfter(run, after, rowsAtOnce)
    rows.push(...page)
    if (page.length < rowsAtOnce) return rows
    yield* Effect.yieldNow
  }
})

const folded = Effect.fnUntraced(function* (...[rows, events, origin]: ConstructorParameters<typeof RunJournal>) {
  const journal = new RunJournal(rows.slice(0, rowsAtOnce), events, origin)
  for (let next = rowsAtOnce; next < rows.length; next += rowsAtOnce) {
    yield* Effect.yieldNow
    for (const row of rows.slice(next, next + rowsAtOnce)) journal.read(row)
  }
  return journal
})

/** Reads a run. */
export const load: (store: Store, run: OwnedRun, outline: Outline) => Effect.Effect<Loaded, unknown> =
  Effect.fnUntraced(function* (store, run, outline) {
    const { bytes, events, seq } = run.row
    const eventsAfter = (seen: number) => (events === seen ? Effect.succeed([]) : run.eventsAfter(seen))
    const origin = outline.hasCheckpoint ? yield* store.lastOrigin(seq) : undefined
    if (origin !== undefined) return folded(...(yield* readFrom(store, seq, origin, eventsAfter)))
    const rows = bytes > longJournal ? inPages(store, seq) : store.journal(run.row)
    return folded(...(yield* Effect.all([rows, eventsAfter(0)], { concurrency: 2 })))
  })
