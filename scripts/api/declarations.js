/** Reads the declarations in src: what a name stands for, its comment, its signature and its members. */
import { readFileSync } from "node:fs"
import { join, posix } from "node:path"
import ts from "typescript-5.9"

/** The package's folder. */
export const root = join(import.meta.dirname, "../..")

/** A file, by its path from the root. */
export const read = (path) => readFileSync(join(root, path), "utf8")

const parsed = new Map()

/** The syntax tree of a file. Each is parsed once, so nodes can be compared by identity. */
export const parse = (path) => {
  if (!parsed.has(path)) parsed.set(path, ts.createSourceFile(path, read(path), ts.ScriptTarget.Latest, true))
  return parsed.get(path)
}

const isExported = (statement) => statement.modifiers?.some(({ kind }) => kind === ts.SyntaxKind.ExportKeyword) ?? false

/** Whether a declaration names a type. */
export const isType = (node) =>
  ts.isInterfaceDeclaration(node) || ts.isTypeAliasDeclaration(node) || ts.isClassDeclaration(node)

/** The name of a declaration or a member. */
export const nameOf = (node) =>
  (ts.isVariableStatement(node) ? node.declarationList.declarations[0] : node).name?.getText()

/** The file that an import or an export names, unless that is in another package. */
export const targetOf = (statement) => {
  const specifier = statement.moduleSpecifier?.text
  if (!specifier?.startsWith(".")) return undefined
  return parse(posix.join(posix.dirname(statement.getSourceFile().fileName), specifier))
}

/** The declarations that a name stands for in a file, through any imports and re-exports. */
const declarationsOf = (file, name) => {
  const own = file.statements.filter((statement) => nameOf(statement) === name)
  if (own.length > 0) return own
  for (const statement of file.statements) {
    const bindings = statement.exportClause ?? statement.importClause?.namedBindings
    const binding = bindings?.elements?.find((element) => element.name.text === name)
    const target = binding && targetOf(statement)
    if (target) return declarationsOf(target, (binding.propertyName ?? binding.name).text)
  }
  return []
}

/** The file that a namespace stands for, through any imports and re-exports. */
const namespaceOf = (file, name) => {
  for (const statement of file.statements) {
    const bindings = statement.exportClause ?? statement.importClause?.namedBindings
    if (bindings?.name?.text === name) return targetOf(statement)
    const binding = bindings?.elements?.find((element) => element.name.text === name)
    const target = binding && targetOf(statement)
    if (target) return namespaceOf(target, (binding.propertyName ?? binding.name).text)
  }
  return undefined
}

/** The declarations of a name that may be qualified by a namespace, such as `S.Nestable`. */
export const resolve = (reference) => {
  const file = reference.getSourceFile()
  const [qualifier, name] = reference.getText().split(".")
  if (name === undefined) return declarationsOf(file, qualifier)
  const target = namespaceOf(file, qualifier)
  return target ? declarationsOf(target, name) : []
}

/** A module's exports, by name, in the order written. */
export const exportsOf = (file) => {
  const entryOf = (name) => [name, declarationsOf(file, name)]
  const entries = file.statements.flatMap((statement) => {
    if (!ts.isExportDeclaration(statement)) return isExported(statement) ? [entryOf(nameOf(statement))] : []
    if (statement.exportClause) return statement.exportClause.elements.map((element) => entryOf(element.name.text))
    return [...exportsOf(targetOf(statement))]
  })
  return new Map(entries)
}

const textOf = (comment) =>
  (comment?.getText() ?? "")
    .replace(/^\/\*\*|\*\/$/g, "")
    .replace(/^ *\* ?/gm, "")
    .trim()

/** A node's doc comment. */
export const commentOf = (node) => textOf(node.jsDoc?.at(-1))

/** The comment at the top of a file. */
export const headerOf = (file) => textOf(file.statements[0].jsDoc?.[0])

/** The source of a node from `start` to `end`, without its comments and its indentation. */
export const sourceOf = (node, start = node.getStart(), end = node.end) => {
  const file = node.getSourceFile()
  const indent = file.getLineAndCharacterOfPosition(node.getStart()).character
  return file.text
    .slice(start, end)
    .replace(/^ *(\/\*\*[^]*?\*\/|\/\/.*)\n/gm, "")
    .replace(new RegExp(`\n {${indent}}`, "g"), "\n")
    .replace(/^export /, "")
    .trim()
}

/** The last arrow of a function that is written as a value, with or without currying. */
const lastArrowOf = (statement) => {
  const { initializer, type } = statement.declarationList.declarations[0]
  if (type !== undefined) return undefined
  let last = initializer
  while (ts.isArrowFunction(last) && last.type === undefined && ts.isArrowFunction(last.body)) last = last.body
  return ts.isArrowFunction(last) ? last.equalsGreaterThanToken : undefined
}

/** Whether a declaration's members go in a table. An interface that only describes a function is shown as it is. */
export const isListedApart = (node) =>
  ts.isInterfaceDeclaration(node) && !(node.members.length > 0 && node.members.every(ts.isCallSignatureDeclaration))

/** Where a declaration's implementation begins, or its members if they are listed apart. */
export const signatureEndOf = (node) => {
  if (ts.isVariableStatement(node)) return (node.declarationList.declarations[0].type ?? lastArrowOf(node) ?? node).end
  if (ts.isFunctionDeclaration(node)) return node.body?.pos ?? node.end
  return isListedApart(node) || ts.isClassDeclaration(node) ? node.members.pos - 1 : node.end
}

/** A declaration without its implementation. */
export const signatureOf = (node) => {
  const source = sourceOf(node, node.getStart(), signatureEndOf(node)).replace(/ownError\(\s*(.*?\))\s*\)/, "$1")
  return ts.isVariableStatement(node) && lastArrowOf(node) ? `${source} …` : source
}

/** A member with a computed name, or with a name that starts with `~`, only marks a type. */
const isMarker = ({ name }) => name !== undefined && (ts.isComputedPropertyName(name) || name.text.startsWith("~"))
const isPublic = (member) => !isMarker(member) && !commentOf(member).includes("@internal")

/** The name in a reference to a type, or in an `extends` clause. */
export const referenceIn = (node) => {
  if (ts.isTypeReferenceNode(node)) return node.typeName
  return ts.isExpressionWithTypeArguments(node) ? node.expression : undefined
}

const keysIn = (node) => (ts.isUnionTypeNode(node) ? node.types.flatMap(keysIn) : [node.literal?.text])

/** The members of the type that a reference names, or those that its `Pick` or `Omit` leaves. */
const membersOfReference = (node) => {
  const name = referenceIn(node)
  if (!["Pick", "Omit"].includes(name.getText())) return resolve(name).flatMap(membersOf)
  const [from, keys] = node.typeArguments
  return membersOf(from).filter((member) => keysIn(keys).includes(nameOf(member)) === (name.getText() === "Pick"))
}

/** The members of an interface or an object type, with those that it takes from our other types. */
export const membersOf = (node) => {
  if (ts.isTypeLiteralNode(node)) return node.members.filter(isPublic)
  if (ts.isTypeAliasDeclaration(node)) return membersOf(node.type)
  if (referenceIn(node)) return membersOfReference(node)
  if (ts.isUnionTypeNode(node) || ts.isIntersectionTypeNode(node)) return [...new Set(node.types.flatMap(membersOf))]
  if (!ts.isInterfaceDeclaration(node)) return []

  const members = node.members.filter(isPublic)
  for (const base of node.heritageClauses?.[0].types ?? []) {
    const taken = new Set(members.map(nameOf))
    const inherited = membersOf(base)
    members.push(...inherited.filter((member) => !taken.has(nameOf(member))))
  }
  return members
}

/** The fields that an error class is given as a type argument. */
export const fieldsOf = (node) => {
  const fields = ts.isClassDeclaration(node) ? node.heritageClauses?.[0].types[0].typeArguments?.[0] : undefined
  return fields && ts.isTypeLiteralNode(fields) ? fields.members : []
}
