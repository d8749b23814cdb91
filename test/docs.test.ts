import { afterAll, describe, expect, it } from "@effect/vitest"
import { spawnSync } from "node:child_process"
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join, resolve } from "node:path"
import { blocksOf } from "./docs/blocks.ts"
import { makeRunner } from "./docs/runner.ts"
import { writeTsconfig } from "./support/declarations.ts"

const inDocs = readdirSync("docs", { recursive: true }).map((name) => `docs/${name}`)
const pages = [...readdirSync("."), ...inDocs].filter((name) => name.endsWith(".md"))

// Inside the checkout, so that the blocks can import the package by its name.
mkdirSync(".tmp", { recursive: true })
const root = mkdtempSync(resolve(".tmp/docs-"))
const runner = makeRunner()
afterAll(() => {
  runner.close()
  rmSync(root, { recursive: true })
})

const write = (folder: string, name: string, code: string) => {
  mkdirSync(join(root, folder), { recursive: true })
  writeFileSync(join(root, folder, name), code)
  return join(root, folder, name)
}

// The tutorial's blocks are the files of one project, which package.test.ts checks and runs. The reference holds only
// signatures, which the compiler wrote.
const programs = pages
  .filter((page) => page !== "docs/tutorial.md" && !page.startsWith("docs/api/"))
  .map((page) => ({
    page,
    blocks: blocksOf(page)
      .filter(({ info }) => info === "ts" || info === "ts no-run")
      .map((block) => ({
        ...block,
        path: write(page.replace(/\W/g, "-"), block.file ?? `line-${block.line}.ts`, block.code)
      }))
  }))

it("type-checks the blocks of every page", { timeout: 180_000 }, () => {
  writeTsconfig(root, ["*/*.ts"])
  const tsc = spawnSync(resolve("node_modules/.bin/tsc"), [], { cwd: root, encoding: "utf8" })
  expect(tsc.stdout + tsc.stderr).toBe("")
  expect(tsc.status).toBe(0)
})

for (const { blocks, page } of programs) {
  for (const { line, output, path } of blocks.filter(({ info }) => info === "ts")) {
    it(`runs the block at ${page}:${line}`, async () => {
      const { failure, stdout } = await runner.run(path)
      expect(failure, stdout).toBeUndefined()
      if (output !== undefined) expect(stdout).toBe(output)
    })
  }
}

describe("the runner of blocks", () => {
  it.each([
    ["throws", 'throw new Error("thrown")', "thrown"],
    ["rejects once it has been imported", 'setTimeout(() => Promise.reject(new Error("late")), 10)', "late"],
    ["sets an exit code", "process.exitCode = 3", "is 3"],
    ["waits for nothing", "await new Promise(() => {})", "never settled"],
    ["leaves something running", "setInterval(() => {}, 100)", "did not end"]
  ])("fails one that %s", async (name, code, failure) => {
    const own = makeRunner(failure === "did not end" ? 500 : undefined)
    const ending = await own.run(write("runner", `${name}.js`, code)).finally(own.close)
    expect(ending.failure).toContain(failure)
  })
})

it("links only to files and headings that exist", () => {
  const anchorsOf = (page: string) =>
    (readFileSync(page, "utf8").match(/(?<=^#+ ).*/gm) ?? [])
      .map((heading) =>
        heading
          .toLowerCase()
          .replace(/[^\w -]/g, "")
          .replaceAll(" ", "-")
      )
      .map((anchor, index, all) => (all.indexOf(anchor) === index ? anchor : `${anchor}-1`))
  const broken = pages.flatMap((page) =>
    Array.from(
      readFileSync(page, "utf8")
        .replace(/```.*?```|`.*?`/gs, "")
        .matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)
    )
      .filter(([, file, anchor]) => {
        const target = file ? join(dirname(page), file) : page
        return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor))
      })
      .map(([link]) => `${page} ${link}`)
  )
  expect(broken).toEqual([])
})
