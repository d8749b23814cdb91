/** Two versions of a table as they are shown, with what has changed in their rows and cells. */
import { allRows, type Shown, type Table } from "../../tables/engine/table.ts"

/** A row, as one of two versions has it. */
export interface SheetRow {
  readonly number: number
  /** A row is `moved` only where the order of the rows matters. */
  readonly status: "same" | "changed" | "moved" | "added" | "removed"
  readonly cells: ReadonlyArray<{ readonly text: string; readonly isChanged: boolean }>
}

/** One version. */
export interface Sheet {
  readonly headings: ReadonlyArray<{ readonly text: string; readonly isOutput: boolean }>
  readonly rows: ReadonlyArray<SheetRow>
}

interface Line {
  readonly number: number
  /** By the side and the field of their columns, in the order of those. */
  readonly cells: ReadonlyMap<string, Shown>
  twin?: Line | undefined
}

const linesOf = (table: Table): Array<Line> =>
  allRows(table).map((row) => {
    const conditions = table.space.axes.map((axis, column): [string, Shown] => [
      `if ${axis.field.name}`,
      row.isOtherwise
        ? { text: column === 0 ? "otherwise" : "", key: "\0" }
        : { text: row.conditionTexts[column] || "-", key: axis.keyOf(row.region[column]!) }
    ])
    const outputs = table.outputs.map(({ field }, column): [string, Shown] => [
      `then ${field.name}`,
      row.outputCells[column]!
    ])
    return { number: row.number, cells: new Map([...conditions, ...outputs]) }
  })

// A column that one version lacks counts as blank there.
const keyIn = (line: Line, column: string): string => line.cells.get(column)?.key ?? ""

const pair = (a: Line, b: Line): void => {
  a.twin = b
  b.twin = a
}

const single = (lines: ReadonlyArray<Line>): Array<Line> => lines.filter(({ twin }) => twin === undefined)

const pairEqual = (before: ReadonlyArray<Line>, after: ReadonlyArray<Line>, columns: ReadonlyArray<string>): void => {
  const keyOf = (line: Line): string => JSON.stringify(columns.map((column) => keyIn(line, column)))
  const waiting = new Map<string, Array<Line>>()
  for (const line of single(before).reverse()) {
    const key = keyOf(line)
    if (waiting.has(key)) waiting.get(key)!.push(line)
    else waiting.set(key, [line])
  }
  for (const line of single(after)) {
    const twin = waiting.get(keyOf(line))?.pop()
    if (twin) pair(twin, line)
  }
}

/** A row is looked for among this many of the unpaired rows, on each side of its own place. */
const reach = 50

const pairAlike = (before: ReadonlyArray<Line>, after: ReadonlyArray<Line>, columns: ReadonlyArray<string>): void => {
  const [olds, news] = [single(before), single(after)]
  const offers = news.flatMap((line, i) =>
    olds.slice(Math.max(i - reach, 0), i + reach).flatMap((old) => {
      const shared = columns.filter((column) => keyIn(old, column) === keyIn(line, column)).length
      return shared * 2 >= columns.length ? [{ old, line, shared, apart: Math.abs(old.number - line.number) }] : []
    })
  )
  for (const { line, old } of offers.sort((a, b) => b.shared - a.shared || a.apart - b.apart)) {
    if (old.twin === undefined && line.twin === undefined) pair(old, line)
  }
}

/** The most rows that have kept their order. The others have moved. */
const inOrder = (after: ReadonlyArray<Line>): Set<Line> => {
  const ends: Array<Line> = []
  const previous = new Map<Line, Line | undefined>()
  for (const line of after.filter(({ twin }) => twin !== undefined)) {
    let [low, high] = [0, ends.length]
    while (low < high) {
      const middle = (low + high) >> 1
      if (ends[middle]!.twin!.number < line.twin!.number) low = middle + 1
      else high = middle
    }
    previous.set(line, ends[low - 1])
    ends[low] = line
  }
  const kept = new Set<Line>()
  for (let line = ends.at(-1); line !== undefined; line = previous.get(line)) kept.add(line).add(line.twin!)
  return kept
}

/** The sheets of two versions. Rows are paired by what they say, so that a row put in does not change those below it. */
export const sheetsOf = (before: Table, after: Table): { readonly before: Sheet; readonly after: Sheet } => {
  const [olds, news] = [linesOf(before), linesOf(after)]
  const columns = [...new Set([...(olds[0]?.cells.keys() ?? []), ...(news[0]?.cells.keys() ?? [])])]
  pairEqual(olds, news, columns)
  pairEqual(
    olds,
    news,
    columns.filter((column) => column.startsWith("if "))
  )
  pairAlike(olds, news, columns)
  const kept = ["first", "ruleOrder", "collect"].includes(after.contract.hit) ? inOrder(news) : undefined

  const sheetOf = (table: Table, lines: ReadonlyArray<Line>, alone: SheetRow["status"]): Sheet => ({
    headings: [
      ...table.conditions.map(({ heading }) => ({ text: heading, isOutput: false })),
      ...table.outputs.map(({ heading }) => ({ text: heading || "output", isOutput: true }))
    ],
    rows: lines.map((line): SheetRow => {
      const { number, twin } = line
      const differs = (column: string): boolean => twin !== undefined && keyIn(twin, column) !== keyIn(line, column)
      const cells = [...line.cells].map(([column, { text }]) => ({ text, isChanged: differs(column) }))
      if (twin === undefined) return { number, status: alone, cells }
      return { number, status: columns.some(differs) ? "changed" : kept?.has(line) === false ? "moved" : "same", cells }
    })
  })
  return { before: sheetOf(before, olds, "removed"), after: sheetOf(after, news, "added") }
}
