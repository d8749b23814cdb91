/** Warns of what is said and never heard: a question that no step answers, and a rejection that nothing looks at. */
import { ownerOf, type Place, type Plan, signalsOf, type Slot } from "../workflow/front.ts"
import { type Finding, quote, warning } from "./finding.ts"

const unanswered = (slots: ReadonlyArray<Slot>): Array<Finding> => {
  const settled = new Set(slots.map(({ place: { node } }) => (node?._tag === "Tell" ? node.signal?.name : undefined)))
  return slots.flatMap(({ place }) => {
    const signals = place.node?._tag === "Wait" ? signalsOf(place.node) : []
    return signals.flatMap(({ name, reply }) => {
      if (reply === undefined || settled.has(name)) return []
      settled.add(name)
      return [warning("unanswered", place, `takes ${quote(name)}, which has a reply that no step gives: add a .reply`)]
    })
  })
}

const choices: ReadonlyArray<Place["kind"]> = ["when", "match", "exit", "guard", "loop"]

// A policy's rejection shows only in that its steps have added nothing. A check cannot see which fields a function
// reads, so it takes any later choice for a look at them.
const unheeded = (root: Plan, slots: ReadonlyArray<Slot>): Array<Finding> => {
  const lastChoice = slots.findLastIndex(({ place }) => place.node !== undefined && choices.includes(place.kind))
  return slots.flatMap(({ place }, i) => {
    const { node } = place
    const child = node?._tag === "Step" ? node.child : undefined
    const policy = node?._tag === "Nested" ? node.plan : child?.plan
    if (!policy?.admission?.gates.size) return []
    const passedOver = `is the policy ${quote(policy.name)}, whose rejection nothing looks at, so the run goes on`
    if (child !== undefined) {
      return child.into === undefined
        ? [warning("unheeded", place, `${passedOver}: give it into, or use .require`)]
        : []
    }
    const owner = ownerOf(place).node
    const isInPolicy = (owner?._tag === "Nested" ? owner.plan : root).admission !== undefined
    const hasSteps = policy.steps.size + policy.outputs.size > 0
    // A policy has no choices. One that has steps is how it processes only some of its items.
    if (hasSteps && (isInPolicy || i < lastChoice)) return []
    const remedy = isInPolicy ? "give its gates to .input" : "to stop the run there, use .require"
    return [warning("unheeded", place, `${passedOver}: ${remedy}`)]
  })
}

/** The findings of the rules `unanswered` and `unheeded`. */
export const findUnheard = (plan: Plan, slots: ReadonlyArray<Slot>): Array<Finding> => [
  ...unanswered(slots),
  ...unheeded(plan, slots)
]
