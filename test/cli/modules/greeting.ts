/** A workflow that keeps a name, and has no transaction step. */
import { Schema } from "effect"
import { Workflow } from "effect-switchyard"

export default Workflow.make("Greeting", { input: Schema.Struct({ name: Schema.String }) }).step("greet", (p) => ({
  greeting: `Dear ${p.name}`
}))
