/** A plan as a tree of places, without running it. Nothing here recurses, so any depth will do. */
import { gatePlace } from "../policy/verdict.ts"
import { type Place, placeIn, placeOf } from "../workflow/place.ts"
import { type GateNode, type Node, type Plan, planOf } from "../workflow/plan.ts"
import { toArray } from "../workflow/siblings.ts"

/** A place that a run can reach, and what stands there. */
export interface Slot {
  readonly place: Place
  readonly plan?: Plan
  readonly gate?: GateNode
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

const nodeSlots = (nodes: ReadonlyArray<Node>, at: Place): Array<Slot> =>
  nodes.map((node) => {
    const place = placeOf(at, node)
    if (node._tag === "Nested") return { place, plan: node.plan }
    if (node._tag === "Parallel") return { place, body: node.branches }
    return "body" in node ? { place, body: node.body } : { place }
  })

const gateSlots = (gates: ReadonlyArray<GateNode>, at: Place): Array<Slot> =>
  gates.map((gate, position) => ({ place: gatePlace(at, gate, position), gate }))

const planSlots = (plan: Plan, at: Place): Array<Slot> => [
  ...toArray(plan.validations).map(({ members, name }) => ({ place: placeIn(at, "validation", name), members })),
  ...toArray(plan.guards).map(({ members, name }) => ({ place: placeIn(at, "guard", name), members })),
  ...(plan.admission ? gateSlots(toArray(plan.admission.gates), at) : []),
  ...(plan.init ? [{ place: placeIn(at, "init", "") }] : []),
  ...nodeSlots(toArray(plan.steps), at),
  ...nodeSlots(toArray(plan.outputs), at),
  ...(plan.returning ? [{ place: placeIn(at, "returning", "") }] : []),
  ...toArray(plan.finalizers).map(({ name }) => ({ place: placeIn(at, "finally", name) }))
]

/** What is directly inside a slot, in the order that it runs. `at` can be an item, a round or a later attempt. */
export const inside = ({ body, gate, members, place, plan }: Slot, at: Place = place): Array<Slot> => {
  if (plan) return planSlots(plan, at)
  if (gate) return gate._tag === "Test" ? [] : gateSlots(gate.operands, at)
  if (members) return members.map(({ name }) => ({ place: placeIn(at, place.kind, name) }))
  const slots = nodeSlots(body ?? [], at)
  const otherwise = place.node?._tag === "When" ? place.node.otherwise : undefined
  return otherwise ? [...slots, { place: placeIn(at, "else", ""), body: otherwise }] : slots
}

/** Visits trees depth first, each parent before the children that its visit gives. */
export const preorder = <A>(roots: ReadonlyArray<A>, visit: (item: A, depth: number) => ReadonlyArray<A>): void => {
  const open = [roots.values()]
  while (open.length > 0) {
    const next = open.at(-1)!.next()
    if (next.done) open.pop()
    else open.push(visit(next.value, open.length - 1).values())
  }
}

/** Every slot of a plan, in the order written. The body of a `forEach` or a loop comes once, with no index. */
export const slotsOf = (plan: Plan): Array<Slot> => {
  const slots: Array<Slot> = []
  preorder(inside(rootSlot(plan)), (slot) => (slots.push(slot), inside(slot)))
  return slots
}

/** A path without its indexes: `lines[2]/price` gives `lines/price`. */
export const withoutIndexes = (path: string): string => path.replace(/(\\.)|\[\d+\]/gs, "$1")

/** A recursive function, written with `yield` in place of each call to itself. */
export interface Descent<A> extends Generator<Descent<A>, A, A> {}

/** Runs a descent on the heap. */
export const descend = <A>(start: Descent<A>): A => {
  const open = [start]
  let value = undefined as A
  while (open.length > 0) {
    const next = open.at(-1)!.next(value)
    if (next.done) {
      value = next.value
      open.pop()
    } else open.push(next.value)
  }
  return value
}
