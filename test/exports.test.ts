/** Every name in exports.txt is a promise. After adding one on purpose, rewrite the list with `vitest run exports -u`. */
import { expect, it } from "@effect/vitest"
import { readFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { parseSync } from "rolldown/utils"

/** The names that a module exports, types included, with those of each namespace under its name. */
const namesOf = (file: string): Array<string> =>
  parseSync(file, readFileSync(file, "utf8"))
    .module.staticExports.flatMap(({ entries }) => entries)
    .flatMap(({ exportName, importName, isType, moduleRequest }) => {
      if (!importName.kind.startsWith("All")) return isType ? `${exportName.name} (type)` : exportName.name!
      const inner = namesOf(join(dirname(file), moduleRequest!.value))
      return inner.map((name) => (exportName.name ? `${exportName.name}.${name}` : name))
    })

const { exports } = JSON.parse(readFileSync("package.json", "utf8"))
const targets = Object.entries<any>(exports).flatMap(([path, target]) =>
  typeof target === "object" ? [{ path, file: target["switchyard-source"] as string }] : []
)
const isModule = ({ path }: { path: string }) => /\/[A-Z]/.test(path)
const entries = targets.filter((target) => !isModule(target))

it("exports exactly the names on the list", async () => {
  const sections = entries.map(({ file, path }) =>
    [`# effect-switchyard${path.slice(1)}`, ...new Set(namesOf(file).sort())].join("\n")
  )
  await expect(`${sections.join("\n\n")}\n`).toMatchFileSnapshot("./exports.txt")
})

// Without a path of its own, a module's types cannot be named in the declaration files that users' builds write.
it("gives each namespace a path of its own, as Effect does", () => {
  const namespaces = entries
    .filter(({ path }) => !path.startsWith("./durable/"))
    .flatMap(({ file, path }) =>
      Array.from(
        readFileSync(file, "utf8").matchAll(/export \* as (\w+) from "(.+)"/g),
        ([, name, from]) => `${path}/${name} ./${join(dirname(file), from!)}`
      )
    )
  expect(
    targets
      .filter(isModule)
      .map(({ file, path }) => `${path} ${file}`)
      .sort()
  ).toEqual(namespaces.sort())
})
