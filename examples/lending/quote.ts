/** Who may borrow, and at what price. `switchyard check`, `explain`, `run` and `compare` all take this module. */
import { Policy } from "effect-switchyard"
import { DecisionTable } from "effect-switchyard/tables"
import { Applicant, eligibility, pricing, tablesLayer } from "./tables.ts"

export const quote = Policy.make("Quote", { input: Applicant })
  .input(DecisionTable.gate(eligibility))
  .process("price", pricing)

export default quote
export const layer = tablesLayer
