import { Workflow } from "effect-switchyard"

// It also keeps the event loop alive, as a pool that nobody closes would.
setInterval(() => {}, 1000)

export default Workflow.make("Unsound").step("ship", () => {}, { requires: ["label"] })
