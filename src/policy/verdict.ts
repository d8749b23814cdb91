/** Asks gates. It stays synchronous for as long as the gates do. */
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import { type Task, toTask } from "../base/task.ts"
import { type GateNode, gatePlace, type Place } from "../workflow/front.ts"
import {
  type Admission,
  badReturn,
  type Decision,
  invoke,
  join,
  type Line,
  lineIn,
  onLine,
  part
} from "../workflow/policyFront.ts"
import { type Answer, answerOf, clipReason, type Objection, type Said } from "./answer.ts"
import { ofAll, ofBoth, ofFirst, ofParallel } from "./operators.ts"

type PendingAnswer = Answer | Task<Answer>
type Test = Extract<GateNode, { readonly _tag: "Test" }>
type Operator = Extract<GateNode, { readonly operands: unknown }>

const asVerdict = (gate: Test, value: unknown, place: Place): Said => {
  const verdict = gate.read(value)
  if (verdict !== undefined) return verdict
  throw badReturn(
    place,
    value,
    `return ${gate.passes === "Continue" ? '"Continue", "Accept" or "Reject"' : "true or false"}`
  )
}

const said = (gate: Test, value: unknown, item: unknown, place: Place): Said => {
  const verdict = asVerdict(gate, value, place)
  if (verdict !== "Reject" || gate.reason === undefined) return verdict
  const reason = gate.reason(item)
  if (typeof reason !== "string") throw badReturn(place, reason, "its reason must be a string")
  return { reason: clipReason(reason) }
}

const answer = (gate: GateNode, verdict: Said): Answer => answerOf(gate.name, verdict)
const isAnswer = (asked: PendingAnswer): asked is Answer => typeof asked === "string" || "rejectedBy" in asked
const asTask = (asked: PendingAnswer): Task<Answer> => (isAnswer(asked) ? Effect.succeed(asked) : asked)
const then = (asked: PendingAnswer, next: (answer: Answer) => PendingAnswer): PendingAnswer =>
  isAnswer(asked) ? next(asked) : Effect.flatMap(asked, (answer) => asTask(next(answer)))

// Operators nested deeper than this go back through the Effect runtime, off the JavaScript stack.
const depthLimit = 200

const askEach = (gate: Operator, line: Line, place: Place, concurrency: number): Task<ReadonlyArray<Answer>> => {
  const answers: Array<Answer> = gate.operands.map(() => "Continue")
  const start = (i: number): Task => {
    const inner = lineIn(line, place, line.payload)
    return onLine(inner, () =>
      Effect.map(asTask(ask(gate.operands[i]!, inner, place, i, 0)), (got) => {
        answers[i] = got
      })
    )
  }
  return Effect.as(join(line, place, { count: answers.length, concurrency, failFast: false, start }), answers)
}

const askOperator = (gate: Operator, line: Line, place: Place, depth: number): PendingAnswer => {
  if (gate._tag === "parallel") return Effect.map(askEach(gate, line, place, Infinity), ofParallel)
  if (gate._tag === "all") return Effect.map(askEach(gate, line, place, 1), ofAll)
  const side = (i: number): PendingAnswer => ask(gate.operands[i]!, line, place, i, depth + 1)
  return then(side(0), (first) => ofFirst(gate, first) ?? then(side(1), (second) => ofBoth(gate, first, second)))
}

const toAnswer = (gate: Test, value: unknown, item: unknown, place: Place): PendingAnswer =>
  Effect.isEffect(value) || Result.isResult(value)
    ? Effect.map(toTask(value), (given) => answer(gate, said(gate, given, item, place)))
    : answer(gate, said(gate, value, item, place))

const ask = (gate: GateNode, line: Line, parent: Place, position: number, depth: number): PendingAnswer => {
  const place = gatePlace(parent, gate, position)
  if (gate._tag === "Test") {
    if (line.run.seam === undefined) return toAnswer(gate, gate.code(line.payload), line.payload, place)
    const verdict = invoke(line, place, "run", gate.code, line.payload, (value) =>
      said(gate, value, line.payload, place)
    )
    return part(
      line,
      place,
      Effect.map(verdict, (given) => answer(gate, given))
    )
  }
  if (line.run.seam === undefined && depth < depthLimit) return askOperator(gate, line, place, depth)
  return part(
    line,
    place,
    Effect.suspend(() => asTask(askOperator(gate, line, place, 0)))
  )
}

const decisionOf = (got: "Accept" | Objection): Decision => {
  if (got === "Accept") return undefined
  return got.reasons ? { gate: got.rejectedBy, reasons: got.reasons } : got.rejectedBy
}

const decideFrom = (gates: ReadonlyArray<GateNode>, start: number, line: Line): ReturnType<Admission["decide"]> => {
  const direct = line.run.seam === undefined
  for (let i = start; i < gates.length; i++) {
    const gate = gates[i]!
    let asked: PendingAnswer
    if (direct && gate._tag === "Test") {
      const value = gate.code(line.payload)
      if (value === gate.passes) continue
      asked = toAnswer(gate, value, line.payload, gatePlace(line.place, gate, i))
    } else asked = ask(gate, line, line.place, i, 0)

    if (asked === "Continue") continue
    if (isAnswer(asked)) {
      const decision = decisionOf(asked)
      return typeof decision === "object" ? Effect.succeed(decision) : decision
    }
    return Effect.flatMap(asked, (got) => {
      if (got !== "Continue") return Effect.succeed(decisionOf(got))
      const rest = decideFrom(gates, i + 1, line)
      return typeof rest === "object" ? rest : Effect.succeed(rest)
    })
  }
  return undefined
}

/** Asks the gates in order. The first verdict other than Continue decides. */
export const decide: Admission["decide"] = (gates, line) => decideFrom(gates, 0, line)
