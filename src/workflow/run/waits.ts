/** Sleeps, and waits for signals. */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { toMillis } from "../../base/settings.ts"
import type { Task } from "../../base/task.ts"
import { pathOf, type Place, rootOf } from "../plan/place.ts"
import type { Received, Traits, WaitLimit, WaitNode } from "../plan/plan.ts"
import { epochMillis, signalsOf } from "../plan/waitNodes.ts"
import { SignalTimeout } from "./errors.ts"
import { invoke, type Line } from "./line.ts"
import { badReturn, type Fields, merge } from "./patch.ts"

const asMillis = (value: unknown, place: Place): number => {
  const millis = toMillis(value as Duration.Input)
  if (Number.isFinite(millis)) return Math.max(millis, 0)
  throw badReturn(place, value, 'give a finite duration, such as "2 hours"')
}

const asMoment = (value: unknown, place: Place): number => {
  const millis = epochMillis(value)
  if (Number.isFinite(millis)) return millis
  throw badReturn(place, value, "give a valid Date or DateTime")
}

const asLimit = (value: unknown, place: Place): WaitLimit => {
  const at = value instanceof Date ? asMoment(value, place) : epochMillis(value)
  return Number.isFinite(at) ? { at } : asMillis(value, place)
}

const sleep = (node: WaitNode, line: Line, place: Place, millis: number): Task => {
  const journal = line.run.seam?.journal
  if (journal) return journal.sleep(place, millis)
  if (!node.isMoment) return Effect.sleep(millis)
  return Effect.clockWith((clock) => Effect.sleep(Math.max(millis - clock.currentTimeMillisUnsafe(), 0)))
}

const patchOf = ({ anyOf, name, signal }: WaitNode, received: Received | undefined): Fields | undefined => {
  if (anyOf) return { [name]: received ? { _tag: received.name, value: received.value } : { _tag: "Timeout" } }
  return received && { [signal!.name]: received.value }
}

/** Sleeps, or waits for a signal and adds its value to the payload. */
export const runWait = (node: WaitNode, line: Line, place: Place): Task => {
  const [signal] = signalsOf(node)
  const accept = signal ? asLimit : node.isMoment ? asMoment : asMillis
  return Effect.flatMap(invoke(line, place, "duration", node.duration, line.payload, accept), (limit) => {
    if (signal === undefined) return sleep(node, line, place, limit as number)
    const { questions, seam } = line.run
    const names = node.anyOf?.map(({ name }) => name)
    const receive = seam?.journal?.receive(place, node, limit) ?? signal.receive(line, limit, names)
    return Effect.flatMap(receive, (received) => {
      const patch = patchOf(node, received)
      if (patch === undefined) {
        return Effect.fail(new SignalTimeout({ workflow: rootOf(place), path: pathOf(place), signal: signal.name }))
      }
      line.payload = merge(line.payload, patch, place)
      if (received) questions?.took(place, received)
      // A run that has no reply at all does not follow its questions.
      return (!questions && received?.question?.pass) || Effect.void
    })
  })
}

/** Runs a plan or detached work. If that waits for signals in-process, none of the run's expires while it lasts. */
export const keepingSignals = ({ awaits }: Traits, { run }: Line, task: Task): Task =>
  run.seam?.journal ? task : (awaits?.keepDuring?.(run, task) ?? task)
