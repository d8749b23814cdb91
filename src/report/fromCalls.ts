/** Makes a report from the stored calls of a run, without its plan. What never ran has no entry. */
import type * as Exit from "effect/Exit"
import { preorder } from "../base/recursion.ts"
import { reasonOf, verdictOf } from "../policy/answer.ts"
import type { Reason } from "../workflow/front.ts"
import { type Branch, type OutlinedParts, type RecordedCall, treeOfCalls } from "./callTree.ts"
import { type Data, defined, type Entry, errorOf, isHook, type Kind, statusOf } from "./entry.ts"
import { classify } from "./kinds.ts"
import { type Report, ReportValue } from "./reportValue.ts"
import { settle } from "./settle.ts"

/** The run that the calls belong to. */
export interface RecordedRun {
  readonly name: string
  readonly id: string
  readonly start: number
  /** When it ended, or the present for one that has not. */
  readonly end: number
  /** `undefined` for a run that has not ended. */
  readonly outcome: Exit.Exit<unknown, unknown> | undefined
  readonly parts?: OutlinedParts | undefined
  readonly rejectedBy?: string | undefined
  readonly reasons?: ReadonlyArray<Reason> | undefined
  readonly details?: Pick<Data, "request" | "result" | "repairs" | "upgrades" | "earlier">
}

const entryOf = (at: Branch, depth: number, origin: number): Entry => {
  const { answer, calls, kind, name, path, status } = at
  const outcome = calls.at(-1)?.outcome
  const later = [...at.children.values()].filter((child) => child.kind === "attempt").length
  return defined<Entry>({
    path,
    name,
    ...classify<Kind>(kind),
    depth,
    status,
    attempts: (isHook(kind) ? 1 : (calls.at(-1)?.attempt ?? 1)) + later,
    startMillis: at.start - origin,
    durationMillis: at.end - at.start,
    ...calls.at(-1)?.details,
    error: errorOf(calls.findLast((call) => statusOf(call.outcome) === "failed")?.outcome),
    exited: kind === "exit" && calls.at(-1)?.role === "run" && outcome?._tag === "Success" ? true : undefined,
    policyVersion: at.policyVersion,
    verdict: answer && verdictOf(answer),
    reason: calls.length > 0 ? reasonOf(answer) : undefined
  })
}

/** The report of a stored run. */
export const fromCalls = (run: RecordedRun, calls: Iterable<RecordedCall>): Report => {
  const branches: Array<readonly [Branch, depth: number]> = []
  preorder(treeOfCalls(calls, run.parts), (at, depth) => {
    branches.push([at, depth])
    return [...at.children.values()]
  })
  for (const [at] of branches.toReversed()) settle(at, run.end)
  const head = {
    ...run.details,
    name: run.name,
    status: statusOf(run.outcome),
    startedAt: run.start,
    durationMillis: run.end - run.start,
    error: errorOf(run.outcome),
    rejectedBy: run.rejectedBy,
    reasons: run.reasons
  }
  return new ReportValue(
    head,
    run.id,
    branches.map(([at, depth]) => entryOf(at, depth, run.start))
  )
}
