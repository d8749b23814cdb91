import { expect, it } from "@effect/vitest"
import { Diagram, Workflow } from "effect-switchyard"

it("a diagram gives every arm of a match a label of its own", () => {
  const workflow = Workflow.make<{ note: string }>("Notes").match("by", "note", {
    "": (b) => b,
    otherwise: (b) => b,
    _: (b) => b
  })
  const labels = Diagram.mermaid(workflow).match(/(?<=\|").*(?="\|)/g)
  expect(labels).toEqual(["#34;#34;", "#34;otherwise#34;", "otherwise"])
})
