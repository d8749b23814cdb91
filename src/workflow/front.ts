/**
 * What other folders may use of the machinery: reading a plan, running it, and attaching to its seam. It only
 * re-exports, so a bundle holds no more than the files that it uses.
 */
export type { Runnable } from "./plan/definition.ts"
export { emptyPlan } from "./plan/definition.ts"
export { isAttempt, nameIn, pathIn, type Segment, segmentsOf, spell, withoutIndexes } from "./plan/keys.ts"
export { type Reusable, StepId } from "./plan/nodes.ts"
export { inside, planFor, rootSlot, type Slot, slotsOf } from "./plan/outline.ts"
export {
  describePlace,
  gatePlace,
  isDetached,
  keyOf,
  type Kind,
  onAttempt,
  ownerOf,
  pathOf,
  type Place,
  placeIn,
  placeOf
} from "./plan/place.ts"
export {
  type Child,
  type Code,
  type Contract,
  type Declared,
  type GateNode,
  type Handling,
  type Lineage,
  type Node,
  type Output,
  type Plan,
  type Precondition,
  planOf,
  type Question,
  type Reason,
  type Rejection,
  type RunIdentity,
  type StepNode,
  type TellNode,
  type WaitLimit,
  type WaitNode
} from "./plan/plan.ts"
export { resumedAt } from "./plan/resume.ts"
export { append, none, toArray } from "./plan/siblings.ts"
export { signalsOf } from "./plan/waitNodes.ts"
export { mustKnowOutcome, PatchNotStored } from "./run/attempt.ts"
export { LoopLimitReached, MergeConflict, RollbackFailed, SignalTimeout, ValidationFailed } from "./run/errors.ts"
export { runIdOf } from "./run/line.ts"
export { checkSignalId, Receiver, Sender, Undeliverable } from "./run/mailbox.ts"
export { Outliving } from "./run/outliving.ts"
export { asPatch, changes, type Fields } from "./run/patch.ts"
export { Refused } from "./run/refused.ts"
export type { PolicyOutcome } from "./run/rejection.ts"
export { runPlan } from "./run/runPlan.ts"
export {
  AmbientSeam,
  type AttachedRun,
  type Call,
  combineSeams,
  type Decision,
  type Journal,
  type OutboxStep,
  type Questions,
  type Role,
  type Seam,
  type TableDecision,
  type Watch
} from "./run/seam.ts"
export { describeTarget, type Target } from "./run/target.ts"
export { Unanswered } from "./run/unanswered.ts"
export type { Reporting } from "./types/talk.ts"
export { insideTransaction, Transaction } from "./run/transaction.ts"
export { isUnrecoverable, logFailure } from "./run/undo.ts"
export type { Needs, Nestable } from "./types/options.ts"
export type { StepOutcome } from "./types/payload.ts"
