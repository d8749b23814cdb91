/** Applies the rules as a scenario unfolds, and keeps its story for whoever reads a failure. */
import type { Durable } from "effect-switchyard/durable"
import { type Books, describe, type Guard, hasFailed } from "./books.ts"
import { checkCall } from "./rules/calls.ts"
import { checkRollbacks } from "./rules/effects.ts"
import { type Act, checkEnding, checkRetryOfChild } from "./rules/endings.ts"
import { checkCheckpoint, checkHolds, checkRepeat } from "./rules/lifetimes.ts"
import { checkPreview } from "./rules/previews.ts"
import { namesSpentKey, stopOf } from "./rules/stops.ts"
import type { Violation } from "./rules/violation.ts"

/** A `retry` guards all that stands under its run. A `resume` guards the block or the child that it runs again. */
const guardsOf = (books: Books, action: Durable.Action, run: Durable.Run): Array<Guard> => {
  const under = (by: string): Array<Guard> => {
    const family = books.familyOf(by)
    return books.standing().flatMap((work) => (family.has(work.run) ? [{ work, by }] : []))
  }
  if (action === "retry") return under(run.id)
  if (action !== "resume" || run.endedAt !== undefined) return []
  const died = books.entries.findLast((it) => it.outcome === "die" && books.lineOf(it.run).includes(run.id))
  if (died === undefined) return []
  if (died.run !== run.id) {
    const child = books.lineOf(died.run).find((id) => books.runs.get(id)!.parent === run.id)!
    return books.runs.get(child)!.status === "failed" ? under(child) : []
  }
  if (died.role !== "fallback") return []
  return under(run.id).filter(({ work }) => books.places.relation(work.place, died.place) === "overlap")
}

export class Audit {
  readonly violations: Array<Violation> = []
  readonly story: Array<string> = []
  /** The actions that were accepted, and whatever else shows that the seeds reach the hard cases. */
  readonly events: Array<string> = []
  /** The action whose consequences are still coming. */
  pending: Act | undefined
  /** Whether a run has failed for a key whose run was undone. */
  hasMetSpentKey = false

  private readonly books: Books
  private lastTarget = ""
  private lastRetry = 0
  private lastRepair = 0
  private entered = 0

  constructor(books: Books) {
    this.books = books
  }

  report(violations: Iterable<Violation>): void {
    for (const found of violations) {
      this.violations.push(found)
      this.story.push(`!! ${found.rule}: ${found.message}`)
    }
  }

  note(event: string, detail?: string): void {
    this.events.push(event)
    this.story.push(detail === undefined ? event : `${event}: ${detail}`)
  }

  /** Notes an action that was accepted. The books must still be as they were before it. */
  accept(action: Durable.Action, run: Durable.Run, preview: Act["preview"]): void {
    const { books, entered: from, lastRetry: lastPass } = this
    this.conclude(true)
    this.events.push(action)
    this.story.push(`${action} ${books.nameOf(run.id)}`)
    if (action === "retry" && run.parent !== undefined) this.report(checkRetryOfChild(books, run.id))
    if (action === "retry" && run.parent === undefined) this.lastRetry = from
    books.guards.push(...guardsOf(books, action, run))
    const earlier = action === "retry" ? [] : books.entries.slice(this.lastRetry, from).filter(hasFailed)
    const hadFailure = earlier.some(({ outcome, run }) => outcome === "fail" || !books.runs.get(run)?.onHold)
    const joined = books.stored.flatMap(({ endedAt, id }) => (endedAt === undefined && books.isJoined(id) ? [id] : []))
    this.pending = { action, run: run.id, preview, joined, from, since: this.lastRetry, lastPass, hadFailure }
    this.lastTarget = run.id
    if (action === "retry" || action === "resume") this.lastRepair = from
  }

  /** Checks the last action against all that followed it. It is cut short if the operator acts again before its end. */
  conclude(isCutShort = false): void {
    const { books, pending: act } = this
    this.pending = undefined
    if (act === undefined) return
    const run = books.runs.get(act.run)!
    const isUnfinished = run.endedAt === undefined
    this.report(checkPreview(books, act, isUnfinished && (isCutShort || act.action !== "cancel")))
    if (!isUnfinished || !isCutShort) this.report(checkEnding(books, act))
    if (stopOf(run) !== undefined) this.events.push("stop")
  }

  /** Enters the calls that were made since the runs were last at rest. */
  enter(): void {
    const { books } = this
    for (const entry of books.entries.slice(this.entered, books.known)) {
      this.story.push(`  ${describe(entry)}: ${entry.outcome}${entry.role === "run" ? `, ${entry.value}` : ""}`)
      this.report(checkCall(books, entry, this.lastTarget))
      this.report(checkRepeat(books, entry, this.lastRepair))
      this.report(checkCheckpoint(books, entry))
      if (entry.role === "undo") books.enterUndo(entry)
    }
    this.entered = books.known
    const { hold, rollbackFailed, status } = books.rootRun
    const remarks = [hold && `held at ${hold.path}`, rollbackFailed && "with a failed undo", stopOf(books.rootRun)]
    this.story.push(`  the root is ${[status, ...remarks].filter(Boolean).join(", ")}`)
    this.hasMetSpentKey ||= books.stored.some((run) => namesSpentKey(books, stopOf(run)))
    this.report(checkRollbacks(books))
    this.report(checkHolds(books))
  }
}
