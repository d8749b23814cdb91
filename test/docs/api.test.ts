import { expect, it } from "@effect/vitest"
import { readdirSync, readFileSync } from "node:fs"
import ts from "typescript-5.9"
import { reference } from "../../scripts/apiReference.js"

it("is up to date: if not, run `npm run docs:api`", () => {
  const paths = ["docs/api.md", ...readdirSync("docs/api").map((name) => `docs/api/${name}`)]
  const written = Object.fromEntries(paths.map((path) => [path, readFileSync(path, "utf8")]))
  expect(written).toEqual(Object.fromEntries(reference()))
})

it("has every export, with a comment and then a signature", () => {
  const names = readFileSync("test/exports.txt", "utf8").match(/^\w+\.\w+/gm)!
  const missing = names.filter((name) => {
    const page = readFileSync(`docs/api/${name.split(".")[0]}.md`, "utf8")
    const section = page.split(/^## /m).find((text) => text.startsWith(`${name}\n`)) ?? ""
    return !/^.+\n\n(?!```)\S[^]*\n\n```ts\n\w/.test(section)
  })
  expect(names).toContain("Workflow.make")
  expect(missing).toEqual([])
})

// Each shares a name with one of our types: Effect's `Concurrency`, and type parameters that a table of members shows.
const notOurs = { "Policy.md": ["Concurrency"], "Workflow.md": ["Done", "Made", "State", "Test"] }
const inheritedParameters = ["Request", "Substitute"]

const typeParametersIn = (node: ts.Node): Array<string> =>
  ts.isTypeParameterDeclaration(node)
    ? [node.name.text, ...node.getChildren().flatMap(typeParametersIn)]
    : node.getChildren().flatMap(typeParametersIn)

const pageOf = (namespace: string) => readFileSync(`docs/api/${namespace}.md`, "utf8")
const matches = (text: string, pattern: RegExp) => Array.from(text.matchAll(pattern), ([, match]) => match!)

it("says on each page what every type of ours that it names stands for", () => {
  const sources = readdirSync("src", { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".ts"))
    .map((name) => readFileSync(`src/${name}`, "utf8"))
  const ours = new Set(sources.flatMap((source) => matches(source, /^(?:export )?(?:type|interface|class) (\w+)/gm)))

  const undefinedNames = readdirSync("docs/api").flatMap((file) => {
    const page = readFileSync(`docs/api/${file}`, "utf8")
    const blocks = matches(page, /^```ts\n(.*?)^```/gms)
    const parameters = blocks.flatMap((block) =>
      typeParametersIn(ts.createSourceFile(file, block, ts.ScriptTarget.Latest, true))
    )
    const code = [...blocks, ...matches(page, /^\| `.*?` \| `(.*?)` \|/gm)]
    // Texts and Effect's namespaces are left out. Our own qualifiers are single letters.
    const bare = code.join("\n").replace(/"[^"\n]*"|\b[A-Z]\w+(\.\w+)+/g, "")
    const defined = [...matches(page, /^##+ (?:\w+\.)?(.+)/gm), ...matches(page, /^\| (`[A-Z].*?`) \| \[/gm)]
    const known = new Set([
      ...matches(defined.join(" "), /(\w+)/g),
      ...parameters,
      ...inheritedParameters,
      ...(notOurs[file] ?? [])
    ])
    return [...new Set(matches(bare, /\b([A-Z]\w+)/g))]
      .filter((name) => ours.has(name) && !known.has(name))
      .map((name) => `${file} ${name}`)
  })
  expect(undefinedNames).toEqual([])
})

it.each([
  ["Workflow", /### ChildOptions[^#]*`undo`, `output`/],
  ["Workflow", /### OutboxOptions[^#]*It has `retry`, [^#]*`requires`, as above/],
  ["Workflow", /### Concurrency[^#]*`perKey\?`/],
  ["Workflow", /The options of `forEach`:[^#]*`select\?`.*\n.*`concurrency\?`/],
  ["Workflow", /The options of `loop`:[^#]*`until`.*\n.*`max\?`/],
  ["Durable", /### Repairing[^#]*RepairRefused/],
  ["Durable", /### Timing[^#]*`cron`[^#]*`overlap\?`[^#]*`missed\?`/],
  ["Gate", /### FromTest[^#]*test: \(item: Item\)/]
])("shows on the page %s the fields and errors that users write: %s", (namespace, pattern) => {
  expect(pageOf(namespace)).toMatch(pattern)
})
