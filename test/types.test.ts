import { expect, it } from "@effect/vitest"
import { spawnSync } from "node:child_process"

it("compiles what must compile and refuses what must not (*.test-d.ts)", () => {
  const tsc = spawnSync("node_modules/.bin/tsc", ["-p", "test/tsconfig.json"], { encoding: "utf8" })
  expect(tsc.stdout + tsc.stderr).toBe("")
  expect(tsc.status).toBe(0)
})
