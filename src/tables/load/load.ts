/** From a draft to a table, or to all that is wrong with it. */
import * as BigDecimal from "effect/BigDecimal"
import * as Effect from "effect/Effect"
import { knownOptions } from "../../base/settings.ts"
import { checkOptions as checkReaderOptions, type Options as ReaderOptions } from "../../records/options.ts"
import { findWord } from "../cells/scalars.ts"
import { checkColumns, type Columns, type Contract, givesPriority, takesBest } from "../contract.ts"
import { axisOf } from "../engine/axis.ts"
import { overlapsOf } from "../engine/overlaps.ts"
import { bytesOf, indexOf } from "../engine/rowIndex.ts"
import { spaceOf } from "../engine/space.ts"
import { allRows, type ReadRow, type Row, type Table } from "../engine/table.ts"
import { type Fault, InvalidTable, Unreadable } from "../errors.ts"
import { inMebibytes, limits } from "../limits.ts"
import { listOf } from "../words.ts"
import { digestOf } from "./digest.ts"
import type { Draft, Options } from "./draft.ts"
import { tooManyColumns, tooManyRows } from "./grid.ts"
import { type Layout, layoutOf } from "./headings.ts"
import { readRows } from "./rows.ts"
import { slipsIn } from "./slips.ts"

/** Throws a RangeError for an option that makes no sense. `more` names the options beyond those of every load. */
export const checkOptions = (
  what: string,
  contract: Contract,
  options: Options & ReaderOptions,
  more: ReadonlyArray<string> = []
): void => {
  knownOptions(what, options, ["strict", "columns", "decimal", "dateOrder", ...more])
  checkColumns(what, options.columns ?? {}, contract)
  const { dateOrder, decimal, delimiter, encoding } = options
  checkReaderOptions({ dateOrder, decimal, delimiter, encoding }, what)
}

/** The headings that the contract and a load's options give fields to. */
export const columnsFor = (contract: Contract, options: Options): Columns => ({
  ...contract.columns,
  ...options.columns
})

const rankOrder = ({ hit, output }: Contract): ((a: ReadRow, b: ReadRow) => number) => {
  const byPriority = hit === "priority" || hit === "outputOrder"
  const ranked = output.fields.flatMap((field, i) =>
    hit === "min" || hit === "max" || (byPriority && givesPriority(field)) ? [i] : []
  )
  return (a, b) => {
    for (const i of ranked) {
      const [x, y] = [a.ranks[i], b.ranks[i]]
      const order = x && y ? BigDecimal.Order(x, y) : Number(!x) - Number(!y)
      if (order !== 0) return hit === "max" ? -order : order
    }
    return 0
  }
}

// A file that ranks its outputs otherwise than the contract does would be answered otherwise than its author meant.
const priorityFaults = ({ hit, output }: Contract, draft: Draft, { outputs }: Layout): Array<Fault> => {
  if (hit !== "priority" && hit !== "outputOrder") return []
  const style = { feel: true, mark: ".", splitsDigits: false, dateOrder: undefined } as const
  const ranking = outputs.filter(({ at }) => draft.headings[at]!.priority !== undefined)
  return ranking.flatMap(({ at, field }, i) => {
    const { address, priority } = draft.headings[at]!
    const values = field.domain._tag === "Choice" ? field.domain.values : []
    const places = priority!.map((text) => values.indexOf(findWord(text, values, style) ?? Number(text)))
    const known = places.filter((place) => place >= 0)
    const isInTurn = i === 0 || output.fields.indexOf(ranking[i - 1]!.field) < output.fields.indexOf(field)
    if (isInTurn && values.length > 0 && known.every((place, j) => j === 0 || known[j - 1]! < place)) return []
    const theirs = isInTurn ? `ranks the values ${listOf(priority!, "and")}` : "ranks by its outputs in this order"
    return [{ cell: address, message: `the file ${theirs}, and the literals of the table's output Schema do not` }]
  })
}

const build = (contract: Contract, draft: Draft, options: Options): Table | ReadonlyArray<Fault> => {
  if (draft.rows.length > limits.rows) throw tooManyRows()
  if (draft.headings.length > limits.columns) throw tooManyColumns()
  const layout = layoutOf(contract, draft, columnsFor(contract, options))
  const { conditions, outputs, passedOver } = layout
  const read = readRows(contract, draft, layout, options)
  const faults = [...draft.faults, ...layout.faults, ...priorityFaults(contract, draft, layout), ...read.faults]
  if (layout.faults.length > 0) return faults
  faults.push(...slipsIn(contract, draft, layout, read.rows, options))

  const axes = conditions.map(({ field, heading }, column) =>
    axisOf(
      field,
      heading,
      read.rows.map((row) => row.conditions[column]!)
    )
  )
  const space = spaceOf(contract.input, axes)
  const bytes = bytesOf(space.whole, read.rows.length)
  if (bytes > limits.indexBytes) {
    const message =
      `its index would take ${inMebibytes(bytes)}, and the limit is ${inMebibytes(limits.indexBytes)}. ` +
      "That grows as the rows times the different values in their conditions: split it into several tables"
    return [...faults, { message }]
  }
  const placed = read.rows.map((row): Row => ({
    ...row,
    region: axes.map((axis, column) => axis.atomsOf(row.conditions[column]!))
  }))
  const rows = placed.filter((row) => !row.isOtherwise).sort(rankOrder(contract))
  const otherwise = placed.find((row) => row.isOtherwise)
  const index = indexOf(space.whole, rows)
  const overlaps = overlapsOf({ contract, index, rows, space })
  for (const { message, rows } of options.strict === false ? [] : overlaps) {
    const hasBlank = !draft.feel && rows.some((row) => row.conditionTexts.includes(""))
    const row = rows[1].number
    const cell = draft.addressOf(row, (conditions[0] ?? outputs[0])?.at ?? 0)
    faults.push({ cell, row, message: hasBlank ? `${message}. A blank cell stands for any value` : message })
  }
  if (faults.length > 0) return faults

  const { hit } = contract
  const firstSettles = takesBest(hit) || ((hit === "unique" || hit === "any") && overlaps.length === 0)
  const digest = digestOf(hit, axes, allRows({ rows, otherwise }))
  return {
    contract,
    source: draft.source,
    digest,
    conditions,
    outputs,
    passedOver,
    space,
    rows,
    otherwise,
    index,
    firstSettles
  }
}

/** The error for some faults. */
export const invalid = ({ name }: Contract, source: string | undefined, faults: ReadonlyArray<Fault>): InvalidTable =>
  new InvalidTable({
    table: name,
    ...(source !== undefined && { source }),
    faults: faults.toSorted((a, b) => (a.row ?? 0) - (b.row ?? 0)).slice(0, limits.findings)
  })

/** Runs code that may throw an `Unreadable`. */
export const orInvalid = <A>(
  contract: Contract,
  source: string | undefined,
  read: () => A
): Effect.Effect<A, InvalidTable> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(read())
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error
      return Effect.fail(invalid(contract, source, [{ message: error.message }]))
    }
  })

/** Loads a draft. */
export const load = (contract: Contract, draft: Draft, options: Options): Effect.Effect<Table, InvalidTable> =>
  Effect.flatMap(
    orInvalid(contract, draft.source, () => build(contract, draft, options)),
    (built) => ("digest" in built ? Effect.succeed(built) : Effect.fail(invalid(contract, draft.source, built)))
  )
