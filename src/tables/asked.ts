/** A table as a step and as a gate. Each is one call, which asks the rules that are current and records its ruling. */
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import type { Task } from "../base/task.ts"
import { clipReason, type Said, type Verdict } from "../policy/answer.ts"
import { announce, type Ruling, TableId } from "../policy/decision.ts"
import type { Code, GateNode, Reusable, StepId } from "../workflow/front.ts"
import { isList, type Terms } from "./contract.ts"
import { type Defined, loadedIn } from "./rules.ts"
import { canBeAbsent, type Field, structOf } from "./schema/fields.ts"
import { rowsOf } from "./words.ts"

const asking = (defined: Defined, give: (answer: unknown, ruling: Ruling, input: unknown) => unknown): Code => {
  const code = (input: unknown): Task =>
    Effect.flatMap(defined.key, ({ current }) =>
      Effect.withFiber((fiber) => {
        const ruling = loadedIn("A table's Layer", current).rule(input)
        announce(fiber, ruling)
        const { result } = ruling
        return Result.isSuccess(result)
          ? Effect.succeed(give(result.success, ruling, input))
          : Effect.fail(result.failure)
      })
    )
  return Object.assign(code, { [TableId]: defined })
}

/** The code and the options of a table's step. It throws a RangeError if the answer makes no patch. */
export const stepOf = (defined: Defined, terms: Terms): Reusable[typeof StepId] => {
  const { hit, name, output } = defined.contract
  const { into } = terms
  const one = Schema.toType(terms.output)
  if (into !== undefined) {
    const options = { provides: [into], output: { [into]: isList(hit) ? Schema.Array(one) : one } }
    return { code: asking(defined, (answer) => ({ [into]: answer })), options }
  }
  const struct = structOf(one.ast)
  if (struct === undefined || isList(hit) || output.root._tag !== "Group" || canBeAbsent(output.root)) {
    throw new RangeError(
      `The table ${JSON.stringify(name)} answers with ${isList(hit) ? "an array" : "a lone value"}, and a step adds ` +
        "fields: give DecisionTable.make an into option, to name the field for it"
    )
  }
  // A durable run stores each field by its Schema, so an output may be a BigDecimal or a date.
  const schemas = struct.propertySignatures.map(({ name, type }) => [name, Schema.make(type)] as const)
  const provides = output.root.parts.filter(({ absent }) => !absent.key).map(({ path }) => path[0]!)
  // A blank cell says that there is no value, so the one that the payload has must not stand.
  const optional = output.root.parts.filter(({ absent }) => absent.key).map(({ path }) => path[0]!)
  const cleared = (payload: unknown): object =>
    Object.fromEntries(optional.filter((key) => key in (payload as object)).map((key) => [key, undefined]))
  return {
    code: asking(defined, (answer, _, payload) => ({ ...cleared(payload), ...(answer as object) })),
    options: { provides, output: Object.fromEntries(schemas) }
  }
}

/** How a gate reads a table's output. */
export interface GateOptions<Output> {
  /** By default, the table's. */
  readonly name?: string | undefined
  /** By default, the output's field `verdict`, or the output itself. */
  readonly verdict?: ((output: Output) => Verdict) | undefined
  /** Why it rejects. By default the output's field `reason`, or else the number of the row. */
  readonly reason?: ((output: Output) => string | null | undefined) | undefined
}

const isVerdict = (value: unknown): value is Verdict => value === "Continue" || value === "Accept" || value === "Reject"

const holdsVerdicts = ({ domain, name, optional }: Field): boolean =>
  (name === "" || name === "verdict") && !optional && domain._tag === "Choice" && domain.values.every(isVerdict)

/** The node of a table's gate. It throws a RangeError if nothing says what the verdict is. */
export const gateNodeOf = (defined: Defined, options: GateOptions<unknown>): GateNode => {
  const { hit, name, output } = defined.contract
  const verdictOf = options.verdict ?? output.fields.find(holdsVerdicts)?.read
  if (verdictOf === undefined) {
    throw new RangeError(
      `The table ${JSON.stringify(name)} has no output "verdict" that is "Continue", "Accept" or "Reject": ` +
        "give DecisionTable.gate a verdict option"
    )
  }
  const reasonOf = options.reason ?? output.fields.find((field) => field.name === "reason" && !field.secret)?.read
  const say = (answer: unknown, { decision }: Ruling): unknown => {
    const outputs = isList(hit) ? (answer as ReadonlyArray<unknown>) : [answer]
    const verdicts = outputs.map((output) => verdictOf(output))
    const stray = verdicts.findIndex((verdict) => !isVerdict(verdict))
    if (stray >= 0) return { stray: verdicts[stray] }
    if (!verdicts.includes("Reject")) return verdicts.includes("Accept") ? "Accept" : "Continue"
    const reasons = outputs.flatMap((output, i) => {
      if (verdicts[i] !== "Reject") return []
      const reason = reasonOf?.(output)
      if (typeof reason === "string" && reason !== "") return [reason]
      return [`${rowsOf(isList(hit) ? [decision.rows[i]!] : decision.rows)} of ${name}`]
    })
    return { reason: clipReason([...new Set(reasons)].join("; ")) }
  }
  const read = (said: unknown): Said | undefined =>
    isVerdict(said) || "reason" in (said as object) ? (said as Said) : undefined
  return { _tag: "Test", name: options.name ?? name, code: asking(defined, say), passes: "Continue", read }
}
