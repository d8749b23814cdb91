/**
 * Warns of fields that cross a wait with no Schema. A durable run stores them as plain JSON, and after a deploy that
 * renames one, a later step reads `undefined`. A check cannot see inside a function, so it takes any step that declares
 * nothing to add fields, and any later part that has a function to read them.
 */
import { descend, type Descent, preorder } from "../base/recursion.ts"
import { type Declared, inside, pathOf, type Place, type Plan, rootSlot, type Slot } from "../workflow/front.ts"
import { type Finding, quote, warning } from "./finding.ts"
import { declaredAt } from "./keyFlow.ts"
import { waits } from "./waits.ts"

const mostNamed = 5

/** A wait that is sure to be shorter than this is a mere pause, across which no deploy is expected. */
const longWaitMillis = 60_000

const isLongWait = ({ place }: Slot): boolean =>
  waits(place.node, ({ fixedMillis = Infinity }) => fixedMillis >= longWaitMillis)

/** A set, as nested arrays, so that a union copies nothing. That of a loop holds itself. */
interface Bag<A> extends ReadonlyArray<A | Bag<A>> {}

interface Crossing {
  readonly wait: Place
  readonly writers: Bag<Place>
}

/** What has happened on the ways to a place, since the last checkpoint. */
interface Flow {
  readonly writers: Bag<Place>
  readonly crossings: Bag<Crossing>
}

const empty: Flow = { writers: [], crossings: [] }

const union = (flows: ReadonlyArray<Flow>): Flow => ({
  writers: flows.map(({ writers }) => writers),
  crossings: flows.map(({ crossings }) => crossings)
})

/** The members of a bag that are not yet in `seen`, to which they are added. */
const unseen = <A extends object>(bag: Bag<A>, seen: Set<object>): Array<A> => {
  const members: Array<A> = []
  preorder<A | Bag<A>>([bag], (item) => {
    if (seen.has(item)) return []
    seen.add(item)
    if (Array.isArray(item)) return item
    members.push(item as A)
    return []
  })
  return members
}

const writesUnchecked = ({ kind, node }: Place, { output, provides, pure }: Declared): boolean => {
  if (node?._tag === "Step" && node.child) {
    return node.child.into !== undefined && !Object.hasOwn(output ?? {}, node.child.into)
  }
  // A pure step is not stored, and has its digest.
  if (pure || !["step", "init", "local"].includes(kind) || node?._tag === "Nested") return false
  return provides ? provides.some((key) => !Object.hasOwn(output ?? {}, key)) : output === undefined
}

const readers: ReadonlyArray<Place["kind"]> = [
  "step",
  "afterSuccess",
  "when",
  "match",
  "exit",
  "local",
  "forEach",
  "guard",
  "reply",
  "progress",
  "returning"
]

/** The crossings after which something reads the payload. */
const crossingsRead = (root: Plan): Array<Crossing> => {
  const read: Array<Bag<Crossing>> = []

  function* sequence(slots: ReadonlyArray<Slot>, flow: Flow, plan?: Plan): Descent<Flow> {
    for (const slot of slots) flow = yield part(slot, flow, declaredAt(slot, plan))
    return flow
  }

  function* contents(slot: Slot, flow: Flow): Descent<Flow> {
    const { node } = slot.place
    const slots = inside(slot)
    if (node?._tag === "When") {
      const otherwise = node.otherwise ? inside(slots.pop()!) : []
      return union([yield sequence(slots, flow), yield sequence(otherwise, flow)])
    }
    if (node?._tag === "Match" || node?._tag === "Parallel") {
      const ends: Array<Flow> = []
      for (const branch of slots) ends.push(yield part(branch, flow, {}))
      return union(ends)
    }
    if (node?._tag === "Loop" && node.max > 1) {
      const start = { writers: [flow.writers], crossings: [flow.crossings] }
      const end = yield sequence(slots, start)
      start.writers.push(end.writers)
      start.crossings.push(end.crossings)
      return end
    }
    const end = yield sequence(slots, flow, slot.plan)
    if (node?._tag === "Detach") return flow
    return node?._tag === "ForEach" && node.into === undefined ? { ...end, writers: flow.writers } : end
  }

  function* part(slot: Slot, flow: Flow, declared: Declared): Descent<Flow> {
    const { place } = slot
    if (place.kind === "checkpoint") return empty
    if (readers.includes(place.kind)) read.push(flow.crossings)
    if (isLongWait(slot)) {
      flow = { ...flow, crossings: [flow.crossings, { wait: place, writers: flow.writers }] }
    }
    if (writesUnchecked(place, declared)) flow = { ...flow, writers: [flow.writers, place] }
    return yield contents(slot, flow)
  }

  descend(contents(rootSlot(root), empty))
  return unseen(read, new Set())
}

/** The finding of the rule `noSchema`. A workflow gets at most one, at the first such wait. */
export const findNoSchema = (plan: Plan, slots: ReadonlyArray<Slot>): Array<Finding> => {
  if (!slots.some(isLongWait)) return []
  const seen = new Set<object>()
  const crossings = crossingsRead(plan).map(({ wait, writers }) => ({ wait, writers: unseen(writers, seen) }))
  const first = crossings.find(({ writers }) => writers.length > 0)
  if (first === undefined) return []
  const paths = crossings.flatMap(({ writers }) => writers.map((place) => quote(pathOf(place))))
  const named = paths.slice(0, mostNamed).join(", ")
  const more = paths.length > mostNamed ? ` and ${paths.length - mostNamed} more` : ""
  const risk = `a durable run would miss the renaming of a field from ${named}${more}`
  const remedy = "put a checkpoint before the wait, or give each an output, which is {} if it adds nothing"
  return [warning("noSchema", first.wait, `is a wait that fields cross with no Schema, so ${risk}: ${remedy}`)]
}
