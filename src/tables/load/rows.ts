/** Reads every cell of a draft, and names each that is at fault. */
import * as BigDecimal from "effect/BigDecimal"
import * as Result from "effect/Result"
import * as SchemaIssue from "effect/SchemaIssue"
import { quote, Refusal } from "../../records/errors.ts"
import { blank, type Cell, isBlank, type Reading, type Style } from "../cells/cell.ts"
import { anything, type Condition, readCondition, saysOtherwise } from "../cells/condition.ts"
import { type Constant, readConstant } from "../cells/constant.ts"
import { type Marks, markShown, type Readings } from "../cells/marks.ts"
import type { Contract } from "../contract.ts"
import type { ReadRow } from "../engine/table.ts"
import type { Fault } from "../errors.ts"
import { limits } from "../limits.ts"
import { jsonOf } from "../schema/values.ts"
import { hidden } from "../words.ts"
import { makeColumn, textOf } from "./column.ts"
import type { Draft, DraftRow, Options } from "./draft.ts"
import type { Layout, Placed } from "./headings.ts"

const faultText = ({ field, heading }: Placed, cell: Cell, reason: string): string => {
  const column = heading === "" ? "the output" : heading
  if (field.secret) return `${column} has a value that cannot be read; it is a secret, so it is not shown here`
  return cell.text.trim() === "" ? `${column} ${reason}` : `${column} ${quote(cell.text.trim())} ${reason}`
}

/** An output in words, such as `apr 7.9%`. One that can have only one value says nothing beside the others. */
const phraseOf = ({ field, heading }: Placed, text: string, outputs: number): Array<string> => {
  const { domain, name, optional } = field
  if (outputs > 1 && !optional && domain._tag === "Choice" && domain.values.length === 1) return []
  const shown = domain._tag === "Text" && /^[^"].*[ ,;]/s.test(text) ? `"${text}"` : text
  return [name === "" ? shown : `${heading} ${shown}`]
}

/** Freezes a value, and says whether it can then be given to every caller. A date or an instance could still be changed. */
const freeze = (value: unknown): boolean => {
  if (typeof value !== "object" || value === null || BigDecimal.isBigDecimal(value)) return true
  const isPlain = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype
  return isPlain && Object.values(Object.freeze(value)).every(freeze)
}

const formatIssue = SchemaIssue.makeFormatterStandardSchemaV1()

/** The rows of a draft that have no fault, and the faults of the others. */
export const readRows = (
  contract: Contract,
  draft: Draft,
  layout: Layout,
  options: Options
): { readonly rows: ReadonlyArray<ReadRow>; readonly faults: ReadonlyArray<Fault> } => {
  const { conditions, outputs } = layout
  const style: Style = { feel: draft.feel, mark: ".", splitsDigits: false, dateOrder: options.dateOrder }
  const conditionColumns = conditions.map((column) =>
    makeColumn<Condition>(column, style, true, (text, style) => readCondition(text, column.field.domain, style))
  )
  const outputColumns = outputs.map((column) =>
    makeColumn<Constant>(column, style, false, (text, style) => readConstant(text, column.field, style))
  )
  const cellIn = (row: DraftRow, { at }: Placed): Cell => row.cells[at] ?? blank
  const marksOtherwise = (row: DraftRow, column: Placed): boolean =>
    saysOtherwise(cellIn(row, column).text.trim(), column.field.domain, style)
  const isOtherwise = (row: DraftRow): boolean =>
    row.isDefault === true ||
    conditions.some((column) => marksOtherwise(row, column)) ||
    (layout.notes.some((at) => /^\s*otherwise\s*$/i.test(row.cells[at]?.text ?? "")) &&
      conditions.every((column) => /^\s*-?\s*$/.test(cellIn(row, column).text)))
  // Only the rows are counted, so their outputs can be anything.
  const hasOutput = (row: DraftRow): boolean => contract.hit !== "count" || isOtherwise(row)
  const used = [...conditions, ...outputs]
  const rules = draft.rows.filter((row) => draft.feel || used.some((column) => !isBlank(cellIn(row, column))))

  const shown = { ".": 0, ",": 0 }
  const see = (readings: Readings<unknown>): void => {
    const mark = markShown(readings)
    if (mark !== undefined) shown[mark]++
  }
  for (const row of rules) {
    conditions.forEach((column, i) => see(conditionColumns[i]!.readingsOf(cellIn(row, column))))
    outputs.forEach((column, i) => see(outputColumns[i]!.readingsOf(cellIn(row, column))))
  }
  const marks: Marks = { given: options.decimal, shown, usual: draft.usualMark }

  const faults: Array<Fault> = []
  const blamed = new Set<string>()
  let blames = 0
  const blame = (row: DraftRow, column: Placed | undefined, message: string): undefined => {
    blames++
    const origin = (column && cellIn(row, column).mergedAt) ?? { row: row.number, column: (column ?? used[0])?.at ?? 0 }
    const cell = draft.addressOf(origin.row, origin.column)
    if (!blamed.has(cell)) faults.push({ cell, row: origin.row, message })
    blamed.add(cell)
  }
  const orBlame = <A>(row: DraftRow, column: Placed, read: Reading<A> | Refusal): A | undefined =>
    read instanceof Refusal ? blame(row, column, faultText(column, cellIn(row, column), read.reason)) : read.value
  const shownText = (row: DraftRow, column: Placed): string =>
    column.field.secret ? hidden : textOf(cellIn(row, column), column.field)

  const outputOf = (row: DraftRow): Pick<ReadRow, "output" | "outputCells" | "ranks"> | undefined => {
    if (!hasOutput(row)) {
      const outputCells = outputs.map((column) => ({ text: shownText(row, column), key: "" }))
      return { output: { value: undefined, key: "", text: "" }, outputCells, ranks: [] }
    }
    const constants = outputs.map((column, i) =>
      orBlame(row, column, outputColumns[i]!.valueOf(cellIn(row, column), marks))
    )
    if (constants.includes(undefined) || layout.lacksOutput) return undefined
    const byField = new Map(outputs.map(({ field }, i) => [field, constants[i]!]))
    const json = jsonOf(
      contract.output.root,
      new Map([...byField].map(([field, it]) => [field, it.json])),
      () => undefined
    )
    const value = contract.output.fromJson(json, { errors: "all" })
    if (Result.isFailure(value)) {
      for (const { message, path = [] } of formatIssue(value.failure.issue).issues) {
        const keys = path.map((step) => String(typeof step === "object" ? step.key : step))
        const column = outputs.find(({ field }) => field.path.every((key) => keys.includes(key)))
        if (column) orBlame(row, column, new Refusal(`is not allowed: ${message}`))
        else blame(row, outputs[0], `the outputs of the row are not allowed together: ${message}`)
      }
      return undefined
    }
    const outputCells = outputs.map((column, i) => ({
      text: shownText(row, column),
      key: JSON.stringify(constants[i]!.json) ?? ""
    }))
    const phrases = outputs.flatMap((column, i) =>
      constants[i]!.json === undefined ? [] : phraseOf(column, outputCells[i]!.text, outputs.length)
    )
    const [shared, isShared] = [value.success, freeze(value.success)]
    return {
      output: {
        get value() {
          return isShared ? shared : Result.getOrThrow(contract.output.fromJson(json))
        },
        isShared,
        key: JSON.stringify(json) ?? "null",
        text: phrases.join(", ") || "nothing"
      },
      outputCells,
      ranks: contract.output.fields.map((field) => byField.get(field)?.rank)
    }
  }

  const rows: Array<ReadRow> = []
  let otherwiseRow: number | undefined
  for (const row of rules) {
    if (faults.length >= limits.findings) break
    const earlier = blames
    const banner = outputs.find((output) => {
      const { mergedAt } = cellIn(row, output)
      return mergedAt !== undefined && conditions.some((column) => cellIn(row, column).mergedAt === mergedAt)
    })
    if (banner) {
      blame(
        row,
        banner,
        "the cell is merged across conditions and outputs. If it is a heading, begin it with # and a space"
      )
      continue
    }
    const otherwise = isOtherwise(row)
    const read = conditions.map((column, i) => {
      if (marksOtherwise(row, column) && cellIn(row, column).fault === undefined) return anything
      const condition = orBlame(row, column, conditionColumns[i]!.valueOf(cellIn(row, column), marks))
      if (!otherwise || condition === undefined || condition === anything) return condition
      return orBlame<Condition>(row, column, new Refusal("is in an otherwise row, which can have no conditions"))
    })
    if (otherwise && otherwiseRow !== undefined) {
      blame(row, conditions[0], `row ${otherwiseRow} says otherwise too; keep one of the two`)
    }
    if (otherwise) otherwiseRow ??= row.number
    const output = outputOf(row)
    if (output === undefined || blames > earlier) continue
    const conditionTexts = conditions.map((column, i) =>
      read[i] === anything ? cellIn(row, column).text.trim() : shownText(row, column)
    )
    rows.push({
      number: row.number,
      isOtherwise: otherwise,
      conditions: read as Array<Condition>,
      conditionTexts,
      ...output
    })
  }
  if (rules.length === 0 && draft.faults.length === 0) faults.push({ message: "it has no rows below its headings" })
  return { rows, faults }
}
