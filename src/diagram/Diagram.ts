/** Draws a workflow or policy as a Mermaid flowchart. Whatever its names hold, they stay text. */
import { descend, type Descent } from "../base/recursion.ts"
import { knownOptions } from "../base/settings.ts"
import { tableAt } from "../policy/decision.ts"
import type { Report } from "../report/reportValue.ts"
import { optionNames } from "../resilience/compile.ts"
import { inside, pathOf, type Place, planFor, rootSlot, type Runnable, type Slot } from "../workflow/front.ts"
import { Chart, type End, type Ending, type Shape } from "./mermaid.ts"

/** The options of `mermaid`. */
export interface Options {
  /** Colours each part by how it ended in this run. A step that ran for many items shows the worst of them. */
  readonly report?: Report | undefined
  /** Default `"down"`. */
  readonly direction?: "down" | "right" | undefined
}

const worstFirst: ReadonlyArray<Ending> = ["failed", "rejected", "cancelled", "pending", "undone", "done", "skipped"]

// A diagram has one box for all the items, rounds and attempts of a step, so their parts of a path are left out.
const statusesOf = ({ entries }: Report): Map<string, Ending> => {
  const statuses = new Map<string, Ending>()
  const parents: Array<{ path: string; drawn: string; kind: string; attempts: number; superseded: boolean }> = []
  for (const { attempts, depth, kind, name, path, status: ended, verdict } of entries) {
    const status = verdict === "Reject" ? "rejected" : ended
    const parent = parents[depth - 1] ?? { path: "", drawn: "", kind: "workflow", attempts: 1, superseded: false }
    if (kind === "attempt") {
      const superseded = parent.superseded || name !== `attempt ${parent.attempts}`
      parents[depth] = { ...parent, attempts: 1, superseded }
      continue
    }
    const drawn = kind === "item" || kind === "round" ? parent.drawn : parent.drawn + path.slice(parent.path.length)
    // In a stored run's history, the parts of a group's first attempt stand in the group itself.
    const superseded = parent.superseded || (parent.kind === "group" && parent.attempts > 1)
    parents[depth] = { path, drawn, kind, attempts, superseded }
    const known = statuses.get(drawn) ?? "skipped"
    if (!superseded && worstFirst.indexOf(status) <= worstFirst.indexOf(known)) statuses.set(drawn, status)
  }
  return statuses
}

const shownOptions = [...optionNames, "recover", "continueOnFailure", "holdIf", "undo"]
const plainKinds: ReadonlyArray<string> = ["step", "group", "gate", "when", "init", "returning"]
const shapes: Partial<Record<Place["kind"], Shape>> = {
  validation: "test",
  guard: "test",
  gate: "test",
  when: "choice",
  match: "choice",
  exit: "choice",
  checkpoint: "state"
}

const kindNote = ({ kind, node }: Place): string => {
  if (node?._tag === "Step" && node.child) return `child ${node.child.plan.name}`
  if (node?._tag === "Tell" && node.signal) return `reply to ${node.signal.name}`
  if (node?._tag === "Require") return `require ${node.policy.name}`
  if (node?._tag === "Match") return `match on ${node.field}`
  if (node?._tag === "Wait" && node.anyOf) return `wait for ${node.anyOf.map(({ name }) => name).join(" or ")}`
  return node?._tag === "Wait" && node.isMoment ? "sleepUntil" : kind
}

const notesOf = (slot: Slot): string => {
  const { name, node } = slot.place
  const table = tableAt(slot)
  const options = node && "options" in node ? shownOptions.filter((option) => node.options[option]) : []
  const note = table ? `table ${table.name}` : kindNote(slot.place)
  const isImplied = plainKinds.includes(note) || (note === "checkpoint" && name === "")
  const notes = [
    !isImplied && note,
    node?.since !== undefined && `since version ${node.since}`,
    options.length > 0 && `with ${options.join(", ")}`
  ].filter(Boolean)
  return notes.length > 0 ? `(${notes.join(" ")})` : ""
}

// Quotes keep an arm for the empty text from having no label, and one for "otherwise" from looking like `_`.
const armLabel = ({ name }: Place): string => {
  if (name === "_") return "otherwise"
  return name.trim() === "" || name === "otherwise" ? `"${name}"` : name
}

type Ends = ReadonlyArray<End>

const draw = (root: Slot, chart: Chart, statuses: ReadonlyMap<string, Ending>): void => {
  const statusAt = (place: Place): Ending | undefined => statuses.get(pathOf(place))
  const box = (slot: Slot, from: Ends): string => {
    const { gate, place } = slot
    const lines = [gate?.name ?? (place.name || place.kind), notesOf(slot)]
    return chart.node(shapes[place.kind] ?? "box", lines, from, statusAt(place))
  }

  // The arrows from the exits of the workflow being drawn, which lead to its end.
  let exits: Array<End> = []

  function* sequence(slots: ReadonlyArray<Slot>, from: Ends, rejections: Array<End> = []): Descent<Ends> {
    for (const slot of slots) {
      from = yield part(slot, from)
      if (slot.gate) rejections.push({ id: from[0]!.id, label: "reject" })
    }
    return from
  }

  function* choice(slot: Slot, from: Ends): Descent<Ends> {
    const id = box(slot, from)
    const slots = inside(slot)
    const otherwise = slots.at(-1)?.place.kind === "else" ? inside(slots.pop()!) : []
    return [...(yield sequence(slots, [{ id, label: "yes" }])), ...(yield sequence(otherwise, [{ id, label: "no" }]))]
  }

  function* arms(slot: Slot, from: Ends): Descent<Ends> {
    const id = box(slot, from)
    const ends: Array<Ends> = []
    for (const arm of inside(slot)) ends.push(yield sequence(inside(arm), [{ id, label: armLabel(arm.place) }]))
    return ends.flat()
  }

  // An exit leads past the steps and `returning`, to the first `finally` or the end.
  function* workflow(slots: ReadonlyArray<Slot>, from: Ends, rejections: Array<End>): Descent<Ends> {
    const outer = exits
    exits = []
    const steps = slots.filter(({ place }) => place.kind !== "finally")
    const ends = [...(yield sequence(steps, from, rejections)), ...exits]
    exits = outer
    return yield sequence(slots.slice(steps.length), ends)
  }

  function* contents(slot: Slot, slots: ReadonlyArray<Slot>, from: Ends): Descent<Ends> {
    const { node } = slot.place
    if (node?._tag === "Parallel") {
      const fork = from.length === 1 && from[0]!.label === undefined ? from : [{ id: chart.node("dot", [], from) }]
      const ends: Array<Ends> = []
      for (const branch of slots) ends.push(yield part(branch, fork))
      return [{ id: chart.node("dot", [], ends.flat()) }]
    }
    if (node?._tag === "Loop") {
      const start = chart.node("dot", [], from)
      const test = chart.node("choice", ["until"], yield sequence(slots, [{ id: start }]))
      chart.link([{ id: test, label: node.max === Infinity ? "no" : `no, at most ${node.max} rounds` }], start)
      return [{ id: test, label: "yes" }]
    }
    if (node?._tag === "Detach") {
      const aside = from.map((end) => ({ ...end, dotted: true }))
      yield sequence(slots, aside)
      return from
    }
    if (slot.policy) {
      const refusals: Array<End> = []
      const admitted = yield sequence(slots, from, refusals)
      chart.node("terminal", ["Refused"], refusals)
      return admitted
    }
    if (slot.plan === undefined) return yield sequence(slots, from)
    // The rejection of a nested policy skips only that policy.
    const rejections: Array<End> = []
    return [...(yield workflow(slots, from, rejections)), ...rejections]
  }

  function* part(slot: Slot, from: Ends): Descent<Ends> {
    const { place } = slot
    if (place.kind === "when") return yield choice(slot, from)
    if (place.kind === "match") return yield arms(slot, from)
    if (place.kind === "exit") {
      const id = box(slot, from)
      exits.push({ id, label: "yes" })
      return [{ id, label: "no" }]
    }
    if (place.kind === "afterSuccess") {
      box(
        slot,
        from.map((end) => ({ ...end, dotted: true }))
      )
      return from
    }
    const slots = slot.gate ? [] : inside(slot)
    if (slots.length === 0) return [{ id: box(slot, from) }]
    chart.open(place.name, notesOf(slot), statusAt(place))
    const ends = yield contents(slot, slots, from)
    chart.close()
    return ends
  }

  const rejections: Array<End> = []
  const start = chart.node("terminal", [root.place.name], [])
  const ends = descend(workflow(inside(root), [{ id: start }], rejections))
  chart.node("terminal", [root.place.kind === "policy" ? "Processed" : "Done"], ends)
  if (rejections.length > 0) chart.node("terminal", ["Rejected"], rejections)
}

/** The Mermaid source of a flowchart. Nothing runs. */
export const mermaid = (runnable: Runnable<never, unknown, unknown, unknown>, options: Options = {}): string => {
  knownOptions("Diagram.mermaid", options, ["report", "direction"])
  const { direction = "down", report } = options
  const plan = planFor("Diagram.mermaid", runnable)
  if (direction !== "down" && direction !== "right") {
    throw new RangeError(`Diagram.mermaid: direction must be "down" or "right", not ${String(direction)}`)
  }
  if (report && report.name !== plan.name) {
    throw new RangeError(
      `Diagram.mermaid: the report is of ${JSON.stringify(report.name)}, not ${JSON.stringify(plan.name)}`
    )
  }
  const chart = new Chart()
  draw(rootSlot(plan), chart, report ? statusesOf(report) : new Map())
  return chart.source(direction === "down" ? "TD" : "LR")
}
