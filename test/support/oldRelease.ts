/** The release that wrote format 1, from this repository's history. */
import { execFileSync, spawnSync } from "node:child_process"
import { copyFileSync, mkdirSync, symlinkSync } from "node:fs"
import { join } from "node:path"

const root = join(import.meta.dirname, "../..")
const fixtures = "test/durable/fixtures"

export const oldCommit = "d997bb7"

/** Unpacks the release, and gives the path of agedProcess.ts in it. A shallow checkout may lack the commit. */
export const unpackOldRelease = (folder: string): string | undefined => {
  if (spawnSync("git", ["cat-file", "-e", `${oldCommit}^{commit}`], { cwd: root }).status !== 0) return undefined
  mkdirSync(folder)
  const archive = join(folder, "source.tar")
  execFileSync("git", ["archive", "--output", archive, oldCommit, "package.json", "src", fixtures], { cwd: root })
  execFileSync("tar", ["-xf", archive, "-C", folder])
  symlinkSync(join(root, "node_modules"), join(folder, "node_modules"))
  for (const name of ["aged.ts", "agedProcess.ts"]) {
    copyFileSync(join(root, fixtures, name), join(folder, fixtures, name))
  }
  return join(folder, fixtures, "agedProcess.ts")
}
