import { afterAll, expect, it } from "@effect/vitest"
import { BigDecimal } from "effect"
import { Diagram } from "effect-switchyard"
import { spawnSync } from "node:child_process"
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { priceInPence } from "../../examples/retail/domain.ts"
import { fulfil } from "../../examples/retail/shop.ts"
import { findData, unbundled } from "../support/programs.ts"

const script = (name: string, ...args: Array<string>) =>
  spawnSync("npm", ["run", "-s", name, "--", ...args], { encoding: "utf8" })
const folder = mkdtempSync(join(tmpdir(), "retail-"))
afterAll(() => rmSync(folder, { recursive: true }))
const realDay = findData("online-retail-2010-12-01.csv")

it.skipIf(!realDay)("gives the known totals for a real day", () => {
  expect(script("start", realDay!, "--json")).toMatchObject({
    status: 0,
    stderr: "",
    stdout:
      '{"rows":3108,"fulfilled":1851,"rejected":{"cancellation":26,"quantity":1,"price":9,"customer":1130},"failed":{"OutOfStock":1,"CreditExceeded":90},"revenuePence":3353525,"unitsReserved":17715}\n'
  })
})

it("sums up the sample, with a rejection explained and a rollback shown", () => {
  const { status, stdout } = spawnSync("npm", ["run", "-s", "start"], { encoding: "utf8", env: unbundled })
  expect(status).toBe(0)
  // 7650 + 6120 + 43 + 77400 + 3060 + 20160 + 5200 + 8999 pence
  expect(stdout).toMatch(/14 order lines.*fulfilled +8\n.*revenue +£1,286\.32\n +units reserved +556\n/s)
  expect(stdout).toMatch(/Why line 5 was rejected\nOrders: rejected by cancellation/)
  expect(stdout).toMatch(/How line 7 was rolled back.*reserve.*undone.*CreditExceeded/s)
})

it("names a missing file", () => {
  expect(script("start", join(folder, "nowhere.csv"))).toMatchObject({
    status: 2,
    stdout: "",
    stderr: expect.stringMatching(/nowhere\.csv.*no such file/)
  })
})

it("refuses a price that no shop has, naming the row", () => {
  const file = join(folder, "dear.csv")
  writeFileSync(file, readFileSync("examples/retail/sample.csv", "utf8").replace("12.75", "1e400"))
  expect(script("start", file)).toMatchObject({ status: 1, stderr: expect.stringContaining("line 2, UnitPrice") })
})

it("names a bad row, and runs the others", () => {
  const file = join(folder, "bad.csv")
  writeFileSync(file, readFileSync("examples/retail/sample.csv", "utf8").replace("TEAPOT,6,", "TEAPOT,six,"))
  const { status, stderr, stdout } = script("start", "--json", file)
  expect([status, stderr]).toEqual([1, expect.stringMatching(/bad\.csv, line 2, Quantity.*six/)])
  expect(JSON.parse(stdout)).toMatchObject({ rows: 14, invalid: 1, fulfilled: 7, revenuePence: 128632 - 7650 })
})

it.each([
  ["1.005", 1, 101],
  ["0.001", 4, 0],
  ["0.001", 5, 1],
  ["4.35", 100, 43500]
])("prices %s times %i exactly, with a half going up", (price, Quantity, pence) =>
  expect(priceInPence({ Quantity, UnitPrice: BigDecimal.fromStringUnsafe(price) })).toBe(pence)
)

it("is drawn in the README as it is defined: if not, run `npm run docs:picture`", () => {
  expect(readFileSync("docs/retail.mmd", "utf8")).toBe(Diagram.mermaid(fulfil, { direction: "right" }))
})

it("runs the translation example", () => {
  const { status, stdout } = script("example:translate")
  expect(status).toBe(0)
  expect(stdout.split("\n").filter((line) => /^(published|skipped|failed)/.test(line))).toEqual([
    "published: fin de semaine → weekend",
    "published: sidewalk → pavement",
    "published: 1,234.5 → 1234,5",
    "skipped: weekend",
    "published: pavement → sidewalk",
    "failed: tuque (UnknownPhrase)"
  ])
})
