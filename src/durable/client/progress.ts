/** Reading the progress of runs. It needs no replay, and all the streams of a process share one query. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { Target } from "../../workflow/front.ts"
import { cannotRead, problemIn } from "../encryption/envelope.ts"
import { openText, progressOf } from "../encryption/texts.ts"
import { RunNotFound, StoreError } from "../errors.ts"
import type { Masks } from "../history/masks.ts"
import { Abridger, notStored, readShown } from "../history/shown.ts"
import type { Part } from "../journal/outline.ts"
import { decodeTold } from "../journal/told.ts"
import { type Definition, progressId } from "../replay/definition.ts"
import type { Json } from "../replay/values.ts"
import type { RunRow } from "../store/rows.ts"
import { type ClientParts, findRow, type Stored } from "./parts.ts"
import { isInDetachedWork } from "./reach.ts"

/** Gives a run's latest progress, and then each change, until it has ended. */
export type FollowProgress = (
  definition: Definition,
  run: Target
) => Stream.Stream<unknown, RunNotFound | StoreError | Schema.SchemaError>

const progressSteps = ({ reader }: ClientParts, row: RunRow): Stored<Array<Part>> =>
  Effect.map(reader.outlineOf(row.definition), ({ parts }) =>
    [...parts.values()].filter(({ kind }) => kind === "progress")
  )

/** The JSON of an answer or of a run's progress, for a reader that has its Schema. */
export const readTold = ({ id }: RunRow, told: string): Stored<Json> => {
  const problem = problemIn(told)
  return problem === undefined ? Effect.succeed(decodeTold(told).json) : Effect.fail(cannotRead(id, problem))
}

const openProgress = ({ limits }: ClientParts, { id }: RunRow, stored: string): string =>
  openText(limits.keyring, progressOf(id), stored)

/** An answer or a run's progress for a reader that lacks its Schema: in its JSON form, without its secrets. */
export const showTold = ({ guard, store }: ClientParts, row: RunRow, told: string): Stored<Json> =>
  Effect.map(guard(store.findDefinition(row.definition)), (definition) => {
    const masks = JSON.parse(definition?.masks ?? "{}") as Masks
    return new Abridger().abridge(
      readShown({ ...decodeTold(told) }, masks, () => notStored),
      Infinity
    ).json
  })

/** The latest progress of a run, as `find` shows it. */
export const latestProgress: (parts: ClientParts, row: RunRow) => Stored<Json | undefined> = Effect.fnUntraced(
  function* (parts, row) {
    if ((yield* progressSteps(parts, row)).length === 0) return undefined
    const [news] = yield* parts.guard(
      parts.store.progressNews([{ run: row.seq, id: row.id, number: -1, outlasts: false }])
    )
    const [latest] = news!.values
    return latest && (yield* showTold(parts, row, openProgress(parts, row, latest.text)))
  }
)

/** Makes `progress`. It asks for more only when its reader does, so a slow reader holds nothing up. */
export const makeProgress = (parts: ClientParts): FollowProgress => {
  const { guard, listeners, store } = parts

  const open = Effect.fnUntraced(function* (definition: Definition, run: Target) {
    if (yield* store.inTransaction) {
      const message = "Cannot follow a run's progress inside a transaction, as the run may need it to end first"
      return yield* new StoreError({ reason: "Locked", message })
    }
    // Streams that open together share a read. No stored id has a NUL, for which PostgreSQL would fail them all.
    const row = yield* typeof run === "string" && !run.includes("\0") ? guard(store.row(run)) : findRow(parts, run)
    if (row?.workflow !== definition.name) return yield* new RunNotFound({ run })
    const outlasts = (yield* progressSteps(parts, row)).some(isInDetachedWork)
    const decode = Schema.decodeUnknownEffect(definition.codecs.get(progressId)!)

    const after = (number: number) =>
      Effect.map(
        listeners.readers.next({ run: row.seq, id: row.id, number, outlasts }, number < 0 ? "now" : undefined),
        ({ isOver, values }) => {
          const next = isOver ? Option.none() : Option.some(values.at(-1)?.number ?? Math.max(number, 0))
          return [values.map(({ text }) => openProgress(parts, row, text)), next] as const
        }
      )
    return Stream.paginate(-1, after).pipe(
      Stream.mapEffect((told) => readTold(row, told)),
      Stream.changesWith((before, json) => JSON.stringify(before) === JSON.stringify(json)),
      Stream.mapEffect((json) => decode(json))
    )
  })

  return (definition, run) => Stream.unwrap(open(definition, run))
}
