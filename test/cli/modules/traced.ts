/** A workflow with no finally step, whose spans go to the log. It never ends unless a record says so. */
import { Effect, Layer, Schema, Tracer } from "effect"
import { Telemetry, Workflow } from "effect-switchyard"
import { appendFileSync } from "node:fs"

const log = (line: string) => appendFileSync("log", `${line}\n`)
const hang = (act: string) =>
  Effect.andThen(
    Effect.sync(() => log(`hang ${act}`)),
    Effect.never
  )

const span: Tracer.Tracer["span"] = (options) => (log(`span ${options.name}`), new Tracer.NativeSpan(options))
export const layer = Layer.merge(Telemetry.layer(), Layer.succeed(Tracer.Tracer, Tracer.make({ span })))

const inner = Workflow.make("Inner")
  .step("charge", () => {}, { undo: () => Effect.fail("no refund") })
  .step("wait", () => hang("inner"))

export default Workflow.make("Traced", { input: Schema.Struct({ act: Schema.String }) })
  .step("reserve", () => {}, { undo: ({ act }) => (act === "badUndo" ? Effect.fail("stuck") : Effect.void) })
  .step("act", ({ act }) => (act === "end" ? Effect.void : act === "inner" ? Effect.asVoid(inner.run({})) : hang(act)))
