/** The untyped, immutable form of a workflow or policy. The builders write it; the interpreter and tools read it. */
import type * as Schema from "effect/Schema"
import type { Task } from "../../base/task.ts"
import type { Compiled, Fallback } from "../../resilience/compile.ts"
import type { Siblings } from "./siblings.ts"

/** User code. It returns a plain value, a `Result` or an `Effect`. */
export type Code = (payload: unknown) => unknown

/** How a durable run stores the fields of a patch. */
export type Output = Readonly<Record<string, Schema.Constraint>>

/** What a step, a group or a nested workflow does about its own failure. */
export interface Handling extends Compiled {
  readonly recover: Fallback | undefined
  readonly continueOnFailure: boolean
  /** Whether a step's last error holds a durable run. */
  readonly holdIf?: Code | undefined
}

/** What is somewhere inside a node or a plan, at any depth. */
export interface Traits {
  /** Whether running it can leave something for a rollback to do. */
  readonly undoable: boolean
  /** Whether it can end the workflow that holds it. */
  readonly exits?: boolean | undefined
  /** Whether it has an `afterSuccess` step. */
  readonly hasOutbox?: boolean | undefined
  /** Whether it has a transaction step. */
  readonly transacts?: boolean | undefined
  /** Whether it has a checkpoint. */
  readonly hasCheckpoint?: boolean | undefined
  /** One of the signals that it waits for or replies to: one that has a `reply`, if any has. */
  readonly awaits?: AwaitedSignal | undefined
}

/** How a part relates to the earlier versions of its workflow. Only the upgrade of a durable run reads this. */
export interface Lineage {
  /** The version that added it. */
  readonly since?: number | undefined
  /** Its former name. */
  readonly was?: string | undefined
}

interface Base extends Traits, Lineage {
  readonly name: string
}

/** What the author says of a step, for the tools that cannot see inside its function. */
export interface Declared {
  readonly requires?: ReadonlyArray<string> | undefined
  readonly provides?: ReadonlyArray<string> | undefined
  readonly output?: Output | undefined
  readonly pure?: boolean | undefined
}

/** What makes a step a run of its own. */
export interface Child {
  readonly plan: Plan
  /** The field that gets its result. */
  readonly into: string | undefined
  /** From the payload to the child's request, and from its result to the step's patch. */
  readonly request: Code
  readonly patch: Code
}

/** A function from the payload to a patch. */
export interface StepNode extends Base {
  readonly _tag: "Step"
  readonly code: Code
  /** Whether the interpreter may call `code` itself: nothing has to go around the first attempt. */
  readonly direct: boolean
  readonly undo: Code | undefined
  readonly onCancel: Code | undefined
  readonly uninterruptible: boolean
  readonly child?: Child
  /** Whether `code` and `undo` each run in a transaction. */
  readonly transaction?: boolean
  readonly handling: Handling | undefined
  readonly declared: Declared
  /** The options as written, with the defaults filled in. */
  readonly options: Readonly<Record<string, unknown>>
}

/** A workflow or policy used as a step. */
export interface NestedNode extends Base {
  readonly _tag: "Nested"
  readonly plan: Plan
  readonly handling: Handling | undefined
  readonly declared: Declared
  readonly options: Readonly<Record<string, unknown>>
}

/** Steps under one name. Each branch of a parallel block is one. */
export interface GroupNode extends Base {
  readonly _tag: "Group"
  readonly body: ReadonlyArray<Node>
  readonly handling: Handling | undefined
  readonly declared: Declared
  readonly options: Readonly<Record<string, unknown>>
}

/** A choice between two lists of steps. */
export interface WhenNode extends Base {
  readonly _tag: "When"
  readonly test: Code
  readonly body: ReadonlyArray<Node>
  readonly otherwise: ReadonlyArray<Node> | undefined
  /** What the test gave, in a plan that begins inside this block. */
  readonly taken?: boolean
}

/** A choice among groups, by the value of a field. */
export interface MatchNode extends Base {
  readonly _tag: "Match"
  readonly field: string
  /** Each is named for the tag or the literal that leads to it. The one named `_` takes the rest. */
  readonly arms: ReadonlyArray<Node>
  /** The arm that was chosen, in a plan that begins inside this block. */
  readonly taken?: string
}

/** An early, successful end of the workflow that holds it. */
export interface ExitNode extends Base {
  readonly _tag: "Exit"
  readonly test: Code
  readonly result: Code
}

/** A step that is put off until the outermost run has succeeded. */
export interface AfterSuccessNode extends Base {
  readonly _tag: "AfterSuccess"
  readonly code: Code
  readonly handling: Handling | undefined
  readonly declared: Declared
  readonly options: Readonly<Record<string, unknown>>
}

/** Steps with fields of their own. */
export interface LocalNode extends Base {
  readonly _tag: "Local"
  readonly state: Code
  readonly body: ReadonlyArray<Node>
  readonly declared: Declared
}

/** Branches that run side by side. */
export interface ParallelNode extends Base {
  readonly _tag: "Parallel"
  readonly branches: ReadonlyArray<Node>
  readonly failFast: boolean
  readonly merge: Readonly<Record<PropertyKey, (left: unknown, right: unknown, before: unknown) => unknown>>
}

/** Steps for each item of a collection. */
export interface ForEachNode extends Base {
  readonly _tag: "ForEach"
  readonly items: Code
  readonly body: ReadonlyArray<Node>
  readonly as: string
  readonly into: string | undefined
  readonly select: (payload: unknown) => unknown
  readonly concurrency: number
  readonly failFast: boolean
}

/** Steps that repeat until a test passes. */
export interface LoopNode extends Base {
  readonly _tag: "Loop"
  readonly body: ReadonlyArray<Node>
  readonly until: (payload: unknown, round: number) => unknown
  readonly max: number
  /** The first round, and what is left of its steps, in a plan that begins inside this block. */
  readonly from?: { readonly index: number; readonly body: ReadonlyArray<Node> }
}

/** A point of no return. That of a loop has no name, and is the first node of its body. */
export interface CheckpointNode extends Base {
  readonly _tag: "Checkpoint"
  /** What the payload must fit there, and is cut down to. */
  readonly state: Schema.Constraint
}

/** Steps for the `Background` service. */
export interface DetachNode extends Base {
  readonly _tag: "Detach"
  readonly body: ReadonlyArray<Node>
}

/** A pause until a time has passed, or until a signal comes. */
export interface WaitNode extends Base {
  readonly _tag: "Wait"
  /** Gives the length of the sleep, or the deadline for the signal. */
  readonly duration: Code
  /** What `duration` gives, if it was written as a length of time. */
  readonly fixedMillis?: number | undefined
  /** Whether `duration` gives the moment at which the sleep ends, and not its length. */
  readonly isMoment?: boolean
  readonly signal: AwaitedSignal | undefined
  /** In place of `signal`: the first of these ends the wait, and its deadline is no error. */
  readonly anyOf?: ReadonlyArray<AwaitedSignal>
}

/** An answer to the last `signal` that was taken, or without one the run's progress. */
export interface TellNode extends Base {
  readonly _tag: "Tell"
  readonly code: Code
  readonly schema: Schema.Constraint
  readonly signal: AwaitedSignal | undefined
}

/** A guard among the steps: it asks a policy's gates about the payload. */
export interface RequireNode extends Base {
  readonly _tag: "Require"
  readonly policy: Plan
}

/** When a wait for a signal ends at the latest: after so many milliseconds, or `at` so many since the epoch. */
export type WaitLimit = number | { readonly at: number }

/** A signal whose sender waits for an answer. The first of an answer and `pass` counts. */
export interface Question {
  /** Answers in-process. A durable run stores an answer with its call. */
  readonly answer?: (value: unknown) => Task
  /** Tells the asker that no answer will come. */
  readonly pass: Task
}

/** A signal that a wait took. */
export interface Received {
  readonly name: string
  readonly value: unknown
  /** It is higher for one that was sent later. */
  readonly order?: number
  readonly question?: Question | undefined
}

/** What the interpreter needs of a signal. */
export interface AwaitedSignal {
  readonly name: string
  readonly schema: Schema.Constraint
  readonly reply?: Schema.Constraint | undefined
  /** Present with `reply`. It adds to a run's seam, which a plan only carries, what follows the run's questions. */
  readonly track?: ((seam: never) => never) | undefined
  /** Waits in-process for it, or else for any of `names`. It gives `undefined` at the limit. */
  readonly receive: (
    waiting: { readonly run: RunIdentity },
    limit: WaitLimit,
    names?: ReadonlyArray<string>
  ) => Task<Received | undefined>
  /** Runs a task, and until it ends keeps every in-process signal for the run from expiring. */
  readonly keepDuring?: <A>(run: RunIdentity, task: Task<A>) => Task<A>
}

/** Anything that can stand where a step stands. */
export type Node =
  | StepNode
  | NestedNode
  | GroupNode
  | WhenNode
  | MatchNode
  | ExitNode
  | AfterSuccessNode
  | LocalNode
  | ParallelNode
  | ForEachNode
  | LoopNode
  | CheckpointNode
  | DetachNode
  | WaitNode
  | TellNode
  | RequireNode

/** A test of the request. One with `members` runs them all and collects their failures. One with a `policy` asks its gates. */
export type Precondition =
  | { readonly name: string; readonly code: Code; readonly members?: undefined; readonly policy?: undefined }
  | { readonly name: string; readonly policy: Plan; readonly members?: undefined }
  | {
      readonly name: string
      readonly members: ReadonlyArray<{ readonly name: string; readonly code: Code }>
      readonly policy?: undefined
    }

/** A step that runs on every ending. */
export interface Finalizer {
  readonly name: string
  readonly code: (payload: unknown, exit: unknown) => unknown
}

/** A gate: a test of the item, or an operator over other gates. */
export type GateNode =
  | {
      readonly _tag: "Test"
      readonly name: string
      /** The user's function, and the value of it that means Continue. */
      readonly code: Code
      readonly passes: unknown
      /** Turns the function's value into a verdict or a rejection with its reason, or into `undefined` if it is neither. */
      readonly read: (value: unknown) => "Continue" | "Accept" | "Reject" | { readonly reason: string } | undefined
      /** Says why it rejected an item. */
      readonly reason?: Code | undefined
    }
  | {
      readonly _tag: "and" | "or" | "xor" | "not" | "parallel" | "all"
      readonly name: string
      readonly operands: ReadonlyArray<GateNode>
    }

/** A gate that rejected an item, and what it had to say. */
export interface Reason {
  readonly gate: string
  /** Absent if the gate was given none. */
  readonly reason?: string
}

/** Why a policy turned an item away. */
export interface Rejection {
  readonly gate: string
  readonly reasons?: ReadonlyArray<Reason>
}

/** A rejection, of which one without reasons is just the name of its gate. `undefined` admits the item. */
export type Decision = Rejection | string | undefined

/** What makes a plan a policy. The policy brings the code that asks the gates. */
export interface Admission {
  readonly gates: Siblings<GateNode>
  /**
   * Decides on the line's payload. `line` is the interpreter's `Line`, which a plan only carries from the interpreter to
   * the policy. An object that it gives at once is always a task.
   */
  readonly decide: (gates: ReadonlyArray<GateNode>, line: never) => string | undefined | Task<Decision>
  /** Makes the error of a guard whose policy has rejected the request. */
  readonly refuse: (policy: string, rejection: Rejection) => unknown
}

/** How many runs of a workflow or policy may be under way at once. The rest wait their turn. */
export interface Concurrency<in Request> {
  /** In all. */
  readonly limit?: number | undefined
  /** Among those for whose requests `by` gives the same. */
  readonly perKey?: { readonly by: (request: Request) => string | number; readonly limit: number } | undefined
}

/** What a definition says of itself beside its steps. */
export interface Contract {
  readonly input?: Schema.Constraint | undefined
  readonly success?: Schema.Constraint | undefined
  readonly error?: Schema.Constraint | undefined
  readonly key?: ((request: never) => string | number) | undefined
  readonly version?: number | undefined
  readonly concurrency?: Concurrency<never> | undefined
  readonly onDefect?: "fail" | "hold" | undefined
  readonly progress?: Schema.Constraint | undefined
}

/** A whole workflow or policy, its parts in the order that they run. */
export interface Plan extends Traits {
  readonly name: string
  readonly contract: Contract
  /** Checks or decodes a request against `contract.input`. */
  readonly decode: ((request: unknown) => Task) | undefined
  /** Has an in-process run of a decoded request wait for its permits under `contract.concurrency`, and keep them. */
  readonly inPlace: ((request: unknown, run: Task) => Task) | undefined
  readonly validations: Siblings<Precondition>
  readonly guards: Siblings<Precondition>
  readonly admission: Admission | undefined
  readonly init: { readonly code: Code; readonly declared: Declared } | undefined
  readonly steps: Siblings<Node>
  /** A policy's outputs, which follow all its processors. */
  readonly outputs: Siblings<Node>
  readonly returning: Code | undefined
  readonly finalizers: Siblings<Finalizer>
  /** The plan that this is the rest of, if it begins at a checkpoint. */
  readonly whole?: Plan
  /** Whether a failure can leave anything to undo or finalize. */
  readonly undoable: boolean
}

/** Which run of a plan this is. Signals know no more of a run than this. */
export interface RunIdentity {
  readonly plan: Plan
  /** The request, once decoded. */
  request: unknown
  /** Made when first asked for, unless the caller gave one. */
  id: string | undefined
  /** Whether it has detached work that waits for a signal, which may begin only after the run has ended. */
  detachesWaits?: boolean
}

/** The key under which a workflow, a policy or a reusable step holds its definition. */
export const PlanId = "~effect-switchyard/Plan"

/** The plan of a workflow or policy, and `undefined` for any other value. */
export const planOf = (value: unknown): Plan | undefined => (value as { [PlanId]?: Plan } | null | undefined)?.[PlanId]
