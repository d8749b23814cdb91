/** Going through any number of stored runs, in bounded memory. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { ClientParts, Stored } from "../client/parts.ts"
import type { StoreError } from "../errors.ts"
import { storedKey } from "../keys.ts"
import type { RunRow } from "../store/rows.ts"
import type { Selection } from "../store/runQueries.ts"

/** No index has the unsettled runs in order, so each listing sorts them all. Long listings keep those sorts few. */
const idsAtOnce = 20_000
const rowsAtOnce = 200
const runsAtOnce = 8

/** How much the runs that are visited at once may have stored. A larger run is visited alone. */
const bytesAtOnce = 8 << 20

type Parts = Pick<ClientParts, "guard" | "store">

const idsOf = ({ guard, store }: Parts, selection: Selection): Stream.Stream<string, StoreError> =>
  Stream.paginate(
    selection,
    Effect.fnUntraced(function* (left) {
      const key = left.key === undefined ? undefined : yield* storedKey(left.key)
      const found = yield* guard(store.listIds({ ...left, key, limit: Math.min(left.limit, idsAtOnce) }))
      const ids = found.map(({ id }) => id)
      const limit = left.limit - found.length
      if (found.length < idsAtOnce || limit === 0) return [ids, Option.none()] as const
      const { id, started_at: startedAt } = found.at(-1)!
      return [ids, Option.some({ ...left, limit, after: { id, startedAt } })] as const
    })
  )

const rowsOf = ({ guard, store }: Parts, ids: ReadonlyArray<string>): Stored<Array<RunRow>> =>
  Effect.map(guard(store.findAll(ids)), (rows) => {
    const byId = new Map(rows.map((row) => [row.id, row]))
    return ids.flatMap((id) => byId.get(id) ?? [])
  })

const batchesOf = (rows: ReadonlyArray<RunRow>): Array<Array<RunRow>> => {
  const batches: Array<Array<RunRow>> = []
  let bytes = Infinity
  for (const row of rows) {
    if (bytes + row.bytes > bytesAtOnce) {
      batches.push([])
      bytes = 0
    }
    batches.at(-1)!.push(row)
    bytes += row.bytes
  }
  return batches
}

/**
 * Visits the runs of a selection, whose `limit` may be `Infinity`, and gives the answers newest run first. Each row is
 * read shortly before its visit, and may by then have ceased to pass the selection. A run that has been pruned is left out.
 */
export const eachRun = <A, E>(
  parts: Parts,
  selection: Selection,
  visit: (row: RunRow) => Effect.Effect<A, E>
): Stream.Stream<A, E | StoreError> =>
  idsOf(parts, selection).pipe(
    Stream.grouped(rowsAtOnce),
    Stream.mapEffect((ids) => Effect.map(rowsOf(parts, ids), batchesOf)),
    Stream.flattenIterable,
    Stream.flatMap((rows) => Stream.fromIterableEffect(Effect.forEach(rows, visit, { concurrency: runsAtOnce })))
  )
