/** The lending example's policy, with one more gate. */
import { Gate } from "effect-switchyard"
import { quote } from "../../../examples/lending/quote.ts"

export { layer } from "../../../examples/lending/quote.ts"
export default quote.input(Gate.rejectIf("long", ({ term }) => term > 36))
