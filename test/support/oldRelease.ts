/** The releases that wrote the earlier formats, from this repository's history. */
import { execFileSync, spawnSync } from "node:child_process"
import { copyFileSync, mkdirSync, symlinkSync } from "node:fs"
import { join } from "node:path"

const root = join(import.meta.dirname, "../..")
const fixtures = "test/durable/fixtures"

/** The last commit of each format, from format 1 on. */
export const oldCommits = ["d997bb7", "de2476b"]

const hasCommit = (commit: string) =>
  spawnSync("git", ["cat-file", "-e", `${commit}^{commit}`], { cwd: root }).status === 0

const unpack = (commit: string, folder: string): string => {
  mkdirSync(folder, { recursive: true })
  const archive = join(folder, "source.tar")
  execFileSync("git", ["archive", "--output", archive, commit, "package.json", "src", fixtures], { cwd: root })
  execFileSync("tar", ["-xf", archive, "-C", folder])
  symlinkSync(join(root, "node_modules"), join(folder, "node_modules"))
  for (const name of ["aged.ts", "agedProcess.ts"]) {
    copyFileSync(join(root, fixtures, name), join(folder, fixtures, name))
  }
  return join(folder, fixtures, "agedProcess.ts")
}

/** Unpacks the releases, and gives the path of agedProcess.ts in each. A shallow checkout may lack the commits. */
export const unpackOldReleases = (folder: string): Array<string> =>
  oldCommits.every(hasCommit) ? oldCommits.map((commit) => unpack(commit, join(folder, commit))) : []
