import * as Predicate from "effect/Predicate"
import { readDate } from "./dates.ts"
import { quote, Refusal } from "./errors.ts"
import { isAbridged, makeNumbers, toFloat, wholeDigits } from "./numbers.ts"
import type { Options } from "./options.ts"
import { fold, type Shape, type Struct } from "./shape.ts"
import { checkDepth, exactNumbers } from "./source.ts"
import type { Text } from "./text.ts"

/** What conversion needs to know of the file. */
export interface Dialect {
  /** Every value is text, and an empty one stands for nothing. */
  readonly cells: boolean
  /** Files of this kind write decimals with a point. */
  readonly decimalPoint: boolean
  readonly whyUnreliable: Text["whyUnreliable"]
}

type Fields = Readonly<Record<PropertyKey, unknown>>

/** The words for false and true. */
export const booleans: ReadonlyArray<readonly [no: string, yes: string]> = [
  ["false", "true"],
  ["no", "yes"],
  ["n", "y"],
  ["f", "t"],
  ["0", "1"]
]

const at = (exact: unknown, key: PropertyKey): unknown => (exact === undefined ? undefined : (exact as Fields)[key])

const takesText = (shape: Shape): boolean =>
  shape.text || shape.anything || (shape.option !== undefined && takesText(shape.option))

/** Whether a value stands for no value. In JSON, an empty string is a value wherever text is. */
const isNothing = (shape: Shape, value: unknown, cell: boolean): boolean =>
  value === null ||
  (typeof value === "string" && value.trim() === "" && (cell || !(takesText(shape) || shape.literals.has(value))))

/** The member of a union that a record is meant as: its tags match, and it has the required fields. */
const pickStruct = (structs: ReadonlyArray<Struct>, value: Fields): Struct => {
  if (structs.length === 1) return structs[0]!
  const tagged = structs.filter(({ fields }) =>
    [...fields].every(([key, field]) => {
      const { literals, text, number } = field.shape()
      const tag = typeof value[key] === "string" ? value[key].trim() : ""
      return tag === "" || literals.size === 0 || text || number !== undefined || literals.has(tag)
    })
  )
  const complete = tagged.find(({ fields }) =>
    [...fields].every(([key, { optional }]) => optional || (value[key] ?? "") !== "")
  )
  return complete ?? tagged[0] ?? structs[0]!
}

/**
 * Makes the function that brings a record, as the file has it, to the form that the Schema's JSON codec takes, or to a
 * `Refusal`. It only respells: what it does not recognise is left for the Schema to judge. `exact` is the same record
 * with its numbers as text, when a float would change one.
 */
export const makeConvert = (
  root: Shape,
  options: Options,
  dialect: Dialect
): ((value: unknown, exact: unknown) => unknown) => {
  const numbers = makeNumbers(options.decimal, dialect.decimalPoint)

  const fromDigits = (shape: Shape, digits: string): unknown => {
    if (shape.number === "decimal") return digits
    if (shape.number === "bigint") return wholeDigits(digits) ?? new Refusal("is not a whole number")
    const float = toFloat(digits)
    return shape.number === "json" || float instanceof Refusal ? float : digits
  }

  const fromText = (shape: Shape, text: string, cell: boolean): unknown => {
    let refusal: Refusal | undefined
    if (shape.number !== undefined) {
      // JSON has no such numbers, so the codec writes them as strings.
      if (!cell && /^(?:NaN|-?Infinity)$/.test(text)) return text
      if ((shape.whole || shape.number === "bigint" || shape.number === "decimal") && isAbridged(text)) {
        return new Refusal("may have lost digits in a spreadsheet; format its column as text, and export it again")
      }
      const digits = numbers.read(text)
      if (typeof digits === "string") return fromDigits(shape, digits)
      refusal = digits
    }
    if (shape.date) return readDate(text, options.dateOrder)
    if (shape.boolean) {
      const word = text.toLowerCase()
      const pair = booleans.find((words) => words.includes(word))
      return pair === undefined ? new Refusal("is not true or false") : word === pair[1]
    }
    return refusal ?? text
  }

  const fromJsonCell = (shape: Shape, text: string): unknown => {
    let value: unknown
    try {
      value = checkDepth(text) ?? JSON.parse(text)
    } catch {
      return new Refusal("the cell is not valid JSON")
    }
    return value instanceof Refusal ? value : convert(shape, value, exactNumbers(text), false)
  }

  const about = (shape: Shape, text: string, result: unknown): unknown =>
    result instanceof Refusal
      ? new Refusal(shape.secret ? `the value ${result.reason.split(":")[0]}` : `${quote(text)} ${result.reason}`)
      : result

  const fromString = (shape: Shape, value: string, cell: boolean): unknown => {
    const reason = dialect.whyUnreliable(value)
    if (reason !== undefined) return new Refusal(reason)
    if (shape.literals.has(value) || (shape.anything && !cell)) return value
    const text = value.trim()
    if (shape.text || shape.anything) return options.trim === false ? value : cell ? text : withoutPadding(value)
    if (shape.literals.has(text)) return text
    if (cell && (shape.structs.length > 0 || shape.array !== undefined) && /^[[{]/.test(text))
      return fromJsonCell(shape, text)
    return about(shape, text, fromText(shape, text, cell))
  }

  const fromNumber = (shape: Shape, value: number, exact: unknown): unknown => {
    if (shape.anything || (shape.number === "json" && Math.abs(value) <= Number.MAX_SAFE_INTEGER)) return value
    const digits = typeof exact === "string" ? exact : String(value)
    if (shape.number !== undefined) return about(shape, digits, fromDigits(shape, digits))
    // Exporters write a code such as 536365 as a number. A fraction has lost its spelling, and stays an error.
    return shape.text && /^-?\d+$/.test(digits) ? digits : value
  }

  const fromObject = ({ fields, rest }: Struct, value: Fields, exact: unknown, cell: boolean): unknown => {
    // Keys that the Schema may not know are kept: a union can still settle on another member.
    const out: Record<string, unknown> = { ...value }
    let refusal: Refusal | undefined
    const put = (key: string, from: string, shape: Shape, optional: boolean): void => {
      const item = value[from]
      const keepsNull = item === null && (shape.null || shape.anything)
      if (optional && !keepsNull && isNothing(shape, item, cell)) {
        delete out[key]
        return
      }
      const converted = convert(shape, item, at(exact, from), cell)
      if (converted instanceof Refusal) refusal ??= new Refusal(converted.reason, [key, ...converted.path])
      else out[key] = converted
    }
    let unknownKeys: Array<readonly [key: string, folded: string]> | undefined
    for (const [key, { optional, shape }] of fields) {
      if (Object.hasOwn(value, key)) put(key, key, shape(), optional)
      else if (!cell && rest === undefined) {
        unknownKeys ??= Object.keys(value).flatMap((other) =>
          fields.has(other) ? [] : [[other, fold(other)] as const]
        )
        const wanted = fold(key)
        const matches = unknownKeys.filter(([, folded]) => folded === wanted)
        if (matches.length === 1) put(key, matches[0]![0], shape(), optional)
        if (matches.length > 1) refusal ??= new Refusal("several keys are spelled like this one; keep one", [key])
      }
    }
    if (rest !== undefined) for (const key of Object.keys(value)) if (!fields.has(key)) put(key, key, rest(), false)
    return refusal ?? out
  }

  const fromArray = (
    { elements, rest }: Shape["array"] & {},
    value: ReadonlyArray<unknown>,
    exact: unknown
  ): unknown => {
    const out: Array<unknown> = []
    for (const [i, item] of value.entries()) {
      const shape = elements[i] ?? rest
      const converted = shape === undefined ? item : convert(shape(), item, at(exact, i), false)
      if (converted instanceof Refusal) return new Refusal(converted.reason, [i, ...converted.path])
      out.push(converted)
    }
    return out
  }

  const fromOption = (shape: Shape, value: unknown, exact: unknown, cell: boolean): unknown => {
    if (Predicate.isTagged(value, "None")) return value
    const some = Predicate.isTagged(value, "Some")
      ? convert(shape, at(value, "value"), at(exact, "value"), cell)
      : convert(shape, value, exact, cell)
    return some instanceof Refusal ? some : { _tag: "Some", value: some }
  }

  const convert = (shape: Shape, value: unknown, exact: unknown, cell: boolean): unknown => {
    if (isNothing(shape, value, cell)) {
      if (shape.null || shape.undefined) return null
      if (shape.option !== undefined) return { _tag: "None" }
      if (value === null ? shape.anything : shape.literals.has("")) return value && ""
      if (value === null || !takesText(shape))
        return new Refusal(`is ${value === null ? "null" : "empty"}, and a value is required`)
    }
    if (shape.option !== undefined) return fromOption(shape.option, value, exact, cell)
    if (typeof value === "string") return fromString(shape, value, cell)
    if (typeof value === "number") return fromNumber(shape, value, exact)
    if (shape.anything) return value
    if (Array.isArray(value)) return shape.array === undefined ? value : fromArray(shape.array, value, exact)
    if (!Predicate.isObject(value) || shape.structs.length === 0) return value
    return fromObject(pickStruct(shape.structs, value), value, exact, cell)
  }

  return (value, exact) => {
    const marks = numbers.marks()
    const converted = convert(root, value, exact, dialect.cells)
    // A decimal mark first shown in this record also bears on the fields before it.
    return numbers.marks() === marks ? converted : convert(root, value, exact, dialect.cells)
  }
}

/** Drops spaces only: a line break or tab at the edge of a JSON string was escaped on purpose. */
const withoutPadding = (text: string): string => {
  let start = 0
  let end = text.length
  while (start < end && text[start] === " ") start++
  while (end > start && text[end - 1] === " ") end--
  return text.slice(start, end)
}
