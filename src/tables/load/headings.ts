/** Finds the field of each column. A column that has none is a fault, unless it is plainly one of notes. */
import { quote } from "../../records/errors.ts"
import { fold } from "../../records/shape.ts"
import { isBlank } from "../cells/cell.ts"
import type { Columns, Contract } from "../contract.ts"
import type { Column } from "../engine/table.ts"
import type { Fault } from "../errors.ts"
import type { Field } from "../schema/fields.ts"
import { listOf, nearest } from "../words.ts"
import type { Draft, Heading } from "./draft.ts"

/** A column, and where it is in the draft. */
export interface Placed extends Column {
  readonly at: number
}

/** What the columns of a draft stand for. */
export interface Layout {
  readonly conditions: ReadonlyArray<Placed>
  readonly outputs: ReadonlyArray<Placed>
  /** The positions of the columns of notes. */
  readonly notes: ReadonlyArray<number>
  /** Those of their headings that do not plainly say so. */
  readonly passedOver: ReadonlyArray<string>
  /** Whether an output that needs a column has none. */
  readonly lacksOutput: boolean
  readonly faults: ReadonlyArray<Fault>
}

const notes =
  /^(?:#.*|(?:notes?|comments?|remarks?|annotations?)(?:[\s:(\d].*)?|description|(?:rule|row)(?:[ _]?(?:id|name|number|no\.?|#))?|no\.?|id)$/is

const plainly = (name: string): string => fold(name).replaceAll(".", "")

const named = (fields: ReadonlyArray<Field>, name: string): Field | undefined => {
  const alike = name === "" ? [] : fields.filter((field) => plainly(field.name) === plainly(name))
  return alike.length === 1 ? alike[0] : alike.find((field) => field.name === name)
}

/** Makes the function that gives a heading's entry in `columns`, whatever its case and spacing. */
const lookUpIn = (columns: Columns): ((heading: string) => string | null | undefined) => {
  const folded = new Map(Object.entries(columns).map(([heading, name]) => [fold(heading), name]))
  return (heading) => (Object.hasOwn(columns, heading) ? columns[heading] : folded.get(fold(heading)))
}

/** Makes the function that counts the fields which a row of cells names, to tell the header from a title. */
export const countNames = (
  { input, output }: Contract,
  columns: Columns
): ((texts: ReadonlyArray<string>) => number) => {
  const names = new Set([...input.fields, ...output.fields].map(({ name }) => plainly(name)))
  const lookUp = lookUpIn(columns)
  return (texts) =>
    new Set(texts.map((text) => plainly(lookUp(text) ?? text)).filter((it) => it !== "" && names.has(it))).size
}

const likelyField = (name: string, fields: ReadonlyArray<Field>, slips: number): string | undefined => {
  const key = plainly(name)
  const near = nearest(
    key,
    fields.map((field) => plainly(field.name)),
    slips
  )
  return fields.find((field) => plainly(field.name) === near)?.name
}

const slipFor = (name: string, fields: ReadonlyArray<Field>): string | undefined => {
  const { length } = plainly(name)
  return length > 3 ? likelyField(name, fields, length > 6 ? 2 : 1) : undefined
}

const wordsOf = (name: string): ReadonlyArray<string> =>
  name
    .replace(/(\p{Ll})(\p{Lu})/gu, "$1 $2")
    .toLowerCase()
    .match(/[\p{L}\p{N}]+/gu) ?? []

/** The field that a heading could be meant for: it is a slip away, or the words of one are all in the other. */
const suspectOf = (name: string, fields: ReadonlyArray<Field>): string | undefined => {
  const words = wordsOf(name)
  const isAmong = (some: ReadonlyArray<string>, all: ReadonlyArray<string>): boolean =>
    some.length > 0 && some.every((word) => all.includes(word))
  const isAlike = ({ path }: Field): boolean => {
    const own = wordsOf(path.at(-1) ?? "")
    return isAmong(own, words) || isAmong(words, own)
  }
  return slipFor(name, fields) ?? fields.find(isAlike)?.name
}

const whyUnknown = (name: string, unused: ReadonlyArray<Field>): string => {
  if (name === "") return 'the column has cells and no heading; name its field, or head it "notes"'
  const key = plainly(name)
  const isPart = ({ path }: Field): boolean => path.length > 0 && key.includes(plainly(path.at(-1)!))
  const guess =
    likelyField(name, unused, key.length > 4 ? 2 : 1) ?? suspectOf(name, unused) ?? unused.find(isPart)?.name
  const orNotes = notes.test(name) ? " If the column holds notes, head it # alone" : ""
  if (guess !== undefined) return `${quote(name)} is not a field of the table; did you mean ${quote(guess)}?${orNotes}`
  const names = unused.map((field) => field.name).filter((name) => name !== "")
  const choices = names.length === 0 ? "" : `, such as ${listOf(names, "or")}`
  return `${quote(name)} is not a field of the table${choices}. If the column holds notes, begin its heading with #`
}

/** Whether a first column, headed such as `ID`, holds 1, 2, 3 or R1, R2, R3. */
const numbersTheRules = ({ feel, headings, rows }: Draft): boolean =>
  !feel &&
  rows.length > 1 &&
  notes.test(headings[0]!.names[0] ?? "") &&
  rows.every(({ cells }, i) => Number(/^\s*\p{L}{0,4}[- ]?(\d{1,5})\s*$/u.exec(cells[0]?.text ?? "")?.[1]) === i + 1)

/** Lays a draft's columns over a contract's fields. */
export const layoutOf = (contract: Contract, draft: Draft, columns: Columns): Layout => {
  const { input, output } = contract
  const lookUp = lookUpIn(columns)
  const faults: Array<Fault> = []
  const placed = new Map<Field, Placed>()
  const noteColumns: Array<number> = []
  const fault = ({ address }: Heading, message: string): undefined => {
    faults.push({ cell: address, message })
  }
  const place = (field: Field, at: number, name: string): void => {
    const heading = name.replace(/\s+/g, " ")
    placed.set(field, { field, heading, at, addressIn: (row) => draft.addressOf(row, at) })
  }

  const matches = draft.headings.map((heading) => {
    const given = heading.names.map(lookUp).find((name) => name !== undefined)
    const names =
      given === undefined ? (heading.doubt === undefined ? heading.names : []) : given === null ? [] : [given]
    const find = (fields: ReadonlyArray<Field>): Field | undefined =>
      names.map((name) => named(fields, name)).find((field) => field !== undefined)
    const asInput = heading.role === "output" ? undefined : find(input.fields)
    return { asInput, asOutput: heading.role === "input" ? undefined : find(output.fields), isNotes: given === null }
  })
  const strangers: Array<number> = []
  for (const [at, { asInput, asOutput, isNotes }] of matches.entries()) {
    const heading = draft.headings[at]!
    const name = heading.names[0] ?? ""
    // Of two columns for a field that is on both sides, the first is the condition.
    const hasLater = matches.some((other, i) => i > at && other.asOutput === asOutput)
    const field = asInput && asOutput && hasLater ? asInput : (asOutput ?? asInput)
    if (isNotes) noteColumns.push(at)
    else if (field === undefined) strangers.push(at)
    else if (placed.has(field)) {
      fault(
        heading,
        `${quote(name)} is also in ${draft.headings[placed.get(field)!.at]!.address}; give a field one column`
      )
    } else if (field === asInput && field.domain._tag === "Other") {
      fault(heading, `${quote(name)} is not a number, a date, text or a literal, so no cell can test it`)
    } else place(field, at, name)
  }

  const unused = (): Array<Field> => [...input.fields, ...output.fields].filter((field) => !placed.has(field))
  const unknown = strangers.filter((at) => {
    const { names, role } = draft.headings[at]!
    const name = names[0] ?? ""
    if (role !== undefined) return true
    const cells = name === "" ? draft.rows.map((row) => row.cells[at]) : []
    // A data frame's index has no heading, and counts from 0.
    const isIdle = cells.every(isBlank) || (at === 0 && cells.every((cell, i) => cell?.text === String(i)))
    const isNotes = name === "" ? isIdle : notes.test(name) && suspectOf(name, unused()) === undefined
    if (isNotes) noteColumns.push(at)
    return !isNotes
  })

  // A lone output needs no name. Where it has one, a spreadsheet may leave it out, but may not give another.
  const [lone, last] = [output.fields.length === 1 ? output.fields[0] : undefined, unknown.at(-1)]
  if (lone !== undefined && last !== undefined && !placed.has(lone)) {
    const { names, role } = draft.headings[last]!
    const isLast = [...placed.values()].every(({ at }) => at < last)
    const isSlip = slipFor(names[0] ?? "", unused()) !== undefined
    if (role === "output" || (role === undefined && isLast && ((lone.name === "" && !isSlip) || !names[0]))) {
      place(lone, last, names[0] || lone.name)
      unknown.pop()
    }
  }

  // Read as a test of the input's own id, such a column would keep every row from matching.
  const [first, second] = [...placed.values()].filter(({ field }) => input.fields.includes(field))
  if (
    second &&
    first!.at === 0 &&
    first!.field.domain._tag === "Text" &&
    lookUp(first!.heading) === undefined &&
    numbersTheRules(draft)
  ) {
    const remedy = "If it numbers them, head it #. If it is a condition, put its values in quotes"
    fault(
      draft.headings[0]!,
      `${quote(first!.heading)} is a field of the input, but seems to number the rules. ${remedy}`
    )
  }
  for (const at of unknown) {
    const heading = draft.headings[at]!
    fault(heading, heading.doubt ?? whyUnknown(heading.names[0] ?? "", unused()))
  }
  const lacking = output.fields.filter((field) => !placed.has(field) && !field.optional && contract.hit !== "count")
  for (const field of lacking) {
    faults.push({ message: `there is no column for the output${field.name === "" ? "" : ` ${quote(field.name)}`}` })
  }
  const sideOf = (fields: ReadonlyArray<Field>): Array<Placed> =>
    [...placed.values()].filter(({ field }) => fields.includes(field)).sort((a, b) => a.at - b.at)
  const passedOver = noteColumns
    .map((at) => draft.headings[at]!.names[0] ?? "")
    .filter((name) => !/^(?:#?|notes?|comments?)$/i.test(name))
  return {
    conditions: sideOf(input.fields),
    outputs: sideOf(output.fields),
    notes: noteColumns,
    passedOver,
    lacksOutput: lacking.length > 0,
    faults
  }
}
