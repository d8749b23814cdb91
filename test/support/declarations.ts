/** The library's declarations. A test's compiler reads them as a user's does, and so need not check the source again. */
import { execFile } from "node:child_process"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { promisify } from "node:util"

const root = join(import.meta.dirname, "../..")

/** Writes the declarations into a folder, which must be inside the checkout for them to find Effect. */
export const emitDeclarations = (folder: string) => {
  const flags = ["--noCheck", "--emitDeclarationOnly", "--declarationMap", "false", "--outDir", folder]
  return promisify(execFile)(join(root, "node_modules/.bin/tsc"), ["-p", join(root, "tsconfig.build.json"), ...flags])
}

/** Makes a folder a project with the checkout's compiler options, in which the package's name means its declarations. */
export const writeTsconfig = (folder: string, include: ReadonlyArray<string>) => {
  const { exports, name } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"))
  const paths = Object.entries<{ types?: string }>(exports).flatMap(([entry, { types }]) =>
    types ? [[name + entry.slice(1), [types.replace("./dist", process.env.SWITCHYARD_TEST_DECLARATIONS!)]]] : []
  )
  const project = {
    extends: join(root, "tsconfig.json"),
    compilerOptions: { paths: Object.fromEntries(paths) },
    include
  }
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(project))
}
