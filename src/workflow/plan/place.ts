/** Where in a run something happens. A place is cheap to make: its path is only built when asked for. */
import type { GateNode, Node } from "./plan.ts"

/** What stands at a place. */
export type Kind =
  | "workflow"
  | "policy"
  | "validation"
  | "guard"
  | "gate"
  | "init"
  | "step"
  | "group"
  | "when"
  | "else"
  | "match"
  | "exit"
  | "afterSuccess"
  | "local"
  | "parallel"
  | "forEach"
  | "item"
  | "loop"
  | "round"
  | "checkpoint"
  | "detach"
  | "sleep"
  | "wait"
  | "reply"
  | "progress"
  | "returning"
  | "finally"

/** One named part of one run. */
export interface Place {
  /** `undefined` for the run itself, whose name is no part of any path. */
  readonly parent: Place | undefined
  readonly kind: Kind
  /** The user's name for it, or `""` for a part that has none (`init`, `else`, an item). */
  readonly name: string
  /** The number of an item, a round or a gate's operand, from 0. */
  readonly index: number | undefined
  readonly node: Node | undefined
  /** Which attempt of a retried group or nested workflow its children belong to. */
  readonly attempt: number
  path: string | undefined
  key: string | undefined
}

/** A place inside `parent`. */
export const placeIn = (parent: Place | undefined, kind: Kind, name: string, index?: number, node?: Node): Place => ({
  parent,
  kind,
  name,
  index,
  node,
  attempt: 1,
  path: undefined,
  key: undefined
})

const kinds = {
  Step: "step",
  Group: "group",
  When: "when",
  Match: "match",
  Exit: "exit",
  AfterSuccess: "afterSuccess",
  Local: "local",
  Parallel: "parallel",
  ForEach: "forEach",
  Loop: "loop",
  Require: "guard",
  Checkpoint: "checkpoint",
  Detach: "detach"
} as const

/** The kind of the place where a node runs. */
export const kindOf = (node: Node): Kind => {
  if (node._tag === "Nested") return node.plan.admission ? "policy" : "workflow"
  if (node._tag === "Wait") return node.signal || node.anyOf ? "wait" : "sleep"
  if (node._tag === "Tell") return node.signal ? "reply" : "progress"
  return kinds[node._tag]
}

/** The place where a node runs inside `parent`. */
export const placeOf = (parent: Place, node: Node): Place => placeIn(parent, kindOf(node), node.name, undefined, node)

/** A leaf at the top goes by its name. An operator, or an operand, may have a twin, so it also has its position. */
export const gatePlace = (parent: Place, gate: GateNode, position: number): Place =>
  gate._tag === "Test"
    ? placeIn(parent, "gate", gate.name, parent.kind === "gate" ? position : undefined)
    : placeIn(parent, "gate", gate._tag, position)

/** The same place on a later attempt: its path stays, and its key differs. */
export const onAttempt = (place: Place, attempt: number): Place =>
  attempt === 1 ? place : { ...place, attempt, key: undefined }

// `/` separates names, `[` starts an index and a leading `#` marks a part that the library named, so names escape them.
const appendSegment = (path: string, { index, kind, name }: Place): string => {
  const suffix = index === undefined ? "" : `[${index}]`
  if (name === "" && suffix !== "") return path + suffix
  return (path === "" ? "" : `${path}/`) + (name === "" ? `#${kind}` : name.replace(/[\\/[]|^#/g, "\\$&")) + suffix
}

const cachedPath = (place: Place, field: "path" | "key"): string => {
  const uncached: Array<Place> = []
  let at = place
  for (; at.parent !== undefined && at[field] === undefined; at = at.parent) uncached.push(at)
  let text = at[field] ?? ""
  for (const next of uncached.reverse()) {
    text = appendSegment(text, next)
    if (field === "key" && next.attempt > 1) text += `/#attempt[${next.attempt}]`
    next[field] = text
  }
  return text
}

/** The path that users see, such as `prepare/stock/reserve` or `lines[2]/price`. */
export const pathOf = (place: Place): string => cachedPath(place, "path")

/** The path with the attempts of enclosing groups in it. It is unique in a run, and durable runs store it. */
export const keyOf = (place: Place): string => cachedPath(place, "key")

/** The place of the nearest workflow or policy around a place. */
export const ownerOf = (place: Place): Place => {
  let at = place.parent ?? place
  while (at.parent !== undefined && at.node?._tag !== "Nested") at = at.parent
  return at
}

/** Whether a place lies in detached work. */
export const isDetached = (place: Place): boolean => {
  for (let at: Place | undefined = place; at !== undefined; at = at.parent) if (at.kind === "detach") return true
  return false
}

/** The name of the workflow or policy that was run. */
export const rootOf = (place: Place): string => {
  let at = place
  while (at.parent !== undefined) at = at.parent
  return at.name
}

/** A place as a message names it. */
export const describePlace = (place: Place): string =>
  `${JSON.stringify(pathOf(place))} in ${JSON.stringify(rootOf(place))}`
