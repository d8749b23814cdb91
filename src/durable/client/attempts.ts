/** Each call of the steps that were retried, of which a history gives only the number. */
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import { pathIn, type Target } from "../../workflow/front.ts"
import type { RunNotFound } from "../errors.ts"
import { callsIn } from "../history/calls.ts"
import { exitOf } from "../history/report.ts"
import { causeOf } from "../journal/rows.ts"
import { type ClientParts, getRow, type Stored } from "./parts.ts"

/** One call. Times are milliseconds since the epoch, and one that is under way has no end and no outcome. */
export interface Attempt {
  readonly start: number
  readonly end: number | undefined
  readonly outcome: Exit.Exit<unknown, unknown> | undefined
}

/** A step that was called more than once. */
export interface Retried {
  readonly path: string
  readonly attempts: ReadonlyArray<Attempt>
}

/** The retried steps of a run, without the calls that a repair has set aside. */
export const retriedIn: (parts: ClientParts, run: Target) => Stored<Array<Retried>, RunNotFound> = Effect.fnUntraced(
  function* (parts, run) {
    const { journal } = yield* parts.reader.load(yield* getRow(parts, run))
    const byKey = new Map<string, Array<Attempt>>()
    for (const { entry, name } of callsIn(journal.live.values())) {
      if (name.role !== "run" || entry._tag === "Skipped") continue
      const ended = entry._tag === "Began" ? undefined : entry
      if (!byKey.has(name.key)) byKey.set(name.key, [])
      byKey
        .get(name.key)!
        .push({ start: entry.start, end: ended?.end, outcome: ended && exitOf({ cause: causeOf(ended) }) })
    }
    return [...byKey].flatMap(([key, attempts]) => (attempts.length > 1 ? [{ path: pathIn(key), attempts }] : []))
  }
)
