/** After a `retry`, a loop may come to a child or a transaction in another round than the one in which it stands. */
import { type Call, describePlace, keyOf } from "../../workflow/front.ts"
import { happensOnce, hasFailed, lineOf, tookEffect, type TraitsAt, traitsIn } from "../repair/lines.ts"
import type { Definition } from "./definition.ts"
import { nameOf, pathIn } from "./entries.ts"
import { isStep } from "./results.ts"
import type { RunJournal } from "./runJournal.ts"

/** A key without its attempts and the numbers of its rounds. Those of its items stay. */
const inAnyRound = (traitsAt: TraitsAt, key: string): string => {
  const path = pathIn(key)
  return path.replace(/\\.|\[\d+\]/gs, (part, at: number) =>
    part.startsWith("[") && traitsAt(path.slice(0, at))[0] === "loop" ? "" : part
  )
}

/**
 * Makes the check for one pass, which is to take each name out of `unreplayed` as it comes to it. The check gives the
 * defect for a new call that would repeat work which stands.
 */
export const makeRoundCheck = (
  journal: RunJournal,
  { outline }: Definition,
  unreplayed: ReadonlySet<string>
): ((call: Call) => Error | undefined) => {
  if (journal.retries === 0) return () => undefined
  const traitsAt = traitsIn(outline)
  const standing = new Map<string, Array<string>>()
  for (const [name, entry] of journal.entries) {
    const line = lineOf(0, name, entry)
    if (!tookEffect(line) || hasFailed(line) || !happensOnce(traitsAt(line.path))) continue
    if (journal.entries.has(nameOf(line.key, "step", "undo", 1))) continue
    const step = inAnyRound(traitsAt, line.key)
    if (!standing.has(step)) standing.set(step, [])
    standing.get(step)!.push(name)
  }

  return (call) => {
    if (!isStep(call)) return undefined
    const step = inAnyRound(traitsAt, keyOf(call.place))
    if (!standing.get(step)?.some((name) => unreplayed.has(name))) {
      // What has been replayed stays so, and a long loop must not look through it in every round.
      standing.delete(step)
      return undefined
    }
    return new Error(
      `The step ${describePlace(call.place)} succeeded in another round or attempt before the retry, and that still ` +
        "stands. Retry again if a block's attempt failed on the way to it, or else start a new run for what is left"
    )
  }
}
