/**
 * Keeps both ends of a step's transaction on PostgreSQL from waiting for ever for the other. The server ends the
 * transaction of a runner that is frozen or cut off, which frees its locks for the runner that takes over. The runner
 * drops a connection whose transaction the server no longer has. A step that is only slow is left alone.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import { randomUUID } from "node:crypto"
import type { Held } from "./connections.ts"
import type { Database, Query } from "./database.ts"
import { codeOf } from "./failures.ts"
import { closeUnlessOnly, readOnlyError } from "./primary.ts"

const ping = ({ connection }: Held): Query<unknown> =>
  connection.executeUnprepared("SHOW application_name", [], undefined)

/** Whether the server still has the transaction, if only as one that has failed. */
export const isAlive = (held: Held): Effect.Effect<boolean> =>
  Effect.match(ping(held), { onSuccess: () => true, onFailure: (error) => codeOf(error) === "25P02" })

/**
 * Watches the transaction that it is run in, and gives the effect that stops the watch before the transaction's end.
 * It fails if the transaction cannot write.
 */
export const watchTransaction: (database: Database, held: Held) => Query<Effect.Effect<void>> = Effect.fnUntraced(
  function* ({ deadline, read, sql }, held) {
    const name = `effect-switchyard step ${randomUUID()}`
    const idleLimit = Math.min(Math.ceil(deadline), 2 ** 31 - 1)
    // None of this is a query, so the step can still begin with SET TRANSACTION.
    const [[mode]] = yield* sql.batch([
      sql<{ readonly transaction_read_only: string }>`SHOW transaction_read_only`,
      sql.unsafe(`SET LOCAL idle_in_transaction_session_timeout = ${idleLimit}`),
      sql.unsafe(`SET LOCAL application_name = '${name}'`)
    ])
    if (mode!.transaction_read_only === "on") return yield* Effect.andThen(closeUnlessOnly(sql, held), readOnlyError())
    held.dropAfter(Infinity)

    const isGone = Effect.match(
      read([sql`SELECT 1 FROM pg_catalog.pg_stat_activity WHERE application_name = ${name}`]),
      {
        onSuccess: ([sessions]) => sessions.length === 0,
        // The next look may tell. The runner's other work is warning of the outage.
        onFailure: () => false
      }
    )
    const watch = Effect.gen(function* () {
      while (true) {
        yield* Effect.sleep(deadline / 3)
        // It waits behind any statement of the step's. Interrupting it could cancel the statement that comes next.
        const answer = yield* Effect.forkDetach(Effect.ignore(ping(held)))
        while (Option.isNone(yield* Effect.timeoutOption(Fiber.await(answer), deadline))) {
          if (yield* isGone) return held.drop(deadline)
        }
      }
    })
    const outside = Effect.updateContext(watch, (context: Context.Context<never>) =>
      Context.omit(sql.transactionService)(context)
    )
    const watcher = yield* Effect.forkDetach(outside)
    return Effect.sync(() => {
      watcher.interruptUnsafe()
      held.dropAfter(deadline)
    })
  }
)
