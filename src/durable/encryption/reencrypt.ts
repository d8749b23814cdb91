/**
 * Seals with the current key all that is plain or under another. Each text is replaced only if it is still as it was
 * read, and opens to the same text as before. So a runner is never disturbed, and the work can stop at any point.
 */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { StoreError } from "../errors.ts"
import type { Database, Query } from "../store/database.ts"
import { isConflict } from "../store/failures.ts"
import { knownRevision } from "../store/rows.ts"
import { closeOtherKeys, noteEmptied } from "./currentKey.ts"
import { whyUnopened } from "./envelope.ts"
import type { Key, Keyring } from "./keyring.ts"
import { type Found, type Notes, staleTexts } from "./staleTexts.ts"
import { keyIn, sealText, unopenedCopy } from "./texts.ts"

/** How many runs are looked at together. */
const runsAtOnce = 100

/** A commit can lose a deadlock to a prune. It is tried this many times more. */
const mostRetries = 5

/** How many of the runs that could not be read an error names. */
const mostNamed = 5

const laterRevision = (): StoreError =>
  new StoreError({
    reason: "NewerFormat",
    message: "A later release has stored runs in a way that this one cannot read: reencrypt with that release"
  })

const leftBehind = (count: number, unreadable: ReadonlyMap<string, string>): StoreError => {
  const named = Array.from(unreadable, ([owner, key]) => `${owner} (${whyUnopened(key)})`).join(", ")
  const message =
    `Reencrypted ${count} ${count === 1 ? "run" : "runs"}, and left what could not be read, as in ${named}. ` +
    `Give the key that is missing, or erase those runs. Until then, drop no key`
  return new StoreError({ reason: "Encryption", message })
}

/** Makes one pass, and gives how many runs it changed. It fails at its end if there was a text that it could not read. */
export const reencrypt: (database: Database, keyring: Keyring, key: Key) => Effect.Effect<number, unknown> =
  Effect.fnUntraced(function* (database, keyring, key) {
    const { commit, read, sql, table } = database
    const stale = staleTexts(database, keyring, key.name)
    const unreadable = new Map<string, string>()

    const resealed = ({ at, opened, stored }: Found): string => {
      const lacking = keyIn(at, opened) ?? unopenedCopy(keyring, at, opened)
      if (lacking === undefined) return keyIn(at, stored) === key.name ? stored : sealText(key, at, opened)
      if (unreadable.size < mostNamed) unreadable.set(at.owner, lacking)
      return stored
    }

    // A text that has changed meanwhile counts too, so that only a pass which found nothing gives 0.
    const reseal = (texts: ReadonlyArray<Found>, changed: Set<string>): Query<void> => {
      let bytes = 0
      const updates = texts.flatMap((found) => {
        const text = resealed(found)
        if (text === found.stored) return []
        changed.add(found.at.owner)
        bytes += 2 * text.length
        return [found.replace(text)]
      })
      const stored = updates.length === 0 ? Effect.void : commit(updates, bytes)
      // SQLite answers without leaving the event loop, so other work is let in after each commit.
      return Effect.andThen(Effect.retry(stored, { while: isConflict, times: mostRetries }), Effect.yieldNow)
    }

    yield* closeOtherKeys(database, key)
    // Runs that are started from now on are under the key already.
    const [[newest]] = yield* read([sql<{ readonly seq: number | null }>`SELECT max(seq) AS seq FROM ${table("runs")}`])
    let count = 0
    for (let after = 0; ;) {
      const [runs] = yield* read([
        sql<Notes & { readonly revision: number }>`SELECT seq, id, summary, hold, revision FROM ${table("runs")}
          WHERE seq > ${after} AND seq <= ${Number(newest!.seq)} ORDER BY seq LIMIT ${runsAtOnce}`
      ])
      if (runs.length === 0) break
      if (runs.some(({ revision }) => revision > knownRevision)) return yield* laterRevision()
      const changed = new Set<string>()
      yield* Stream.runForEach(stale.ofRuns(runs), (texts) => reseal(texts, changed))
      count += changed.size
      after = Number(runs.at(-1)!.seq)
    }
    yield* reseal(yield* stale.ofSchedules, new Set())

    if (unreadable.size > 0) return yield* leftBehind(count, unreadable)
    if (count === 0) yield* noteEmptied(database, key)
    return count
  })
