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

it("adds at most 18 kB of its own, gzipped, to a bundle that uses only Workflow", async () => {
  const own = await bundle(workflowProgram, root, [/^effect(\/|$)/])
  expect(gzipSync(own, { level: 9 }).length).toBeLessThanOrEqual(18_000)
})

it.skipIf(!chromium)(
  "runs and undoes a workflow in Chromium",
  async () => {
    const folder = mkdtempSync(join(tmpdir(), "switchyard-browser-"))
    const code = await bundle(`${workflowProgram}\nglobalThis.outcome.then((text) => (document.title = text))`, root)
    writeFileSync(join(folder, "index.html"), `<script type="module">${code}</script>`)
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
      expect(/<title>(.*?)<\/title>/.exec(stdout)?.[1]).toBe("stopped at 2, undid 2")
    } finally {
      rmSync(folder, { recursive: true, maxRetries: 5 })
    }
  },
  180_000
)
