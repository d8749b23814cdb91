/** What a hit policy makes of the rows that match. */
import * as BigDecimal from "effect/BigDecimal"
import * as Result from "effect/Result"
import type * as Schema from "effect/Schema"
import { isList, takesBest } from "../contract.ts"
import type { Ordered } from "../schema/domain.ts"
import { digitsOf } from "../schema/spans.ts"
import { jsonOf, orderedJson } from "../schema/values.ts"
import { hidden } from "../words.ts"
import type { Output, ReadRow, Table } from "./table.ts"

/** The rows that decide, with their answer or the reason that they have none. */
export interface Answer {
  readonly rows: ReadonlyArray<ReadRow>
  readonly outcome: Output | "NoMatch" | "Conflict" | Schema.SchemaError
}

/** The answer itself, if there is one. */
export const outputOf = ({ outcome }: Answer): Output | undefined =>
  typeof outcome === "object" && "key" in outcome ? outcome : undefined

const totalled = ({ contract: { output }, outputs }: Table, total: BigDecimal.BigDecimal): Answer["outcome"] => {
  const field = output.fields[0]!
  const json = jsonOf(output.root, new Map([[field, orderedJson(field.domain as Ordered, total)]]), () => undefined)
  const value = output.fromJson(json)
  if (Result.isFailure(value)) return value.failure
  const label = field.name === "" ? "" : `${outputs[0]?.heading ?? field.name} `
  return { value: value.success, key: JSON.stringify(json), text: label + (field.secret ? hidden : digitsOf(total)) }
}

const listed = (rows: ReadonlyArray<ReadRow>): Output => ({
  value: rows.map(({ output }) => output.value),
  key: `[${rows.map(({ output }) => output.key).join()}]`,
  text: rows.map(({ output }) => output.text).join("; ") || "nothing"
})

/** The answer for an input that these rows match. They are in the table's order of rank. */
export const answerOf = (table: Table, matching: ReadonlyArray<ReadRow>): Answer => {
  const { hit } = table.contract
  const rows = matching.length === 0 && table.otherwise ? [table.otherwise] : matching
  const [first] = rows
  if (isList(hit)) return { rows, outcome: listed(rows) }
  if (first?.isOtherwise) return { rows, outcome: first.output }
  if (hit === "count") return { rows, outcome: totalled(table, BigDecimal.fromNumberUnsafe(rows.length)) }
  if (first === undefined) return { rows, outcome: "NoMatch" }
  if (hit === "sum") return { rows, outcome: totalled(table, BigDecimal.sumAll(rows.map(({ ranks }) => ranks[0]!))) }
  if (takesBest(hit)) return { rows: [first], outcome: first.output }
  const agree = hit === "any" ? rows.every(({ output }) => output.key === first.output.key) : rows.length === 1
  return { rows, outcome: agree ? first.output : "Conflict" }
}
