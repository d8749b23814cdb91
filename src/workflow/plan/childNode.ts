/** Makes the step that runs another workflow as a run of its own. */
import { aFunction, aName, knownOptions } from "../../base/settings.ts"
import { checkHedge, defaultNames, type Given, labelOf, stepNode } from "./nodes.ts"
import { type Child, type Node, type Output, planOf, type StepNode } from "./plan.ts"

const childNames = [...defaultNames, "into", "undo", "output", "requires", "provides", "since", "was"]

/** A child. It is a step whose code makes the request, and whose `child` says what to run on that. */
export const childNode = (
  name: string,
  workflow: unknown,
  makeRequest: unknown,
  given: Given,
  defaults: Given
): Node => {
  const what = labelOf("child", name)
  const plan = planOf(workflow)
  if (plan === undefined) throw new RangeError(`${what} needs a workflow or a policy`)
  knownOptions(what, given, childNames)
  const { into, ...options } = given
  const field = into === undefined ? undefined : aName(`${what}: into`, into as string)
  const child: Child = {
    plan,
    into: field,
    request: aFunction(`The request of ${what}`, makeRequest),
    patch: (result) => (field === undefined ? undefined : { [field]: result })
  }
  checkHedge(what, { ...defaults, ...options }, plan)
  const { success } = plan.contract
  const output = {
    ...(field !== undefined && success && { [field]: success }),
    ...(options.output as Output | undefined)
  }
  const step = stepNode(name, child.request, { ...options, output }, defaults) as StepNode
  // The undos that fail in an interrupted child are left on its parent's trail.
  return { ...step, undoable: step.undoable || plan.undoable, transacts: plan.transacts, direct: false, child }
}
