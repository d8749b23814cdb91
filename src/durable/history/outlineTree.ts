/** A stored outline as a tree. */
import { preorder } from "../../base/recursion.ts"
import type { Row } from "../replay/definition.ts"

/** One part of a definition. */
export interface Part {
  readonly path: string
  /** What its path adds to that of the part around it. */
  readonly segment: string
  readonly kind: string
  /** The words after its kind, such as `pure`. */
  readonly traits: Array<string>
  /** For a `forEach`, the field of its item and that of its results. */
  readonly names: readonly [as: string, into: string | null] | undefined
  /** For a wait, the name of its first signal. */
  readonly signal: string | undefined
  readonly inside: Array<Part>
}

const quoted = /"(?:\\.|[^\\"])*"/g
const namesOfForEach = new RegExp(`^forEach (\\[${quoted.source},(?:null|${quoted.source})\\])`)
const signalOfWait = new RegExp(`^wait .*?signal\\[(${quoted.source})\\]`)

/** The part that is the whole workflow. */
export const treeOf = (outline: ReadonlyArray<Row>): Part => {
  const open: Array<Part> = []
  for (const [path, words] of outline) {
    const [kind, ...traits] = words.replace(quoted, "").split(" ") as [string, ...Array<string>]
    // A nested workflow has two rows.
    if (open.at(-1)?.path === path && open.at(-1)!.kind === kind && (kind === "workflow" || kind === "policy")) {
      open.at(-1)!.traits.push(...traits)
      continue
    }
    while (open.length > 1 && !path.startsWith(`${open.at(-1)!.path}/`)) open.pop()
    const outer = open.at(-1)
    const names = namesOfForEach.exec(words)?.[1]
    const signal = signalOfWait.exec(words)?.[1]
    const part: Part = {
      path,
      segment: outer?.path ? path.slice(outer.path.length + 1) : path,
      kind,
      traits,
      names: names === undefined ? undefined : (JSON.parse(names) as Part["names"]),
      signal: signal === undefined ? undefined : (JSON.parse(signal) as string),
      inside: []
    }
    outer?.inside.push(part)
    open.push(part)
  }
  return open[0]!
}

/** Every part of a workflow, by its path. */
export const partsByPath = (root: Part): ReadonlyMap<string, Part> => {
  const parts = new Map<string, Part>()
  preorder(root.inside, (part) => {
    parts.set(part.path, part)
    return part.inside
  })
  return parts
}
