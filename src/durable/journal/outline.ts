/**
 * The outline of a definition: every part of it, with all that a replay relies on. It is stored with the definition,
 * so a process that lacks the code can still read a run. A definition's digest is made from the stored form, whose
 * words and their order must therefore never change.
 */
import { isAttempt, type Kind, type Lineage, nameIn, type Segment, segmentsOf, spell } from "../../workflow/front.ts"

const hookFlags = ["undo", "onCancel", "pure", "transaction"] as const
const handlingFlags = ["retry", "fallback", "recover", "continueOnFailure"] as const
const schemaFlags = ["input", "success", "error"] as const
const allFlags = [
  ...hookFlags,
  ...handlingFlags,
  ...schemaFlags,
  "policy",
  "failFast",
  "until",
  "any",
  "holdIf",
  "require"
] as const

/**
 * An option that a part has. A guard may ask a `policy`, and be a `require` among the steps. A sleep may last `until` a
 * moment, and a wait may take `any` signal.
 */
export type Flag = (typeof allFlags)[number]

/** The kind of a part, with what only that kind has. */
export type Shape =
  /** `child` names the workflow that the step starts. */
  | { readonly kind: "step"; readonly child: string | undefined }
  | { readonly kind: "match"; readonly field: string }
  | { readonly kind: "forEach"; readonly as: string; readonly into: string | undefined; readonly concurrency: number }
  | { readonly kind: "loop"; readonly max: number }
  | { readonly kind: "wait"; readonly signals: ReadonlyArray<string> }
  | { readonly kind: "reply"; readonly signal: string }
  | { readonly kind: Exclude<Kind, "reply" | "step" | "match" | "forEach" | "loop" | "wait" | "item" | "round"> }

/** What is stored of one part. A nested workflow is described twice: as a step, and then as a workflow. */
export interface Description {
  readonly path: string
  readonly shape: Shape
  readonly flags: { readonly [F in Flag]?: unknown }
  /** The fields that have an output Schema, sorted. */
  readonly outputs?: ReadonlyArray<string>
  readonly lineage?: Lineage | undefined
}

/** An outline as it is stored: for each description, its path and its words. */
export type StoredOutline = ReadonlyArray<readonly [path: string, words: string]>

/** One part of a definition. */
export type Part = Shape &
  Lineage & {
    /** It has no item, round or attempt in it. A gate's position is a part of its path. */
    readonly path: string
    /** What its path adds to that of the part around it. */
    readonly segment: string
    readonly name: string
    readonly flags: Set<Flag>
    /** The fields that have an output Schema. */
    readonly outputs: ReadonlyArray<string>
    readonly parent: Part | undefined
    readonly inside: Array<Part>
    /** Its number among the parts beside it. */
    readonly rank: number
  }

/** One segment of a key, and the part that it names. */
export interface Visit {
  readonly part: Part
  /** The item or the round. */
  readonly index: number | undefined
  /** The attempt of the block, from 1. */
  attempt: number
}

const quote = JSON.stringify

/** The word for the Schema of one field of a patch. It is also a part of that Schema's stored id. */
export const outputUse = (field: string): string => `output[${quote(field)}]`

/** The same for the Schema of a signal. */
export const signalUse = (name: string): string => `signal[${quote(name)}]`

const settingsOf = (shape: Shape): Array<string> => {
  if (shape.kind === "step") return shape.child === undefined ? [] : ["child", `workflow=${quote(shape.child)}`]
  if (shape.kind === "match") return [`field=${quote(shape.field)}`]
  if (shape.kind === "reply") return [`to=${quote(shape.signal)}`]
  if (shape.kind === "forEach") return [quote([shape.as, shape.into ?? null]), `concurrency=${shape.concurrency}`]
  return shape.kind === "loop" ? [`max=${shape.max}`] : []
}

/** The stored form of the parts of a definition, which come in the order written. */
export const encodeOutline = (descriptions: ReadonlyArray<Description>): StoredOutline =>
  descriptions.map(({ flags, lineage: { since, was } = {}, outputs = [], path, shape }) => {
    const uses = shape.kind === "wait" ? shape.signals.map(signalUse) : outputs.map(outputUse)
    const lineage = [
      ...(since === undefined ? [] : [`since=${since}`]),
      ...(was === undefined ? [] : [`was=${quote(was)}`])
    ]
    return [
      path,
      [shape.kind, ...settingsOf(shape), ...allFlags.filter((flag) => flags[flag]), ...uses, ...lineage].join(" ")
    ]
  })

// A quoted name may hold spaces.
const wordsIn = (text: string): Array<string> => text.match(/(?:"(?:\\.|[^\\"])*"|[^\s"])+/gs) ?? []

const settingIn = (words: ReadonlyArray<string>, name: string): string | undefined =>
  words.find((word) => word.startsWith(`${name}=`))?.slice(name.length + 1)

const usesIn = (words: ReadonlyArray<string>, use: "signal" | "output"): Array<string> =>
  words.filter((word) => word.startsWith(`${use}[`)).map((word) => JSON.parse(word.slice(use.length + 1, -1)))

const lineageIn = (words: ReadonlyArray<string>): Lineage => {
  const [since, was] = [settingIn(words, "since"), settingIn(words, "was")]
  return { ...(since && { since: Number(since) }), ...(was && { was: JSON.parse(was) as string }) }
}

const shapeOf = ([kind, ...words]: ReadonlyArray<string>): Shape => {
  const setting = (name: string): string | undefined => settingIn(words, name)
  if (kind === "step") return { kind, child: words[0] === "child" ? JSON.parse(setting("workflow")!) : undefined }
  if (kind === "match") return { kind, field: JSON.parse(setting("field")!) }
  if (kind === "reply") return { kind, signal: JSON.parse(setting("to")!) }
  if (kind === "loop") return { kind, max: Number(setting("max")) }
  if (kind === "forEach") {
    const [as, into] = JSON.parse(words[0]!) as [string, string | null]
    return { kind, as, into: into ?? undefined, concurrency: Number(setting("concurrency")) }
  }
  return kind === "wait" ? { kind, signals: usesIn(words, "signal") } : ({ kind } as Shape)
}

/** The parts of a definition, as a tree and by path. */
export class Outline {
  readonly stored: StoredOutline
  /** The workflow itself. */
  readonly root: Part
  /** Every part but the root, in the order written. */
  readonly parts = new Map<string, Part>()
  readonly hasCheckpoint: boolean

  constructor(stored: StoredOutline) {
    this.stored = stored
    const open: Array<Part> = []
    for (const [path, text] of stored) {
      const words = wordsIn(text)
      if (open.at(-1)?.path !== path) {
        while (open.length > 1 && !path.startsWith(`${open.at(-1)!.path}/`)) open.pop()
        open.push(this.add(path, words, open.at(-1)))
      }
      for (const flag of allFlags) if (words.includes(flag, 1)) open.at(-1)!.flags.add(flag)
    }
    this.root = open[0]!
    this.hasCheckpoint = [...this.parts.values()].some(({ kind }) => kind === "checkpoint")
  }

  private add(path: string, words: ReadonlyArray<string>, parent: Part | undefined): Part {
    const segment = parent?.path ? path.slice(parent.path.length + 1) : path
    const name = parent === undefined ? "" : nameIn(segmentsOf(segment)[0]!)
    const rank = parent?.inside.length ?? 0
    const declared = { ...shapeOf(words), ...lineageIn(words), outputs: usesIn(words, "output") }
    const part: Part = { ...declared, path, segment, name, flags: new Set(), parent, inside: [], rank }
    parent?.inside.push(part)
    if (parent !== undefined) this.parts.set(path, part)
    return part
  }

  private visit({ path }: Part, segment: Segment): Visit | undefined {
    const prefix = path === "" ? "" : `${path}/`
    const gate = segment.index === undefined ? undefined : this.parts.get(prefix + spell(segment))
    const part = gate ?? this.parts.get(prefix + segment.text)
    return part && { part, index: gate ? undefined : segment.index, attempt: 1 }
  }

  /** The parts that a key or a path leads through, outermost first. It is empty if there is no such part. */
  visits(key: string): Array<Visit> {
    const visits: Array<Visit> = []
    for (const segment of segmentsOf(key)) {
      if (isAttempt(segment) && visits.length > 0) {
        visits.at(-1)!.attempt = segment.index!
        continue
      }
      const visit = this.visit(visits.at(-1)?.part ?? this.root, segment)
      if (visit === undefined) return []
      visits.push(visit)
    }
    return visits
  }

  /** The part at a key or a path. That of an item or a round is its block. */
  partAt(key: string): Part | undefined {
    return this.parts.get(key) ?? this.visits(key).at(-1)?.part
  }

  /** Whether a key lies in detached work, or is that work's own. */
  isDetached(key: string): boolean {
    return this.visits(key).some(({ part }) => part.kind === "detach")
  }
}

/** Reads the text of a stored outline. */
export const decodeOutline = (text: string): Outline => new Outline(JSON.parse(text) as StoredOutline)

/** Whether a part is a step that starts a child. */
export const isChild = (part: Part | undefined): boolean => part?.kind === "step" && part.child !== undefined

/** Whether a part is a step that is never repeated once it has succeeded: a transaction or a child. */
export const happensOnce = (part: Part | undefined): boolean => isChild(part) || part?.flags.has("transaction") === true

/** Whether a part does what no rollback takes back: it is a wait or a checkpoint, or it happens once and has no undo. */
export const isIrreversible = (part: Part): boolean =>
  part.kind === "detach"
    ? within(part).some(happensOnce)
    : part.kind === "wait" || part.kind === "checkpoint" || (happensOnce(part) && !part.flags.has("undo"))

/** A part and all that is inside it, in the order written. */
export const within = (part: Part): Array<Part> => [part, ...part.inside.flatMap(within)]
