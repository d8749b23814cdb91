/**
 * Where a row lies in the order of its workflow. Of two rows, one must come before the other, or they lie on different
 * sides of a choice, or they can happen side by side. `PositionMap` answers every question of that kind.
 */
import type { Outline, Part, Visit } from "./outline.ts"
import { hasRole, type Name } from "./rows.ts"

/** How the ways out of one point relate. `items` follow each other, but none depends on what another did. */
type Among = "steps" | "attempts" | "rounds" | "items" | "sides" | "branches"

/** One of the ways out of a point. */
export interface Turn {
  readonly among: Among
  readonly rank: number
  /** How many choices the run makes at this point, any of which could lead elsewhere, before it takes this way. */
  readonly choices: number
}

/** The turns that lead to a row, from the start of its run or of the detached work that it is in. */
export interface Position {
  /** Which detached work that is, or `""`. Each is beside all else. */
  readonly work: string
  readonly turns: ReadonlyArray<Turn>
}

/** Ranks after those of all the steps and attempts of a part. */
const last = Number.MAX_SAFE_INTEGER
const end: Turn = { among: "steps", rank: last, choices: 0 }

// Between two attempts lie the decision to try again, and the pause.
const attemptTurn = (attempt: number, isAfter = false): Turn => ({
  among: "attempts",
  rank: 2 * attempt + (isAfter ? 1 : 0),
  choices: attempt - 1
})

const isWorkflow = ({ kind }: Part): boolean => kind === "workflow" || kind === "policy"

// A gate can end its policy, and an `exitIf` its workflow. The gates of a guard can only fail it.
const canEndWorkflow = (part: Part): boolean =>
  part.kind === "gate" ||
  part.kind === "exit" ||
  (!isWorkflow(part) && part.kind !== "guard" && part.inside.some(canEndWorkflow))

const endingsBefore = new WeakMap<Part, number>()

const stepTurn = (part: Part): Turn => {
  if (!endingsBefore.has(part)) {
    let endings = 0
    for (const sibling of part.parent!.inside) {
      endingsBefore.set(sibling, endings)
      if (canEndWorkflow(sibling)) endings++
    }
  }
  return { among: "steps", rank: part.rank, choices: endingsBefore.get(part)! }
}

/** The turns from a block to a part inside it, or with no `inner` to its own item or round. */
const turnsInto = ({ attempt, index = 0, part }: Visit, inner: Part | undefined): Array<Turn> => {
  const step = inner === undefined ? [] : [stepTurn(inner)]
  switch (part.kind) {
    case "workflow":
    case "policy":
    case "group":
      return [attemptTurn(attempt), ...step]
    case "when":
      return [{ among: "sides", rank: inner?.kind === "else" ? 1 : 0, choices: 1 }, ...step]
    case "match":
      return [{ among: "sides", rank: inner!.rank, choices: 1 }]
    case "parallel":
      return [{ among: "branches", rank: inner!.rank, choices: 0 }]
    case "forEach":
      return [{ among: part.concurrency > 1 ? "branches" : "items", rank: index, choices: 1 }, ...step]
    case "loop":
      // A round's own call is its test, which follows its steps.
      return [{ among: "rounds", rank: index, choices: index }, step[0] ?? end]
    case "else":
    case "local":
    case "detach":
    case "validation":
    case "guard":
    case "gate":
    case "init":
    case "step":
    case "checkpoint":
    case "exit":
    case "afterSuccess":
    case "sleep":
    case "wait":
    case "reply":
    case "progress":
    case "returning":
    case "finally":
      return step
  }
}

const ownTurns = (name: Name): Array<Turn> => {
  if (name._tag === "Child") return [attemptTurn(name.attempt)]
  if (name._tag !== "Call") return "attempt" in name ? [attemptTurn(name.attempt, true)] : []
  const { attempt, kind, role } = name
  if (role === "fallback" || role === "recover") {
    return [{ among: "attempts", rank: role === "recover" ? last : last - 1, choices: last }]
  }
  return role === "run" && (kind === "step" || kind === "afterSuccess") ? [attemptTurn(attempt)] : []
}

/** The position of all that is inside the detached work which starts at a position. */
export const insideWork = ({ turns, work }: Position): Position => ({
  work: `${work}/${turns.map(({ rank }) => rank).join()}`,
  turns: []
})

/** The position of a row. The run's own decisions, and a `returning` that its outline lacks, come last. */
export const positionOf = (outline: Outline, name: Name): Position => {
  const visits = outline.visits(name.key)
  let work = ""
  let turns = [visits[0] === undefined ? end : stepTurn(visits[0].part)]
  let turnsToOwner = 0
  for (const [i, visit] of visits.entries()) {
    const inner = visits[i + 1]?.part
    if (inner === undefined && visit.index === undefined) break
    if (visit.part.kind === "detach") {
      work = insideWork({ work, turns }).work
      turns = []
    }
    if (isWorkflow(visit.part)) turnsToOwner = turns.length + 1
    turns.push(...turnsInto(visit, inner))
  }
  // The result of an `exitIf` is the end of its workflow.
  if (hasRole(name, "run") && name.kind === "exit") return { work, turns: [...turns.slice(0, turnsToOwner), end] }
  return { work, turns: name.key === "" ? turns : [...turns, ...ownTurns(name)] }
}
