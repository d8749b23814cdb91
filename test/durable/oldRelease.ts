/** Processes of the releases that wrote formats 1 and 2, and of this one. */
import { appendFileSync } from "node:fs"
import { join } from "node:path"
import { createInterface } from "node:readline"
import type { TestContext } from "vitest"
import { oldCommits } from "../support/oldRelease.ts"
import type { Commands, Job } from "./fixtures/agedProcess.ts"
import { startScript } from "./scripts.ts"

const oldPrograms: Array<string> = JSON.parse(process.env.SWITCHYARD_TEST_OLD_PROGRAMS ?? "[]")

/** Whether the checkout has their commits. A shallow one may not. */
export const hasOldRelease = oldPrograms.length > 0
if (!hasOldRelease)
  process.stderr.write(`Skipping the tests that run ${oldCommits.join(" and ")}: this checkout lacks them.\n`)

const processOf = (program: string, job: Job, { onTestFinished }: TestContext) => {
  appendFileSync(job.ledger, "")
  const worker = startScript(program, job)
  onTestFinished(() => void worker.child.kill("SIGKILL"))
  const lines = createInterface({ input: worker.child.stdout! })[Symbol.asyncIterator]()
  /** Gives the command's value, or rejects with its error. */
  const ask = async <Name extends keyof Commands>(name: Name, ...args: Parameters<Commands[Name]>): Promise<any> => {
    worker.child.stdin!.write(`${JSON.stringify([name, ...args])}\n`)
    for (let line = await lines.next(); !line.done; line = await lines.next()) {
      if (!line.value.startsWith("answer ")) continue
      const { error, value } = JSON.parse(line.value.slice("answer ".length))
      if (error !== undefined) throw new Error(error)
      return value
    }
    throw new Error(`The process ended: ${worker.output().slice(-1000)}`)
  }
  return { ...worker, ask }
}

/** The ways to start a process of the release that wrote a format, and of this one. */
export const releases = (format = 1) => ({
  old: (job: Job, context: TestContext) => processOf(oldPrograms[format - 1]!, job, context),
  current: (job: Job, context: TestContext) =>
    processOf(join(import.meta.dirname, "fixtures/agedProcess.ts"), job, context)
})
