/**
 * Tells which runs a PostgreSQL database has lost. A process remembers what it has lately stored of each run. Once
 * another server answers, or the same one with other tables, it looks for all of that.
 */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import type { SqlError } from "effect/sql/SqlError"
import type { Database, Query } from "./database.ts"
import { identityOf, startOf } from "./fence.ts"
import { type NewRun, requestRow, type RunRow, type Write } from "./rows.ts"
import type { Writer } from "./writer.ts"

/** How many stays are remembered, and for how many milliseconds in which the database was there. */
const mostRemembered = 50_000
const rememberedFor = 300_000

const checkEvery = 1000

/** How many runs one query looks for, and one line of the log names. */
const page = 200

/**
 * What was stored of a run at one epoch. A run that was set back is soon executed again, at a later epoch, and what it
 * stores then must not hide what it had stored before.
 */
interface Stay {
  readonly id: string
  /** When it was last written to. */
  at: number
  /** If this process started it. */
  started?: Pick<NewRun, "workflow" | "run_key">
  /** The number of its last entry, and how that begins. */
  n?: number
  start?: string
  /** Its ending, and how many events it had. A repair, which is an event, may take the ending away. */
  ended?: { readonly at: number; readonly events: number }
}

type Found = Pick<RunRow, "ended_at" | "events"> & { readonly i: number; readonly has_entry: boolean | null }

const isSetBack = ({ ended, n }: Stay, found: Found): boolean =>
  (n !== undefined && !found.has_entry) ||
  (ended !== undefined && found.ended_at !== ended.at && found.events <= ended.events)

const describe = ({ id, started }: Stay): string => {
  if (started === undefined) return id
  const key = started.run_key === null ? "" : `, key ${JSON.stringify(started.run_key)}`
  return `${id} (${JSON.stringify(started.workflow)}${key})`
}

const lookFor = ({ read, sql, table }: Database, stays: ReadonlyArray<Stay>): Query<ReadonlyMap<number, Found>> => {
  const json = JSON.stringify(stays.map(({ id, n, start }, i) => ({ i, id, n, start })))
  const found = sql<Found>`SELECT i, ended_at, events, (
      SELECT substr(entry, 1, length(g.start)) = g.start FROM ${table("journal")} WHERE run = r.seq AND n = g.n) AS has_entry
    FROM json_to_recordset(${json}::json) AS g (i int, id text, n int, start text) JOIN ${table("runs")} AS r USING (id)`
  return Effect.map(read([found]), ([rows]) => new Map(rows.map((row) => [row.i, row])))
}

const report = Effect.fnUntraced(function* (database: Database, stays: Iterable<Stay>) {
  const named = new Set<string>()
  const log = (lost: ReadonlyArray<Stay>, what: string): Effect.Effect<void> => {
    const runs = lost.filter(({ id }) => !named.has(id) && named.add(id)).map(describe)
    if (runs.length === 0) return Effect.void
    return Effect.logError(`After a failover or a restore, ${database.label} ${what}: ${runs.join(", ")}`)
  }
  for (const chunk of Arr.chunksOf(stays, page)) {
    // A run that goes on while the query is under way must be judged by what it had stored before.
    const some = chunk.map((stay) => ({ ...stay }))
    const found = yield* lookFor(database, some)
    const gone = some.filter((_, i) => !found.has(i))
    const setBack = some.filter((stay, i) => found.has(i) && isSetBack(stay, found.get(i)!))
    yield* log(gone, "no longer has these runs. Unless they were pruned, they are lost, with what they had done")
    yield* log(setBack, "has lost the latest progress of these runs, which repeat the steps that it lacks")
  }
  return named
})

/** A writer that watches the database while it has runs to remember. `restore` stores again what is stored only once. */
export const watchingForLosses: (
  database: Database,
  writer: Writer,
  restore: Query<unknown>
) => Effect.Effect<Writer, SqlError, Scope.Scope> = Effect.fnUntraced(function* (database, writer, restore) {
  /** By id and epoch, oldest first. */
  const stays = new Map<string, Stay>()
  const hasAny = Latch.makeUnsafe()
  let identity = yield* identityOf(database)

  const forgetWhile = (isOld: (stay: Stay) => boolean): void => {
    for (const [name, stay] of stays) {
      if (!isOld(stay)) return
      stays.delete(name)
    }
  }

  const stayOf = (id: string, epoch: number): Stay => {
    const name = `${id}/${epoch}`
    const stay = stays.get(name) ?? { id, at: 0 }
    stay.at = performance.now()
    stays.delete(name)
    // A tenth at a time, as finding the first entry of a map takes longer the more have been deleted before it.
    if (stays.size === mostRemembered) forgetWhile(() => stays.size > mostRemembered * 0.9)
    stays.set(name, stay)
    hasAny.openUnsafe()
    return stay
  }

  const noteStart = ({ id, run_key, workflow }: NewRun): void => {
    stayOf(id, 0).started = { workflow, run_key }
  }

  const noteWrite = ({ change, fence, rows }: Write): void => {
    const stay = stayOf(fence.id, fence.epoch)
    const last = rows.findLast(({ entry, n }) => entry !== null && n > requestRow)
    if (last !== undefined) Object.assign(stay, { n: last.n, start: startOf(last.entry!) })
    if (change !== undefined && change.ended_at !== null) stay.ended = { at: change.ended_at, events: change.seen }
  }

  const check = Effect.gen(function* () {
    const began = performance.now()
    const now = yield* identityOf(database)
    if (now !== identity) {
      const before = [...stays]
      const named = yield* report(database, stays.values())
      for (const [name, { id }] of before) if (named.has(id)) stays.delete(name)
      yield* restore
      identity = now
    }
    forgetWhile(({ at }) => at < began - rememberedFor)
    if (stays.size === 0) hasAny.closeUnsafe()
  })

  // Whatever else uses the database warns of an outage, and the next check makes up for this one.
  const checked = Effect.catch(check, () => Effect.logDebug(`Could not check ${database.label} for lost runs`))
  yield* Effect.forkScoped(Effect.forever(Effect.andThen(hasAny.await, Effect.delay(checked, checkEvery))))

  return {
    insert: (runs, bytes) =>
      Effect.tap(writer.insert(runs, bytes), (seqs) =>
        database.sql.afterCommit(Effect.sync(() => runs.filter((_, i) => seqs[i] !== undefined).forEach(noteStart)))
      ),
    write: (writes, bytes) =>
      Effect.map(writer.write(writes, bytes), (written) => {
        writes.filter((_, i) => written[i] === "Stored").forEach(noteWrite)
        return written
      })
  } satisfies Writer
})
