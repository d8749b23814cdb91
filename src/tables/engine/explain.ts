/** Says which rows decided an input, and why the rows that came close did not. */
import * as Inspectable from "effect/Inspectable"
import * as Result from "effect/Result"
import { printable } from "../../data/printable.ts"
import type { Decision } from "../../policy/decision.ts"
import type { Undecided } from "../errors.ts"
import { rowsOf } from "../words.ts"
import { meet } from "./atoms.ts"
import { type Decider, spellValue } from "./decide.ts"
import { sortedNumbers, type Table } from "./table.ts"

/** A cell that kept its row from matching. */
export interface NearMiss {
  readonly row: number
  /** Its address, such as `B7`. */
  readonly cell: string
  /** Its column's heading. */
  readonly column: string
  /** What it says, and the value that failed it. Both are hidden for a `Redacted`. */
  readonly condition: string
  readonly value: string
}

/** Why a table gave the answer that it did. `String(explanation)` says it in words. */
export interface Explanation<Answer> extends Decision, Inspectable.Inspectable {
  /** What `decide` gives. */
  readonly result: Result.Result<Answer, Undecided>
  /** The rows that match too, but lost to a row of higher rank. */
  readonly outranked: ReadonlyArray<number>
  /** Up to 100 rows that fail at one cell only. If no row matches or comes that close, the cells of those that come closest. */
  readonly nearMisses: ReadonlyArray<NearMiss>
}

const mostMisses = 100
const mostPrinted = 10

const missesOf = (table: Table, atoms: Int32Array, input: unknown): Array<NearMiss> => {
  const points = Array.from(atoms, (atom) => [atom, atom + 1])
  const failing = table.rows.map((row) => ({
    row,
    columns: points.flatMap((point, column) => (meet(row.region[column]!, point) ? [] : [column]))
  }))
  const fewest = failing.reduce((least, { columns }) => Math.min(least, columns.length), Infinity)
  return failing
    .filter(({ columns }) => columns.length === Math.max(fewest, 1))
    .sort((a, b) => a.row.number - b.row.number)
    .slice(0, mostMisses)
    .flatMap(({ columns, row }) =>
      columns.map((column) => {
        const { addressIn, field, heading } = table.conditions[column]!
        const [condition, value] = [row.conditionTexts[column]!, spellValue(field, input)]
        return { row: row.number, cell: addressIn(row.number), column: heading, condition, value }
      })
    )
}

/** Explains one input. */
export const explain = (table: Table, decider: Decider, input: unknown): Explanation<unknown> => {
  const { decision, result, text } = decider.rule(input)
  const atoms = decider.locate(input)
  const fits = atoms instanceof Int32Array
  const won = new Set(decision.rows)
  const outranked = fits ? sortedNumbers(decider.matching(atoms)).filter((row) => !won.has(row)) : []
  const nearMisses = fits ? missesOf(table, atoms, input) : []
  const data = { ...decision, result, outranked, nearMisses }
  const draw = (): string => {
    const by = decision.rows[0] === table.otherwise?.number && table.otherwise ? " (otherwise)" : ""
    const failure = Result.isFailure(result) ? (result.failure as Undecided).message : undefined
    const lines = [
      `${decision.table}: ${failure ?? `${text}, by ${rowsOf(decision.rows)}${by}`}`,
      ...(outranked.length > 0 ? [`  also matched, and outranked: ${rowsOf(outranked)}`] : []),
      ...nearMisses
        .slice(0, mostPrinted)
        .map(
          (miss) => `  not row ${miss.row}: ${miss.column} is ${miss.value}, and ${miss.cell} says ${miss.condition}`
        ),
      ...(nearMisses.length > mostPrinted ? [`  and ${nearMisses.length - mostPrinted} more near misses`] : [])
    ]
    return lines.map(printable).join("\n")
  }
  const methods = { toString: draw, toJSON: () => data, [Inspectable.NodeInspectSymbol]: draw }
  return Object.assign(Object.create(methods), data)
}
