/** What `history` shows with `values`: each call's input and output, and the run's request and result, within bounds. */
import * as Effect from "effect/Effect"
import { placeholder } from "../../base/walk.ts"
import type { Entry } from "../../report/entry.ts"
import { type Call, combineSeams, pathOf, type Seam } from "../../workflow/front.ts"
import { type CallName, idOf, isCleanUp, nameOfCall, type Row } from "../journal/rows.ts"
import { rehearseOnSkeleton, type SkeletonScript } from "../rehearsal/onSkeleton.ts"
import type { Outcome } from "../replay/outcomes.ts"
import type { Json } from "../replay/values.ts"
import type { DefinitionRow } from "../store/definitionQueries.ts"
import type { Masks } from "./masks.ts"
import { follow, lacksOf, makeGaps, type Payload, payloadOf, showPayload } from "./payload.ts"
import { Abridger, encrypted, hasFields, notStored, partAt, readShown } from "./shown.ts"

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

const givesValue = ({ kind, role }: CallName): boolean =>
  role !== "duration" && kind !== "gate" && kind !== "validation" && kind !== "guard"

/** Reads the values of one run. */
export class RunValues {
  private readonly abridger = new Abridger()
  private readonly masks: Masks
  private readonly given: unknown
  private readonly size: number
  private sizeLeft = totalSize
  private fullLeft = shownInFull

  /** `calls` is how many calls share the size. */
  constructor(masksText: DefinitionRow["masks"], requestText: string, calls: number) {
    this.masks = JSON.parse(masksText ?? "{}") as Masks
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

  private sizeFor({ entry }: Row): number | undefined {
    const isUneventful = entry._tag === "Succeeded" || entry._tag === "Took" || entry._tag === "Skipped"
    if (!isUneventful && this.fullLeft-- > 0) return valueSize
    return this.sizeLeft > 0 ? this.size : undefined
  }

  private inputOf(payload: Payload, size: number): CallValues {
    if (this.given === encrypted) return { input: encrypted.shown }
    const lacks = lacksOf(payload)
    const input = showPayload(payload, this.abridger, size)
    this.sizeLeft -= input?.size ?? 0
    return lacks.length > 0
      ? { partialInput: { known: input?.json ?? {}, lacks } }
      : { ...(input && { input: input.json }) }
  }

  /** The values of some of a run's calls, by their ids. Inputs are not stored, so the run is rehearsed to learn them. */
  of(run: SkeletonScript, calls: ReadonlyArray<Row<CallName>>): Effect.Effect<ReadonlyMap<string, CallValues>> {
    const wanted = new Map(calls.map((row) => [row.id, row]))
    const values = new Map<string, CallValues>()
    const sizes = new Map<string, number>()
    const gapAt = makeGaps()
    // A run that failed where no row tells, as in a merge, had another last payload than its skeleton has.
    let isOffJournal = false

    const noteInput = (call: Call): void => {
      const row = wanted.get(idOf(nameOfCall(call)))
      if (row === undefined || values.has(row.id) || (isOffJournal && call.place.kind === "finally")) return
      const size = this.sizeFor(row)
      if (size !== undefined) sizes.set(row.id, size)
      values.set(row.id, size === undefined ? leftOut : this.inputOf(call.payload as Payload, size))
    }

    const noteOutput = (name: CallName, value: unknown): void => {
      const id = idOf(name)
      if (!sizes.has(id) || !givesValue(name) || value === undefined || wanted.get(id)!.entry._tag === "Unkept") return
      const output = this.abridger.abridge(value, sizes.get(id)!)
      this.sizeLeft -= output.size
      values.set(id, { ...values.get(id), output: output.json })
    }

    const read: SkeletonScript["read"] = (call, stored) => {
      const { place, role } = call
      const payload = (call.payload ?? {}) as Payload
      const value = stored === undefined ? undefined : readShown(stored, this.masks, (way) => follow(payload, way))
      noteInput(call)
      noteOutput(nameOfCall(call), value)
      if (place.kind === "init" || place.kind === "checkpoint") return payloadOf(value, pathOf(place))
      const isPatch = role !== "items" && place.kind !== "wait"
      return isPatch && value !== undefined && !hasFields(value) ? gapAt(pathOf(place), payload) : value
    }

    const call: Seam["call"] = (it, task) => {
      const { payload, place, role } = it
      if (role === "run" && place.node?._tag === "Step" && place.node.declared.pure) {
        return Effect.succeed(gapAt(pathOf(place), payload as Payload) as never)
      }
      const name = nameOfCall(it)
      isOffJournal ||= run.state !== "succeeded" && !isCleanUp(name) && !run.journal.live.has(idOf(name))
      noteInput(it)
      if (role === "duration") noteInput({ ...it, role: "run" })
      return task
    }

    const around = (journaled: Seam): Seam => combineSeams({ call }, journaled)!
    return Effect.as(rehearseOnSkeleton({ ...run, request: payloadOf(this.given, "#request"), read, around }), values)
  }
}
