/** Finds every region of inputs for which two tables answer differently. */
import * as BigDecimal from "effect/BigDecimal"
import { anything } from "../cells/condition.ts"
import { type Hit, isList } from "../contract.ts"
import type { Field } from "../schema/fields.ts"
import { digitsOf } from "../schema/spans.ts"
import { rowsOf } from "../words.ts"
import { type Answer, answerOf, outputOf } from "./answer.ts"
import { axisOf } from "./axis.ts"
import { joinAll } from "./join.ts"
import { halve, makeBudget, meeting, overlap, type Region, shortfall } from "./regions.ts"
import { type Space, spaceOf } from "./space.ts"
import { numbersOf, type Row, type Table } from "./table.ts"

/** A region of inputs whose answer changes. */
export interface Change<Input, Answer> {
  /** An input from the region. */
  readonly example: Input
  /** The two answers for the example. One is `undefined` where its table gives none. */
  readonly before: Answer | undefined
  readonly after: Answer | undefined
  /** The rows that decide the example, in each table. */
  readonly rows: { readonly before: ReadonlyArray<number>; readonly after: ReadonlyArray<number> }
  readonly message: string
}

/** The regions whose answer changes. They do not overlap. */
export interface Changes<Input, Answer> extends ReadonlyArray<Change<Input, Answer>> {
  /** It is `false` if the rows are too entangled to search to the end, so that other regions may change too. */
  readonly complete: boolean
}

const kindOf = ({ domain, optional }: Field): string =>
  JSON.stringify([domain, optional], (_, value: unknown) => (typeof value === "bigint" ? `${value}n` : value))

/** Why two tables cannot be set against each other, if they cannot. */
export const whyIncomparable = (before: Table, after: Table): string | undefined => {
  for (const { field } of [...before.conditions, ...after.conditions]) {
    const [a, b] = [before, after].map(({ contract }) => contract.input.fields.find(({ name }) => name === field.name))
    if (a === undefined || b === undefined || kindOf(a) !== kindOf(b) || a.secret !== b.secret) {
      return `their inputs differ in the field ${JSON.stringify(field.name)}`
    }
  }
  return undefined
}

/** A row in the space of both tables. Rows with one `signature` match the same inputs, and give the same output. */
type Placed = Row & { readonly signature: number }

const overlay = (tables: ReadonlyArray<Table>): { readonly space: Space; readonly sides: Met } => {
  const { input } = tables.at(-1)!.contract
  const headings = new Map(tables.flatMap(({ conditions }) => conditions.map((it) => [it.field.name, it.heading])))
  const cells = [...headings.keys()].map((name) =>
    tables.map(({ conditions, rows }) => {
      const column = conditions.findIndex(({ field }) => field.name === name)
      return rows.map((row) => row.conditions[column] ?? anything)
    })
  )
  const axes = [...headings].map(([name, heading], column) =>
    axisOf(
      input.fields.find((field) => field.name === name)!,
      heading,
      cells[column]!.flat()
    )
  )
  const signatures = new Map<string, number>()
  const sides = tables.map(({ rows }, side) =>
    rows.flatMap((row, position): Array<Placed> => {
      const region = axes.map((axis, column) => axis.atomsOf(cells[column]![side]![position]!))
      const key = `${region.join("|")}=${row.output.key}`
      if (!signatures.has(key)) signatures.set(key, signatures.size)
      return region.some((atoms) => atoms.length === 0) ? [] : [{ ...row, region, signature: signatures.get(key)! }]
    })
  )
  return { space: spaceOf(input, axes), sides: [sides[0]!, sides[1]!] }
}

/** The rows of each table that meet a region. */
type Met = readonly [before: ReadonlyArray<Placed>, after: ReadonlyArray<Placed>]

/** Leaves out each row that the other table has too, as far as `keyOf` tells rows apart. */
const unpaired = ([a, b]: Met, keyOf: (row: Placed) => unknown): Met => {
  const without = (own: ReadonlyArray<Placed>, other: ReadonlyArray<Placed>): Array<Placed> => {
    const twins = new Map<unknown, number>()
    for (const key of other.map(keyOf)) twins.set(key, (twins.get(key) ?? 0) + 1)
    return own.filter((row) => {
      const left = twins.get(keyOf(row)) ?? 0
      twins.set(keyOf(row), left - 1)
      return left <= 0
    })
  }
  return [without(a, b), without(b, a)]
}

/** What some rows add to an answer, whatever other rows match with them. */
const shareOf = (hit: Hit, rows: ReadonlyArray<Placed>): string => {
  if (hit === "count") return String(rows.length)
  if (hit === "sum") return digitsOf(BigDecimal.sumAll(rows.map(({ ranks }) => ranks[0]!)))
  return JSON.stringify(rows.map(({ output }) => output.key).sort())
}

/** What the search does with a region. */
type Course =
  | { readonly _tag: "Same" }
  | { readonly _tag: "Halve"; readonly at: ReadonlyArray<Placed> }
  /** All of it goes from the answer of some rows to that of others, or else loses and gains their shares of an answer. */
  | { readonly _tag: "Becomes" | "Trades"; readonly rows: Met }

const judge = (before: Table, after: Table, met: Met, covers: (row: Placed) => boolean): Course => {
  const [a, b] = met
  const { hit } = after.contract
  const isSameHit = before.contract.hit === hit
  const isSameDefault = before.otherwise?.output.key === after.otherwise?.output.key
  const bothMatch = a.some(covers) && b.some(covers)
  const hasSameRows = a.length === b.length && a.every((row, i) => row.signature === b[i]!.signature)
  if (isSameHit && hasSameRows && (isSameDefault || bothMatch)) return { _tag: "Same" }
  const open = [...a, ...b].filter((row) => !covers(row))
  if (open.length === 0) {
    const isSame = outputOf(answerOf(before, a))?.key === outputOf(answerOf(after, b))?.key
    return isSame ? { _tag: "Same" } : { _tag: "Becomes", rows: met }
  }
  if (!isSameHit || !(isList(hit) || hit === "sum" || hit === "count")) return { _tag: "Halve", at: open }

  // Where rows add up, to halve at those that both tables have would tell one edit once for each of their combinations.
  const edited = unpaired(met, ({ signature }) => signature)
  const openEdits = edited.flat().filter((row) => !covers(row))
  if (openEdits.length > 0) return { _tag: "Halve", at: openEdits }
  const differs = shareOf(hit, edited[0]) !== shareOf(hit, edited[1])
  if (differs && (bothMatch || !(before.otherwise ?? after.otherwise))) {
    return { _tag: "Trades", rows: unpaired(edited, ({ output }) => output.key) }
  }
  return !differs && bothMatch && !isList(hit) ? { _tag: "Same" } : { _tag: "Halve", at: open }
}

const spell = (answer: Answer): string => `${outputOf(answer)?.text ?? "no answer"} (${rowsOf(numbersOf(answer.rows))})`

const spellTrade = ([lost, gained]: Met): string => {
  const side = (verb: string, rows: ReadonlyArray<Placed>): Array<string> => {
    const texts = rows.map(({ output }) => output.text || "a match")
    return rows.length === 0 ? [] : [`${verb} ${texts.join("; ")} (${rowsOf(numbersOf(rows))})`]
  }
  return `the answer ${[...side("loses", lost), ...side("gains", gained)].join(", and ")}`
}

const mostPieces = 100_000

/** The changes from one table to another. `whyIncomparable` must have nothing against them. */
export const diff = (before: Table, after: Table): Changes<unknown, unknown> => {
  const tables = [before, after]
  const { sides, space } = overlay(tables)
  const budget = makeBudget()
  const groups = new Map<string, Extract<Course, { readonly rows: Met }> & { readonly pieces: Array<Region> }>()
  let pieces = 0
  const pending: Array<readonly [Region, Met]> = [[space.whole, sides]]
  while (pending.length > 0 && budget.left > 0 && pieces < mostPieces) {
    const [region, all] = pending.pop()!
    const covers = (row: Placed): boolean => shortfall(row.region, region) === 0
    const inPlay = (side: 0 | 1): ReadonlyArray<Placed> => {
      const last = tables[side]!.firstSettles ? all[side].findIndex(covers) : -1
      return last < 0 ? all[side] : all[side].slice(0, last + 1)
    }
    const met: Met = [inPlay(0), inPlay(1)]
    budget.left -= 8 * (met[0].length + met[1].length) + 200
    const found = judge(before, after, met, covers)
    if (found._tag === "Same") continue
    if (found._tag === "Halve") {
      for (const half of halve(region, found.at, budget))
        pending.push([half.region, [meeting(met[0], half), meeting(met[1], half)]])
      continue
    }
    const key = `${found._tag} ${found.rows.map(numbersOf).join(">")}`
    if (!groups.has(key)) groups.set(key, { ...found, pieces: [] })
    groups.get(key)!.pieces.push(region)
    pieces++
    // Its example will be tried on every row.
    if (found._tag === "Trades") budget.left -= sides[0].length + sides[1].length
  }

  const topOf = (rows: ReadonlyArray<Placed>): number => rows[0]?.number ?? Number.MAX_SAFE_INTEGER
  const changes = [...groups.values()]
    .sort(({ rows: x }, { rows: y }) => topOf(x[1]) - topOf(y[1]) || topOf(x[0]) - topOf(y[0]))
    .flatMap(({ _tag, pieces, rows }) =>
      joinAll(pieces).flatMap((region): Array<Change<unknown, unknown>> => {
        const point = space.possibleIn(region)?.map((atoms) => [atoms[0]!, atoms[0]! + 1])
        if (point === undefined) return []
        const answerIn = (side: 0 | 1): Answer =>
          answerOf(
            tables[side]!,
            _tag === "Trades" ? sides[side].filter((row) => overlap(row.region, point)) : rows[side]
          )
        const [was, is] = [answerIn(0), answerIn(1)]
        const what = _tag === "Trades" ? spellTrade(rows) : `${spell(was)} becomes ${spell(is)}`
        return [
          {
            example: space.example(point),
            before: outputOf(was)?.value,
            after: outputOf(is)?.value,
            rows: { before: numbersOf(was.rows), after: numbersOf(is.rows) },
            message: `For ${space.describe(region)}: ${what}`
          }
        ]
      })
    )
  return Object.defineProperty(changes, "complete", { value: pending.length === 0 }) as never
}
