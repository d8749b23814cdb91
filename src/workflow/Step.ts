/** Steps that are written once and used in many workflows, and what a running step can ask about itself. */
import * as Effect from "effect/Effect"
import { CurrentLine, idOf, type InRun, placeOn } from "./line.ts"
import { type Given, type Reusable, StepId, stepNode } from "./nodes.ts"
import type { OneOf, StepOutcome } from "./payloadTypes.ts"
import { keyOf, pathOf } from "./place.ts"
import type { Code } from "./plan.ts"
import type * as Resilience from "../resilience/options.ts"
import type { PatchesOf } from "./payloadTypes.ts"
import type * as S from "./stepTypes.ts"

/** A named step that needs the fields of `In`, adds `Patch`, can fail with `E` and needs `R`. */
export interface Step<in In, out Patch = {}, out E = never, out R = never> extends S.Nestable<In, Patch, E, R> {}

type Options<In, T, K> = S.StepOptions<In, OneOf<PatchesOf<T>>, S.Met<Resilience.ErrorOf<T>, K>>

/** Makes a reusable step. Annotate the function's parameter with just the fields that it reads. */
export const make = <
  T extends StepOutcome,
  In = unknown,
  K extends PropertyKey = never,
  const O extends Options<In, T, K> = Extract<{}, Options<In, T, K>>
>(
  name: string,
  body: (payload: In) => T,
  options?: O & Options<NoInfer<In>, NoInfer<T>, NoInfer<K>> & S.Known<K, Options<unknown, never, never>>
): Step<In, S.PatchWith<PatchesOf<T>, O>, S.ErrorWith<Resilience.ErrorOf<T>, O>, S.Needs<T> | S.ServicesWith<O>> => {
  const step: Reusable = { name, [StepId]: { code: body as Code, options: { ...options } as Given } }
  // Made only to refuse bad options here, rather than where the step is first used.
  stepNode(name, step, undefined, {})
  return step as never
}

/** The step that is running. */
export interface Current {
  /** The id of the run. It is also the correlation id of its report and its telemetry. */
  readonly runId: string
  readonly path: string
  /**
   * The same for every attempt of this step in this run, across restarts too, and different for anything else. A group
   * that is retried has undone its steps, so they get new keys. An undo gets the key of the step that it takes back.
   */
  readonly idempotencyKey: string
}

/** Tells a step, or its undo, which step of which run it is. */
export const current: Effect.Effect<Current, never, InRun> = Effect.map(CurrentLine, (line) => {
  const place = placeOn(line)
  const runId = idOf(line.run)
  return { runId, path: pathOf(place), idempotencyKey: `${runId}/${keyOf(place)}` }
})
