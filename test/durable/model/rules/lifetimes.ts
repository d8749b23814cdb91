/** The rules that restarts, crashes, upgrades and checkpoints must keep. */
import { type Books, describe, hasFailed } from "../books.ts"
import type { Entry } from "../ledger.ts"
import { hasUndo, partsIn } from "../scenario.ts"
import { violation, type Violations } from "./violation.ts"

/** Only a failure or a repair makes a run call a step again that has finished. `repairedAt` is the last repair's entry. */
export function* checkRepeat(books: Books, call: Entry, repairedAt: number): Violations {
  const since = books.entries.slice(repairedAt, call.n)
  const twin = since.find(
    ({ outcome, place, role, run }) =>
      outcome === "done" && role === call.role && run === call.run && place === call.place
  )
  // A repair keeps a failure that led to work which stands. Its replay leads to the block's next attempt again.
  const earlier = books.entries.slice(0, repairedAt)
  if (earlier.some((entry) => hasFailed(entry) && books.areHandledTogether(call.place, entry.place))) return
  if (twin !== undefined && call.role === "run" && !since.some(hasFailed) && !books.hasFailureBetween(twin, call)) {
    yield violation("doneAgain", `${describe(call)} repeats ${describe(twin)}, which had finished`)
  }
}

/** Nothing before a checkpoint is called again, or undone. */
export function* checkCheckpoint(books: Books, call: Entry): Violations {
  const passed = books.entries.findLast(({ n, role, run }) => role === "checkpoint" && run === call.run && n < call.n)
  if (passed === undefined || books.places.isDetached(call.place) || !["run", "undo"].includes(call.role)) return
  if (books.places.relation(call.place, passed.place) === "before") {
    yield violation("doneAgain", `${describe(call)} lies before ${describe(passed)}`)
  }
}

/** A rehearsal finds no problem in code that replays the same, and one in each run that new code would hold. */
export function* checkRehearsal(
  books: Books,
  problems: ReadonlyArray<{ message: string }>,
  mayDiffer: boolean
): Violations {
  const rewrites = mayDiffer && partsIn(books.root).some(({ edit }) => edit === "rewritten")
  if (problems.length > 0 && !rewrites) yield violation("wrongDeploy", `A false problem: ${problems[0]!.message}`)
}

/** The model deploys only what a rehearsal has passed, so no run may ever be held for its code. */
export function* checkHolds(books: Books): Violations {
  for (const { hold } of books.stored) {
    if (hold?.reason === "Definition" || hold?.reason === "Unreadable") {
      yield violation("wrongDeploy", `A run is held for its code: ${hold.message}`)
    }
  }
}

/** A run that has moved still has the undo of each step that stands. */
export function* checkUndosKept(books: Books): Violations {
  for (const entry of books.entries) {
    const edit = entry.role === "run" && hasUndo(entry.part!) ? entry.part!.edit : undefined
    const isLost = (edit === "losesUndo" || edit === "removed") && books.isLive(entry)
    if (isLost && !books.isBeforeCheckpoint(entry) && books.rootRun.status !== "succeeded") {
      yield violation("wrongDeploy", `The run moved, and ${describe(entry)} has lost its undo`)
    }
  }
}

/** A run moves to a version that has only renamed its parts, and added steps with `since`. */
export function* checkUpgrade(books: Books, stayed: ReadonlyArray<{ message: string }>): Violations {
  const isSafe = partsIn(books.root).every(({ edit }) => [undefined, "renamed", "addedSince"].includes(edit))
  if (stayed.length > 0 && isSafe) yield violation("wrongDeploy", `The run did not move: ${stayed[0]!.message}`)
}
