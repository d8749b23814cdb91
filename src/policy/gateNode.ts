import * as Pipeable from "effect/Pipeable"
import type { GateNode } from "../workflow/front.ts"

/** The key under which a gate holds its node. */
export const GateId = "~effect-switchyard/Gate"

/** The gate that has this node. */
export const asGate = (node: GateNode): never =>
  Object.assign(Object.create(Pipeable.Prototype), { name: node.name, [GateId]: node }) as never

/** The node of a gate that was given to `what`. */
export const gateOf = (what: string, gate: unknown): GateNode => {
  const node = (gate as { [GateId]?: GateNode } | null | undefined)?.[GateId]
  if (node !== undefined) return node
  throw new RangeError(`${what} takes gates: make one with Gate.make, Gate.rejectIf or their like`)
}

/** Carries the types of a gate. */
export interface Typed<in Item, out E, out R> extends Pipeable.Pipeable {
  readonly name: string
  readonly [GateId]: { readonly types?: (item: Item) => readonly [E, R] }
}

/** Adds no value to a union, but tells a gate that is written in place the type of its item. */
export interface Hint<in Item> extends Typed<Item, never, never> {
  readonly "~effect-switchyard/Hint": never
}
