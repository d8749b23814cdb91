/** Finds the pairs of rows that match one input where the hit policy forbids it. */
import { limits } from "../limits.ts"
import { intersection, type Region } from "./regions.ts"
import type { Row, Table } from "./table.ts"

/** Two rows that may not both match, and where they do. */
export interface FoundOverlap {
  readonly rows: readonly [Row, Row]
  /** A piece of the overlap in which every input can occur. */
  readonly seed: Region
  readonly message: string
}

/** The overlaps of a table, from the top down. It stops at one more than can be listed. */
export const overlapsOf = ({
  contract,
  index,
  rows,
  space
}: Pick<Table, "contract" | "index" | "rows" | "space">): Array<FoundOverlap> => {
  const { hit } = contract
  const found: Array<FoundOverlap> = []
  if (hit !== "unique" && hit !== "any") return found
  for (const [position, row] of rows.entries()) {
    for (const other of index.meeting(row.region, position)) {
      const earlier = rows[other]!
      if (hit === "any" && earlier.output.key === row.output.key) continue
      const region = intersection(earlier.region, row.region)
      const seed = space.possibleIn(region)
      if (seed === undefined) continue
      const differ = hit === "any" ? ", and give different answers" : ""
      const message = `Rows ${earlier.number} and ${row.number} both cover ${space.describe(region)}${differ}`
      if (found.push({ rows: [earlier, row], seed, message }) > limits.findings) return found
    }
  }
  return found
}
