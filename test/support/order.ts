import { BaseSequencer, type TestSpecification } from "vitest/node"

/**
 * The files that take longest. One that began late would keep the run going with the other workers idle. The first keeps
 * both cores of a small machine busy, so those that mostly wait come next.
 */
const longest = [
  "package",
  "examples/billing",
  "durable/faults",
  "cli/run",
  "durable/refusals",
  "inspector/page",
  "durable/repairRaces",
  "cli/durable",
  "durable/restarts",
  "durable/admission",
  "durable/postgres",
  "durable/migration",
  "durable/crashes",
  "durable/repairs",
  "durable/transfers",
  "workflow/scale",
  "durable/concurrency",
  "durable/deployment",
  "base/everywhere",
  "docs",
  "durable/model",
  "workflow/mistakes",
  "durable/stepTransactions",
  "durable/limits",
  "cli/operating",
  "durable/partition",
  "http/example",
  "durable/children",
  "types",
  "workflow/large",
  "examples/retail",
  "durable/crashLoops",
  "cli/installed",
  "durable/retailDay",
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
