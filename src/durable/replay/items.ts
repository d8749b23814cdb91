/**
 * A `forEach` knows its items by their indexes. After a repair it may ask for them again, while a child, a transaction,
 * a signal or detached work of one still stands. So digests of the items are stored, to tell if an index means the same.
 */
import { createHash } from "node:crypto"
import { happensOnce, type Part, within } from "../journal/outline.ts"
import { canonical, encode, nearest } from "./values.ts"

/** What a `forEach` goes through. */
export type Items = ReadonlyArray<unknown>

/** Of a larger item, only about this many bytes count. */
const comparedBytes = 64 * 1024

/** The digest of one item. `otherwise` stands in for what is not plain data. */
export const digestOf = (item: unknown, otherwise: typeof nearest = nearest): string =>
  createHash("sha256")
    .update(canonical(encode(item, { otherwise, limit: comparedBytes })))
    .digest("base64url")
    .slice(0, 11)

const outlastsRepair = (part: Part): boolean => part.kind === "wait" || part.kind === "detach" || happensOnce(part)

/** The digests of the items of a `forEach`, if anything in its body can outlast a repair. */
export const digestsOf = (forEach: Part, items: Items): ReadonlyArray<string> | undefined =>
  within(forEach).some(outlastsRepair) ? items.map((item) => digestOf(item)) : undefined
