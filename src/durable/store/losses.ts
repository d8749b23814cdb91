/**
 * Tells which runs a PostgreSQL database has lost. A process remembers the runs that it has lately stored. Once another
 * server answers, or the same one with other tables, it looks for each of them.
 */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import type { SqlError } from "effect/sql/SqlError"
import type { Database, Query } from "./database.ts"
import { quoted } from "./postgresDatabase.ts"
import type { NewRun, RunRow } from "./rows.ts"

/** How many runs are remembered, and for how many milliseconds in which the database was there. */
const mostRemembered = 50_000
const rememberedFor = 300_000

const checkEvery = 1000

/** How many runs one query looks for, and one line of the log names. */
const page = 200

/** What a process has been told is stored. */
export interface Losses {
  readonly noteStart: (run: NewRun) => void
  /** Notes that a run's row has reached an epoch. */
  readonly noteEpoch: (id: string, epoch: number) => void
}

interface Remembered {
  readonly id: string
  readonly epoch: number
  readonly at: number
  /** Its workflow and key, if this process started it. */
  readonly start: readonly [workflow: string, key: string | null] | undefined
}

const describe = ({ id, start }: Remembered): string => {
  if (start === undefined) return id
  const [workflow, key] = start.map((text) => JSON.stringify(text))
  return start[1] === null ? `${id} (${workflow})` : `${id} (${workflow}, key ${key})`
}

// A promoted standby and a restored server began at another time. A restored dump has other numbers for its files.
const identityOf = ({ read, schema, sql }: Database): Query<string> =>
  Effect.map(
    read([
      sql<{ readonly identity: string }>`SELECT concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()), oid,
          pg_relation_filenode(${`${quoted(schema)}.switchyard_runs`}::text::regclass)) AS identity
        FROM pg_catalog.pg_database WHERE datname = current_database()`
    ]),
    ([[row]]) => row!.identity
  )

/** Watches a database while there are runs to remember. `restore` stores again what this process stores only once. */
export const watchForLosses: (
  database: Database,
  findAll: (ids: ReadonlyArray<string>) => Query<ReadonlyArray<RunRow>>,
  restore: Query<unknown>
) => Effect.Effect<Losses, SqlError, Scope.Scope> = Effect.fnUntraced(function* (database, findAll, restore) {
  /** Oldest first. */
  const remembered = new Map<string, Remembered>()
  const hasAny = Latch.makeUnsafe()
  let identity = yield* identityOf(database)

  const remember = (id: string, epoch: number, start: Remembered["start"]): void => {
    remembered.delete(id)
    remembered.set(id, { id, epoch, start, at: performance.now() })
    // A tenth at a time, as finding the first entry of a map takes longer the more have been deleted before it.
    if (remembered.size > mostRemembered) forgetWhile(() => remembered.size > mostRemembered * 0.9)
    hasAny.openUnsafe()
  }

  const forgetWhile = (isOld: (run: Remembered) => boolean): void => {
    for (const run of remembered.values()) {
      if (!isOld(run)) return
      remembered.delete(run.id)
    }
  }

  const report = (runs: ReadonlyArray<Remembered>, what: string): Effect.Effect<void> => {
    if (runs.length === 0) return Effect.void
    for (const { id } of runs) remembered.delete(id)
    return Effect.logError(`After a failover or a restore, ${database.label} ${what}: ${runs.map(describe).join(", ")}`)
  }

  const lookFor = Effect.fnUntraced(function* (runs: ReadonlyArray<Remembered>) {
    const rows = yield* findAll(runs.map(({ id }) => id))
    const epochs = new Map(rows.map(({ epoch, id }) => [id, epoch]))
    const gone = runs.filter(({ id }) => !epochs.has(id))
    const setBack = runs.filter(({ epoch, id }) => (epochs.get(id) ?? Infinity) < epoch)
    yield* report(gone, "no longer has these runs. Unless they were pruned, they are lost, with what they had done")
    yield* report(setBack, "has lost the latest progress of these runs, which repeat the steps that it lacks")
  })

  const check = Effect.gen(function* () {
    const began = performance.now()
    const now = yield* identityOf(database)
    if (now !== identity) {
      yield* Effect.forEach(Arr.chunksOf(remembered.values(), page), lookFor, { discard: true })
      yield* restore
      identity = now
    }
    forgetWhile(({ at }) => at < began - rememberedFor)
    if (remembered.size === 0) hasAny.closeUnsafe()
  })

  // Whatever else uses the database warns of an outage, and the next check makes up for this one.
  const checked = Effect.catch(check, () => Effect.logDebug(`Could not check ${database.label} for lost runs`))
  yield* Effect.forkScoped(Effect.forever(Effect.andThen(hasAny.await, Effect.delay(checked, checkEvery))))

  return {
    noteStart: ({ id, run_key, workflow }) => remember(id, 0, [workflow, run_key]),
    noteEpoch: (id, epoch) => remember(id, epoch, remembered.get(id)?.start)
  } satisfies Losses
})
