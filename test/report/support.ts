import { BigDecimal } from "effect"
import { Workflow } from "effect-switchyard"

/** An order line that the retail example fulfils for 1,530 pence. */
export const line = {
  InvoiceNo: "1001",
  StockCode: "LAMP",
  Quantity: 6,
  InvoiceDate: "2010-12-01 08:26",
  UnitPrice: BigDecimal.fromStringUnsafe("2.55"),
  CustomerID: 7,
  Country: "United Kingdom"
}

/** Workflows inside each other, around a step called `core`. */
export const nested = (levels, core = () => undefined, options = {}) => {
  let workflow = Workflow.make("Deep").step("core", core, options)
  for (let level = 0; level < levels; level++) workflow = Workflow.make("Deep").step("in", workflow)
  return workflow
}

/** One long row of steps. */
export const row = (steps, options = () => ({})) => {
  let workflow = Workflow.make("Long")
  for (let i = 0; i < steps; i++) workflow = workflow.step(`s${i}`, () => undefined, options(i))
  return workflow
}
