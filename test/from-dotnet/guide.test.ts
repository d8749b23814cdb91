import { expect, it } from "@effect/vitest"
import { readdirSync, readFileSync } from "node:fs"

it("uses in these tests every function that the guide's tables recommend", () => {
  const tests = readdirSync("test/from-dotnet").map((name) => readFileSync(`test/from-dotnet/${name}`, "utf8"))
  const used = new Set(tests.join("\n").match(/\b[A-Z]\w+\.\w+/g))
  const rows = readFileSync("docs/from-dotnet.md", "utf8").match(/^\|.*`.*\|$/gm) ?? []
  const recommended = rows.flatMap((row) => row.split(/(?<!\\)\|/)[2]?.match(/\b[A-Z]\w+\.\w+/g) ?? [])
  expect(recommended.length).toBeGreaterThan(100)
  expect(recommended.filter((name) => !used.has(name))).toEqual([])
})
