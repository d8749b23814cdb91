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

it("exports exactly the names on the list", async () => {
  const { exports } = JSON.parse(readFileSync("package.json", "utf8"))
  const sections = Object.entries<any>(exports)
    .filter(([, target]) => typeof target === "object")
    .map(([entry, target]) =>
      [`# effect-switchyard${entry.slice(1)}`, ...new Set(namesOf(target["switchyard-source"]).sort())].join("\n")
    )
  await expect(`${sections.join("\n\n")}\n`).toMatchFileSnapshot("./exports.txt")
})
