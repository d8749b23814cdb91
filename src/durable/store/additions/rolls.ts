/** What limits, rolls and schedules add to the tables. */
import type { Addition } from "./addition.ts"

/** In the order in which they are applied. */
export const rollsAdditions: ReadonlyArray<Addition> = []
