/** Runs nodes in the order written. It stays in one synchronous loop until a step returns unfinished work. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Result from "effect/Result"
import { type Task, toTask } from "../../base/task.ts"
import { placeOf } from "../plan/place.ts"
import type { Node, StepNode } from "../plan/plan.ts"
import { complete, mustKnowOutcome, runStep } from "./attempt.ts"
import { runDetach, runExit, runGroup, runLocal, runLoop, runMatch, runWhen } from "./blocks.ts"
import { runCheckpoint } from "./checkpoint.ts"
import { runNested } from "./lifecycle.ts"
import { type Line, part, type RunNodes } from "./line.ts"
import { runForEach, runParallel } from "./parallel.ts"
import { type Fields, isPlain, mergePlain } from "./patch.ts"
import { askGates } from "./preconditions.ts"
import { isTask, unwrapSuccess } from "./returned.ts"
import type { Watch } from "./seam.ts"
import { runTell } from "./tell.ts"
import { runWait } from "./waits.ts"

/** After this many steps without a pause, the loop lets other fibers run, so that a long run can be interrupted. */
const stepsBetweenPauses = 2048

const runNode = (node: Node, line: Line): Task => {
  if (node._tag === "Step") return runStep(node, line)
  const place = placeOf(line.place, node)
  switch (node._tag) {
    case "Nested":
      return runNested(node, line, place, runNodes)
    case "Group":
      return runGroup(node, line, place, runNodes)
    case "Detach":
      return runDetach(node, line, place, runNodes)
    case "When":
      return part(line, place, runWhen(node, line, place, runNodes))
    case "Match":
      return part(line, place, runMatch(node, line, place, runNodes))
    case "Exit":
      return part(line, place, runExit(node, line, place))
    case "AfterSuccess":
      line.trail.entries.push({ place, node, payload: line.payload })
      return Effect.void
    case "Local":
      return part(line, place, runLocal(node, line, place, runNodes))
    case "Loop":
      return part(line, place, runLoop(node, line, place, runNodes))
    case "Checkpoint":
      return part(line, place, runCheckpoint(node, line, place))
    case "Parallel":
      return part(line, place, runParallel(node, line, place, runNodes))
    case "ForEach":
      return part(line, place, runForEach(node, line, place, runNodes))
    case "Wait":
      return part(line, place, runWait(node, line, place))
    case "Tell":
      return part(line, place, runTell(node, line, place))
    case "Require":
      return askGates(line, place, node.policy)
  }
}

// One step of `runFrom`, under a seam that only watches. A throw and a step's options are left to `runStep`.
const runWatched = (node: StepNode, line: Line, watch: Watch, follows: boolean): Task | undefined => {
  const place = placeOf(line.place, node)
  const token = watch.began(place, follows)
  try {
    const outcome = node.code(line.payload)
    const value = unwrapSuccess(outcome)
    const simple = value === undefined || isPlain(value)
    if (!simple && value === outcome && (isTask(outcome) || Result.isResult(outcome))) {
      if (node.handling || mustKnowOutcome(node)) return runStep(node, line, toTask(outcome))
      const task = Effect.map(toTask(outcome), (patch) => complete(node, line, patch, place))
      return Effect.onExitPrimitive(task, (exit): undefined => {
        watch.finished(token, exit)
      })
    }
    // The work is done, so its undo is noted now, before an interruption can come.
    if (!simple || node.undo || !isPlain(line.payload)) complete(node, line, value, place)
    else if (value !== undefined) line.payload = mergePlain(line.payload, value as Fields)
  } catch (defect) {
    return runStep(node, line, Effect.die(defect))
  }
  watch.finished(token, Exit.void)
  return undefined
}

/** The general way to complete a step. It gives whether the payload can still take the fast way, `mergePlain`. */
const completeSlowly = (node: StepNode, line: Line, value: unknown): boolean => {
  complete(node, line, value)
  return isPlain(line.payload)
}

/** Goes on after a step that returned unfinished work. Its options cost nothing unless that work fails. */
const resume = (task: Task, nodes: ReadonlyArray<Node>, at: number, line: Line, plain: boolean): Task => {
  const node = nodes[at] as StepNode
  if (mustKnowOutcome(node)) return thenFrom(runStep(node, line, task), nodes, at + 1, line)
  const onSuccess = (patch: unknown): Task => {
    if (plain && isPlain(patch)) line.payload = mergePlain(line.payload, patch)
    else if (patch !== undefined) plain = completeSlowly(node, line, patch)
    return runFrom(nodes, at + 1, line, plain) ?? Effect.void
  }
  if (node.handling === undefined) return Effect.flatMap(task, onSuccess)
  return Effect.matchCauseEffect(task, {
    onSuccess,
    onFailure: (cause) => thenFrom(runStep(node, line, Effect.failCause(cause)), nodes, at + 1, line)
  })
}

const runFrom = (nodes: ReadonlyArray<Node>, start: number, line: Line, plain: boolean): Task | undefined => {
  const { seam } = line.run
  for (let i = start; i < nodes.length; i++) {
    if (i - start === stepsBetweenPauses) return thenFrom(Effect.yieldNow, nodes, i, line)
    const node = nodes[i]!
    line.node = node
    if (node._tag !== "Step" || !node.direct) return thenFrom(runNode(node, line), nodes, i + 1, line)
    if (seam !== undefined) {
      const rest = seam.watch ? runWatched(node, line, seam.watch, i > start) : runStep(node, line)
      if (rest === undefined) continue
      return thenFrom(rest, nodes, i + 1, line)
    }

    const outcome = node.code(line.payload)

    let value = outcome
    let simple = value === undefined || isPlain(value)
    if (!simple) {
      value = unwrapSuccess(outcome)
      if (value !== outcome) simple = value === undefined || isPlain(value)
      else if (isTask(outcome)) return resume(outcome, nodes, i, line, plain)
      else if (Result.isResult(outcome)) return resume(toTask(outcome), nodes, i, line, plain)
    }
    if (!simple || !plain || node.undo) plain = completeSlowly(node, line, value)
    else if (value !== undefined) line.payload = mergePlain(line.payload, value as Fields)
  }
  return undefined
}

const thenFrom = (task: Task, nodes: ReadonlyArray<Node>, next: number, line: Line): Task =>
  next === nodes.length
    ? task
    : Effect.flatMap(
        task,
        () => (line.exit ? undefined : runFrom(nodes, next, line, isPlain(line.payload))) ?? Effect.void
      )

/** Runs nodes in order on a line. */
export const runNodes: RunNodes = (nodes, line) =>
  nodes.length === 0 ? undefined : runFrom(nodes, 0, line, isPlain(line.payload))
