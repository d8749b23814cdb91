/** A plan as a tree of places, without running it. Nothing here recurses, so any depth will do. */
import { preorder } from "../../base/recursion.ts"
import { gatePlace, type Place, placeIn, placeOf } from "./place.ts"
import { type GateNode, type Node, type Plan, planOf } from "./plan.ts"
import { toArray } from "./siblings.ts"

/** A place that a run can reach, and what stands there. */
export interface Slot {
  readonly place: Place
  readonly plan?: Plan
  readonly gate?: GateNode
  /** The policy of a guard. Only its gates are inside. */
  readonly policy?: Plan | undefined
  readonly members?: ReadonlyArray<{ readonly name: string }> | undefined
  readonly body?: ReadonlyArray<Node>
}

/** The plan of the workflow or policy that was given to `what`. */
export const planFor = (what: string, runnable: unknown): Plan => {
  const plan = planOf(runnable)
  if (plan === undefined) throw new TypeError(`${what} takes a workflow or a policy`)
  return plan
}

/** The slot of the run itself. */
export const rootSlot = (plan: Plan): Slot => ({
  place: placeIn(undefined, plan.admission ? "policy" : "workflow", plan.name),
  plan
})

const nodeSlot = (node: Node, place: Place): Slot => {
  switch (node._tag) {
    case "Nested":
      return { place, plan: node.plan }
    case "Require":
      return { place, policy: node.policy }
    case "Parallel":
      return { place, body: node.branches }
    case "Match":
      return { place, body: node.arms }
    case "Group":
    case "When":
    case "Local":
    case "ForEach":
    case "Loop":
    case "Detach":
      return { place, body: node.body }
    case "Step":
    case "Exit":
    case "Checkpoint":
    case "AfterSuccess":
    case "Wait":
    case "Tell":
      return { place }
  }
}

const nodeSlots = (nodes: ReadonlyArray<Node>, at: Place): Array<Slot> =>
  nodes.map((node) => nodeSlot(node, placeOf(at, node)))

const gateSlots = (gates: ReadonlyArray<GateNode>, at: Place): Array<Slot> =>
  gates.map((gate, position) => ({ place: gatePlace(at, gate, position), gate }))

const planSlots = (plan: Plan, at: Place): Array<Slot> => [
  ...toArray(plan.validations).map(({ members, name }) => ({ place: placeIn(at, "validation", name), members })),
  ...toArray(plan.guards).map(({ name, policy }) => ({ place: placeIn(at, "guard", name), policy })),
  ...(plan.admission ? gateSlots(toArray(plan.admission.gates), at) : []),
  ...(plan.init ? [{ place: placeIn(at, "init", "") }] : []),
  ...nodeSlots(toArray(plan.steps), at),
  ...nodeSlots(toArray(plan.outputs), at),
  ...(plan.returning ? [{ place: placeIn(at, "returning", "") }] : []),
  ...toArray(plan.finalizers).map(({ name }) => ({ place: placeIn(at, "finally", name) }))
]

/** What is directly inside a slot, in the order that it runs. `at` can be an item, a round or a later attempt. */
export const inside = ({ body, gate, members, place, plan, policy }: Slot, at: Place = place): Array<Slot> => {
  if (plan) return planSlots(plan, at)
  if (policy) return gateSlots(toArray(policy.admission!.gates), at)
  if (gate) return gate._tag === "Test" ? [] : gateSlots(gate.operands, at)
  if (members) return members.map(({ name }) => ({ place: placeIn(at, place.kind, name) }))
  const slots = nodeSlots(body ?? [], at)
  const otherwise = place.node?._tag === "When" ? place.node.otherwise : undefined
  return otherwise ? [...slots, { place: placeIn(at, "else", ""), body: otherwise }] : slots
}

/** Every slot of a plan, in the order written. The body of a `forEach` or a loop comes once, with no index. */
export const slotsOf = (plan: Plan): Array<Slot> => {
  const slots: Array<Slot> = []
  preorder(inside(rootSlot(plan)), (slot) => {
    slots.push(slot)
    return inside(slot)
  })
  return slots
}
