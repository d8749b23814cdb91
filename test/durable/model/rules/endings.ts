/** Every action that is accepted comes to the ending that it stands for, unless something new goes wrong. */
import type { Durable } from "effect-switchyard/durable"
import { type Books, hasFailed } from "../books.ts"
import type { Preview } from "./previews.ts"
import { checkStop, stopOf } from "./stops.ts"
import { violation, type Violations } from "./violation.ts"

/** An action that was accepted. */
export interface Act {
  readonly action: Durable.Action
  readonly run: string
  readonly preview: Preview
  /** The first entry after it. */
  readonly from: number
  /** The first entry after the start or the last retry. */
  readonly since: number
  /** The same, as it was before this action. */
  readonly lastPass: number
  /** The joined runs that were under way already. What they go on to do does not come of the action. */
  readonly joined: ReadonlyArray<string>
  /** Whether it met a run in which something had failed, which may yet have its consequences. */
  readonly hadFailure: boolean
}

/** A child that is retried alone must not have been replaced, nor any run above it. */
export function* checkRetryOfChild(books: Books, child: string): Violations {
  for (const run of books.lineOf(child)) {
    const begin = books.beginOf(run)
    if (begin === undefined) continue
    const last = books.entries.findLast(({ place, role }) => role === "begin" && place === begin.place)
    if (last !== begin || books.undone.has(begin)) {
      yield violation("doneAgain", `A child was retried, though the run at ${begin.place} was replaced or undone`)
    }
  }
}

/** Checks a run that has come to an end or a hold, or whose family has a hold. */
export function* checkEnding(books: Books, { action, from, hadFailure, run: id, since }: Act): Violations {
  const run = books.runs.get(id)!
  const family = [...books.runs.values()].filter((it) => books.lineOf(it.id).includes(id) && !books.pruned.has(it.id))
  const failures = books.entries.slice(from).filter(hasFailed)
  const state = `${run.status}${run.onHold ? `, on hold: ${run.hold!.message}` : ""}`
  const missed = violation("noEnding", `After ${action} the run is ${state}`)

  if (action === "cancel" || action === "abandon") {
    const left = family.find(({ endedAt, id }) => endedAt === undefined && !books.isJoined(id))
    if (left !== undefined) yield left === run ? missed : violation("noEnding", `${action} left ${left.workflow}`)
    return
  }
  if (action === "retryUndo") {
    const isOwnToMend = !family.some((it) => it !== run && it.rollbackFailed)
    if (!run.settled || (run.rollbackFailed && failures.length === 0 && isOwnToMend)) yield missed
    return
  }
  const stop = stopOf(run)
  if (stop !== undefined) return yield* checkStop(books, stop, since)
  const isNewTrouble = run.onHold ? failures.length > 0 : failures.length > 0 || hadFailure
  if ((run.onHold || run.status === "failed" || run.status === "cancelled") && !isNewTrouble) yield missed
}
