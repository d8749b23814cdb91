/**
 * Sets of atoms. The cells of a column cut its domain into **atoms**: the largest pieces that no cell tells apart. They
 * are numbered, so every question about conditions is one about whole numbers.
 */

/** The atoms from `[0]` up to `[1]`, from `[2]` up to `[3]`, and so on. The runs are in order, and do not touch. */
export type Atoms = ReadonlyArray<number>

/** The atoms in any of these runs, which may overlap. */
export const unionOf = (runs: ReadonlyArray<readonly [from: number, to: number]>): Atoms => {
  const atoms: Array<number> = []
  for (const [from, to] of runs.length > 1 ? runs.toSorted((a, b) => a[0] - b[0]) : runs) {
    if (from >= to) continue
    if (atoms.length > 0 && from <= atoms.at(-1)!) atoms[atoms.length - 1] = Math.max(atoms.at(-1)!, to)
    else atoms.push(from, to)
  }
  return atoms
}

/** The runs of a set. */
export const runsOf = (atoms: Atoms): Array<[from: number, to: number]> => {
  const runs: Array<[number, number]> = []
  for (let i = 0; i < atoms.length; i += 2) runs.push([atoms[i]!, atoms[i + 1]!])
  return runs
}

/** The atoms below `size` that are not in a set. */
export const complementOf = (atoms: Atoms, size: number): Atoms => unionOf(runsOf([0, ...atoms, size]))

/** The atoms that are in both sets. */
export const commonTo = (a: Atoms, b: Atoms): Atoms => {
  const common: Array<number> = []
  for (let i = 0, j = 0; i < a.length && j < b.length;) {
    const from = Math.max(a[i]!, b[j]!)
    const to = Math.min(a[i + 1]!, b[j + 1]!)
    if (from < to) common.push(from, to)
    if (a[i + 1]! < b[j + 1]!) i += 2
    else j += 2
  }
  return common
}

/** Whether two sets share an atom. */
export const meet = (a: Atoms, b: Atoms): boolean => {
  for (let i = 0, j = 0; i < a.length && j < b.length;) {
    if (a[i + 1]! <= b[j]!) i += 2
    else if (b[j + 1]! <= a[i]!) j += 2
    else return true
  }
  return false
}

/** Whether `outer` has every atom of `inner`. */
export const includes = (outer: Atoms, inner: Atoms): boolean => {
  for (let i = 0, j = 0; j < inner.length;) {
    if (i === outer.length || outer[i]! > inner[j]!) return false
    if (outer[i + 1]! >= inner[j + 1]!) j += 2
    else i += 2
  }
  return true
}

/** How many atoms a set has. */
export const sizeOf = (atoms: Atoms): number => {
  let size = 0
  for (let i = 0; i < atoms.length; i += 2) size += atoms[i + 1]! - atoms[i]!
  return size
}
