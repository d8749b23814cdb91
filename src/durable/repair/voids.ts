/** Which rows of a journal a repair sets aside, so that a replay makes those calls again. The rows stay, as history. */
import { isChildStart } from "../replay/entries.ts"
import {
  happensOnce,
  hasFailed,
  isCleanUp,
  isStepCall,
  type Line,
  placeKeyOf,
  tookEffect,
  type TraitsAt
} from "./lines.ts"
import { ancestorsOf, isDetached, Sequence } from "./sequence.ts"

// Every member of a `validateAll` is asked, and every gate of some operators, so these say nothing of the one before.
const showsProgress = (line: Line): boolean => {
  if (line.kind === undefined) return line.key.endsWith("/#start") && line.entry?.value === true
  return !isCleanUp(line) && line.kind !== "validation" && line.kind !== "guard" && line.kind !== "gate"
}

/** The lines that nothing but cleaning up came after. What failed or was undone among them ended the run. */
const lastLines = (traitsAt: TraitsAt, lines: ReadonlyArray<Line>): Array<Line> => {
  const later = new Sequence(traitsAt)
  const last: Array<Line> = []
  for (const line of lines.toReversed()) {
    if (!later.meets(line.key)) last.push(line)
    if (showsProgress(line)) later.add(line.key)
  }
  return last.reverse()
}

// Detached work that a cancel kept from starting is where the run itself stopped.
const wasNotDetached = (traitsAt: TraitsAt, { entry, key }: Line): boolean => {
  if (!key.endsWith("/#start") || entry?.value !== false) return false
  const [, , around = ""] = ancestorsOf(key)
  return !isDetached(traitsAt, around)
}

const ownLines = (traitsAt: TraitsAt, lines: ReadonlyArray<Line>): Array<Line> =>
  lines.filter((line) => !isDetached(traitsAt, line.key) || wasNotDetached(traitsAt, line))

/** The calls whose failures ended a run, oldest first. Each branch may have one. */
export const failedCalls = (traitsAt: TraitsAt, lines: ReadonlyArray<Line>): Array<Line> =>
  lastLines(traitsAt, ownLines(traitsAt, lines)).filter(
    (line) => hasFailed(line) && !isCleanUp(line) && !line.entry!.cause?.every((reason) => "interrupt" in reason)
  )

/** The undos that failed, and that have not passed since. */
export const failedUndos = (traitsAt: TraitsAt, lines: ReadonlyArray<Line>): Array<Line> => {
  const latest = new Map<string, Line>()
  for (const line of ownLines(traitsAt, lines)) if (line.role === "undo") latest.set(line.key, line)
  return [...latest.values()].filter(hasFailed)
}

// The run stopped at these: a step that was then undone, a call that failed, an item that was not started, and the
// gates of a guard.
const isWhereItStopped = (traitsAt: TraitsAt, line: Line): boolean =>
  line.role === "undo" ||
  (hasFailed(line) && !isCleanUp(line)) ||
  (line.kind === undefined && line.entry?.value === false) ||
  (line.kind === "gate" && ancestorsOf(line.path).some((path) => traitsAt(path)[0] === "guard"))

/** Makes the test for whether a key lies in an earlier attempt of a block than one of these keys does. */
const comesBeforeAttemptOf = (keys: Iterable<string>): ((key: string) => boolean) => {
  const latest = new Map<string, number>()
  for (const key of keys) {
    for (const { 1: attempt, index } of key.matchAll(/\/#attempt\[(\d+)\]/g)) {
      const block = key.slice(0, index)
      latest.set(block, Math.max(latest.get(block) ?? 1, Number(attempt)))
    }
  }
  // The first attempt has no number, and the pause after an attempt has that attempt's.
  const attemptIn = (block: string, key: string): number =>
    Number(/^\/#(?:attempt|retry)\[(\d+)\]/.exec(key.slice(block.length))?.[1] ?? 1)
  return (key) => ancestorsOf(key).some((block) => block !== key && attemptIn(block, key) < (latest.get(block) ?? 0))
}

/** The key of each piece of detached work, in the first attempt that started it. */
const firstDetached = (traitsAt: TraitsAt, lines: ReadonlyArray<Line>): Iterable<string> => {
  const first = new Map<string, string>()
  for (const { entry, key, path } of lines) {
    const isStart = key.endsWith("/#start") && entry?.value === true && isDetached(traitsAt, key)
    if (isStart && !first.has(path)) first.set(path, key)
  }
  return first.values()
}

/** The blocks in which a step met a defect, as it does when its work stands in another attempt. They begin again. */
const blocksPastStanding = (
  traitsAt: TraitsAt,
  lines: ReadonlyArray<Line>,
  last: ReadonlyArray<Line>
): Array<string> => {
  const stands = (line: Line): boolean =>
    tookEffect(line) && !hasFailed(line) && happensOnce(traitsAt(line.path)) && !traitsAt(line.path).includes("undo")
  const defects = last.filter((line) => isStepCall(line) && line.entry?.cause?.some((reason) => "die" in reason))
  if (defects.length === 0) return []
  const standing = new Map(lines.filter(stands).map(({ key, path }) => [path, key]))
  return defects.flatMap(({ key, path }) => {
    if (!standing.has(path)) return []
    const around = ancestorsOf(standing.get(path)!)
    return ancestorsOf(key).find((ancestor) => around.includes(ancestor))!
  })
}

/**
 * What `retry` sets aside: where the run stopped, and all that followed from there. Three things stand unless they were
 * undone, as they happen once only: a transaction, a child's success, and the taking of a signal.
 */
export const voidsOfRetry = (traitsAt: TraitsAt, all: ReadonlyArray<Line>): Array<Line> => {
  const lines = ownLines(traitsAt, all)
  const last = lastLines(traitsAt, lines)
  const stops = new Set(last.filter((line) => isWhereItStopped(traitsAt, line)).map(placeKeyOf))
  const blocks = new Set(blocksPastStanding(traitsAt, lines, last))
  const earlier = new Sequence(traitsAt)
  const following = lines.filter((line) => {
    const isOwnFinally = line.kind === "finally" && !line.key.replace(/\\./gs, "").includes("/")
    const beginsAgain = blocks.size > 0 && ancestorsOf(line.key).some((ancestor) => blocks.has(ancestor))
    const isVoid = isOwnFinally || beginsAgain || stops.has(placeKeyOf(line)) || earlier.meets(line.key)
    if (isVoid) earlier.add(line.key)
    return isVoid
  })

  const undone = new Set(following.filter(({ role }) => role === "undo").map(({ key }) => key))
  const happenedOnce = (line: Line): boolean =>
    line.entry?.event !== undefined || (tookEffect(line) && !hasFailed(line) && happensOnce(traitsAt(line.path)))
  const standing = new Set(following.filter((line) => happenedOnce(line) && !undone.has(line.key)).map(placeKeyOf))
  // A replay finds such a row only in the attempt that made it, and gets there by failing as before.
  const leadsToStanding = comesBeforeAttemptOf([...standing, ...firstDetached(traitsAt, all)])
  return following.filter((line) => !standing.has(placeKeyOf(line)) && !leadsToStanding(line.key))
}

/** What `resume` sets aside: every try of an `afterSuccess` step whose last try failed. */
export const voidsOfResume = (lines: ReadonlyArray<Line>): Array<Line> => {
  const latest = new Map(lines.filter(({ kind }) => kind === "afterSuccess").map((line) => [line.key, line]))
  return lines.filter((line) => {
    const last = latest.get(placeKeyOf(line))
    return last !== undefined && hasFailed(last)
  })
}

/** The steps that have something to undo, newest first. */
export const standingSteps = (traitsAt: TraitsAt, all: ReadonlyArray<Line>): Array<Line> => {
  const lines = ownLines(traitsAt, all)
  const undone = new Set(lines.filter(({ entry, role }) => role === "undo" && entry).map(({ key }) => key))
  const isStanding = (line: Line): boolean =>
    isStepCall(line) && tookEffect(line) && traitsAt(line.path).includes("undo") && !undone.has(line.key)
  return lines.filter(isStanding).reverse()
}

/** The children that were started, and the steps with an undo that began, whose ends are not among the lines. */
export const unendedSteps = (traitsAt: TraitsAt, all: ReadonlyArray<Line>): Array<Line> => {
  const lines = ownLines(traitsAt, all)
  const ended = new Set(lines.filter(isStepCall).map(({ entry }) => entry?.child))
  return lines.filter((line) =>
    isChildStart(line.key)
      ? !ended.has(line.entry!.child)
      : isStepCall(line) && line.entry === undefined && traitsAt(line.path).includes("undo")
  )
}
