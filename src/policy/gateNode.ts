import type { GateNode } from "../workflow/plan.ts"

/** The key under which a gate holds its node. */
export const GateId = "~effect-switchyard/Gate"

/** The node of a gate that was given to `what`. */
export const gateOf = (what: string, gate: unknown): GateNode => {
  const node = (gate as { [GateId]?: GateNode } | null | undefined)?.[GateId]
  if (node !== undefined) return node
  throw new RangeError(`${what} takes gates: make one with Gate.make, Gate.rejectIf or their like`)
}
