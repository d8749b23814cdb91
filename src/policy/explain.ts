/** Asks a policy's gates and nothing else, and keeps every verdict. */
import * as Effect from "effect/Effect"
import * as Inspectable from "effect/Inspectable"
import type { Task } from "../base/task.ts"
import { printable } from "../data/printable.ts"
import {
  type GateNode,
  none,
  type Place,
  type Plan,
  type PolicyOutcome,
  type Reason,
  type Rejection,
  runPlan,
  type Seam,
  toArray
} from "../workflow/front.ts"
import { type Answer, reasonOf, type Verdict, verdictOf } from "./answer.ts"
import { type Decision, describeDecision, listen } from "./decision.ts"

/** What one gate said. An operator is named `and`, `or`, `xor`, `not`, `parallel` or `all`, and has operands. */
export interface ExplainedGate {
  readonly name: string
  readonly verdict: Verdict | "Skipped"
  /** What a gate that has a reason said when it rejected. */
  readonly reason?: string
  /** The rows that decided, if the gate is a table. */
  readonly decision?: Decision
  readonly operands: ReadonlyArray<ExplainedGate>
}

/** Why a policy admits or rejects an item. `String(explanation)` draws it as a tree. */
export interface Explanation extends Inspectable.Inspectable {
  readonly policy: string
  readonly admitted: boolean
  /** The gate that a rejection names. */
  readonly rejectedBy: string | undefined
  /** The same as in the outcome of a run. */
  readonly reasons?: ReadonlyArray<Reason>
  readonly gates: ReadonlyArray<ExplainedGate>
}

const marks = { Accept: "✔", Continue: "✓", Reject: "✗", Skipped: "·" }

// The tree stops moving right at this depth, so that the text stays linear in the number of gates.
const deepestIndent = 120

const draw = ({ gates, policy, rejectedBy }: Explanation): string => {
  const lines = [printable(`${policy}: ${rejectedBy === undefined ? "admitted" : `rejected by ${rejectedBy}`}`)]
  const pending: Array<readonly [gate: ExplainedGate, indent: string, last: boolean]> = []
  const push = (list: ReadonlyArray<ExplainedGate>, indent: string): void => {
    for (let i = list.length - 1; i >= 0; i--) pending.push([list[i]!, indent, i === list.length - 1])
  }
  push(gates, "")
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [{ decision, name, operands, reason, verdict }, indent, last] = next
    const why = reason === undefined ? "" : `, ${printable(reason)}`
    const rows = decision ? ` (${printable(describeDecision(decision))})` : ""
    lines.push(`${indent}${last ? "└─" : "├─"} ${marks[verdict]} ${printable(name)}: ${verdict}${why}${rows}`)
    push(operands, indent.length >= deepestIndent ? indent : indent + (last ? "   " : "│  "))
  }
  return lines.join("\n")
}

const explanation = (policy: string, rejection: Rejection | undefined, gates: Explanation["gates"]): Explanation => {
  const reasons = rejection?.reasons
  const data = {
    policy,
    admitted: rejection === undefined,
    rejectedBy: rejection?.gate,
    ...(reasons && { reasons }),
    gates
  }
  const text = (): string => draw(self)
  const self: Explanation = Object.assign(
    Object.create({ toString: text, toJSON: () => data, [Inspectable.NodeInspectSymbol]: text }),
    data
  )
  return self
}

interface Recorded {
  readonly place: Place
  answer: Answer | undefined
}

/** Explains a policy's decision on an item. */
export const explain = (plan: Plan, item: unknown): Task<Explanation> =>
  Effect.suspend(() => {
    // The top gates are asked in the order written, and an operand carries its position.
    const asked = new Map<Place | undefined, Array<Recorded>>()
    const decisions = new Map<Place | undefined, Decision>()
    const seam: Seam = {
      part: (place, task, run) => {
        if (place.parent === undefined) listen(run, (at, { decision }) => decisions.set(at, decision))
        if (place.kind !== "gate") return task
        const recorded: Recorded = { place, answer: undefined }
        const parent = place.parent?.kind === "gate" ? place.parent : undefined
        const siblings = asked.get(parent) ?? []
        siblings[parent ? place.index! : siblings.length] = recorded
        asked.set(parent, siblings)
        return Effect.map(task, (answer) => {
          recorded.answer = answer as Answer
          return answer
        })
      }
    }
    const gatesOnly: Plan = { ...plan, steps: none, outputs: none, undoable: false, awaits: undefined }
    return Effect.map(runPlan(gatesOnly, item, { seam, alone: true }), (outcome) => {
      const top: Array<ExplainedGate> = []
      const pending: Array<readonly [ReadonlyArray<GateNode>, Array<Recorded> | undefined, Array<ExplainedGate>]> = [
        [toArray(plan.admission!.gates), asked.get(undefined), top]
      ]
      for (const [gates, recorded, into] of pending) {
        gates.forEach((gate, i) => {
          const operands: Array<ExplainedGate> = []
          const answer = recorded?.[i]?.answer
          const reason = gate._tag === "Test" ? reasonOf(answer) : undefined
          const decision = decisions.get(recorded?.[i]?.place)
          into.push({
            name: gate._tag === "Test" ? gate.name : gate._tag,
            verdict: answer ? verdictOf(answer) : "Skipped",
            ...(reason !== undefined && { reason }),
            ...(decision && { decision }),
            operands
          })
          if (gate._tag !== "Test")
            pending.push([gate.operands, recorded?.[i] && asked.get(recorded[i].place), operands])
        })
      }
      const decided = outcome as PolicyOutcome
      return explanation(plan.name, decided._tag === "Rejected" ? decided : undefined, top)
    })
  })
