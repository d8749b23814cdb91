/** What policies, reports and tools know of a decision table. The tables themselves are built on top of this. */
import * as Context from "effect/Context"
import type { Fiber } from "effect/Fiber"
import type * as Result from "effect/Result"
import type { Place, RunIdentity, Slot, TableDecision } from "../workflow/front.ts"
import { CurrentLine, placeOn } from "../workflow/policyFront.ts"

/** Which rows of which version of a table decided a case. */
export interface Decision extends TableDecision {}

/** A decision with its answer. */
export interface Ruling {
  readonly decision: Decision
  readonly result: Result.Result<unknown, { readonly _tag: string }>
  /** Equal for equal answers. It may hold a secret, so it is never shown. */
  readonly key: string
  /** The answer in the table's own words, with secrets hidden. */
  readonly text: string
}

/** The key under which a table, and the code of its step and its gate, hold the table. */
export const TableId = "~effect-switchyard/DecisionTable"

/** The key under which a table's rules hold a `Ruler`. */
export const RulesId = "~effect-switchyard/DecisionTable/Rules"

/** Decides a case. */
export interface Ruler {
  readonly rule: (input: unknown) => Ruling
}

/** The table that a step or a gate asks, if it asks one. */
export const tableAt = ({ gate, place }: Pick<Slot, "gate" | "place">): { readonly name: string } | undefined => {
  const code = gate?._tag === "Test" ? gate.code : place.node?._tag === "Step" ? place.node.code : undefined
  return (code as { readonly [TableId]?: { readonly name: string } } | undefined)?.[TableId]
}

type Listener = (place: Place, ruling: Ruling) => void

// The listener rides on the run, and is no hook of the seam, so that the interpreter has no code for tables.
type Heard = RunIdentity & { onRuling?: Listener }

/** Has `listener` hear every ruling of a run. Call it from the seam's `part`, at the run's own place. */
export const listen = (run: Heard, listener: Listener): void => {
  run.onRuling = listener
}

/** Tells the run that a fiber is in of a table's ruling. */
export const announce = (fiber: Fiber<unknown, unknown>, ruling: Ruling): void => {
  const line = Context.getOrUndefined(fiber.context, CurrentLine)
  if (line?.run.seam === undefined) return
  const [run, place] = [line.run as Heard, placeOn(line)]
  run.onRuling?.(place, ruling)
  line.run.seam.journal?.ruled(place, ruling.decision)
}

/** A decision on one line, such as `Pricing 3fa9c2d1 row 7`. */
export const describeDecision = ({ digest, rows, table }: Decision): string =>
  `${table} ${digest.slice(0, 8)} ${rows.length === 0 ? "no row" : `row${rows.length > 1 ? "s" : ""} ${rows.join(" ")}`}`
