/** The seam that puts one fault into a run, replaces steps, and notes what the run reached. */
import * as Cause from "effect/Cause"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Fiber } from "effect/Fiber"
import { ownError } from "../base/tags.ts"
import { type Task, toTask } from "../base/task.ts"
import { type Call, type Code, isDetached, pathOf, type Place, type Seam, withoutIndexes } from "../workflow/front.ts"
import { asUserCode } from "./skippingClock.ts"

/** A way for a step to go wrong. */
export type Fault = "failure" | "defect" | "interruption"

/** A fault, or the failure that comes after a step's work is done. */
export type Injection = Fault | "lost"

/** What goes wrong in one run. The first run has no fault, and so no path. */
export interface Trial {
  readonly path: string | undefined
  readonly fault: Fault | "none"
  /** Marks a `failure` that came after the step had done its work. Only the option `lost` leads to one. */
  readonly lost?: true
  /** The step whose undo fails as well. */
  readonly undo: string | undefined
  /** The last checkpoint that the run passed, if any, and its state there. What was done before it is meant to stand. */
  readonly checkpoint?: { readonly path: string; readonly state: unknown }
}

/** The error, or the defect, that exploration makes a step or an undo end with. */
export class InjectedFault extends ownError(Data.TaggedError("InjectedFault"))<{ readonly path: string }> {
  override get message(): string {
    return `a fault was injected at ${JSON.stringify(this.path)}`
  }
}

/** A fault outlasts the retries of a step, but for this many only, so that a retry without end still ends. */
const mostInjections = 100

/** The skipping clock would let a loop with no `max` and no end fill the memory. */
export const mostRounds = 1000

const isPastLastRound = ({ index = 0, parent }: Place): boolean =>
  index >= mostRounds && parent?.node?._tag === "Loop" && parent.node.max === Infinity

/** Whether a place holds a function that does a step's work. */
export const isStep = ({ kind }: Place): boolean => kind === "step" || kind === "afterSuccess"

const faultsAt = ({ place, role }: Call, canLose: Setup["canLose"]): ReadonlyArray<Injection> | undefined => {
  const { node } = place
  if (node?._tag === "Wait") return node.signal ? ["failure", "interruption"] : ["interruption"]
  if (!isStep(place) || role !== "run") return undefined
  // Nothing interrupts the outbox.
  const faults: Array<Fault> = place.kind === "step" ? ["failure", "defect", "interruption"] : ["failure", "defect"]
  return canLose(place) ? [...faults, "lost"] : faults
}

const isShielded = ({ node }: Place): boolean => node?._tag === "Step" && node.uninterruptible

// The whole run is interrupted, as by its caller, so that other branches are too. Detached work has no caller.
const interrupted = <A>(place: Place, task: Task<A>, run: Fiber<unknown, unknown>): Task<A> => {
  const interrupt = Effect.withFiber((fiber) => Effect.succeed((isDetached(place) ? fiber : run).interruptUnsafe()))
  // The pause lets the branches beside this one start.
  const arrival = Effect.andThen(Effect.yieldNow, interrupt)
  return isShielded(place) ? Effect.onExit(task, () => arrival) : Effect.andThen(arrival, Effect.interrupt)
}

// An answer that never comes is a timeout to a step that can time out, and to any other a broken connection.
const lost = <A>(place: Place, task: Task<A>): Task<A> => {
  const { node } = place
  const path = pathOf(place)
  const timesOut = node && "options" in node && node.options.timeout && !isShielded(place)
  const error = timesOut
    ? new Cause.TimeoutError(`the answer of ${JSON.stringify(path)} was lost`)
    : new InjectedFault({ path })
  return Effect.andThen(task, Effect.fail(error))
}

/** What all the runs of one exploration have in common. */
export interface Setup {
  /** Functions to call in place of steps, by path. */
  readonly replace: ReadonlyMap<string, Code>
  /** Whether a step gets the fault `lost`. */
  readonly canLose: (step: Place) => boolean
}

/** What one run met, in order. */
export interface Reached {
  readonly steps: Map<string, ReadonlyArray<Injection>>
  readonly undos: Set<string>
  checkpoint?: NonNullable<Trial["checkpoint"]>
  /** The path of a loop that was cut off after `mostRounds`. */
  endless?: string
}

/** The seam for a trial that runs on the fiber `run`. */
export const injecting = (
  trial: Trial,
  { canLose, replace }: Setup,
  run: Fiber<unknown, unknown>,
  reached: Reached
): Seam => {
  let injections = 0

  const replaced = <A>({ payload, place }: Call, path: string, task: Task<A>): Task<A> => {
    const code = isStep(place) ? (replace.get(path) ?? replace.get(withoutIndexes(path))) : undefined
    if (code === undefined) return task
    const body = asUserCode(Effect.suspend(() => toTask(code(payload)))) as Task<A>
    return isShielded(place) || place.kind === "afterSuccess" ? body : Effect.interruptible(body)
  }

  const noted = <A>({ parent }: Place, path: string, task: Task<A>): Task<A> => {
    if (isPastLastRound(parent!)) {
      reached.endless = pathOf(parent!.parent!)
      return Effect.interrupt
    }
    return Effect.map(task, (state) => {
      reached.checkpoint = { path, state }
      return state
    })
  }

  return {
    call: (call, original) => {
      const path = pathOf(call.place)
      if (call.place.kind === "checkpoint") return noted(call.place, path, original)
      if (call.role === "undo") {
        reached.undos.add(path)
        return path === trial.undo ? Effect.fail(new InjectedFault({ path: `${path}/#undo` })) : original
      }
      const faults = faultsAt(call, canLose)
      if (faults === undefined) return original
      reached.steps.set(path, faults)
      const task = replaced(call, path, original)
      if (path !== trial.path || injections++ >= mostInjections) return task
      if (trial.fault === "interruption") return interrupted(call.place, task, run)
      if (trial.lost) return lost(call.place, task)
      return (trial.fault === "defect" ? Effect.die : Effect.fail)(new InjectedFault({ path }))
    }
  }
}
