/** Adds to a scenario what a long life brings: checkpoints, edits of its code, deploys and crashes. */
import { below, chanceOf } from "../faults/chance.ts"
import { type Body, bodiesOf, type Edit, type Part, partsIn, type Scenario, type Turn } from "./scenario.ts"

const stepEdits: ReadonlyArray<Edit> = ["renamed", "renamed", "addedSince", "added", "removed"]

const mapBodies = (part: Part, change: (body: Body) => Body): Part => {
  if ("arms" in part) return { ...part, arms: part.arms.map(change) }
  return "body" in part ? { ...part, body: change(part.body) } : part
}

export const withChanges = ({ root, turns }: Scenario, seed: number): Scenario => {
  const chance = chanceOf(`changes ${seed}`)
  const sources = new Set(partsIn(root.body).flatMap((part) => ("by" in part ? [part.by] : [])))

  const editOf = (part: Part): Edit | undefined => {
    if (part.kind === "pure") return chance() < 0.7 ? "rewritten" : undefined
    if (part.kind === "step" && part.undo && chance() < 0.25) return "losesUndo"
    if (chance() > 0.25) return undefined
    // A step that a decision goes by stays, so that the way is the same under both versions.
    if (part.kind !== "step" || sources.has(part.name)) return "renamed"
    return stepEdits[below(chance, stepEdits.length)]
  }
  // Only the root has two versions.
  const edited = (body: Body): Body =>
    body.map((part) => {
      const edit = editOf(part)
      const inner = part.kind === "child" ? part : mapBodies(part, edited)
      return edit === undefined ? inner : { ...inner, edit }
    })

  const body = edited(root.body).flatMap((part, index): Body => {
    if (part.kind === "loop" && chance() < 0.6) return [{ ...part, checkpoint: true }]
    const pure: Body = chance() < 0.1 ? [{ kind: "pure", name: `pure${100 + index}`, edit: "rewritten" }] : []
    const checkpoint: Body = chance() < 0.12 ? [{ kind: "checkpoint", name: `checkpoint${100 + index}` }] : []
    return [...checkpoint, ...pure, part]
  })

  // A run that hangs in a step is the one that a crash and an upgrade find in the middle of its work.
  const steps = partsIn(body).filter((part) => part.kind === "step" && !part.transaction && !isDetached(body, part))
  const hang = (turn: Turn): Turn => {
    const part = steps[below(chance, steps.length)]
    if (part === undefined || chance() < 0.5) return turn
    return { ...turn, faults: [{ part: part.name, role: "run", how: "hang", after: 0, times: 1 }, ...turn.faults] }
  }
  const changed = turns.map((turn, index): Turn => {
    if (index === 0) return hang(turn)
    const deploy = chance() < 0.7 ? { deploy: chance() < 0.7 ? ("upgrade" as const) : ("inPlace" as const) } : {}
    return { ...hang(turn), ...deploy, ...(chance() < 0.4 && { crash: true }) }
  })
  return { root: { ...root, body }, turns: changed }
}

const isDetached = (body: Body, step: Part): boolean =>
  partsIn(body).some((part) => part.kind === "detach" && bodiesOf(part).flat().includes(step))
