/** How one definition differs from another, as far as their outlines tell. */
import type { Kind } from "../../workflow/front.ts"
import type { Outline, Part } from "../journal/outline.ts"
import type { Renames } from "../journal/renames.ts"

/** An outline, and the version of its definition. */
export interface Versioned {
  readonly outline: Outline
  readonly version: number
}

/** The difference. */
export interface Change {
  /** For each old part that is still there, what it has become. */
  readonly successors: ReadonlyMap<Part, Part>
  /** The same, the other way round. */
  readonly predecessors: ReadonlyMap<Part, Part>
  readonly renames: Renames
  /** The paths of the parts that a run goes without, if it is past their place and has no row of them. */
  readonly added: ReadonlyArray<string>
  /** The names of the signals that the new definition waits for. */
  readonly signals: ReadonlySet<string>
  /** Whether a run's waits may now have other names, or take other signals. */
  readonly changesWaits: boolean
}

/** The names of the signals that a part waits for. */
export const signalsOf = (part: Part): ReadonlyArray<string> => (part.kind === "wait" ? part.signals : [])

/** Whether a part only admits or refuses, and so has nothing to say to a run that is past it. */
export const isPrecondition = ({ kind }: { readonly kind: Kind }): boolean =>
  kind === "validation" || kind === "guard" || kind === "gate"

/** Whether a part only tells callers something. It adds no field and has no undo, so it may come and go behind a run. */
export const onlyTells = ({ kind }: { readonly kind: Kind }): boolean => kind === "progress" || kind === "reply"

/** Pairs the parts of one block in an earlier and in a later version. A `was` that both have is an old story. */
const pairsOf = (earlier: ReadonlyArray<Part>, later: ReadonlyArray<Part>): Array<readonly [Part, Part]> => {
  const bySegment = new Map(earlier.map((part) => [part.segment, part]))
  const pairs = new Map<Part, Part>()
  for (const part of later) {
    const isNewName = part.was !== undefined && bySegment.get(part.segment)?.was !== part.was
    const former = isNewName ? earlier.find(({ kind, name }) => name === part.was && kind === part.kind) : undefined
    if (former !== undefined && !pairs.has(former)) pairs.set(former, part)
  }
  const renamed = new Set(pairs.values())
  for (const part of later) {
    const same = bySegment.get(part.segment)
    if (same?.kind === part.kind && !renamed.has(part) && !pairs.has(same)) pairs.set(same, part)
  }
  return [...pairs]
}

/** Ends the name of a part that is gone and whose name another has taken, so that its rows do not pass for that one's. */
export const goneMark: string = "#gone"

const renameOf = (old: Part, successors: Change["successors"]): Renames => {
  const next = successors.get(old)
  if (next !== undefined) return next.segment === old.segment ? [] : [[old.path, next.path]]
  const heir = successors
    .get(old.parent!)
    ?.inside.find(({ kind, segment }) => segment === old.segment && kind === old.kind)
  return heir === undefined ? [] : [[old.path, heir.path + goneMark]]
}

/** Compares two definitions. A `was` is read in the later version, so it also serves for going back. */
export const changeOf = (from: Versioned, to: Versioned): Change => {
  const successors = new Map<Part, Part>()
  const pair = (old: Part, next: Part): void => {
    successors.set(old, next)
    if (to.version >= from.version) for (const [a, b] of pairsOf(old.inside, next.inside)) pair(a, b)
    else for (const [b, a] of pairsOf(next.inside, old.inside)) pair(a, b)
  }
  pair(from.outline.root, to.outline.root)

  const predecessors = new Map(Array.from(successors, ([old, next]) => [next, old]))
  const canBePassed = (part: Part): boolean =>
    isPrecondition(part) ||
    (!predecessors.has(part) && (part.since !== undefined || part.kind === "checkpoint" || onlyTells(part)))
  return {
    successors,
    predecessors,
    renames: [...from.outline.parts.values()].flatMap((old) => renameOf(old, successors)),
    signals: new Set([...to.outline.parts.values()].flatMap(signalsOf)),
    changesWaits: [...successors].some(
      ([old, next]) => old.path !== next.path || signalsOf(old).join("\0") !== signalsOf(next).join("\0")
    ),
    added: [...to.outline.parts.values()].filter(canBePassed).map(({ path }) => path)
  }
}
