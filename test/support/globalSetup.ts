/** What is done once for a whole test run. Test workers, and the processes that they start, inherit this environment. */
import { execFile } from "node:child_process"
import { chmodSync, mkdirSync, mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join, resolve } from "node:path"
import { promisify } from "node:util"
import type { TestProject } from "vitest/node"
import { emitDeclarations } from "./declarations.ts"
import { unpackOldRelease } from "./oldRelease.ts"
import { hasPostgres, makeTemplate } from "./postgres.ts"
import { prebuild } from "./prebuilt.ts"

export default async (project: TestProject) => {
  // One folder for all temporary files, which goes at the end with whatever a failed test left in it.
  const folder = mkdtempSync(join(tmpdir(), "switchyard-"))
  chmodSync(folder, 0o755)
  process.env.TMPDIR = folder

  const preload = `--import=${new URL("quickStart.js", import.meta.url)}`
  process.env.NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ""} ${preload}`

  // With huge pages behind glibc's malloc, a value of many megabytes costs a few page faults and not thousands.
  process.env.GLIBC_TUNABLES ??= "glibc.malloc.hugetlb=1"

  const oldProgram = unpackOldRelease(join(folder, "old-release"))
  if (oldProgram) process.env.SWITCHYARD_TEST_OLD_PROGRAM = oldProgram

  const bundles = join(folder, "bundles")
  process.env.SWITCHYARD_TEST_BUNDLES = bundles
  mkdirSync(".tmp", { recursive: true })
  const declarations = mkdtempSync(resolve(".tmp/declarations-"))
  process.env.SWITCHYARD_TEST_DECLARATIONS = declarations
  const build = async () => {
    // The inspector's page is written into src, which must hold still while other tests copy it.
    await promisify(execFile)(process.execPath, [join(import.meta.dirname, "../../scripts/buildPage.js")])
    await Promise.all([prebuild(bundles, oldProgram ? [oldProgram] : []), emitDeclarations(declarations)])
  }
  project.onTestsRerun(build)

  await Promise.all([build(), hasPostgres && makeTemplate()])
  return () => {
    for (const each of [folder, declarations]) rmSync(each, { recursive: true, force: true, maxRetries: 5 })
  }
}
