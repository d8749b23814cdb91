import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import * as SchemaTransformation from "effect/SchemaTransformation"

/** What a Schema's JSON codec takes at one position. A union has several of these at once. */
export interface Shape {
  /** Takes any value as it is. */
  anything: boolean
  text: boolean
  boolean: boolean
  date: boolean
  null: boolean
  undefined: boolean
  /** Its values stay out of messages. */
  secret: boolean
  /** A JSON number, or a string of digits that becomes a float, a BigDecimal or a BigInt. */
  number: "json" | "float" | "decimal" | "bigint" | undefined
  /** Its numbers are whole. */
  whole: boolean
  option: Shape | undefined
  array: { readonly elements: ReadonlyArray<Lazy>; readonly rest: Lazy | undefined } | undefined
  readonly literals: Set<string>
  readonly structs: Array<Struct>
}

/** The fields of an object by their keys in the file, and the shape of any other key. */
export interface Struct {
  readonly fields: ReadonlyMap<string, { readonly optional: boolean; readonly shape: Lazy }>
  readonly rest: Lazy | undefined
}

/** Deferred, because a Schema may refer to itself. */
type Lazy = () => Shape

/** A name without its case, spaces, underscores and hyphens. */
export const fold = (name: string): string =>
  name
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[\s_-]/g, "")

const isOptional = (ast: SchemaAST.AST): boolean => SchemaAST.isOptional(SchemaAST.toEncoded(ast))

/** The id of one of Effect's own declarations, such as `effect/schema/Date`. */
export const declared = (ast: SchemaAST.AST): unknown =>
  (ast.annotations?.representation as { id?: unknown } | undefined)?.id

/** Whether these checks allow only whole numbers. */
export const hasIntCheck = (checks: ReadonlyArray<SchemaAST.Check<unknown>> = []): boolean =>
  checks.some((check) =>
    check._tag === "FilterGroup"
      ? hasIntCheck(check.checks)
      : check.annotations?.representation?.id === "effect/schema/isInt"
  )

/**
 * What Effect's own transformation from a string reads, if the chain ends in one. Those accept too much (`""` is 0,
 * and `03/04/2011` is in March), so their text is checked first. A transformation of the user's gets the text as it is.
 */
const fromString = (links: ReadonlyArray<SchemaAST.Link>): Partial<Shape> | undefined => {
  const known: ReadonlyArray<readonly [Schema.Top, Partial<Shape>]> = [
    [Schema.NumberFromString, { number: "float" }],
    [Schema.FiniteFromString, { number: "float" }],
    [Schema.BigDecimalFromString, { number: "decimal" }],
    [Schema.BigIntFromString, { number: "bigint" }],
    [Schema.DateFromString, { date: true }],
    [Schema.DateTimeUtcFromString, { date: true }]
  ]
  for (let i = links.length - 1; i >= 0; i--) {
    const { to, transformation } = links[i]!
    if (to.encoding?.some((link) => link.transformation !== Schema.Trim.ast.encoding?.[0].transformation)) break
    const match = known.find(([schema]) => schema.ast.encoding?.[0].transformation === transformation)
    if (match !== undefined) return match[1]
    const addsDefault = i > 0 && SchemaAST.isOptional(to) && !SchemaAST.isOptional(links[i - 1]!.to)
    if (!addsDefault && transformation !== SchemaTransformation.passthrough()) break
  }
  return undefined
}

/** The shape of a whole record. */
export const shapeOf = (root: SchemaAST.AST): Shape => {
  const shapes = new Map<SchemaAST.AST, Shape>()

  const get = (ast: SchemaAST.AST): Shape => {
    let shape = shapes.get(ast)
    if (shape === undefined) {
      shape = {
        anything: false,
        text: false,
        boolean: false,
        date: false,
        null: false,
        undefined: false,
        secret: false,
        number: undefined,
        whole: false,
        option: undefined,
        array: undefined,
        literals: new Set(),
        structs: []
      }
      shapes.set(ast, shape)
      add(shape, ast)
    }
    return shape
  }

  const lazy = (ast: SchemaAST.AST): Lazy => {
    let shape: Shape | undefined
    return () => (shape ??= get(ast))
  }

  const addStruct = (shape: Shape, ast: SchemaAST.Objects, renamed?: SchemaAST.Objects): void => {
    const fields = ast.propertySignatures.map(({ name, type }, i) => {
      // `encodeKeys` keeps only each field's encoded side, so the field behind it tells a date from text.
      const behind = renamed?.propertySignatures[i]?.type
      const field = behind !== undefined && SchemaAST.toEncoded(behind) === type ? behind : type
      return [String(name), { optional: isOptional(type), shape: lazy(field) }] as const
    })
    const rest = ast.indexSignatures[0]
    shape.structs.push({ fields: new Map(fields), rest: rest && lazy(rest.type) })
  }

  const addDeclaration = (shape: Shape, ast: SchemaAST.Declaration): void => {
    const id = declared(ast)
    if (id === declared(Schema.Date.ast) || id === declared(Schema.DateTimeUtc.ast)) shape.date = true
    else if (id === declared(Schema.BigDecimal.ast)) shape.number ??= "decimal"
    else if (id === "effect/schema/Option") shape.option = get(ast.typeParameters[0]!)
    else if (id === "effect/schema/Redacted") {
      shape.secret = true
      add(shape, ast.typeParameters[0]!)
    } else {
      const json = Schema.toCodecJson(Schema.make<Schema.Top>(ast)).ast
      if (json.encoding === undefined || id === undefined) shape.anything = true
      else add(shape, json)
    }
  }

  const addLiteral = (shape: Shape, literal: SchemaAST.LiteralValue): void => {
    if (typeof literal === "string") shape.literals.add(literal)
    else if (typeof literal === "boolean") shape.boolean = true
    else shape.number ??= typeof literal === "number" ? "json" : "bigint"
  }

  const add = (shape: Shape, ast: SchemaAST.AST): void => {
    if (declared(ast) === "effect/schema/Redacted") shape.secret = true
    if (hasIntCheck(ast.checks)) shape.whole = true
    if (ast.encoding !== undefined) {
      const known = fromString(ast.encoding)
      if (known !== undefined) {
        Object.assign(shape, known)
        return
      }
      const { to } = ast.encoding.at(-1)!
      const before = ast.encoding.at(-2)?.to ?? ast
      return SchemaAST.isObjects(to) && to.encoding === undefined && SchemaAST.isObjects(before)
        ? addStruct(shape, to, before)
        : add(shape, to)
    }
    switch (ast._tag) {
      case "String":
      case "TemplateLiteral":
        shape.text = true
        return
      case "Number":
        shape.number = "json"
        return
      case "BigInt":
        shape.number ??= "bigint"
        return
      case "Boolean":
        shape.boolean = true
        return
      case "Null":
        shape.null = true
        return
      case "Undefined":
      case "Void":
        shape.undefined = true
        return
      case "Never":
        return
      case "Literal":
        return addLiteral(shape, ast.literal)
      case "Enum":
        return ast.enums.forEach(([, value]) => addLiteral(shape, value))
      case "Union":
        return ast.types.forEach((member) => add(shape, member))
      case "Suspend":
        return add(shape, ast.thunk())
      case "Objects":
        return addStruct(shape, ast)
      case "Declaration":
        return addDeclaration(shape, ast)
      case "Arrays":
        // With several kinds of array, or elements after the rest, only the Schema can tell what an item is.
        if (shape.array !== undefined || ast.rest.length > 1) shape.array = { elements: [], rest: undefined }
        else shape.array = { elements: ast.elements.map(lazy), rest: ast.rest[0] && lazy(ast.rest[0]) }
        return
      default:
        shape.anything = true
    }
  }

  return get(root)
}
