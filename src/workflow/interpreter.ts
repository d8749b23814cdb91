/** Runs nodes in the order written. It stays in one synchronous loop until a step returns unfinished work. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Result from "effect/Result"
import { type Task, toTask } from "../resilience/outcome.ts"
import { runDetach, runGroup, runLocal, runLoop, runWait, runWhen } from "./blocks.ts"
import { runNested } from "./lifecycle.ts"
import { type Line, part, type Walk } from "./line.ts"
import { runForEach, runParallel } from "./parallel.ts"
import { isPlain, mergePlain } from "./payload.ts"
import { placeOf } from "./place.ts"
import type { Node, StepNode } from "./plan.ts"
import type { Watch } from "./seam.ts"
import { complete, runStep } from "./attempt.ts"

/** After this many steps without a pause, the loop lets other fibers run, so that a long run can be interrupted. */
const stepsBetweenPauses = 2048

const runNode = (node: Node, line: Line): Task => {
  if (node._tag === "Step") return runStep(node, line)
  const place = placeOf(line.place, node)
  switch (node._tag) {
    case "Nested":
      return runNested(node, line, place, walk)
    case "Group":
      return runGroup(node, line, place, walk)
    case "Detach":
      return runDetach(node, line, place, walk)
    case "When":
      return part(line, place, runWhen(node, line, place, walk))
    case "Local":
      return part(line, place, runLocal(node, line, place, walk))
    case "Loop":
      return part(line, place, runLoop(node, line, place, walk))
    case "Parallel":
      return part(line, place, runParallel(node, line, place, walk))
    case "ForEach":
      return part(line, place, runForEach(node, line, place, walk))
    case "Wait":
      return part(line, place, runWait(node, line, place))
  }
}

const runWatched = (node: StepNode, line: Line, watch: Watch, follows: boolean): Task | undefined => {
  const place = placeOf(line.place, node)
  watch.began(place, follows)
  let value: unknown
  try {
    value = node.code(line.payload)
  } catch (defect) {
    return runStep(node, line, Effect.die(defect))
  }
  if (value !== undefined && !isPatch(value)) {
    if (Exit.isExit(value) && value._tag === "Success") value = value.value
    else if (Result.isResult(value) && value._tag === "Success") value = value.success
    else return runStep(node, line, toTask(value))
    if (value !== undefined && !isPlain(value)) return runStep(node, line, Effect.succeed(value))
  }
  if (value !== undefined) {
    if (!isPlain(line.payload)) return runStep(node, line, Effect.succeed(value))
    line.payload = mergePlain(line.payload, value as {})
  }
  if (node.undo) complete(node, line, undefined, place)
  watch.finished(place)
  return undefined
}

const walkFrom = (nodes: ReadonlyArray<Node>, start: number, line: Line): Task | undefined => {
  const direct = line.run.seam === undefined
  let plain = isPlain(line.payload)
  for (let i = start; i < nodes.length; i++) {
    if (i - start === stepsBetweenPauses) return thenFrom(Effect.yieldNow, nodes, i, line)
    const node = (line.node = nodes[i]!)
    if (!direct || node._tag !== "Step" || !node.direct) {
      const watch = line.run.seam?.watch
      const rest =
        watch && node._tag === "Step" && node.direct ? runWatched(node, line, watch, i > start) : runNode(node, line)
      if (rest === undefined) continue
      return thenFrom(rest, nodes, i + 1, line)
    }

    let value = node.code(line.payload)

    if (value !== undefined && !isPatch(value)) {
      if (Exit.isExit(value) && value._tag === "Success") value = value.value
      else if (Result.isResult(value) && value._tag === "Success") value = value.success
      else if (Effect.isEffect(value) || Result.isResult(value)) {
        const task = Effect.isEffect(value) ? (value as Task) : Effect.fromResult(value)
        if (node.handling || node.undo || node.onCancel) return thenFrom(runStep(node, line, task), nodes, i + 1, line)
        return Effect.flatMap(task, (patch) => {
          if (plain && isPlain(patch)) line.payload = mergePlain(line.payload, patch)
          else if (patch !== undefined) complete(node, line, patch)
          return walkFrom(nodes, i + 1, line) ?? Effect.void
        })
      }
      if (value !== undefined && !isPlain(value)) plain = false
    }
    if (!plain || node.undo) complete(node, line, value)
    else if (value !== undefined) line.payload = mergePlain(line.payload, value as {})
  }
  return undefined
}

const isPatch = (value: unknown): boolean => isPlain(value) && !(Effect.TypeId in value)

const thenFrom = (task: Task, nodes: ReadonlyArray<Node>, next: number, line: Line): Task =>
  next === nodes.length ? task : Effect.flatMap(task, () => walkFrom(nodes, next, line) ?? Effect.void)

/** Runs nodes in order on a line. */
export const walk: Walk = (nodes, line) => walkFrom(nodes, 0, line)
