import { globSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { needsOf } from "./support/needs.ts"

const needs = (pattern: string) => {
  const files = globSync(join(import.meta.dirname, pattern))
  expect(files).not.toEqual([])
  return [...needsOf(files)]
}

it("builds nothing for the tests of policies, or for a test on SQLite alone", () => {
  expect(needs("policy/*.test.ts")).toEqual([])
  expect(needs("durable/sqliteFile.test.ts")).toEqual([])
})

it("finds what a test needs through the helpers that it imports", () => {
  expect(needs("cli/run.test.ts")).toEqual(["bundles", "page"])
  expect(needs("workflow/mistakes.test.ts")).toEqual(["declarations"])
  expect(needs("durable/children.test.ts")).toContain("postgres")
})
