/** The rules for what a run leaves behind: all of its way after a success, and nothing with an undo after a rollback. */
import { type Books, describe, isOnceOnly, isTransaction } from "../books.ts"
import { type Entry, type Payload, receiptField, receiptsIn } from "../ledger.ts"
import { hasUndo, isOptional } from "../scenario.ts"
import { type Stop, wayOf } from "../way.ts"
import { violation, type Violations } from "./violation.ts"

/** A child that stands is not asked for again, so only the items in a subject must be those of the way. */
const itemsIn = (subject: string): string => subject.replace(/\/\d/g, "")

export function* checkSuccess(books: Books, result: Payload): Violations {
  const receipts = receiptsIn(result)
  const entryAt = ({ place }: Stop): Entry | undefined => books.entries[receipts[receiptField(place)]!]
  const way = wayOf(books.root, {
    valueAt: (stop) => entryAt(stop)?.value,
    isPassedOver: (stop) => entryAt(stop)?.role === "fallback",
    subjectAt: (stop) => (entryAt(stop)?.role === "begin" ? entryAt(stop)!.subject : undefined)
  })

  const counted = new Set<Entry>()
  for (const stop of way) {
    const { part, place, subject } = stop
    if (isOptional(part) && entryAt(stop) === undefined) continue
    if (part.kind === "afterSuccess" || (part.kind === "step" && books.places.isDetached(place))) {
      if (!books.entries.some((entry) => entry.place === place && itemsIn(entry.subject) === itemsIn(subject))) {
        yield violation("wrongEffects", `The run succeeded, and never called ${place}`)
      }
      continue
    }
    const entry = entryAt(stop)
    if (entry === undefined) {
      const isNeeded = ["step", "child", "wait"].includes(part.kind) && !("continueOnFailure" in part)
      if (isNeeded) yield violation("wrongEffects", `The run succeeded without ${place}`)
      continue
    }
    counted.add(entry)
    if (books.undone.has(entry)) {
      yield violation("undoneTakenAsDone", `The run succeeded on ${describe(entry)}, which was undone`)
    } else if (!books.isLive(entry) || itemsIn(entry.subject) !== itemsIn(subject)) {
      yield violation("wrongEffects", `The run took ${describe(entry)} (${entry.outcome}) for ${place} for ${subject}`)
    }
  }

  const keys = new Set([...counted].map(({ key }) => key))
  for (const entry of books.entries) {
    if (!books.isLive(entry) || counted.has(entry) || books.places.isDetached(entry.place)) continue
    const hasEffect = isOnceOnly(entry) || (entry.role === "run" && hasUndo(entry.part!) && !keys.has(entry.key))
    const whole = books.outermost(entry)
    const runs = books.lineOf(entry.run).flatMap((run) => books.beginOf(run) ?? [])
    const isExcused = [entry, ...runs.filter((run) => books.isLive(run))].some(
      (it) => isOnceOnly(it) && books.isInFailedAttempt(it)
    )
    if (hasEffect && (!isExcused || (whole === entry && isTransaction(entry) && hasUndo(entry.part!)))) {
      yield violation("wrongEffects", `The run succeeded, and ${describe(entry)} stands off its way`)
    }
  }
}

export function* checkRollbacks(books: Books): Violations {
  for (const entry of books.entries) {
    if (entry.role !== "run" || !hasUndo(entry.part!) || !books.isLive(entry)) continue
    const { rollbackFailed, settled, status } = books.runs.get(entry.run)!
    if (books.isBeforeCheckpoint(entry)) continue
    if (settled && status !== "succeeded" && !rollbackFailed) {
      yield violation("wrongEffects", `${describe(entry)} was not undone, though its run is ${status}`)
    }
  }
}
