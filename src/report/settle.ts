/** Works out how each part of a stored run ended. Only calls store an ending: a block's follows from what is in it. */
import * as Exit from "effect/Exit"
import { type Answer, answerOf, type Said } from "../policy/answer.ts"
import { ofOperands } from "../policy/operators.ts"
import { isFinal } from "../resilience/final.ts"
import type { Branch } from "./callTree.ts"
import { errorOf, statusOf } from "./entry.ts"

/** What a call or a block means to the part around it. */
type Ending = Pick<Branch, "start" | "end" | "status" | "isBeyondHandling"> & Partial<Pick<Branch, "part">>

const isForward = ({ kind, part }: Branch): boolean =>
  !["undo", "cancel", "detach", "afterSuccess"].includes(part?.kind ?? kind)
const isFailedUndo = ({ kind, status }: Branch): boolean => kind === "undo" && status === "failed"
const hasLastWord = ({ kind }: Branch): boolean => kind === "fallback" || kind === "recover" || kind === "attempt"

const failsItsBlock = ({ isBeyondHandling, part, status }: Ending): boolean =>
  status === "failed" && (isBeyondHandling || !part?.flags.has("continueOnFailure"))

const answerIn = ({ calls, children, name, part }: Branch): Answer | undefined => {
  const outcome = calls.at(-1)?.outcome
  if (outcome?._tag === "Success") return answerOf(name, outcome.value as Said)
  if (part === undefined || part.inside.length === 0) return undefined
  const answers = part.inside.map(({ segment }) => children.get(segment)?.answer)
  return ofOperands({ _tag: name, name }, answers)
}

// A nested policy that rejects fails nothing, and a guard does.
const hasRefused = ({ children, kind }: Branch): boolean =>
  kind === "guard" && [...children.values()].some(({ answer }) => typeof answer === "object")

/** Fills in a branch's times and ending. Those of the branches inside it must have been filled in. */
export const settle = (at: Branch, now: number): void => {
  const children = [...at.children.values()]
  const forward = children.filter(isForward)
  const own = at.calls.map(({ end = now, outcome, start }): Ending => ({
    start,
    end,
    status: statusOf(outcome),
    isBeyondHandling: outcome !== undefined && (Exit.hasDies(outcome) || isFinal(errorOf(outcome)))
  }))
  for (const { end, start } of [...own, ...forward, ...(own.length + forward.length === 0 ? children : [])]) {
    at.start = Math.min(at.start, start)
    at.end = Math.max(at.end, end)
  }
  if (at.kind === "gate") at.answer = answerIn(at)

  const lastWord = forward.findLast(hasLastWord)
  const parts = lastWord ? [lastWord] : [...own.slice(-1), ...forward.filter(({ kind }) => kind !== "finally")]
  const lastStart = parts.reduce((latest, { start }) => Math.max(latest, start), -Infinity)
  const endsAs = (status: Ending["status"]): boolean => parts.some((it) => it.status === status && it.end >= lastStart)
  at.isBeyondHandling = parts.some((it) => it.isBeyondHandling) || children.some(isFailedUndo)

  if (children.some(({ kind, status }) => kind === "undo" && status === "done")) at.status = "undone"
  else if (endsAs("pending")) at.status = "pending"
  else if (parts.some(failsItsBlock) || hasRefused(at)) at.status = "failed"
  else if (endsAs("cancelled")) at.status = "cancelled"
}
