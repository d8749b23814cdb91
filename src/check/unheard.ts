/** Warns of what is said and never heard: a question that no step answers, and a rejection that nothing looks at. */
import { ownerOf, type Place, type Plan, signalsOf, type Slot } from "../workflow/front.ts"
import { type Finding, quote, warning } from "./finding.ts"

const isWithin = (place: Place | undefined, block: Place): boolean =>
  place !== undefined && (place === block || isWithin(place.parent, block))

const repliesTo =
  (name: string) =>
  ({ place: { node } }: Slot): boolean =>
    node?._tag === "Tell" && node.signal?.name === name

const unanswered = (slots: ReadonlyArray<Slot>): Array<Finding> => {
  const warned = new Set<string>()
  return slots.flatMap(({ place }, i) => {
    const signals = place.node?._tag === "Wait" ? signalsOf(place.node) : []
    return signals.flatMap(({ name, reply }) => {
      if (reply === undefined || warned.has(name)) return []
      // In a loop, the next round comes after the wait too.
      const loop = slots.findIndex((each) => each.place.kind === "loop" && isWithin(place, each.place))
      if (slots.slice(loop < 0 ? i : loop).some(repliesTo(name))) return []
      warned.add(name)
      const what = `takes ${quote(name)}, which has a reply that no later step gives: add a .reply`
      return [warning("unanswered", place, what)]
    })
  })
}

const choices: ReadonlyArray<Place["kind"]> = ["when", "match", "exit", "guard"]

// A policy's rejection shows only in that its steps have added nothing. A check cannot see which fields a function
// reads, so it takes a choice for a look at them, if no step with effects comes first.
const isLookedAt = (policy: Place, later: ReadonlyArray<Slot>): boolean => {
  for (const { place } of later) {
    if (place.node === undefined || isWithin(place, policy)) continue
    if (choices.includes(place.kind)) return true
    if (place.node._tag === "Step" && place.node.declared.pure !== true) return false
  }
  return false
}

const unheeded = (root: Plan, slots: ReadonlyArray<Slot>): Array<Finding> =>
  slots.flatMap(({ place }, i) => {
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
    if (hasSteps && (isInPolicy || isLookedAt(place, slots.slice(i + 1)))) return []
    const remedy = isInPolicy ? "give its gates to .input" : "to stop the run there, use .require"
    return [warning("unheeded", place, `${passedOver}: ${remedy}`)]
  })

/** The findings of the rules `unanswered` and `unheeded`. */
export const findUnheard = (plan: Plan, slots: ReadonlyArray<Slot>): Array<Finding> => [
  ...unanswered(slots),
  ...unheeded(plan, slots)
]
