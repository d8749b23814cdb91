import { expect, it } from "@effect/vitest"
import { execFile } from "node:child_process"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join, resolve } from "node:path"
import { promisify } from "node:util"
import { gzipSync } from "node:zlib"
import { bundle, workflowProgram } from "./support/bundle.ts"
import { findChromium } from "./support/programs.ts"

const root = resolve("src/index.ts")
const chromium = findChromium()

it("adds at most 20 kB of its own, gzipped, to a bundle that uses only Workflow", async () => {
  const own = await bundle(workflowProgram, root, [/^effect(\/|$)/])
  expect(gzipSync(own, { level: 9 }).length).toBeLessThanOrEqual(20_000)
})

it("has no code for tables in a bundle that uses only Workflow", async () => {
  expect(await bundle(workflowProgram, root, [/^effect(\/|$)/])).not.toMatch(/DecisionTable|onRuling/)
})

/** The title of a page that runs a program, and that forbids `eval`. The program's `outcome` becomes the title. */
const titleAfter = async (program: string) => {
  const folder = mkdtempSync(join(tmpdir(), "switchyard-browser-"))
  const code = await bundle(`${program}\nglobalThis.outcome.then((text) => (document.title = text))`, root)
  const policy = `<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="script-src 'unsafe-inline'">`
  writeFileSync(join(folder, "index.html"), `${policy}<script type="module">${code}</script>`)
  const flags = [
    ..."headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync dump-dom".split(
      " "
    ),
    "virtual-time-budget=10000",
    `user-data-dir=${folder}/profile`,
    ...(process.getuid?.() === 0 ? ["no-sandbox"] : [])
  ]
  try {
    const { stdout } = await promisify(execFile)(chromium!, [
      ...flags.map((flag) => `--${flag}`),
      `file://${folder}/index.html`
    ])
    return /<title>(.*?)<\/title>/.exec(stdout)?.[1]
  } finally {
    rmSync(folder, { recursive: true, maxRetries: 5 })
  }
}

it.skipIf(!chromium)("runs and undoes a workflow in Chromium", { timeout: 180_000 }, async () => {
  expect(await titleAfter(workflowProgram)).toBe("stopped at 2, undid 2")
})

it.skipIf(!chromium)("loads, asks and checks a decision table in Chromium", { timeout: 180_000 }, async () => {
  const program = `
    import { Effect, Schema } from "effect"
    import { DecisionTable } from ${JSON.stringify(resolve("src/tables/index.ts"))}
    const table = DecisionTable.make("T", { input: Schema.Struct({ age: Schema.Natural }), output: Schema.Finite, hit: "unique" })
    globalThis.outcome = Effect.runPromise(DecisionTable.parse(table, [["age", "rate"], ["≥ 18", "7.9%"]])).then(
      (rules) => rules.decide({ age: 30 }).success + ". " + rules.check().gaps[0].message
    )`
  expect(await titleAfter(program)).toBe("0.079. No row covers age 0 to 17")
})
