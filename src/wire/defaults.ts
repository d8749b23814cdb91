import type * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"

/** Settings of a format that writes a placeholder where there is no value. */
export interface DefaultOptions {
  /** The JSON of `default(T)`. Give it for a struct, which .NET cannot read from `null`. */
  readonly defaultValue?: Schema.Json | undefined
}

const isNumeric = (ast: SchemaAST.AST): boolean => {
  switch (ast._tag) {
    case "Number":
    case "BigInt":
      return true
    case "Literal":
      return typeof ast.literal === "number"
    case "Enum":
      return ast.enums.every(([, value]) => typeof value === "number")
    case "Union":
      return ast.types.every(isNumeric)
    default:
      return false
  }
}

const isBuiltIn = (
  annotations: { readonly representation?: unknown } | undefined,
  ...names: Array<string>
): boolean => {
  const id = (annotations?.representation as { readonly id?: string } | undefined)?.id
  return names.some((name) => id === `effect/schema/${name}`)
}

/** What .NET writes for `default(T)`, as far as a Schema shows which type `T` is. */
export const defaultOf = (schema: Schema.Constraint, options: DefaultOptions | undefined): Schema.Json => {
  if (options?.defaultValue !== undefined) return options.defaultValue
  const encoded = SchemaAST.toEncoded(schema.ast)
  if (isNumeric(encoded)) return 0
  if (encoded._tag === "Boolean") return false
  // An object is readable whether Flow.Core's None is a struct, as in version 1, or a class.
  if (encoded._tag === "Void") return {}
  // A codec of this package, such as a ValueRecord, hides the type of what it wraps.
  if (encoded._tag !== "String" && encoded._tag !== "Declaration") return null
  if (isBuiltIn(schema.ast.annotations, "DateTimeUtc", "Date")) return "0001-01-01T00:00:00"
  const checks = [...(encoded.checks ?? []), ...(schema.ast.checks ?? [])]
  return checks.some((check) => isBuiltIn(check.annotations, "isUUID", "isGUID"))
    ? "00000000-0000-0000-0000-000000000000"
    : null
}
