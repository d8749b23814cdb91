/** Finds every region of inputs for which two tables answer differently. */
import { anything } from "../cells/condition.ts"
import type { Field } from "../schema/fields.ts"
import { rowsOf } from "../words.ts"
import { type Answer, answerOf, outputOf } from "./answer.ts"
import { type Atoms, meet, unionOf } from "./atoms.ts"
import { axisOf } from "./axis.ts"
import { halve, makeBudget, meeting, type Region, shortfall } from "./regions.ts"
import { type Space, spaceOf } from "./space.ts"
import { numbersOf, type Row, type Table } from "./table.ts"

/** A region of inputs whose answer changes. */
export interface Change<Input, Answer> {
  /** An input from the region. */
  readonly example: Input
  /** The two answers. One is `undefined` where its table gives none. */
  readonly before: Answer | undefined
  readonly after: Answer | undefined
  /** The rows that decide, in each table. */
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

const overlay = (tables: ReadonlyArray<Table>): { readonly space: Space; readonly sides: Array<Array<Placed>> } => {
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
  return { space: spaceOf(input, axes), sides }
}

/** Disjoint regions, joined again: column by column, the atoms that have the same regions beyond them go together. */
const join = (regions: ReadonlyArray<Region>): Array<Region> => {
  if (regions.length < 2 || regions[0]!.length === 0) return regions.slice(0, 1)
  const borders = [...new Set(regions.flatMap((region) => region[0]!))].sort((a, b) => a - b)
  const groups = new Map<string, { readonly runs: Array<[number, number]>; readonly beyond: Array<Region> }>()
  for (let i = 1; i < borders.length; i++) {
    const run: [number, number] = [borders[i - 1]!, borders[i]!]
    const beyond = join(regions.filter((region) => meet(region[0]!, run)).map((region) => region.slice(1)))
    const key = beyond.map((region) => region.join("|")).join("/")
    if (beyond.length > 0 && !groups.has(key)) groups.set(key, { runs: [], beyond })
    if (beyond.length > 0) groups.get(key)!.runs.push(run)
  }
  return [...groups.values()].flatMap(({ beyond, runs }) =>
    beyond.map((rest): Array<Atoms> => [unionOf(runs), ...rest])
  )
}

/** Joining takes time that grows steeply with the pieces, so more than this are joined in batches. */
const mostJoined = 200
const mostPieces = 100_000

const joinAll = (pieces: ReadonlyArray<Region>): Array<Region> =>
  Array.from({ length: Math.ceil(pieces.length / mostJoined) }, (_, i) => {
    const batch = pieces.slice(i * mostJoined, (i + 1) * mostJoined)
    const joined = join(batch)
    return joined.length <= batch.length ? joined : batch
  }).flat()

const spell = (answer: Answer): string => `${outputOf(answer)?.text ?? "no answer"} (${rowsOf(numbersOf(answer.rows))})`

/** The changes from one table to another. `whyIncomparable` must have nothing against them. */
export const diff = (before: Table, after: Table): Changes<unknown, unknown> => {
  const { sides, space } = overlay([before, after])
  const isAlike =
    before.contract.hit === after.contract.hit && before.otherwise?.output.key === after.otherwise?.output.key
  const budget = makeBudget()
  const groups = new Map<string, { readonly was: Answer; readonly is: Answer; readonly pieces: Array<Region> }>()
  let pieces = 0
  const pending: Array<readonly [Region, Array<Placed>, Array<Placed>]> = [[space.whole, sides[0]!, sides[1]!]]
  while (pending.length > 0 && budget.left > 0 && pieces < mostPieces) {
    const [region, ...met] = pending.pop()!
    const covers = (row: Placed): boolean => shortfall(row.region, region) === 0
    const [a, b] = [before, after].map((table, side) => {
      const last = table.firstSettles ? met[side]!.findIndex(covers) : -1
      return last < 0 ? met[side]! : met[side]!.slice(0, last + 1)
    }) as [Array<Placed>, Array<Placed>]
    if (isAlike && a.length === b.length && a.every((row, i) => row.signature === b[i]!.signature)) continue

    const open = [...a, ...b].filter((row) => !covers(row))
    budget.left -= 4 * (a.length + b.length) + 200
    if (open.length > 0) {
      for (const half of halve(region, open, budget)) pending.push([half.region, meeting(a, half), meeting(b, half)])
      continue
    }
    const [was, is] = [answerOf(before, a), answerOf(after, b)]
    if (outputOf(was)?.key === outputOf(is)?.key) continue
    const key = `${numbersOf(was.rows)}>${numbersOf(is.rows)}`
    if (!groups.has(key)) groups.set(key, { was, is, pieces: [] })
    groups.get(key)!.pieces.push(region)
    pieces++
  }

  const topOf = ({ rows }: Answer): number => rows[0]?.number ?? Number.MAX_SAFE_INTEGER
  const changes = [...groups.values()]
    .sort((x, y) => topOf(x.is) - topOf(y.is) || topOf(x.was) - topOf(y.was))
    .flatMap(({ is, pieces, was }) =>
      joinAll(pieces).flatMap((region): Array<Change<unknown, unknown>> => {
        const seed = space.possibleIn(region)
        if (seed === undefined) return []
        const rows = { before: numbersOf(was.rows), after: numbersOf(is.rows) }
        const message = `For ${space.describe(region)}, ${spell(was)} becomes ${spell(is)}`
        return [
          { example: space.example(seed), before: outputOf(was)?.value, after: outputOf(is)?.value, rows, message }
        ]
      })
    )
  return Object.defineProperty(changes, "complete", { value: pending.length === 0 }) as never
}
