/**
 * A `forEach` knows its items by their indexes. After a `retry` it may ask for them again, while a child, a transaction,
 * a signal or detached work of one still stands. So digests of the items are stored, to tell if an index means the same.
 */
import * as Effect from "effect/Effect"
import { createHash } from "node:crypto"
import type { Task } from "../../base/task.ts"
import { describePlace, keyOf, pathOf, type Place, withoutIndexes } from "../../workflow/front.ts"
import { happensOnce, traitsIn } from "../repair/lines.ts"
import { ancestorsOf } from "../repair/sequence.ts"
import type { Definition } from "./definition.ts"
import type { Name } from "./entries.ts"
import type { RunJournal } from "./runJournal.ts"
import { canonical, encode, nearest } from "./values.ts"

/** What a `forEach` goes through. */
export type Items = ReadonlyArray<unknown>

/** Of a larger item, only about this many bytes count. */
const comparedBytes = 64 * 1024

const digestOf = (item: unknown): string =>
  createHash("sha256")
    .update(canonical(encode(item, { otherwise: nearest, limit: comparedBytes })))
    .digest("base64url")
    .slice(0, 11)

const outlastsRetry = (traits: ReadonlyArray<string>): boolean =>
  traits[0] === "wait" || traits[0] === "detach" || happensOnce(traits)

/** The digests of the items of the `forEach` at a place, if anything in its body can outlast a retry. */
export const digestsOf = ({ outline }: Definition, place: Place, items: Items): ReadonlyArray<string> | undefined => {
  const inside = `${withoutIndexes(pathOf(place))}/`
  const body = outline.filter(([path]) => path.startsWith(inside))
  const traitsAt = traitsIn(body)
  return body.some(([path]) => outlastsRetry(traitsAt(path))) ? items.map(digestOf) : undefined
}

/** Makes the check for one pass. It gives the items, or a defect if work stands for an index that has another now. */
export const makeItemCheck = (journal: RunJournal): ((place: Place, items: Items) => Task<Items>) => {
  let withWork: ReadonlySet<string> | undefined
  const keysWithWork = (): ReadonlySet<string> =>
    new Set(Array.from(journal.entries.keys()).flatMap((name) => ancestorsOf((JSON.parse(name) as Name)[0])))

  return (place, items) => {
    const key = keyOf(place)
    const hasChanged = (digest: string, i: number): boolean => {
      withWork ??= keysWithWork()
      return withWork.has(`${key}[${i}]`) && (i >= items.length || digestOf(items[i]) !== digest)
    }
    const changed = journal.formerItems.get(key)?.findIndex(hasChanged) ?? -1
    if (changed === -1) return Effect.succeed(items)
    const message =
      `Item ${changed} of ${describePlace(place)} is not what it was before the retry, and work that was done for ` +
      "the old one stands. Start a new run for what is left, or restore the list and retry again"
    return Effect.die(new Error(message))
  }
}
