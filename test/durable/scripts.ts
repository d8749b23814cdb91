/** Child processes that run on the sources. Benchmarks use this too, so it needs no test runner. */
import { type ChildProcess, spawn } from "node:child_process"
import { once } from "node:events"

export interface Worker {
  readonly child: ChildProcess
  readonly output: () => string
  /** Gives the signal that ended it, or else its exit code. */
  readonly ended: Promise<string | number>
}

/** Runs a script on the sources, with a job as its argument. Whoever calls this must see to its end. */
export const startScript = (script: string, job: unknown, flags: ReadonlyArray<string> = []): Worker => {
  const args = ["--conditions=switchyard-source", ...flags, script, JSON.stringify(job)]
  const child = spawn(process.execPath, args)
  let output = ""
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk))
  return { child, output: () => output, ended: once(child, "close").then(([code, signal]) => signal ?? code) }
}
