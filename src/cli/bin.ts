#!/usr/bin/env node
// Nothing that needs a peer is imported before the check, so that a missing one gets a sentence and not a stack.
import { whatToInstall } from "./requirements.ts"

const missing = whatToInstall("The switchyard command", ["effect", "@effect/platform-node"])
if (missing === undefined) {
  const { main } = await import("./main.ts")
  main()
} else {
  process.stderr.write(`switchyard: ${missing}\n`)
  process.exitCode = 2
}
