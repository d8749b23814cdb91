/** What the store's rows hold. Times are milliseconds since the epoch, and every text of a user's is JSON. */
import type { Fence } from "./fence.ts"

/** Where a run stands. */
export type State = "running" | "waiting" | "succeeded" | "failed" | "cancelled"

/** Every state. */
export const states: ReadonlyArray<State> = ["running", "waiting", "succeeded", "failed", "cancelled"]

/** How many shards the runs are spread over. Shards are numbered from 1. */
export const shardCount = 64

/** A run whose `revision` is higher was stored by a later release, in a way that this one cannot read. */
export const knownRevision = 0

/** Why a run is held. */
export type HoldReason =
  | "Definition"
  | "Unreadable"
  | "Defect"
  | "CrashLoop"
  | "Unwritable"
  | "AfterSuccess"
  | "StepFailed"

/** How far a run of a workflow that has `concurrency` has come. Any other run has no stage. */
export const Stage = {
  /** Its turn has not been worked out yet. */
  new: 0,
  /** Its key has no permit for it. */
  behindKey: 1,
  /** Its key has a permit for it, and it waits for one of its workflow's. */
  next: 2,
  /** It has its permits until it ends. */
  admitted: 3
} as const

/** A row of `switchyard_runs`. It holds no payload, so it stays small however large the run is. */
export interface RunRow {
  /** Numbers the runs in the order of their starts. The other tables know a run by it. */
  readonly seq: number
  readonly id: string
  readonly workflow: string
  readonly version: number
  /** The digest of the definition that it began under. */
  readonly definition: string
  readonly run_key: string | null
  readonly state: State
  readonly started_at: number
  readonly ended_at: number | null
  /** 1 once it has ended, and its detached work too. */
  readonly done: number
  readonly shard: number
  readonly priority: number
  /** When a runner is next to look at it. On a run that has an owner, it says that an event has come. */
  readonly due_at: number | null
  /** The runner that has taken it. */
  readonly owner: string | null
  /** Rises whenever the run is taken or given up. A write that names an earlier epoch is refused. */
  readonly epoch: number
  /** 1 if calls may have begun that the journal does not know of. */
  readonly in_doubt: number
  /** How many of its owners have died since it last made progress. */
  readonly recoveries: number
  /** How many events have been posted to it. */
  readonly events: number
  /** About how much its request, journal and events hold. */
  readonly bytes: number
  readonly hold_reason: HoldReason | null
  /** What there is to say of the hold. */
  readonly hold: string | null
  readonly waiting_for: string | null
  /** What a list shows of its outcome. */
  readonly summary: string | null
  /** 1 if it ended with some undo failed. */
  readonly undo_failed: number | null
  /** The id of the run whose child it is. */
  readonly parent: string | null
  /** The id of a run that has undone this one's work, without being among its ancestors. */
  readonly undone_by: string | null
  readonly tags: string | null
  /** It does not begin before this. */
  readonly begins_at: number | null
  /** What it shares a limit by: `""` where there is only the workflow's limit, and `null` where there is none. */
  readonly concurrency_key: string | null
  /** One of `Stage`. It is cleared once the run has ended and its permits have been passed on. */
  readonly stage: number | null
}

/** What keeps a run from beginning, if its time or its workflow's limits do. */
export const queuedFor = ({ begins_at, stage }: RunRow, now: number): "time" | "limit" | undefined => {
  if (stage === Stage.admitted) return undefined
  if (begins_at !== null && begins_at > now) return "time"
  return stage === null ? undefined : "limit"
}

/** The numbers of the two journal rows that are no calls. Those of calls count from 1. */
export const requestRow = 0
export const outcomeRow = -1

/** A row of `switchyard_journal`. */
export interface JournalRow {
  readonly n: number
  readonly name: string
  /** `null` for a call that began and is not known to have ended. */
  readonly entry: string | null
  /** When such a call began. */
  readonly began: number | null
  /** What is to be stored with it. Such a row is the only one of its write. */
  readonly aside?: Aside | undefined
}

/** What a row says to the outside. A question is known by the number of its event. */
export type Aside =
  | { readonly _tag: "Take"; readonly event: number }
  | { readonly _tag: "Answer"; readonly event: number; readonly text: string }
  | { readonly _tag: "Progress"; readonly text: string }

/** How a write ends whose row takes a question that has been withdrawn. Nothing of it is stored. */
export const withdrawn: { readonly refused: "Withdrawn" } = { refused: "Withdrawn" }

/** The columns that a start fills in, with their types in PostgreSQL. */
export const newRunColumns = {
  id: "text",
  workflow: "text",
  version: "float8",
  definition: "text",
  run_key: "text",
  state: "text",
  started_at: "float8",
  shard: "int",
  priority: "int",
  due_at: "float8",
  owner: "text",
  bytes: "float8",
  parent: "text",
  tags: "text",
  begins_at: "float8",
  concurrency_key: "text",
  stage: "int"
} as const

/** A run to store. It is taken at once if it has an `owner`. */
export interface NewRun extends Pick<RunRow, keyof typeof newRunColumns> {
  readonly request: string
}

/** All that an owner says of a run's row. Of two changes the later one stands, so each says everything. */
export interface Change extends Pick<
  RunRow,
  | "state"
  | "ended_at"
  | "done"
  | "due_at"
  | "in_doubt"
  | "recoveries"
  | "bytes"
  | "hold_reason"
  | "hold"
  | "waiting_for"
  | "summary"
  | "undo_failed"
> {
  /** How many events the owner has read. If there are more, the run stays due, whatever the change says. */
  readonly seen: number
  /** 1 to give the run up. */
  readonly released: number
}

/** What an owner stores for a run, all or nothing. Storing it twice is the same as once. */
export interface Write {
  readonly fence: Fence
  readonly rows: ReadonlyArray<JournalRow>
  readonly change?: Change | undefined
}

/** `Lost`: its fence no longer holds. `Locked`: another transaction has its row, so try again. */
export type Written = "Stored" | "Lost" | "Locked" | typeof withdrawn
