/** The stored calls of a run as a tree, which is read from their keys. */
import type * as Exit from "effect/Exit"
import type { Answer } from "../policy/answer.ts"
import {
  isAttempt,
  type Kind as PlaceKind,
  nameIn,
  type Role,
  type Segment,
  segmentsOf,
  spell
} from "../workflow/front.ts"
import { type Entry, isHook, type Kind, type Status } from "./entry.ts"
import type { Variant } from "./kinds.ts"
import type { StoredDetails } from "./storedDetails.ts"

/** One call of user code, or one wait. Times are milliseconds since the epoch. */
export interface RecordedCall {
  /** `pathOf` its place. */
  readonly path: string
  /** `keyOf` its place. */
  readonly key: string
  readonly kind: PlaceKind
  readonly role: Role
  readonly attempt: number
  readonly start: number
  /** These two are `undefined` for a call that has not ended. Of the values, only what a gate said is read. */
  readonly end: number | undefined
  readonly outcome: Exit.Exit<unknown, unknown> | undefined
  /** For a gate of a guard. */
  readonly policyVersion?: number | undefined
  readonly details?: { readonly [K in keyof StoredDetails | "decision"]?: Entry[K] | undefined }
}

/** What the run's definition says of one of its parts. */
export interface OutlinedPart {
  /** What its path adds to that of the part around it. */
  readonly segment: string
  readonly kind: string
  /** Its options, such as `continueOnFailure`. */
  readonly flags: ReadonlySet<string>
  readonly inside: ReadonlyArray<OutlinedPart>
}

/** The parts of a definition, by their paths without items, rounds and attempts. */
export type OutlinedParts = ReadonlyMap<string, OutlinedPart>

/** A part of the run, with its own calls and the parts inside it. Its ending is filled in later. */
export interface Branch {
  readonly path: string
  readonly name: string
  kind: Kind | Variant
  readonly calls: Array<RecordedCall>
  readonly children: Map<string, Branch>
  /** An item, a round, an attempt and a hook have none. */
  readonly part: OutlinedPart | undefined
  start: number
  end: number
  status: Status
  /** It has a defect or a failed undo, which no `continueOnFailure` gets past. */
  isBeyondHandling: boolean
  /** What a gate came to. */
  answer: Answer | undefined
  policyVersion?: number | undefined
}

const branch = (path: string, name: string, kind: Kind, part?: OutlinedPart): Branch => ({
  path,
  name,
  kind,
  calls: [],
  children: new Map(),
  part,
  start: Infinity,
  end: -Infinity,
  status: "done",
  isBeyondHandling: false,
  answer: undefined
})

const operators = ["and", "or", "xor", "not", "parallel", "all"]
const isOperator = ({ index, text }: Segment): boolean => index !== undefined && operators.includes(text)

type Level = readonly [segment: string, name: string, kind: Kind]

// An index is a level of its own, an item or a round, except where it is the position of a gate.
const levelsOf = ({ key, kind }: RecordedCall): Array<Level> => {
  const segments = segmentsOf(key)
  let gates = kind === "gate" ? segments.length - 1 : segments.length
  while (kind === "gate" && segments[gates]!.index !== undefined && gates > 0 && isOperator(segments[gates - 1]!))
    gates--
  return segments.flatMap((segment, i): Array<Level> => {
    const { index, text } = segment
    if (i >= gates) return [[spell(segment), nameIn(segment), "gate"]]
    if (isAttempt(segment)) return [[spell(segment), `attempt ${index}`, "attempt"]]
    if (text.startsWith("#")) return [[text, text.slice(1), "else"]]
    const own: Level = [text, nameIn(segment), "group"]
    return index === undefined ? [own] : [own, [`[${index}]`, `[${index}]`, "item"]]
  })
}

const insert = (root: Branch, call: RecordedCall, parts: OutlinedParts | undefined): void => {
  let at = root
  let path = ""
  let partPath = ""
  for (const [segment, name, kind] of levelsOf(call)) {
    const extended = path + (path === "" || kind === "item" ? "" : "/") + segment
    if (kind !== "attempt") path = extended
    const isPart = kind !== "attempt" && kind !== "item"
    if (isPart) partPath += partPath === "" ? segment : `/${segment}`
    if (!at.children.has(segment)) {
      const part = isPart ? parts?.get(partPath) : undefined
      at.children.set(segment, branch(extended, name, part?.kind === "guard" ? "guard" : kind, part))
    }
    if (kind === "item" && at.kind === "group") at.kind = "loop"
    at = at.children.get(segment)!
    if (at.kind === "guard") at.policyVersion = call.policyVersion ?? at.policyVersion
  }
  at.kind = call.kind
  if (!isHook(call.role)) {
    at.calls.push(call)
    return
  }
  const hook = branch(`${call.path}/#${call.role}`, call.role, call.role)
  hook.calls.push(call)
  at.children.set(`#${call.role}[${call.attempt}]`, hook)
}

/** The top of the tree. The calls may come in any order: those that began together keep theirs. */
export const treeOfCalls = (calls: Iterable<RecordedCall>, parts: OutlinedParts | undefined): Array<Branch> => {
  const root = branch("", "", "workflow")
  for (const call of [...calls].sort((a, b) => a.start - b.start)) insert(root, call, parts)
  return [...root.children.values()]
}
