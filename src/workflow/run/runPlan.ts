/** Starts a run: chooses its seam, takes in the request, and rolls back unless it succeeds. */
import * as Effect from "effect/Effect"
import type { Task } from "../../base/task.ts"
import { placeIn } from "../plan/place.ts"
import type { Plan } from "../plan/plan.ts"
import { runNodes } from "./interpreter.ts"
import { startPlan } from "./lifecycle.ts"
import { CurrentLine, type Line, type OnEnd, part, trailIn } from "./line.ts"
import { unwrapSuccess } from "./returned.ts"
import { AmbientSeam, combineSeams, type Seam } from "./seam.ts"
import { orRollback } from "./undo.ts"
import { keepingSignals } from "./waits.ts"

/** What a tool can attach to one run. */
export interface Attachment {
  /** It goes inside the seam of any Layer. Workflows that the steps run themselves do not get it. */
  readonly seam?: Seam | undefined
  /** Leaves out the seam of any Layer, for what is not a real run. */
  readonly alone?: boolean | undefined
  /** The run's id, which its idempotency keys are made from. Random by default. */
  readonly id?: string | undefined
  /** How often the step at each path was undone before this pass, by which it gets a new idempotency key. */
  readonly undone?: ReadonlyMap<string, number> | undefined
  /** See `Run` for these two. */
  readonly formerPath?: ((path: string) => string) | undefined
  readonly onEnd?: OnEnd | undefined
}

// Signals can be sent to a run's key, which is known only once its request is decoded.
const start = (plan: Plan, line: Line): Task =>
  plan.awaits === undefined
    ? startPlan(plan, line, runNodes)
    : keepingSignals(
        plan,
        line,
        Effect.suspend(() => startPlan(plan, line, runNodes))
      )

const begin = (line: Line): Task => {
  const { plan } = line.run
  const task = plan.decode
    ? Effect.flatMapEager(plan.decode(line.payload), (request) => {
        line.run.request = request
        line.payload = request
        return start(plan, line)
      })
    : start(plan, line)
  // A run that has succeeded already has no use for a context.
  return unwrapSuccess(task) !== task ? task : Effect.provideService(task, CurrentLine, line)
}

const runNow = (plan: Plan, request: unknown, attachment?: Attachment): Task =>
  Effect.withFiber((fiber) => {
    const given = combineSeams(attachment?.alone ? undefined : fiber.getRef(AmbientSeam)?.(plan), attachment?.seam)
    const seam: Seam | undefined = plan.awaits?.track?.(given as never) ?? given
    const line: Line = {
      run: {
        plan,
        request,
        seam,
        id: attachment?.id,
        resources: undefined,
        onEnd: attachment?.onEnd,
        runChild: runPlan
      },
      place: placeIn(undefined, plan.admission ? "policy" : "workflow", plan.name),
      trail: trailIn(undefined),
      depth: 0,
      detached: undefined,
      payload: request,
      node: undefined
    }
    if (attachment?.undone) line.run.undone = new Map(attachment.undone)
    if (attachment?.formerPath) line.run.formerPath = attachment.formerPath
    if (seam === undefined && !plan.undoable) return begin(line)
    const task = Effect.suspend(() => begin(line))
    return part(line, line.place, plan.undoable ? orRollback(line, task) : task)
  })

// A run keeps its signals while it waits for its permits, too.
const awaitPermits = (plan: Plan, request: unknown, attachment: Attachment | undefined): Task => {
  const limited = plan.inPlace!(request, runNow(plan, request, attachment))
  return plan.awaits?.keepDuring?.({ plan, request, id: attachment?.id }, limited) ?? limited
}

// A request that cannot be decoded has no key. Its run fails in the usual way, with no permit and no second try.
const runWithPermits = (plan: Plan, given: unknown, attachment: Attachment | undefined): Task =>
  Effect.matchEffect(
    Effect.suspend(() => plan.decode?.(given) ?? Effect.succeed(given)),
    {
      onSuccess: (request) => awaitPermits(plan, request, attachment),
      onFailure: (error) => runNow({ ...plan, decode: () => Effect.fail(error) }, given, attachment)
    }
  )

/** Runs a plan on a request. A durable run has its permits already, and what is not a real run needs none. */
export const runPlan = (plan: Plan, request: unknown, attachment?: Attachment): Task =>
  plan.inPlace === undefined || attachment?.alone
    ? runNow(plan, request, attachment)
    : runWithPermits(plan, request, attachment)
