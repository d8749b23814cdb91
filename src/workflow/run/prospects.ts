/** Whether a run can still come to a `reply`, or to a wait, from the plan alone. */
import { slotsOf } from "../plan/outline.ts"
import { isDetached, type Place } from "../plan/place.ts"
import type { Node, Plan } from "../plan/plan.ts"
import { toArray } from "../plan/siblings.ts"
import { signalsOf } from "../plan/waitNodes.ts"

/**
 * What some nodes hold for the asker of a signal. `reply`: some way through them answers. `wait`: none does, and each
 * comes to another wait for the signal, after which a reply is for the next asker.
 */
type Prospect = "reply" | "wait" | undefined

const known = new WeakMap<Node, Map<string, Prospect>>()

const ofSequence = (nodes: ReadonlyArray<Node>, signal: string, from: number = 0): Prospect => {
  for (let i = from; i < nodes.length; i++) {
    const prospect = prospectOf(nodes[i]!, signal)
    if (prospect !== undefined) return prospect
  }
  return undefined
}

const ofChoice = (sides: ReadonlyArray<Prospect>): Prospect => {
  if (sides.includes("reply")) return "reply"
  return sides.includes(undefined) ? undefined : "wait"
}

const workOut = (node: Node, signal: string): Prospect => {
  switch (node._tag) {
    case "Tell":
      return node.signal?.name === signal ? "reply" : undefined
    case "Wait":
      return signalsOf(node).some(({ name }) => name === signal) ? "wait" : undefined
    case "Group":
    case "Local":
    case "Loop":
      return ofSequence(node.body, signal)
    case "Nested":
      return ofSequence([...toArray(node.plan.steps), ...toArray(node.plan.outputs)], signal)
    case "When":
      return ofChoice([ofSequence(node.body, signal), ofSequence(node.otherwise ?? [], signal)])
    case "Match":
      return ofChoice(node.arms.map((arm) => prospectOf(arm, signal)))
    case "Parallel": {
      const branches = node.branches.map((branch) => prospectOf(branch, signal))
      return branches.includes("reply") ? "reply" : branches.find(Boolean)
    }
    case "ForEach":
    case "Detach":
      // What an item or detached work takes is its own.
      return ofSequence(node.body, signal) === "reply" ? "reply" : undefined
    default:
      // A new kind of node that holds others must get a case above.
      node._tag satisfies "Step" | "Exit" | "AfterSuccess" | "Checkpoint" | "Require"
      return undefined
  }
}

/** What a node holds for the asker of a signal. */
export const prospectOf = (node: Node, signal: string): Prospect => {
  if (node.awaits === undefined) return undefined
  const bySignal = known.get(node) ?? new Map<string, Prospect>()
  if (!bySignal.has(signal)) known.set(node, bySignal.set(signal, workOut(node, signal)))
  return bySignal.get(signal)
}

/** The nodes that run in order directly inside a place. `steps` are those of the run's own plan. */
const sequenceIn = ({ kind, node, parent }: Place, steps: ReadonlyArray<Node>): ReadonlyArray<Node> => {
  if (parent === undefined) return steps
  const owner = node ?? parent.node!
  if (owner._tag === "When" && kind === "else") return owner.otherwise!
  if (owner._tag === "Nested") return [...toArray(owner.plan.steps), ...toArray(owner.plan.outputs)]
  return "body" in owner ? owner.body : []
}

/** Whether a run that is about to begin the node at a place may yet answer the asker of a signal that it has taken. */
export const mayReply = (place: Place, signal: string, steps: ReadonlyArray<Node>): boolean => {
  let prospect = prospectOf(place.node!, signal)
  for (let at = place; prospect === undefined && at.parent !== undefined; at = at.parent) {
    if (at.kind === "item" || at.parent.kind === "detach") {
      return at.node !== undefined && ofRest(at, signal, steps) === "reply"
    }
    if (at.kind === "round" && prospectOf(at.parent.node!, signal) === "reply") return true
    if (at.node !== undefined) prospect = ofRest(at, signal, steps)
  }
  return prospect === "reply"
}

// A replay from a checkpoint runs shortened copies of the blocks around it, so a node is found by its name.
const ofRest = (at: Place, signal: string, steps: ReadonlyArray<Node>): Prospect => {
  const sequence = sequenceIn(at.parent!, steps)
  return ofSequence(sequence, signal, sequence.findIndex(({ name }) => name === at.name) + 1)
}

const closings = new WeakMap<Plan, ReadonlyMap<string, ReadonlyArray<string>>>()

/** By the name of each of a plan's own steps, the signals that can be asked and that nothing waits for from there on. */
export const closingsOf = (plan: Plan): ReadonlyMap<string, ReadonlyArray<string>> => {
  if (closings.has(plan)) return closings.get(plan)!
  const lastWaits = new Map<string, Node>()
  const askable = new Set<string>()
  const outlasting = new Set<string>()
  const closed = new Map<string, ReadonlyArray<string>>()
  const steps: Array<Node> = []
  for (const { place } of slotsOf(plan)) {
    if (place.node !== undefined && place.parent!.parent === undefined) steps.push(place.node)
    for (const { name, reply } of place.node?._tag === "Wait" ? signalsOf(place.node) : []) {
      lastWaits.set(name, steps.at(-1)!)
      if (reply !== undefined) askable.add(name)
      if (isDetached(place)) outlasting.add(name)
    }
  }
  let names: ReadonlyArray<string> = []
  for (const step of steps) {
    closed.set(step.name, names)
    const last = [...askable].filter((name) => lastWaits.get(name) === step && !outlasting.has(name))
    if (last.length > 0) names = [...names, ...last]
  }
  closings.set(plan, closed)
  return closed
}
