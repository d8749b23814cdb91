/**
 * Makes the API reference from the doc comments in src: docs/api.md, and a page in docs/api for each namespace.
 * `npm run docs:api` writes it. TypeDoc does not support the TypeScript that builds this package, so this uses the
 * parser of 5.9. Every export has an explicit type, so no type checker is needed.
 */
import { mkdirSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join, posix } from "node:path"
import ts from "typescript-5.9"
import { exportsOf, headerOf, isType, parse, read, root, targetOf } from "./api/declarations.js"
import { cell, codeBlockOf, commentsOf, linkTo, listedMembersOf, oneLine, tablesOf } from "./api/tables.js"
import { otherTypesSectionOf } from "./api/otherTypes.js"

const sectionOf = (namespace, name, declarations) => {
  const comments = commentsOf(declarations)
  if (comments.length === 0) throw new Error(`${namespace}.${name} has no doc comment`)
  const tables = tablesOf(declarations.flatMap(listedMembersOf))
  return [`## ${namespace}.${name}`, ...comments, codeBlockOf(declarations), ...tables].join("\n\n")
}

const notice = "<!-- Made from the doc comments in src by `npm run docs:api`. Do not edit. -->"

/** A module's exports as its page lists them, and the anchor of each. */
const layoutOf = ({ file, namespace }) => {
  const isOnlyType = ([, nodes]) => nodes.every((node) => isType(node) && !ts.isClassDeclaration(node))
  const all = [...exportsOf(file)]
  const [values, types] = [all.filter((item) => !isOnlyType(item)), all.filter(isOnlyType)]
  // Headings that differ only in case, such as `run` and `Run`, get one anchor, and the second of them a suffix.
  const anchorOf = (name) => {
    const [first] = [...values, ...types].find(([other]) => other.toLowerCase() === name.toLowerCase())
    return `${namespace}${name}${first === name ? "" : "-1"}`.toLowerCase()
  }
  return { all, anchorOf, types, values }
}

/** Where each exported declaration is described. */
const homesOf = (modules) =>
  new Map(
    modules.toReversed().flatMap((module) => {
      const { all, anchorOf } = layoutOf(module)
      return all.flatMap(([name, declarations]) =>
        declarations.map((node) => [node, { namespace: module.namespace, name, anchor: anchorOf(name) }])
      )
    })
  )

const pageOf = ({ entry, file, namespace }, homes) => {
  const { all, anchorOf, types, values } = layoutOf({ file, namespace })
  const contents = (title, items) => {
    const links = items.map(([name]) => `[${name}](#${anchorOf(name)})`)
    return items.length > 0 ? [`${title}: ${links.join(", ")}`] : []
  }
  return [
    notice,
    `# ${namespace}`,
    `\`import { ${namespace} } from "${entry}"\` · ${linkTo(file, "source")} · [all namespaces](../api.md)`,
    headerOf(file),
    ...contents("Values", values),
    ...contents("Types", types),
    ...[...values, ...types].map(([name, declarations]) => sectionOf(namespace, name, declarations)),
    ...otherTypesSectionOf(
      all.flatMap(([, declarations]) => declarations),
      homes
    )
  ].join("\n\n")
}

/** Each namespace of each entry point. A path that ends in a capitalised name is one of those namespaces again. */
const namespaces = () =>
  Object.entries(JSON.parse(read("package.json")).exports)
    .filter(([path, target]) => typeof target === "object" && !/\/[A-Z]/.test(path))
    .flatMap(([path, target]) =>
      parse(posix.normalize(target["switchyard-source"]))
        .statements.map((statement) => ({
          entry: `effect-switchyard${path.slice(1)}`,
          namespace: statement.exportClause.name.text,
          file: targetOf(statement)
        }))
        .sort((a, b) => a.namespace.localeCompare(b.namespace, "en"))
    )

const indexOf = (all) => {
  const rows = all.map(({ entry, file, namespace }) => {
    const [summary] = oneLine(headerOf(file)).split(/(?<=\.) (?=[A-Z`])/)
    return `| [${namespace}](api/${namespace}.md) | \`${entry}\` | ${cell(summary)} |`
  })
  return [
    notice,
    "# API reference",
    "Every export, by namespace. A builder's methods, such as `.step`, are under its type: " +
      "[Workflow](api/Workflow.md#workflowworkflow), [Policy](api/Policy.md#policypolicy) and " +
      "[UseCase](api/UseCase.md#usecaseusecase).",
    ["| Namespace | Import from | What it is |", "|---|---|---|", ...rows].join("\n")
  ].join("\n\n")
}

/** The text of each page, by its path from the root. It throws for an export that has no doc comment. */
export const reference = () => {
  const all = namespaces()
  const homes = homesOf(all)
  const pages = all.map((module) => [`docs/api/${module.namespace}.md`, `${pageOf(module, homes)}\n`])
  return new Map([["docs/api.md", `${indexOf(all)}\n`], ...pages])
}

if (import.meta.main) {
  const pages = reference()
  rmSync(join(root, "docs/api"), { recursive: true, force: true })
  for (const [path, text] of pages) {
    mkdirSync(dirname(join(root, path)), { recursive: true })
    writeFileSync(join(root, path), text)
  }
}
