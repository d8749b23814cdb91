/**
 * What a Schema conceals: the texts, numbers and booleans of a decoded value that its stored form does not show, as when
 * it encrypts them. Wherever a step or a result passes one on, it is stored as the way back to it, and so never plainly.
 */
import * as Predicate from "effect/Predicate"
import type * as SchemaAST from "effect/SchemaAST"
import { maxDepth } from "../../base/walk.ts"
import { follower, leadsTo, type LeafFinder, type Way } from "./roots.ts"

type Holder = Readonly<Record<string, unknown>>

/** Of a value with more parts than this, the rest are not looked at. */
const mostParts = 1_000_000

/** A shorter text is a code, such as `A11` for `"low"`, and hides nothing. */
const shortestCipher = 9

const isLeaf = (value: unknown): boolean => ["string", "number", "boolean"].includes(typeof value)

const isPlain = (value: unknown): value is Holder =>
  Array.isArray(value) || Object.prototype.toString.call(value) === "[object Object]"

// A boolean is known by its field, as there are only two.
const identityOf = (value: unknown, key: PropertyKey | undefined): string =>
  typeof value === "boolean" ? `${value} ${String(key)}` : `${typeof value} ${String(value)}`

/** Whether some JSON shows a leaf, as it does one that a Schema only trims or parses. */
const shows = (json: unknown, leaf: unknown): boolean => {
  if (json === leaf || leaf === "") return true
  if (typeof json !== "string") return isLeaf(json)
  if (json.length < shortestCipher) return true
  return typeof leaf === "number" ? Number(json) === leaf : json.trim().toLowerCase() === String(leaf).toLowerCase()
}

/** Whether a text is the JSON of an object, field for field, as `Schema.fromJsonString` writes it. */
const isJsonOf = (stored: unknown, value: Holder): boolean => {
  if (typeof stored !== "string") return false
  const [first] = Object.keys(value)
  return Array.isArray(value)
    ? stored.startsWith("[")
    : stored.startsWith("{") && stored.includes(`${JSON.stringify(first)}:`)
}

const transforming = new WeakMap<SchemaAST.AST, boolean>()

/** Whether a Schema has a transformation of its own anywhere, other than that of a class. Most have none. */
const transforms = (ast: SchemaAST.AST, depth: number = 0): boolean => {
  if (depth > maxDepth || ast._tag === "Suspend") return true
  if (!transforming.has(ast)) {
    const any = (asts: ReadonlyArray<SchemaAST.AST>): boolean => asts.some((each) => transforms(each, depth + 1))
    const isSo = (): boolean => {
      if (ast._tag === "Declaration") return any(ast.typeParameters) || ast.encoding?.at(-1)?.to._tag === "String"
      if (ast.encoding !== undefined) return true
      if (ast._tag === "Arrays") return any([...ast.elements, ...ast.rest])
      if (ast._tag === "Objects")
        return any([...ast.propertySignatures, ...ast.indexSignatures].map(({ type }) => type))
      return ast._tag === "Union" && any(ast.types)
    }
    transforming.set(ast, isSo())
  }
  return transforming.get(ast)!
}

/** Where a leaf was when it was read. Root 0 is the request, and the others are the pass's sources. */
interface Origin {
  readonly root: number
  readonly keys: Way
}

interface HasAst {
  readonly ast: SchemaAST.AST
}

interface Source {
  readonly mark: { readonly id: string; readonly json: unknown }
  readonly value: unknown
}

/** The concealed leaves that one pass over a run has read. */
export class Concealed {
  private readonly origins = new Map<string, Origin>()
  private sourcesSeen = 0
  /** The root that the payload began as. */
  private firstPayload = 0

  get isEmpty(): boolean {
    return this.origins.size === 0
  }

  /** Notes the request as soon as it is read from its text, before any user code has it. */
  addRequest(input: HasAst | undefined, text: string, request: unknown): void {
    const ast = input?.ast
    if (ast !== undefined && transforms(ast)) this.add(0, (JSON.parse(text) as Source["mark"]).json, request)
  }

  /** Likewise notes the sources that are new. */
  addSources(schemas: ReadonlyMap<string, HasAst>, sources: ReadonlyArray<Source>): void {
    while (this.sourcesSeen < sources.length) {
      const { mark, value } = sources[this.sourcesSeen++]!
      if (transforms(schemas.get(mark.id)!.ast)) this.add(this.sourcesSeen, mark.json, value)
    }
  }

  /** Begins anew at a checkpoint, whose state is to be the first source. */
  forget(): void {
    this.origins.clear()
    this.sourcesSeen = 0
    this.firstPayload = 1
  }

  private add(root: number, json: unknown, value: unknown): void {
    let parts = 0
    const visit = (part: unknown, stored: unknown, keys: Way): void => {
      if (++parts > mostParts || keys.length > maxDepth) return
      if (isLeaf(part) && !shows(stored, part)) this.origins.set(identityOf(part, keys.at(-1)), { root, keys })
      if (!isPlain(part) || isJsonOf(stored, part)) return
      // Only what was stored as one text can have been encrypted as a whole.
      const holder = Predicate.isObjectKeyword(stored) ? (stored as Holder) : undefined
      for (const key of Object.keys(part)) {
        if (holder ? Object.hasOwn(holder, key) : typeof stored === "string")
          visit(part[key], holder?.[key], [...keys, Array.isArray(part) ? Number(key) : key])
      }
    }
    visit(value, json, [])
  }

  /** Makes a function that gives the way to a concealed leaf from the request and the sources, as they are read anew. */
  get inSources(): LeafFinder | undefined {
    if (this.isEmpty) return undefined
    return (value, path) => {
      const origin = this.origins.get(identityOf(value, path.at(-1)))
      return origin && [origin.root, ...origin.keys]
    }
  }

  /** Makes a function that gives the way to a concealed leaf from a payload that still has it where it was. */
  inPayload(payload: unknown): LeafFinder | undefined {
    if (this.isEmpty || !Predicate.isObject(payload)) return undefined
    const follow = follower([payload])
    return (value, path) => {
      const origin = this.origins.get(identityOf(value, path.at(-1)))
      if (origin === undefined) return undefined
      const { keys, root } = origin
      const inRequest = [0, ...keys]
      if (root === this.firstPayload && leadsTo(follow, inRequest, value)) return inRequest
      // A source is a field of the payload, and so is the item of a `forEach`. No other index is trusted, as a step may
      // have sorted its list in place.
      const inItem = keys.slice(keys.findLastIndex((key) => typeof key === "number") + 1)
      const tails = [...(root === 0 ? [] : [keys]), inItem, []]
      const ways = tails.flatMap((tail) => Object.keys(payload).map((field) => [0, field, ...tail]))
      return ways.find((way) => leadsTo(follow, way, value))
    }
  }
}
