/**
 * Bundles the programs that the tests start by the hundred. Node loads 500 modules for one of them, which takes three
 * times the work of loading its bundle. A test still names the source file, and quickStart.js runs the bundle for it.
 */
import { globSync } from "node:fs"
import { dirname, join } from "node:path"
import { pathToFileURL } from "node:url"
import { build, type Plugin } from "rolldown"
import { bundleNameOf } from "./quickStart.js"

const root = join(import.meta.dirname, "../..")

/** A module that one of these imports by a computed name is here too, or it would bring a second copy of Effect. */
const programs = [
  "src/cli/bin.ts",
  "test/cli/modules/*.ts",
  "examples/{api/main,billing/billing,retail/main,retail/shop}.ts",
  "test/durable/faults/{worker,questions,releases,renewals,transfers}.ts",
  "test/durable/fixtures/{agedProcess,teller,worker}.ts"
]

/** A module still finds the files beside its source. */
const keepLocation: Plugin = {
  name: "keep-location",
  transform: {
    filter: { code: /import\.meta\.(url|dirname)/ },
    handler: (code, path) =>
      code
        .replaceAll("import.meta.url", JSON.stringify(pathToFileURL(path)))
        .replaceAll("import.meta.dirname", JSON.stringify(dirname(path)))
  }
}

/** Writes the bundles into a folder, and with them those of `others`, which are absolute paths. */
export const prebuild = async (folder: string, others: ReadonlyArray<string>): Promise<void> => {
  const paths = [...globSync(programs, { cwd: root }).map((path) => join(root, path)), ...others]
  await build({
    input: Object.fromEntries(paths.map((path) => [bundleNameOf(path), path])),
    platform: "node",
    resolve: { conditionNames: ["switchyard-source", "node", "import", "default"] },
    plugins: [keepLocation],
    output: {
      dir: folder,
      entryFileNames: "[name]",
      chunkFileNames: "[name]-[hash].mjs",
      comments: false,
      keepNames: true
    }
  })
}
