/** The last section of a page: the types that its signatures name, and that its namespace does not export. */
import ts from "typescript-5.9"
import { commentOf, isType, membersOf, nameOf, referenceIn, resolve, signatureEndOf } from "./declarations.js"
import {
  cell,
  code,
  codeBlockOf,
  commentsOf,
  inlineOptionsOf,
  isTooLong,
  linkTo,
  listedMembersOf,
  tablesOf
} from "./tables.js"

/** The types of options that these declarations lead to. Many are not exported, yet users write their fields. */
const optionTypesOf = (declarations) => {
  const found = new Set()
  const visit = (node) => {
    if (ts.isBlock(node)) return
    if (ts.isTypeReferenceNode(node) && node.typeName.getText().includes("Options")) {
      for (const type of resolve(node.typeName).filter((type) => !found.has(type))) {
        found.add(type)
        visit(type)
      }
    }
    ts.forEachChild(node, visit)
  }
  for (const node of declarations) [node, ...membersOf(node)].forEach(visit)
  return [...found].filter((type) => !declarations.includes(type) && membersOf(type).length > 0)
}

/** The nodes below one that pass a test. */
const descendantsOf = (node, test) => {
  const found = test(node) ? [node] : []
  ts.forEachChild(node, (child) => {
    found.push(...descendantsOf(child, test))
  })
  return found
}

const isTypeParameter = (name) =>
  ts.findAncestor(name, (above) => above.typeParameters?.some((each) => each.name.text === name.getText())) !==
  undefined

/** The references to types in all that a page shows of a declaration. */
const referencesShownBy = (node) => {
  const inSignature = descendantsOf(node, referenceIn).filter(({ end }) => end <= signatureEndOf(node))
  const inRows = listedMembersOf(node)
    .flatMap((member) => [member, ...inlineOptionsOf(member)])
    .filter((member) => member.type !== undefined && !isTooLong(member))
    .flatMap(({ type }) => descendantsOf(type, referenceIn))
  return [...inSignature, ...inRows].map(referenceIn).filter((name) => !isTypeParameter(name))
}

/** Whether a type is worked out from its arguments. Its comment says more to a reader than its source would. */
const isComputed = (node) => {
  const isComputation = (part) =>
    ts.isConditionalTypeNode(part) || ts.isMappedTypeNode(part) || ts.isIndexedAccessTypeNode(part)
  if (!ts.isTypeAliasDeclaration(node) || node.typeParameters === undefined) return false
  const inFunction = (part) => ts.findAncestor(part, ts.isFunctionLike) !== undefined
  return descendantsOf(node.type, isComputation).some((part) => !inFunction(part))
}

/**
 * The types that a page names and its namespace does not export, each with the names that it goes by there. Those that
 * are shown whole lead on to others.
 */
const typesUsedBy = (declarations, homes) => {
  const used = new Map(optionTypesOf(declarations).map((type) => [type, new Set([nameOf(type)])]))
  const isShownWhole = (type) => !homes.has(type) && !isComputed(type)
  const shown = new Set([...declarations, ...[...used.keys()].filter(isShownWhole)])
  for (const node of shown) {
    for (const name of referencesShownBy(node)) {
      for (const type of resolve(name).filter(isType)) {
        if (declarations.includes(type)) continue
        used.set(type, (used.get(type) ?? new Set()).add(name.getText().split(".").at(-1)))
        if (isShownWhole(type)) shown.add(type)
      }
    }
  }
  return used
}

/** A member that several types share is described under the first, and only named under the rest. */
const describeTypes = (types, described) =>
  types.flatMap(([type, names]) => {
    const members = listedMembersOf(type)
    const fresh = members.filter((member) => !described.has(member))
    const shared = new Set(members.filter((member) => described.has(member)).map((member) => code(nameOf(member))))
    for (const member of fresh) described.add(member)
    const also =
      shared.size > 0 ? [`It ${fresh.length > 0 ? "also has" : "has"} ${[...shared].join(", ")}, as above.`] : []
    return [
      `### ${[...new Set([...names, nameOf(type)])].join(", ")}`,
      ...commentsOf([type]),
      codeBlockOf([type]),
      ...tablesOf(fresh),
      ...also
    ]
  })

/** Says what each name on a page stands for, if it is none of the page's own exports. */
export const otherTypesSectionOf = (declarations, homes) => {
  const used = [...typesUsedBy(declarations, homes)]
  if (used.length === 0) return []
  const whole = used.filter(([type]) => !homes.has(type) && !isComputed(type))
  const rows = used
    .filter((entry) => !whole.includes(entry))
    .map(([type, names]) => {
      const home = homes.get(type)
      const link = home
        ? `[${home.namespace}.${home.name}](${home.namespace}.md#${home.anchor})`
        : linkTo(type, "source")
      return `| ${[...names].map(code).join(", ")} | ${link} | ${cell(commentOf(type))} |`
    })
  const table = ["| Type | Defined in | Meaning |", "|---|---|---|", ...new Set(rows.sort())].join("\n")
  return [
    "## Other types",
    "The signatures above use these types, which this namespace does not export.",
    ...describeTypes(whole, new Set(declarations.flatMap(listedMembersOf))),
    ...(rows.length > 0 ? ["### Exported elsewhere, or worked out by the compiler", table] : [])
  ]
}
