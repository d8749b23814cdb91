/** The order of a run: validations, guards, gates, init, steps, returning, `finally` after any undo, the outbox. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Task } from "../../base/task.ts"
import { Deadline } from "../../resilience/final.ts"
import { type Place, placeIn } from "../plan/place.ts"
import type { Code, Decision, NestedNode, Plan } from "../plan/plan.ts"
import { toArray } from "../plan/siblings.ts"
import { runHandledBlock } from "./handling.ts"
import { invoke, isPause, type Line, lineIn, onLine, part, trailIn, type RunNodes, whenEnded } from "./line.ts"
import { outboxOf, runOutbox } from "./outbox.ts"
import { asPatch, merge, notPromise } from "./patch.ts"
import { runPreconditions } from "./preconditions.ts"
import { type PolicyOutcome, rejected } from "./rejection.ts"
import { afterRollback, discard, logAndContinue } from "./undo.ts"

const runUnnamedPart = (line: Line, kind: "init" | "returning", code: Code): Task => {
  const place = placeIn(line.place, kind, "")
  return part(line, place, invoke(line, place, "run", code, line.payload, notPromise))
}

const result = (plan: Plan, line: Line): Task => {
  if (line.exit) return Effect.succeed(line.exit.result)
  if (plan.returning) return runUnnamedPart(line, "returning", plan.returning)
  return Effect.succeed(
    plan.admission ? ({ _tag: "Processed", item: line.payload } satisfies PolicyOutcome) : line.payload
  )
}

const fromOutputs = (plan: Plan, line: Line, runNodes: RunNodes): Task => {
  const rest = runNodes(toArray(plan.outputs), line)
  return rest ? Effect.flatMap(rest, () => result(plan, line)) : result(plan, line)
}

const fromSteps = (plan: Plan, line: Line, runNodes: RunNodes): Task => {
  const rest = runNodes(toArray(plan.steps), line)
  return rest ? Effect.flatMap(rest, () => fromOutputs(plan, line, runNodes)) : fromOutputs(plan, line, runNodes)
}

const finalize = (plan: Plan, line: Line, exit: Exit.Exit<unknown, unknown>): Task =>
  Effect.forEach(toArray(plan.finalizers), ({ code, name }) => {
    const place = placeIn(line.place, "finally", name)
    const task = invoke(line, place, "run", (payload) => code(payload, exit), line.payload, discard)
    return logAndContinue(line, "The finally step", place, part(line, place, task))
  })

// Once its finally steps are told of a success, a run is never undone, and a timeout around it waits for its result.
const finalizeAfterSuccess = (line: Line, finalized: Task): Task =>
  Effect.flatMap(Deadline, (deadline) => {
    const outbox = line.run.plan.hasOutbox ? outboxOf(line) : []
    line.trail.entries.length = 0
    const release = deadline?.hold()
    const rest = outbox.length === 0 ? finalized : Effect.flatMap(finalized, () => runOutbox(line, outbox))
    return Effect.onExitPrimitive(rest, (): undefined => {
      release?.()
    })
  })

// After a failure the finally steps wait on the trail. Whichever rollback undoes this workflow's steps then runs
// them, so that they follow its undos and never overlap those of another branch.
const fromPayload = (plan: Plan, line: Line, runNodes: RunNodes): Task =>
  plan.finalizers.size === 0 && !(plan.hasOutbox && line.depth === 0)
    ? fromSteps(plan, line, runNodes)
    : Effect.uninterruptibleMask((restore) =>
        whenEnded(restore(Effect.suspend(() => fromSteps(plan, line, runNodes))), (exit) => {
          if (Exit.isSuccess(exit)) {
            if (line.depth === 0) line.run.onEnd?.(exit)
            const finalized = finalize(plan, line, exit)
            return Effect.as(line.depth === 0 ? finalizeAfterSuccess(line, finalized) : finalized, exit.value)
          }
          if (isPause(line, exit.cause)) return exit
          line.trail.finalize = (failures) =>
            finalize(plan, line, Exit.failCause(afterRollback(plan.name, exit.cause, failures)))
          return exit
        })
      )

const fromInit = (plan: Plan, line: Line, runNodes: RunNodes): Task =>
  plan.init === undefined
    ? fromPayload(plan, line, runNodes)
    : Effect.flatMap(runUnnamedPart(line, "init", plan.init.code), (payload) => {
        line.payload = payload
        return fromPayload(plan, line, runNodes)
      })

const fromVerdict = (plan: Plan, line: Line, runNodes: RunNodes, decision: Decision): Task =>
  decision === undefined ? fromInit(plan, line, runNodes) : Effect.succeed(rejected(plan, line.payload, decision))

const fromGates = (plan: Plan, line: Line, runNodes: RunNodes): Task => {
  const gate = plan.admission?.decide(toArray(plan.admission.gates), line as never)
  return typeof gate === "object"
    ? Effect.flatMap(gate, (decision) => fromVerdict(plan, line, runNodes, decision))
    : fromVerdict(plan, line, runNodes, gate)
}

/** Starts a plan on a line that holds the request and has a trail of its own. It calls user code at once. */
export const startPlan = (plan: Plan, line: Line, runNodes: RunNodes): Task =>
  plan.validations.size + plan.guards.size === 0
    ? fromGates(plan, line, runNodes)
    : Effect.flatMap(runPreconditions(plan, line), () => fromGates(plan, line, runNodes))

/** Runs a workflow or policy as a step. Its result is the step's patch, and a rejection is none. */
export const runNested = (node: NestedNode, line: Line, place: Place, runNodes: RunNodes): Task => {
  const { plan } = node
  const start = (outer: Line, at: Place): Task => {
    const inner = lineIn(outer, at, outer.payload, plan.undoable ? trailIn(outer.trail) : outer.trail)
    const begin = (): Task => startPlan(plan, inner, runNodes)
    // The input Schema is only a check here: decoding would drop the fields that it does not name.
    const checked = (): Task => (plan.decode ? Effect.flatMap(plan.decode(inner.payload), begin) : begin())
    return Effect.map(onLine(inner, checked), (value) => {
      const patch = plan.admission ? (value as PolicyOutcome).item : value
      if (patch !== outer.payload) outer.payload = merge(outer.payload, asPatch(patch, place), place)
    })
  }
  return node.handling
    ? runHandledBlock(line, place, node.handling, (attempt) => start(attempt, attempt.place))
    : part(line, place, start(line, place))
}
