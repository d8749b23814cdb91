/** A stretch of a retail day that has every outcome. The part `retail` of bench/durable.ts does the same with the whole. */
import { readFileSync } from "node:fs"
import { expect, test } from "vitest"
import { sample, shop, workspace } from "../cli/support.ts"
import { findData } from "../support/programs.ts"
import { databases } from "./databases.ts"

const { kinds } = databases()
const day = findData("online-retail-2010-12-01.csv") ?? sample

test("a shop's orders have the same outcomes with --db on each database as in-process", async () => {
  const { run, write } = workspace()
  const [header, ...morning] = readFileSync(day, "utf8").split("\n").slice(0, 251)
  const file = write("stretch.csv", [header, ...morning.slice(-110)].join("\n"))
  const outcomes = async (...flags: Array<string>) => {
    const { code, lines } = await run("run", shop, file, "--json", ...flags)
    return { code, lines: lines() }
  }
  const durably = kinds.map(async (kind) => outcomes("--db", await kind.empty()))
  const [inProcess, ...stored] = await Promise.all([outcomes(), ...durably])
  expect(new Set(inProcess.lines.map(({ status }) => status))).toEqual(new Set(["succeeded", "rejected", "failed"]))
  for (const each of stored) expect(each).toEqual(inProcess)
})
