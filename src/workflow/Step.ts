/** Steps that are written once and used in many workflows, and what a running step can ask about itself. */
import * as Effect from "effect/Effect"
import type { ErrorOf } from "../base/types.ts"
import { type Given, type Reusable, StepId, stepNode } from "./plan/nodes.ts"
import { pathOf } from "./plan/place.ts"
import type { Code } from "./plan/plan.ts"
import { CurrentLine, type InRun, placeOn, runIdOf } from "./run/line.ts"
import type * as S from "./types/options.ts"
import type { OneOf, PatchesOf, StepOutcome } from "./types/payload.ts"

/** A named step that needs the fields of `In`, adds `Patch`, can fail with `E` and needs `R`. */
export interface Step<in In, out Patch = {}, out E = never, out R = never> extends S.Nestable<In, Patch, E, R> {}

type Options<In, T, K> = S.StepOptions<In, OneOf<PatchesOf<T>>, S.Met<ErrorOf<T>, K>>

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
): Step<In, S.PatchWith<PatchesOf<T>, O>, S.ErrorWith<ErrorOf<T>, O>, S.Needs<T> | S.ServicesWith<O>> => {
  const step: Reusable = { name, [StepId]: { code: body as Code, options: { ...options } as Given } }
  // Made only to refuse bad options here, rather than where the step is first used.
  stepNode(name, step, undefined, {})
  return step as never
}

/** The step that is running. */
export interface Current {
  /** The id of the run. It is also the correlation id of its report and its telemetry. */
  readonly runId: string
  /** Its enclosing names and its own, such as `prepare/stock/reserve`. */
  readonly path: string
  /**
   * The same each time that this code is tried in this run, across restarts too, and different for any other code. An
   * undo and a fallback have keys of their own. A step that was undone and runs again gets a new one.
   */
  readonly idempotencyKey: string
  /** The key of the step's own function, by which its `undo` or `onCancel` can find what it did. */
  readonly stepKey: string
}

/** Tells a step, or one of its hooks, which step of which run it is. Ask before forking work that outlives the step. */
export const current: Effect.Effect<Current, never, InRun> = Effect.map(CurrentLine, (line) => {
  const { role = "run", run } = line
  const [runId, path] = [runIdOf(run), pathOf(placeOn(line))]
  const undone = (line.detached ?? run).undone?.get(path)
  const stepKey = `${runId}/${run.formerPath?.(path) ?? path}${undone ? `/#again[${undone}]` : ""}`
  return { runId, path, idempotencyKey: role === "run" ? stepKey : `${stepKey}/#${role}`, stepKey }
})
