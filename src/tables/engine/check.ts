/** What is wrong with a table as a whole, in words that its owner can act on. */
import { answersAll, takesBest } from "../contract.ts"
import { limits } from "../limits.ts"
import { rowsOf } from "../words.ts"
import { gapsOf, rowsBeside } from "./gaps.ts"
import { overlapsOf } from "./overlaps.ts"
import { type Budget, firstUncovered, makeBudget, type Patch } from "./regions.ts"
import { numbersOf, type Row, sortedNumbers, type Table } from "./table.ts"

/** A gap or an overlap. */
export interface Finding<Input> {
  /** The two rows that overlap, or up to 20 of the rows that border on a gap. */
  readonly rows: ReadonlyArray<number>
  /** An input that falls into it. */
  readonly example: Input
  readonly message: string
}

/** A row that can never win. */
export interface Masked {
  readonly row: number
  /** The rows that between them take all its inputs. There are none if it matches no input at all. */
  readonly by: ReadonlyArray<number>
  /** `row`, and then `by`. */
  readonly rows: ReadonlyArray<number>
  readonly message: string
}

/** What a check found. */
export interface Findings<Input> {
  /** The inputs that would fail with `NoMatch`. */
  readonly gaps: ReadonlyArray<Finding<Input>>
  /** The inputs that would fail with `Conflict`. */
  readonly overlaps: ReadonlyArray<Finding<Input>>
  readonly masked: ReadonlyArray<Masked>
  /** It is `false` if there are over 1,000 of one kind, or the rows are too entangled to search to the end. */
  readonly complete: boolean
}

const mostBeside = 20
/** A longer list of covering rows is not worth thinning: nobody will read it all. */
const mostThinned = 50

const coverOf = (table: Table, position: number, budget: Budget): Array<Row> | undefined => {
  const { index, rows, space } = table
  const { region } = rows[position]!
  const above = takesBest(table.contract.hit) ? index.meeting(region, position).map((other) => rows[other]!) : []
  budget.left -= position >> 3
  const covers = (some: ReadonlyArray<Row>, used?: Set<Patch>): boolean =>
    firstUncovered<Patch>(region, [...space.impossible, ...some], budget, used) === undefined && budget.left > 0
  const used = new Set<Patch>()
  if (!covers(above, used)) return undefined
  let cover = above.filter((row) => used.has(row))
  for (const row of cover.length > mostThinned ? [] : cover.toReversed()) {
    const others = cover.filter((other) => other !== row)
    if (covers(others)) cover = others
  }
  return cover
}

const whyMasked = ({ conditions }: Table, row: Row, by: ReadonlyArray<number>): string => {
  if (by.length > 0) return `${rowsOf(by)} ${by.length === 1 ? "covers" : "cover"} it`
  const column = row.region.findIndex((atoms) => atoms.length === 0)
  if (column < 0) return "no input meets all its conditions"
  const { addressIn, heading } = conditions[column]!
  return `no ${heading} is ${row.conditionTexts[column]} (${addressIn(row.number)})`
}

const maskedIn = (table: Table, budget: Budget): Array<Masked> => {
  const masked: Array<Masked> = []
  for (const [position, row] of table.rows.entries()) {
    if (budget.left <= 0 || masked.length > limits.findings) break
    const cover = coverOf(table, position, budget)
    if (cover === undefined) continue
    const by = sortedNumbers(cover)
    const message = `Row ${row.number} can never win, as ${whyMasked(table, row, by)}`
    masked.push({ row: row.number, by, rows: [row.number, ...by], message })
  }
  return masked.sort((a, b) => a.row - b.row)
}

/** Checks a table. */
export const check = (table: Table): Findings<unknown> => {
  const { contract, otherwise, space } = table
  const found = otherwise || answersAll(contract.hit) ? { gaps: [], complete: true } : gapsOf(table, makeBudget())
  const overlaps = table.firstSettles ? [] : overlapsOf(table)
  const budget = makeBudget()
  const masked = maskedIn(table, budget)
  return {
    gaps: found.gaps.map((gap) => ({
      rows: sortedNumbers(rowsBeside(table, gap)).slice(0, mostBeside),
      example: space.example(gap.seed),
      message: `No row covers ${space.describe(gap.region)}`
    })),
    overlaps: overlaps
      .slice(0, limits.findings)
      .map(({ message, rows, seed }) => ({ rows: numbersOf(rows), example: space.example(seed), message })),
    masked: masked.slice(0, limits.findings),
    complete: found.complete && budget.left > 0 && Math.max(overlaps.length, masked.length) <= limits.findings
  }
}
