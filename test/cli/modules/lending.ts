/** The lending example's policy. As one of these modules, it starts from a bundle. */
export { default, layer } from "../../../examples/lending/quote.ts"
