/** Builds a value of a Schema from its fields. It goes by way of JSON, so that Effect makes the classes and wrappers. */
import * as BigDecimal from "effect/BigDecimal"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import type * as SchemaAST from "effect/SchemaAST"
import type { Literal, Ordered } from "./domain.ts"
import { canBeAbsent, type Field, fieldsIn, type Part } from "./fields.ts"
import { digitsOf, floatOf } from "./spans.ts"

/** Reads the JSON form of a Schema's decoded type. */
export type FromJson = (json: unknown, options?: SchemaAST.ParseOptions) => Result.Result<unknown, Schema.SchemaError>

/** The JSON codec of the decoded side of a Schema. */
export const codecOf = (ast: SchemaAST.AST): Schema.Codec<unknown, unknown> =>
  Schema.toCodecJson(Schema.toType(Schema.make<Schema.Top>(ast))) as never

/** Makes a `FromJson`. */
export const fromJsonOf = (ast: SchemaAST.AST): FromJson => Schema.decodeUnknownResult(codecOf(ast))

/** The JSON of a number or a date. */
export const orderedJson = ({ unit }: Pick<Ordered, "unit">, at: BigDecimal.BigDecimal): unknown => {
  if (unit === "number") return floatOf(at)
  return unit === "date" ? new Date(floatOf(at)).toJSON() : digitsOf(at)
}

/** The JSON of a literal. */
export const literalJson = (value: Literal): unknown => (typeof value === "bigint" ? String(value) : value)

/**
 * The JSON of a whole value. `given` has `undefined` for a field that is missing. A field that it lacks is left out if
 * it can be, and otherwise gets what `fill` gives.
 */
export const jsonOf = (part: Part, given: ReadonlyMap<Field, unknown>, fill: (field: Field) => unknown): unknown => {
  const { absent } = part
  if (canBeAbsent(part) && fieldsIn(part).every((field) => given.get(field) === undefined)) {
    return absent.key ? undefined : absent.option ? { _tag: "None" } : null
  }
  const value =
    part._tag === "Field"
      ? (given.get(part) ?? fill(part))
      : Object.fromEntries(
          part.parts
            .map((inner) => [inner.path.at(-1)!, jsonOf(inner, given, fill)] as const)
            .filter(([, json]) => json !== undefined)
        )
  return absent.option ? { _tag: "Some", value } : value
}

/** Whether a field can hold this JSON, with all its checks. */
export const accepts = ({ members }: Field, json: unknown): boolean =>
  members.some((member) => Result.isSuccess(fromJsonOf(member)(json)))

/** Texts that between them pass the usual checks of a string. */
export const sampleTexts: ReadonlyArray<string> = [
  "other",
  "OTHER",
  "someone@example.com",
  "00000000-0000-4000-8000-000000000000",
  ...[1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 32].flatMap((length) => ["X", "x", "0"].map((char) => char.repeat(length)))
]

/** The least JSON that has the shape of an encoded Schema. */
export const leastJson = (ast: SchemaAST.AST, depth: number = 0): unknown => {
  if (depth > 8) return null
  const inner = (type: SchemaAST.AST): unknown => leastJson(type, depth + 1)
  const isRequired = (type: SchemaAST.AST): boolean => type.context?.isOptional !== true
  switch (ast._tag) {
    case "Objects":
      return Object.fromEntries(
        ast.propertySignatures.filter(({ type }) => isRequired(type)).map(({ name, type }) => [name, inner(type)])
      )
    case "Arrays":
      return ast.elements.filter(isRequired).map(inner)
    case "Union":
      return ast.types[0] && inner(ast.types[0])
    case "Suspend":
      return inner(ast.thunk())
    case "Literal":
      return ast.literal
    case "String":
      return "0"
    case "Number":
      return 0
    case "Boolean":
      return false
    default:
      return null
  }
}
