/** Puts together the pieces into which a search has cut a region. */
import { type Atoms, meet, unionOf } from "./atoms.ts"
import type { Region } from "./regions.ts"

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

/** The same inputs as some disjoint regions, in as few regions as is quick to find. */
export const joinAll = (pieces: ReadonlyArray<Region>): Array<Region> =>
  Array.from({ length: Math.ceil(pieces.length / mostJoined) }, (_, i) => {
    const batch = pieces.slice(i * mostJoined, (i + 1) * mostJoined)
    const joined = join(batch)
    return joined.length <= batch.length ? joined : batch
  }).flat()
