/** For each atom of each column, the rows that let it through, as bits. The rows that match an input are their AND. */
import { sizeOf } from "./atoms.ts"
import { overlap, type Patch, type Region } from "./regions.ts"

/** Finds rows by their positions. An input is given as its atom in each column. */
export interface RowIndex {
  /** The first row from `start` on that matches, or -1. */
  readonly next: (atoms: Int32Array, start: number) => number
  /** The rows before `end` that share an input with a region. */
  readonly meeting: (region: Region, end: number) => Array<number>
}

const wordsFor = (rows: number): number => Math.ceil(rows / 32)

/** The bytes that an index takes. */
export const bytesOf = (whole: Region, rows: number): number =>
  whole.reduce((bytes, atoms) => bytes + sizeOf(atoms) * wordsFor(rows) * 4, 0)

const hullOf = (region: Region): Array<number> => region.flatMap((atoms) => [atoms[0] ?? 0, atoms.at(-1) ?? 0])

const lowestBit = (word: number): number => 31 - Math.clz32(word & -word)

/** `meeting` tests rows one by one in a column where the region has more atoms than this. */
const mostAtomsJoined = 32

/** Indexes rows. */
export const indexOf = (whole: Region, rows: ReadonlyArray<Patch>): RowIndex => {
  const words = wordsFor(rows.length)
  const columns = whole.length
  const bits = new Int32Array(bytesOf(whole, rows.length) / 4)
  const starts = new Int32Array(columns + 1)
  for (let column = 0; column < columns; column++) {
    const start = starts[column]!
    const end = start + sizeOf(whole[column]!) * words
    starts[column + 1] = end
    // Each row's bit is flipped at the borders of its atoms, and each atom then takes on the bits of the one before.
    rows.forEach(({ region }, row) => {
      for (const border of region[column]!) {
        const at = start + border * words + (row >> 5)
        if (at < end) bits[at]! ^= 1 << row
      }
    })
    for (let at = start + words; at < end; at++) bits[at]! ^= bits[at - words]!
  }

  const offsets = new Int32Array(columns)
  const next: RowIndex["next"] = (atoms, start) => {
    for (let column = 0; column < columns; column++) offsets[column] = starts[column]! + atoms[column]! * words
    let mask = -1 << start
    for (let word = start >> 5; word < words; word++) {
      let matching = mask
      for (let column = 0; column < columns; column++) matching &= bits[offsets[column]! + word]!
      if (matching !== 0) {
        const row = word * 32 + lowestBit(matching)
        return row < rows.length ? row : -1
      }
      mask = -1
    }
    return -1
  }

  // The first and the last border of each row in each column, side by side, rule out most rows at little cost.
  const hulls = Int32Array.from(rows.flatMap(({ region }) => hullOf(region)))
  const isApart = (row: number, hull: ReadonlyArray<number>): boolean => {
    for (let i = 0, at = row * hull.length; i < hull.length; i += 2, at += 2) {
      if (hulls[at]! >= hull[i + 1]! || hulls[at + 1]! <= hull[i]!) return true
    }
    return false
  }
  const candidates = new Int32Array(words)
  const joined = new Int32Array(words)
  const meeting: RowIndex["meeting"] = (region, end) => {
    const used = wordsFor(end)
    candidates.fill(-1)
    region.forEach((atoms, column) => {
      if (sizeOf(atoms) > mostAtomsJoined) return
      joined.fill(0)
      for (let i = 0; i < atoms.length; i += 2) {
        for (let atom = atoms[i]!; atom < atoms[i + 1]!; atom++) {
          const offset = starts[column]! + atom * words
          for (let word = 0; word < used; word++) joined[word]! |= bits[offset + word]!
        }
      }
      for (let word = 0; word < used; word++) candidates[word]! &= joined[word]!
    })
    const hull = hullOf(region)
    const found: Array<number> = []
    for (let word = 0; word < used; word++) {
      for (let left = candidates[word]!; left !== 0; left &= left - 1) {
        const row = word * 32 + lowestBit(left)
        if (row < end && !isApart(row, hull) && overlap(rows[row]!.region, region)) found.push(row)
      }
    }
    return found
  }
  return { next, meeting }
}
