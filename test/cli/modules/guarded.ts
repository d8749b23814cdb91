/** A workflow that asks the lending example's policy twice: as a guard, and after a step. */
import { Workflow } from "effect-switchyard"
import { quote } from "../../../examples/lending/quote.ts"
import { Applicant } from "../../../examples/lending/tables.ts"

export { layer } from "../../../examples/lending/quote.ts"
export default Workflow.make("Loan", { input: Applicant })
  .guard("claimed", quote)
  .step("bureau", (p) => ({ score: p.score - 50 }))
  .require("checked", quote)
