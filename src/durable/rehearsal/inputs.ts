/** What a step was given in stored runs. No payload is stored whole, so each run is rehearsed as far as that step. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as SchemaIssue from "effect/SchemaIssue"
import * as Stream from "effect/Stream"
import { summary } from "../../report/print.ts"
import { type Call, combineSeams, pathIn, pathOf, type Seam, withoutIndexes } from "../../workflow/front.ts"
import type { ClientParts, Stored } from "../client/parts.ts"
import type { StoreError } from "../errors.ts"
import type { Outline, Part } from "../journal/outline.ts"
import { childRowOf, idOf, nameOfCall, type Row } from "../journal/rows.ts"
import type { StoredRun } from "../journal/storedRun.ts"
import type { Definition } from "../replay/definition.ts"
import { atEndOfJournal } from "../replay/session.ts"
import type { RunRow } from "../store/rows.ts"
import type { Selection } from "../store/runQueries.ts"
import { eachRun } from "./eachRun.ts"
import { rehearse } from "./rehearse.ts"
import { stretchFrom } from "./stretches.ts"

/** Whose inputs to read. */
export interface InputQuery {
  readonly definition: Definition
  /** It has no index in it. */
  readonly path: string
  readonly selection: Selection
}

/** What one run says of the step. */
export type Input =
  | { readonly _tag: "Given"; readonly run: string; readonly payload: unknown }
  | { readonly _tag: "NotReached"; readonly run: string }
  | { readonly _tag: "Unknown"; readonly run: string; readonly why: string }

/** How many runs get a warning of their own. */
const mostWarnings = 10

const pathsNamed = 20

const isWithin = (path: string, inner: string): boolean => {
  const plain = withoutIndexes(inner)
  return plain === path || plain.startsWith(`${path}/`)
}

/** Makes a query for the function called `what`. It throws if the definition has nothing at the path. */
export const inputQuery = (what: string, definition: Definition, path: string, selection: Selection): InputQuery => {
  const paths = new Set(Array.from(definition.outline.parts.keys(), withoutIndexes))
  if (paths.has(path)) return { definition, path, selection: { ...selection, workflow: definition.name } }
  const known = [...paths].slice(0, pathsNamed).map((each) => JSON.stringify(each))
  throw new RangeError(
    `${what}: ${JSON.stringify(definition.name)} has nothing at ${JSON.stringify(path)}. ` +
      `It has ${known.join(", ")}${paths.size > pathsNamed ? " and more" : ""}`
  )
}

/** The outermost part that a path leads through. */
const outermostAt = ({ root }: Outline, path: string): Part | undefined =>
  root.inside.find((part) => isWithin(withoutIndexes(part.path), path))

// All of a block around the path counts, since an earlier round or attempt has been through the whole of it.
const wayTo = (outline: Outline, path: string): string | undefined => {
  const { stored } = outline
  const top = outermostAt(outline, path)
  if (top === undefined) return undefined
  const block = withoutIndexes(top.path)
  const isInBlock = ([each]: readonly [string, string]): boolean => isWithin(block, each)
  const end = block === path ? stored.findIndex(isInBlock) : stored.findLastIndex(isInBlock) + 1
  return JSON.stringify(stored.slice(0, end))
}

const isOfMadeCall = (row: Row | undefined): boolean =>
  row !== undefined && row.entry._tag !== "Skipped" && row.entry._tag !== "Refused"

// A replay also comes to the call that is next, and to one that a cancel kept from being made.
const wasMade = ({ journal, row }: StoredRun, call: Call): boolean => {
  const { kind, node } = call.place
  if (kind === "returning" && row.state === "succeeded") return true
  if (node?._tag === "Step" && node.declared.pure) {
    return journal.rows.length > 0 || row.state === "succeeded" || row.state === "failed"
  }
  const name = nameOfCall(call)
  return [idOf(name), childRowOf(name).id].some((id) => isOfMadeCall(journal.live.get(id)))
}

const lostHistory = (run: string): Input => ({
  _tag: "Unknown",
  run,
  why: "its history before a checkpoint has been trimmed, or no longer replays"
})

/** What one stretch of a run says. One that is not the last must lead to its `checkpoint`. */
const inputIn = Effect.fnUntraced(function* ({ definition, path }: InputQuery, stored: StoredRun, checkpoint?: Row) {
  const { journal, row } = stored
  const run = row.id
  let first: Call | undefined
  let isThrough = checkpoint === undefined
  const watching: Seam = {
    call: (call, task) =>
      Effect.suspend(() => {
        if (first === undefined && isWithin(path, pathOf(call.place)) && wasMade(stored, call)) first = call
        isThrough ||= call.place.kind === "checkpoint" && idOf(nameOfCall(call)) === checkpoint!.id
        return first === undefined ? task : atEndOfJournal
      })
  }
  const around = (journaled: Seam): Seam => combineSeams(watching, journaled)!
  const { hold } = yield* rehearse(definition, { id: run, journal, state: row.state, around })
  if (first !== undefined) return { _tag: "Given", run, payload: first.payload } satisfies Input
  if (hold?.reason === "Unreadable" || hold?.reason === "Definition") {
    return { _tag: "Unknown", run, why: hold.message } satisfies Input
  }
  if (!isThrough) return lostHistory(run)
  const hasRow = [...journal.live.values()].some((each) => isWithin(path, pathIn(each.name.key)) && isOfMadeCall(each))
  if (hasRow) return { _tag: "Unknown", run, why: "its replay no longer comes to that step" } satisfies Input
  return { _tag: "NotReached", run } satisfies Input
})

// What lies after a checkpoint cannot have been called on the way to it.
const liesAfter = (outline: Outline, path: string, { name }: Row): boolean =>
  outermostAt(outline, path)!.rank > (outermostAt(outline, pathIn(name.key))?.rank ?? Infinity)

/** One answer for each run. A run of another version is read too, if all that leads to the step is as it was. */
export const inputsOf = (parts: ClientParts, query: InputQuery): Stream.Stream<Input, StoreError> => {
  const { reader } = parts
  const way = wayTo(query.definition.outline, query.path)
  const sameWays = new Map<string, boolean>()
  const hasSameWay = Effect.fnUntraced(function* (digest: string) {
    if (!sameWays.has(digest)) sameWays.set(digest, wayTo(yield* reader.outlineOf(digest), query.path) === way)
    return sameWays.get(digest)!
  })
  const otherWay = (run: string, version: number): Input => ({
    _tag: "Unknown",
    run,
    why: `it has run under a definition of version ${version} that has another way to that step, or none`
  })

  // An upgrade has replayed only what came after the run's checkpoint, so the definitions before it must have the way too.
  const beforeLastOrigin = Effect.fnUntraced(function* (last: StoredRun) {
    const { journal, outline, row } = last
    for (let stretch = yield* stretchFrom(parts, last, undefined); stretch !== undefined;) {
      const { checkpoint, next, run } = stretch
      if (checkpoint === undefined) return lostHistory(row.id)
      if (!liesAfter(outline, query.path, checkpoint)) {
        for (const { from } of journal.upgrades.filter(({ after }) => after >= checkpoint.n)) {
          if (!(yield* hasSameWay(from.definition))) return otherWay(row.id, from.version)
        }
        const input = yield* inputIn(query, run, checkpoint)
        if (input._tag !== "NotReached") return input
      }
      stretch = yield* stretchFrom(parts, last, next)
    }
    return undefined
  })

  const visit = Effect.fnUntraced(function* (row: RunRow) {
    if (!(yield* hasSameWay(row.definition))) return otherWay(row.id, row.version)
    const last = yield* reader.load(row, "request")
    const { checkpoint, origin, request } = last.journal
    // It was pruned a moment ago.
    if (request === undefined) return { _tag: "NotReached", run: row.id } satisfies Input
    const mayBeEarlier = origin !== undefined && !liesAfter(last.outline, query.path, checkpoint!)
    return (mayBeEarlier ? yield* beforeLastOrigin(last) : undefined) ?? (yield* inputIn(query, last))
  })

  const orUnknown = (row: RunRow): Stored<Input> =>
    Effect.catchCauseIf(visit(row), Cause.hasDies, (cause) =>
      Effect.succeed<Input>({
        _tag: "Unknown",
        run: row.id,
        why: `it could not be replayed: ${summary(Cause.squash(cause))}`
      })
    )
  return eachRun(parts, query.selection, orUnknown)
}

/** The payloads among some inputs, as a Schema's type. It warns of the first few unknown ones, and then of how many. */
export const decodeInputs = <S extends Schema.Top, R>(
  inputs: Stream.Stream<Input, StoreError, R>,
  { definition, path }: InputQuery,
  schema: S
): Stream.Stream<S["Type"], StoreError | Schema.SchemaError, R> =>
  Stream.suspend(() => {
    const decode = Schema.decodeUnknownEffect(Schema.toType(schema))
    const what = `${JSON.stringify(path)} of ${JSON.stringify(definition.name)} was given`
    let unknown = 0

    const payloadsIn = (input: Input): Effect.Effect<Array<S["Type"]>, Schema.SchemaError> => {
      switch (input._tag) {
        case "NotReached":
          return Effect.succeed([])
        case "Unknown":
          if (++unknown > mostWarnings) return Effect.succeed([])
          return Effect.as(Effect.logWarning(`What ${what} in run ${input.run} is left out: ${input.why}`), [])
        case "Given":
          return Effect.mapBoth(decode(input.payload), {
            onSuccess: (value) => [value],
            onFailure: (error) => {
              const message = `What ${what} in run ${input.run} does not fit the Schema: ${error.message}`
              return new Schema.SchemaError(new SchemaIssue.InvalidValue({ message }))
            }
          })
      }
    }
    const warnOfAll = Effect.suspend(() =>
      unknown > mostWarnings ? Effect.logWarning(`What ${what} is left out for ${unknown} runs in all`) : Effect.void
    )
    return inputs.pipe(Stream.mapEffect(payloadsIn), Stream.flattenIterable, Stream.ensuring(warnOfAll))
  })
