/** The lending example's policy, with a field and a gate that it lacks. */
import { Schema } from "effect"
import { Gate, Policy } from "effect-switchyard"
import { Applicant, pricing } from "../../../examples/lending/tables.ts"

export { layer } from "../../../examples/lending/quote.ts"
export default Policy.make("Quote", {
  input: Schema.Struct({ ...Applicant.fields, defaults: Schema.optionalKey(Schema.Int) })
})
  .input(Gate.rejectIf("defaults", ({ defaults = 0 }) => defaults > 0))
  .process("price", pricing)
