/** Answers and progress are encoded and decoded here and nowhere else. */
import type { Json } from "effect/Schema"

/** What a Schema made of a value, and the stored id of that Schema, by which its secrets are masked. */
export interface Told {
  readonly $: "schema"
  readonly id: string
  readonly json: Json
}

/** The text of an answer, or of a run's progress. */
export const encodeTold = (told: Told): string => JSON.stringify(told)

/** Reads that text. */
export const decodeTold = (text: string): Told => JSON.parse(text) as Told
