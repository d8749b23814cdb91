/** The data in a report, and its Schema. */
import * as Cause from "effect/Cause"
import type * as Exit from "effect/Exit"
import * as Schema from "effect/Schema"
import type { Verdict } from "../policy/answer.ts"
import type { Decision } from "../policy/decision.ts"
import { isUnrecoverable, type Reason, type Role } from "../workflow/front.ts"
import type { PartKind, Variant } from "./kinds.ts"
import { repairActions, runStatuses, type StoredDetails, storedDetailsFields } from "./storedDetails.ts"

const statuses = ["done", "skipped", "failed", "undone", "cancelled", "pending"] as const

/** How a part ended. Only a step becomes `undone`. `pending` is for what had not ended yet, such as detached work. */
export type Status = (typeof statuses)[number]

/** The roles of the code that runs because a step or a block failed or was cancelled. Each call of it has an entry of its own. */
export const hooks = ["fallback", "recover", "cancel", "undo"] as const

/** One of `hooks`. */
export type Hook = (typeof hooks)[number]

/** Whether a role is one of `hooks`. */
export const isHook = (role: Role | string): role is Hook => (hooks as ReadonlyArray<string>).includes(role)

/** What an entry stands for. */
export type Kind = PartKind | Hook | "attempt"

// A record, so that the compiler notices a new kind of place, which must become a `Variant`.
const kinds: Record<Kind, 0> = {
  workflow: 0,
  policy: 0,
  validation: 0,
  guard: 0,
  gate: 0,
  init: 0,
  step: 0,
  group: 0,
  when: 0,
  else: 0,
  local: 0,
  parallel: 0,
  forEach: 0,
  item: 0,
  loop: 0,
  round: 0,
  detach: 0,
  sleep: 0,
  wait: 0,
  returning: 0,
  finally: 0,
  fallback: 0,
  recover: 0,
  cancel: 0,
  undo: 0,
  attempt: 0
}

/** One part of a run. */
export interface Entry extends StoredDetails {
  /** Such as `prepare/stock/reserve`, `lines[2]/price` or `charge/#undo`. */
  readonly path: string
  /** The name that it was given, or one such as `[2]` or `undo` for a part that has none. */
  readonly name: string
  readonly kind: Kind
  /**
   * Marks a `when` that is a `match` or an `exitIf`, and a `step` that is
   * an `afterSuccess`, a `reply`, a `progress` or a checkpoint.
   */
  readonly variant?: Variant
  /** From 0. An entry is inside the nearest one before it that is less deep. */
  readonly depth: number
  readonly status: Status
  /** 0 if it never began. */
  readonly attempts: number
  /** From the start of the run. It is absent if the part never began. */
  readonly startMillis?: number
  /** With all its attempts and the waits between them. */
  readonly durationMillis: number
  /** The error or defect that it failed with, or else the last one that a retry, fallback or `recover` got past. */
  readonly error?: unknown
  /** Whether an `exitIf` ended its workflow. It is absent if not. */
  readonly exited?: true
  /** What a gate said. */
  readonly verdict?: Verdict
  /** Why a gate that has a reason rejected. */
  readonly reason?: string
  /** The `version` of the policy that a guard or a `require` asked, if it has one. */
  readonly policyVersion?: number
  /** The digest and the rows that decided, if the step or the gate is a table. */
  readonly decision?: Decision
}

/** A repair of a durable run. */
export interface Repair {
  readonly action: (typeof repairActions)[number]
  /** In milliseconds since the epoch. */
  readonly at: number
  /** The run's status before it, with the error that it had failed with, or why it was on hold. */
  readonly was: (typeof runStatuses)[number]
  readonly error?: unknown
  readonly hold?: string
  /** The calls that it set aside: the attempts that failed, the steps that were undone, and their undos. */
  readonly entries: ReadonlyArray<Entry>
}

/** What a report holds. */
export interface Data {
  /** The name of the workflow or policy. */
  readonly name: string
  /** The id that `Step.current` gives. */
  readonly runId: string
  /** The caller's, or else the run's id. */
  readonly correlationId: string
  readonly status: Status
  /** In milliseconds since the epoch. */
  readonly startedAt: number
  readonly durationMillis: number
  /** The bytes in use on the heap of the whole process, where the runtime tells. */
  readonly memory?: { readonly before: number; readonly after: number } | undefined
  /** The error or defect that the run failed with. */
  readonly error?: unknown
  /** The gate that rejected a policy's item. */
  readonly rejectedBy?: string | undefined
  /** The reasons of that rejection, where its outcome has them. */
  readonly reasons?: ReadonlyArray<Reason> | undefined
  /** Every part in the order written, each followed by the parts inside it. */
  readonly entries: ReadonlyArray<Entry>
  /** Only in the history of a durable run that has been repaired. Oldest first. */
  readonly repairs?: ReadonlyArray<Repair> | undefined
  /** Only in the history of a durable run that has moved between versions. Oldest first. */
  readonly upgrades?: ReadonlyArray<{ readonly at: number; readonly from: number; readonly to: number }> | undefined
  /** Only in a history that begins at a checkpoint, and has a page before it. Give it to `history` as `before`. */
  readonly earlier?: number | undefined
  /** Only in a history with `values`. */
  readonly request?: Schema.Json | undefined
  readonly result?: Schema.Json | undefined
}

const entriesSchema = (): Schema.Codec<ReadonlyArray<Entry>, unknown> =>
  Schema.Array(
    Schema.Struct({
      path: Schema.String,
      name: Schema.String,
      kind: Schema.Literals(Object.keys(kinds) as Array<Kind>),
      variant: Schema.optionalKey(
        Schema.Literals(["match", "exit", "afterSuccess", "reply", "progress", "checkpoint"])
      ),
      depth: Schema.Natural,
      status: Schema.Literals(statuses),
      attempts: Schema.Natural,
      startMillis: Schema.optionalKey(Schema.Finite),
      durationMillis: Schema.Finite,
      error: Schema.optionalKey(Schema.Defect()),
      exited: Schema.optionalKey(Schema.Literal(true)),
      verdict: Schema.optionalKey(Schema.Literals(["Continue", "Accept", "Reject"])),
      reason: Schema.optionalKey(Schema.String),
      policyVersion: Schema.optionalKey(Schema.Natural),
      decision: Schema.optionalKey(
        Schema.Struct({ table: Schema.String, digest: Schema.String, rows: Schema.Array(Schema.Natural) })
      ),
      ...storedDetailsFields()
    })
  )

/** Makes the Schema of `Data`. An error keeps its name, message and cause. */
export const dataSchema = (): Schema.Codec<Data, unknown> =>
  Schema.Struct({
    name: Schema.String,
    runId: Schema.String,
    correlationId: Schema.String,
    status: Schema.Literals(statuses),
    startedAt: Schema.Finite,
    durationMillis: Schema.Finite,
    memory: Schema.optionalKey(Schema.Struct({ before: Schema.Finite, after: Schema.Finite })),
    error: Schema.optionalKey(Schema.Defect()),
    rejectedBy: Schema.optionalKey(Schema.String),
    reasons: Schema.optionalKey(
      Schema.Array(Schema.Struct({ gate: Schema.String, reason: Schema.optionalKey(Schema.String) }))
    ),
    entries: entriesSchema(),
    upgrades: Schema.optionalKey(
      Schema.Array(Schema.Struct({ at: Schema.Finite, from: Schema.Natural, to: Schema.Natural }))
    ),
    earlier: Schema.optionalKey(Schema.Natural),
    request: Schema.optionalKey(Schema.Json),
    result: Schema.optionalKey(Schema.Json),
    repairs: Schema.optionalKey(
      Schema.Array(
        Schema.Struct({
          action: Schema.Literals(repairActions),
          at: Schema.Finite,
          was: Schema.Literals(runStatuses),
          error: Schema.optionalKey(Schema.Defect()),
          hold: Schema.optionalKey(Schema.String),
          entries: entriesSchema()
        })
      )
    )
  })

/** The status for an Exit, or `pending` if there is none yet. */
export const statusOf = (exit: Exit.Exit<unknown, unknown> | undefined): Status => {
  if (exit === undefined) return "pending"
  return exit._tag === "Success" ? "done" : Cause.hasInterruptsOnly(exit.cause) ? "cancelled" : "failed"
}

/** The error or defect that something failed with. */
export const errorOf = (exit: Exit.Exit<unknown, unknown> | undefined): unknown => {
  if (exit?._tag !== "Failure" || Cause.hasInterruptsOnly(exit.cause)) return undefined
  const error = Cause.squash(exit.cause)
  return isUnrecoverable(error) ? Cause.squash(error.original) : error
}

/** The same fields, but for those that are `undefined`. */
export const defined = <A extends object>(fields: { readonly [K in keyof A]: A[K] | undefined }): A =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as A
