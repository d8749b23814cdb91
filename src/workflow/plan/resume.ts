/** The rest of a plan from one of its checkpoints on. A durable run is replayed from there. */
import { nameIn, type Segment, segmentsOf } from "./keys.ts"
import type { Node, Plan } from "./plan.ts"
import { append, none, type Siblings, toArray } from "./siblings.ts"

/** The node that some segments lead into, without what comes before their end. */
const entered = (node: Node, { index }: Segment, inner: ReadonlyArray<Segment>): Node | undefined => {
  if (node._tag === "Checkpoint") return inner.length === 0 ? node : undefined
  if (node._tag === "Match") {
    const [arm] = restOf(node.arms, inner) ?? []
    return arm && { ...node, arms: [arm], taken: arm.name }
  }
  if (node._tag === "When" && inner[0]?.text === "#else") {
    const otherwise = restOf(node.otherwise ?? [], inner.slice(1))
    return otherwise && { ...node, otherwise, taken: false }
  }
  const body = "body" in node ? restOf(node.body, inner) : undefined
  if (body === undefined) return undefined
  if (node._tag === "When") return { ...node, body, taken: true }
  if (node._tag === "Loop") return index === undefined ? undefined : { ...node, from: { index, body } }
  return node._tag === "Group" && index === undefined ? { ...node, body } : undefined
}

const restOf = (nodes: ReadonlyArray<Node>, [segment, ...inner]: ReadonlyArray<Segment>): Array<Node> | undefined => {
  const at = segment === undefined ? -1 : nodes.findIndex(({ name }) => name === nameIn(segment))
  const first = at === -1 ? undefined : entered(nodes[at]!, segment!, inner)
  return first && [first, ...nodes.slice(at + 1)]
}

/** The plan that begins with the checkpoint at a key, if the plan has one there. */
export const resumedAt = (plan: Plan, key: string): Plan | undefined => {
  const steps = restOf(toArray(plan.steps), segmentsOf(key))?.reduce<Siblings<Node>>(
    (list, node) => append(list, node),
    none
  )
  return steps && { ...plan, whole: plan, validations: none, guards: none, init: undefined, steps }
}
