import { expect, it } from "@effect/vitest"
import { readdirSync, readFileSync } from "node:fs"
import { dirname, join } from "node:path"

/** A folder may import from the rows below its own, as docs/architecture.md draws them. */
const rows = [
  ["cli"],
  ["durable", "http", "testing"],
  ["usecase", "report"],
  ["policy"],
  ["workflow"],
  ["resilience", "records", "wire"],
  ["data"]
]
const rowOf = (file: string) => rows.findIndex((row) => row.includes(folderOf(file)))
const folderOf = (file: string) => file.split("/")[1]!

const importsOf = (file: string) =>
  Array.from(readFileSync(file, "utf8").matchAll(/(?:^|\s)(?:from |import\()"([^"\s]+)"/g), ([, name]) =>
    name!.startsWith(".") ? join(dirname(file), name!) : name!
  )
const sources = readdirSync("src", { recursive: true, encoding: "utf8" })
  .filter((name) => name.endsWith(".ts") && name !== "index.ts")
  .map((name) => `src/${name}`)

it("imports one way between folders", () => {
  expect(sources.filter((file) => rowOf(file) < 0)).toEqual([])
  const upward = sources.flatMap((file) =>
    importsOf(file)
      .filter(
        (target) => target.startsWith("src/") && folderOf(target) !== folderOf(file) && rowOf(target) <= rowOf(file)
      )
      .map((target) => `${file} imports ${target}`)
  )
  expect(upward).toEqual([])
})

it("reaches only effect and sorted-btree from the root entry", () => {
  const reached = new Set(["src/index.ts"])
  for (const file of reached) if (file.startsWith("src/")) for (const target of importsOf(file)) reached.add(target)
  const packages = new Set([...reached].map((name) => name.split("/")[0]))
  expect([...packages].sort()).toEqual(["effect", "sorted-btree", "src"])
})
