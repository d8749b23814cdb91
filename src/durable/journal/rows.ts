/**
 * The rows of a journal. A row has a name, which says what it is about, and an entry, which says how that ended. Both
 * are encoded and decoded here and nowhere else, and their spelling is part of the stored format.
 */
import type { Json } from "effect/Schema"
import { type Call, type Decision, keyOf, type Kind, type Role, type TableDecision } from "../../workflow/front.ts"
import type { JournalRow } from "../store/rows.ts"

/** One reason of a stored cause. */
export type Reason = { readonly fail: Json } | { readonly die: Json } | { readonly interrupt: true }

/** A stored cause. */
export type Reasons = ReadonlyArray<Reason>

/** A call of user code, or a wait, whose role is `run`. */
export interface CallName {
  readonly _tag: "Call"
  readonly key: string
  readonly kind: Kind
  readonly role: Role
  readonly attempt: number
}

/** What a row is about. `key` is that of the place which the row belongs to, and `""` for the run itself. */
export type Name =
  | CallName
  | Decision
  /** The pause after an attempt, and the run that an attempt of a child step waits for. */
  | { readonly _tag: "RetryPause" | "Child"; readonly key: string; readonly attempt: number }
  /** Whether the error of a step's last attempt holds the run. */
  | { readonly _tag: "Hold"; readonly key: string; readonly attempt: number }
  /** That the run began to be undone. Each retry of the run can fail anew, so `attempt` counts those. */
  | { readonly _tag: "Rollback"; readonly key: ""; readonly attempt: number }
  /** Whether a run that has no `returning` came to its end before a cancel did. */
  | { readonly _tag: "Finish"; readonly key: "" }
  /** Where a replay may begin. */
  | { readonly _tag: "Origin"; readonly key: "" }

/** A checkpoint at which a replay may begin, and what it then needs of all that was stored before the origin's own row. */
export interface Origin {
  /** The number of the checkpoint's row. */
  readonly checkpoint: number
  readonly rows: ReadonlyArray<number>
  /** How many events the run had read, and the numbers of those among them that are still needed. */
  readonly seen: number
  readonly events: ReadonlyArray<number>
  /** How many of the other events were a `retry`. */
  readonly retries: number
  /** The questions that were taken before the checkpoint and may yet be answered, by the numbers of their events. */
  readonly questions?: ReadonlyArray<readonly [signal: string, event: number]> | undefined
}

/** By the key of each pure step, the digest of its patch. */
export type Digests = Readonly<Record<string, string>>

/** How a call that was made has ended. */
export type Outcome =
  /** `digests` has one for each item of a `forEach`. */
  | {
      readonly _tag: "Succeeded"
      readonly value?: Json | undefined
      readonly digests?: ReadonlyArray<string> | undefined
    }
  | { readonly _tag: "Failed"; readonly cause: Reasons }
  /** The step did its work, but its patch could not be stored. `value` is the nearest that could. */
  | { readonly _tag: "Unkept"; readonly cause: Reasons; readonly value?: Json | undefined }

/** What became of the thing that a row is about. A decision has `Succeeded`, with what was decided as its value. */
export type Result =
  | Outcome
  /** It was stopped before it began. */
  | { readonly _tag: "Skipped"; readonly cause: Reasons }
  /** It was not made, for the sake of the work in row number `stands`. A retry goes back to that row. */
  | { readonly _tag: "Refused"; readonly cause: Reasons; readonly stands: number }
  /** The run was abandoned while it was under way, and it may have taken effect. */
  | { readonly _tag: "Unknown"; readonly cause: Reasons }
  /** Its defect held the run, so the call has yet to end. */
  | { readonly _tag: "Held"; readonly outcome: Exclude<Outcome, { readonly _tag: "Succeeded" }> }
  /** A wait took the signal in event number `event`. A `waitForAny` also says which. */
  | {
      readonly _tag: "Took"
      readonly event: number
      readonly signal?: string | undefined
      readonly value: Json
      readonly asked?: true | undefined
    }
  /** A wait did not get its signal in time. */
  | { readonly _tag: "Missed"; readonly signal: string }
  /** A step has a child: a new one, the one that it had before a repair, or one that it found by its key. */
  | { readonly _tag: "Started"; readonly link: "new" | "again" | "joined" }
  | { readonly _tag: "Origin"; readonly origin: Origin }

/** A result with its times, in milliseconds since the epoch. */
export type Entry = Result & {
  readonly start: number
  readonly end: number
  /** The run that a child step waited for. */
  readonly child?: string | undefined
  /** The rows that decided, if the call asked a decision table. */
  readonly ruled?: TableDecision | undefined
  /** For a gate of a guard, the version of its policy, if that has one. */
  readonly policy?: number | undefined
  /** The pure steps that ran since the row before. */
  readonly pure?: Digests | undefined
}

/** A call that began, and is not known to have ended. */
export interface Began {
  readonly _tag: "Began"
  readonly start: number
  readonly child?: string | undefined
}

/** A name, and its text, by which its row is looked up. */
export interface Named<N extends Name = Name> {
  readonly name: N
  readonly id: string
}

/** A row. */
export interface Row<N extends Name = Name> extends Named<N> {
  readonly n: number
  readonly entry: Entry | Began
}

/** The name of a call's row. */
export const nameOfCall = ({ attempt, place, role }: Omit<Call, "payload">): CallName => ({
  _tag: "Call",
  key: keyOf(place),
  kind: place.kind,
  role,
  attempt
})

const partsOf = (name: Name): ReadonlyArray<string | number> => {
  switch (name._tag) {
    case "Call":
      return [name.key, name.kind, name.role, name.attempt]
    case "Start":
      return [`${name.key}/#start`]
    case "RetryTime":
      return [`${name.key}/#retry[${name.attempt}]/#time`]
    case "RetryDelay":
      return [`${name.key}/#retry[${name.attempt}]/#delay`]
    case "RetryPause":
      return [`${name.key}/#retry[${name.attempt}]`]
    case "Child":
      return [`${name.key}/#child[${name.attempt}]`]
    case "Hold":
      return [`${name.key}/#hold[${name.attempt}]`]
    case "Rollback":
      return [`#rollback[${name.attempt}]`]
    case "Finish":
      return ["#finish"]
    case "Origin":
      return ["#origin"]
  }
}

/** A name as text. */
export const idOf = (name: Name): string => JSON.stringify(partsOf(name))

/** A name together with its id. */
export const named = <N extends Name>(name: N): Named<N> => ({ name, id: idOf(name) })

/** The name that every origin has. */
export const originRow: Named = named({ _tag: "Origin", key: "" })

/** The row that says which run an attempt of a child step waits for. */
export const childRowOf = ({ attempt, key }: CallName): Named => named({ _tag: "Child", key, attempt })

/** The id of the call that one attempt of a step makes. */
export const stepIdOf = ({ attempt, key }: Pick<CallName, "key" | "attempt">): string =>
  idOf({ _tag: "Call", key, kind: "step", role: "run", attempt })

const tagsByEnding = {
  "#start": "Start",
  "#retry/#time": "RetryTime",
  "#retry/#delay": "RetryDelay",
  "#retry": "RetryPause",
  "#child": "Child",
  "#hold": "Hold",
  "#rollback": "Rollback",
  "#finish": "Finish",
  "#origin": "Origin"
} as const

/** Reads a name. It throws at one that no release has stored. */
export const decodeName = (id: string): Name => {
  const [text, kind, role, attempt] = JSON.parse(id) as [string, Kind | undefined, Role, number]
  if (kind !== undefined) return { _tag: "Call", key: text, kind, role, attempt }
  const found = /^(?:(.*?)\/)?(#(?:start|retry|child|hold|rollback|finish|origin))(?:\[(\d+)\])?(\/#\w+)?$/s.exec(text)
  const [, key = "", word, number, rest = ""] = found ?? []
  const _tag = tagsByEnding[`${word}${rest}` as keyof typeof tagsByEnding]
  if (_tag === undefined) throw new TypeError(`The journal has a row called ${id}, which this release cannot read`)
  return { _tag, key, ...(number !== undefined && { attempt: Number(number) }) } as Name
}

/** An entry as it is stored. Which fields it has says which result it is. */
interface StoredEntry {
  readonly start: number
  readonly end: number
  readonly value?: Json | undefined
  readonly cause?: Reasons
  readonly unkept?: Reasons
  readonly child?: string | undefined
  readonly digests?: ReadonlyArray<string> | undefined
  readonly ruled?: TableDecision | undefined
  readonly policy?: number | undefined
  readonly skipped?: true
  readonly stands?: number
  readonly unknown?: true
  readonly held?: true
  readonly event?: number
  readonly signal?: string | undefined
  readonly asked?: true | undefined
  readonly missed?: string
  readonly origin?: Origin
  readonly pure?: Digests
}

const fieldsOf = (result: Result): Omit<StoredEntry, "start" | "end"> => {
  switch (result._tag) {
    case "Succeeded":
      return { value: result.value, digests: result.digests }
    case "Failed":
      return { cause: result.cause }
    case "Unkept":
      return { value: result.value, unkept: result.cause }
    case "Skipped":
      return { cause: result.cause, skipped: true }
    case "Refused":
      return { cause: result.cause, stands: result.stands }
    case "Unknown":
      return { cause: result.cause, unknown: true }
    case "Held":
      return { ...fieldsOf(result.outcome), held: true }
    case "Took":
      return { event: result.event, value: result.value, signal: result.signal, asked: result.asked }
    case "Missed":
      return { missed: result.signal }
    case "Started":
      return { value: result.link === "new" ? undefined : result.link }
    case "Origin":
      return { origin: result.origin }
  }
}

/** The text of an entry. */
export const encodeEntry = (entry: Entry): string =>
  JSON.stringify({
    start: entry.start,
    end: entry.end,
    ...fieldsOf(entry),
    child: entry.child,
    ruled: entry.ruled,
    policy: entry.policy
  } satisfies StoredEntry)

/** The text of an entry, with the digests that ride in it. */
export const withDigests = (text: string, digests: Digests | undefined): string =>
  digests === undefined ? text : `${text.slice(0, -1)},"pure":${JSON.stringify(digests)}}`

const resultOf = (name: Name, stored: StoredEntry): Result => {
  const { cause, digests, event, missed, signal, stands, unkept, value } = stored
  if (name._tag === "Child") return { _tag: "Started", link: value === "again" || value === "joined" ? value : "new" }
  if (name._tag === "Origin") return { _tag: "Origin", origin: stored.origin! }
  if (event !== undefined) return { _tag: "Took", event, signal, value: value!, asked: stored.asked }
  if (missed !== undefined) return { _tag: "Missed", signal: missed }
  if (cause === undefined && unkept === undefined) return { _tag: "Succeeded", value, digests }
  if (stored.skipped) return { _tag: "Skipped", cause: cause! }
  if (stored.unknown) return { _tag: "Unknown", cause: cause! }
  if (stands !== undefined) return { _tag: "Refused", cause: cause!, stands }
  const outcome = unkept
    ? ({ _tag: "Unkept", cause: unkept, value } as const)
    : ({ _tag: "Failed", cause: cause! } as const)
  return stored.held ? { _tag: "Held", outcome } : outcome
}

/** Reads the text of an entry. */
export const decodeEntry = (name: Name, text: string): Entry => {
  const stored = JSON.parse(text) as StoredEntry
  const { child, end, policy, pure, ruled, start } = stored
  return Object.assign(resultOf(name, stored), { start, end, child, ruled, policy, pure })
}

/** Reads a row of the store. */
export const decodeRow = ({ began, entry, n, name: id }: JournalRow): Row => {
  const name = decodeName(id)
  return { n, id, name, entry: entry === null ? { _tag: "Began", start: began! } : decodeEntry(name, entry) }
}

/** The cause of a result that has one. */
export const causeOf = (result: Result | Began): Reasons | undefined => {
  if (result._tag === "Held") return result.outcome.cause
  return "cause" in result ? result.cause : undefined
}

/** The value of a result that has one. */
export const valueOf = (result: Result | Began): Json | undefined => ("value" in result ? result.value : undefined)

/** Whether a row is that of a call or a wait. */
export const isCall = (row: Row): row is Row<CallName> => row.name._tag === "Call"

/** Whether a name is that of a call with this role. */
export const hasRole = <R extends Role>(name: Name, role: R): name is CallName & { readonly role: R } =>
  name._tag === "Call" && name.role === role

/** Whether a name is that of a step's own function. */
export const isStepCall = (name: Name): name is CallName & { readonly kind: "step"; readonly role: "run" } =>
  hasRole(name, "run") && name.kind === "step"

/** Whether a row is of a checkpoint that the run has passed. */
export const isCheckpoint = ({ entry, name }: Row): boolean =>
  hasRole(name, "run") && name.kind === "checkpoint" && entry._tag === "Succeeded"

/** Whether a name is that of a call which takes work back or follows it up, and does none of its own. */
export const isCleanUp = (name: Name): boolean =>
  name._tag === "Call" && (name.role === "undo" || name.role === "cancel" || name.kind === "finally")

/** Whether what a row is about has ended. */
export const hasEnded = (entry: Entry | Began): entry is Exclude<Entry, { readonly _tag: "Held" }> =>
  entry._tag !== "Began" && entry._tag !== "Held"

/** Whether it has ended in any way but success. */
export const hasFailed = (entry: Entry | Began): boolean =>
  hasEnded(entry) && (entry._tag === "Missed" || causeOf(entry) !== undefined)

/** Whether a row is of a step that did its work, so that it has something to undo. */
export const tookEffect = ({ entry, name }: Row): boolean =>
  isStepCall(name) && (entry._tag === "Succeeded" || entry._tag === "Unkept")
