import { afterAll, describe, expect, it } from "@effect/vitest"
import { spawnSync } from "node:child_process"
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join, resolve } from "node:path"

const pages = ["README.md", ...readdirSync("docs").map((name) => `docs/${name}`)].filter((name) => name.endsWith(".md"))

const blocksOf = (page: string) => {
  const text = readFileSync(page, "utf8")
  return [...text.matchAll(/^```(?:ts|typescript)( no-run)?\n(.*?)^```/gms)].map((match) => ({
    file: `line-${text.slice(0, match.index).split("\n").length}.ts`,
    runs: match[1] === undefined,
    code: match[2]!
  }))
}

// Inside the checkout, so that the blocks can import the package by its name.
mkdirSync(".tmp", { recursive: true })
const root = mkdtempSync(resolve(".tmp/docs-"))
afterAll(() => rmSync(root, { recursive: true }))

describe.each(pages.filter((page) => blocksOf(page).length > 0))("%s", (page) => {
  const blocks = blocksOf(page)
  const cwd = join(root, page.replace(/\W/g, "-"))
  mkdirSync(cwd)
  for (const block of blocks) writeFileSync(join(cwd, block.file), block.code)
  writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify({ extends: resolve("tsconfig.json"), include: ["*.ts"] }))

  it("type-checks", () => {
    const tsc = spawnSync(resolve("node_modules/.bin/tsc"), [], { cwd, encoding: "utf8" })
    expect(tsc.stdout + tsc.stderr).toBe("")
    expect(tsc.status).toBe(0)
  })

  for (const { file } of blocks.filter((block) => block.runs)) {
    it(`runs the block at ${file}`, () => {
      const options = { cwd, encoding: "utf8", timeout: 50_000 } as const
      const node = spawnSync(process.execPath, ["--conditions=switchyard-source", file], options)
      expect(node.status, node.stdout + node.stderr).toBe(0)
    })
  }
})

it("links only to files and headings that exist", () => {
  const anchorsOf = (page: string) =>
    (readFileSync(page, "utf8").match(/^#+ .*/gm) ?? []).map((heading) =>
      heading
        .replace(/^#+ /, "")
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-")
    )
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
