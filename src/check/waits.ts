/** Tells which parts keep a run waiting. */
import { isDetached, type Node, slotsOf, type WaitNode } from "../workflow/front.ts"

/** Whether a node is a wait that `counts`, or a child that has one at any depth. */
export const waits = (node: Node | undefined, counts: (wait: WaitNode) => boolean = () => true): boolean => {
  if (node?._tag === "Wait") return counts(node)
  if (node?._tag !== "Step" || node.child === undefined) return false
  // The loop also visits what it adds.
  const plans = new Set([node.child.plan])
  for (const plan of plans) {
    for (const { place } of slotsOf(plan)) {
      const inner = place.node
      if (inner?._tag === "Wait" && counts(inner) && !isDetached(place)) return true
      if (inner?._tag === "Step" && inner.child && !isDetached(place)) plans.add(inner.child.plan)
    }
  }
  return false
}
