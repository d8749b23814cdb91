/** Builds an earlier commit of this package, so that it can run as a contender beside the working tree. */
import { execFileSync } from "node:child_process"
import { mkdtempSync, readFileSync, rmSync, symlinkSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { pathToFileURL } from "node:url"

const root = join(import.meta.dirname, "..")

/** The commit of the latest release. */
export const latestRelease = "de2476b"

/** A built commit. */
export interface Release {
  /** The package's folder, for a benchmark that starts processes. It is removed when this process exits. */
  readonly folder: string
  /** Imports an entry by its key in the `exports` of package.json, such as `"."` or `"./durable/sqlite"`. */
  readonly load: <Module>(entry: string) => Promise<Module>
}

/** Builds a commit in a temporary folder. It uses this checkout's `node_modules`, so both run on the same Effect. */
export const buildRelease = (commit: string = latestRelease): Release => {
  const folder = mkdtempSync(join(tmpdir(), "switchyard-release-"))
  process.once("exit", () => rmSync(folder, { recursive: true, force: true }))
  const archive = join(folder, "source.tar")
  execFileSync("git", ["archive", "--output", archive, commit], { cwd: root })
  execFileSync("tar", ["-xf", archive, "-C", folder])
  symlinkSync(join(root, "node_modules"), join(folder, "node_modules"))
  execFileSync(join(root, "node_modules/.bin/tsc"), ["-p", "tsconfig.build.json"], { cwd: folder, stdio: "inherit" })

  const { exports } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"))
  return {
    folder,
    load: (entry) => {
      const file: string | undefined = exports[entry]?.default
      if (file === undefined) throw new RangeError(`The commit ${commit} has no entry ${JSON.stringify(entry)}`)
      return import(pathToFileURL(join(folder, file)).href)
    }
  }
}
