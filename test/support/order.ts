import { BaseSequencer, type TestSpecification } from "vitest/node"

/** The files that take longest. One that began late would keep the run going with the other workers idle. */
const longest = [
  "package",
  "durable/refusals",
  "durable/crashes",
  "durable/faults",
  "cli/run",
  "durable/migration",
  "durable/postgres",
  "examples/billing",
  "durable/deployment",
  "durable/transfers",
  "durable/admission",
  "cli/durable",
  "durable/repairRaces",
  "durable/limits",
  "durable/repairs",
  "workflow/scale",
  "base/everywhere",
  "inspector/page",
  "workflow/mistakes",
  "durable/stepTransactions",
  "docs",
  "workflow/large",
  "examples/retail",
  "durable/partition",
  "durable/restarts",
  "durable/concurrency",
  "durable/crashLoops",
  "cli/installed",
  "durable/repairModel",
  "cli/operating",
  "durable/retailDay",
  "types",
  "resilience/processes"
]

const rankOf = ({ moduleId, project }: TestSpecification) => {
  // A shared worker is used again only while its kind of files follow each other, so the others go first.
  if (project.config.isolate) return -1
  const place = longest.findIndex((name) => moduleId.endsWith(`/test/${name}.test.ts`))
  return place >= 0 ? place : longest.length
}

/** Begins with the longest files even in a fresh clone, where Vitest has no times of an earlier run to go by. */
export class LongestFirst extends BaseSequencer {
  override async sort(files: Array<TestSpecification>) {
    return (await super.sort(files)).toSorted((a, b) => rankOf(a) - rankOf(b))
  }
}
