/** The rehearsal before a deploy: every unsettled run of some workflows, tried against their code. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { ClientParts, Stored } from "../client/parts.ts"
import type { DefinitionRefused, StoreError } from "../errors.ts"
import { checkDefinitions, digestOf } from "../registry.ts"
import { changed, type Definition } from "../replay/definition.ts"
import { queuedFor, type RunRow } from "../store/rows.ts"
import { eachRun } from "./eachRun.ts"
import { type Fault, faultAtNextWake, lineOf } from "./nextWake.ts"

/** What new code would do to one stored run. */
export interface Problem {
  readonly run: string
  readonly workflow: string
  /** The version that the run is under. */
  readonly version: number
  /** The part at fault. It is empty where that is the run as a whole, as with its request or a missing version. */
  readonly path: string
  readonly message: string
}

/** What a rehearsal has found. */
export interface Rehearsal {
  /** How many runs were tried. */
  readonly runs: number
  /** At most one for each run. */
  readonly problems: ReadonlyArray<Problem>
}

/** One run that has been tried. */
export interface Tried extends Pick<Problem, "run" | "workflow" | "version"> {
  readonly fault: Fault | undefined
}

/** How often a run that has a fault is read and tried, while its runner keeps changing it. */
const mostTries = 3

const missing = ({ version, workflow }: RunRow): Fault => ({
  reason: "Definition",
  path: "",
  message:
    `this code lacks the definition that it began under. It cannot go on until version ${version} of ` +
    `${JSON.stringify(workflow)} is among the workflows`
})

const unreplayable = (cause: Cause.Cause<unknown>): Effect.Effect<Fault> =>
  Effect.succeed({ reason: "Unreadable", path: "", message: `it could not be replayed: ${lineOf(cause)}` })

const triesOf = (
  parts: ClientParts,
  definitions: ReadonlyMap<string, Definition>
): Stream.Stream<Tried, StoreError> => {
  const { clock, reader } = parts

  const lacking = Effect.fnUntraced(function* (row: RunRow) {
    const edited = [...definitions.values()].find(
      ({ name, version }) => name === row.workflow && version === row.version
    )
    if (edited === undefined) return missing(row)
    const { message, path = "" } = changed(edited, (yield* reader.outlineOf(row.definition)).stored)
    return { reason: "Definition", path, message } satisfies Fault
  })

  // A runner replays neither a run that has only to tell its parent, nor one that was cancelled before its turn.
  const replayed = Effect.fnUntraced(function* (row: RunRow, definition: Definition) {
    if (row.ended_at !== null && !definition.outlasts) return undefined
    const run = yield* reader.load(row, "request")
    const { isStopping, live, request } = run.journal
    const hasNoTurn = row.ended_at !== null || queuedFor(row, clock.currentTimeMillisUnsafe()) !== undefined
    if (isStopping && live.size === 0 && hasNoTurn) return undefined
    if (request === undefined) return yield* Effect.die(new TypeError("The run's request is missing"))
    return yield* faultAtNextWake(definition, run)
  })

  const faultIn = (row: RunRow): Stored<Fault | undefined> => {
    if (row.done === 1) return Effect.undefined
    const definition = definitions.get(row.definition)
    if (definition === undefined) return lacking(row)
    return Effect.catchCauseIf(replayed(row, definition), Cause.hasDies, unreplayable)
  }

  // A run's row, journal and events are read one after another. A fault counts once the row is seen not to have moved.
  const tryRun = Effect.fnUntraced(function* (first: RunRow) {
    let row = first
    let fault = yield* faultIn(row)
    for (let tries = 1; fault !== undefined && definitions.has(row.definition) && tries < mostTries; tries++) {
      const now = yield* reader.find(row.id)
      if (now?.epoch === row.epoch && now.events === row.events && now.definition === row.definition) break
      fault = now && (yield* faultIn(now))
      row = now ?? row
    }
    return { run: row.id, workflow: row.workflow, version: row.version, fault } satisfies Tried
  })

  const names = new Set(Array.from(definitions.values(), ({ name }) => name))
  return Stream.flatMap(Stream.fromIterable(names), (workflow) =>
    eachRun(parts, { workflow, settled: false, limit: Infinity }, tryRun)
  )
}

/** Tries the unsettled runs of every workflow that has one of these definitions' names. */
export const rehearseAll = (
  parts: ClientParts,
  definitions: ReadonlyArray<Definition>
): Stream.Stream<Tried, DefinitionRefused | StoreError> =>
  Stream.unwrap(
    Effect.gen(function* () {
      yield* checkDefinitions(definitions)
      const digests = yield* Effect.forEach(definitions, digestOf)
      return triesOf(parts, new Map(digests.map((digest, i) => [digest, definitions[i]!])))
    })
  )

/** Counts the runs that were tried, and keeps their problems. */
export const rehearsalOf = <E>(tries: Stream.Stream<Tried, E>): Effect.Effect<Rehearsal, E> =>
  Stream.runFold(
    tries,
    () => ({ runs: 0, problems: [] as Array<Problem> }),
    (found, { fault, ...run }) => {
      found.runs++
      if (fault !== undefined) found.problems.push({ ...run, path: fault.path, message: fault.message })
      return found
    }
  )
