/** What a block or a plan takes on from the nodes inside it, so that nothing has to search a plan. */
import type { Traits } from "./plan.ts"

/** The traits of all these together. */
export const traitsOf = (parts: ReadonlyArray<Traits>): Traits => ({
  undoable: parts.some((part) => part.undoable),
  exits: parts.some((part) => part.exits),
  hasOutbox: parts.some((part) => part.hasOutbox),
  transacts: parts.some((part) => part.transacts),
  hasCheckpoint: parts.some((part) => part.hasCheckpoint),
  awaits: (parts.find((part) => part.awaits?.reply) ?? parts.find((part) => part.awaits))?.awaits
})

/** Refuses a checkpoint inside something that could go back to before it, or go on beside it. */
export const refuseCheckpoint = (what: string, { hasCheckpoint }: Traits, why: string): void => {
  if (hasCheckpoint) throw new RangeError(`A checkpoint cannot be inside ${what}, ${why}: put it before or after`)
}

/** The traits of nodes that run beside their workflow's own sequence of steps, and so cannot end it. */
export const forkedTraitsOf = (what: string, parts: ReadonlyArray<Traits>): Traits => {
  const traits = traitsOf(parts)
  if (traits.exits) throw new RangeError(`An exitIf cannot be inside ${what}: add a field there, and exit after it`)
  refuseCheckpoint(what, traits, "as other work goes on beside it")
  return traits
}
