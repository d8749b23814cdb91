/** The transaction of a step: the application's statements, and then the step's row in the journal. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import * as Semaphore from "effect/Semaphore"
import type { SqlError } from "effect/sql/SqlError"
import type { Task } from "../../base/task.ts"
import { type Held, hold, poolOf } from "./connections.ts"
import type { Database, Query } from "./database.ts"
import { isConflict, isDiskTrouble } from "./failures.ts"
import { type Fence, isIntact, isOwned } from "./fence.ts"
import { asMachinery } from "./machinery.ts"
import { bytesPerMilli, flushedCommit } from "./postgresDatabase.ts"
import { withoutBusyTimeout } from "./sqliteDatabase.ts"
import { isAlive, watchTransaction } from "./transactionWatch.ts"
import { onJournalConflict } from "./writer.ts"

/** The row of a call. */
export interface CallRow {
  readonly n: number
  readonly name: string
}

/** What a call gave, and the text of its entry. */
export interface Done {
  readonly value: unknown
  readonly entry: string
}

/** How one transaction ended. */
export type Tried =
  | { readonly _tag: "Committed"; readonly done: Done }
  /** The call was not made, as the fence no longer holds. */
  | { readonly _tag: "Lost" }
  /** The call was not made, or was rolled back for trouble with the database's disk. It counts for nothing. */
  | { readonly _tag: "Postponed"; readonly cause: Cause.Cause<unknown> }
  /** The call failed for a reason of its own, and was rolled back. */
  | { readonly _tag: "Failed"; readonly cause: Cause.Cause<unknown> }
  /** The database ended the transaction under the call: it met a conflict, or lost its connection. */
  | { readonly _tag: "CutOff"; readonly cause: Cause.Cause<unknown> }
  /** The call ended well and its commit did not. Only `settle` can tell whether it counts. */
  | { readonly _tag: "InDoubt"; readonly cause: Cause.Cause<unknown>; readonly done: Done }

/** Runs the transactions of steps. */
export interface StepTransactions {
  /** Runs a call in a transaction, which commits only together with its entry, and only within the fence. */
  readonly run: (fence: Fence, row: CallRow, call: Task<Done>) => Effect.Effect<Tried>
  /** Waits for a transaction in doubt to end, and tells whether it stored the call's entry. */
  readonly settle: (fence: Fence, row: CallRow) => Query<"Stored" | "Absent" | "Lost">
}

/** The step's own limits on time do not hold for its row in the journal, which has our deadline. */
const withoutTimeouts = `set_config('statement_timeout', '0', true),
  CASE WHEN current_setting('transaction_timeout', true) <> '0' THEN set_config('transaction_timeout', '0', true) END`

/** The transactions of steps on one database. */
export const makeStepTransactions: (database: Database) => Effect.Effect<StepTransactions> = Effect.fnUntraced(
  function* (database) {
    const { commit, deadline, dialect, sql, table } = database
    const isPostgres = dialect === "postgres"
    const [runs, journal] = [table("runs"), table("journal")]
    // Half of the pool stays free for the application's own work, the journal and the runner's leases.
    const turns = Semaphore.makeUnsafe(Math.ceil((yield* poolOf(sql)).max / 2))

    // The lock on the run's row keeps a takeover from coming between the check of its fence and the commit.
    const locked = sql.literal(isPostgres ? "FOR NO KEY UPDATE" : "")
    const flush = isPostgres ? [sql.unsafe(`SELECT ${flushedCommit}, ${withoutTimeouts}`)] : []

    const addEntry = (fence: Fence, { n, name }: CallRow, entry: string): Task => {
      const insert = sql`INSERT INTO ${journal} AS j (run, n, name, entry)
        SELECT seq, ${n}, ${name}, ${entry} FROM ${runs} WHERE ${isOwned(database, fence)} ${locked}
        ${sql.literal(onJournalConflict)} RETURNING n`
      return Effect.flatMap(sql.batch([...flush, insert]), (results) =>
        results.at(-1)!.length === 1 ? Effect.void : Effect.fail(new Error("the run has been taken over"))
      )
    }

    const connect = Effect.tap(hold(sql, deadline), (held) =>
      isPostgres ? Effect.sync(() => held.dropAfter(deadline)) : Scope.provide(withoutBusyTimeout(held), held.scope)
    )

    // It is read on the step's connection, and so on its server. Inside a serializable transaction, reading the journal
    // would be a conflict with the entries of other runs.
    const holds = ({ connection }: Held, fence: Fence): Query<boolean> => {
      // A standby may only be behind, and the transaction will not begin there.
      const orOnStandby = sql.literal(isPostgres ? "OR pg_is_in_recovery()" : "")
      const isSo = sql`EXISTS (SELECT 1 FROM ${runs} WHERE ${isIntact(database, fence)}) ${orOnStandby}`
      const [text, values] = sql`SELECT 1 WHERE ${isSo}`.compile()
      const rows = isPostgres
        ? connection.executeUnprepared(text, values, undefined)
        : connection.execute(text, values, undefined)
      return Effect.map(rows, ({ length }) => length > 0)
    }

    const connectWithin = (fence: Fence) =>
      Effect.flatMap(connect, (held) => Effect.map(holds(held, fence), (isSo) => (isSo ? held : undefined)))

    const runOn = Effect.fnUntraced(function* (
      held: Held,
      fence: Fence,
      row: CallRow,
      call: Task<Done>
    ): Effect.fn.Return<Tried> {
      const stage: { hasBegun?: true; failed?: Tried; done?: Done; diskTrouble?: SqlError } = {}
      const noteError = (error: SqlError): void => {
        if (isDiskTrouble(error)) stage.diskTrouble ??= error
      }
      const work = Effect.gen(function* () {
        // The application's own callbacks come after this one, and may need the connection.
        yield* sql.afterCommit(held.release)
        const stopWatching = isPostgres ? yield* asMachinery(watchTransaction(database, held)) : Effect.void
        stage.hasBegun = true
        const exit = yield* Effect.exit(Effect.ensuring(call, stopWatching))
        if (stage.diskTrouble !== undefined) return yield* stage.diskTrouble
        if (Exit.isFailure(exit)) {
          const isCutOff = isConflict(Cause.squash(exit.cause)) || (isPostgres && !(yield* isAlive(held)))
          stage.failed = { _tag: isCutOff ? "CutOff" : "Failed", cause: exit.cause }
          return yield* Effect.failCause(exit.cause)
        }
        stage.done = exit.value
        if (isPostgres) held.dropAfter(deadline + exit.value.entry.length / bytesPerMilli)
        yield* asMachinery(addEntry(fence, row, exit.value.entry))
        return exit.value
      })
      const exit = yield* Effect.exit(held.transaction(work, noteError))
      if (Exit.isSuccess(exit)) return { _tag: "Committed", done: exit.value }
      const { cause } = exit
      if (stage.done !== undefined) return { _tag: "InDoubt", cause, done: stage.done }
      if (stage.diskTrouble !== undefined) return { _tag: "Postponed", cause: Cause.fail(stage.diskTrouble) }
      if (!stage.hasBegun) return { _tag: "Postponed", cause }
      return stage.failed ?? { _tag: "Failed", cause }
    })

    return {
      run: (fence, row, call) =>
        turns.withPermit(
          Effect.scopedWith((scope) =>
            Effect.matchCauseEffect(Scope.provide(asMachinery(connectWithin(fence)), scope), {
              onFailure: (cause) => Effect.succeed<Tried>({ _tag: "Postponed", cause }),
              onSuccess: (held) => (held ? runOn(held, fence, row, call) : Effect.succeed<Tried>({ _tag: "Lost" }))
            })
          )
        ),
      // A transaction that has been sent its COMMIT holds the lock on the run's row until it has ended, either way.
      settle: (fence, { n }) =>
        Effect.map(
          asMachinery(
            commit([
              sql`SELECT 1 FROM ${runs} WHERE ${isIntact(database, fence)} ${locked}`,
              sql`SELECT 1 FROM ${journal} WHERE run = ${fence.run} AND n = ${n} AND entry IS NOT NULL`
            ])
          ),
          ([owned, stored]) => {
            if (owned.length === 0) return "Lost"
            return stored.length === 0 ? "Absent" : "Stored"
          }
        )
    } satisfies StepTransactions
  }
)
