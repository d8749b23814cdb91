/** The gzipped size of a browser bundle that uses only `Workflow`. */
import { join } from "node:path"
import { gzipSync } from "node:zlib"
import { bundle, workflowProgram } from "../test/support/bundle.ts"
import { figure, target } from "./measure.ts"

const root = join(import.meta.dirname, "../dist/index.js")
const size = async (program: string, external?: Array<RegExp>): Promise<number> =>
  gzipSync(await bundle(program, root, external), { level: 9 }).length / 1000

const generator = `import * as Effect from "effect/Effect"
  Effect.runPromise(Effect.gen(function* () { yield* Effect.sleep(1) }))`
const service = `${generator}
  import * as Schema from "effect/Schema"
  import * as Schedule from "effect/Schedule"
  const calls = ["a", "b"].map((id) => Schema.decodeUnknownEffect(Schema.Struct({ id: Schema.String }))({ id }))
  Effect.all(calls, { concurrency: 2 }).pipe(
    Effect.timeout(100), Effect.retry(Schedule.recurs(2)), Effect.catchCause(Effect.logError), Effect.runPromise)`
const withWorkflow = (program: string): string => `${program}\n${workflowProgram.replace(/import \* as Effect.*/, "")}`

console.log("\nGzipped kB")
for (const [name, program] of Object.entries({
  "one generator": generator,
  "Schema, retry, timeout and logging": service
})) {
  const [without, both] = [await size(program), await size(withWorkflow(program))]
  console.log(
    `  An Effect program with ${name}: ${figure(without)}, and with Workflow ${figure(both)} (+${figure(both - without)})`
  )
}
target("our own code, with Effect left out", await size(workflowProgram, [/^effect(\/|$)/]), { atMost: 20 })
