/** The built command on retail rows: its time should grow with the file, and its memory should not. */
import { equal } from "node:assert/strict"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { appendFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { figure, median, target } from "./measure.ts"

const root = join(import.meta.dirname, "..")
const folder = mkdtempSync(join(tmpdir(), "switchyard-bench-"))
const [header, ...sample] = readFileSync(join(root, "examples/retail/sample.csv"), "utf8").trimEnd().split("\n")

// The sample over and over, spread across 5,000 sets of products and customers so that stock and credit last a while.
const rowAt = (n: number): string => {
  const set = Math.floor(n / sample.length) % 5000
  return sample[n % sample.length]!.replace(/^\w+,\w+/, `$&-${set}`).replace(/,(\d+)\.0,(?=[^,]+$)/, `,${set + 1}$1.0,`)
}

const fileOf = (rows: number): string => {
  const path = join(folder, `${rows}.csv`)
  writeFileSync(path, `${header}\n`)
  for (let from = 0; from < rows; from += 10_000) {
    appendFileSync(path, Array.from({ length: 10_000 }, (_, i) => `${rowAt(from + i)}\n`).join(""))
  }
  return path
}

const reportPeak = `data:text/javascript,import { writeSync } from "node:fs";
  process.on("exit", () => writeSync(3, String(process.resourceUsage().maxRSS)))`

const measure = async (file: string, rows: number, concurrency: number) => {
  const args = ["run", join(root, "examples/retail/shop.ts"), file, "--json", "--concurrency", String(concurrency)]
  const start = performance.now()
  const child = spawn(process.execPath, ["--import", reportPeak, join(root, "dist/cli/bin.js"), ...args], {
    stdio: ["ignore", "pipe", "inherit", "pipe"]
  })
  let lines = 0
  let kibibytes = ""
  child.stdout!.on("data", (chunk: Buffer) => {
    for (let at = chunk.indexOf(10); at >= 0; at = chunk.indexOf(10, at + 1)) lines++
  })
  child.stdio[3]!.on("data", (chunk: Buffer) => (kibibytes += chunk))
  await once(child, "close")
  equal(lines, rows, "The command did not print a line for each row")
  return { seconds: (performance.now() - start) / 1000, megabytes: (Number(kibibytes) * 1024) / 1e6 }
}

try {
  const [small, large] = [fileOf(50_000), fileOf(500_000)]
  for (const concurrency of [1, 16]) {
    const smallRun = async () => (await measure(small, 50_000, concurrency)).seconds
    const before = await smallRun()
    const { megabytes, seconds } = await measure(large, 500_000, concurrency)
    const base = median([before, await smallRun(), await smallRun()])
    console.log(`\nswitchyard run --json --concurrency ${concurrency}`)
    console.log(`  50,000 rows in ${figure(base)} s, and 500,000 in ${figure(seconds)} s`)
    target("peak memory for 500,000 rows, in MB", megabytes, { atMost: 200 })
    target("time for 500,000 rows over that for 50,000", seconds / base, { atMost: 11 })
  }
} finally {
  rmSync(folder, { recursive: true, force: true })
}
