/** A child is one step to an exploration and gets no faults inside, but it does get the clock and the signals. */
import * as Effect from "effect/Effect"
import type { Task } from "../base/task.ts"
import { AmbientSeam, combineSeams, type Plan, Receiver, runIdOf, type Seam, Sender } from "../workflow/front.ts"
import * as Signal from "../workflow/Signal.ts"
import { awaitedBy, type Sending } from "./setup.ts"
import { isChildRun } from "./skippingClock.ts"

/** Sends a run its signals, in order. */
export const sendAll = (
  signals: ReadonlyArray<Sending<unknown>>,
  id: string
): Effect.Effect<void, never, Signal.Receiver> => {
  if (signals.length === 0) return Effect.void
  const sent = Effect.forEach(signals, ([signal, value]) => Effect.orDie(Signal.send(signal, id, value)), {
    discard: true
  })
  // A durable Layer brings a Sender of its own, which knows no in-process run. A mailbox in memory is both services.
  return Receiver.use((mailbox) => Effect.provideService(sent, Sender, mailbox as unknown as Sender))
}

const sendingAtStart = (plan: Plan, signals: ReadonlyArray<Sending<unknown>>): Seam => {
  const awaited = awaitedBy(plan)
  const own = signals.filter(([signal]) => awaited.includes(signal.name))
  // An exploration that has signals provides their mailbox.
  const send = (id: string): Task => sendAll(own, id) as never
  return { part: (place, task, run) => (place.parent ? task : Effect.andThen(send(runIdOf(run)), task)) }
}

/**
 * The seam `time`, which is also handed down to children and their children. `ambient` is the seam of the user's Layer,
 * and stays the only one of a workflow that a step runs itself.
 */
export const reachingChildren = (
  time: Seam,
  signals: ReadonlyArray<Sending<unknown>>,
  ambient: ((plan: Plan) => Seam) | undefined
): Seam => {
  const seam = combineSeams(time, {
    call: (call, task) => Effect.provideService(task, AmbientSeam, isChildRun(call) ? seamOfChild : ambient)
  })!
  const seamOfChild = (plan: Plan): Seam =>
    combineSeams(ambient?.(plan), combineSeams(sendingAtStart(plan, signals), seam))!
  return seam
}
