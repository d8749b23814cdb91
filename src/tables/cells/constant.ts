/** An output cell, read as the JSON of its field. */
import * as BigDecimal from "effect/BigDecimal"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import type * as SchemaAST from "effect/SchemaAST"
import { Refusal } from "../../records/errors.ts"
import { checkDepth } from "../../records/source.ts"
import { exactly, type Literal, type Ordered } from "../schema/domain.ts"
import type { Field } from "../schema/fields.ts"
import { digitsOf } from "../schema/spans.ts"
import { codecOf, literalJson, orderedJson } from "../schema/values.ts"
import type { Reading, Style } from "./cell.ts"
import { feelExpression, findWord, notAmong, numbersAmong, type Point, readPoint, unquote } from "./scalars.ts"

/** The value of an output cell. */
export interface Constant {
  /** It is `undefined` for no value. */
  readonly json: unknown
  /** Where it stands among its field's values: a number itself, or the position of a literal. */
  readonly rank?: BigDecimal.BigDecimal
}

const reading = (value: Constant, meaning: string, isOdd: boolean = false): Reading<Constant> => ({
  value,
  meaning,
  isOdd
})

const signedPoint = (text: string, domain: Ordered, style: Style): Point | Refusal => {
  const owed = style.feel || domain.unit === "date" ? null : /^\((.+)\)$|^(.*\d)-$/s.exec(text)
  return readPoint(owed ? `-${owed[1] ?? owed[2]}` : text, domain, style)
}

const ofOrdered = (text: string, domain: Ordered, style: Style): Reading<Constant> | Refusal => {
  const point = signedPoint(text, domain, style)
  if (point instanceof Refusal) {
    const computes = point.reason === "is not a number" && /^=|[*/+]/.test(text) && /\d/.test(text)
    return computes ? new Refusal("is not a number. An output is a constant: compute in a step after the table") : point
  }
  if (domain.whole && !BigDecimal.isInteger(point.at)) return new Refusal("is not a whole number")
  return reading({ json: orderedJson(domain, point.at), rank: point.at }, digitsOf(point.at), point.isOdd)
}

const ofChoice = (text: string, values: ReadonlyArray<Literal>, style: Style): Reading<Constant> | Refusal => {
  const numbers = numbersAmong(values)
  const point = numbers && signedPoint(text, numbers, style)
  const isPoint = (value: Literal): boolean => {
    const at = exactly(value)
    return at !== undefined && point !== undefined && !(point instanceof Refusal) && BigDecimal.equals(at, point.at)
  }
  const value = findWord(text, values, style) ?? values.find(isPoint)
  if (value === undefined) return notAmong(text, values, style)
  return reading({ json: literalJson(value), rank: BigDecimal.fromNumberUnsafe(values.indexOf(value)) }, String(value))
}

const ofText = (text: string, style: Style): Reading<Constant> | Refusal => {
  const quoted = unquote(text, style)
  if (quoted === undefined && style.feel) return feelExpression()
  if (quoted === undefined && /^=.|^[$#]\{/s.test(text)) {
    return new Refusal("is an expression, which is not supported. If it is the text itself, put it in quotes")
  }
  return reading({ json: quoted ?? text }, quoted ?? text)
}

const parsed = (text: string): ReadonlyArray<unknown> => {
  try {
    return checkDepth(text) ? [] : [JSON.parse(text)]
  } catch {
    return []
  }
}

// The field's own Schema decodes the cell, as text or as JSON. So `Schema.DurationFromString` reads "30 days".
const ofOther = (text: string, members: ReadonlyArray<SchemaAST.AST>, style: Style): Reading<Constant> | Refusal => {
  let problem = feelExpression()
  for (const given of [...parsed(text), ...(style.feel ? [] : [text])]) {
    for (const member of members) {
      const codec = Schema.toCodecJson(Schema.make<Schema.Codec<unknown, unknown>>(member))
      const json = Result.flatMap(Schema.decodeUnknownResult(codec)(given), (value) =>
        Schema.encodeUnknownResult(codecOf(member))(value)
      )
      if (Result.isSuccess(json)) return reading({ json: json.success }, text)
      problem = new Refusal(`does not fit its field, as text or as JSON: ${json.failure.message}`)
    }
  }
  return problem
}

/** Reads an output whose text has been trimmed. A refusal's reason is worded to follow the quoted cell. */
export const readConstant = (text: string, field: Field, style: Style): Reading<Constant> | Refusal => {
  const { domain } = field
  const isWord = domain._tag === "Choice" && findWord(text, domain.values, style) !== undefined
  if (!isWord && /^(?:[-–—]?|null)$/.test(text)) {
    return field.optional ? reading({ json: undefined }, "") : new Refusal("needs a value")
  }
  switch (domain._tag) {
    case "Ordered":
      return ofOrdered(text, domain, style)
    case "Choice":
      return ofChoice(text, domain.values, style)
    case "Text":
      return ofText(text, style)
    case "Other":
      return ofOther(text, field.members, style)
  }
}
