/**
 * Takes out of a SQLite file the bytes of all that was deleted or replaced. `secure_delete` would not do: it leaves what
 * SQLite has moved between pages, and all that was freed while it was off.
 */
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { StoreError } from "../errors.ts"
import { hold } from "./connections.ts"
import type { Database } from "./database.ts"
import { isContention } from "./failures.ts"
import { withoutBusyTimeout } from "./sqliteDatabase.ts"

/** Rewrites the file and empties its write-ahead log. On PostgreSQL it does nothing. `again` says how to try again. */
export const scrub = ({ deadline, dialect, label, sql }: Database, again: string): Effect.Effect<void, unknown> => {
  if (dialect !== "sqlite") return Effect.void
  const run = (statement: string) =>
    Effect.flatMap(hold(sql, deadline), (held) =>
      Effect.andThen(withoutBusyTimeout(held), held.connection.executeValuesUnprepared(statement, []))
    ).pipe(Effect.scoped)
  const busy = new StoreError({
    reason: "Locked",
    message: `Another connection keeps ${label} busy, so old values can still be read in its bytes. ${again}`
  })
  const patiently = (work: Effect.Effect<unknown, unknown>): Effect.Effect<unknown, unknown> =>
    Effect.catchIf(work, isContention, () => Effect.fail(busy)).pipe(
      Effect.retry({
        while: (error) => error === busy,
        schedule: Schedule.upTo(Schedule.spaced(20), { duration: deadline })
      })
    )
  // A checkpoint that a reader keeps from finishing says so in its first column.
  const emptyLog = Effect.filterOrFail(
    run("PRAGMA wal_checkpoint(TRUNCATE)"),
    ([row]) => Number(row![0]) === 0,
    () => busy
  )
  return Effect.asVoid(Effect.andThen(patiently(run("VACUUM")), patiently(emptyLog)))
}
