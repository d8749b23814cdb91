/** The store: every query, and the batchers through which runs share their commits and reads. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { SqlError } from "effect/sql/SqlError"
import type { Keyring } from "../encryption/keyring.ts"
import { asideWriter } from "./asides.ts"
import { startBatcher, type Submit } from "./batcher.ts"
import { hasTransaction } from "./connections.ts"
import type { Database, Query } from "./database.ts"
import { type DefinitionQueries, definitionQueries } from "./definitionQueries.ts"
import { isContention, isOutage } from "./failures.ts"
import { type FamilyQueries, familyQueries, type Join } from "./familyQueries.ts"
import { identityOf } from "./fence.ts"
import { type JournalQueries, journalQueries } from "./journalQueries.ts"
import { type OverviewQueries, overviewQueries } from "./overviewQueries.ts"
import { type OwnerQueries, ownerQueries } from "./ownerQueries.ts"
import { type LimitQueries, limitQueries } from "./limitQueries.ts"
import { type ChildEnded, type EventQueries, eventQueries } from "./eventQueries.ts"
import { type PruneQueries, pruneQueries } from "./pruneQueries.ts"
import { type RelativeQueries, relativeQueries } from "./relativeQueries.ts"
import { type ScheduleQueries, scheduleQueries } from "./scheduleQueries.ts"
import { watchingForLosses } from "./losses.ts"
import { type MessageQueries, messageQueries } from "./messageQueries.ts"
import { type ProgressQueries, progressQueries } from "./progressQueries.ts"
import { packRow } from "./packing.ts"
import { postgresWriter } from "./postgresWriter.ts"
import type { JournalRow, NewRun, RunRow, Write, Written } from "./rows.ts"
import { type RunQueries, runQueries } from "./runQueries.ts"
import { sqliteWriter } from "./sqliteWriter.ts"
import { makeStepTransactions, type StepTransactions } from "./stepTransactions.ts"
import { type VersionQueries, versionQueries } from "./versionQueries.ts"

/** The store. */
export interface Store
  extends
    DefinitionQueries,
    Omit<EventQueries, "tellParents">,
    Omit<FamilyQueries, "joinAll" | "unlessPruned">,
    LimitQueries,
    MessageQueries,
    OverviewQueries,
    OwnerQueries,
    ProgressQueries,
    PruneQueries,
    RelativeQueries,
    RunQueries,
    ScheduleQueries,
    VersionQueries,
    Omit<JournalQueries, "journals" | "events"> {
  /** Whether the caller is in a transaction of the application's that its queries join. */
  readonly inTransaction: Effect.Effect<boolean>
  /** Calls a function once the caller's transaction has committed and never if it rolls back, or with none at once. */
  readonly afterCommit: (action: () => void) => Effect.Effect<void>
  readonly confirm: Database["confirm"]
  /** A text that changes whenever the database may have gone back in time. */
  readonly identity: Query<string>
  /** Stores a run, and gives its `seq`, or `undefined` if its id or its key is taken. */
  readonly insert: Submit<NewRun, number | undefined>
  readonly write: Submit<Write, Written>
  /** Tells a run that a child of its has ended. It gives the parent's shard, unless the parent is settled. */
  readonly tellParent: Submit<ChildEnded, number | undefined>
  /** Stores that a run has joined a keyed run. It gives `false` if that has been pruned, and its key is then free. */
  readonly join: Submit<Join, boolean>
  /** The row of the run with this id. */
  readonly row: Submit<string, RunRow | undefined>
  readonly stepTransactions: StepTransactions
  /** A run's journal, from its request on. */
  readonly journal: Submit<Pick<RunRow, "seq" | "bytes">, ReadonlyArray<JournalRow>>
  /** The texts of a run's events after the first `seen`, read in the caller's transaction if there is one. */
  readonly eventsOf: (run: number, seen?: number) => Query<ReadonlyArray<string>>
  /** The texts of a run's events after the first `seen`. */
  readonly events: Submit<{ readonly run: number; readonly seen: number }, ReadonlyArray<string>>
}

// None of these waits for the lock on a single row, so a lock that stops one of them stops them all.
const stopsAll = (error: unknown): boolean => isOutage(error) || isContention(error)

const packed = ({ change, fence, rows }: Write): Write => ({ fence, rows: rows.map(packRow), change })

const textBytes = ({ rows }: Write): number => rows.reduce((sum, { entry }) => sum + (entry?.length ?? 0), 0)

/** Opens the store on a database that has its tables, for as long as the scope lasts. */
export const openStore: (database: Database, keyring?: Keyring) => Effect.Effect<Store, SqlError, Scope.Scope> =
  Effect.fnUntraced(function* (database, keyring) {
    const runs = runQueries(database)
    const definitions = definitionQueries(database)
    /** A process stores a definition once, and a database that goes back in time can lose it. */
    const defined = new Map<string, Query<void>>()
    const defineAgain = Effect.suspend(() => Effect.all([...defined.values()]))
    const writer =
      database.dialect === "sqlite"
        ? sqliteWriter(database)
        : yield* watchingForLosses(database, postgresWriter(database), defineAgain)
    const { events, journals, ...otherReads } = journalQueries(database, keyring)
    const { joinAll, unlessPruned, ...otherFamily } = familyQueries(database)
    const { sql } = database
    // Starts have batches of their own, as one can wait for an open transaction that has the same key.
    const insertInBatch = yield* startBatcher({
      run: writer.insert,
      bytesOf: (run: NewRun) => run.bytes,
      // SQLite has one lock for all rows.
      failsAll: database.dialect === "sqlite" ? stopsAll : isOutage
    })
    const insertAlone: Store["insert"] = (run) => Effect.map(writer.insert([run], run.bytes), ([seq]) => seq)
    const writeInBatch = yield* startBatcher({
      run: (writes: ReadonlyArray<Write>, bytes) => writer.write(writes.map(packed), bytes),
      bytesOf: textBytes,
      failsAll: stopsAll
    })
    const writeWithAside = asideWriter(database)
    const { tellParents, ...otherEvents } = eventQueries(database)
    const rowsOf = (ids: ReadonlyArray<string>): Query<Array<RunRow | undefined>> =>
      Effect.map(runs.findAll(ids), (rows) => {
        const byId = new Map(rows.map((row) => [row.id, row]))
        return ids.map((id) => byId.get(id))
      })
    return {
      ...definitions,
      define: (row, masksFrom) => {
        const define = definitions.define(row, masksFrom)
        defined.set(row.digest, define)
        return define
      },
      ...overviewQueries(database),
      ...ownerQueries(database),
      ...runs,
      ...otherEvents,
      repair: (repairing) => {
        const write = otherEvents.repair(repairing)
        return repairing.reopens ? unlessPruned(repairing.row.id, write) : write
      },
      ...otherFamily,
      ...limitQueries(database),
      ...messageQueries(database),
      ...progressQueries(database),
      ...pruneQueries(database),
      ...relativeQueries(database),
      ...scheduleQueries(database),
      ...versionQueries(database),
      ...otherReads,
      inTransaction: Effect.withFiber((fiber) => Effect.succeed(hasTransaction(sql, fiber.context))),
      afterCommit: (action) => sql.afterCommit(Effect.sync(action)),
      confirm: database.confirm,
      identity: Effect.suspend(() => identityOf(database)),
      // A batcher works on a fiber of its own, and so outside any caller's transaction.
      insert: (run) =>
        Effect.withFiber((fiber) => (hasTransaction(sql, fiber.context) ? insertAlone : insertInBatch)(run)),
      write: (write) => {
        const aside = write.rows[0]?.aside
        return aside === undefined ? writeInBatch(write) : writeWithAside(packed(write), aside)
      },
      tellParent: yield* startBatcher({ run: tellParents, bytesOf: () => 100, failsAll: isOutage }),
      join: yield* startBatcher({ run: joinAll, bytesOf: () => 100, failsAll: isOutage }),
      row: yield* startBatcher({ run: rowsOf, bytesOf: () => 100, failsAll: stopsAll }),
      stepTransactions: yield* makeStepTransactions(database),
      journal: yield* startBatcher({
        run: (runs: ReadonlyArray<Pick<RunRow, "seq" | "bytes">>, bytes: number) =>
          journals(
            runs.map(({ seq }) => seq),
            bytes
          ),
        bytesOf: (run) => run.bytes,
        failsAll: stopsAll
      }),
      eventsOf: (run, seen = 0) => Effect.map(events([{ run, seen }]), ([texts]) => texts!),
      events: yield* startBatcher({ run: events, bytesOf: () => 10_000, failsAll: stopsAll })
    }
  })
