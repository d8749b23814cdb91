/** What the model test tries, as plain data: a workflow, and what happens to its run. Data can be shrunk and printed. */

/** The name of the step whose value a decision goes by. A value is 0, 1 or 2, and 0 until that step has run. */
export type Source = string

/** The options of a step, a child or a group that handle its failure. A group's `fallback` is its `recover`. */
export interface Handling {
  readonly retry?: true
  readonly fallback?: true
  readonly continueOnFailure?: true
}

/** A step gives its dial's value, and a receipt for its call. */
export interface StepPart extends Handling {
  readonly kind: "step"
  readonly name: string
  readonly undo?: true
  readonly transaction?: true
  readonly uninterruptible?: true
  readonly onCancel?: true
}

/** The options of a workflow of its own: the root, or a child. */
export interface Flow {
  readonly body: Body
  readonly holds?: true
  readonly finally?: true
}

/** A child's request holds the value of `by`, which its own parts know as `given`. A key holds the whole request. */
export interface ChildPart extends Flow, Handling {
  readonly kind: "child"
  readonly name: string
  readonly by?: Source
  readonly undo?: true
  readonly keyed?: true
}

/** A group, a nested workflow, or a `local` block, which has no options. */
export interface GroupPart extends Handling {
  readonly kind: "group" | "nested" | "local"
  readonly name: string
  readonly body: Body
  readonly finally?: true
}

/** Blocks with several bodies. `when` takes its second for the value 0, and `match` the one that the value names. */
export interface ArmsPart {
  readonly kind: "when" | "match" | "parallel"
  readonly name: string
  readonly by?: Source
  readonly arms: ReadonlyArray<Body>
  readonly failFast?: true
}

/** A `forEach` has the items `lists[value]`, and a loop has `rounds[value]` rounds. */
export interface RepeatPart {
  readonly kind: "forEach" | "loop"
  readonly name: string
  readonly by?: Source
  readonly body: Body
  readonly concurrent?: true
  readonly checkpoint?: true
  readonly failFast?: true
}

/** Detached work holds plain steps only. */
export interface DetachPart {
  readonly kind: "detach"
  readonly name: string
  readonly body: Body
}

/** `pure` gives the value after that of `by`, and `exitIf` exits for the value 1. `timeout` is a wait that nobody answers. */
export interface LeafPart {
  readonly kind: "pure" | "exitIf" | "wait" | "sleep" | "timeout" | "afterSuccess" | "checkpoint"
  readonly name: string
  readonly by?: Source
}

/**
 * How the root's later code differs from its first in one part. A pure step that is `rewritten` gives another patch,
 * with the same value. The other edits are made by version 2, and all but `renamed` are for steps.
 */
export type Edit = "renamed" | "added" | "addedSince" | "removed" | "losesUndo" | "rewritten"

/** One part of a workflow. No two parts of a scenario have one name. */
export type Part = (StepPart | ChildPart | GroupPart | ArmsPart | RepeatPart | DetachPart | LeafPart) & {
  readonly edit?: Edit
}
export type Body = ReadonlyArray<Part>

/** From one list to another an item is added, goes missing, or moves to another index. */
export const lists: ReadonlyArray<ReadonlyArray<string>> = [["A", "B"], ["A"], ["B", "C"]]
export const rounds: ReadonlyArray<number> = [2, 1, 3]

/** What goes wrong with the calls of one part. The first `after` calls pass, and the next `times` do not. */
export interface Fault {
  readonly part: string
  readonly role: "run" | "undo" | "fallback"
  readonly how: "fail" | "die" | "hang"
  readonly after: number
  readonly times: number
}

/** What the operator would like to do. Where the run's state does not allow it, they `mend`: the usual next repair. */
export type Wish = "mend" | "cancel" | "abandon" | "retryChild"

/** The world changes, and the operator acts. The first turn starts the run, and has only its dials and faults read. */
export interface Turn {
  /** The value of each step, by its name. One that is not named has 0. Each index in a step's path adds to it. */
  readonly dials: Readonly<Record<string, number>>
  readonly faults: ReadonlyArray<Fault>
  readonly wish: Wish
  /** The runner is replaced first, also in the middle of a step. */
  readonly restart?: true
  /** The runner dies first, and a step that hangs has no effect. */
  readonly crash?: true
  /** New code is rehearsed and deployed first: version 2 with an upgrade, or version 1 with its pure steps rewritten. */
  readonly deploy?: "upgrade" | "inPlace"
  /** The runs of this child are pruned first. `all` prunes whatever has no failed rollback. */
  readonly prune?: string
}

export interface Scenario {
  readonly root: Flow
  readonly turns: ReadonlyArray<Turn>
}

export const bodiesOf = (part: Part): ReadonlyArray<Body> =>
  "arms" in part ? part.arms : "body" in part ? [part.body] : []

/** Every part at any depth, in the order written. */
export const partsIn = (body: Body): Array<Part> => body.flatMap((part) => [part, ...bodiesOf(part).flatMap(partsIn)])

/** Whether only one of the root's versions has a part. */
export const isOptional = ({ edit }: Part): boolean => edit === "added" || edit === "addedSince" || edit === "removed"

export const hasUndo = (part: Part): boolean => "undo" in part

export const handlesFailure = (part: Part): boolean =>
  "retry" in part || "fallback" in part || "continueOnFailure" in part

/** What an arm adds to the paths of its parts. */
export const armPath = ({ kind }: ArmsPart, arm: number): string => {
  if (kind === "when") return arm === 0 ? "" : "#else/"
  return `${armName(kind, arm)}/`
}

export const armName = (kind: "match" | "parallel", arm: number): string =>
  kind === "parallel" ? ["left", "right"][arm]! : ["_", "1", "2"][arm]!
