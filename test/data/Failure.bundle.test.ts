import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { describe, expect, it, onTestFinished } from "@effect/vitest"
import { rolldown } from "rolldown"

const bundle = async (expression: string) => {
  const folder = mkdtempSync(join(tmpdir(), "bundle-"))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const input = join(folder, "main.js")
  const root = JSON.stringify(join(import.meta.dirname, "../../src/index.ts"))
  writeFileSync(input, `import { Failure, SortedSet } from ${root}\nconsole.log(${expression})`)
  const build = await rolldown({ input, external: [/^effect\//, /^sorted-btree/] })
  const { output } = await build.generate({ format: "esm" })
  await build.close()
  return output[0].code
}
const kindsIn = (code: string) => Array.from(code.matchAll(/makeKind\("(\w+)"/g), (match) => match[1])

describe("a bundle of the root entry", () => {
  it("holds only the kinds of failure that the program uses", async () => {
    expect(await bundle("SortedSet.has")).not.toContain("occurredAt")
    expect(await bundle("Failure.canRetry")).not.toContain("occurredAt")
    expect(kindsIn(await bundle("Failure.IOFailure"))).toEqual(["IOFailure"])
    expect(kindsIn(await bundle("Failure.Failure"))).toHaveLength(26)
  })
})
