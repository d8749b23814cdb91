/** Finds the inputs that no row covers. Each piece found is grown as far as it goes, so that one gap is told once. */
import { limits } from "../limits.ts"
import { type Atoms, complementOf, includes, meet, runsOf, unionOf } from "./atoms.ts"
import type { Axis } from "./axis.ts"
import { type Budget, firstUncovered, type Patch, type Region, uncovered } from "./regions.ts"
import type { Row, Table } from "./table.ts"

/** A region that no row meets. */
export interface FoundGap extends Patch {
  /** A piece of it in which every input can occur. */
  readonly seed: Region
}

/** The rows that meet a region in every column but this one. */
const rowsAlong = ({ index, rows, space }: Table, region: Region, column: number): Array<Row> =>
  index.meeting(region.with(column, space.whole[column]!), rows.length).map((position) => rows[position]!)

// Two holes in a range of numbers are two gaps, since each needs a row of its own.
const nextTo = ({ all, field, missing }: Axis, free: Atoms, own: Atoms): Atoms => {
  if (field.domain._tag !== "Ordered" || includes(free, all)) return free
  const runs = runsOf(free).flatMap(([from, to]): Array<[number, number]> =>
    missing !== undefined && from < missing && to > missing
      ? [
          [from, missing],
          [missing, to]
        ]
      : [[from, to]]
  )
  return unionOf(runs.filter((run) => meet(run, own)))
}

const grow = (table: Table, seed: Region, budget: Budget): Region => {
  const { rows, space } = table
  let region = seed
  const widened = (column: number): Atoms => {
    budget.left -= rows.length >> 1
    const axis = space.axes[column]!
    const taken = unionOf(rowsAlong(table, region, column).flatMap((row) => runsOf(row.region[column]!)))
    return nextTo(axis, complementOf(taken, axis.all[1]!), region[column]!)
  }
  // A column that can be left out of the gap's description goes first.
  const narrow = seed.flatMap((_, column) => {
    const atoms = widened(column)
    if (!includes(atoms, space.whole[column]!)) return [column]
    region = region.with(column, atoms)
    return []
  })
  for (const column of narrow) region = region.with(column, widened(column))
  return region
}

/** The rows that border on a gap, which are the likeliest to need mending. */
export const rowsBeside = (table: Table, { region }: FoundGap): Array<Row> => {
  const { space } = table
  const beside = region.flatMap((atoms, column) => {
    if (includes(atoms, space.whole[column]!)) return []
    const along = rowsAlong(table, region, column)
    if (space.axes[column]!.field.domain._tag !== "Ordered") return along.map((row) => ({ row, touches: false }))
    const wider = unionOf(runsOf(atoms).map(([from, to]) => [from - 1, to + 1]))
    return along.map((row) => ({ row, touches: meet(row.region[column]!, wider) }))
  })
  return (beside.some(({ touches }) => touches) ? beside.filter(({ touches }) => touches) : beside).map(
    ({ row }) => row
  )
}

const byPosition = (a: FoundGap, b: FoundGap): number => {
  const column = a.region.findIndex((atoms, i) => atoms[0] !== b.region[i]![0])
  return column < 0 ? 0 : a.region[column]![0]! - b.region[column]![0]!
}

/** The gaps of a table, which may overlap each other, and whether they are all. */
export const gapsOf = (
  table: Table,
  budget: Budget
): { readonly gaps: Array<FoundGap>; readonly complete: boolean } => {
  const { impossible, whole } = table.space
  let gaps: Array<FoundGap> = []
  for (const piece of uncovered<Patch>(whole, [...table.rows, ...impossible], budget)) {
    for (let seed; (seed = firstUncovered(piece, gaps, budget));) {
      if (gaps.length === limits.findings) return { gaps: gaps.sort(byPosition), complete: false }
      // One point, since a wider seed may be kept from growing in the way that is simplest to tell.
      const point = seed.map((atoms) => [atoms[0]!, atoms[0]! + 1])
      gaps.push({ region: grow(table, point, budget), seed: point })
    }
  }
  const complete = budget.left > 0
  for (const gap of gaps) {
    const others = gaps.filter((other) => other !== gap)
    if (!firstUncovered<Patch>(gap.region, [...others, ...impossible], budget) && budget.left > 0) gaps = others
  }
  return { gaps: gaps.sort(byPosition), complete }
}
