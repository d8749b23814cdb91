/** The blocks that keep to one sequence of steps. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Task } from "../../base/task.ts"
import { Background } from "../Background.ts"
import { describePlace, pathOf, type Place, placeIn, rootOf } from "../plan/place.ts"
import type { DetachNode, ExitNode, GroupNode, LocalNode, LoopNode, MatchNode, Node, WhenNode } from "../plan/plan.ts"
import { LoopLimitReached } from "./errors.ts"
import { runHandledBlock } from "./handling.ts"
import { onInnerLine, invoke, type Line, lineIn, onLine, part, trailIn, type RunNodes } from "./line.ts"
import { asBoolean, asPatch, type Fields, merge, notPromise, restore } from "./patch.ts"
import { logAndContinue, orRollback } from "./undo.ts"
import { keepingSignals } from "./waits.ts"

const inside = (line: Line, place: Place, body: ReadonlyArray<Node>, runNodes: RunNodes): Task => {
  const inner = lineIn(line, place, line.payload)
  return onInnerLine(line, inner, () => runNodes(body, inner))
}

/** Runs a group. */
export const runGroup = (node: GroupNode, line: Line, place: Place, runNodes: RunNodes): Task =>
  node.handling
    ? runHandledBlock(line, place, node.handling, (inner) => runNodes(node.body, inner))
    : part(line, place, inside(line, place, node.body, runNodes))

/** Asks the test once, and runs one side. */
export const runWhen = (node: WhenNode, line: Line, place: Place, runNodes: RunNodes): Task =>
  Effect.flatMap(
    node.taken === undefined
      ? invoke(line, place, "test", node.test, line.payload, asBoolean)
      : Effect.succeed(node.taken),
    (passed) => {
      if (passed) return inside(line, place, node.body, runNodes)
      if (node.otherwise === undefined) return Effect.void
      const otherwise = placeIn(place, "else", "")
      return part(line, otherwise, inside(line, otherwise, node.otherwise, runNodes))
    }
  )

const armFor = ({ arms, field }: MatchNode, payload: unknown, place: Place): string => {
  const value = (payload as Fields | undefined)?.[field]
  const tag = Object(value) === value ? (value as Fields)._tag : String(value)
  const arm = arms.find(({ name }) => name === tag) ?? arms.find(({ name }) => name === "_")
  if (arm) return arm.name
  const shown = typeof tag === "string" ? JSON.stringify(tag.slice(0, 40)) : "an object without a _tag"
  throw new TypeError(`The match ${describePlace(place)} has no arm for ${shown}: add one, or the arm _`)
}

/** Chooses an arm once, and runs it. */
export const runMatch = (node: MatchNode, line: Line, place: Place, runNodes: RunNodes): Task => {
  const choice =
    node.taken !== undefined
      ? Effect.succeed(node.taken)
      : invoke(line, place, "test", (payload) => armFor(node, payload, place), line.payload, String)
  return Effect.flatMap(choice, (chosen) =>
    inside(
      line,
      place,
      node.arms.filter(({ name }) => name === chosen),
      runNodes
    )
  )
}

/** Asks the test once. If it passes, the line ends with the result. */
export const runExit = (node: ExitNode, line: Line, place: Place): Task =>
  Effect.flatMap(invoke(line, place, "test", node.test, line.payload, asBoolean), (passed) => {
    if (!passed) return Effect.succeed(false)
    return Effect.map(invoke(line, place, "run", node.result, line.payload, notPromise), (result) => {
      line.exit = { result }
      return true
    })
  })

/** Runs steps with extra fields, and takes those fields away again however the steps end. */
export const runLocal = (node: LocalNode, line: Line, place: Place, runNodes: RunNodes): Task =>
  Effect.flatMap(invoke(line, place, "state", node.state, line.payload, asPatch), (state) => {
    const inner = lineIn(line, place, merge(line.payload, state, place))
    return Effect.onExitPrimitive(
      onLine(inner, () => runNodes(node.body, inner)),
      (): undefined => {
        line.payload = restore(line.payload, inner.payload, Reflect.ownKeys(state ?? {}))
        if (inner.exit) line.exit = inner.exit
      }
    )
  })

/** Runs the body, then the test, until the test passes or the rounds are used up. */
export const runLoop = (node: LoopNode, line: Line, place: Place, runNodes: RunNodes): Task => {
  const round = (index: number, body: ReadonlyArray<Node>): Task => {
    const at = placeIn(place, "round", "", index)
    const test = (): Task<boolean> =>
      line.exit
        ? Effect.succeed(true)
        : invoke(line, at, "test", (payload) => node.until(payload, index + 1), line.payload, asBoolean)
    return Effect.flatMap(part(line, at, Effect.flatMap(inside(line, at, body, runNodes), test)), (done) => {
      if (done) return Effect.void
      if (index + 1 < node.max) return round(index + 1, node.body)
      return Effect.fail(new LoopLimitReached({ workflow: rootOf(place), path: pathOf(place), max: node.max }))
    })
  }
  return round(node.from?.index ?? 0, node.from?.body ?? node.body)
}

/** Hands steps to the background. They have a trail of their own: only their own failure undoes them. */
export const runDetach = (node: DetachNode, line: Line, place: Place, runNodes: RunNodes): Task => {
  const origins = new Map<unknown, Place>()
  const inner = { ...lineIn(line, place, line.payload, trailIn(undefined)), detached: { origins } }
  if (node.awaits) line.run.detachesWaits = true
  const body = onLine(inner, () => runNodes(node.body, inner))
  const steps = orRollback(inner, keepingSignals(node, line, body))
  const work = Effect.catchCause(part(line, place, steps), (cause) =>
    logAndContinue(line, "The detached work", origins.get(Cause.squash(cause)) ?? place, Effect.failCause(cause))
  ) as Effect.Effect<void>
  return (
    line.run.seam?.journal?.detach(place, work) ??
    Effect.withFiber((fiber) => Context.getUnsafe(fiber.context, Background).submit(work, () => pathOf(place)))
  )
}
