/**
 * Preloaded into every Node process of the tests, most of whose short lives go on loading modules.
 *
 * A program that prebuilt.ts has bundled runs from its bundle. Any other has its imports resolved more quickly. It acts
 * only in processes that run on the sources, so an installed package is loaded as it is for a user. It is JavaScript
 * because Node 20 loads it too.
 */
import { existsSync } from "node:fs"
import module from "node:module"
import { basename, join } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"

const program = process.argv[1] ?? ""
const sources = new URL("../../src/", import.meta.url).href
const effectBuild = "/node_modules/effect/dist/"

/** A package's name means the same to all the files of one folder, and to all of `src`. */
const keyOf = (specifier, parentURL) => {
  if (specifier.startsWith(".")) return new URL(specifier, parentURL).href
  const folder = parentURL.startsWith(sources) ? sources : parentURL.slice(0, parentURL.lastIndexOf("/"))
  return `${specifier} ${folder}`
}

const answers = new Map()

/** Asks Node once for each file. Left alone, it parses the `exports` of a package again for every import statement. */
const resolveOnce = (specifier, context, nextResolve) => {
  const { conditions, importAttributes, parentURL } = context
  const isPlainImport = parentURL?.startsWith("file:") && [...conditions].includes("import") && !importAttributes?.type
  if (!isPlainImport) return nextResolve(specifier, context)
  const key = keyOf(specifier, parentURL)
  if (specifier.startsWith(".") && parentURL.includes(effectBuild) && key.endsWith(".js")) {
    return { url: key, format: "module", shortCircuit: true }
  }
  if (!answers.has(key)) answers.set(key, { ...nextResolve(specifier, context), shortCircuit: true })
  return answers.get(key)
}

/** The name of the file that prebuilt.ts makes of a source file. */
export const bundleNameOf = (path) => `${path.replace(/\W/g, "_")}.mjs`

const bundles = process.env.SWITCHYARD_TEST_BUNDLES
const bundleOf = (path) => join(bundles, bundleNameOf(path))

/** Gives a file's bundle in its place, if it has one. */
const resolveToBundle = (specifier, context, nextResolve) => {
  if (!specifier.startsWith("file:")) return nextResolve(specifier, context)
  const bundle = bundleOf(fileURLToPath(specifier))
  return nextResolve(existsSync(bundle) ? pathToFileURL(bundle).href : specifier, context)
}

const cacheCompiledCode = (folder) => {
  // The command sets flags of V8, and code that was compiled under other flags is thrown away and stored again.
  module.enableCompileCache(join(folder, basename(program) === "bin.ts" ? "command" : "workers"))
  // Node stores it on exit, which a process that is killed never reaches.
  setTimeout(module.flushCompileCache, 1500).unref()
}

if (process.execArgv.some((flag) => flag.endsWith("switchyard-source"))) {
  const isBundled = bundles !== undefined && existsSync(bundleOf(program))
  module.registerHooks({ resolve: isBundled ? resolveToBundle : resolveOnce })
  cacheCompiledCode(isBundled ? bundles : fileURLToPath(new URL("../../node_modules/.cache", import.meta.url)))
}
