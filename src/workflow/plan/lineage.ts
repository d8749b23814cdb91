/** The options `since` and `was`. */
import { aName, knownOptions, wholeNumber } from "../../base/settings.ts"
import type { Lineage, Node } from "./plan.ts"

type Given = Readonly<Record<string, unknown>>

/** Checks the two options among others, and gives those that are there. */
export const lineageOf = (what: string, { since, was }: Given): Lineage => ({
  ...(since !== undefined && { since: wholeNumber(`${what}: since`, since) }),
  ...(was !== undefined && { was: aName(`${what}: was`, was as string) })
})

/** Gives its former name to a node that takes no other option. */
export const renamed = (what: string, node: Node, options: Given = {}): Node => {
  knownOptions(what, options, ["was"])
  return { ...node, ...lineageOf(what, options) }
}
