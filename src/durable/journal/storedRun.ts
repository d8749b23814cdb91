/** Reading a run from the store, for whoever is not its runner. */
import * as Effect from "effect/Effect"
import { StoreError } from "../errors.ts"
import type { DefinitionRow } from "../store/definitionQueries.ts"
import type { Guard } from "../store/failures.ts"
import type { JournalRow, RunRow } from "../store/rows.ts"
import type { Store } from "../store/store.ts"
import { encodeEvent, type Event } from "./events.ts"
import { decodeOutline, type Outline } from "./outline.ts"
import { readFrom } from "./origins.ts"
import { hasEnded, type Origin } from "./rows.ts"
import { RunJournal } from "./runJournal.ts"
import type { Recorded } from "./work.ts"

/** What is stored of a run from an origin on, or else from its start. */
export class StoredRun implements Recorded {
  readonly row: RunRow
  readonly outline: Outline
  readonly journal: RunJournal
  private readonly stored: ReadonlyArray<JournalRow>
  private readonly events: ReadonlyArray<string>

  constructor(
    row: RunRow,
    outline: Outline,
    stored: ReadonlyArray<JournalRow>,
    events: ReadonlyArray<string>,
    origin?: Origin
  ) {
    this.row = row
    this.outline = outline
    this.stored = stored
    this.events = events
    this.journal = new RunJournal(stored, events, origin)
  }

  /** The number of the journal's last row. */
  get lastRow(): number {
    return Math.max(this.stored.at(-1)?.n ?? 0, 0)
  }

  /** The run with rows for the calls that its runner knows to be under way, and that have none yet. */
  withCalls(underWay: ReadonlyArray<JournalRow>): StoredRun {
    const isNew = ({ name }: JournalRow): boolean => {
      const entry = this.journal.live.get(name)?.entry
      return entry === undefined || (entry._tag !== "Began" && !hasEnded(entry))
    }
    const rows = underWay.filter(isNew).map((row, i) => ({ ...row, n: this.lastRow + 1 + i }))
    return rows.length === 0
      ? this
      : new StoredRun(this.row, this.outline, [...this.stored, ...rows], this.events, this.journal.origin)
  }

  /** A copy of the journal, as it would be after one more event. */
  journalAfter(event: Event | undefined): RunJournal {
    const events = event === undefined ? this.events : [...this.events, encodeEvent(event)]
    return new RunJournal(this.stored, events, this.journal.origin)
  }

  /** The run as it would be after one more event, with this outline and this row. */
  after(event: Event, outline: Outline, row: RunRow = this.row): StoredRun {
    return new StoredRun(row, outline, this.stored, [...this.events, encodeEvent(event)], this.journal.origin)
  }

  /** The journal as it was just before the repair at this position. */
  journalBefore(position: number): RunJournal {
    const repair = this.journal.repairs[position]!
    const rows = this.stored.filter(({ n }) => n <= repair.after)
    const earlier = this.journal.log.posted.findIndex(({ event }) => event === repair)
    return new RunJournal(rows, this.events.slice(0, earlier), this.journal.origin)
  }
}

/** Reads runs. */
export interface RunReader {
  readonly find: (id: string) => Effect.Effect<RunRow | undefined, StoreError>
  /** Reads a run from its last origin on. With `eventsOnly`, its journal has no rows. With `request`, it has the run's request too. */
  readonly load: (row: RunRow, options?: "eventsOnly" | "request") => Effect.Effect<StoredRun, StoreError>
  /** The outline of the definition with this digest. */
  readonly outlineOf: (digest: string) => Effect.Effect<Outline, StoreError>
  /** The outline of every version of a workflow that has been registered. */
  readonly outlinesOf: (workflow: string) => Effect.Effect<ReadonlyArray<Outline>, StoreError>
}

/** The row of a definition that some run began under. A restore can lose that row and keep the run. */
export const storedDefinition: (
  store: Store,
  guard: Guard,
  digest: string
) => Effect.Effect<DefinitionRow, StoreError> = Effect.fnUntraced(function* (store, guard, digest) {
  const row = yield* guard(store.findDefinition(digest))
  if (row !== undefined) return row
  const message =
    `The database lacks the definition ${digest}, under which a run began, as it may after a restore. ` +
    "A runner that has that workflow stores it again: start one, and try again"
  return yield* new StoreError({ reason: "Unavailable", message })
})

/** Makes a reader. An outline never changes, so it reads each only once. */
export const makeRunReader = (store: Store, guard: Guard): RunReader => {
  const outlines = new Map<string, Outline>()
  const outlineOf = Effect.fnUntraced(function* (digest: string) {
    if (outlines.has(digest)) return outlines.get(digest)!
    const { outline } = yield* storedDefinition(store, guard, digest)
    // Parts are compared by identity, so readers that asked at the same time must get the same outline.
    if (!outlines.has(digest)) outlines.set(digest, decodeOutline(outline))
    return outlines.get(digest)!
  })

  const load: RunReader["load"] = Effect.fnUntraced(function* (row, options) {
    const outline = yield* outlineOf(row.definition)
    const origin = outline.hasCheckpoint ? yield* guard(store.lastOrigin(row.seq)) : undefined
    if (origin !== undefined) {
      const eventsAfter = (seen: number) =>
        Effect.map(store.eventsOf(row.seq, seen), (texts) => texts.slice(0, Math.max(row.events - seen, 0)))
      return new StoredRun(row, outline, ...(yield* guard(readFrom(store, row.seq, origin, eventsAfter))))
    }
    const rows = options === "eventsOnly" ? [] : yield* guard(store.history(row.seq, options === "request"))
    const events = row.events === 0 ? [] : yield* guard(store.eventsOf(row.seq))
    return new StoredRun(row, outline, rows, events.slice(0, row.events))
  })

  return {
    find: (id) => guard(store.find(id)),
    load,
    outlineOf,
    outlinesOf: (workflow) =>
      Effect.flatMap(guard(store.digestsOf(workflow)), (digests) => Effect.forEach(digests, outlineOf))
  }
}
