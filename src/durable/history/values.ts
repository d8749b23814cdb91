/** What `history` shows with `values`: each call's input and output, and the run's request and result, within bounds. */
import { placeholder } from "../../base/walk.ts"
import type { Entry } from "../../report/entry.ts"
import type { Outcome } from "../replay/outcomes.ts"
import type { Json } from "../replay/values.ts"
import type { DefinitionRow } from "../store/definitionQueries.ts"
import { hasSucceeded, type StoredCall } from "./calls.ts"
import type { Masks } from "./masks.ts"
import type { Part } from "./outlineTree.ts"
import { retrace } from "./retrace.ts"
import { Abridger, notStored, partAt, readShown } from "./shown.ts"

/** The values of one call. */
export type CallValues = Pick<Entry, "input" | "partialInput" | "output">

/** In characters of JSON: the most of one value, and of all the calls' values together. */
const valueSize = 64 * 1024
const totalSize = 8 * 1024 * 1024
/** However many calls there are, this many of those that failed or have not ended are shown at the full size. */
const shownInFull = 20
/** A smaller value would say nothing. Once the total is used up, the calls that are left have no values. */
const leastSize = 200

const leftOut: CallValues = { input: placeholder({ why: "size" }), output: placeholder({ why: "size" }) }

const givesValue = ({ kind, role }: StoredCall): boolean =>
  role !== "duration" && kind !== "gate" && kind !== "validation" && kind !== "guard"

/** Reads the values of one run. */
export class RunValues {
  private readonly abridger = new Abridger()
  private readonly masks: Masks
  private readonly root: Part
  private readonly given: unknown
  private readonly size: number
  private sizeLeft = totalSize
  private fullLeft = shownInFull

  /** `calls` is how many calls share the size. */
  constructor(root: Part, masksText: DefinitionRow["masks"], requestText: string, calls: number) {
    this.masks = JSON.parse(masksText ?? "{}") as Masks
    this.root = root
    this.given = readShown(JSON.parse(requestText) as Json, this.masks, () => notStored)
    this.size = Math.min(valueSize, Math.max(leastSize, totalSize / (3 * calls)))
  }

  private show(value: unknown): Json | undefined {
    return value === undefined ? undefined : this.abridger.abridge(value, valueSize).json
  }

  get request(): Json | undefined {
    return this.show(this.given)
  }

  result({ sources = {}, value }: Outcome): Json | undefined {
    if (value === undefined) return undefined
    const roots: Record<string, unknown> = { 0: this.given }
    for (const [root, mark] of Object.entries(sources)) roots[root] = readShown(mark, this.masks, () => notStored)
    return this.show(readShown(value, this.masks, (way) => partAt(roots, way)))
  }

  private sizeFor(call: StoredCall): number | undefined {
    if (!hasSucceeded(call) && !call.entry?.skipped && this.fullLeft-- > 0) return valueSize
    return this.sizeLeft > 0 ? this.size : undefined
  }

  /** The values of the wanted ones among the calls that a run has made. */
  of(
    calls: ReadonlyArray<StoredCall>,
    isWanted: (call: StoredCall) => boolean,
    hasSucceeded: boolean
  ): ReadonlyMap<StoredCall, CallValues> {
    const values = new Map<StoredCall, CallValues>()
    const { given: request, masks, root } = this
    retrace({
      root,
      masks,
      request,
      calls,
      hasSucceeded,
      onCall: (call, payload, value) => {
        if (!isWanted(call)) return
        const size = this.sizeFor(call)
        if (size === undefined) {
          values.set(call, leftOut)
          return
        }
        const { lacks } = payload
        const input = payload.show(this.abridger, size)
        const output = givesValue(call) && value !== undefined ? this.abridger.abridge(value, size) : undefined
        this.sizeLeft -= (input?.size ?? 0) + (output?.size ?? 0)
        values.set(call, {
          ...(lacks.length > 0
            ? { partialInput: { known: input?.json ?? {}, lacks } }
            : input && { input: input.json }),
          ...(output && { output: output.json })
        })
      }
    })
    return values
  }
}
