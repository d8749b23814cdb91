import { beforeAll, describe, expect, it } from "@effect/vitest"
import { BigDecimal, Effect } from "effect"
import { Diagram, Gate, Policy, Report, Workflow } from "effect-switchyard"
import { JSDOM } from "jsdom"
import { layer, orders } from "../../examples/retail/shop.ts"
import { findChromium } from "../support/programs.ts"
import { render } from "./render.ts"
import { line, nested, row } from "./support.ts"

const nothing = () => undefined
const step = (name) => (b) => b.step(name, nothing)
let mermaid
beforeAll(async () => {
  const { window } = new JSDOM("")
  Object.assign(globalThis, { window, document: window.document })
  mermaid = (await import("mermaid")).default
})

/** What Mermaid's own parser makes of a source, by the first line of each label. */
const parsed = async (source) => {
  await mermaid.parse(source)
  const { db } = await mermaid.mermaidAPI.getDiagramFromText(source)
  const nodes = db.getVertices()
  const name = (id) => nodes.get(id).text.split("<br")[0].trim() || "•"
  return {
    arrows: db.getEdges().map((e) => `${name(e.start)} ${e.stroke === "dotted" ? "~" : "-"}${e.text}> ${name(e.end)}`),
    classes: Object.fromEntries(
      [...nodes.values()].filter((n) => n.classes.length).map((n) => [name(n.id), n.classes.join()])
    )
  }
}

it("draws each kind of block with the arrows of its meaning", async () => {
  const workflow = Workflow.make("All")
    .validate("valid", nothing)
    .when("big", nothing, step("review"), step("wave"))
    .parallel("both", { l: step("left"), r: step("right") })
    .loop("poll", step("ask"), { until: nothing, max: 3 })
    .detach("aside", step("mail"))
    .step("rules", Policy.make("P").input(Gate.rejectIf("spam", nothing)).process("file", nothing))
    .forEach("lines", nothing, step("price"))
    .group("empty", (b) => b)
    .finally("audit", nothing)
  expect((await parsed(Diagram.mermaid(workflow))).arrows).toEqual([
    "All -> valid",
    "valid -> big",
    "big -yes> review",
    "big -no> wave",
    "review -> •",
    "wave -> •",
    "• -> left",
    "• -> right",
    "left -> •",
    "right -> •",
    "• -> •",
    "• -> ask",
    "ask -> until",
    "until -no, at most 3 rounds> •",
    "until ~yes> mail",
    "until -yes> spam",
    "spam -> file",
    "file -> price",
    "spam -reject> price",
    "price -> empty",
    "empty -> audit",
    "audit -> Done"
  ])
  expect((await parsed(Diagram.mermaid(Workflow.make("Empty"), { direction: "right" }))).arrows).toEqual([
    "Empty -> Done"
  ])
})

it("colours a step by its worst item and by its group's last attempt", async () => {
  let calls = 0
  const workflow = Workflow.make("Colours")
    .group("g", (b) => b.step("flaky", () => (calls++ ? undefined : Effect.fail("once"))), { retry: { attempts: 2 } })
    .forEach(
      "each",
      () => [1, 2, 3],
      (b) =>
        b.step("hold", nothing, { undo: nothing }).step("pay", (p) => (p.item === 2 ? Effect.fail("no") : undefined))
    )
    .step("ship", nothing)
  const { report } = await Effect.runPromise(Report.run(workflow, {}))
  const { classes } = await parsed(Diagram.mermaid(workflow, { report }))
  expect(classes).toEqual({ flaky: "done", hold: "undone", pay: "failed", ship: "skipped" })
  expect(() => Diagram.mermaid(orders, { report })).toThrow('the report is of "Colours", not "Orders"')
})

it("colours the gate that rejected", async () => {
  const { report } = await Effect.runPromise(Report.run(orders, { ...line, Quantity: 0 }).pipe(Effect.provide(layer)))
  const { classes } = await parsed(Diagram.mermaid(orders, { report }))
  expect(classes).toMatchObject({ cancellation: "done", quantity: "rejected", customer: "skipped" })
})

it("draws 1,000 levels and 50,000 steps", () => {
  expect(Diagram.mermaid(nested(1000)).match(/subgraph/g)).toHaveLength(1000)
  expect(Diagram.mermaid(row(50_000)).match(/-->/g)).toHaveLength(50_001)
})

const chromium = findChromium()

describe.skipIf(!chromium)("in Chromium", () => {
  it("renders the retail policy, coloured by a run that was undone", async () => {
    const dear = { ...line, UnitPrice: BigDecimal.fromBigInt(5000n) }
    const { report } = await Effect.runPromise(Report.run(orders, dear).pipe(Effect.provide(layer)))
    const svg = render(chromium, Diagram.mermaid(orders, { report }))
    expect(svg.querySelector(".node.failed").textContent).toContain("charge")
    expect(svg.querySelector(".node.undone").textContent).toContain("reserve")
    expect(svg.querySelectorAll(".cluster")).toHaveLength(5)
  })

  it("keeps odd names as text, even with Mermaid's own sanitising off", () => {
    const names = [
      'say "hi"',
      "a]) --> b[(",
      "{x}|y|",
      "<b>bold</b><img src=x>",
      "&lt; &amp; #quot; #35;",
      "`**md** _it_`",
      "1. list",
      "# head",
      "$$x^2$$",
      "fa:fa-car",
      '%%{init: {"theme": "dark"}}%%',
      "end",
      "direction LR",
      "style x fill:#f00;",
      "back\\nslash",
      "ﬂ°°60¶ß",
      "日本語 🙂 é",
      "www.example.com"
    ]
    const workflow = names.reduce((w, name) => w.group(name, step(name)), Workflow.make("two\nlines"))
    const svg = render(chromium, Diagram.mermaid(workflow))
    const texts = (selector) =>
      [...svg.querySelectorAll(selector)].map((node) => node.textContent.replaceAll("\u2060", "")).sort()
    expect(texts(".node")).toEqual([...names, "two\\nlines", "Done"].sort())
    expect(texts(".cluster-label")).toEqual(names.toSorted())
    expect(svg.querySelectorAll("b, img, em, strong, i, a, li, h1, code, math, script")).toHaveLength(0)
  })
})
