/** Makes the nodes that answer an asker, publish progress and ask a policy in mid-run. */
import type * as Schema from "effect/Schema"
import { aFunction } from "../../base/settings.ts"
import { labelOf } from "./nodes.ts"
import { type AwaitedSignal, planOf, type RequireNode, type TellNode } from "./plan.ts"

/** A reply to `signal`, or without one a progress step. */
export const tellNode = (
  name: string,
  code: unknown,
  schema: Schema.Constraint | undefined,
  signal?: AwaitedSignal
): TellNode => {
  const what = labelOf("step", name)
  if (!schema)
    throw new RangeError(`${what} needs a ${signal ? "signal with a reply" : "workflow with a progress"} Schema`)
  return { _tag: "Tell", name, undoable: false, awaits: signal, signal, schema, code: aFunction(what, code) }
}

/** A guard among the steps. */
export const requireNode = (name: string, given: unknown): RequireNode => {
  const policy = planOf(given)
  if (!policy?.admission) throw new RangeError(`${labelOf("step", name)} needs a policy`)
  return { _tag: "Require", name, undoable: false, policy }
}
