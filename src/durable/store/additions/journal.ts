/** What the journal and its events add to the tables. */
import type { Addition } from "./addition.ts"

/** In the order in which they are applied. */
export const journalAdditions: ReadonlyArray<Addition> = []
