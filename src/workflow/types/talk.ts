/** The types of progress, and of policies that guard. */
import type * as Effect from "effect/Effect"
import type { PlanId } from "../plan/plan.ts"

declare const ProgressId: unique symbol

/** A workflow whose progress is a `Progress`. */
export interface Reporting<Progress> {
  readonly [PlanId]: unknown
  /** Only a type: no value holds this method. As a method, it lets such a workflow stand for one that has no progress. */
  [ProgressId](progress: Progress): void
}

/** `unknown`, or a type that no name has if the workflow has no progress. */
export type Progressing<Progress> = [Progress] extends [never]
  ? { readonly "Give the workflow a Schema for its progress: Workflow.make(name, { progress })": never }
  : unknown

/** A policy, by what a guard uses of it. */
export interface Gated<Item, Explanation, E, R> {
  readonly explain: (item: Item) => Effect.Effect<Explanation, E, R>
}
