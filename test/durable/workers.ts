import { type ChildProcess, spawn } from "node:child_process"
import { once } from "node:events"
import { appendFileSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, onTestFinished } from "vitest"
import type { Line } from "./fixtures/shop.ts"
import type { Job } from "./fixtures/worker.ts"

export interface Worker {
  readonly child: ChildProcess
  readonly output: () => string
  /** Gives the signal that ended it, or else its exit code. */
  readonly ended: Promise<string | number>
}

// Most of a worker's short life goes on loading modules.
const env = { ...process.env, NODE_COMPILE_CACHE: join(import.meta.dirname, "../../node_modules/.cache/workers") }

export const startWorker = (job: Job): Worker => {
  appendFileSync(job.ledger, "")
  const script = join(import.meta.dirname, "fixtures/worker.ts")
  const child = spawn(process.execPath, ["--conditions=switchyard-source", script, JSON.stringify(job)], { env })
  let output = ""
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk))
  onTestFinished(() => void child.kill("SIGKILL"))
  return { child, output: () => output, ended: once(child, "close").then(([code, signal]) => signal ?? code) }
}

export const linesOf = (ledger: string): Array<Line> =>
  readFileSync(ledger, "utf8")
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line))

const undos = ["undo charge", "undo authorize", "undo pick", "undo reserve", "undo open"]

/** Checks one order's lines. Gives the calls that it made. */
export const expectBalanced = (lines: ReadonlyArray<Line>, ships: boolean): Array<string> => {
  const rest = ["ship", ...(ships ? [] : undos), "audit", "close"]
  // A call may repeat, but never once the call after it has begun: that would be a finished step run again.
  for (const sequence of [
    ["open", "reserve", "pick", ...rest],
    ["open", "authorize", "charge", ...rest]
  ]) {
    const seen = lines.map(({ call }) => call).filter((call) => sequence.includes(call))
    expect(seen.filter((call, i) => call !== seen[i - 1])).toEqual(sequence)
  }
  // What a bank that honours idempotency keys would have booked.
  const booked = new Map(lines.map(({ cents, key }) => [`${key} ${Math.sign(cents)}`, cents]))
  expect([...booked.values()].reduce((sum, cents) => sum + cents, 0)).toBe(ships ? 11_111 : 0)
  const calls = [...new Set(lines.map(({ call }) => call))]
  expect(booked.size).toBe(calls.length)
  return calls
}
