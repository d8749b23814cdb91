/** Five durable steps on SQLite, beside Restate, seven bare commits and the latest release. */
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { bareCommits, libraryOf, switchyard } from "./durable-engines.ts"
import { race } from "./durable-race.ts"
import { isOffline, restate, runOffline } from "./durable-restate.ts"
import { buildRelease, latestRelease } from "./released.ts"

if (isOffline() || !runOffline(import.meta.filename)) {
  if (!isOffline()) console.log("\nRestate is left out: it needs unshare and ip, and the right to use them")
  const folder = mkdtempSync(join(tmpdir(), "switchyard-bench-"))
  process.once("exit", () => rmSync(folder, { recursive: true, force: true }))
  const released = await libraryOf(buildRelease())
  await race("SQLite", await switchyard(join(folder, "ours.db")), {
    [latestRelease]: { engine: await switchyard(join(folder, "released.db"), released), goals: { 1: 1, 100: 1 } },
    "seven bare commits": { engine: bareCommits(join(folder, "bare.db")), goals: { 1: 0.5 } },
    ...(isOffline() && { Restate: { engine: await restate(), goals: { 1: 5, 100: 3 } } })
  })
}
