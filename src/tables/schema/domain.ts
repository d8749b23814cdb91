/** The values that a field's Schema allows, as far as a table can reason about them. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "effect/DateTime"
import type * as SchemaAST from "effect/SchemaAST"
import { declared, hasIntCheck } from "../../records/shape.ts"
import { type Cut, everything, type Span, within } from "./spans.ts"

/** A value that a Schema can list. */
export type Literal = SchemaAST.LiteralValue

/** Numbers or dates. */
export interface Ordered {
  readonly _tag: "Ordered"
  readonly unit: "number" | "bigint" | "decimal" | "date"
  readonly whole: boolean
  readonly bounds: Span
}

/** What a field can hold. `Other` can be an output, but no condition can test it. */
export type Domain =
  | Ordered
  | { readonly _tag: "Choice"; readonly values: ReadonlyArray<Literal> }
  | { readonly _tag: "Text" }
  | { readonly _tag: "Other" }

/** A finite number, a bigint, a BigDecimal or a date as an exact number. Anything else gives `undefined`. */
export const exactly = (value: unknown): BigDecimal.BigDecimal | undefined => {
  if (BigDecimal.isBigDecimal(value)) return value
  if (typeof value === "bigint") return BigDecimal.fromBigInt(value)
  if (DateTime.isDateTime(value)) return exactly(value.epochMilliseconds)
  if (value instanceof Date) return exactly(value.getTime())
  return Number.isFinite(value) ? BigDecimal.fromNumberUnsafe(value as number) : undefined
}

interface Limits {
  readonly minimum?: unknown
  readonly maximum?: unknown
  readonly exclusiveMinimum?: boolean
  readonly exclusiveMaximum?: boolean
}

const cutAt = (limit: unknown, after: boolean): Cut | undefined => {
  const at = exactly(limit)
  return at && { at, after }
}

/** The values that some checks allow, as they state it for Effect's generator. No other annotation covers BigDecimal. */
export const boundsOf = (checks: ReadonlyArray<SchemaAST.Check<unknown>> = []): Span =>
  checks.reduce((bounds: Span, check) => {
    if (check._tag === "FilterGroup") return within(bounds, boundsOf(check.checks))
    const limits = (check.annotations?.arbitraryConstraint ?? {}) as Limits
    const from = cutAt(limits.minimum, limits.exclusiveMinimum === true)
    return within(bounds, { from, to: cutAt(limits.maximum, limits.exclusiveMaximum !== true) })
  }, everything)

const unitOf = (ast: SchemaAST.AST): Ordered["unit"] | undefined => {
  if (ast._tag === "Number") return "number"
  if (ast._tag === "BigInt") return "bigint"
  if (ast._tag !== "Declaration") return undefined
  if (declared(ast) === "effect/schema/BigDecimal") return "decimal"
  return declared(ast) === "effect/schema/Date" || declared(ast) === "effect/schema/DateTimeUtc" ? "date" : undefined
}

const literalsOf = (ast: SchemaAST.AST): ReadonlyArray<Literal> | undefined => {
  if (ast._tag === "Literal") return [ast.literal]
  if (ast._tag === "Enum") return ast.enums.map(([, value]) => value)
  return ast._tag === "Boolean" ? [true, false] : undefined
}

/** The domain of a union of these members, of which none is itself a union or stands for a missing value. */
export const domainOf = (members: ReadonlyArray<SchemaAST.AST>): Domain => {
  const values = [...new Set(members.flatMap((member) => literalsOf(member) ?? []))]
  const open = members.filter((member) => literalsOf(member) === undefined)
  if (open.length === 0) return values.length === 0 ? { _tag: "Other" } : { _tag: "Choice", values }
  if (open.every(({ _tag }) => _tag === "String" || _tag === "TemplateLiteral")) {
    return values.every((value) => typeof value === "string") ? { _tag: "Text" } : { _tag: "Other" }
  }
  const unit = unitOf(open[0]!)
  if (unit === undefined || open.some((member) => unitOf(member) !== unit)) return { _tag: "Other" }
  if (values.some((value) => typeof value !== unit)) return { _tag: "Other" }
  const hasInts = open.every(({ checks }) => hasIntCheck(checks)) && values.every(Number.isInteger)
  const whole = unit === "bigint" || unit === "date" || hasInts
  return { _tag: "Ordered", unit, whole, bounds: members.length === 1 ? boundsOf(open[0]!.checks) : everything }
}
