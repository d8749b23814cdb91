/**
 * What is done once for a whole test run. Test workers, and the processes that they start, inherit this environment.
 * Whatever takes time is made only if one of the chosen files needs it.
 */
import { execFile } from "node:child_process"
import { chmodSync, mkdirSync, mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join, resolve } from "node:path"
import { promisify } from "node:util"
import type { TestProject } from "vitest/node"
import { emitDeclarations } from "./declarations.ts"
import { needsOf } from "./needs.ts"
import { unpackOldReleases } from "./oldRelease.ts"

const buildPage = () => promisify(execFile)(process.execPath, [join(import.meta.dirname, "../../scripts/buildPage.js")])

// Loading postgres.ts looks for the server's programs, and says so if they are missing.
const makeClusterTemplate = async () => {
  const { hasPostgres, makeTemplate } = await import("./postgres.ts")
  if (hasPostgres && process.env.SWITCHYARD_TEST_CLUSTER === undefined) await makeTemplate()
}

export default async (project: TestProject) => {
  // One folder for all temporary files, which goes at the end with whatever a failed test left in it.
  const folder = mkdtempSync(join(tmpdir(), "switchyard-"))
  chmodSync(folder, 0o755)
  process.env.TMPDIR = folder

  const preload = `--import=${new URL("quickStart.js", import.meta.url)}`
  process.env.NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ""} ${preload}`

  // With huge pages behind glibc's malloc, a value of many megabytes costs a few page faults and not thousands.
  process.env.GLIBC_TUNABLES ??= "glibc.malloc.hugetlb=1"

  const bundles = join(folder, "bundles")
  process.env.SWITCHYARD_TEST_BUNDLES = bundles
  mkdirSync(".tmp", { recursive: true })
  const declarations = mkdtempSync(resolve(".tmp/declarations-"))
  process.env.SWITCHYARD_TEST_DECLARATIONS = declarations

  let oldPrograms: Array<string> = []
  const makeBundles = async () => {
    const { prebuild } = await import("./prebuilt.ts")
    await prebuild(bundles, oldPrograms)
  }

  const prepare = async (files: ReadonlyArray<string>) => {
    const needs = needsOf(files)
    if (needs.has("oldRelease") && oldPrograms.length === 0) {
      oldPrograms = unpackOldReleases(join(folder, "old-releases"))
      process.env.SWITCHYARD_TEST_OLD_PROGRAMS = JSON.stringify(oldPrograms)
    }
    const build = async () => {
      // The inspector's page is written into src, which must hold still while other tests copy it.
      if (needs.has("page")) await buildPage()
      await Promise.all([
        needs.has("bundles") && makeBundles(),
        needs.has("declarations") && emitDeclarations(declarations)
      ])
    }
    await Promise.all([build(), needs.has("postgres") && makeClusterTemplate()])
  }

  project.onTestsRerun((chosen) => prepare(chosen.map(({ moduleId }) => moduleId)))
  await prepare(project.vitest.state.getPaths())
  return () => {
    for (const each of [folder, declarations]) rmSync(each, { recursive: true, force: true, maxRetries: 5 })
  }
}
