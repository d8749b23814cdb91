/** Runs a plan with a recorder attached. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import { Background } from "../workflow/Background.ts"
import { type Plan, type PolicyOutcome, type Rejection, runIdOf } from "../workflow/front.ts"
import { Correlation } from "./correlation.ts"
import { errorOf, statusOf } from "./entry.ts"
import { entriesOf } from "./fromMarks.ts"
import { heapUsed } from "./memory.ts"
import { Recorder } from "./recorder.ts"
import { type Report, ReportValue } from "./reportValue.ts"

/** A run being recorded. */
export interface Recording {
  readonly recorder: Recorder
  /** Ends the recording. */
  readonly close: (exit: Exit.Exit<unknown, unknown>) => Report
}

/** Why the item was turned away, if this is how a policy's run ended. */
export const rejectionIn = (plan: Plan, exit: Exit.Exit<unknown, unknown>): Rejection | undefined => {
  const outcome = plan.admission && exit._tag === "Success" ? (exit.value as PolicyOutcome) : undefined
  return outcome?._tag === "Rejected" ? outcome : undefined
}

/** Starts the clock on a run that `fiber` is about to begin. */
export const record = (plan: Plan, fiber: Fiber<unknown, unknown>): Recording => {
  const clock = fiber.getRef(Clock.Clock)
  const correlationId = fiber.getRef(Correlation)
  const recorder = new Recorder(clock)
  const before = heapUsed()
  const startedAt = clock.currentTimeMillisUnsafe()
  const origin = clock.monotonicTimeNanosUnsafe()
  const close = (exit: Exit.Exit<unknown, unknown>): Report => {
    const end = clock.monotonicTimeNanosUnsafe()
    recorder.closed = true
    const rejection = rejectionIn(plan, exit)
    const head = {
      name: plan.name,
      correlationId,
      status: statusOf(exit),
      startedAt,
      durationMillis: Number(end - origin) / 1e6,
      memory: before === undefined ? undefined : { before, after: heapUsed()! },
      error: errorOf(exit),
      rejectedBy: rejection?.gate,
      reasons: rejection?.reasons
    }
    // A run that was interrupted before it began has no id yet.
    const runId = (): string => runIdOf(recorder.run ?? { id: undefined })
    return new ReportValue(head, runId, () => entriesOf(plan, recorder, origin, end))
  }
  return { recorder, close }
}

/** Waits for the work that a recorded run detached. */
export const detachedWork = (recorder: Recorder): Effect.Effect<void> =>
  Effect.withFiber((fiber) => {
    const own = recorder.awaitDetached()
    const background = Context.getOrUndefined(fiber.context, Background)
    // The recorder never hears of work that is interrupted while still queued, so an idle service also ends the wait.
    return own && background ? Effect.raceFirst(own, background.idle) : Effect.void
  })
