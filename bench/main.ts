/** `npm run bench [name...]`. Each benchmark gets a process of its own, so that none warms up or slows another. */
import { spawnSync } from "node:child_process"
import { cpus } from "node:os"
import { join } from "node:path"

const all = [
  "steps",
  "blocks",
  "types",
  "gates",
  "tables",
  "scaling",
  "resilience",
  "observe",
  "bundle",
  "usecase",
  "http",
  "durable",
  "durable-scale",
  "durable-queues",
  "durable-faults",
  "durable-deploys",
  "talk",
  "encryption",
  "inspector",
  "cli"
]
const chosen = process.argv.length > 2 ? process.argv.slice(2) : all
const unknown = chosen.find((name) => !all.includes(name))
if (unknown !== undefined) {
  console.error(`There is no benchmark named ${JSON.stringify(unknown)}. Choose from: ${all.join(", ")}`)
  process.exit(2)
}

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}`)
for (const name of chosen) {
  console.log(`\n=== ${name}`)
  const file = join(import.meta.dirname, `${name}.ts`)
  if (spawnSync(process.execPath, ["--expose-gc", file], { stdio: "inherit" }).status !== 0) process.exitCode = 1
}
