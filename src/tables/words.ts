/** Small pieces of the sentences that analysts read. */

/** What stands for the value of a `Redacted` field, and for the cells of its column. */
export const hidden = "<redacted>"

/** `a, b and c`. Past `most` items, the rest are counted. */
export const listOf = (items: ReadonlyArray<string | number>, word: "and" | "or", most: number = 12): string => {
  if (items.length > most) return `${items.slice(0, most).join(", ")} ${word} ${items.length - most} more`
  return items.length < 2 ? items.join("") : `${items.slice(0, -1).join(", ")} ${word} ${items.at(-1)}`
}

/** `row 3`, `rows 3 and 9` or `no row`. */
export const rowsOf = (rows: ReadonlyArray<number>): string =>
  rows.length === 0 ? "no row" : `${rows.length === 1 ? "row" : "rows"} ${listOf(rows, "and")}`

/** `score 700 to 719 with term 36 and region north`, from a phrase for each column. */
export const caseOf = ([first, ...rest]: ReadonlyArray<string>): string => {
  if (first === undefined) return "any input"
  return rest.length === 0 ? first : `${first} with ${listOf(rest, "and", Infinity)}`
}

/** A column's letters in a spreadsheet, from 0. */
export const lettersOf = (column: number): string =>
  (column < 26 ? "" : lettersOf(Math.floor(column / 26) - 1)) + String.fromCharCode(65 + (column % 26))

const distance = (a: string, b: string): number => {
  let twoBack: Array<number> = []
  let above = Array.from({ length: b.length + 1 }, (_, j) => j)
  for (let i = 1; i <= a.length; i++) {
    const row = [i]
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? twoBack[j - 2]! + 1 : Infinity
      row[j] = Math.min(above[j]! + 1, row[j - 1]! + 1, above[j - 1]! + Number(a[i - 1] !== b[j - 1]), swapped)
    }
    twoBack = above
    above = row
  }
  return above[b.length]!
}

/** The name that `text` is most likely a slip for, if one is within `slips` keystrokes of it. */
export const nearest = (text: string, names: ReadonlyArray<string>, slips: number): string | undefined => {
  let best: string | undefined
  for (const name of names) {
    if (Math.abs(name.length - text.length) > slips) continue
    const far = distance(text.toLowerCase(), name.toLowerCase())
    if (far > slips) continue
    best = name
    slips = far - 1
  }
  return best
}
