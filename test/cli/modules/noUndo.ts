import { Effect, Schema } from "effect"
import { Workflow } from "effect-switchyard"

export default Workflow.make("NoUndo", { input: Schema.Struct({}) })
  .step("send", () => Effect.log("sent"))
  .step("wait", () => Effect.never)
