/** Writes a declaration as Markdown: its signature as a block of code, and its members as a table. */
import ts from "typescript-5.9"
import { commentOf, fieldsOf, isListedApart, membersOf, nameOf, signatureOf, sourceOf } from "./declarations.js"

/** A link to a node's file. */
export const linkTo = (node, text) => `[${text}](../../${node.getSourceFile().fileName})`

/** A text without its line breaks. */
export const oneLine = (text) => text.replace(/\s*\n\s*/g, " ")

/** A text that is safe in a table. */
export const cell = (text) => oneLine(text).replaceAll("|", "\\|")

/** A text as inline code. */
export const code = (text) => (text.includes("`") ? `\`\` ${text} \`\`` : `\`${text}\``)

/** A member's type on one line, where a semicolon has to part the fields that a line break parted. */
const typeOf = ({ type }) => {
  if (type === undefined) return ""
  const source = sourceOf(type).replace(/^\| /, "")
  return oneLine(source.replace(/(?<=[\w>\])"])\n(?= *readonly)/g, "; "))
}

/** Whether a member's type gives way to a link to its source. */
export const isTooLong = (member) => typeOf(member).length > (member.parameters ? 60 : 160)

/** A method is shown by the names of its parameters, as a builder's full types say little to a reader. */
const rowOf = (member) => {
  const optional = member.questionToken ? "?" : ""
  const parameters = member.parameters?.map(
    ({ dotDotDotToken, name, questionToken }) =>
      `${dotDotDotToken ? "..." : ""}${name.getText()}${questionToken ? "?" : ""}`
  )
  const label = `${nameOf(member) ?? ""}${optional}${parameters ? `(${parameters.join(", ")})` : ""}`
  const shown = isTooLong(member) ? linkTo(member, "source") : cell(code(typeOf(member)))
  return `| ${code(label)} | ${shown} | ${cell(commentOf(member))} |`
}

const tableOf = (members) => {
  const rows = members.filter((member) => member.type?.kind !== ts.SyntaxKind.NeverKeyword).map(rowOf)
  return rows.length > 0
    ? [["| Member | Type, or result | Meaning |", "|---|---|---|", ...new Set(rows)].join("\n")]
    : []
}

/** The fields of a method's `options`, where they are written in its signature and have no type of their own. */
export const inlineOptionsOf = (member) => {
  const type = member.parameters?.find(({ name }) => name.getText() === "options")?.type
  const parts = type && ts.isIntersectionTypeNode(type) ? type.types : [type]
  return parts.flatMap((part) => (part && ts.isTypeLiteralNode(part) ? [...part.members] : []))
}

/** The table of some members, and then one for each method whose options are written in place. */
export const tablesOf = (members) => [
  ...tableOf(members),
  ...members.flatMap((member) =>
    tableOf(inlineOptionsOf(member)).flatMap((table) => [`The options of ${code(nameOf(member))}:`, table])
  )
]

/** The members that get a row. One that the signature shows is listed again only for its comment. */
export const listedMembersOf = (node) => {
  const isShown = (member) => ts.findAncestor(member, (above) => above === node) && !isListedApart(node)
  return [...membersOf(node), ...fieldsOf(node)].filter((member) => !isShown(member) || commentOf(member) !== "")
}

/** The signatures of some declarations. */
export const codeBlockOf = (declarations) => ["```ts", ...declarations.map(signatureOf), "```"].join("\n")

/** Their comments, each once. */
export const commentsOf = (declarations) =>
  [...new Set(declarations.map(commentOf))].filter((comment) => comment !== "")
