/** The rules for each call, given the books as they were when it was made. */
import { type Books, describe, isOnceOnly, isTransaction } from "../books.ts"
import { valueOf } from "../build.ts"
import { type Entry, receiptsIn } from "../ledger.ts"
import { hasUndo, lists } from "../scenario.ts"
import { violation, type Violations } from "./violation.ts"

function* checkKey(books: Books, call: Entry): Violations {
  const earlier = books.entries.slice(0, call.n)
  const undos = earlier.filter(({ outcome, role }) => role === "undo" && outcome === "done")
  if (call.role === "undo") {
    const target = books.targetOf(call)
    if (target === undefined || (target.role === "run" && target.key !== call.stepKey)) {
      yield violation("wrongKey", `${describe(call)} has the stepKey of no call that its payload names`)
    } else if (books.undone.has(target) || undos.some(({ key }) => key === call.key)) {
      yield violation("wrongEffects", `${describe(call)} repeats an undo that has passed`)
    }
  }
  if (call.role !== "run") return
  if (undos.some(({ stepKey }) => stepKey === call.key)) {
    yield violation("wrongKey", `${describe(call)} has a key whose work was undone`)
  }
  const last = earlier.findLast(({ place, role, run }) => role === "run" && run === call.run && place === call.place)
  if (last !== undefined && last.key !== call.key && !undos.some(({ stepKey }) => stepKey === last.key)) {
    yield violation("wrongKey", `${describe(call)} has a new key, though ${describe(last)} was not undone`)
  }
}

/** Whether the list of a `forEach` around both, as the call's payload gives it, has lost the item of some work. */
const hasLostItem = (books: Books, call: Entry, work: Entry): boolean => {
  const depth = books.places.shared(call.place, work.place)
  const levels = books.places.levelsOf(work.place)
  const [ours, theirs] = [books.places.levelsOf(call.place), levels]
  const lastChild = ours.findLastIndex(({ part }) => part.kind === "child" && part !== call.part)
  return theirs.slice(0, depth + 1).some(({ index, part }, at) => {
    if (part.kind !== "forEach" || ours[at]?.part !== part) return false
    const position = levels
      .slice(0, at + 1)
      .filter((it) => it.part.kind === "forEach" || it.part.kind === "child").length
    const item = work.subject.split("/")[position]
    if (at < depth) return call.subject.split("/")[position] !== item
    return at > lastChild && call.role !== "begin" && lists[valueOf(part, call.payload)]![index!] !== item
  })
}

/** Whether the call is in another run than the work, at the place of a child that holds both. */
const isInOtherChild = (books: Books, call: Entry, work: Entry): boolean => {
  const theirs = new Map(books.lineOf(work.run).map((run) => [books.beginOf(run)?.place, run]))
  // Whoever started a keyed run, any child may have joined it.
  const line = books.lineOf(call.run)
  const keyed = line.findIndex((run) => "keyed" in (books.beginOf(run)?.part ?? {}))
  return line
    .slice(0, keyed === -1 ? undefined : keyed + 1)
    .some((run) => (theirs.get(books.beginOf(run)?.place) ?? run) !== run)
}

const hasLeft = (books: Books, call: Entry, work: Entry): boolean => {
  const relation = books.places.relation(work.place, call.place)
  const isPast = relation === "before" || relation === "instead"
  // A fallback stands for the whole of its block.
  const isReplaced = call.role === "fallback" && relation === "overlap"
  if (isReplaced || hasLostItem(books, call, work) || isInOtherChild(books, call, work)) return true
  return isPast && ![...call.inherited, ...Object.values(receiptsIn(call.payload))].includes(work.n)
}

/** Whether the call cannot be taken back, and comes before a decision of its own run that may yet leave the work. */
const isTooEarly = (books: Books, call: Entry, work: Entry): boolean => {
  if (!isOnceOnly(call) || hasUndo(call.part!) || books.places.relation(work.place, call.place) !== "after")
    return false
  const depth = books.places.shared(call.place, work.place)
  const [ours, theirs] = [books.places.levelsOf(call.place), books.places.levelsOf(work.place)]
  if (ours.slice(depth, -1).some(({ part }) => part.kind === "child")) return false
  const firstChild = theirs.findIndex(({ part }, at) => at >= depth && part.kind === "child")
  return theirs
    .slice(depth, firstChild === -1 ? undefined : firstChild)
    .some(({ index, part }) => ["when", "match", "forEach"].includes(part.kind) || (index ?? 0) > 0)
}

/**
 * Whether the call is in the child of another attempt than the work, and that child held work at the repair too. The
 * workflow's own `retry` has then begun to do twice what is in the child, and no one child can go on without more of it.
 */
const hasWorkOfItsOwn = (books: Books, call: Entry, work: Entry): boolean => {
  const theirs = books.lineOf(work.run)
  const own = books.lineOf(call.run).filter((run) => !theirs.includes(run))
  return books.guards.some((guard) => books.lineOf(guard.work.run).some((run) => own.includes(run)))
}

/** A block's next attempt waits again for a signal, as its last attempt may have failed by that very answer. */
const waitsInNextAttempt = (books: Books, call: Entry, work: Entry): boolean =>
  call.role === "take" && call.run === work.run && books.hasFailureBetween(work, call)

/** Whether the call is in a child that takes the place of an undone one, and the work in that of an attempt before it. */
const replacesUndoneChild = (books: Books, call: Entry, work: Entry): boolean =>
  books.entries
    .slice(work.n, call.n)
    .some(
      ({ part, place, role }) => role === "undo" && part!.kind === "child" && `${work.place}/`.startsWith(`${place}/`)
    )

const mayRepeat = (books: Books, call: Entry, work: Entry): boolean =>
  hasWorkOfItsOwn(books, call, work) || waitsInNextAttempt(books, call, work) || replacesUndoneChild(books, call, work)

function* checkGuards(books: Books, call: Entry, repaired: string): Violations {
  const line = books.lineOf(call.run)
  for (const { by, work } of books.guards) {
    if (!line.includes(by) || books.undone.has(work)) continue
    if (isOnceOnly(call) && call.place === work.place && !mayRepeat(books, call, work)) {
      yield violation("doneAgain", `${describe(call)} was made, though ${describe(work)} stands`)
    }
    const isOnTheWay = books.outermost(work) === work && !books.isInFailedAttempt(work, call.n)
    if (!isOnTheWay || !books.lineOf(by).includes(repaired)) continue
    if (hasLeft(books, call, work)) {
      yield violation("stoppedLate", `${describe(call)} is on a way that has left ${describe(work)}`)
    } else if (isTooEarly(books, call, work)) {
      yield violation("stoppedLate", `${describe(call)} came before the decision that leads to ${describe(work)}`)
    }
  }
}

function* checkSignal(books: Books, take: Entry): Violations {
  const { name } = take.part!
  const other = books.entries.find(({ payload, role }) => role === "take" && payload[name] === take.payload[name])!
  if (other.part === take.part && other !== take) {
    yield violation("doneAgain", `${describe(take)} has the signal of ${describe(other)}`)
  }
}

/** Detached work is begun again only by the next attempt of a block around it. */
function* checkDetached(books: Books, call: Entry): Violations {
  const earlier = books.entries.slice(0, call.n)
  const twin = earlier.find(({ place, run }) => place === call.place && run === call.run)
  if (twin === undefined || (twin.outcome === "open" && isTransaction(twin))) return
  if (earlier.some((it) => it.outcome === "fail" && books.areHandledTogether(call.place, it.place))) return
  yield violation("doneAgain", `${describe(call)} repeats detached work`)
}

const isReleased = (books: Books, { place, run }: Entry): boolean =>
  books.runs.get(run)?.status === "succeeded" ||
  // An outbox that fails holds the run at its checkpoint, before the ledger hears of that.
  (books.runs.get(run)!.hold?.reason === "AfterSuccess" &&
    books.root.some((part) => "checkpoint" in part || part.kind === "checkpoint")) ||
  books.entries.some(
    (it) => it.role === "checkpoint" && it.run === run && books.places.relation(place, it.place) === "before"
  )

/** `repaired` is the run that the operator acted on last. */
export function* checkCall(books: Books, call: Entry, repaired: string): Violations {
  yield* checkKey(books, call)
  if (call.role === "take") yield* checkSignal(books, call)
  if (books.places.isDetached(call.place)) return yield* checkDetached(books, call)
  if (call.role === "afterSuccess" && !isReleased(books, call)) {
    yield violation("wrongEffects", `${describe(call)} was called with no success or checkpoint after it`)
  }
  if (!["run", "fallback", "take", "begin"].includes(call.role)) return
  for (const receipt of Object.values(receiptsIn(call.payload))) {
    const relied = books.entries[receipt]!
    if (books.undone.has(relied)) {
      yield violation("undoneTakenAsDone", `${describe(call)} relies on ${describe(relied)}, which was undone`)
    }
  }
  yield* checkGuards(books, call, repaired)
}
