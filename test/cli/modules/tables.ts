/** A workflow whose table comes after another step. Its rows are in the folder that the command runs in. */
import { Layer, Redacted, Schema } from "effect"
import { Workflow } from "effect-switchyard"
import { DecisionTable, TableFile } from "effect-switchyard/tables"

const Request = Schema.Struct({ name: Schema.String, income: Schema.RedactedFromValue(Schema.Int), debt: Schema.Int })
const input = Schema.Struct({ name: Schema.String, income: Request.fields.income, ratio: Schema.Finite })
const limit = DecisionTable.make("Limit", { input, output: Schema.Struct({ band: Schema.String }), hit: "first" })

export default Workflow.make("Card", { input: Request, key: (it) => it.name })
  .step("ratio", (p) => ({ ratio: p.debt / Redacted.value(p.income) }))
  .step("limit", limit)
  .returning((p) => p.band)

export const layer: Layer.Layer<unknown, unknown, unknown> = TableFile.layer(limit, "limit.csv", { decimal: "." })
