/**
 * Where a definition's Schemas hold secrets. `Schema.Redacted` writes the plain secret into the journal, and a reader
 * has no Schemas, so a Layer stores these masks beside each definition.
 */
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import type * as SchemaAST from "effect/SchemaAST"
import type { Definition } from "../replay/definition.ts"

type AST = SchemaAST.AST

/**
 * What a reader may do with the JSON that a Schema made. `plain`: show it, and look into it. `encoded`: show it, but
 * its parts are not those of the value that it stands for. `secret`: neither. Masks are stored.
 */
export type Mask = "plain" | "encoded" | "secret" | Parts

/** The masks of an object's fields or a list's items, and of all that it does not name. */
export interface Parts {
  readonly named: Readonly<Record<string, Mask>>
  readonly rest: Mask
}

/** The mask of each Schema of a definition, by its stored id. */
export type Masks = Readonly<Record<string, Mask>>

/** A Schema with more parts than this is not looked through, and counts as a secret. */
const mostParts = 100_000
/** Below this depth, as in a recursive Schema, a value is masked as a whole. */
const deepest = 32

/** The mask of one field or item. */
export const maskAt = ({ named, rest }: Parts, key: string): Mask => (Object.hasOwn(named, key) ? named[key]! : rest)

const hidesAny = (mask: Mask): boolean =>
  typeof mask === "string" ? mask === "secret" : hidesAny(mask.rest) || Object.values(mask.named).some(hidesAny)

const partsOf = (named: ReadonlyArray<readonly [string, Mask]>, rest: Mask): Mask => {
  const telling = named.filter(([, mask]) => mask !== "plain" || rest !== "plain")
  return telling.length === 0 && rest === "plain" ? "plain" : { named: Object.fromEntries(telling), rest }
}

/** The mask that allows only what both do. */
const stricter = (a: Mask, b: Mask): Mask => {
  if (a === "plain") return b
  if (b === "plain") return a
  if (typeof a === "string" || typeof b === "string") return hidesAny(a) || hidesAny(b) ? "secret" : "encoded"
  const keys = [...new Set([...Object.keys(a.named), ...Object.keys(b.named)])]
  return partsOf(
    keys.map((key) => [key, stricter(maskAt(a, key), maskAt(b, key))]),
    stricter(a.rest, b.rest)
  )
}

const strictest = (masks: ReadonlyArray<Mask>): Mask => masks.reduce(stricter, "plain")

const representationOf = (ast: AST): string =>
  (ast.annotations?.representation as { readonly id?: string } | undefined)?.id ?? ""

const isRedacted = (ast: AST): boolean => {
  if (ast._tag !== "Declaration") return false
  if (representationOf(ast) !== "") return representationOf(ast) === "effect/schema/Redacted"
  // One that a user has declared can only be asked.
  try {
    return ast.typeParameters.length === 0 && Schema.is(Schema.make<Schema.Top>(ast))(Redacted.make(""))
  } catch {
    return false
  }
}

// What a declaration such as an Option or a class is written as, with its own type parameters in their places.
const jsonFormOf = (ast: SchemaAST.Declaration): AST | undefined => {
  const link = ast.annotations?.toCodecJson ?? ast.annotations?.toCodec
  if (typeof link !== "function") return undefined
  return (link(ast.typeParameters.map((each) => Schema.make(each))) as SchemaAST.Link | undefined)?.to
}

const insideOf = (ast: AST): ReadonlyArray<AST> => {
  switch (ast._tag) {
    case "Declaration": {
      const form = ast.typeParameters.length === 0 ? jsonFormOf(ast) : undefined
      return form ? [form] : ast.typeParameters
    }
    case "Arrays":
      return [...ast.elements, ...ast.rest]
    case "Objects":
      return [
        ...ast.propertySignatures.map(({ type }) => type),
        ...ast.indexSignatures.flatMap(({ parameter, type }) => [parameter, type])
      ]
    case "Union":
      return ast.types
    case "Suspend":
      return [ast.thunk()]
    default:
      return []
  }
}

/** Whether a Schema has a `Redacted` anywhere in it. */
export const holdsSecret = (root: AST): boolean => {
  const reached = new Set([root])
  for (const ast of reached) {
    if (isRedacted(ast) || reached.size > mostParts) return true
    for (const inner of insideOf(ast)) reached.add(inner)
    for (const { to } of ast.encoding ?? []) reached.add(to)
  }
  return false
}

// A class is encoded as the struct of its own fields.
const fieldsOfClass = (ast: AST): AST | undefined => {
  if (ast._tag !== "Declaration" || ast.encoding?.length !== 1) return undefined
  const [own] = ast.typeParameters
  const { to } = ast.encoding[0]
  const isSame = own?._tag === "Objects" && to._tag === "Objects" && own.propertySignatures === to.propertySignatures
  return isSame ? to : undefined
}

const maskOf = (root: AST): Mask => {
  const open = new Set<AST>()
  let visited = 0
  const asWhole = (ast: AST): Mask => (holdsSecret(ast) ? "secret" : "encoded")

  const ofDeclaration = (ast: SchemaAST.Declaration): Mask => {
    const form = representationOf(ast).startsWith("effect/schema/") ? jsonFormOf(ast) : undefined
    if (form === undefined) return asWhole(ast)
    const mask = visit(form)
    return hidesAny(mask) || !holdsSecret(ast) ? mask : "secret"
  }

  const ofObject = ({ indexSignatures, propertySignatures }: SchemaAST.Objects): Mask => {
    if (indexSignatures.some(({ parameter }) => holdsSecret(parameter))) return "secret"
    const rest = strictest(indexSignatures.map(({ type }) => visit(type)))
    return partsOf(
      propertySignatures.map(({ name, type }) => [String(name), stricter(visit(type), rest)]),
      rest
    )
  }

  const ofShape = (ast: AST): Mask => {
    if (isRedacted(ast)) return "secret"
    if (ast.encoding !== undefined) {
      // Any other transformation may put a secret anywhere in what it makes.
      const fields = fieldsOfClass(ast)
      return fields ? visit(fields) : asWhole(ast)
    }
    switch (ast._tag) {
      case "Declaration":
        return ofDeclaration(ast)
      case "Objects":
        return ofObject(ast)
      case "Arrays": {
        const rest = strictest(ast.rest.map(visit))
        return partsOf(
          ast.elements.map((element, i) => [String(i), visit(element)]),
          rest
        )
      }
      default:
        return strictest(insideOf(ast).map(visit))
    }
  }

  const visit = (ast: AST): Mask => {
    if (++visited > mostParts) return "secret"
    if (open.has(ast) || open.size > deepest) return asWhole(ast)
    open.add(ast)
    const mask = ofShape(ast)
    open.delete(ast)
    return mask
  }

  const mask = visit(root)
  return visited > mostParts ? asWhole(root) : mask
}

/**
 * The text of a definition's masks, given the text that is stored. Schemas can change under one digest, and old runs
 * still hold what the old ones wrote, so what was once a secret stays one.
 */
export const masksText = ({ schemas }: Definition, storedText: string | null): string => {
  const masks = new Map(Object.entries(JSON.parse(storedText ?? "{}") as Masks))
  for (const [id, { ast }] of schemas) masks.set(id, stricter(masks.get(id) ?? "plain", maskOf(ast)))
  return JSON.stringify(Object.fromEntries(masks))
}

/** The text of a definition's masks, made as strict as those of one whose runs move to it. */
export const withFormerMasks = (
  text: string | null,
  formerText: string | null,
  rename: (id: string) => string
): string => {
  const masks = new Map(Object.entries(JSON.parse(text ?? "{}") as Masks))
  for (const [former, mask] of Object.entries(JSON.parse(formerText ?? "{}") as Masks)) {
    const id = rename(former)
    masks.set(id, stricter(masks.get(id) ?? "plain", mask))
  }
  return JSON.stringify(Object.fromEntries(masks))
}
