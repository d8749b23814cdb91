import { spawn } from "node:child_process"
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { onTestFinished, vi } from "vitest"

export const root = join(import.meta.dirname, "../..")
export const shop = join(root, "examples/retail/shop.ts")
export const sample = join(root, "examples/retail/sample.csv")
export const moduleAt = (name: string) => join(import.meta.dirname, "modules", name)

export const ndjson = (records: ReadonlyArray<unknown>) => records.map((it) => `${JSON.stringify(it)}\n`).join("")
export const until = (test: () => unknown) => vi.waitUntil(test, { timeout: 100_000, interval: 20 })

export const fromSource = [process.execPath, "--conditions=switchyard-source", join(root, "src/cli/bin.ts")]

/** A folder to run the command in, for one test. The modules write what they do to its `log`. */
export const workspace = (command: ReadonlyArray<string> = fromSource) => {
  const cwd = mkdtempSync(join(tmpdir(), "switchyard-cli-"))
  onTestFinished(() => rmSync(cwd, { recursive: true, force: true }))

  const start = (...args: Array<string>) => {
    const child = spawn(command[0]!, [...command.slice(1), ...args], { cwd })
    onTestFinished(() => void child.kill("SIGKILL"))
    const seen = { stdout: "", stderr: "" }
    child.stdout.setEncoding("utf8").on("data", (text) => (seen.stdout += text))
    child.stderr.setEncoding("utf8").on("data", (text) => (seen.stderr += text))
    child.stdin.on("error", () => {})
    const ended = new Promise<number | null>((resolve) => child.on("close", resolve)).then((code) => ({
      code,
      ...seen,
      lines: () => seen.stdout.split("\n").flatMap((line) => (line === "" ? [] : [JSON.parse(line)]))
    }))
    return { child, seen, ended }
  }

  return {
    cwd,
    start,
    run: (...args: Array<string>) => start(...args).ended,
    pipe: (input: string, ...args: Array<string>) => {
      const { child, ended } = start(...args)
      child.stdin.end(input)
      return ended
    },
    write: (name: string, content: string | Uint8Array = "") => (writeFileSync(join(cwd, name), content), name),
    log: () => (existsSync(join(cwd, "log")) ? readFileSync(join(cwd, "log"), "utf8").trimEnd().split("\n") : [])
  }
}
