/**
 * Searches the inputs that no row covers. A **region** has a set of atoms for each column, as a row does. The search
 * halves a region at the borders of the rows that meet it, until one row covers a piece or none meets it.
 */
import { limits } from "../limits.ts"
import { type Atoms, commonTo, includes, meet } from "./atoms.ts"

/** The inputs that have, in each column, one of its atoms. */
export type Region = ReadonlyArray<Atoms>

/** A row, or anything else that covers a region. */
export interface Patch {
  readonly region: Region
}

/** What a search may still spend. Whether rows cover a region is hard in general, so every search has one. */
export interface Budget {
  left: number
}

/** A full budget. */
export const makeBudget = (): Budget => ({ left: limits.work })

/** Whether two regions share an input. */
export const overlap = (a: Region, b: Region): boolean => {
  for (let i = 0; i < a.length; i++) if (!meet(a[i]!, b[i]!)) return false
  return true
}

/** The inputs in both regions. */
export const intersection = (a: Region, b: Region): Region => a.map((atoms, i) => commonTo(atoms, b[i]!))

/** In how many columns `outer` lacks some of `inner`. With none, it covers `inner`. */
export const shortfall = (outer: Region, inner: Region): number => {
  let columns = 0
  for (let i = 0; i < outer.length; i++) if (!includes(outer[i]!, inner[i]!)) columns++
  return columns
}

/** A half of a region, and the column in which it was cut. */
export interface Half {
  readonly region: Region
  readonly column: number
}

/** Those of some patches, which all meet a region, that meet one half of it. */
export const meeting = <P extends Patch>(patches: ReadonlyArray<P>, { column, region }: Half): Array<P> =>
  patches.filter((patch) => meet(patch.region[column]!, region[column]!))

/** The one or two borders of `atoms` that are strictly inside `whole`, and nearest to the middle of them. */
const bordersIn = (atoms: Atoms, whole: Atoms): Atoms => {
  const inside = atoms.filter((border) => border > whole[0]! && border < whole.at(-1)!)
  return inside.length <= 2 ? inside : [inside[inside.length >> 1]!]
}

/** How many patches offer their borders for a cut. */
const offers = 3

/** Cuts a region in two. All the patches meet it, and none covers it. The half with fewer of them comes last. */
export const halve = (region: Region, patches: ReadonlyArray<Patch>, budget: Budget): readonly [Half, Half] => {
  // A patch that nearly covers the region ends the search on one side soonest.
  let nearest: Array<Patch> = []
  let least = Infinity
  for (const patch of patches) {
    const columns = shortfall(patch.region, region)
    if (columns < least) nearest = []
    least = Math.min(least, columns)
    if (columns === least) nearest.push(patch)
  }
  let best = { cost: Infinity, column: 0, border: 0, isLowerFuller: false }
  const count = Math.min(offers, nearest.length)
  for (let i = 1; i <= count; i++) {
    const offered = nearest[Math.floor((nearest.length * i) / (count + 1))]!.region
    for (let column = 0; column < region.length; column++) {
      if (includes(offered[column]!, region[column]!)) continue
      for (const border of bordersIn(offered[column]!, region[column]!)) {
        let lower = 0
        let upper = 0
        for (const patch of patches) {
          const atoms = patch.region[column]!
          if (atoms[0]! < border) lower++
          if (atoms[atoms.length - 1]! > border) upper++
        }
        budget.left -= patches.length
        const cost = lower * lower + upper * upper
        if (cost < best.cost) best = { cost, column, border, isLowerFuller: lower > upper }
      }
    }
  }
  // The constant stands for the halves themselves, which cost as much as a few dozen looks at a row.
  budget.left -= 4 * patches.length + 50
  const { border, column } = best
  const half = (atoms: Atoms): Half => ({ column, region: region.with(column, commonTo(region[column]!, atoms)) })
  const [lower, upper] = [half([0, border]), half([border, Infinity])]
  return best.isLowerFuller ? [lower, upper] : [upper, lower]
}

/**
 * Gives the pieces of a region that no patch meets, which together are all that is uncovered. `used` gets patches that
 * between them cover the rest. It ends early if the budget runs out.
 */
export function* uncovered<P extends Patch>(
  whole: Region,
  all: ReadonlyArray<P>,
  budget: Budget,
  used?: Set<P>
): Generator<Region, undefined> {
  budget.left -= all.length
  if (whole.some((atoms) => atoms.length === 0)) return undefined
  const pending: Array<readonly [Region, ReadonlyArray<P>]> = [[whole, all.filter((it) => overlap(it.region, whole))]]
  while (pending.length > 0 && budget.left > 0) {
    const [region, patches] = pending.pop()!
    const cover = patches.find((patch) => shortfall(patch.region, region) === 0)
    if (cover !== undefined) used?.add(cover)
    else if (patches.length === 0) yield region
    else for (const half of halve(region, patches, budget)) pending.push([half.region, meeting(patches, half)])
  }
  return undefined
}

/** One piece of a region that no patch meets, if there is one and the budget lasts. */
export const firstUncovered = <P extends Patch>(
  region: Region,
  patches: ReadonlyArray<P>,
  budget: Budget,
  used?: Set<P>
): Region | undefined => uncovered(region, patches, budget, used).next().value
