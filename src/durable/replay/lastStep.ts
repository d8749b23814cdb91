/**
 * A run's last step shares a commit with its ending, where nothing but a plain function comes between the two. No
 * Effect of the user's begins before the step is on disk.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type Task, toTask } from "../../base/task.ts"
import type { Call } from "../../workflow/front.ts"
import type { Definition } from "./definition.ts"
import type { PassState } from "./passState.ts"
import type { Host } from "./session.ts"

/** A longer entry has a commit of its own. A stand-in for one of this length still holds the whole patch. */
const longestKept = 4096

/** Whether the run's outcome is the only record that its success needs. */
export const endsAtOnce = ({ outlasts, plan }: Definition): boolean => plan.finalizers.size === 0 && !outlasts

/** Whether the entry of a call that has succeeded may wait for the run's ending. */
export const mayKeep = (
  { coding: { definition }, session }: PassState,
  { place, role }: Call,
  text: string
): boolean => {
  const { plan } = definition
  const isLastStep =
    role === "run" && place.kind === "step" && place.parent!.parent === undefined && place.node === plan.steps.last
  // If it is `returning` that kills the process, the next owner must not call the step again and again.
  const isCalm = !session.inDoubt && !session.isPaused && !session.cancelled.isOpen()
  return isLastStep && isCalm && plan.admission === undefined && endsAtOnce(definition) && text.length <= longestKept
}

/** The host of the pass that the current fiber works for. */
export const CurrentHost: Context.Reference<Host | undefined> = Context.Reference<Host | undefined>(
  "effect-switchyard/Durable/Host",
  { defaultValue: () => undefined }
)

/** Makes a `returning` wait for a kept entry, if it gives an Effect. */
export const afterKeptEntry =
  (returning: (payload: unknown) => unknown) =>
  (payload: unknown): Task => {
    const task = toTask(returning(payload))
    if (Exit.isExit(task)) return task
    return Effect.withFiber((fiber) => Effect.andThen(fiber.getRef(CurrentHost)?.flush ?? Effect.void, task))
  }
