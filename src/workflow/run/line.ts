/** The state of a run, and of each sequence of steps in it. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Cause from "effect/Cause"
import { type Task, toTask } from "../../base/task.ts"
import { type Place, placeOf } from "../plan/place.ts"
import type { AfterSuccessNode, Code, Node, Plan, RunIdentity } from "../plan/plan.ts"
import type { AttachedRun, Call, Questions, Role } from "./seam.ts"

/** What all the lines of one run share. */
export interface Run extends AttachedRun {
  /** Made when first asked for. */
  resources: Map<string, unknown> | undefined
  /** How often the step at each path has been undone. */
  undone?: Map<string, number>
  /** Present if the plan has a signal with a `reply`. */
  questions?: Questions
  /** The path that a step had before its run was upgraded, from which its idempotency key is made. */
  formerPath?: (path: string) => string
  /** Is told of a success or a failed rollback, either of which an interruption would hide from the caller. */
  readonly onEnd: OnEnd | undefined
  /** Starts a child. It is handed down, since the module that starts runs imports the interpreter. */
  readonly runChild: (plan: Plan, request: unknown, attachment: { readonly onEnd: OnEnd }) => Task
}

/** Is told how a run ended. */
export type OnEnd = (exit: Exit.Exit<unknown, unknown>) => void

/** What the lines of one piece of detached work share. */
export interface Detached {
  /** Where each error or defect first arose, for the log: there is no caller to tell. */
  readonly origins: Map<unknown, Place>
  /** Apart from the run's, or the keys of two copies of this work would depend on their timing. */
  undone?: Map<string, number>
}

/** A completed step that can be undone. */
export interface Undo {
  readonly place: Place
  readonly code: Code
  readonly payload: unknown
}

/** An `afterSuccess` step that the run has passed. It waits on the trail, so a rollback drops it. */
export interface Postponed {
  readonly place: Place
  readonly node: AfterSuccessNode
  readonly payload: unknown
}

/** An undo that was tried and failed. */
export interface FailedUndo {
  readonly path: string
  readonly cause: Cause.Cause<unknown>
}

/**
 * What a rollback has to do, oldest first. A branch's trail joins its parent's before the branch starts, so that no
 * interruption can come between a completed step and the rollback that must find it.
 */
export interface Trail {
  readonly entries: Array<Undo | Postponed | Trail | FailedUndo>
  /** Set by a workflow that failed: runs its `finally` steps once the entries are undone. */
  finalize: ((failures: ReadonlyArray<FailedUndo>) => Task) | undefined
}

/** One sequence of steps under way. Only the fiber that runs it writes to it. */
export interface Line {
  readonly run: Run
  readonly place: Place
  readonly trail: Trail
  readonly depth: number
  readonly detached: Detached | undefined
  /** Which piece of code at `place` is running, where that is not a step's own function. */
  role?: Role
  /** The last good payload. */
  payload: unknown
  /** The step that is running, or `undefined` when that is the code of `place` itself. */
  node: Node | undefined
  /** Set once an `exitIf` has ended the workflow. No later node runs, and each block hands it on to its outer line. */
  exit?: { readonly result: unknown } | undefined
}

/** Runs nodes in order on a line. It gives `undefined` when they all finished without needing an Effect. */
export type RunNodes = (nodes: ReadonlyArray<Node>, line: Line) => Task | undefined

/** What an Effect needs if it only works inside a run. Every run provides it, so it never shows in a run's type. */
export interface InRun {
  readonly "~effect-switchyard/InRun": true
}

/** The line that the current fiber is on. */
export const CurrentLine: Context.Service<InRun, Line> = Context.Service<InRun, Line>("effect-switchyard/InRun")

/** The run's id. */
export const runIdOf = (run: Pick<RunIdentity, "id">): string =>
  (run.id ??= Array.from(crypto.getRandomValues(new Uint32Array(4)), (n) => n.toString(16).padStart(8, "0")).join(""))

/** A new trail, inside `parent` if there is one. */
export const trailIn = (parent: Trail | undefined): Trail => {
  const trail: Trail = { entries: [], finalize: undefined }
  parent?.entries.push(trail)
  return trail
}

/** A line for a part of `parent`. */
export const lineIn = (parent: Line, place: Place, payload: unknown, trail: Trail = parent.trail): Line => ({
  run: parent.run,
  place,
  trail,
  depth: parent.depth + 1,
  detached: parent.detached,
  payload,
  node: undefined
})

/** The place of the code that a line is running. */
export const placeOn = (line: Line): Place => (line.node ? placeOf(line.place, line.node) : line.place)

// Starting, finishing and interrupting a fiber all call straight into the next fiber. A pause in each direction,
// every so many levels, keeps deeply nested branches off the JavaScript stack.
const levelsPerStack = 32
const onFreshStack = <A>(task: Task<A>): Task<A> =>
  Effect.acquireUseRelease(Effect.forkChild(task), Fiber.join, (fiber) =>
    Effect.all([Effect.yieldNow, Fiber.interrupt(fiber), Effect.yieldNow])
  )

/** Runs `start` on a line: later, and with the line in the context of the Effect that it gives. */
export const onLine = (line: Line, start: () => Task | undefined): Task => {
  const task = Effect.suspend(() => {
    const rest = start()
    return rest === undefined ? Effect.void : Effect.provideService(rest, CurrentLine, line)
  })
  const origins = line.detached?.origins
  const traced = origins
    ? Effect.tapCause(task, (cause) => {
        const problem = Cause.squash(cause)
        if (!origins.has(problem)) origins.set(problem, placeOn(line))
        return Effect.void
      })
    : task
  return line.depth % levelsPerStack === levelsPerStack - 1 ? onFreshStack(traced) : traced
}

/** Runs `start` on the line `inner`. However that ends, `outer` goes on from the last good payload. */
export const onInnerLine = (outer: Line, inner: Line, start: () => Task | undefined): Task =>
  Effect.onExitPrimitive(onLine(inner, start), (): undefined => {
    outer.payload = inner.payload
    if (inner.exit) outer.exit = inner.exit
  })

/** Puts the seam around a place as a whole. */
export const part = <A>(line: Line, place: Place, task: Task<A>): Task<A> =>
  line.run.seam?.part?.(place, task, line.run) ?? task

/** Puts the seam around one call of user code. */
export const aroundCall = <A>(line: Line, call: Call, task: Task<A>): Task<A> => {
  const placed = Effect.provideService(task, CurrentLine, {
    ...lineIn(line, call.place, call.payload),
    role: call.role
  })
  const { seam } = line.run
  return seam?.call ? Effect.suspend(() => seam.call!(call, placed)) : placed
}

/** Calls user code through the seam, and passes its value through `accept`, which throws at a wrong one. */
export const invoke = <A>(
  line: Line,
  place: Place,
  role: Role,
  code: Code,
  payload: unknown,
  accept: (value: unknown, place: Place) => A,
  attempt: number = 1
): Task<A> =>
  aroundCall(
    line,
    { place, role, attempt, payload },
    Effect.suspend(() => Effect.map(toTask(code(payload)), (value) => accept(value, place)))
  )

/** Whether a durable run is only being set aside, to be replayed later. */
export const isPause = (line: Line, cause: Cause.Cause<unknown>): boolean =>
  line.run.seam?.journal?.isPause(cause) === true

/** Runs a task and goes on from its Exit. */
export const whenEnded = <A, B>(task: Task<A>, next: (exit: Exit.Exit<A, unknown>) => Task<B>): Task<B> =>
  Effect.flatMap(Effect.exit(task), next)
