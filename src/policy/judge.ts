/** What one side of a comparison makes of an item. Gates and tables are asked, and no other code of the user's runs. */
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Result from "effect/Result"
import { isOwnError } from "../base/tags.ts"
import { toTask } from "../base/task.ts"
import {
  append,
  type Code,
  type Node,
  none,
  pathOf,
  type Place,
  placeOf,
  type Plan,
  type PolicyOutcome,
  type Refused,
  type Rejection,
  rootSlot,
  runPlan,
  type Seam,
  slotsOf,
  type StepNode,
  toArray
} from "../workflow/front.ts"
import { stepNode } from "../workflow/policyFront.ts"
import { listen, type Ruler, type Ruling, tableAt } from "./decision.ts"

/** How an item fared. */
export interface Fate {
  /** Rules have `answered` where a policy has `admitted`. */
  readonly status: "admitted" | "answered" | "rejected" | "failed"
  /** Such as `admitted: apr 7.9%`, `rejected by Eligibility` or `failed: NoMatch`. Secrets are hidden. */
  readonly text: string
}

/** A fate, and what led to it. */
export interface Judgement {
  readonly fate: Fate
  /** Equal where nothing has changed for the item. It may hold a secret. */
  readonly key: string
  /** The gates that rejected it. */
  readonly gates: ReadonlyArray<string>
  /** What each table said. */
  readonly rulings: ReadonlyArray<Ruling>
}

/** One side of a comparison. */
export interface Judge {
  readonly judge: (item: unknown) => Effect.Effect<Judgement>
  /** The paths of the tables that are not asked, because other steps come before them. */
  readonly notAsked: ReadonlyArray<string>
}

/** The judgement of an item that gets an error. */
export const failed = (error: unknown, rulings: ReadonlyArray<Ruling>): Judgement => {
  const text = Predicate.hasProperty(error, "_tag") ? `failed: ${String(error._tag)}` : "failed"
  return { fate: { status: "failed", text }, key: "failed", gates: [], rulings }
}

/** The judge that is one version of a table's rules. */
export const rulesJudge = ({ rule }: Ruler): Judge => ({
  notAsked: [],
  judge: (item) =>
    Effect.sync(() => {
      const ruling = rule(item)
      const { key, result, text } = ruling
      if (Result.isFailure(result)) return failed(result.failure, [ruling])
      return { fate: { status: "answered", text }, key: `answered ${key}`, gates: [], rulings: [ruling] }
    })
})

const rejected = ({ gate, reasons }: Rejection, rulings: ReadonlyArray<Ruling>): Judgement => ({
  fate: { status: "rejected", text: `rejected by ${gate}` },
  key: "rejected",
  gates: reasons ? [...new Set(reasons.map((reason) => reason.gate))] : [gate],
  rulings
})

const listOf = <A>(items: ReadonlyArray<A>): Plan["steps"] & Plan["guards"] =>
  items.reduce((list, item) => append(list, item as never), none) as never

/** A table's step with no options. If the run would go on without its answer, so does the comparison. */
const bare = ({ code, handling, name }: StepNode): Node => {
  const goesOn = handling?.continueOnFailure === true || handling?.fallback !== undefined
  const lenient: Code = (item) => Effect.catch(toTask(code(item)), () => Effect.void)
  return stepNode(name, goesOn ? Object.assign(lenient, code) : code, undefined, {})
}

/** A plan cut down to its gates, and to the tables and required policies that come before any other step. */
export const askedOf = (plan: Plan): Plan => {
  const { place } = rootSlot(plan)
  const nodes: ReadonlyArray<Node> = plan.init ? [] : [...toArray(plan.steps), ...toArray(plan.outputs)]
  const asked: Array<Node> = []
  for (const node of nodes) {
    if (node._tag === "Require") asked.push(node)
    else if (node._tag === "Step" && tableAt({ place: placeOf(place, node) })) asked.push(bare(node))
    else break
    // What follows may need the fields of the fallback, which is a processor.
    if (node._tag === "Step" && node.handling?.fallback) break
  }
  return {
    ...plan,
    validations: none,
    guards: listOf(toArray(plan.guards).filter(({ policy }) => policy !== undefined)),
    init: undefined,
    steps: listOf(asked),
    outputs: none,
    returning: undefined,
    finalizers: none,
    undoable: false,
    hasOutbox: false,
    awaits: undefined
  }
}

const tablePaths = (plan: Plan): Array<string> =>
  slotsOf(plan).flatMap((slot) => (tableAt(slot) ? [pathOf(slot.place)] : []))

/** The judge that is a policy, or a workflow with its guards. */
export const planJudge = (whole: Plan): Judge => {
  const plan = askedOf(whole)
  const asked = new Set(tablePaths(plan))
  const judge: Judge["judge"] = (item) =>
    Effect.suspend(() => {
      const rulings: Array<Ruling> = []
      const answers: Array<Ruling> = []
      const hear = (place: Place, ruling: Ruling): void => {
        rulings.push(ruling)
        if (place.kind === "step") answers.push(ruling)
      }
      const seam: Seam = {
        part: (place, task, run) => {
          if (place.parent === undefined) listen(run, hear)
          return task
        }
      }
      return Effect.match(runPlan(plan, item, { seam, alone: true }), {
        onFailure: (error) =>
          isOwnError<Refused>(error, "Refused") ? rejected(error, rulings) : failed(error, rulings),
        onSuccess: (result): Judgement => {
          const outcome = plan.admission && (result as PolicyOutcome)
          if (outcome?._tag === "Rejected") return rejected(outcome, rulings)
          const text = answers.length === 0 ? "admitted" : `admitted: ${answers.map(({ text }) => text).join(", ")}`
          const key = `admitted ${answers.map(({ key }) => key).join()}`
          return { fate: { status: "admitted", text }, key, gates: [], rulings }
        }
      })
    })
  return { judge, notAsked: tablePaths(whole).filter((path) => !asked.has(path)) }
}
