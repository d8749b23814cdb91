/**
 * A quick test that an input fits its Schema. Effect's parser takes several times as long as a decision, so the usual
 * kinds of field are tested here, with the Schema's own checks. The parser judges the rest, and words every failure.
 */
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import { hasIntCheck } from "../../records/shape.ts"
import { boundsOf } from "./domain.ts"
import { floatOf } from "./spans.ts"

type Test = (value: unknown) => boolean

const byParser = (ast: SchemaAST.AST): Test => Schema.is(Schema.make<Schema.Top>(ast))

const filtersOf = (checks: ReadonlyArray<SchemaAST.Check<unknown>> = []): Array<SchemaAST.Filter<unknown>> =>
  checks.flatMap((check) => (check._tag === "FilterGroup" ? filtersOf(check.checks) : [check]))

const noOptions: SchemaAST.ParseOptions = {}

const ofPrimitive = (ast: SchemaAST.AST, type: string): Test => {
  const filters = filtersOf(ast.checks)
  return (value) => {
    if (typeof value !== type) return false
    for (let i = 0; i < filters.length; i++) if (filters[i]!.run(value, ast, noOptions) !== undefined) return false
    return true
  }
}

// Effect's checks of order call through several layers, and are most of the cost of a usual input.
const plainCheck = /^effect\/schema\/is(?:Finite|Int|Between|(?:Greater|Less)Than(?:OrEqualTo)?)$/

/** Takes a finite number that is strictly inside all bounds at once. Any other goes through the checks themselves. */
const ofNumber = (ast: SchemaAST.AST): Test => {
  const inFull = ofPrimitive(ast, "number")
  const filters = filtersOf(ast.checks)
  if (!filters.every(({ annotations }) => plainCheck.test(annotations?.representation?.id ?? ""))) return inFull
  const { from, to } = boundsOf(ast.checks)
  const [least, most] = [from ? floatOf(from.at) : -Infinity, to ? floatOf(to.at) : Infinity]
  const isWhole = hasIntCheck(ast.checks)
  return (value) =>
    (typeof value === "number" && value > least && value < most && (!isWhole || Number.isSafeInteger(value))) ||
    inFull(value)
}

const ofStruct = ({ propertySignatures }: SchemaAST.Objects): Test => {
  const fields = propertySignatures.map(({ name, type }) => ({
    name,
    optional: SchemaAST.isOptional(type),
    test: quickTest(type)
  }))
  return (value) => {
    if (typeof value !== "object" || value === null || Array.isArray(value)) return false
    for (let i = 0; i < fields.length; i++) {
      const { name, optional, test } = fields[i]!
      const field = (value as Record<PropertyKey, unknown>)[name]
      if (field === undefined && !(name in value) ? !optional : !test(field)) return false
    }
    return true
  }
}

const ofUnion = ({ types }: SchemaAST.Union): Test => {
  if (types.every((type) => type._tag === "Literal" && type.checks === undefined)) {
    const values = new Set<unknown>(types.map((type) => (type as SchemaAST.Literal).literal))
    return (value) => values.has(value)
  }
  const tests = types.map(quickTest)
  return (value) => tests.some((test) => test(value))
}

/** Makes the test for the decoded side of a Schema. */
export const quickTest = (ast: SchemaAST.AST): Test => {
  const { _tag } = ast
  if (_tag === "Number") return ofNumber(ast)
  if (_tag === "String" || _tag === "Boolean" || _tag === "BigInt") {
    return ofPrimitive(ast, _tag.toLowerCase())
  }
  if (ast.checks !== undefined) return byParser(ast)
  if (_tag === "Null") return (value) => value === null
  if (_tag === "Undefined") return (value) => value === undefined
  if (_tag === "Literal") return (value) => value === ast.literal
  if (_tag === "Union" && ast.options?.mode !== "oneOf") return ofUnion(ast)
  const isStruct = _tag === "Objects" && ast.indexSignatures.length === 0 && ast.propertySignatures.length > 0
  return isStruct ? ofStruct(ast) : byParser(ast)
}
