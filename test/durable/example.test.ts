import { execFile } from "node:child_process"
import { join } from "node:path"
import { promisify } from "node:util"
import { expect, test } from "vitest"

test("the approval example ends both refunds on a second worker, and repeats nothing", async () => {
  const main = join(import.meta.dirname, "../../examples/approval/main.ts")
  const { stdout } = await promisify(execFile)(process.execPath, ["--conditions=switchyard-source", main])
  const calls = [...stdout.matchAll(/\[worker (\d+)\] (\w+)/g)]
  const by = Map.groupBy(calls, ([, pid]) => pid)
  expect([...by.values()].map((lines) => lines.map(([, , verb]) => verb).toSorted())).toEqual([
    ["asks", "asks", "holds", "holds"],
    ["pays", "releases"]
  ])
  expect(stdout).toMatch(/Approved by finance[^]*Denied by fraud desk/)
}, 120_000)
