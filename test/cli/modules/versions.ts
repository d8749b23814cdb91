import { Workflow } from "effect-switchyard"

export const workflows = [
  Workflow.make("Ship").step("post", () => {}, { requires: ["label"] }),
  Workflow.make("Ship", { version: 2 }).step("courier", () => {})
]
