/** What calls give, on its way into the journal and out again. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { identity } from "effect/Function"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import * as SchemaIssue from "effect/SchemaIssue"
import type { Task } from "../../base/task.ts"
import {
  asPatch,
  type Call,
  changes,
  describePlace,
  type Fields,
  type Output,
  ownerOf,
  type Place,
  type Plan,
  type PolicyOutcome,
  type StepNode,
  toArray
} from "../../workflow/front.ts"
import { outputUse } from "../journal/outline.ts"
import type { Outcome, Reasons } from "../journal/rows.ts"
import { decodeCause, encodeCause } from "./causes.ts"
import type { Limits } from "../options.ts"
import { decode, encode, type Json, type Mark, nearest, TooLarge, Unstorable } from "./values.ts"
import { type Definition, schemaId } from "./definition.ts"
import { isSmallRecord } from "./sharing.ts"
import { givesOutcome, pack } from "./policyOutcomes.ts"
import { isTooLargeWrittenOut, notWritable, valueTooLarge } from "./sizes.ts"
import type { StoredValues } from "./storedValues.ts"

/** A value as one of the definition's Schemas stored it. */
export type SchemaMark = Extract<Mark, { readonly $: "schema" }>

/** What a call or a run gave or failed with. For a run, the names of these fields are stored. */
export interface StoredExit {
  readonly value?: Json | undefined
  readonly cause?: Reasons | undefined
}

/** The values that a run has read through a Schema. Its result may hold any part of them. */
export type Sources = Array<{ readonly mark: SchemaMark; readonly value: unknown }>

/** What one pass over a run stores and reads its values with. */
export interface Coding {
  readonly definition: Definition
  readonly limits: Limits
  readonly sources: Sources
  readonly stored: StoredValues
}

/** The most bytes of the patch that an undo gets after a restart, when the real one could not be stored for its size. */
const abridgedBytes = 64 * 1024

const isSchemaMark = (json: unknown): json is SchemaMark => (json as Partial<Mark> | null | undefined)?.$ === "schema"

const throughText = (encoded: Json | undefined): Effect.Effect<Json, Schema.SchemaError> =>
  Effect.try({
    try: () => JSON.parse(JSON.stringify(encoded ?? null)) as Json,
    catch: (error) => new Schema.SchemaError(new SchemaIssue.InvalidValue({ message: notWritable(error) }))
  })

/** Stores a value by the Schema with this id. */
export const bySchema = (definition: Definition, id: string, value: unknown): Task<Json> => {
  const codec = definition.codecs.get(id)!
  // What cannot be read back must be refused now, while the step can still be undone.
  const written = Effect.flatMap(Schema.encodeUnknownEffect(codec)(value), throughText)
  return Effect.flatMap(written, (json) =>
    Effect.as(Schema.decodeUnknownEffect(codec)(json), { $: "schema", id, json })
  )
}

/** Reads what one of the definition's Schemas stored. */
export const readMark = (definition: Definition, mark: SchemaMark, sources?: Sources): Task =>
  Effect.suspend(() => {
    const codec = definition.codecs.get(mark.id)
    if (codec === undefined) return Effect.fail(new TypeError(`The definition has no Schema for ${mark.id}`))
    return Effect.map(Schema.decodeUnknownEffect(codec)(mark.json), (value) => {
      sources?.push({ mark, value })
      return value
    })
  })

/** Reads a stored value. Schemas store a whole value or its fields, and nothing deeper. */
export const readValue = (
  definition: Definition,
  json: Json,
  roots: ReadonlyArray<unknown>,
  sources?: Sources
): Task => {
  if (isSchemaMark(json)) return readMark(definition, json, sources)
  if (isSmallRecord(json)) return Effect.succeed({ ...json })
  // The values of a text would be its characters, of which there can be too many to list.
  const holder = (typeof json === "object" ? json : null) as { readonly $?: string; readonly fields?: object } | null
  const marks = Object.values((holder?.$ === undefined ? holder : holder.fields) ?? {}).filter(isSchemaMark)
  if (marks.length === 0) return Effect.sync(() => decode(json, roots))
  return Effect.map(
    Effect.forEach(marks, (mark) => readMark(definition, mark, sources)),
    (values) => decode(json, roots, (mark) => values[marks.indexOf(mark as SchemaMark)])
  )
}

const planAt = (definition: Definition, place: Place): Plan => {
  const { node } = ownerOf(place)
  return node?._tag === "Nested" ? node.plan : definition.plan
}

/** For a gate of a guard, the version that its policy declares. No digest has it, so a deploy may change it under a run. */
export const policyVersionAt = (definition: Definition, place: Place): number | undefined => {
  if (place.kind !== "gate") return undefined
  let guard = place
  while (guard.kind === "gate") guard = guard.parent!
  if (guard.kind !== "guard") return undefined
  if (guard.node?._tag === "Require") return guard.node.policy.contract.version
  return toArray(planAt(definition, guard).guards).find(({ name }) => name === guard.name)?.policy?.contract.version
}

/** Whether a call makes the result of its workflow: it is a `returning`, or the result of an `exitIf`. */
export const makesResult = ({ place, role }: Call): boolean =>
  role === "run" && (place.kind === "returning" || place.kind === "exit")

const outputAt = (definition: Definition, place: Place): Output | undefined => {
  if (place.kind === "init") return planAt(definition, place).init?.declared.output
  return place.node && "declared" in place.node ? place.node.declared.output : undefined
}

/** The defect for what a place gave, and cannot be stored. */
export const unstorable = (place: Place, problem: string): TypeError =>
  new TypeError(`The result of the ${place.kind} ${describePlace(place)} cannot be stored: ${problem}`)

/** The defect for what `encode` threw at a place. */
export const explainUnstorable = (place: Place, error: unknown, remedy: string): unknown => {
  if (error instanceof TooLarge) return unstorable(place, valueTooLarge(error.limit))
  return error instanceof Unstorable ? unstorable(place, `${error.message}, which is not plain JSON. ${remedy}`) : error
}

/** The remedy for a result that is not plain. */
export const useSuccess: string = "Give the workflow a success Schema that fits it"

const byOwnSchema = (
  { definition, limits }: Coding,
  place: Place,
  id: string,
  value: unknown,
  remedy: string
): Task<Json> =>
  isTooLargeWrittenOut(value, limits.maxValueBytes)
    ? Effect.fail(unstorable(place, valueTooLarge(limits.maxValueBytes)))
    : Effect.mapError(bySchema(definition, id, value), (error) =>
        unstorable(place, `${(error as Error).message}. ${remedy}`)
      )

/** Stores what `returning` or an `exitIf` gave by its workflow's success Schema. */
export const bySuccessSchema = (coding: Coding, place: Place, value: unknown): Task<Json> =>
  byOwnSchema(coding, place, schemaId(ownerOf(place), "success"), value, useSuccess)

const remedyFor = (call: Call): string => {
  if (makesResult(call)) return useSuccess
  if (call.role === "items") return "Make the items in an earlier step that has an output Schema"
  return "Give that field a Schema in the output option"
}

/** `nearest` does not refuse what has no exact form, and `abridged` also leaves out what is large. */
type Precision = "exact" | "nearest" | "abridged"

const outputMarks = Effect.fnUntraced(function* (
  { definition, limits }: Coding,
  { place }: Call,
  value: unknown,
  precision: Precision
) {
  const marks = new Map<string, Json>()
  for (const field of Object.keys(outputAt(definition, place) ?? {})) {
    const held = (value as Fields | null | undefined)?.[field]
    if (held === undefined) continue
    if (isTooLargeWrittenOut(held, limits.maxValueBytes)) {
      if (precision === "exact") return yield* Effect.fail(new TooLarge(limits.maxValueBytes))
      continue
    }
    const mark = yield* Effect.exit(bySchema(definition, schemaId(place, outputUse(field)), held))
    if (Exit.isSuccess(mark)) {
      if (precision !== "abridged" || JSON.stringify(mark.value).length < abridgedBytes / 8)
        marks.set(field, mark.value)
    } else if (precision === "exact") {
      const problem = `its field ${JSON.stringify(field)} does not fit its output Schema`
      return yield* Effect.fail(unstorable(place, `${problem}. ${(Cause.squash(mark.cause) as Error).message}`))
    }
  }
  return marks
})

/** Adds the mark for the outcome of a policy that is a child. If there is none to add, it fails with `error`. */
const withOutcomeMark = (
  definition: Definition,
  { place }: Call,
  patch: unknown,
  marks: ReadonlyMap<string, Json>,
  error: unknown
): Task<ReadonlyMap<string, Json>> => {
  const child = place.node?._tag === "Step" ? place.node.child : undefined
  if (!givesOutcome(child) || marks.has(child.into)) return Effect.fail(error)
  const packed = Effect.suspend(() => pack(child, (patch as Fields)[child.into] as PolicyOutcome))
  return Effect.matchCauseEffect(
    Effect.flatMap(packed, (parts) => bySchema(definition, schemaId(place, "outcome"), parts)),
    { onSuccess: (mark) => Effect.succeed(new Map(marks).set(child.into, mark)), onFailure: () => Effect.fail(error) }
  )
}

const isStep = ({ place, role }: Call): boolean => role === "run" && place.kind === "step"

const happensOnce = ({ node }: Place): boolean => node?._tag === "Step" && Boolean(node.transaction || node.child)

/**
 * What to compare the patch of a child or a transaction with. A `retry` can merge that patch into another payload, so a
 * number or a text counts even where it equals the payload's. A patch such as `{ ...p, paid }` only passes those on.
 */
const passedOn = ({ payload, place }: Call, patch: Fields): unknown => {
  if (!Predicate.isObject(payload)) return payload
  const { child, declared } = place.node as StepNode
  const fields = Object.entries(payload)
  if (!child && fields.every(([key]) => Object.hasOwn(patch, key))) return payload
  // A bigint with no Schema would be stored as the way to any field that equals it.
  const isReference = ([key, value]: readonly [string, unknown]): boolean =>
    Object(value) === value || (typeof value === "bigint" && !Object.hasOwn(declared.output ?? {}, key))
  return Object.fromEntries(fields.filter(isReference))
}

const partToStore = (call: Call, value: unknown): unknown => {
  const { place, role } = call
  if (!isStep(call) && role !== "state" && role !== "fallback" && role !== "recover") return value
  const patch = asPatch(value, place)
  if (patch === undefined) return undefined
  // A local block's fields are taken away after it, so even one that changes nothing counts.
  if (role === "state") return { ...patch }
  return changes(isStep(call) && happensOnce(place) ? passedOn(call, patch) : call.payload, patch)
}

// A `retry` keeps children, transactions, and the attempts of a block that lead to one. Their values must not refer to
// a payload that the retry makes anew.
const canOutlastRetry = (place: Place): boolean => {
  if (happensOnce(place)) return true
  for (let at = place.parent; at !== undefined; at = at.parent) {
    if ((at.node?._tag === "Group" || at.node?._tag === "Nested") && at.node.handling?.backoff) return true
  }
  return false
}

const encodeValue = (coding: Coding, call: Call, given: unknown, precision: Precision): Task<Json> =>
  Effect.suspend(() => {
    const { definition, limits } = coding
    const value = partToStore(call, given)
    const hasOutput = outputAt(definition, call.place) !== undefined
    const isPlain = !hasOutput && precision === "exact" && coding.stored.concealed.isEmpty
    if (isPlain && isSmallRecord(value)) return Effect.succeed({ ...value })
    const stored = canOutlastRetry(call.place) ? undefined : coding.stored
    const encodeWith = (marks: ReadonlyMap<string, Json> | undefined): Task<Json> =>
      Effect.try({
        try: () =>
          encode(value, {
            roots: [call.payload],
            ...(marks && { given: marks }),
            otherwise: precision === "exact" ? undefined : nearest,
            limit: precision === "abridged" ? abridgedBytes : limits.maxValueBytes,
            share: true,
            stored,
            concealed: stored?.concealed.inPayload(call.payload)
          }),
        catch: identity
      })
    if (!hasOutput) return encodeWith(undefined)
    return Effect.flatMap(outputMarks(coding, call, value, precision), (marks) =>
      Effect.catchIf(
        encodeWith(marks),
        (error) => error instanceof Unstorable && !(error instanceof TooLarge),
        (error) => Effect.flatMap(withOutcomeMark(definition, call, value, marks, error), encodeWith)
      )
    )
  })

// A step that did its work must still be undone, so it keeps what it can of its patch.
const asDefect = (
  coding: Coding,
  call: Call,
  exit: Exit.Exit<unknown, unknown> | undefined,
  error: unknown,
  precision: Precision
): Effect.Effect<Outcome> => {
  const defect = encodeCause(Cause.die(error), coding.definition.errors)
  if (!isStep(call) || exit?._tag !== "Success") return Effect.succeed({ _tag: "Failed", cause: defect })
  return Effect.matchCause(encodeValue(coding, call, exit.value, precision), {
    onSuccess: (value): Outcome => ({ _tag: "Unkept", cause: defect, value }),
    onFailure: (): Outcome => ({ _tag: "Unkept", cause: defect })
  })
}

/** The stored form of how a call ended. A value that cannot be stored becomes a defect. */
export const encodeCall = (coding: Coding, call: Call, exit: Exit.Exit<unknown, unknown>): Effect.Effect<Outcome> => {
  const { definition } = coding
  if (Exit.isFailure(exit)) return Effect.succeed({ _tag: "Failed", cause: encodeCause(exit.cause, definition.errors) })
  if (exit.value === undefined) return Effect.succeed({ _tag: "Succeeded" })
  const { place } = call
  const hasSchema = makesResult(call) && planAt(definition, place).contract.success !== undefined
  const encoded = hasSchema
    ? bySuccessSchema(coding, place, exit.value)
    : place.kind === "checkpoint"
      ? byOwnSchema(
          coding,
          place,
          schemaId(place, "state"),
          exit.value,
          "Give the checkpoint a Schema that can store it"
        )
      : encodeValue(coding, call, exit.value, "exact")
  return Effect.matchCauseEffect(encoded, {
    onSuccess: (value) => Effect.succeed<Outcome>({ _tag: "Succeeded", value }),
    onFailure: (cause) => {
      const error = Cause.squash(cause)
      if (error instanceof TooLarge) return refuseCall(coding, call, exit, valueTooLarge(error.limit))
      return asDefect(coding, call, exit, explainUnstorable(place, error, remedyFor(call)), "nearest")
    }
  })
}

/** A small outcome to store in place of a call's own: a defect that tells of `problem`. Without an `exit`, it never ran. */
export const refuseCall = (
  coding: Coding,
  call: Call,
  exit: Exit.Exit<unknown, unknown> | undefined,
  problem: string
): Effect.Effect<Outcome> => asDefect(coding, call, exit, unstorable(call.place, problem), "abridged")

/** How a call or a run ended. It fails if the definition can no longer read that. */
export const restore = (
  definition: Definition,
  { cause, value }: StoredExit,
  roots: ReadonlyArray<unknown>,
  sources?: Sources
): Task<Exit.Exit<unknown, unknown>> => {
  if (cause) return Effect.sync(() => Exit.failCause(decodeCause(cause, definition.errors)))
  if (value === undefined) return Effect.succeed(Exit.void)
  return Effect.map(readValue(definition, value, roots, sources), Exit.succeed)
}

/** `restore` for a call of this pass, whose value later patches and the result may then refer to. */
export const restoreCall = (
  { definition, sources, stored }: Coding,
  outcome: StoredExit,
  roots: ReadonlyArray<unknown>
): Task<Exit.Exit<unknown, unknown>> =>
  Effect.map(restore(definition, outcome, roots, sources), (exit) => {
    stored.concealed.addSources(definition.schemas, sources)
    if (Exit.isSuccess(exit)) stored.add(exit.value)
    return exit
  })
