/** The fields of a table's input or output, read from the decoded side of its Schema. */
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import * as SchemaAST from "effect/SchemaAST"
import { declared } from "../../records/shape.ts"
import { type Domain, domainOf } from "./domain.ts"

interface Position {
  /** The keys that lead to it. They are none for the whole value. */
  readonly path: ReadonlyArray<string>
  /** The ways in which it can be without a value. */
  readonly absent: { readonly key: boolean; readonly null: boolean; readonly option: boolean }
}

/** A value that a column can stand for. */
export interface Field extends Position {
  readonly _tag: "Field"
  /** Its dotted path. */
  readonly name: string
  readonly domain: Domain
  /** Its Schemas, without those that stand for no value. */
  readonly members: ReadonlyArray<SchemaAST.AST>
  /** Whether it, or an object around it, can be without a value. */
  readonly optional: boolean
  /** Whether it, or an object around it, is a `Redacted`. */
  readonly secret: boolean
  /** Takes it from a value that fits the Schema. A missing one is `undefined`. */
  readonly read: (value: unknown) => unknown
}

/** An object of fields. */
export interface Group extends Position {
  readonly _tag: "Group"
  readonly parts: ReadonlyArray<Part>
}

/** A field, or an object of fields. */
export type Part = Field | Group

/** Whether a part can be without a value although the object around it is there. */
export const canBeAbsent = ({ absent }: Part): boolean => absent.key || absent.null || absent.option

/** The struct that a Schema is, or that its class is made of. */
export const structOf = (ast: SchemaAST.AST): SchemaAST.Objects | undefined => {
  if (ast._tag === "Suspend") return structOf(ast.thunk())
  const isClass = ast._tag === "Declaration" && ast.annotations?.["~constructor"] !== undefined
  const struct = isClass ? ast.typeParameters[0] : ast
  return struct?._tag === "Objects" && struct.propertySignatures.length > 0 ? struct : undefined
}

const peel = (whole: SchemaAST.AST) => {
  const found = { members: [] as Array<SchemaAST.AST>, null: false, option: false, secret: false }
  const pending = new Set([whole])
  const add = (ast: SchemaAST.AST): void => {
    if (ast._tag === "Suspend") return addOnce(ast.thunk())
    if (ast._tag === "Union") return ast.types.forEach(addOnce)
    const id = ast._tag === "Declaration" ? declared(ast) : undefined
    if (id === "effect/schema/Option" || id === "effect/schema/Redacted") {
      found[id === "effect/schema/Option" ? "option" : "secret"] = true
      return addOnce((ast as SchemaAST.Declaration).typeParameters[0]!)
    }
    if (ast._tag === "Null" || ast._tag === "Undefined" || ast._tag === "Void") found.null = true
    else found.members.push(ast)
  }
  const addOnce = (ast: SchemaAST.AST): void => {
    if (pending.has(ast)) return
    pending.add(ast)
    add(ast)
  }
  add(whole)
  return found
}

const unwrap = (value: unknown): unknown => {
  if (Redacted.isRedacted(value)) return unwrap(Redacted.value(value))
  return Option.isOption(value) ? unwrap(Option.getOrUndefined(value)) : value
}

type Fields = Readonly<Record<string, unknown>> | null | undefined

const readerOf = (path: ReadonlyArray<string>, isWrapped: boolean): Field["read"] => {
  const key = path[0]!
  if (path.length === 1 && !isWrapped) return (value) => (value as Fields)?.[key] ?? undefined
  return (whole) => path.reduce((value, key) => unwrap((value as Fields)?.[key]), unwrap(whole)) ?? undefined
}

/** Objects nested deeper than this have no columns. A Schema may refer to itself. */
const deepest = 4

/** The parts of a Schema. */
export const partsOf = (root: SchemaAST.AST): Part => {
  const visit = (
    ast: SchemaAST.AST,
    path: ReadonlyArray<string>,
    around: { readonly optional: boolean; readonly secret: boolean; readonly isWrapped: boolean }
  ): Part => {
    const { members, ...found } = peel(ast)
    const absent = { key: path.length > 0 && SchemaAST.isOptional(ast), null: found.null, option: found.option }
    const optional = around.optional || absent.key || absent.null || absent.option
    const secret = around.secret || found.secret
    const isWrapped = around.isWrapped || found.option || found.secret
    const struct = members.length === 1 && path.length < deepest ? structOf(members[0]!) : undefined
    if (struct === undefined) {
      const [domain, read] = [domainOf(members), readerOf(path, isWrapped)]
      return { _tag: "Field", name: path.join("."), path, absent, domain, members, optional, secret, read }
    }
    const parts = struct.propertySignatures.flatMap(({ name, type }) =>
      typeof name === "symbol" ? [] : [visit(type, [...path, String(name)], { optional, secret, isWrapped })]
    )
    return { _tag: "Group", path, absent, parts }
  }
  return visit(root, [], { optional: false, secret: false, isWrapped: false })
}

/** The fields in a part, in the Schema's order. */
export const fieldsIn = (part: Part): Array<Field> => (part._tag === "Field" ? [part] : part.parts.flatMap(fieldsIn))
