/** The kinds of parts that reports and checks tell of. Users switch on them, so the set never grows. */
import type { Kind as PlaceKind } from "../workflow/front.ts"

/** Which of the later sorts of `when` or `step` a part is. */
export type Variant = "match" | "exit" | "afterSuccess" | "reply" | "progress" | "checkpoint"

/** The kinds that places are shown with. */
export type PartKind = Exclude<PlaceKind, Variant>

/** A `match` and an `exitIf` choose a way, as a `when` does. The other variants are steps. */
export const classify = <K extends string>(
  kind: K | Variant
): { readonly kind: K | "when" | "step"; readonly variant?: Variant } => {
  if (kind === "match" || kind === "exit") return { kind: "when", variant: kind as Variant }
  const isStep = kind === "afterSuccess" || kind === "reply" || kind === "progress" || kind === "checkpoint"
  return isStep ? { kind: "step", variant: kind as Variant } : { kind: kind as K }
}
